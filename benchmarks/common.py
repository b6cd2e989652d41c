"""What the benchmarks share: the real recordings, a stopwatch and one way to print a figure."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import process_time
from timeit import timeit
from typing import Any

import nafx_lab as nafx

SHARED = Path(__file__).resolve().parents[2] / "shared"
FIRST_RELEASE = "fbbccf7f11a207c69b2270bfd774967bcf2c524e"


def recording(name: str) -> "nafx.Audio":
    """The first channel of a real recording."""
    return nafx.load_audio(SHARED / "audio" / name).channel(0)


@contextmanager
def code_of(commit: str) -> Iterator[str]:
    """A folder that holds the package as it was at that commit."""
    command = ["git", "archive", commit, "nafx_lab", "assets"]
    archive = subprocess.check_output(command, cwd=Path(__file__).resolve().parents[1])
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


def start_and_trained(
    job: Any, *inputs: Any, **keywords: Any
) -> "tuple[nafx.Effect, nafx.Effect, float]":
    """A job's effect before its first step and after its last, and its processor seconds."""
    from nafx_lab.training.jobs import begin

    started = process_time()
    run = begin(job, *inputs, progress=False, **keywords)
    return run.effect(), run.finish(), process_time() - started


def paper_loss(output: "nafx.Audio", target: "nafx.Audio") -> float:
    """The steering paper's spectral loss, from auraloss itself."""
    import auraloss
    import torch

    sizes = [32, 128, 512, 2048]
    loss = auraloss.freq.MultiResolutionSTFTLoss(sizes, [n // 2 for n in sizes], sizes)
    return float(loss(*(torch.tensor(audio.samples)[None] for audio in (output, target))))


def race(*works: Callable[[], object], repeats: int = 3) -> list[float]:
    """The shortest time of each. They take turns, so that a busy moment spares none of them."""
    times = [[timeit(work, number=1) for work in works] for _ in range(repeats + 1)]
    return [min(column) for column in zip(*times[1:], strict=True)]  # The first warms the caches.


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    return race(work, repeats=repeats)[0]


def run_in_browser(script: str) -> None:
    """Run a script's test functions with the browser tests' fixtures."""
    import pytest

    sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "browser"))
    import conftest  # before pytest puts the repository's own conftest.py first on the path

    options = ["--noconftest", "-p", "no:cacheprovider", "-qqs", "--tb=short"]
    sys.exit(pytest.main([script, *options], plugins=[conftest]))


def report(name: str, value: float | str, target: str = "") -> None:
    """Print one row of a Markdown table. ``target`` is text, such as "<= 0.35"."""
    text = value if isinstance(value, str) else f"{value:.4g}"
    print(f"| {name} | {text} | {target} |", flush=True)
