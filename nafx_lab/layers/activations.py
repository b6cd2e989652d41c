"""The waveshapers, or activation functions, that a network's settings can name."""

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_number

Shape = str | list[Any]  # a name, or a name and then the function's numbers


def fast_tanh(x: Any) -> Any:
    """Neural Amp Modeler's rational approximation, of a tensor or an array."""
    size, square = abs(x), x * x
    above = 2.45550750702956 * (1 + size) + (0.893229853513558 + 0.821226666969744 * size) * square
    below = (2.44506634652299 + square) * size * (1 + 0.814642734961073 * size)
    return x * above / (2.44506634652299 + below)


def leaky_hardtanh(x: Tensor, low: float, high: float, below: float, above: float) -> Tensor:
    """A clipper whose flat parts have the slopes ``below`` and ``above``."""
    return x.clamp(low, high) - below * (low - x).relu() + above * (x - high).relu()


ACTIVATIONS: dict[str, Callable[..., Tensor]] = {
    "linear": lambda x: x,
    "leaky_relu": lambda x, *slopes: F.prelu(x, x.new_tensor(slopes or [0.2])),
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "relu": F.relu,
    "elu": F.elu,
    "selu": F.selu,
    "gelu": F.gelu,
    "rrelu": F.rrelu,
    "softplus": F.softplus,
    "softshrink": F.softshrink,
    "sin": torch.sin,
    "sin30": lambda x: torch.sin(30 * x),
    "fasttanh": fast_tanh,
    "hardtanh": F.hardtanh,
    "leaky_hardtanh": leaky_hardtanh,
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
        check_choice("activation", self.name, ACTIVATIONS)
        counts = {"leaky_relu": (1, channels), "leaky_hardtanh": (4,)}.get(self.name, (0,))
        check_choice(f"The number of settings for {self.name}", len(numbers), counts)
        self.numbers = [check_number(f"A setting of {self.name}", number) for number in numbers]

    def forward(self, x: Tensor) -> Tensor:
        return ACTIVATIONS[self.name](x, *self.numbers)
