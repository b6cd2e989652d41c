// The one map: a heatmap or a scatter plot, steered by pointer or arrow keys.

import { View, element, onDrag, onKey, setText } from "../dom.js";
import { Heatmap } from "../drawing/heatmap.js";
import { Scatter } from "../drawing/scatter.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

export function render({ model, el }) {
  const view = new View(model, el, "nafx-map");
  const readout = element("div.nafx-muted", { role: "status" });
  let plot = null;
  const choice = () => model.get(plot.trait);
  const attributes = {
    tabindex: 0,
    role: "application",
    "aria-label": "Map. Click, drag or use the arrow keys to choose a point.",
  };
  const { canvas, redraw } = view.canvas("nafx-map-canvas", attributes, (pen, width, height, theme) =>
    plot?.draw(pen, width, height, theme, choice()),
  );
  view.root.append(canvas, readout);

  const show = () => {
    redraw();
    setText(readout, plot ? plot.describe(choice(), model.get("exact")) : "");
  };
  view.watch(["_data"], () => {
    const data = model.get("_data");
    plot = data.kind ? new { heatmap: Heatmap, scatter: Scatter }[data.kind](data) : null;
    show();
  });
  let frame = 0; // a linked player hears of a move before the map takes time to draw it
  view.watch(["point", "selected", "exact"], () => {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(show);
  });

  // `touches` lets a linked player start at a click, without waiting for Python.
  const touch = () => view.set("touches", model.get("touches") + 1);
  canvas.addEventListener("pointerdown", (event) => event.button === 0 && plot && queueMicrotask(touch));
  onDrag(canvas, (x, y) => plot && view.set(plot.trait, plot.pick(choice(), x, y)));
  onKey(canvas, (key) => {
    if (!plot || !ARROWS[key]) return false;
    view.set(plot.trait, plot.step(choice(), ...ARROWS[key]));
    touch();
    return true;
  });
  return view.close;
}
