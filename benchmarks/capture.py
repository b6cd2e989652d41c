"""How close does a minute's capture get to each of devices.py, with the default network and A2?

python benchmarks/capture.py [WORD...] runs the devices with one of those words in their names.
Each takes two minutes. nam_trainer.py and anti_alias.py have the other comparisons.
"""

import sys
import warnings
from statistics import geometric_mean

import numpy as np
from common import report
from devices import SET_ASIDE, Takes, chosen

import nafx_lab as nafx

SECONDS = 60


def captured(takes: Takes, **options: object) -> np.ndarray:
    nafx.capture(*takes.first, steps=1, progress=False, **options)  # It compiles only once.
    return nafx.capture(*takes.first, seconds=SECONDS, progress=False, **options)(takes.dry).samples


def step_times() -> None:
    pair = nafx.example("guitar"), nafx.example("guitar_distortion")
    times = [
        [
            nafx.capture(*pair, architecture=cell, steps=300, progress=False).info["seconds"]
            for cell in ("lstm", "gru")
        ]
        for _ in range(3)
    ]
    lstm_s, gru_s = np.min(times, axis=0)
    report("A GRU's step: time over an LSTM's", gru_s / lstm_s, "<= 1.5")


def main(words: list[str]) -> None:
    ratios = {}
    for name, takes in chosen(words):
        outputs = {
            "no training": takes.untrained().samples,
            "the default": captured(takes),
            "A2": captured(takes, architecture="a2"),
        }
        _, default, a2 = scores = [takes.esr(out[0]) for out in outputs.values()]
        for label, score in zip(outputs, scores, strict=True):
            report(f"{name}, ESR: {label}", score)
        ratios[name] = a2 / default
    report("A2's ESR over the default's, geometric mean", geometric_mean(ratios.values()))
    if aside := [ratios[name] for name in ratios if name in SET_ASIDE]:
        report("The same on the devices set aside", geometric_mean(aside), "<= 1.5")
    step_times()


if __name__ == "__main__":
    warnings.simplefilter("ignore", nafx.NafxWarning)
    main(sys.argv[1:])
