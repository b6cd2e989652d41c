"""Do many short takes start training soon, in little memory, and get a true score?

python benchmarks/many_takes.py [--count N] [--only folder|score]
"""

import argparse
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import torch
from common import recording, report
from false_lfos import GUITARS

import nafx_lab as nafx
from nafx_lab.training.jobs import begin

TAKE_S, RATE, LATENCY = 2, 48_000, 321


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as Linux counts it


def write_pairs(drys: list[Path], wets: list[Path]) -> None:
    """Pieces of DI guitar through an overdrive, as 24-bit files."""
    dry = nafx.Audio(np.hstack([recording(f"di/{name}.flac").samples for name in GUITARS]), RATE)
    wet = nafx.classic.Overdrive(sample_rate=RATE)(dry := dry.gain(-3))
    wet = wet.with_samples(np.roll(wet.samples, LATENCY))
    for n, start_s in enumerate(np.linspace(0, dry.duration_s - TAKE_S, len(drys))):
        nafx.save_audio(dry.crop(start_s, start_s + TAKE_S), drys[n], bits=24)
        nafx.save_audio(wet.crop(start_s, start_s + TAKE_S), wets[n], bits=24)


def folder_of_pairs(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        drys, wets = ([Path(folder, f"{n}_{x}.wav") for n in range(count)] for x in ("dry", "wet"))
        with ProcessPoolExecutor(1) as elsewhere:  # so that its memory does not count
            elsewhere.submit(write_pairs, drys, wets).result()
        before_mb, wall_s, processor_s = peak_mb(), time.perf_counter(), time.process_time()
        takes = begin("capture", drys, wets, steps=1, progress=False).task.takes
    report(f"Seconds until {count} pairs can train", time.perf_counter() - wall_s, "<= 30")
    report("The same in processor seconds", time.process_time() - processor_s)
    beyond_mb = peak_mb() - count * 2 * TAKE_S * RATE * 4 / 2**20
    report("Peak memory beyond the audio (MB)", beyond_mb, f"<= 500; imports take {before_mb:.0f}")
    report("Their shifts", str(sorted({take["shift_samples"] for take in takes.record()})))


def score_of_spring_notes() -> None:
    sides = [recording(f"spring/notes_a_{side}.flac") for side in ("dry", "wet")]
    drys, wets = ([side.crop(2 * n, 2 * n + 2) for n in range(32)] for side in sides)
    torch.manual_seed(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        effect = nafx.train(torch.nn.Conv1d(1, 1, 256), drys, wets, steps=100, progress=False)
    held = [n for n, take in enumerate(effect.info["takes"]) if take["held_out"]]
    made, wanted = (
        nafx.Audio(np.hstack([take.samples for take in takes]), sides[0].sample_rate)
        for takes in ([effect(drys[n]) for n in held], [wets[n] for n in held])
    )
    by_hand = nafx.measure.esr(made, wanted)
    report(f"Verdict's ESR on takes {held}", effect.info["loss"], f"within 25 % of {by_hand:.4g}")
    report("Notices", sum(each.category is nafx.NafxWarning for each in caught), "<= 3")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--only", choices=("folder", "score"))
    options = parser.parse_args()
    if options.only != "score":
        folder_of_pairs(options.count)
    if options.only != "folder":
        score_of_spring_notes()
