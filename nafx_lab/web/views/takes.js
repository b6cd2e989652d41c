// The player's recordings. Python keeps them all, and each can be heard and downloaded here.

import { button, element } from "../dom.js";
import { downloadButton } from "./download.js";
import { receiveFile } from "../transfer.js";

export function takesPanel(view) {
  const { model } = view;
  const audio = element("audio", { controls: "", hidden: "", controlslist: "nodownload" });
  const forget = () => {
    audio.pause();
    audio.hidden = true;
    URL.revokeObjectURL(audio.src);
  };
  const list = element("select.nafx-field", { "aria-label": "Take", onchange: forget });
  const hear = button("Hear it", async () => {
    forget();
    const { blob } = await receiveFile(model, () => {}, { take: list.selectedIndex });
    Object.assign(audio, { src: URL.createObjectURL(new Blob([blob], { type: "audio/wav" })), hidden: false });
    audio.play().catch(() => {}); // If the browser wants another click, its own button is there.
  });
  const { start, status } = downloadButton(model, () => ({ take: list.selectedIndex }));
  start.textContent = "Download the take";
  const node = element("div.nafx-bar.nafx-takes", {}, list, hear, start, status, audio);
  view.watch(["_takes"], () => {
    const names = model.get("_takes");
    node.hidden = !names.length;
    list.replaceChildren(...names.map((name) => new Option(name)));
    list.selectedIndex = names.length - 2; // Each is followed by its dry.
    forget();
  });
  view.cleanups.push(forget);
  return node;
}
