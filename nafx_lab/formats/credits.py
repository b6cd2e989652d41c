"""What another tool's model says of its maker and its levels, on the way out again."""

from collections.abc import Iterator
from typing import Any

from nafx_lab.effects.effect import Effect

# The same fact, as NAM and as AIDA-X name it.
SYNONYMS = (("modeled_by", "author"), ("gear_model", "based"))
CREDITS = (
    "modeled_by",
    "author",
    "license",
    "source",
    "dataset",
    "gear_make",
    "gear_model",
    "based",
)
CALIBRATION = ("input_level_dbu", "output_level_dbu")
_OF_THE_WEIGHTS = ("loudness", "gain", "training", "esr", "esr_with_exact_tanh")
_KEEPS_CREDITS = ("nam", "proteus", "aida-x")


def is_untouched_nam(effect: Effect) -> bool:
    """Whether it came from a .nam file, and has not been trained here since."""
    return str(effect.info.get("format")).startswith("NAM") and "steps" not in effect.info


def notes_to_keep(effect: Effect, target: str) -> dict[str, Any]:
    """The entries of the imported file's metadata that are still true."""
    stale = () if target == "nam" and is_untouched_nam(effect) else _OF_THE_WEIGHTS
    notes = _metadata(effect)
    notes = {key: notes[key] for key in notes if key not in ("name", "samplerate", *stale)}
    for in_nam, in_aida_x in SYNONYMS:
        ours, other = (in_nam, in_aida_x) if target == "nam" else (in_aida_x, in_nam)
        if other in notes:
            notes.setdefault(ours, notes[other])
    return notes


def lost_notes(effect: Effect, target: str) -> Iterator[str]:
    """A notice for each model in ``effect`` whose credits or calibration the target drops."""
    keys = CREDITS * (target not in _KEEPS_CREDITS) + CALIBRATION * (target != "nam")
    notes = _metadata(effect)
    if lost := [f"{key}: {notes[key]!s:.80}" for key in keys if notes.get(key, "") != ""]:
        yield (
            f'The target "{target}" has no place for these credits or calibration levels of '
            f"{effect.name} ({'; '.join(lost)}). Pass them on with the export."
        )
    for stage in getattr(effect, "stages", ()):
        yield from lost_notes(stage.effect, target)


def _metadata(effect: Effect) -> dict[str, Any]:
    notes = effect.info.get("metadata")
    return notes if isinstance(notes, dict) else {}
