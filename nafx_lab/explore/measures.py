"""The measures that a map knows by name."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import check_choice
from nafx_lab.explore.probes import distortion_db
from nafx_lab.measure import brightness, crest_factor, decay_time, dynamics, loudness
from nafx_lab.measure.levels import peak_db, remove_dc, with_sound

RESIDUE_DB = -120.0  # Filtering a constant leaves rounding errors this far below it.


@dataclass(frozen=True)
class Measure:
    """A function from a sound to a number, and how a map should use it."""

    label: str
    function: Callable[[Audio], float]
    probe: str = ""  # "an impulse" or "a tone", if it reads the answer to that, and not music.
    suits_excerpts: bool = True  # A short excerpt gives a fair first guess.


def raw_loudness(audio: Audio) -> float:
    """Loudness in LUFS. Silence has none."""
    return loudness(with_sound(audio, "loudness"))


def normalised_loudness(audio: Audio) -> float:
    """Loudness with the peak scaled to 1, as in the paper: it shows compression, not gain."""
    heard = remove_dc(audio, cutoff_hz=20.0, order=8)
    if peak_db(heard) < peak_db(with_sound(audio, "loudness")) + RESIDUE_DB:
        return float("nan")
    return loudness(heard.gain(-peak_db(heard)))


MEASURES = {
    "loudness": Measure("Loudness (LUFS)", raw_loudness),
    "normalised_loudness": Measure("Peak-normalised loudness (LUFS)", normalised_loudness),
    "decay_time": Measure("T60 (s)", decay_time, "an impulse", suits_excerpts=False),
    "brightness": Measure("Brightness (Hz)", brightness),
    "crest_factor": Measure("Crest factor (dB)", crest_factor),
    "dynamics": Measure("Dynamics (dB)", dynamics),
    "distortion": Measure("Distortion (dB)", distortion_db, "a tone", suits_excerpts=False),
}

OTHER_NAMES = {
    "t60": "decay_time",
    "decay": "decay_time",
    "normalized_loudness": "normalised_loudness",
}


def first_measure(effect: Effect) -> str:
    """What a map shows unless told: loudness, or what was aimed at, as aiming holds that steady."""
    if "aim" not in effect.info:
        return "loudness"
    aimed = (OTHER_NAMES.get(name, name) for name in effect.info["aim"])
    return next((name for name in aimed if name in MEASURES), "brightness")


def _takes_a_rate(function: Callable[..., Any]) -> bool:
    """Whether it is written for ``aim``, as ``f(samples, sample_rate)``."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def _on_tensor(function: Callable[..., Any], audio: Audio) -> Any:
    import torch

    with torch.no_grad():
        value = function(torch.tensor(audio.samples.mean(axis=0)), audio.sample_rate)
    return value.numpy() if isinstance(value, torch.Tensor) else value


def find_measure(measure: str | Callable[[Audio], float]) -> Measure:
    """Look a name up, or wrap a function of the user's own."""
    if callable(measure):
        name = getattr(measure, "__name__", "<lambda>")
        if measure in (loudness, brightness, crest_factor, dynamics, decay_time):
            return MEASURES[name]
        function = partial(_on_tensor, measure) if _takes_a_rate(measure) else measure
        return Measure("Value" if name == "<lambda>" else name, function, suits_excerpts=False)
    name = str(measure).lower().replace(" ", "_")
    name = OTHER_NAMES.get(name, name)
    check_choice("measure, unless it is a function,", name, MEASURES)
    return MEASURES[name]
