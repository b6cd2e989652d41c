"""The randomised overdrive network: filters and waveshapers that nobody trained.

Source: Steinmetz and Reiss, "Randomized Overdrive Neural Networks" (2020).
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.layers import FiLM, activations, draws
from nafx_lab.layers.echo_loop import MAX_FEEDBACK, EchoLoop
from nafx_lab.settings import checked_settings

ACTIVATIONS = (
    "linear", "leaky_relu", "tanh", "sigmoid", "relu", "elu", "selu", "gelu", "rrelu", "softplus",
    "softshrink", "sin", "sin30",
)  # fmt: skip


def receptive_field(layers: int, kernel_size: int, dilation_growth: int) -> int:
    """How many input samples reach one output sample."""
    return 1 + (kernel_size - 1) * sum(dilation_growth**n for n in range(layers))


class Layer(nn.Module):
    """A bank of filters, then a waveshaper on each of their outputs."""

    def __init__(self, conv: nn.Conv1d, activation: str, n_controls: int) -> None:
        super().__init__()
        self.conv, self.activation = conv, activation
        self.film = FiLM(n_controls, conv.out_channels) if n_controls else None

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        x = self.conv(x)
        if self.film is not None:
            x = self.film(x, controls)
        return activations.ACTIVATIONS[self.activation](x)

    @torch.no_grad()
    def draw(self, init: str, seed: int, name: str) -> None:
        """Set the weights from the seed. Biases are small and even, as torch's own are."""
        outputs, inputs, taps = self.conv.weight.shape
        weight = draws.weights(init, seed, name, (outputs, inputs, taps))
        self.conv.weight.copy_(torch.from_numpy(weight))
        if self.conv.bias is not None:
            bias = draws.uniform(seed, f"{name}/bias", (outputs, 1, 1)) / np.sqrt(inputs * taps)
            self.conv.bias.copy_(torch.from_numpy(bias.ravel()))
        if self.film is not None:
            rows, n_controls = self.film.adaptor.weight.shape
            plane = draws.uniform(seed, f"{name}/film", (rows, n_controls, 1)) / np.sqrt(n_controls)
            self.film.adaptor.weight.copy_(torch.from_numpy(plane[..., 0]))


class RandomNet(nn.Module):
    """Layers in series, with no path around them. The last has no waveshaper.

    `nafx.random_effect` describes the settings.

    >>> RandomNet(layers=3, kernel_size=3, dilation_growth=2)(torch.zeros(1, 1, 100)).shape
    torch.Size([1, 1, 86])
    """

    states_shapes = offers_film = True
    config: dict[str, Any]

    @checked_settings(
        activation=ACTIVATIONS,
        init=draws.INITIALISATIONS,
        kernel_size=range(1, 2**24 + 1),
        feedback=(0.0, MAX_FEEDBACK),
        feedback_frames=range(8, 2**21 + 1),
    )
    def __init__(
        self,
        *,
        layers: int = 6,
        kernel_size: int = 3,
        channels: int = 8,
        dilation_growth: int = 2,
        activation: str = "relu",
        init: str = "normal",
        bias: bool = False,
        depthwise: bool = False,
        in_channels: int = 1,
        out_channels: int = 1,
        feedback: float = 0.0,
        feedback_frames: int = 4096,
        seed: int = 0,
        n_controls: int = 0,
    ) -> None:
        super().__init__()
        self.in_channels, self.out_channels, self.n_controls = in_channels, out_channels, n_controls
        self.context = receptive_field(layers, kernel_size, dilation_growth) - 1
        self.loop = EchoLoop(in_channels, feedback, feedback_frames, seed) if feedback else None
        self.layers: Any = nn.ModuleList()
        widths = [in_channels, *[channels] * (layers - 1), out_channels]
        for n in range(layers):
            last = n == layers - 1
            dilation = dilation_growth**n if kernel_size > 1 else 1
            groups = channels if depthwise and n > 0 and not last else 1
            conv = nn.Conv1d(
                widths[n], widths[n + 1], kernel_size, dilation=dilation, groups=groups, bias=bias
            )
            layer = Layer(conv, "linear" if last else activation, n_controls)
            if not conv.weight.is_meta:  # A network that is only being sized has no weights.
                layer.draw(init, seed, "last layer" if last else f"layer {n}")
            self.layers.append(layer)

    def forward(
        self, x: Tensor, controls: Tensor | None = None, depth: int | None = None
    ) -> Tensor:
        """(batch, in_channels, frames) in. With ``depth``, only that many layers are played."""
        if self.loop is not None:
            x = self.loop(x)
        for layer in self.layers[:depth]:
            x = layer(x, controls)
        return x  # (batch, out_channels, frames - context)
