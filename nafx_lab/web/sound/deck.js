// The transport: one audio context, one looping position, and lanes that switch without a gap.

const FADE_S = 0.012;
const LEAD_S = 0.015; // sounds are scheduled this far ahead, so that they start on their sample
const START_MS = 2500; // a sound card that has been asked by a click starts within this time

/** An AudioContext that is kept running. WebKit starts one suspended, and suspends it again for a
 * call or a sleep. If it will not resume when asked, it does at the next click or key. If not
 * even that starts it, there is no output: it is marked `refused`, and sends "nafx-refused". */
export function openContext(sampleRate) {
  // An iPhone on silent mutes a page unless told that this is playback. A microphone needs more.
  if (navigator.audioSession?.type === "auto") navigator.audioSession.type = "playback";
  const context = new AudioContext({ sampleRate, latencyHint: "interactive" });
  const closed = new AbortController();
  let timer = null;
  const refuse = () => {
    context.refused = true;
    context.dispatchEvent(new Event("nafx-refused"));
  };
  const resume = () => {
    if (context.state === "closed") return closed.abort();
    if (context.state === "running") return void ((context.refused = false), clearTimeout(timer), (timer = null));
    context.resume().catch(() => {});
    if (navigator.userActivation?.isActive) timer ??= setTimeout(refuse, START_MS);
  };
  context.addEventListener("statechange", resume);
  for (const event of ["click", "keydown"]) addEventListener(event, resume, { capture: true, signal: closed.signal });
  resume();
  return context;
}

/** An open deck is sounding. The context runs at the clips' rate, so that only its output is resampled. */
export class Deck {
  constructor(sampleRate, frames, position) {
    this.context = openContext(sampleRate);
    this.output = new GainNode(this.context);
    this.output.connect(this.context.destination);
    this.lanes = [];
    this.frames = frames;
    this.seek(position);
  }

  get sampleRate() {
    return this.context.sampleRate;
  }

  /** The frame of the context's clock at which a change can next be made. */
  soon() {
    return Math.round((this.context.currentTime + LEAD_S) * this.sampleRate);
  }

  /** The place in the loop, in frames, at a frame of the context's clock. */
  placeAt(clock) {
    return Math.max(0, clock - this.origin) % this.frames;
  }

  /** Seconds into the loop. */
  get position() {
    return this.placeAt(this.context.currentTime * this.sampleRate) / this.sampleRate;
  }

  seek(seconds) {
    this.origin = this.soon() - Math.round(seconds * this.sampleRate);
    for (const lane of this.lanes) lane.restart();
  }

  /** Change the loop's length and keep the position. Each lane then needs a buffer of that length. */
  resize(frames) {
    if (frames === this.frames) return;
    const clock = this.soon();
    const place = this.placeAt(clock);
    this.origin = clock - (place < frames ? place : 0);
    this.frames = frames;
  }

  lane(destination = this.output) {
    this.lanes.push(new Lane(this, destination));
    return this.lanes.at(-1);
  }

  close() {
    this.output.gain.setTargetAtTime(0, this.context.currentTime, FADE_S / 2);
    setTimeout(() => this.context.close(), 200);
  }
}

/** Plays one buffer at a time at the deck's position, and crossfades to the next. */
class Lane {
  constructor(deck, destination) {
    Object.assign(this, { deck, destination, buffer: null, gain: 1, voice: null });
  }

  play(buffer, gain = 1) {
    if (buffer === this.buffer && gain === this.gain) return;
    Object.assign(this, { buffer, gain });
    this.restart();
  }

  restart() {
    const { context, sampleRate } = this.deck;
    const clock = this.deck.soon();
    const when = clock / sampleRate;
    // Both fades are exponential, so that they sum to one however soon the next switch comes.
    this.voice?.level.gain.setTargetAtTime(0, when, FADE_S / 3);
    this.voice?.source.stop(when + 5 * FADE_S);
    this.voice = null;
    if (!this.buffer) return;
    const source = new AudioBufferSourceNode(context, { buffer: this.buffer, loop: true });
    const place = this.deck.placeAt(clock);
    const level = new GainNode(context, { gain: place === 0 ? this.gain : 0 }); // keep an opening attack
    level.gain.setTargetAtTime(this.gain, when, FADE_S / 3);
    source.connect(level).connect(this.destination);
    source.onended = () => level.disconnect();
    source.start(when, place / sampleRate);
    this.voice = { source, level };
  }
}

const added = new WeakMap();

/** Load a script into a context's audio thread, once. */
export async function addWorklet(context, source) {
  if (!context.audioWorklet) throw new Error("it needs https or localhost");
  if (!added.has(context)) added.set(context, new Map());
  if (!added.get(context).has(source)) {
    const blob = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
    // A page that is opened from disk may not load a blob, but may load the same text as data.
    const loading = context.audioWorklet
      .addModule(blob)
      .catch(() => context.audioWorklet.addModule(`data:text/javascript,${encodeURIComponent(source)}`))
      .finally(() => URL.revokeObjectURL(blob));
    added.get(context).set(source, loading);
  }
  await added.get(context).get(source);
}

/** Move a gain smoothly, in step with the lanes' own crossfades. */
export function fade(deck, node, gain) {
  node.gain.setTargetAtTime(gain, deck.soon() / deck.sampleRate, FADE_S / 3);
}
