"""Feature-wise linear modulation: the controls set a gain and an offset for every channel."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from nafx_lab.models.layers import conv1d

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal


class FiLM(nn.Module):
    """``scale * x + shift``, both linear in the controls. It starts as the identity at zero.

    Steering holds the controls at zero, so ``adaptor.weight`` never gets a gradient: what the
    controls do is drawn at random, within ``±spread / sqrt(n_controls)``. The paper's spread is 1.
    """

    scale_spread = 1.0
    shift_spread = 1.0

    def __init__(self, n_controls: int, channels: int) -> None:
        super().__init__()
        self.adaptor = nn.Linear(n_controls, 2 * channels)
        with torch.no_grad():
            self.adaptor.bias[:channels] = 1.0
            self.adaptor.bias[channels:] = 0.0

    def scale_and_shift(self, controls: Tensor | None) -> tuple[Tensor, Tensor]:
        """Each is (batch or 1, channels)."""
        both = self.adaptor.bias[None] if controls is None else self.adaptor(controls)
        scale, shift = both.chunk(2, dim=-1)
        return scale, shift

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        scale, shift = self.scale_and_shift(controls)
        return scale[..., None] * x + shift[..., None]

    def after(self, conv: Any, x: Tensor, controls: Tensor | None) -> Tensor:
        """``self(conv(x), controls)``, sooner: one setting of the controls folds into ``conv``."""
        if controls is not None and len(controls) > 1:
            return self(conv1d(x, conv.weight, conv.bias, conv.dilation[0]), controls)
        (scale,), (shift,) = self.scale_and_shift(controls)
        weight = scale[:, None, None] * conv.weight
        return conv1d(x, weight, scale * conv.bias + shift, conv.dilation[0])

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        weight, bias = (p.detach().cpu().numpy().copy() for p in self.adaptor.parameters())
        assert controls is not None
        return program.film(x, controls, weight, bias)

    @torch.no_grad()
    def draw_plane(self, generator: torch.Generator) -> None:
        weight = self.adaptor.weight
        weight.copy_(
            (2 * torch.rand(weight.shape, generator=generator) - 1) / weight.shape[1] ** 0.5
        )
        weight[: len(weight) // 2] *= self.scale_spread
        weight[len(weight) // 2 :] *= self.shift_spread
