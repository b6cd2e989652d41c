"""Numbers that no real effect has. A file that holds one is damaged, and is never played."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nafx_lab.errors import NafxError, check_count, check_number

RATES_HZ = (100, 768_000)
LARGEST = 1e12  # of a weight, a gain or a control. Its square still fits a 32-bit float.
LARGEST_DB = 240.0  # the same
MAX_EFFECTS = 256  # in one file


def check_weights(arrays: Mapping[str, Any], *, bounded: bool = True) -> None:
    """A module's own constants need not be ``bounded``: it may clip at the largest float."""
    for array in arrays.values():
        if not np.isfinite(array).all():
            raise NafxError("Its weights hold NaN or infinity. Train or save it again.")
        if bounded and array.dtype.kind == "f" and float(np.abs(array).max(initial=0)) > LARGEST:
            raise NafxError(f"It has weights beyond ±{LARGEST:g}. Train or save it again.")


def check_description(tree: dict[str, Any]) -> None:
    """The JSON of an effect and of all that are inside it, before anything is built from it."""
    effects = [tree]
    for effect in effects:
        effects += effect["parts"]
        check_count("The number of effects in one file", len(effects), high=MAX_EFFECTS)
        check_count("The sample rate", effect["sample_rate"], *RATES_HZ)
        for key in ("controls", "input_level_db", "config"):
            _check_numbers(key, effect[key])


def _check_numbers(name: str, value: Any) -> None:
    if isinstance(value, dict):
        for key, item in value.items():
            _check_numbers(key, item)
    elif isinstance(value, list | tuple):
        for item in value:
            _check_numbers(name, item)
    elif isinstance(value, int | float) and name != "seed":
        largest = LARGEST_DB if name.endswith("_db") else LARGEST
        check_number(f"Its {name}", value, -largest, largest)
