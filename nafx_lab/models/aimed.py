"""A network with aimed controls, and the trim stage that they also move.

FiLM alone moves an attribute by different amounts on different music, and drags the loudness
along. The trim stage is a tone tilt, a compander and a gain that do nothing at controls of zero.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError, check_choice, check_count
from nafx_lab.models.layers import one_pole
from nafx_lab.models.network import Network, network_class, to_numpy

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

WITH_FILM = ("tcn", "sidechain", "long_conv", "random")
SPAN = 5.0
SHELVES_HZ = (220.0, 900.0, 3600.0)
DC_HZ, FAST_HZ, SLOW_HZ = 8.0, 12.0, 0.16
# The trim's handles, after one for each shelf: how the gain follows the level of the output and
# of the input, and the gain itself.
FOLLOW_OUTPUT, FOLLOW_INPUT, GAIN = range(len(SHELVES_HZ), len(SHELVES_HZ) + 3)


class AimedNet(Network):
    """``inner``, whose FiLM layers take the controls, and then the trim stage."""

    kind = "aimed"
    recurrent = True  # the trim's filters have feedback
    levels: Tensor

    def __init__(self, *, inner: str, settings: dict[str, Any], sample_rate: int) -> None:
        super().__init__()
        check_choice("The network to aim", inner, WITH_FILM)
        self.inner: Network = network_class(inner)(**settings)
        self.sample_rate = check_count("sample_rate", sample_rate)
        self.config = {"inner": inner, "settings": self.inner.config, "sample_rate": sample_rate}
        self.in_channels, self.out_channels = self.inner.in_channels, self.inner.out_channels
        self.n_controls = n = check_count("n_controls", self.inner.n_controls, high=8)
        self.context = self.inner.context + 1  # the extra frame shows the output at rest
        self.trim = nn.Linear(n + n * n, GAIN + 1, bias=False)
        nn.init.zeros_(self.trim.weight)
        self.register_buffer("levels", torch.ones(2))  # the usual RMS of the input and the output

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        return self.trimmed(x, self.inner(x, controls), controls)

    def trimmed(self, x: Tensor, y: Tensor, controls: Tensor | None) -> Tensor:
        """The trim stage alone, on the inner network's input ``x`` and output ``y``."""
        if controls is None:
            return y[..., 1:]
        x = x[..., -y.shape[-1] :].mean(1, keepdim=True)
        unit = (controls / SPAN).clamp(-2, 2)
        handles = self.trim(torch.cat([unit, (unit[:, None] * unit[..., None]).flatten(1)], 1))

        def lowpass(signal: Tensor, hz: float) -> Tensor:
            return one_pole(signal, self.pole(hz))

        change = _trim(
            x, y, handles[..., None].split(1, dim=1), self.levels.tolist(), lowpass, torch
        )
        return (y + change)[..., 1:]

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        assert controls is not None
        y = self.inner.lower(program, x, controls)
        x = program.mix(x, np.full((1, x.channels), 1 / x.channels))
        unit = program.clip(controls / SPAN, -2, 2)
        terms = program.concat(unit, *(unit * one for one in program.split(unit)))
        handles = program.split(program.mix(terms, to_numpy(self.trim.weight)))

        def lowpass(signal: "Signal", hz: float) -> "Signal":
            pole = self.pole(hz)
            return program.biquad(signal, np.array([1 - pole, 0, 0, 1, -pole, 0]))

        return y + _trim(x, y, handles, self.levels.tolist(), lowpass, _Functions(program))

    def pole(self, hz: float) -> float:
        return math.exp(-2 * math.pi * hz / self.sample_rate)

    def draw_plane(self, seed: int) -> None:
        raise NafxError("These controls are aimed. Draw a new plane for the effect before aiming.")


class _Functions:
    """The two functions of torch that ``_trim`` calls, as streaming operations."""

    def __init__(self, program: "Program") -> None:
        self.exp = lambda x: program.activation(x, "exp")
        self.log = lambda x: program.activation(x, "log")


def _trim(x: Any, y: Any, handles: Any, levels: list[float], lowpass: Any, maths: Any) -> Any:
    """What the trim stage adds to ``y``. It is written once, for tensors and for signals."""

    def without_dc(signal: Any, level: float) -> Any:
        return (signal - lowpass(signal, DC_HZ)) * (1 / level)

    def power(signal: Any) -> Any:
        return lowpass(signal * signal, FAST_HZ) + 1e-7

    def below_recent_peaks(now: Any) -> Any:
        """The log of the amplitude against that of the last seconds: 0 down to about -35 dB."""
        squared = now * now
        peaks = maths.exp(0.5 * maths.log(2 * lowpass(squared, SLOW_HZ) + 0.5 * squared))
        return 0.5 * maths.log(now / peaks + 3e-4)

    sound = tilted = without_dc(y, levels[1])
    for hz, tilt in zip(SHELVES_HZ, handles, strict=False):
        low = lowpass(tilted, hz)
        tilted = tilted * maths.exp(tilt) + low * (maths.exp(-tilt) - maths.exp(tilt))
    before = power(sound)
    log_gain = (
        0.5 * maths.log(before / power(tilted))  # the tilt leaves the level as it was
        + handles[FOLLOW_OUTPUT] * below_recent_peaks(before)
        + handles[FOLLOW_INPUT] * below_recent_peaks(power(without_dc(x, levels[0])))
        + handles[GAIN]
    )
    return (tilted * maths.exp(log_gain) - sound) * levels[1]
