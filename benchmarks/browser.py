"""Does the WebAssembly executor equal Python's, and does it keep real time in Chromium?"""

import base64
import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import SHARED, report
from playwright.sync_api import Page, sync_playwright

import nafx_lab as nafx
from nafx_lab.effects.networks import build_network
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.formats.page.browser import pack_program
from nafx_lab.web import bundle

RATE, BLOCK = 44_100, 128
BOARD_S = 5 if "--quick" in sys.argv else 60

LOAD = """async ([source, wasm]) => {
  window.decode = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  window.urlOf = (code) => URL.createObjectURL(new Blob([code], { type: "text/javascript" }));
  window.unpack = (job) => {
    const [program, x] = JSON.parse(job);
    for (const key of ["operations", "weights"]) program[key] = decode(program[key]);
    return [program, new Float32Array(decode(x).buffer)];
  };
  Object.assign(window, { source, wasm: decode(wasm) }, await import(urlOf(source)));
  window.module = await WebAssembly.compile(window.wasm);
}"""
RENDER = """(job) => {
  const [program, x] = unpack(job);
  const y = x.slice();
  let best = Infinity;
  for (let run = 0; run < 5; run++) {
    const engine = new Engine(module, program);
    const began = performance.now();
    engine.process([x], [y], x.length);
    best = Math.min(best, performance.now() - began);
  }
  return JSON.stringify([Array.from(y), best / 1000]);
}"""
# The audio thread's only clock counts whole milliseconds. A block that reads n took under n + 1.
PLAY_LIVE = """async ([job, seconds]) => {
  const [program, x] = unpack(job);
  const context = new AudioContext({ sampleRate: program.sample_rate });
  const processor = `registerProcessor("timed", class extends AudioWorkletProcessor {
    constructor({ processorOptions: { wasm, program, blocks } }) {
      super();
      this.engine = new Engine(new WebAssembly.Module(wasm), program);
      this.times = new Float32Array(blocks);
      this.block = 0;
    }
    process([input], [output]) {
      if (!input.length || this.block === this.times.length) return true;
      const began = Date.now();
      this.engine.process(input, output, 128);
      this.times[this.block++] = Date.now() - began;
      if (this.block === this.times.length) this.port.postMessage(this.times);
      return true;
    }
  });`;
  await context.audioWorklet.addModule("data:text/javascript," + encodeURIComponent(source + processor));
  const blocks = Math.ceil((seconds * context.sampleRate) / 128);
  const node = new AudioWorkletNode(context, "timed", { processorOptions: { wasm, program, blocks } });
  const buffer = new AudioBuffer({ length: x.length, sampleRate: context.sampleRate });
  buffer.copyToChannel(x, 0);
  const loop = new AudioBufferSourceNode(context, { buffer, loop: true });
  loop.connect(node).connect(context.destination);
  loop.start();
  const { data } = await new Promise((resolve) => (node.port.onmessage = resolve));
  await context.close();
  return JSON.stringify(Array.from(data));
}"""  # noqa: E501


def text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def job(effect: nafx.Effect, x: np.ndarray) -> str:
    return json.dumps([pack_program(effect), x.tobytes()], default=text)


def neural(kind: str, **settings: Any) -> NeuralEffect:
    return NeuralEffect(build_network(kind, settings), sample_rate=RATE)


def compare_and_time(
    page: Page, name: str, effect: nafx.Effect, x: np.ndarray, **targets: str
) -> None:
    y, seconds = json.loads(page.evaluate(RENDER, job(effect, x)))
    (expected,) = effect.stream().process(x)
    error = np.abs(np.float32(y) - expected).max() / np.abs(expected).max()
    report(f"{name}: error over peak", float(error), targets.get("error", "<= 1e-4"))
    speed = len(x) / effect.sample_rate / seconds
    report(f"{name}: times real time", speed, targets.get("speed", ""))


def main(page: Page) -> None:
    x = nafx.example("guitar").crop(0, 1).samples[0]
    pedals = [
        nafx.example_effect(f"captured_{name}") for name in ("overdrive", "distortion", "fuzz")
    ]
    board = nafx.Chain(pedals)
    compare_and_time(page, "Steering compressor TCN", neural("tcn", layers=4), x, speed=">= 5")
    effects = {
        "Steered compressor": nafx.example_effect("steered_compressor"),
        "Steered reverb": nafx.example_effect("steered_reverb"),
        "Random network": nafx.random_effect(),
        "LSTM-32": pedals[0],
        "GRU-32": neural("recurrent", cell="gru"),
        "Standard NAM WaveNet": nafx.load_effect(SHARED / "models" / "nam_wavenet_standard.nam"),
        "Classic amplifier": nafx.classic.Amplifier(),
        "Classic reverb": nafx.classic.Reverb(),
        "Board of three LSTM-32": board,
    }
    for name, effect in effects.items():
        compare_and_time(page, name, effect, x)
    compare_and_time(page, "8-bit path", nafx.example_effect("max78000_overdrive"), x, error="0")

    click = np.eye(1, 1024, 500, np.float32)[0]
    y, _ = json.loads(page.evaluate(RENDER, job(nafx.Chain([nafx.random_effect()]), click)))
    report("Samples from a click to the first output", int(np.flatnonzero(y)[0]) - 500, "0")

    times_ms = np.array(json.loads(page.evaluate(PLAY_LIVE, [job(board, x), BOARD_S])))
    deadline_ms = 1000 * BLOCK / RATE
    name = f"Board of three LSTM-32 in an AudioWorklet for {BOARD_S} s"
    report(f"{name}: blocks over {deadline_ms:.1f} ms", int((times_ms > deadline_ms).sum()), "0")
    report(f"{name}: slowest block, on a 1 ms clock (ms)", times_ms.max())
    report(f"{name}: mean load (%)", 100 * times_ms.mean() / deadline_ms)


if __name__ == "__main__":
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        blank = Path(folder) / "blank.html"  # Worklets need a secure page, which a file is.
        blank.write_text("<!doctype html>")
        flags = ["--disable-background-networking", "--autoplay-policy=no-user-gesture-required"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(offline=True)
        page.goto(blank.as_uri())
        wasm = text((bundle.FOLDER / "engine.wasm").read_bytes())
        page.evaluate(LOAD, [bundle.script("live/engine.js"), wasm])
        main(page)
        browser.close()
