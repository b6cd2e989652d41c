// The player's live half: loop or microphone, meters, load and latency, recording, and fallback.

import { fade } from "../sound/deck.js";
import { button, element, formatDb, setText } from "../dom.js";
import { loudnessPower, matchingGain } from "../sound/listening.js";
import { Live } from "../live/live.js";
import { Meter } from "./meter.js";
import { Microphone } from "../sound/microphone.js";
import { notice } from "./notices.js";
import { COLUMNS, Picture, WINDOW } from "../drawing/picture.js";
import { Recorder } from "../sound/recorder.js";
import { Refusal } from "../transfer.js";

const MAX_TAKE_S = 180;
const SET_LEVELS_S = 4;
const QUIETEST_PLAYING = 1e-6; // a power of −60 LUFS
const MAX_PREAMP = 32; // 30 dB, in case it heard only the room
const PAUSE = 1e-3; // 30 dB below the loop, nobody is playing
const IS_FIREFOX = navigator.userAgent.includes("Firefox/"); // Version 153 freezes if outputLatency is read.
const HEADPHONES = "Put on headphones first. With loudspeakers, the microphone hears the effect, and it howls.";

export class LivePanel {
  constructor(player) {
    Object.assign(this, { player, model: player.model, live: null, useMicrophone: false, failure: null });
    this.microphone = new Microphone(() => {
      this.playingPower = 0; // another input has another level
      if (this.live && this.useMicrophone) this.openMicrophone();
    });
    this.loopButton = button("Loop", () => this.chooseMicrophone(false));
    this.microphoneButton = button("Microphone", () => this.askForMicrophone());
    this.levelsButton = button("Set levels", () => this.setLevels());
    this.levelsButton.title = `Play for ${SET_LEVELS_S} s. One steady gain then brings you to the level of the loop.`;
    this.recordButton = button("Record", () => (this.recorder ? this.recorder.stop() : this.record()));
    this.recordButton.hidden = Boolean(this.model.standalone);
    this.meters = [new Meter("In"), new Meter("Out")];
    this.stageMeters = [];
    this.stages = element("div.nafx-bar");
    this.takeStatus = element("span.nafx-muted", { role: "status" });
    this.message = element("div.nafx-notices", { "aria-live": "polite" });
    const inputs = element("div.nafx-tabs", { role: "group", "aria-label": "Input" }, this.loopButton, this.microphoneButton);
    const meters = element("div.nafx-bar.nafx-push", {}, ...this.meters.map((meter) => meter.node));
    const { devices, channels } = this.microphone;
    const bar = element("div.nafx-bar", {}, inputs, devices, channels, this.levelsButton, this.recordButton, this.takeStatus, meters);
    this.node = element("div.nafx-live", {}, bar, this.stages, this.message);
  }

  /** Follow the player's traits. Returns whether the live path is what should be heard. */
  sound(deck, playlist, clip) {
    const { model } = this;
    const effect = model.get("_effect");
    if (this.failure && this.failure.effect !== effect) this.forgetFailure();
    if (this.live?.failure) this.fallBack(this.live.failure, effect);
    else if (effect.refusal && !this.failure) this.fallBack(effect.refusal, effect);
    if (!effect.program || this.failure) return this.stop() ?? false;
    if (!this.live) this.start(deck);
    const [dry, rendered] = playlist.clips;
    const exact = this.player.renderIsCurrent() && model.get("mix") === 1 && rendered.power > 0;
    // The gains were measured on the loop, so they suit a microphone that is as loud as the loop.
    const microphoneGain = this.useMicrophone ? Math.min(MAX_PREAMP, matchingGain(this.playingPower, dry.power)) : 1;
    fade(deck, this.preamp, microphoneGain);
    const settings = {
      ...Object.fromEntries(["input_gain_db", "mix", "width"].map((name) => [name, model.get(name)])),
      controls: [...this.player.setting("controls"), ...model.get("_gains_db")],
      microphoneGain,
      pausePower: PAUSE * dry.power,
      bypass: clip === dry,
      matched: model.get("match_levels") || model.get("mix") < 1,
      knownGain: exact ? playlist.matching(rendered) : 0,
      trim: this.useMicrophone ? 1 : playlist.trim,
    };
    const audible = clip === dry || clip === rendered;
    this.live.play(effect, this.useMicrophone ? null : dry.buffer("raw", playlist.frames), settings, audible);
    this.heard = audible && (this.live.running || this.useMicrophone);
    if (this.live.running && !model.get("live")) this.player.set("live", true);
    return this.heard;
  }

