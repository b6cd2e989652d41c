// The page's side of a live effect: prepares each new network, and hands it to the audio thread.

import { addWorklet, fade } from "../sound/deck.js";
import wasmBase64 from "../engine.wasm?base64";
import { Lanes, laneCount } from "./lanes.js";
import workletSource from "./worklet.js?text";

const BLOCK = 128;
const SETTLE_S = 0.4; // a new effect first hears this much of the loop's recent past
const MAX_LOAD = 0.85;
const OVERLOADED_REPORTS = 12; // three seconds' worth
const FAIR_TRIES = 8; // stretches that an effect is timed on before it is called too heavy

const wasm = Uint8Array.from(atob(wasmBase64), (letter) => letter.charCodeAt(0));
let compiled = null;

export class Live {
  /** `changed(true)` tells that an effect has come in or failed; `changed(false)` of a new `report`. */
  constructor(deck, changed) {
    Object.assign(this, { deck, changed, running: false, failure: "", report: null, loadedId: 0, overloads: 0 });
    const { context } = deck;
    this.input = new GainNode(context, { channelCount: 2, channelCountMode: "explicit" });
    this.output = new GainNode(context, { gain: 0 });
    this.output.connect(deck.output);
    this.loop = deck.lane(this.input);
    this.open().catch((error) => this.fail(`This browser would not run the effect live (${error.message}).`));
  }

  async open() {
    const { context } = this.deck;
    compiled ??= WebAssembly.compile(wasm);
    [this.module] = await Promise.all([compiled, addWorklet(context, workletSource)]);
    if (this.closed) return;
    this.node = new AudioWorkletNode(context, "nafx-effect", { outputChannelCount: [2], processorOptions: { wasm } });
    this.node.onprocessorerror = () => this.fail("The browser's audio thread stopped the effect.");
    this.node.port.onmessage = ({ data }) => this.hear(data);
    this.input.connect(this.node).connect(this.output);
    this.apply();
  }

  /** Play `effect` on the AudioBuffer `loop`, or on whatever feeds `this.input` if that is null. */
  play(effect, loop, settings, audible) {
    Object.assign(this, { effect, settings });
    this.loop.play(loop);
    this.apply();
    fade(this.deck, this.output, audible && this.running ? 1 : 0);
  }

  apply() {
    if (!this.node || this.closed || !this.effect) return;
    const { effect, settings, loaded } = this;
    const count = laneCount(effect, this.loop.buffer?.numberOfChannels ?? 1, settings.width);
    const sound = String([settings.controls, settings.input_gain_db]);
    const retry = this.broken && sound !== this.brokenSound; // only a fresh start gets rid of a NaN
    this.brokenSound = sound;
    if (loaded?.effect === effect && loaded.count === count && !retry) return this.node.port.postMessage({ settings });
    // One crossfade at a time. What comes meanwhile is loaded when that has ended.
    if (this.loadedId === (this.report?.id ?? 0)) this.load(count);
  }

  get broken() {
    return Boolean(this.report?.broken) && this.report.id === this.loadedId;
  }

  /** Build and settle the effect here, so that the audio thread has only to take it over. */
  load(count) {
    const { effect, settings, deck } = this;
    try {
      const lanes = new Lanes(this.module, effect, count, settings, BLOCK);
      const loop = this.loop.buffer;
      const past = loop && [0, loop.numberOfChannels - 1].map((channel) => loop.getChannelData(channel));
      const block = [new Float32Array(BLOCK), new Float32Array(BLOCK)];
      const handOver = () => deck.soon() + 0.03 * deck.sampleRate;
      let clock = BLOCK * Math.floor((handOver() - SETTLE_S * deck.sampleRate) / BLOCK);
      let load = Infinity; // the quickest stretch tells the cost; the others were interrupted
      const giveUpAt = performance.now() + 1000 * SETTLE_S;
      const inDoubt = (tries) => load > MAX_LOAD && tries < FAIR_TRIES && performance.now() < giveUpAt + 1000;
      for (let tries = 0; (clock < handOver() && performance.now() < giveUpAt) || inDoubt(tries); tries++) {
        const began = performance.now();
        for (const end = clock + 8 * BLOCK; clock < end; clock += BLOCK) {
          past?.forEach((samples, c) => block[c].forEach((_, n) => (block[c][n] = samples[deck.placeAt(clock + n)])));
          lanes.process(block);
        }
        load = Math.min(load, (performance.now() - began) / 1000 / ((8 * BLOCK) / deck.sampleRate));
      }
      if (load > MAX_LOAD) return this.failAsHeavy(load);
      this.meanLoad = this.leastLoad = load;
      const snapshots = lanes.snapshots();
      this.loaded = { effect, count };
      const message = { id: ++this.loadedId, effect, count, snapshots, settings, startFrame: clock };
      this.node.port.postMessage(message, snapshots.map((snapshot) => snapshot.buffer));
    } catch (error) {
      this.fail(`This browser could not load the effect (${error.message}).`);
    }
  }

  hear(report) {
    if (this.closed) return;
    const arrived = report.id !== this.report?.id;
    this.report = report;
    this.running = true;
    this.meanLoad += 0.25 * (report.load - this.meanLoad); // one report is too coarse to show
    this.overloads = report.load > 0.95 ? this.overloads + 1 : 0;
    // Other programs make a light effect late too. Only one that was never quick is to blame.
    this.machineIsBusy = this.overloads > OVERLOADED_REPORTS;
    if (this.machineIsBusy && this.leastLoad > MAX_LOAD / 2) return this.failAsHeavy(report.load);
    this.changed(arrived);
  }

  failAsHeavy(load) {
    this.fail(`This effect is too heavy to play live here: it needs ${Math.round(100 * load)} % of a core.`);
  }

  fail(reason) {
    if (this.closed) return;
    this.failure = reason;
    this.close();
    queueMicrotask(() => this.changed(true));
  }

  close() {
    Object.assign(this, { closed: true, running: false });
    this.loop.play(null);
    fade(this.deck, this.output, 0);
    this.node?.port.postMessage({ close: true });
  }
}
