// Files to and from Python in pieces. One large message would be dropped without a word:
// from about 1 MB on Colab, and from 10 MB in Jupyter.

const PIECE_BYTES = 100 * 1024;
const PIECES_IN_FLIGHT = 8;

/** Send a request to Python, and wait for the reply that carries its id. */
export function ask(model, request, buffers = []) {
  const id = Math.random().toString(36).slice(2);
  return new Promise((resolve, reject) => {
    const listen = (reply, replyBuffers) => {
      if (reply.id !== id) return;
      model.off("msg:custom", listen);
      if (reply.refused) reject(new Refusal());
      else resolve({ ...reply, buffers: replyBuffers });
    };
    model.on("msg:custom", listen);
    model.send({ ...request, id }, undefined, buffers);
  });
}

/** Python said no, and has shown the user why. */
export class Refusal extends Error {}

export async function sendFile(model, blob, details, progress = () => {}) {
  const { transfer } = await ask(model, { request: "begin", size: blob.size, ...details });
  const batch = PIECE_BYTES * PIECES_IN_FLIGHT;
  for (let start = 0; start < blob.size; start += batch) {
    const bytes = await blob.slice(start, start + batch).arrayBuffer();
    const replies = [];
    for (let at = 0; at < bytes.byteLength; at += PIECE_BYTES) {
      replies.push(ask(model, { request: "piece", transfer, offset: start + at }, [bytes.slice(at, at + PIECE_BYTES)]));
    }
    await Promise.all(replies);
    progress(Math.min(1, (start + batch) / blob.size));
  }
  await ask(model, { request: "end", transfer });
}

export async function receiveFile(model, progress, which = {}) {
  // ipywidgets holds a control's newest value back while Python is busy. This lets it arrive first.
  await ask(model, { request: "ready" });
  const { name, size, path } = await ask(model, { request: "prepare", ...which });
  const pieces = [];
  for (let offset = 0; offset < size; offset += pieces.at(-1).byteLength) {
    pieces.push((await ask(model, { request: "piece", offset, ...which })).buffers[0]);
    progress(offset / size);
  }
  return { name, path, blob: new Blob(pieces, { type: "application/octet-stream" }) };
}
