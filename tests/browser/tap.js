// Runs before any page's own scripts, and records all that is sent to the speakers.
(() => {
  const processor = `registerProcessor("tap", class extends AudioWorkletProcessor {
    constructor() { super(); this.batch = new Float32Array(2 * 2048); this.filled = 0; }
    process([input]) {
      input.forEach((samples, channel) => this.batch.set(samples, channel * 2048 + this.filled));
      if ((this.filled += 128) === 2048) { this.port.postMessage(this.batch); this.batch.fill(0); this.filled = 0; }
      return true;
    }
  })`;
  const tap = (window.speakerTap = { contexts: [], batches: null, peak: 0, heardAt: 0, sampleRate: 0 });
  const connect = AudioNode.prototype.connect;
  const addModule = globalThis.Worklet?.prototype.addModule; // a test may take it from the page
  AudioNode.prototype.connect = function (target, ...rest) {
    if (target instanceof AudioDestinationNode && this.context instanceof AudioContext) {
      tap.contexts.push(this.context);
      const url = "data:text/javascript," + encodeURIComponent(processor);
      addModule.call(this.context.audioWorklet, url).then(() => {
        const options = { numberOfOutputs: 0, channelCount: 2, channelCountMode: "explicit" };
        const node = new AudioWorkletNode(this.context, "tap", options);
        node.port.onmessage = ({ data }) => {
          if (this.context !== tap.contexts.at(-1)) return;
          tap.sampleRate = this.context.sampleRate;
          if (data.some((sample) => Math.abs(sample) > 1e-3)) tap.heardAt = performance.now();
          tap.batches?.push(data);
        };
        connect.call(this, node);
      }).catch(() => {}); // the context was closed meanwhile
    }
    return connect.call(this, target, ...rest);
  };

  // What a test may replace in a page that the next test uses too.
  const replaceable = [
    [window, "MediaStreamAudioSourceNode"], [AudioNode.prototype, "connect"],
    [globalThis.Worklet?.prototype, "addModule"], [navigator.mediaDevices, "getUserMedia"],
  ].filter(([owner]) => owner).map(([owner, name]) => [owner, name, owner[name]]);
  tap.reset = () => {
    for (const [owner, name, original] of replaceable) owner[name] = original;
    Object.assign(tap, { contexts: [], batches: null, sampleRate: 0 });
  };

  /** The batches so far, as base64. */
  tap.take = async () => {
    const blob = new Blob(tap.batches);
    tap.batches = null;
    const reader = new FileReader();
    await new Promise((resolve) => { reader.onload = resolve; reader.readAsDataURL(blob); });
    return reader.result.split(",")[1];
  };
})();
