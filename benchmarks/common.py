"""What the benchmarks share: the real recordings, a stopwatch and one way to print a figure."""

import time
from collections.abc import Callable
from pathlib import Path

import nafx_lab as nafx

SHARED = Path(__file__).resolve().parents[2] / "shared"


def recording(name: str) -> "nafx.Audio":
    """The first channel of a real recording."""
    return nafx.load_audio(SHARED / "audio" / name).channel(0)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def report(name: str, value: float | str, target: str = "") -> None:
    """Print one row of a Markdown table. ``target`` is text, such as "<= 0.35"."""
    text = value if isinstance(value, str) else f"{value:.4g}"
    print(f"| {name} | {text} | {target} |", flush=True)
