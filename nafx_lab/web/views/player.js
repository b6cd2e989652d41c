// The one player: named clips that switch at the same position, one of which may be a live effect.

import { Deck } from "../sound/deck.js";
import { shareSpeakers, stopOnLeaving } from "../sound/speakers.js";
import { View, button, element, onKey, setText } from "../dom.js";
import { knobPanel } from "./cards.js";
import { LivePanel } from "./live_panel.js";
import { notice } from "./notices.js";
import { Playlist } from "../sound/playlist.js";
import { Scope } from "../drawing/scope.js";
import { takesPanel } from "./takes.js";
import { ask } from "../transfer.js";

const SETTINGS = ["controls", "input_gain_db", "mix", "width", "tail"]; // as in widgets/player.py
const PAINT_EVERY_MS = 45;
const WAITING = "Waiting for the browser to start the sound. If it does not, click anywhere on the page.";
const NO_OUTPUT = "The browser cannot start the sound. Connect headphones or speakers, choose them in the system's sound settings, and press Play again.";
const sounding = new Map(); // of the views of one player, only one may play

export function render({ model, el }) {
  return new Player(model, el).close;
}

class Player extends View {
  constructor(model, el) {
    super(model, el, "nafx-player");
    Object.assign(this, { deck: null, position: 0, tabNames: "", held: new Map() });
    this.speakers = shareSpeakers(() => this.deck && this.set("playing", false));
    this.build();
    // After a reload of the page, Python may still think that it plays.
    for (const name of sounding.has(model.get("_key")) ? [] : ["playing", "live"]) this.set(name, false);
    // Python changes several traits in one message: act once, when all are in.
    const traits = ["_clips", "_rendered", "_effect", "_gains_db", "selected", "match_levels", "playing", "_notices"];
    for (const name of traits) this.on(`change:${name}`, () => this.updateSoon());
    for (const name of [...SETTINGS, "rendered_for"]) this.on(`change:${name}`, () => this.follow());
    const [holding, hold] = [`nafx-hold-${model.get("_key")}`, ({ detail }) => this.hold(detail)];
    addEventListener(holding, hold);
    this.cleanups.push(() => removeEventListener(holding, hold));
    this.on("change:_touches", () => this.playEffect());
    this.update();
    this.askForRender();
    this.cleanups.push(() => {
      this.closed = true;
      clearTimeout(this.renderTimer);
      if (this.deck) this.set("playing", false);
      this.stop();
      this.speakers.leave();
    });
  }

  build() {
    const { model } = this;
    this.playButton = button("Play", () => this.set("playing", !model.get("playing")));
    this.playButton.classList.add("nafx-primary", "nafx-play", "nafx-key-space");
    this.tabs = element("div.nafx-tabs", { role: "group", "aria-label": "What you hear (keys 1 to 9)" });
    this.match = element("input", { type: "checkbox", onchange: () => this.set("match_levels", this.match.checked) });
    this.matchLabel = element("label.nafx-push", {}, this.match, "Match levels");
    this.scope = new Scope(this, (seconds) => this.seek(seconds));
    this.status = element("div.nafx-muted");
    this.notices = element("div.nafx-notices", { "aria-live": "polite" });
    const bar = element("div.nafx-bar", {}, this.playButton, this.tabs, this.matchLabel);
    this.panel = new LivePanel(this);
    this.root.append(bar, this.scope.node, this.status, this.panel.node, takesPanel(this), knobPanel(this), this.notices);
    onKey(this.root, (key) => {
      if (document.activeElement.matches("select")) return false;
      if (key === " " && document.activeElement === this.scope.canvas) return this.playButton.click() ?? true;
      const tab = /^[1-9]$/.test(key) && this.tabs.children[key - 1];
      if (tab) tab.click();
      return Boolean(tab);
    });
  }

  /** Its keys are its number and, as in a listening test, a name of one letter. */
  clipButton(name, index) {
    const node = button(name, () => {
      this.set("selected", name);
      if (!this.model.get("pictures")) this.set("playing", true); // with nothing to see, it is for hearing
    });
    node.classList.add(`nafx-key-${index + 1}`);
    if (/^[a-z]$/i.test(name)) node.classList.add(`nafx-key-${name.toLowerCase()}`);
    return node;
  }

  /** A setting has changed. The audio thread is told first; the drawing can wait. */
  follow() {
    if (!this.pending && this.panel.live?.effect === this.model.get("_effect")) this.sound();
    if (this.panel.live) this.updateSoon();
    this.askForRender();
  }

  /** Hold some controls at other values than Python's, given as [index, value]. */
  hold(pairs) {
    if (String(pairs) === String([...this.held])) return;
    this.held = new Map(pairs);
    this.follow();
  }

  setting(name) {
    const value = this.model.get(name);
    return name === "controls" ? value.map((usual, index) => this.held.get(index) ?? usual) : value;
  }

