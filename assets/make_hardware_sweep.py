"""Train the 8-bit sweep into assets/hardware, and effects/max78000_*.nafx.

Every point of one pedal and width starts from the same float network and then trains for the
same number of steps with its own settings, so points differ by their settings alone. A point's
steps and seconds include that shared start; the seconds are processor time on one thread.

    python assets/make_hardware_sweep.py [--scale 4] [overdrive distortion fuzz]
"""

import argparse
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

import nafx_lab as nafx
from nafx_lab.audio.pairing.pair import prepare_pair
from nafx_lab.classroom.hardware_sweep import (
    PAPER_SETTINGS,
    PEDALS,
    STEPS,
    TRAINING_AUDIO,
    Point,
    recordings,
    score,
)
from nafx_lab.training.jobs import begin
from nafx_lab.training.task import Task

ASSETS = Path(__file__).parent
RESULTS = ASSETS / "hardware" / "sweep.json"
FLOAT_STEPS, ROUNDING_STEPS = 1300, 300
INPUT_CHANNELS, HIDDEN_CHANNELS = (1, 4, 16), (8, 16, 24, 32)
# The paper gives no layout for its references; these gated WaveNets come close to their sizes.
WAVENETS = {"WaveNet1": ({"layers": 10}, 400), "WaveNet3": ({"layers": 9, "stacks": 2}, 240)}


def sweep(pedal: str, scale: float) -> list[Point]:
    pair = prepare_pair(*recordings(pedal, TRAINING_AUDIO), delay_samples=0)
    points = []

    def train(steps: int, parent: Any = None, changes: Any = None, **options: Any) -> Any:
        start, started = parent and parent.changed(**changes), time.process_time()
        run = begin(
            nafx.capture,
            pair,
            steps=round(scale * steps),
            start_from=start,
            progress=False,
            **options,
        )
        effect = run.finish()
        before = parent.info if parent else {"steps": 0, "seconds": 0.0}
        seconds = round(before["seconds"] + time.process_time() - started, 1)
        effect.info.update(steps=before["steps"] + run.steps, seconds=seconds)
        return effect

    def keep(model: str, effect: Any) -> None:
        file = ""
        if model not in WAVENETS:
            settings = effect.settings
            changes = [f"{k}_{settings[k]}" for k, v in PAPER_SETTINGS.items() if settings[k] != v]
            changes += ["rounded_afterwards"] if model == "Rounded after training" else []
            file = f"hardware/{'-'.join([pedal, *changes]).lower()}.nafx"
            file = file if changes else f"effects/max78000_{pedal}.nafx"
            effect.name = f"{pedal.capitalize()} in {'8 bits' if settings['rounding'] else 'float'}"
            effect.info = {key: effect.info[key] for key in ("steps", "seconds")}
            nafx.save_effect(effect, ASSETS / file)
        points.append(score(pedal, model, effect, file=file))
        print(file or model, f"ESR {points[-1].esr:.2%}, {points[-1].seconds} s", flush=True)

    def in_float(**settings: Any) -> Any:
        return train(
            FLOAT_STEPS, architecture="max78000", rounding=False, input_channels=1, **settings
        )

    def with_rounding(parent: Any, **settings: Any) -> Any:
        return train(ROUNDING_STEPS, parent, {"input_channels": 16, "rounding": True, **settings})

    parents = {width: in_float(hidden_channels=width) for width in HIDDEN_CHANNELS}
    for parent in parents.values():
        for channels in INPUT_CHANNELS:
            keep("8 bits", with_rounding(parent, input_channels=channels))
    done = [point.settings for point in points]
    for model, settings in STEPS.values():
        if model == "8 bits" and {**PAPER_SETTINGS, **settings} not in done:
            parent = parents[24] if "emphasis" not in settings else in_float(**settings)
            keep(model, with_rounding(parent, **settings))
    unrounded = with_rounding(parents[24], rounding=False)
    keep("Float", unrounded)
    # On equal terms: it gets the scaling and the shifts that training with rounding begins with,
    # and none of its steps. The float network has had as many steps in their place.
    rounded_late = begin(nafx.capture, pair, steps=1, start_from=unrounded.changed(rounding=True))
    rounded_late = rounded_late.effect()
    rounded_late.info = unrounded.info
    keep("Rounded after training", rounded_late)
    for model, (settings, steps) in WAVENETS.items():
        keep(model, train(steps, architecture="wavenet", channels=16, gated=True, **settings))
    return points


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pedals", nargs="*", default=list(PEDALS))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every budget")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    Task.checks = 3  # In runs this short, more checks would cost as much as training.
    for name in arguments.pedals:
        new = [asdict(point) for point in sweep(name, arguments.scale)]
        old = json.loads(RESULTS.read_text()) if RESULTS.exists() else []
        rows = [row for row in old if row["pedal"] != name] + new
        lines = [json.dumps({k: v for k, v in row.items() if k != "effect"}) for row in rows]
        RESULTS.write_text("[\n" + ",\n".join(lines) + "\n]\n")
