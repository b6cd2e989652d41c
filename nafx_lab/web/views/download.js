// A button that has Python write a file, and hands it to the browser's downloads.

import { View, button, element, setText } from "../dom.js";
import { Refusal, receiveFile } from "../transfer.js";

/** `which()` tells Python which file is meant. While busy, the button keeps the focus. */
export function downloadButton(model, which = () => ({})) {
  const status = element("span.nafx-muted.nafx-filename", { role: "status" });
  const start = button("", async () => {
    if (start.getAttribute("aria-disabled") === "true") return;
    for (const earlier of document.querySelectorAll(":is(.nafx-download, .nafx-takes) [role=status]")) setText(earlier, "");
    start.setAttribute("aria-disabled", true);
    setText(status, "Preparing…");
    try {
      const file = await receiveFile(model, (fraction) => setText(status, `${Math.round(100 * fraction)} %`), which());
      const link = element("a", { href: URL.createObjectURL(file.blob), download: file.name });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
      setText(status, `Also at ${file.path}`); // some browsers block downloads from a notebook
      status.title = file.path;
    } catch (error) {
      setText(status, error instanceof Refusal ? "" : `The download failed: ${error.message}`);
    }
    start.removeAttribute("aria-disabled");
  });
  return { start, status };
}

export function render({ model, el }) {
  const view = new View(model, el, "nafx-download");
  const { start, status } = downloadButton(model);
  view.root.append(start, status);
  view.watch(["label", "disabled"], () => {
    start.disabled = model.get("disabled");
    setText(start, model.get("label"));
  });
  return view.close;
}
