"""The feed-forward WaveNet for amplifiers and pedals, laid out as Neural Amp Modeler plays it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count
from nafx_lab.models.layers import conv1d, tanh, with_knobs
from nafx_lab.models.network import MAX_LAYERS, Network, lower_conv

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

ACTIVATIONS = {"tanh": tanh, "relu": torch.relu, "sigmoid": torch.sigmoid}


def run(conv: nn.Conv1d, x: Tensor) -> Tensor:
    return conv1d(x, conv.weight, conv.bias, conv.dilation[0])


class Layer(nn.Module):
    """Filter, add the input audio, waveshape. The result goes to the head and to the next layer."""

    def __init__(
        self, channels: int, kernel_size: int, dilation: int, n_inputs: int, act: str, gated: bool
    ) -> None:
        super().__init__()
        width = 2 * channels if gated else channels
        self.conv = nn.Conv1d(channels, width, kernel_size, dilation=dilation)
        self.mixin = nn.Conv1d(n_inputs, width, 1, bias=False)
        self.layer1x1 = nn.Conv1d(channels, channels, 1)
        self.activation, self.gated = act, gated

    def forward(self, v: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        p = run(self.conv, v)
        frames = p.shape[-1]
        p = p + run(self.mixin, inputs[..., -frames:])
        if self.gated:
            p, gate = p.chunk(2, dim=1)
        z = ACTIVATIONS[self.activation](p)
        if self.gated:
            z = z * gate.sigmoid()
        return v[..., -frames:] + run(self.layer1x1, z), z

    def lower(self, program: "Program", v: "Signal", inputs: "Signal") -> tuple["Signal", "Signal"]:
        p = lower_conv(program, v, self.conv) + lower_conv(program, inputs, self.mixin)
        z = program.activation(program.slice(p, 0, v.channels), self.activation)
        if self.gated:
            z = z * program.activation(program.slice(p, v.channels, p.channels), "sigmoid")
        return v + lower_conv(program, z, self.layer1x1), z


class LayerArray(nn.Module):
    """Layers of one width, between a change of width and a head that sums what they found."""

    def __init__(
        self,
        n_in: int,
        n_inputs: int,
        *,
        channels: int,
        dilations: Sequence[int],
        kernel_size: int = 3,
        activation: str = "tanh",
        gated: bool = False,
        head_size: int = 1,
        head_bias: bool = True,
    ) -> None:
        super().__init__()
        check_count("channels", channels, high=4096)
        check_count("kernel_size", kernel_size, high=4096)
        check_count("The number of layers", len(dilations), high=MAX_LAYERS)
        check_choice("activation", activation, ACTIVATIONS)
        self.rechannel = nn.Conv1d(n_in, channels, 1, bias=False)
        self.layers: Any = nn.ModuleList(
            Layer(channels, kernel_size, check_count("A dilation", d), n_inputs, activation, gated)
            for d in dilations
        )
        self.head = nn.Conv1d(channels, check_count("head_size", head_size), 1, bias=head_bias)
        self.context = (kernel_size - 1) * sum(dilations)


class WaveNet(Network):
    """``arrays`` holds the keywords of each ``LayerArray``. Knobs join the audio in every layer."""

    kind = "wavenet"

    def __init__(self, *, arrays: Sequence[dict[str, Any]], n_controls: int = 0) -> None:
        super().__init__()
        check_count("The number of layer arrays", len(arrays), high=16)
        self.n_controls = check_count("n_controls", n_controls, low=0, high=256)
        self.config = {"arrays": [dict(array) for array in arrays], "n_controls": self.n_controls}
        widths = [1, *(array["channels"] for array in arrays)]
        self.arrays: Any = nn.ModuleList(
            LayerArray(n_in, 1 + n_controls, **array)
            for n_in, array in zip(widths, arrays, strict=False)
        )
        self.context = sum(array.context for array in self.arrays)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        inputs, frames = with_knobs(x, controls, self.n_controls), x.shape[-1] - self.context
        v, total = x, x.new_zeros(())
        for array in self.arrays:
            v = run(array.rechannel, v)
            for layer in array.layers:
                v, z = layer(v, inputs)
                total = total + z[..., -frames:]
            total = run(array.head, total)
        return total

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        inputs = program.concat(x, controls) if controls is not None and self.n_controls else x
        v = x
        total: Any = None
        for array in self.arrays:
            v = lower_conv(program, v, array.rechannel)
            for layer in array.layers:
                v, z = layer.lower(program, v, inputs)
                total = z if total is None else total + z
            total = lower_conv(program, total, array.head)
        return total
