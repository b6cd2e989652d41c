"""Is the emulator exact and fast, and how good is an 8-bit capture? About 6 minutes."""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import SHARED, best_seconds, report

import nafx_lab as nafx
from nafx_lab.hardware import Layer, cost, run

QUICK = "--quick" in sys.argv
VECTORS = Path(__file__).parents[1] / "tests/hardware/max78000_vectors.json"


def capture(dry: nafx.Audio, wet: nafx.Audio, seconds: float, **settings: Any) -> Any:
    seconds = 1 if QUICK else seconds
    return nafx.capture(
        dry, wet, architecture="max78000", seconds=seconds, progress=False, **settings
    )


def known_answers() -> None:
    cases = json.loads(VECTORS.read_text())["cases"]
    results = [run([Layer(**fields) for fields in c["layers"]], c["input"]) for c in cases]
    matches = sum(r.tolist() == c["expected"] for r, c in zip(results, cases, strict=True))
    report("Known answers that match", matches, "27")
    paper = cost()
    for name, wanted in [
        ("receptive_field", 513),
        ("weight_bytes", 15_000),
        ("macs", 8_782_848),
        ("cycles", 156_055),
    ]:
        report(f"The paper's network: {name}", f"{getattr(paper, name):,}", f"{wanted:,}")
    report("32 hidden channels keep real time (estimate)", str(cost(16, 32).real_time), "False")


def tube_screamer_model() -> tuple[Any, nafx.Audio]:
    def at_half_level(*names: str) -> nafx.Audio:
        takes = [nafx.load_audio(SHARED / f"audio/di/{name}.flac") for name in names]
        return nafx.Audio(np.hstack([take.resample(44_100).samples for take in takes]) / 2, 44_100)

    pedal = nafx.load_effect(SHARED / "models/neuralpi_ts9.json")
    dry, test = (
        at_half_level("celestial", "mayer", "power", "pop_punk"),
        at_half_level("slide_lead"),
    )
    effect = capture(dry, pedal(dry), 150)
    output, target = effect(test), pedal(test)
    report("TS9 model, 150 s: steps", str(effect.info["steps"]))
    report("TS9 model, 150 s: 8-bit ESR (%)", 100 * nafx.measure.esr(output, target), "<= 0.2")
    report("TS9 model, 150 s: A-weighted ESR (%)", 100 * nafx.measure.esr(output, target, "A"))
    report("TS9 model, 150 s: noise floor (dBFS, A-weighted)", effect.noise_floor_db())
    return effect, test


def real_pedal() -> None:
    found = nafx.align(SHARED / "audio/ds1/ds1_dry.wav", SHARED / "audio/ds1/ds1_wet.wav")
    dry, wet = found.dry.crop(0, 16), found.wet.crop(0, 16)
    chip = capture(dry, wet, 90, delay_samples=0)
    # The same number of steps, or the float model would gain from its cheaper ones.
    options = {"rounding": False, "steps": chip.info["steps"], "delay_samples": 0}
    floating = nafx.capture(dry, wet, architecture="max78000", progress=False, **options)
    effects = {
        "8-bit": chip,
        "float": floating,
        "rounded after training": floating.changed(rounding=True),
    }
    errors = {}
    for name, effect in effects.items():
        errors[name] = 100 * nafx.measure.esr(effect(found.dry).crop(16), found.wet.crop(16))
        report(f"DS-1, 90 s: {name} ESR (%)", errors[name])
    report("DS-1: 8-bit less float (points)", errors["8-bit"] - errors["float"], "<= 1")


def agreement_and_speed(effect: Any, audio: nafx.Audio) -> None:
    from threadpoolctl import threadpool_limits

    audio = audio.crop(0, 5)
    x, layers, network = effect.integers(audio), effect.layers, effect.network
    with torch.no_grad():
        sums = network.on_chip(torch.tensor(x[None], dtype=torch.float32)) / network.convs[-1].step
    report(
        "Integers where torch and the emulator differ", np.sum(sums.numpy() != run(layers, x)), "0"
    )
    with tempfile.TemporaryDirectory() as folder:
        nafx.export_effect(effect, folder, target="c")
        subprocess.run(
            ["gcc", "-std=c99", "-O2", "nafx_effect.c", "nafx_selftest.c"], cwd=folder, check=True
        )
        result = subprocess.run([f"{folder}/a.out"], capture_output=True)
    report("The exported C's self-test", "failed" if result.returncode else "passed", "passed")
    with threadpool_limits(1):
        for name, work in [
            ("hardware.run", lambda: run(layers, x)),
            ("The effect", lambda: effect(audio)),
        ]:
            report(f"{name}, one thread (times real time)", 5 / best_seconds(work), ">= 10")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nafx.NafxWarning)
    known_answers()
    agreement_and_speed(*tube_screamer_model())
    real_pedal()
    sweep = nafx.hardware_sweep()
    for name in ("overdrive", "distortion", "fuzz"):
        print(f"\nWhat each step gives on our {name}, from the shipped sweep:\n{sweep.steps(name)}")
