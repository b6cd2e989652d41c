"""Checked access to the fields of a JSON model file, which may hold anything at all."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

REQUIRED: Any = object()


class Unreadable(Exception):
    """Why a file cannot be read. ``load_effect`` adds the file's name and the next step."""


class Unsupported(Unreadable):
    """The file is sound, but uses a feature that has no counterpart here."""


def shown(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def whole_number(value: object, what: str, low: int = 1, high: int = 10_000_000) -> int:
    # Some JSON writers give 32.0 for 32.
    if isinstance(value, int | float) and low <= value <= high and value == int(value):
        return int(value)
    raise Unreadable(f"{what} is {shown(value)}, not a whole number from {low} to {high:,}")


def numbers(value: object, what: str, shape: Sequence[int | None]) -> np.ndarray:
    """Nested lists as a float32 array. ``None`` in ``shape`` allows any size but zero."""
    try:
        found = np.array(value, dtype=object)  # Not as numbers yet: "1" and true would pass.
        if found.ndim > 3 or not set(map(type, found.flat)) <= {int, float}:
            raise ValueError
        with np.errstate(over="ignore"):
            array = found.astype(np.float32)
    except (ValueError, OverflowError):
        raise Unreadable(f"{what} is missing or is not a full table of numbers") from None
    fits = array.ndim == len(shape) and all(
        size and wanted in (None, size) for size, wanted in zip(array.shape, shape, strict=True)
    )
    if not fits:
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise Unreadable(f"{what} has the shape {list(array.shape)} where [{wanted}] is needed")
    if not np.isfinite(array).all():
        raise Unreadable(f"{what} holds numbers that are not finite")
    return array


class Fields:
    """A JSON object. Each method returns a value of its kind or says what is wrong with it.

    A field that is null counts as absent.
    """

    def __init__(self, value: object, where: str = "") -> None:
        if not isinstance(value, dict):
            raise Unreadable(f"{where} is {shown(value)}, not a JSON object")
        self.values: dict[str, Any] = value
        self.where = where

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def name(self, key: str) -> str:
        return f"{self.where}.{key}" if self.where else key

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self:
            return self.values[key]
        if default is REQUIRED:
            raise Unreadable(f"{self.name(key)} is missing")
        return default

    def child(self, key: str, default: Any = REQUIRED) -> "Fields":
        return Fields(self.get(key, default), self.name(key))

    def items(self, key: str) -> list[Any]:
        value = self.get(key)
        if not isinstance(value, list):
            raise Unreadable(f"{self.name(key)} is {shown(value)}, not a list")
        return value

    def children(self, key: str, most: int) -> list["Fields"]:
        items = self.items(key)
        whole_number(len(items), f"the length of {self.name(key)}", high=most)
        return [Fields(item, f"{self.name(key)}[{n}]") for n, item in enumerate(items)]

    def integer(self, key: str, default: Any = REQUIRED, low: int = 1, high: int = 4096) -> int:
        return whole_number(self.get(key, default), self.name(key), low, high)

    def number(self, key: str, default: Any = REQUIRED, limit: float = 1e6) -> float:
        value = self.get(key, default)
        if type(value) not in (int, float) or not abs(value) <= limit:
            raise Unreadable(f"{self.name(key)} is {shown(value)}, not a number within ±{limit:g}")
        return float(value)

    def flag(self, key: str, default: Any = REQUIRED) -> bool:
        value = self.get(key, default)
        if value not in (True, False):
            raise Unreadable(f"{self.name(key)} is {shown(value)}, not true or false")
        return bool(value)

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str):
            raise Unreadable(f"{self.name(key)} is {shown(value)}, not text")
        return value

    def array(self, key: str, *shape: int | None) -> np.ndarray:
        return numbers(self.get(key), self.name(key), shape)

    def sample_rate(self, key: str, default: int) -> int:
        value = self.get(key, default)
        if isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d*)?", value.strip()):
            value = float(value)  # AIDA-X files often have "48000".
        if value in (-1, 0):  # Unknown.
            return default
        return whole_number(value, self.name(key), 4000, 768_000)

    def notes(self, key: str, depth: int = 3) -> dict[str, Any]:
        """The plain entries of a metadata object. They never change the sound, so any will do."""
        value, kept = self.values.get(key), dict[str, Any]()
        for name, entry in value.items() if isinstance(value, dict) else ():
            if isinstance(entry, str):
                kept[_printable(name)] = _printable(entry)
            elif isinstance(entry, int | float) and abs(entry) < 1e300:
                kept[_printable(name)] = entry
            elif isinstance(entry, dict) and depth:  # such as a date
                kept[_printable(name)] = Fields(self.values[key]).notes(name, depth - 1)
        return kept


def _printable(text: str) -> str:
    """A lone surrogate is valid in JSON, but cannot be printed or saved."""
    return text.encode(errors="replace").decode()
