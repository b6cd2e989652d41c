// The exported page: the notebook's own player and map, with their traits kept here, not in Python.

import { render as renderMap } from "../views/map_view.js";
import { render as renderPlayer } from "../views/player.js";

/** As much of a widget's model as the views use. */
class Model {
  standalone = true;
  listeners = new Map();

  constructor(state) {
    this.state = state;
  }

  get(name) {
    return this.state[name];
  }

  set(name, value) {
    if (this.state[name] === value) return;
    this.state[name] = value;
    for (const listener of this.listeners.get(`change:${name}`) ?? []) listener();
  }

  on(event, listener) {
    this.listeners.set(event, [...(this.listeners.get(event) ?? []), listener]);
  }

  off() {}
  send() {}
  save_changes() {}
}

function follow(from, fromName, to, toName) {
  from.on(`change:${fromName}`, () => to.set(toName, from.get(fromName)));
}

/** Bytes travel as {base64: ...}. */
function revive(_key, value) {
  if (typeof value?.base64 !== "string") return value;
  return new DataView(Uint8Array.from(atob(value.base64), (letter) => letter.charCodeAt(0)).buffer);
}

document.getElementById("no-script").remove();
const state = JSON.parse(document.getElementById("state").textContent, revive);
const player = new Model(state.player);
renderPlayer({ model: player, el: document.getElementById("player") });
if (state.map) {
  const map = new Model({ _data: state.map, point: player.get("controls"), touches: 0 });
  follow(map, "point", player, "controls");
  follow(player, "controls", map, "point");
  follow(map, "touches", player, "_touches");
  renderMap({ model: map, el: document.getElementById("map") });
}
