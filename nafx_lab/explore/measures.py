"""The measures that a map knows by name."""

from collections.abc import Callable
from dataclasses import dataclass

from nafx_lab.audio.clip import Audio
from nafx_lab.errors import check_choice
from nafx_lab.measure import brightness, crest_factor, decay_time, dynamics, loudness
from nafx_lab.measure.levels import peak_db, remove_dc, with_sound

RESIDUE_DB = -120.0  # Filtering a constant leaves rounding errors this far below it.


@dataclass(frozen=True)
class Measure:
    """A function from a sound to a number, and how a map should use it."""

    label: str
    function: Callable[[Audio], float]
    of_impulse: bool = False  # It reads an impulse response, not music.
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
    "decay_time": Measure("T60 (s)", decay_time, of_impulse=True, suits_excerpts=False),
    "brightness": Measure("Brightness (Hz)", brightness),
    "crest_factor": Measure("Crest factor (dB)", crest_factor),
    "dynamics": Measure("Dynamics (dB)", dynamics),
}

OTHER_NAMES = {
    "t60": "decay_time",
    "decay": "decay_time",
    "normalized_loudness": "normalised_loudness",
}


def find_measure(measure: str | Callable[[Audio], float]) -> Measure:
    """Look a name up, or wrap a function of the user's own."""
    if callable(measure):
        name = getattr(measure, "__name__", "<lambda>")
        if measure in (loudness, brightness, crest_factor, dynamics, decay_time):
            return MEASURES[name]
        return Measure("Value" if name == "<lambda>" else name, measure, suits_excerpts=False)
    name = str(measure).lower().replace(" ", "_")
    name = OTHER_NAMES.get(name, name)
    check_choice("measure, unless it is a function,", name, MEASURES)
    return MEASURES[name]
