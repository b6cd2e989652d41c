"""How long after a knob moves in the browser does the live player's output follow?

An exported page plays a tone through a gain. The time runs on the audio clock, from the slider's
event to the sample that leaves the limiter. The sound card's own buffer comes on top.
"""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import report
from playwright.sync_api import sync_playwright

import nafx_lab as nafx
from nafx_lab.effects.effect import Control

RATE, PERIOD, TRIALS = 44_100, 8, 21

# Notes the peak of every period that reaches the speakers, with its frame on the audio clock.
TAP = """
const processor = `registerProcessor("peaks", class extends AudioWorkletProcessor {
  process([[samples]]) {
    const peaks = new Float32Array(16);
    samples?.forEach((sample, n) => (peaks[n >> 3] = Math.max(peaks[n >> 3], Math.abs(sample))));
    this.port.postMessage([currentFrame, [...peaks]]);
    return true;
  }
})`;
const connect = AudioNode.prototype.connect;
window.blocks = [];
AudioNode.prototype.connect = function (target, ...rest) {
  if (target instanceof AudioDestinationNode) {
    window.context = this.context;
    const url = "data:text/javascript," + encodeURIComponent(processor);
    context.audioWorklet.addModule(url).then(() => {
      const node = new AudioWorkletNode(context, "peaks", { numberOfOutputs: 0 });
      node.port.onmessage = ({ data }) => blocks.push(data);
      connect.call(this, node);
    });
  }
  return connect.call(this, target, ...rest);
};
"""
TURN = """async (slider, value) => {
  blocks = [];
  const frame = context.currentTime * context.sampleRate;
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  await new Promise((resolve) => setTimeout(resolve, 300 + 20 * Math.random()));
  return [frame, blocks];
}"""


class Gain(nafx.Effect):
    def lower(self, program: Any, x: Any, controls: Any) -> Any:
        return x * controls


def main() -> None:
    effect = Gain(sample_rate=RATE, name="Gain", controls=[Control("Gain", 1, 2, 1)])
    tone = nafx.Audio(0.25 * np.sin(2 * np.pi * np.arange(30 * RATE) / PERIOD), RATE)
    delays_ms = []
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder) / "gain.html"
        nafx.export_effect(effect, path, target="html", audio=tone, points=2)
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(offline=True)
        page.add_init_script(TAP)
        page.goto(path.as_uri())
        page.get_by_label("Match levels").uncheck()
        page.get_by_role("button", name="Play").click()
        page.get_by_text("Live at").wait_for()
        page.wait_for_timeout(500)
        for trial in range(TRIALS):
            up = trial % 2 == 0
            turned, blocks = page.get_by_role("slider", name="Gain").evaluate(TURN, 200 * up)
            frames = np.add.outer([frame for frame, _ in blocks], PERIOD * np.arange(16)).ravel()
            gains = np.ravel([peaks for _, peaks in blocks]) / 0.25
            travelled = gains - 1 if up else 2 - gains
            reached = [frames[np.flatnonzero(travelled > share)[0]] for share in (0.05, 0.5, 0.95)]
            delays_ms.append(1000 * (np.array(reached) - turned) / RATE)
        buffer_ms = 1000 * page.evaluate("context.baseLatency + context.outputLatency")
        browser.close()
    first, half, whole = np.transpose(delays_ms)
    report(f"Knob to the first 5 % of the change, worst of {TRIALS} (ms)", first.max(), "<= 30")
    report("Knob to half of the change, median (ms)", float(np.median(half)))
    report("Knob to 95 % of the change, median (ms)", float(np.median(whole)))
    report("The browser's output buffer, which comes on top (ms)", buffer_ms)


if __name__ == "__main__":
    main()