  start(deck) {
    this.live = new Live(deck, (anew) => (anew ? this.player.updateSoon() : this.showReport()));
    this.socket = new GainNode(deck.context); // the microphone as it comes
    this.preamp = this.socket.connect(new GainNode(deck.context));
    this.preamp.connect(this.live.input);
    this.analysers = [this.live.input, deck.output].map((node) => {
      const analyser = new AnalyserNode(deck.context, { fftSize: 8 * WINDOW });
      node.connect(analyser);
      return analyser;
    });
    this.samples = new Float32Array(8 * WINDOW);
    this.picture = new Picture(deck.sampleRate);
    this.base = this.column = null;
    if (this.useMicrophone) this.openMicrophone();
  }

  stop() {
    if (!this.live) return;
    this.recorder?.stop();
    this.levelsTake?.stop();
    this.microphone.close();
    this.live.close();
    this.live = null;
    this.heard = false;
    for (const meter of [...this.meters, ...this.stageMeters]) meter.show(-Infinity);
    this.player.set("live", false);
  }

  fallBack(reason, effect) {
    this.failure = { effect };
    this.useMicrophone = false;
    const instead = this.model.standalone ? "a clip rendered at the first setting" : "clips rendered by Python, which follow the controls more slowly";
    this.say("warning", `${reason} You hear ${instead}.`, "Try live again", () => {
      this.forgetFailure();
      this.player.update();
    });
  }

  forgetFailure() {
    this.failure = null;
    this.say();
  }

  /** Show one notice, perhaps with a button; or none. */
  say(kind, text, action, act) {
    this.message.replaceChildren(...(kind ? [notice(kind, text)] : []));
    if (action) this.message.firstChild.append(button(action, act));
  }

  askForMicrophone() {
    if (this.warned) return this.chooseMicrophone(true);
    this.say("warning", HEADPHONES, "I have headphones on", () => this.chooseMicrophone((this.warned = true)));
    this.message.querySelector("button").focus({ preventScroll: true });
  }

  chooseMicrophone(wanted) {
    if (!this.failure) this.say();
    this.useMicrophone = wanted;
    if (!wanted) this.microphone.close();
    else if (this.live) this.openMicrophone();
    if (wanted) this.player.playEffect();
    this.player.updateSoon();
  }

  async openMicrophone() {
    try {
      const opened = await this.microphone.open(this.socket);
      if (opened && !this.playingPower) this.say("info", `Press Set levels, and play as you mean to for ${SET_LEVELS_S} s. The levels then hold.`);
    } catch (error) {
      this.useMicrophone = false;
      this.say("error", error.message, "Try again", () => this.chooseMicrophone(true));
    }
    this.player.updateSoon();
  }

  /** Listen to the playing for a moment, and keep how loud it is. */
  async setLevels() {
    if (this.listening) return;
    const { live } = this;
    this.listening = true;
    this.say("info", "Listening. Keep playing…");
    try {
      this.levelsTake = await Recorder.start(live.deck.context, [[this.socket, 0]], SET_LEVELS_S);
      if (this.live !== live) this.levelsTake.stop();
      const power = loudnessPower(await this.levelsTake.finished, live.deck.sampleRate);
      if (this.live !== live || !this.useMicrophone) this.failure || this.say();
      else if (power < QUIETEST_PLAYING) this.say("warning", "Next to nothing came in. Check the input and its gain, then press Set levels again.");
      else {
        this.playingPower = power;
        this.say("info", "The levels are set, and will hold.");
      }
    } catch (error) {
      this.say("error", `The levels could not be set (${error.message}). Try again.`);
    }
    this.listening = this.levelsTake = null;
    this.player.updateSoon();
  }

  async record() {
    const { input, deck } = this.live;
    this.busy = true;
    this.show();
    try {
      const recorder = await Recorder.start(deck.context, [[input, 0], [deck.output, 0], [deck.output, 1]], MAX_TAKE_S);
      if (this.live?.deck !== deck) recorder.stop();
      this.recorder = recorder;
      this.show();
      const tracks = await recorder.finished;
      this.recorder = null;
      this.show();
      await recorder.send(this.model, tracks, (part) => setText(this.takeStatus, `Sending: ${Math.round(100 * part)} %`));
      setText(this.takeStatus, `Recorded ${(tracks[0].length / recorder.sampleRate).toFixed(1)} s`);
    } catch (error) {
      setText(this.takeStatus, error instanceof Refusal ? "" : `Recording failed: ${error.message}`);
    }
    this.busy = false;
    this.show();
  }

