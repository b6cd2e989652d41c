"""A loudspeaker cabinet, or any other linear effect, from its impulse response."""

from typing import Self

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.effect import Effect, Saved
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.errors import NafxError

MAX_RESPONSE_S = 30.0


class Cabinet(Effect):
    """Convolution with an impulse response (an ``Audio`` or a file), with no latency.

    A stereo response filters left with left and right with right. In a ``Chain`` the response
    is resampled to the chain's rate, rather than the sound to the response's.

    >>> echo = Cabinet(Audio([1.0, 0.0, 0.5], 44_100))
    >>> echo(Audio([1.0], 44_100), tail=True).samples.tolist()
    [[1.0, 0.0, 0.5]]
    """

    kind = "cabinet"

    def __init__(self, impulse_response: AudioLike) -> None:
        response = as_audio(impulse_response)
        name = response.name or "Cabinet"
        if not np.isfinite(response.samples).all() or not response.samples.any():
            raise NafxError(f"{name} is silent or holds NaN. Choose another impulse response.")
        if response.duration_s > MAX_RESPONSE_S or response.n_channels > 2:
            raise NafxError(
                f"{name} has {response.n_channels} channels of {response.duration_s:.0f} s. "
                f"An impulse response may have two of {MAX_RESPONSE_S:.0f} s: crop it, or pick one."
            )
        super().__init__(sample_rate=response.sample_rate, name=name)
        self.impulse_response = response.with_samples(response.samples.copy())
        self.in_channels = self.out_channels = response.n_channels

    @property
    def receptive_field(self) -> int:
        return self.impulse_response.n_frames

    @property
    def parameter_count(self) -> int:
        return self.impulse_response.samples.size

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        response, rate = self.impulse_response, round(program.sample_rate)
        taps = response.samples
        if rate != self.sample_rate:
            padded = response.with_samples(np.pad(taps, [(0, 0), (0, 64)]))
            taps = padded.resample(rate).samples * (self.sample_rate / rate)  # Keeps the gain.
        sides = zip(program.split(x), taps, strict=True)
        return program.concat(*(program.long_conv(side, row[None, None]) for side, row in sides))

    def to_saved(self) -> Saved:
        return Saved({}, {"impulse_response": self.impulse_response.samples})

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        return cls(Audio(saved.arrays["impulse_response"], sample_rate))
