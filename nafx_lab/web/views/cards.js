// Knobs on cards: one card for an effect, or one for each pedal of a board. See pack_knobs.
// All is updated in place, so that a slider in the user's hand, or with the focus, stays there.

import { clamp, element, formatNumber, setText } from "../dom.js";

const STEPS = 200;

/** A slider, and a field for typing an exact value. `turn(value)` reports either. */
class Knob {
  constructor({ name, low, high, default: usual }, turn) {
    // A knob that spans more than a decade, such as a frequency, turns logarithmically.
    const [to, from] = low > 0 && high > 10 * low ? [Math.log, Math.exp] : [Number, Number];
    const span = to(high) - to(low) || 1;
    this.toSlider = (value) => (STEPS * (to(value) - to(low))) / span;
    const slide = () => turn(clamp(Number(from(to(low) + (this.slider.value / STEPS) * span).toPrecision(6)), low, high));
    const type = () => {
      const value = parseFloat(this.field.value.replace("−", "-").replace(",", "."));
      this.typing = false;
      if (Number.isFinite(value)) turn(clamp(value, low, high));
      this.show(this.value);
    };
    const title = "Double-click to reset it";
    this.slider = element("input", { type: "range", min: 0, max: STEPS, title, "aria-label": name, oninput: slide, ondblclick: () => turn(usual) });
    const typing = { oninput: () => (this.typing = true), onchange: type, onblur: () => (this.typing = false) };
    this.field = element("input", { type: "text", inputmode: "decimal", "aria-label": `${name}, as a number`, ...typing });
    this.node = element("div.nafx-knob", {}, element("span", { title: name }, name), this.slider, this.field);
  }

  show(value) {
    this.value = value;
    this.slider.value = this.toSlider(value);
    this.slider.setAttribute("aria-valuetext", formatNumber(value));
    if (!this.typing) this.field.value = formatNumber(value);
  }
}

/** `turn(knob, value)` and `bypass(on)` report what is done to it. `extras` join its heading. */
export class Card {
  constructor({ knobs }, turn, bypass, ...extras) {
    this.title = element("span.nafx-stage-name");
    this.bypass = element("input", { type: "checkbox", onchange: () => bypass(this.bypass.checked) });
    this.switch = element("label", {}, this.bypass, "Bypass");
    this.heading = element("div.nafx-bar", {}, this.title, this.switch, ...extras);
    this.knobs = knobs.map((knob, n) => new Knob(knob, (value) => turn(this.data.knobs[n], value)));
    this.grid = element("div.nafx-knobs", {}, ...this.knobs.map((knob) => knob.node));
    this.node = element("div", { role: "group", tabindex: -1 }, this.heading, this.grid);
  }

  show(data, values, canBypass) {
    this.data = data;
    const title = data.title + (data.bypass && !canBypass ? " (bypassed)" : "");
    setText(this.title, title);
    this.node.setAttribute("aria-label", title || "Knobs");
    this.node.className = "bypass" in data ? "nafx-card nafx-stage" : title ? "nafx-card" : "";
    this.heading.hidden = !title;
    this.switch.hidden = !canBypass;
    this.bypass.checked = this.grid.hidden = Boolean(data.bypass);
    this.knobs.forEach((knob, n) => knob.show(values[n] ?? 0));
  }
}

/** The player's own knobs. On an exported page a pedal's Bypass works here too. */
export function knobPanel(player) {
  const { model } = player;
  const node = element("div.nafx-cards");
  let [cards, built] = [[], ""];

  const turn = ({ index, trait }, value) =>
    trait ? player.set(trait, value) : player.set("controls", model.get("controls").map((old, n) => (n === index ? value : old)));
  const bypass = (n, on) => player.set("_knobs", model.get("_knobs").map((card, k) => (k === n ? { ...card, bypass: on } : card)));

  player.watch(["_knobs", "controls", "input_gain_db", "mix", "width"], () => {
    const data = model.get("_knobs");
    const shape = JSON.stringify(data.map((card) => card.knobs));
    if (shape !== built) {
      built = shape;
      cards = data.map((card, n) => new Card(card, turn, (on) => bypass(n, on)));
      node.replaceChildren(...cards.map((card) => card.node));
    }
    const valueOf = ({ index, trait }) => (trait ? model.get(trait) : model.get("controls")[index]);
    cards.forEach((card, n) => card.show(data[n], data[n].knobs.map(valueOf), "held_at_zero" in data[n]));
    if (model.standalone) player.hold(data.flatMap((card) => (card.bypass && card.held_at_zero) || []).map((index) => [index, 0]));
  });
  return node;
}
