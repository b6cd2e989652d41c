"""Does an exported capture keep its ESR in NAM's plugin, which approximates tanh and sigmoid?

python benchmarks/nam_plugin.py [WORD...] runs the captures with one of those words in their names:
each shipped one that NAM can hold, and an LSTM and a WaveNet of a real Boss DS-1.
The files are played by the plain reader of the tests, which shares no code with the package.
"""

import json
import runpy
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from time import process_time

import numpy as np
from common import report
from devices import ds1

import nafx_lab as nafx
from nafx_lab.files import data_folder
from nafx_lab.formats.model_files.export import write_document

play = runpy.run_path(str(Path(__file__).parents[1] / "tests/formats/conftest.py"))["play"]
Capture = tuple[str, nafx.Effect, np.ndarray, Callable[[np.ndarray], float]]


def wanted(name: str) -> bool:
    return not sys.argv[1:] or any(word in name for word in sys.argv[1:])


def shipped() -> Iterator[Capture]:
    """Scored on a guitar that neither training nor the export has heard."""
    dry = nafx.example("guitar").crop(0, 4)
    for path in sorted((data_folder("assets") / "effects").glob("captured_*.nafx")):
        gear, effect = path.stem.split("_")[1], nafx.load_effect(path)
        if not wanted(path.stem) or getattr(effect, "network_kind", "") not in (
            "recurrent",
            "wavenet",
        ):
            continue
        if gear == "stompbox":
            late = effect.info["takes"][0]["shift_samples"]
            wet = nafx.example("guitar_stompbox").samples[0, abs(late) :][: dry.n_frames]
        else:
            wet = getattr(nafx.classic, gear.capitalize())()(dry).samples[0]
        yield (
            path.stem,
            effect,
            dry.samples[0],
            lambda y, w=wet: np.sum((y - w) ** 2) / np.sum(w**2),
        )


def real() -> Iterator[Capture]:
    for architecture, steps in ("lstm", 1500), ("wavenet", 500):
        if wanted(name := f"DS-1, {architecture}"):
            takes = ds1()
            effect = nafx.capture(
                *takes.first, architecture=architecture, steps=steps, progress=False
            )
            yield name, effect, takes.dry.samples[0], takes.esr


if __name__ == "__main__":
    warnings.simplefilter("ignore", nafx.NafxWarning)
    for source in shipped, real:
        for name, effect, dry, esr in source():
            with tempfile.TemporaryDirectory() as folder:
                started = process_time()
                nafx.export_effect(effect, f"{folder}/a.nam")
                seconds = process_time() - started
                exported = json.loads(Path(folder, "a.nam").read_text())
            untuned, _ = write_document(effect, "nam", 0, effect.control_values(None))
            here = esr(effect(nafx.Audio(dry, effect.sample_rate)).samples[0])
            before, after = (
                esr(play(model, dry, fast=True)) / here for model in (untuned, exported)
            )
            figures = f"{after:.3f} (untuned {before:.3f}; ESR here {here:.2g}; {seconds:.1f} s)"
            report(f"{name}: ESR in NAM over ESR here", figures, "<= 1.1")
