"""The fixed waveshapers that other tools' networks use between their layers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_number
from nafx_lab.models.layers import tanh

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

# A name, or ["leaky_relu", *slopes], or ["leaky_hardtanh", low, high, slope below, slope above].
Shape = str | list[Any]


def fast_tanh(x: Tensor) -> Tensor:
    """Neural Amp Modeler's rational approximation."""
    size, square = x.abs(), x * x
    above = 2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    below = (2.44506634652299 + square) * size * (1 + 0.814642734961073 * size)
    return x * above / (2.44506634652299 + below)


PLAIN: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "tanh": tanh,
    "fasttanh": fast_tanh,
    "hardtanh": F.hardtanh,
    "relu": F.relu,
    "elu": F.elu,
    "sigmoid": torch.sigmoid,
    "silu": F.silu,
    "softsign": F.softsign,
    "hardswish": F.hardswish,
    "softmax": lambda x: x.softmax(dim=1),
}


class Shaper(nn.Module):
    """One ``Shape``, for a signal of ``channels`` channels. It has no weights to train."""

    def __init__(self, shape: Shape, channels: int) -> None:
        super().__init__()
        name, *numbers = [shape] if isinstance(shape, str) else shape
        self.name = str(name)
        check_choice("activation", self.name, [*PLAIN, "leaky_relu", "leaky_hardtanh"])
        counts = {"leaky_relu": (1, channels), "leaky_hardtanh": (4,)}.get(self.name, (0,))
        check_choice(f"The number of settings for {self.name}", len(numbers), counts)
        self.numbers = [check_number(f"A setting of {self.name}", number) for number in numbers]

    def forward(self, x: Tensor) -> Tensor:
        if self.name == "leaky_relu":
            return F.prelu(x, x.new_tensor(self.numbers))
        if self.name == "leaky_hardtanh":
            low, high, below, above = self.numbers
            return x.clamp(low, high) - below * (low - x).relu() + above * (x - high).relu()
        return PLAIN[self.name](x)

    def lower(self, program: "Program", x: "Signal") -> "Signal":
        if self.name == "leaky_relu":
            slopes = np.array(self.numbers) if len(self.numbers) > 1 else self.numbers[0]
            return program.activation(x, "leaky_relu", slope=slopes)
        if self.name == "leaky_hardtanh":
            low, high, below, above = self.numbers
            outside = below * program.minimum(x - low, 0) + above * program.maximum(x - high, 0)
            return program.clip(x, low, high) + outside
        return program.activation(x, self.name)
