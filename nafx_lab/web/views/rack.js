// The pedalboard's cards. Python holds the board, and is told of each action in order.
// Until it has answered, the action is shown here as done, and the player hears a turned knob.

import { Card } from "./cards.js";
import { View, button, element, setText } from "../dom.js";
import { Meter } from "./meter.js";
import { ask } from "../transfer.js";

export function render({ model, el }) {
  return new Rack(model, el).close;
}

class Rack extends View {
  constructor(model, el) {
    super(model, el, "nafx-rack");
    Object.assign(this, { cards: new Map(), meters: new Map(), unanswered: [], unsent: null, grip: 0 });
    const shelf = element("select.nafx-field", { "aria-label": "Effect" }, ...model.get("shelf").map((label) => new Option(label)));
    this.add = button("Add", () => this.act({ request: "add", label: shelf.value }));
    this.add.classList.add("nafx-primary");
    this.stages = element("div.nafx-cards", { "data-empty": "No stages yet. Add one below." });
    this.output = element("div");
    const input = element("div.nafx-bar", {}, element("span.nafx-stage-name", {}, "Input"), this.meter("input"));
    this.root.append(input, this.stages, this.output, element("div.nafx-bar", {}, shelf, this.add));
    // All that a knob does from when it is taken hold of is one step of Undo.
    for (const event of ["pointerdown", "focusin"]) this.root.addEventListener(event, () => (this.grip = Math.random()));
    this.root.addEventListener("change", () => this.flush()); // Let go, it must not be overtaken.
    this.watch(["cards", "meters"], () => this.show());
  }

  meter(id) {
    const meter = new Meter("");
    meter.text = meter.node.appendChild(element("span.nafx-lufs"));
    meter.gauge.setAttribute("aria-label", "Loudness, LUFS");
    this.meters.set(id, meter);
    return meter.node;
  }

  /** A drag would flood Python, so while it is busy only the newest turn is kept to send. */
  act(action) {
    const turning = action.request === "turn";
    if (!turning || action.card !== this.unsent?.card || action.key !== this.unsent.key) this.flush();
    this.unsent = action;
    if (!turning || !this.unanswered.length) this.flush();
    this.show();
  }

  async flush() {
    const action = this.unsent;
    if (!action) return;
    this.unsent = null;
    this.unanswered.push(action);
    await ask(this.model, action).catch(() => {});
    this.unanswered.splice(this.unanswered.indexOf(action), 1);
    if (!this.unanswered.length) this.flush();
    this.show();
  }

  newCard(data) {
    const act = (request, more) => this.act({ request, card: data.id, ...more });
    const moves = [button("Up", () => act("move", { by: -1 })), button("Down", () => act("move", { by: 1 }))];
    const buttons = data.id === "output" ? [] : [...moves, button("Remove", () => act("remove"))];
    const turn = ({ key }, value) => act("turn", { key, value, grip: this.grip });
    return Object.assign(new Card(data, turn, (bypass) => act("bypass", { bypass }), ...buttons, this.meter(data.id)), { moves });
  }

  show() {
    const all = this.model.get("cards");
    const waiting = [...this.unanswered, this.unsent].filter(Boolean);
    const held = [];
    const focused = this.root.contains(document.activeElement) && document.activeElement;
    for (const [id, card] of this.cards) {
      if (all.some((data) => data.id === id)) continue;
      card.node.remove();
      for (const map of [this.cards, this.meters]) map.delete(id);
    }
    all.forEach((data, place) => {
      const isNew = !this.cards.has(data.id);
      if (isNew) this.cards.set(data.id, this.newCard(data));
      const card = this.cards.get(data.id);
      const last = (test) => waiting.findLast((action) => action.card === data.id && test(action));
      const values = data.knobs.map(({ key, index }, n) => {
        const turn = last((action) => action.key === key);
        if (turn) held.push([index, turn.value]);
        return turn?.value ?? data.values[n];
      });
      const { bypass } = last((action) => "bypass" in action) ?? data;
      card.show("bypass" in data ? { ...data, bypass } : data, values, "bypass" in data);
      // Greyed out but not disabled, which would drop the focus.
      card.moves.forEach((move, down) => move.setAttribute("aria-disabled", place === (down ? all.length - 2 : 0)));
      const [list, index] = data.id === "output" ? [this.output, 0] : [this.stages, place];
      if (list.children[index] !== card.node) list.insertBefore(card.node, list.children[index] ?? null);
      if (isNew && list === this.stages) list.scrollTop = card.node.offsetTop;
    });
    if (focused && focused !== document.activeElement) (focused.isConnected ? focused : this.add).focus();
    dispatchEvent(new CustomEvent(`nafx-hold-${this.model.get("player_key")}`, { detail: held }));

    const levels = this.model.get("meters");
    for (const [id, meter] of this.meters) {
      const [lufs, change] = [levels[id] ?? -Infinity, Math.round(levels[id] - levels.input)];
      const text = `${lufs.toFixed(0)} LUFS${id === "input" ? "" : `, ${change < 0 ? "" : "+"}${change} LU`}`;
      meter.show(lufs);
      setText(meter.text, lufs > -150 ? text.replaceAll("-", "−") : id in levels ? "silent" : "");
    }
  }
}
