"""How long does the import take, and do time and memory grow no faster than the audio?"""

import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from common import best_seconds, recording, report

import nafx_lab as nafx

DELAY_SAMPLES = 1234


def import_seconds(module: str) -> float:
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))


def write_pair(folder: Path, minutes: int) -> tuple[Path, Path]:
    """Real playing, in one-second pieces drawn at random so that it does not repeat itself."""
    guitar = recording("di/mayer.flac").resample(44_100)
    starts = np.random.default_rng(0).integers(guitar.n_frames - 44_100, size=60 * minutes)
    dry = np.hstack([guitar.samples[0, start : start + 44_100] for start in starts])
    wet = np.pad(0.5 * np.tanh(8 * dry), (DELAY_SAMPLES, 0))
    paths = folder / f"dry{minutes}.wav", folder / f"wet{minutes}.wav"
    for path, samples in zip(paths, (dry, wet), strict=True):
        nafx.save_audio(nafx.Audio(samples, 44_100), path)
    return paths


def load_align_render(paths: tuple[Path, Path], effect: nafx.Effect) -> int:
    """Returns the most bytes that a step needed beyond the audio held after it, if traced."""
    working = []

    def note() -> None:
        held, peak = tracemalloc.get_traced_memory()
        working.append(peak - held)
        tracemalloc.reset_peak()

    clips = []
    for path in paths:
        clips.append(nafx.load_audio(path))
        note()
    found = nafx.align(*clips)
    note()
    clips.append(effect(found.dry))
    note()
    assert found.delay_samples == DELAY_SAMPLES
    return max(working)


if __name__ == "__main__":
    ours, theirs = import_seconds("nafx_lab"), import_seconds("torch")
    report("import nafx_lab (s)", ours)
    report("import nafx_lab over import torch", ours / theirs, "< 0.2")

    effect, seconds, working = nafx.example_effect("steered_compressor"), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 10):
            paths = write_pair(Path(folder), minutes)
            seconds[minutes] = best_seconds(lambda paths=paths: load_align_render(paths, effect))
            tracemalloc.start()  # These steps keep their audio in NumPy's arrays, which this sees.
            working[minutes] = load_align_render(paths, effect)
            tracemalloc.stop()
            report(f"Loading, aligning and rendering {minutes} min (s)", seconds[minutes])
            report(f"Working memory for {minutes} min (MB)", working[minutes] / 1e6)
    report("10 minutes over 1 minute: time", seconds[10] / seconds[1], "<= 11")
    report("10 minutes over 1 minute: working memory", working[10] / working[1], "<= 1")
