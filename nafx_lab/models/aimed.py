"""A network with aimed controls, and the trim stage that they also move.

FiLM alone moves an attribute by different amounts on different music, and drags the loudness
along. The trim stage is a tone tilt, a compander and a gain that do nothing at controls of zero.
"""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.architectures import class_of
from nafx_lab.errors import check_choice, check_count
from nafx_lab.layers import FiLM
from nafx_lab.layers.filters import one_pole
from nafx_lab.settings import checked_settings

SPAN = 5.0
SHELVES_HZ = (220.0, 900.0, 3600.0)
DC_HZ, FAST_HZ, SLOW_HZ = 8.0, 12.0, 0.16
# The trim's handles, after one for each shelf: how the gain follows the level of the output and
# of the input, and the gain itself.
FOLLOW_OUTPUT, FOLLOW_INPUT, GAIN = range(len(SHELVES_HZ), len(SHELVES_HZ) + 3)


class Trimmed(nn.Module):
    """``inner``, whose FiLM layers take the controls, and then the trim stage."""

    states_shapes = is_aimed = True
    levels: Tensor

    def __init__(self, inner: Any, sample_rate: int) -> None:
        super().__init__()
        self.inner, self.sample_rate = inner, sample_rate
        self.in_channels = getattr(inner, "in_channels", 1)
        self.out_channels = getattr(inner, "out_channels", 1)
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
        terms = torch.cat([unit, (unit[:, None] * unit[..., None]).flatten(1)], 1)
        handles = self.trim(terms)[..., None].split(1, dim=1)
        input_level, output_level = self.levels

        sound = tilted = self.without_dc(y) / output_level
        for hz, tilt in zip(SHELVES_HZ, handles, strict=False):
            tilted = tilted * tilt.exp() + self.lowpass(tilted, hz) * ((-tilt).exp() - tilt.exp())
        before, heard = self.power(sound), self.power(self.without_dc(x) / input_level)
        log_gain = (
            0.5 * (before / self.power(tilted)).log()  # the tilt leaves the level as it was
            + handles[FOLLOW_OUTPUT] * self.below_recent_peaks(before)
            + handles[FOLLOW_INPUT] * self.below_recent_peaks(heard)
            + handles[GAIN]
        )
        return (y + (tilted * log_gain.exp() - sound) * output_level)[..., 1:]

    def lowpass(self, x: Tensor, hz: float) -> Tensor:
        """It starts from silence, as a stream's does."""
        return one_pole(F.pad(x, (1, 0)), math.exp(-2 * math.pi * hz / self.sample_rate))[..., 1:]

    def without_dc(self, x: Tensor) -> Tensor:
        return x - self.lowpass(x, DC_HZ)

    def power(self, x: Tensor) -> Tensor:
        return self.lowpass(x * x, FAST_HZ) + 1e-7

    def below_recent_peaks(self, power: Tensor) -> Tensor:
        """The log of the amplitude against that of the last seconds: 0 down to about -35 dB."""
        squared = power * power
        peaks = (0.5 * (2 * self.lowpass(squared, SLOW_HZ) + 0.5 * squared).log()).exp()
        return 0.5 * (power / peaks + 3e-4).log()


class AimedNet(Trimmed):
    """The same around a network that a file can describe by its kind and its settings."""

    @checked_settings(sample_rate=range(1, 768_001), kernel_size=range(1, 2**25))
    def __init__(self, *, inner: str, settings: dict[str, Any], sample_rate: int) -> None:
        check_choice(
            "The FiLM of an aimed network", hasattr(class_of(inner), "offers_film"), [True]
        )
        super().__init__(class_of(inner)(**settings), sample_rate)

    def lowpass(self, x: Tensor, hz: float) -> Tensor:
        """It starts settled on the first frame, which shows the output at rest."""
        return one_pole(x, math.exp(-2 * math.pi * hz / self.sample_rate))


class ExtraControls(nn.Module):
    """Any module with FiLM layers. Its own controls stay at ``held``, and new ones join them there.

    It leaves out the first ``skipped`` frames, in which the module may still hear its padding.
    """

    held: Tensor

    def __init__(self, module: nn.Module, held: Tensor, n_controls: int, skipped: int) -> None:
        super().__init__()
        self.module, self.n_controls, self.skipped = module, n_controls, skipped
        self.register_buffer("held", held)
        self.now: list[Tensor] = []  # the new controls, while ``forward`` runs
        for parent in list(module.modules()):
            for name, part in parent._modules.items():
                if isinstance(part, FiLM):
                    parent._modules[name] = _WiderFiLM(part.adaptor, n_controls, self.now)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        self.now[:] = [] if controls is None else [controls]
        y = self.module(x, self.held.expand(len(x), -1)) if self.held.numel() else self.module(x)
        self.now.clear()
        return (y[0] if isinstance(y, tuple | list) else y)[..., self.skipped :]


class _WiderFiLM(FiLM):
    def __init__(self, own: nn.Linear, n_controls: int, now: list[Tensor]) -> None:
        super().__init__(n_controls, own.out_features // 2)
        self.own, self.now = own, now
        nn.init.zeros_(self.adaptor.bias)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        both = self.own.bias[None] if controls is None else self.own(controls)
        both = both + self.adaptor(self.now[0]) if self.now else both
        scale, shift = both[..., None].chunk(2, dim=1)
        return scale * x + shift
