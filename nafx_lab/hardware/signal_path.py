"""What the processor does around the accelerator: 16 bits in, emphasis, dither, 8 bits."""

from dataclasses import dataclass

import numpy as np

from nafx_lab.audio.blocks import excerpt
from nafx_lab.errors import check_choice, check_count, check_number
from nafx_lab.hardware.dither import FRACTION_BITS, dither_noise, high_pass_taps
from nafx_lab.hardware.layer import HIGH, LOW

EMPHASIS = 0.9
FULL_SCALE = 32_768


@dataclass(frozen=True)
class SignalPath:
    """The steps before and after the network.

    ``trim`` is the level knob ahead of the 16-bit converter. ``input_gain`` makes the emphasised
    signal fill the 8 bits, and ``output_gain`` brings the network's ±1 back to the wet's level.
    """

    sample_rate: int
    trim: float = 1.0
    input_gain: float = 1.0
    output_gain: float = 1.0
    sixteen_bit: bool = True
    emphasis: bool = True
    dither: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("sixteen_bit", "emphasis", "dither"):
            check_choice(name, getattr(self, name), (True, False))
        for name in ("trim", "input_gain", "output_gain"):
            check_number(name, getattr(self, name), 1e-12, 1e12)
        check_count("seed", self.seed, low=0)

    @property
    def pole(self) -> float:
        """Pre-emphasis is ``x[n] - pole * x[n-1]``, and de-emphasis undoes it."""
        return EMPHASIS if self.emphasis else 0.0

    @property
    def emphasis_taps(self) -> tuple[int, int]:
        """Ten times that filter, oldest tap first: whole numbers, so that nothing is rounded."""
        return -round(10 * self.pole), 10

    @property
    def steps_per_unit(self) -> float:
        """From what those taps give to steps of the 8-bit input."""
        return self.input_gain * 128 / (10 * FULL_SCALE)

    @property
    def dither_taps(self) -> tuple[int, ...]:
        return high_pass_taps(self.sample_rate) if self.dither else ()

    def emphasise(self, x: np.ndarray) -> np.ndarray:
        """Convert and pre-emphasise along the last axis, which loses its first sample."""
        x = np.asarray(x, np.float32)
        if self.sixteen_bit:
            halves = np.floor(x * np.float32(2 * FULL_SCALE * self.trim))
            x = np.floor((halves + 1) / 2).clip(-FULL_SCALE, FULL_SCALE - 1)
        else:
            x = x * np.float32(FULL_SCALE * self.trim)
        older, newer = self.emphasis_taps
        return older * x[..., :-1] + newer * x[..., 1:]

    def to_eight_bits(self, emphasised: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Scale, add the dither ``noise`` of each channel, and round."""
        scaled = emphasised * np.float32(self.steps_per_unit * 2**FRACTION_BITS)
        fine = np.floor(scaled.clip(-(2**30), 2**30)).astype(np.int32)
        return ((fine + noise + (1 << FRACTION_BITS - 1)) >> FRACTION_BITS).clip(LOW, HIGH)

    def encode(self, signal: np.ndarray, channels: int, start: int, frames: int) -> np.ndarray:
        """The network's input (channels, frames) from sample ``start``; zero before sample 0."""
        noise = dither_noise(self.dither_taps, channels, self.seed, start, frames)
        noise[:, : max(-start, 0)] = 0
        return self.to_eight_bits(self.emphasise(excerpt(signal, start - 1, frames + 1)), noise)