  show() {
    this.node.hidden = !this.model.get("_effect").name;
    this.loopButton.setAttribute("aria-pressed", !this.useMicrophone);
    this.microphoneButton.setAttribute("aria-pressed", this.useMicrophone);
    this.microphoneButton.disabled = Boolean(this.failure);
    if (!this.useMicrophone) this.microphone.devices.hidden = this.microphone.channels.hidden = true;
    this.levelsButton.hidden = !this.useMicrophone;
    this.levelsButton.disabled = !this.live?.running;
    this.recordButton.disabled = !this.recorder && (this.busy || !this.live?.running);
    setText(this.recordButton, this.recorder ? "Stop recording" : "Record");
    this.recordButton.classList.toggle("nafx-recording", Boolean(this.recorder));
  }

  /** The line under the player, while the live path is heard. */
  describe() {
    const { report, deck, settings, effect, broken } = this.live;
    if (!report) return "Starting…";
    if (broken) return "Muted: the effect's output is not a number. Move a control to start it afresh.";
    const { baseLatency, sampleRate } = deck.context;
    const outputLatency = (!IS_FIREFOX && deck.context.outputLatency) || 0;
    const input = this.useMicrophone ? this.microphone.latency : 0;
    const latency = input + baseLatency + outputLatency + effect.program.latency_samples / sampleRate;
    const decibels = (gain) => formatDb(20 * Math.log10(gain));
    const level = settings.matched ? `${decibels(report.gain)} to match Dry` : "True level";
    return [
      `Live at ${sampleRate} Hz`,
      this.live.machineIsBusy ? "the computer is busy, so the sound may break up" : `load ${Math.ceil(100 * this.live.meanLoad)} %`,
      (outputLatency || input) && `latency ${outputLatency ? "about" : "at least"} ${Math.round(1000 * latency)} ms`,
      settings.microphoneGain !== 1 && `microphone ${decibels(settings.microphoneGain)}`,
      settings.bypass ? "Bypassed" : level,
      settings.trim < 0.99 && `all clips ${decibels(settings.trim)}`,
      "DC removed",
      !this.useMicrophone && this.player.playlist.clips[0].note,
      report.limit < 0.99 ? `limiter ${decibels(report.limit)}` : "limiter idle",
    ].filter(Boolean).join(" · ");
  }

  showReport() {
    const running = this.live.deck.context.state === "running"; // a report may come in after it has stopped
    if (this.heard && running) setText(this.player.status, this.describe());
    if (this.recorder) setText(this.takeStatus, `${Math.floor(this.recorder.seconds)} s of ${MAX_TAKE_S} at most`);
    const { meters } = this.live.report;
    const labels = meters.map(({ label }) => label);
    if (String(labels) !== this.stageLabels) {
      this.stageLabels = String(labels);
      this.stageMeters = labels.map((label) => new Meter(label));
      this.stages.replaceChildren(...this.stageMeters.map((meter) => meter.node));
    }
    this.stageMeters.forEach((meter, n) => meter.show(meters[n].peak_db));
  }

  /** The picture to show while live: the clip's own, painted over by what is heard. */
  pictureOver(base) {
    if (this.useMicrophone) base = "blank";
    if (base !== this.base) this.picture.copyFrom(this.useMicrophone ? new Picture(this.picture.sampleRate) : base);
    this.base = base;
    return this.picture;
  }

  /** Read the meters, and paint the columns that have played since the last call. */
  paint() {
    const { samples, live } = this;
    this.analysers.forEach((analyser, n) => {
      analyser.getFloatTimeDomainData(samples);
      this.meters[n].hear(samples.subarray(-WINDOW));
    });
    const { frames, sampleRate, position } = live.deck;
    const columnFrames = frames / COLUMNS;
    const now = position * sampleRate;
    const newest = Math.floor((now - WINDOW / 2) / columnFrames) - 1; // the last with a whole window
    const oldest = Math.ceil((now - samples.length + WINDOW / 2) / columnFrames);
    const first = Math.max(0, oldest, newest - 40, this.column <= newest ? this.column + 1 : 0);
    for (let column = first; column <= newest; column++) {
      const start = Math.round(samples.length - now + column * columnFrames);
      this.picture.paint(column, [samples], start, start + Math.ceil(columnFrames));
    }
    this.column = newest;
  }
}
