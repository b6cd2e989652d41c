"""The one kind of effect that every player, plot, map and chain takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.errors import NafxError

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal


@dataclass(frozen=True)
class Control:
    """A knob, with the range that its slider shows."""

    name: str
    low: float = -5.0
    high: float = 5.0
    default: float = 0.0


@dataclass
class Saved:
    """An effect as a file holds it: JSON settings, arrays, and the effects inside it."""

    config: dict[str, Any]
    arrays: dict[str, np.ndarray]
    parts: Sequence["Effect"] = ()


class Effect:
    """Audio in, audio out: ``effect(audio, controls)`` for a clip, ``effect.stream()`` live."""

    kind: ClassVar[str]  # its key in effects/file.py
    in_channels = 1
    out_channels = 1

    def __init__(self, *, sample_rate: int, name: str, controls: Sequence[Control] = ()) -> None:
        self.sample_rate = sample_rate
        self.name = name
        self.controls = tuple(controls)
        self.input_level_db: float | None = None  # RMS dBFS of the playing that it was made for
        self.info: dict[str, Any] = {}  # notes that JSON can hold, saved with the effect

    @property
    def receptive_field(self) -> int | None:
        """How many input samples reach one output sample. None if the effect is recurrent."""
        return None

    @property
    def parameter_count(self) -> int:
        return len(self.controls)

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        """Write the effect as streaming operations."""
        raise NotImplementedError

    def to_saved(self) -> Saved:
        """All but the rate, name, controls, level and notes, which the file keeps itself."""
        raise NotImplementedError

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        raise NotImplementedError

    def control_values(self, controls: Sequence[float] | None) -> np.ndarray:
        """Checked values for the controls, or their defaults."""
        if controls is None:
            controls = [control.default for control in self.controls]
        values = np.atleast_1d(np.asarray(controls, dtype=np.float32))
        if values.shape != (len(self.controls),) or not np.isfinite(values).all():
            raise NafxError(f"{self.name} takes {len(self.controls)} controls, not {controls!r}.")
        return values

    def render(self, samples: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """Process (channels, frames) at the effect's own rate."""
        raise NotImplementedError

    def __call__(
        self, audio: Audio, controls: Sequence[float] | None = None, *, tail: bool = False
    ) -> Audio:
        samples = audio.resample(self.sample_rate).samples
        if tail:
            samples = np.pad(samples, ((0, 0), (0, (self.receptive_field or 1) - 1)))
        wet = Audio(self.render(samples, self.control_values(controls)), self.sample_rate)
        return wet.resample(audio.sample_rate)
