// Keeps the keyboard inside a widget. To JupyterLab, X means "cut this cell", and A and B insert one.

const FOCUSABLE = "button, input, select, textarea, [tabindex], [contenteditable='true']";
const TYPED_IN = "input:is([type='text'], [type='number']), textarea, [contenteditable='true']";
const USES_KEYS = `${TYPED_IN}, input[type='range'], select, audio, [role='slider'], [role='tab']`;

/** The outermost widget of ours around a node. */
export function widgetAround(node) {
  const inner = node?.closest?.(".nafx-panel, .nafx");
  return inner && (widgetAround(inner.parentElement) ?? inner);
}

/** Every view calls this, and the first one on the page does the work for all. */
export function keepKeysInWidgets() {
  if (window.nafxKeepsKeys) return;
  window.nafxKeepsKeys = true;
  let inUse = null;

  const enter = ({ target }) => {
    inUse = widgetAround(target);
    if (!inUse) return;
    inUse.tabIndex = -1; // so that a click on its background focuses it, and not the cell
    inUse.setAttribute("data-lm-suppress-shortcuts", "true");
    inUse.addEventListener("keydown", takeKey);
  };
  addEventListener("pointerdown", enter, true);
  addEventListener("focusin", enter, true);

  // JupyterLab moves the focus to the cell on a mouse press.
  const refocus = ({ target }) => {
    const widget = widgetAround(target);
    if (!widget || widget.contains(document.activeElement)) return;
    widget.tabIndex = -1;
    target.closest(FOCUSABLE).focus({ preventScroll: true });
    if (!widget.contains(document.activeElement)) widget.focus({ preventScroll: true });
  };
  addEventListener("pointerup", refocus, true);

  // A button that is disabled or hidden while it has the focus drops it, and keys go to the page.
  const rescue = (event) => {
    if (event.target !== document.body || !inUse?.offsetParent || event.key === "Tab") return;
    inUse.focus({ preventScroll: true });
    takeKey(event, inUse);
  };
  addEventListener("keydown", rescue, true);
  addEventListener("keydown", runNextCell, true);
  addEventListener("keydown", takeKeyFromNotebook, true);
}

/** Send the page a key press of our own. Lumino, under JupyterLab, reads `keyCode`. */
function press(target, key, keyCode, more = {}) {
  target.dispatchEvent(new KeyboardEvent("keydown", { key, code: key, keyCode, bubbles: true, cancelable: true, ...more }));
}

/** Shift+Enter goes on through the lesson. It never presses a button, or makes the widget anew. */
async function runNextCell(event) {
  const cell = widgetAround(event.target)?.closest(".jp-Cell");
  if (event.key !== "Enter" || !event.shiftKey || !widgetAround(event.target)) return;
  event.preventDefault();
  if (!cell) return;
  event.stopImmediatePropagation();
  cell.focus({ preventScroll: true });
  press(cell, "ArrowDown", 40);
  for (let wait = 0; wait < 100; wait++) {
    const next = document.activeElement.closest(".jp-Cell.jp-mod-active");
    if (next && next !== cell) return press(next, "Enter", 13, { shiftKey: true });
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

/** A cell that has just been run leaves the focus on the next one, which X would cut. So the keys
 * of a widget in view work from its own cell and the next, and a listening test's from any cell. */
function takeKeyFromNotebook(event) {
  const { target } = event;
  if (!target.matches?.(".jp-Cell, .jp-Notebook, .jp-Notebook-footer") || !/^(\w|ArrowLeft|ArrowRight)$/.test(event.key)) return;
  const notebook = target.closest(".jp-Notebook");
  const cells = [...notebook.querySelectorAll(".jp-Cell")];
  const active = cells.findIndex((cell) => cell.matches(".jp-mod-active"));
  for (const widget of new Set([...notebook.querySelectorAll(".nafx-panel, .nafx")].map(widgetAround))) {
    const { top, bottom } = widget.getBoundingClientRect();
    const isNear = widget.matches(".nafx-takes-keys") || [0, 1].includes(active - cells.indexOf(widget.closest(".jp-Cell")));
    if (!isNear || bottom <= 0 || top >= innerHeight || !pressButton(event, widget)) continue;
    return event.stopImmediatePropagation();
  }
}

function takeKey(event, widget = event.currentTarget) {
  event.stopPropagation();
  if (!(event.ctrlKey || event.metaKey) || event.key !== "s") return pressButton(event, widget);
  const cell = widget.closest(".jp-Cell"); // Saving the notebook is the one shortcut that passes.
  if (!cell) return;
  event.preventDefault();
  press(cell, "s", 83, { ctrlKey: event.ctrlKey, metaKey: event.metaKey });
}

/** A key presses the button with the class `nafx-key-<key>`, unless it is meant for a field. */
function pressButton(event, widget) {
  const { target, shiftKey } = event;
  let key = event.key === " " ? "space" : event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey) key = target.matches(TYPED_IN) ? "" : { z: shiftKey ? "redo" : "undo", y: "redo" }[key];
  else if (target.matches(USES_KEYS) || (key === "space" && target.matches("button, input"))) return false;
  if (!key || event.defaultPrevented || event.altKey) return false;
  const button = [...widget.getElementsByClassName(`nafx-key-${key}`)].find((node) => node.offsetParent);
  if (!button) return false;
  event.preventDefault();
  if (!event.repeat) button.click();
  return true;
}
