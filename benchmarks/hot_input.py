"""How loud does each architecture get on input that is 12 dB hotter than it was trained on?

Each learns four classic effects from 10 s of guitar. It then plays that guitar, other guitar and a
bass, each with a peak 12 dB above the training's. The figure is the most by which its peak passes
the classic's own. python benchmarks/hot_input.py [ARCHITECTURE...]
"""

import sys
import warnings
from dataclasses import replace

from common import report

import nafx_lab as nafx
from nafx_lab.architectures import offered
from nafx_lab.measure.levels import peak_db
from nafx_lab.training.jobs import begin

CLASSICS = ("Overdrive", "Distortion", "Fuzz", "Compressor")
STEPS = {"tcn": 400, "long_conv": 100}  # Their steps are slow. The others get 600.
DRY, OTHER = nafx.example("guitar_long").crop(0, 10), nafx.example("guitar").crop(0, 4)
HOT = [
    clip.gain(peak_db(DRY) + 12 - peak_db(clip))
    for clip in (DRY.crop(0, 4), OTHER, nafx.example("bass").crop(0, 2))
]


def trained(name: str, wet: nafx.Audio, guarded: bool = True) -> nafx.Effect:
    job = "capture" if name in offered("capture") else "steer"
    options = {"steps": STEPS.get(name, 600), "delay_samples": 0, "progress": False}
    run = begin(job, DRY, wet, architecture=name, **options)
    if not guarded:
        run.task.recipe = replace(run.task.recipe, penalties=())
    return run.finish()


if __name__ == "__main__":
    warnings.simplefilter("ignore", nafx.NafxWarning)
    for name in sys.argv[1:] or offered("capture") | offered("steer"):
        for device in (getattr(nafx.classic, each)() for each in CLASSICS):
            effect = trained(name, device(DRY))
            over_db = max(peak_db(effect(hot)) - peak_db(device(hot)) for hot in HOT)
            warned = ", with a warning" * ("Take care" in effect.info["verdict"])
            report(f"{name} of the {device.name}: dB above it{warned}", over_db, "<= 3")
            if name == "lstm":
                free = trained(name, device(DRY), guarded=False)
                ours, theirs = (nafx.measure.esr(e(OTHER), device(OTHER)) for e in (effect, free))
                report("Its ESR over that with no guard", ours / theirs, "<= 1.1")
