"""The randomised overdrive network of Steinmetz and Reiss (2020): filters and waveshapers."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count, check_number
from nafx_lab.models import draws
from nafx_lab.models.echo_loop import MAX_FEEDBACK, EchoLoop
from nafx_lab.models.film import FiLM
from nafx_lab.models.network import MAX_LAYERS, Network, lower_conv

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

LEAKY_SLOPE = 0.2
RRELU_SLOPE = (1 / 8 + 1 / 3) / 2  # The middle of the range that training would draw from.
MAX_SEED = 2**63 - 1

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda x: x,
    "leaky_relu": partial(F.leaky_relu, negative_slope=LEAKY_SLOPE),
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "relu": F.relu,
    "elu": F.elu,
    "selu": F.selu,
    "gelu": F.gelu,
    "rrelu": partial(F.leaky_relu, negative_slope=RRELU_SLOPE),
    "softplus": F.softplus,
    "softshrink": F.softshrink,
    "sin": torch.sin,
    "sin30": lambda x: torch.sin(30 * x),
}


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
        return ACTIVATIONS[self.activation](x)

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        x = lower_conv(program, x, self.conv)
        if self.film is not None:
            x = self.film.lower(program, x, controls)
        return program.activation(x, self.activation, slope=LEAKY_SLOPE)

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


class RandomNet(Network):
    """Layers in series, with no path around them and no training. The last has no waveshaper.

    `nafx.random_effect` describes the settings.

    >>> network = RandomNet(layers=3, kernel_size=3, channels=4, dilation_growth=2)
    >>> network.receptive_field, network.parameter_count
    (15, 72)
    """

    kind = "random"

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
        check_choice("activation", activation, ACTIVATIONS)
        check_choice("init", init, draws.INITIALISATIONS)
        self.config = {
            "layers": check_count("layers", layers, high=MAX_LAYERS),
            "kernel_size": check_count("kernel_size", kernel_size, high=2**24),
            "channels": check_count("channels", channels, high=4096),
            "dilation_growth": check_count("dilation_growth", dilation_growth, high=2**24),
            "activation": activation,
            "init": init,
            "bias": bool(bias),
            "depthwise": bool(depthwise),
            "in_channels": check_count("in_channels", in_channels, high=2),
            "out_channels": check_count("out_channels", out_channels, high=2),
            "feedback": check_number("feedback", feedback, 0, MAX_FEEDBACK),
            "feedback_frames": check_count("feedback_frames", feedback_frames, 8, 2**21),
            "seed": check_count("seed", seed, 0, MAX_SEED),
            "n_controls": check_count("n_controls", n_controls, low=0, high=256),
        }
        self.in_channels, self.out_channels, self.n_controls = in_channels, out_channels, n_controls
        self.context = receptive_field(int(layers), int(kernel_size), int(dilation_growth)) - 1
        self.recurrent = feedback > 0
        self.loop = EchoLoop(in_channels, feedback, feedback_frames, seed) if feedback else None

        self.layers = nn.ModuleList()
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

    def advance(self, x: Tensor, controls: Tensor | None, state: Any) -> tuple[Tensor, Any]:
        if self.loop is not None:
            x, state = self.loop(x, state, overlap=self.context)
        for layer in self.layers:
            x = layer(x, controls)
        return x, state

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        return self.advance(x, controls, None)[0]

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        *_, output = self.lower_layers(program, x, controls)
        return output

    def lower_layers(
        self, program: "Program", x: "Signal", controls: "Signal | None"
    ) -> Iterator["Signal"]:
        """Lower one layer after the other, and yield the output of each."""
        if self.loop is not None:
            x = self.loop.lower(program, x)
        for layer in self.layers:
            assert isinstance(layer, Layer)
            x = layer.lower(program, x, controls)
            yield x
