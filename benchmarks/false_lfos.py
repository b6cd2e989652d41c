"""Does a pair that stands still ever get an LFO, and does one that moves always get it?

    python benchmarks/false_lfos.py [--first-seed N] [--count N] [--only still|moving]

The pairs that stand still are 3 to 15 s of playing through compressors, echoes, reverbs and
drives: ours, pedalboard's, and a real CL 1B. Those that move are the draws of modulation.py.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
from common import recording, report
from modulation import TRAINING_S, random_pedal

import nafx_lab as nafx
from nafx_lab.training.jobs import begin
from nafx_lab.training.recipes.modulation.learning import ModulationTask

GUITARS = ("celestial", "mayer", "power", "pop_punk", "slide_lead", "hammer_lead")
PLAYING = (*(f"di/{name}.flac" for name in GUITARS), "cl1b/clip01_dry.flac")
EXAMPLES = ("bass", "drums", "piano", "acoustic")
# Compressors come twice as often: only they move the level as a tremolo does.
KINDS = ("compressor", "echo", "compressor", "reverb", "drive")

Draw = tuple[str, nafx.Audio, nafx.Audio]


def still_pair(seed: int) -> Draw:
    """Some playing through an effect with no oscillator, at random settings."""
    import pedalboard

    random, kind, is_ours = np.random.default_rng(seed), KINDS[seed % 5], seed // 5 % 2

    def between(low: float, high: float) -> float:
        return round(low * (high / low) ** random.random(), 2)

    def piece(audio: nafx.Audio) -> tuple[float, float]:
        seconds = min(between(3, 15), audio.duration_s)
        start_s = round(random.uniform(0, audio.duration_s - seconds), 2)
        return start_s, start_s + seconds

    if seed % 10 == 0:
        dry, wet = (recording(f"cl1b/clip01_{side}.flac") for side in ("dry", "wet"))
        times = piece(dry)
        return f"CL 1B, {times[0]:.2f} to {times[1]:.2f} s", dry.crop(*times), wet.crop(*times)
    source = str(random.choice([*PLAYING, *EXAMPLES]))
    dry = nafx.example(source) if source in EXAMPLES else recording(source)
    dry = dry.crop(*piece(dry))
    dry = dry.with_samples(0.5 * dry.samples / np.abs(dry.samples).max())
    if kind == "compressor":
        name, settings = "Compressor", {"threshold_db": -between(15, 50), "ratio": between(2, 20)}
        settings |= {"attack_ms": between(1, 100), "release_ms": between(50, 1000)}
    elif kind == "echo":
        name, settings = "Delay", {"feedback": between(0.1, 0.8), "mix": between(0.1, 0.7)}
        time_ms = between(20, 800)
        settings |= {"time_ms": time_ms} if is_ours else {"delay_seconds": time_ms / 1000}
    elif kind == "reverb":
        name, mix = "Reverb", between(0.1, 1)
        theirs = {"room_size": between(0.1, 1), "wet_level": mix}
        settings = {"decay_s": between(0.3, 6), "mix": mix} if is_ours else theirs
    else:
        drives = ["Overdrive", "Distortion", "Fuzz", "Amplifier"] if is_ours else ["Distortion"]
        name, settings = str(random.choice(drives)), {"drive_db": between(8, 40)}
    if is_ours:
        wet = getattr(nafx.classic, name)(**settings, sample_rate=dry.sample_rate)(dry)
    else:
        wet = dry.with_samples(getattr(pedalboard, name)(**settings)(dry.samples, dry.sample_rate))
    maker = "our" if is_ours else "pedalboard's"
    return f"{dry.duration_s:.1f} s of {source}, {maker} {name} {settings}", dry, wet


def moving_pair(seed: int) -> Draw:
    name, dry, wet = random_pedal(seed)
    return name, dry.crop(0, TRAINING_S), wet.crop(0, TRAINING_S)


def count_wrong(draw: Callable[[int], Draw], seeds: range, moves: bool) -> str:
    """How many are decided wrongly. A fault or a swap that is claimed of one is listed too."""
    wrong = 0
    for seed in seeds:
        name, dry, wet = draw(seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            run = begin("capture", dry, wet, steps=1, progress=False)
        if isinstance(run.task, ModulationTask) != moves:
            wrong += 1
            report(f"Seed {seed}: {name}", "no LFO" if moves else "an LFO")
        said = " ".join(str(each.message) for each in caught)
        for claim in ("in level", "dropout", "sounds more processed", "varies with time"):
            if claim in said:
                report(f"Seed {seed}: {name}", f'a notice with "{claim}"')
    return f"{wrong} of {len(seeds)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("still", "moving"))
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--count", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nafx.NafxWarning)
    seeds = range(options.first_seed, options.first_seed + options.count)
    if options.only != "moving":
        report("Still pairs that get an LFO", count_wrong(still_pair, seeds, False), "0")
    if options.only != "still":
        report("Moving pairs that get none", count_wrong(moving_pair, seeds[:20], True), "0")