  playEffect() {
    const { name } = this.model.get("_effect");
    if (name) this.set("selected", name);
    this.set("playing", true);
  }

  updateSoon() {
    this.pending ??= Promise.resolve().then(() => {
      this.pending = null;
      if (!this.closed) this.update();
    });
  }

  update() {
    const { model } = this;
    const clips = [...model.get("_clips")];
    if (model.get("_rendered").name) clips.splice(1, 0, model.get("_rendered"));
    this.playlist = new Playlist(clips, model.get("match_levels"));
    this.clip = this.playlist.find(model.get("selected"));
    if (model.get("playing") && this.clip) this.sound();
    else this.stop();
    this.show();
  }

  /** Make the speakers agree with the traits. */
  sound() {
    const { playlist, clip } = this;
    if ((sounding.get(this.model.get("_key")) ?? this) !== this) return;
    if (this.deck && this.deck.sampleRate !== playlist.sampleRate) this.stop();
    if (!this.deck) {
      sounding.set(this.model.get("_key"), this);
      this.speakers.claim();
      this.deck = new Deck(playlist.sampleRate, playlist.frames, this.position < playlist.duration ? this.position : 0);
      for (const event of ["statechange", "nafx-refused"]) this.deck.context.addEventListener(event, () => this.closed || this.show());
      this.lane = this.deck.lane();
      const inBackground = () => this.model.standalone || this.panel.useMicrophone; // a player may be reading music
      this.endWatch = stopOnLeaving(this.root, () => this.set("playing", false), inBackground);
      this.animate();
    }
    this.deck.resize(playlist.frames);
    const live = this.panel.sound(this.deck, playlist, clip);
    this.lane.play(live ? null : clip.buffer("channels", playlist.frames), playlist.gain(clip));
  }

  stop() {
    if (!this.deck) return;
    this.position = this.deck.position;
    this.endWatch();
    this.panel.stop();
    this.deck.close();
    this.deck = null;
    cancelAnimationFrame(this.frame);
    sounding.delete(this.model.get("_key"));
  }

  seek(seconds) {
    this.position = seconds;
    this.deck?.seek(seconds);
    this.scope.moveTo(seconds);
  }

  animate(time = 0) {
    this.scope.moveTo(this.deck.position);
    if (this.panel.heard && !(time - this.paintedAt < PAINT_EVERY_MS)) {
      this.paintedAt = time;
      this.panel.paint();
      this.scope.redraw();
    }
    this.frame = requestAnimationFrame((now) => this.animate(now));
  }

  show() {
    const { model, playlist, clip, panel } = this;
    const names = playlist.clips.map(({ name }) => name);
    if (JSON.stringify(names) !== this.tabNames) {
      this.tabNames = JSON.stringify(names);
      this.tabs.replaceChildren(...names.map((name, n) => this.clipButton(name, n)));
    }
    names.forEach((name, n) => this.tabs.children[n].setAttribute("aria-pressed", name === clip.name));
    this.playButton.disabled = !clip;
    this.playButton.classList.toggle("nafx-playing", model.get("playing"));
    setText(this.playButton, model.get("playing") ? "Pause" : "Play");
    this.match.checked = model.get("match_levels");
    const visible = Boolean(clip) && model.get("pictures");
    this.scope.node.hidden = this.matchLabel.hidden = this.status.hidden = !visible;
    if (visible) {
      const picture = playlist.picture(clip);
      const peak = panel.heard && panel.useMicrophone ? 1 : playlist.peak;
      this.scope.show(panel.heard ? panel.pictureOver(picture) : picture, playlist.duration, peak);
      setText(this.status, panel.heard ? panel.describe() : playlist.describe(clip));
    }
    if (this.deck && this.deck.context.state !== "running") {
      setText(this.status, this.deck.context.refused ? NO_OUTPUT : WAITING);
      this.status.hidden &&= !this.deck.context.refused;
    }
    panel.show();
    if (panel.heard) this.tabs.firstChild.title = "Bypass the effect";
    const notices = model.get("_notices");
    if (JSON.stringify(notices) === this.noticesShown) return;
    this.noticesShown = JSON.stringify(notices);
    this.notices.replaceChildren(...notices.map(({ kind, text }) => notice(kind, text)));
  }

  renderIsCurrent() {
    const renderedFor = this.model.get("rendered_for");
    return SETTINGS.every((name) => String(this.setting(name)) === String(renderedFor[name]));
  }

  /** Have Python render the effect again once the knobs rest, one request at a time. */
  askForRender() {
    const { model } = this;
    clearTimeout(this.renderTimer);
    if (this.renderIsCurrent() || !model.get("_effect").name || this.asking) return;
    this.renderTimer = setTimeout(async () => {
      this.asking = true;
      await ask(model, { request: "render" }).catch(() => {});
      this.asking = false;
      if (!this.closed) this.askForRender();
    }, this.panel.heard ? 250 : 30); // live, the clip is needed only for its picture
  }
}
