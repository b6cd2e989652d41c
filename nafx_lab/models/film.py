"""Feature-wise linear modulation: the controls set a gain and an offset for every channel."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal


class FiLM(nn.Module):
    """``scale * x + shift``, both linear in the controls. It starts as the identity at zero.

    Steering holds the controls at zero, so ``adaptor.weight`` never gets a gradient: what the
    controls do is drawn at random, within ``±spread / sqrt(n_controls)``.
    """

    def __init__(self, n_controls: int, channels: int, *, spread: float = 1.0) -> None:
        super().__init__()
        self.spread = spread
        self.adaptor = nn.Linear(n_controls, 2 * channels)
        with torch.no_grad():
            self.adaptor.weight.mul_(spread)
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

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        weight, bias = (p.detach().cpu().numpy().copy() for p in self.adaptor.parameters())
        assert controls is not None
        return program.film(x, controls, weight, bias)

    @torch.no_grad()
    def draw_plane(self, generator: torch.Generator) -> None:
        weight = self.adaptor.weight
        bound = self.spread / weight.shape[1] ** 0.5
        weight.copy_(bound * (2 * torch.rand(weight.shape, generator=generator) - 1))
