// Plays the capture signal out of the computer, and records what comes back through the pedal.

import { Clip } from "../sound/clip.js";
import { openContext } from "../sound/deck.js";
import { shareSpeakers } from "../sound/speakers.js";
import { View, button, element, setText } from "../dom.js";
import { Meter } from "./meter.js";
import { Microphone, listDevices } from "../sound/microphone.js";
import { notice } from "./notices.js";
import { Recorder } from "../sound/recorder.js";
import { Refusal, ask } from "../transfer.js";

const LEAD_S = 0.5; // so that signal and recording start together, even on a busy machine
const RETURN_S = 1; // the recording goes on this much longer, for the way out and back

export function render({ model, el }) {
  return new LoopBack(model, el).close;
}

class LoopBack extends View {
  constructor(model, el) {
    super(model, el, "nafx-live");
    this.microphone = new Microphone(() => this.context && this.attempt(() => this.microphone.open(this.input)));
    this.outputs = element("select.nafx-field", { "aria-label": "Output device", hidden: "" });
    this.connectButton = button("Open the input", () => (this.context ? this.stop() : this.attempt(() => this.connect())));
    this.recordButton = button("Play and record", () => this.attempt(() => this.record()));
    this.meter = new Meter("In");
    this.status = element("span.nafx-muted", { role: "status" });
    this.message = element("div.nafx-notices", { "aria-live": "polite" });
    const { devices, channels } = this.microphone;
    this.root.append(
      element("div.nafx-bar", {}, this.connectButton, devices, channels, this.outputs, this.meter.node, this.recordButton, this.status),
      this.message,
    );
    this.speakers = shareSpeakers(() => this.recorder && this.stop());
    this.cleanups.push(() => this.stop(), () => this.speakers.leave());
    this.watch(["disabled"], () => (model.get("disabled") ? this.stop() : this.show()));
  }

  async attempt(action) {
    this.message.replaceChildren();
    try {
      await action();
    } catch (error) {
      this.stop();
      if (!(error instanceof Refusal)) this.message.append(notice("error", error.message));
    }
    this.show();
  }

  /** The input goes to the meter and the recorder only. Through the speakers it would howl. */
  async connect() {
    const context = (this.context = openContext(this.model.get("sample_rate")));
    this.input = new AnalyserNode(context);
    if (!(await this.microphone.open(this.input))) return;
    if (context.setSinkId) await listDevices(this.outputs, "audiooutput", this.outputs.value);
    const samples = new Float32Array(this.input.fftSize);
    const watch = () => {
      if (this.context !== context) return;
      this.input.getFloatTimeDomainData(samples);
      this.meter.hear(samples);
      if (this.recorder) setText(this.status, `Recording: ${Math.floor(this.recorder.seconds)} of ${this.seconds} s`);
      setTimeout(watch, 40);
    };
    this.ready = true;
    watch();
  }

  async record() {
    const { context, model } = this;
    this.ready = false;
    this.show();
    setText(this.status, "Making the signal…");
    const reply = await ask(model, { request: "signal" });
    if (this.context !== context) return;
    if (this.outputs.value && this.outputs.value !== "default") await context.setSinkId(this.outputs.value);
    const signal = new Clip({ ...reply.clip, data: reply.buffers[0] });
    this.seconds = Math.ceil(signal.frames / signal.sampleRate + RETURN_S);
    this.speakers.claim();
    const source = new AudioBufferSourceNode(context, { buffer: signal.buffer("raw", signal.frames) });
    source.connect(context.destination);
    const recorder = await Recorder.start(context, [[this.input, 0]], this.seconds, LEAD_S);
    if (this.context !== context) return;
    this.recorder = recorder;
    source.start(recorder.startFrame / context.sampleRate);
    this.show();
    const tracks = await recorder.finished; // never, if the user cancels
    this.stop();
    await recorder.send(model, tracks, (part) => setText(this.status, `Sending: ${Math.round(100 * part)} %`));
    setText(this.status, "Recorded.");
  }

  stop() {
    this.microphone.close();
    this.context?.close();
    this.context = this.recorder = null;
    this.ready = false;
    this.meter.show(-Infinity);
    setText(this.status, "");
    this.show();
  }

  show() {
    setText(this.connectButton, this.recorder ? "Cancel" : this.context ? "Close the input" : "Open the input");
    this.connectButton.disabled = this.model.get("disabled");
    this.recordButton.disabled = !this.ready;
    for (const select of this.root.querySelectorAll("select")) select.disabled = Boolean(this.recorder);
  }
}
