"""The feed-forward WaveNet for amplifiers and pedals, laid out as Neural Amp Modeler plays it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count
from nafx_lab.models.layers import conv1d, crop, with_knobs
from nafx_lab.models.network import MAX_LAYERS, Network, lower_conv
from nafx_lab.models.shaper import Shape, Shaper

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal


def run(conv: nn.Conv1d, x: Tensor) -> Tensor:
    return conv1d(x, conv.weight, conv.bias, conv.dilation[0]) if conv.groups == 1 else conv(x)


def make_conv(n_in: int, n_out: int, taps: int = 1, dilation: int = 1, **more: Any) -> nn.Conv1d:
    check_count("The number of channels", n_out, high=8192)
    check_count("kernel_size", taps, high=4096)
    return nn.Conv1d(n_in, n_out, taps, dilation=check_count("A dilation", dilation), **more)


class Layer(nn.Module):
    """Filter, add the input audio, waveshape. The result goes to the head and to the next layer.

    The keywords after ``gated`` are for NAM's newer files. ``groups`` is for ``conv``,
    ``layer1x1`` and ``head1x1`` in turn, and 0 leaves one of the last two out.
    """

    def __init__(
        self,
        channels: int,
        n_inputs: int,
        dilation: int,
        *,
        kernel_size: int = 3,
        activation: Shape = "tanh",
        gated: bool = False,
        gate: Shape = "sigmoid",
        blended: bool = False,
        bottleneck: int | None = None,
        groups: Sequence[int] = (1, 1, 0),
        head1x1_size: int = 1,
    ) -> None:
        super().__init__()
        self.width = width = bottleneck or channels
        rows = 2 * width if gated else width
        self.conv = make_conv(channels, rows, kernel_size, dilation, groups=groups[0])
        self.mixin = make_conv(n_inputs, rows, bias=False)
        self.layer1x1 = make_conv(width, channels, groups=groups[1]) if groups[1] else None
        self.head1x1 = make_conv(width, head1x1_size, groups=groups[2]) if groups[2] else None
        self.activation = Shaper(activation, width)
        self.gate, self.blended = Shaper(gate, width) if gated else None, blended
        self.n_out = head1x1_size if groups[2] else width
        self.context = (kernel_size - 1) * dilation

    def forward(self, v: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        p = run(self.conv, v)
        frames = p.shape[-1]
        p = p + run(self.mixin, inputs[..., -frames:])
        if self.gate is None:
            z = self.activation(p)
        else:
            p, opening = p.chunk(2, dim=1)
            z, opening = self.activation(p), self.gate(opening)
            z = p + opening * (z - p) if self.blended else z * opening
        v = crop(v, -frames)
        v = v + run(self.layer1x1, z) if self.layer1x1 else v
        return v, run(self.head1x1, z) if self.head1x1 else z

    def lower(self, program: "Program", v: "Signal", inputs: "Signal") -> tuple["Signal", "Signal"]:
        both = lower_conv(program, v, self.conv) + lower_conv(program, inputs, self.mixin)
        p = program.slice(both, 0, self.width)
        z = self.activation.lower(program, p)
        if self.gate is not None:
            opening = self.gate.lower(program, program.slice(both, self.width, both.channels))
            z = p + opening * (z - p) if self.blended else z * opening
        v = v + lower_conv(program, z, self.layer1x1) if self.layer1x1 else v
        return v, lower_conv(program, z, self.head1x1) if self.head1x1 else z


class LayerArray(nn.Module):
    """Layers of one width, between a change of width and a head that sums what they found.

    ``shared`` holds keywords for every ``Layer``, and ``each`` those that differ between them.
    """

    def __init__(
        self,
        n_in: int,
        n_inputs: int,
        *,
        channels: int,
        dilations: Sequence[int],
        head_size: int = 1,
        head_bias: bool = True,
        head_taps: int = 1,
        head_dilation: int = 1,
        each: Sequence[dict[str, Any]] | None = None,
        **shared: Any,
    ) -> None:
        super().__init__()
        check_count("channels", channels, high=4096)
        check_count("The number of layers", len(dilations), high=MAX_LAYERS)
        self.rechannel = make_conv(n_in, channels, bias=False)
        layers = [
            Layer(channels, n_inputs, dilation, **shared, **own)
            for dilation, own in zip(dilations, each or [{}] * len(dilations), strict=True)
        ]
        self.layers: Any = nn.ModuleList(layers)
        n_sum = layers[0].n_out
        self.head = make_conv(n_sum, head_size, head_taps, head_dilation, bias=head_bias)
        self.head_context = (head_taps - 1) * head_dilation


class WaveNet(Network):
    """``arrays`` holds the keywords of each ``LayerArray``. Knobs join the audio in every layer.

    Each entry of ``after`` adds a waveshaper and a convolution: (shape, channels, kernel size).
    """

    kind = "wavenet"

    def __init__(
        self, *, arrays: Sequence[dict[str, Any]], after: Sequence[Any] = (), n_controls: int = 0
    ) -> None:
        super().__init__()
        check_count("The number of layer arrays", len(arrays), high=16)
        check_count("The number of layers after them", len(after), low=0, high=MAX_LAYERS)
        self.n_controls = check_count("n_controls", n_controls, low=0, high=256)
        self.config = {"arrays": [dict(array) for array in arrays], "n_controls": self.n_controls}
        self.config |= {"after": list(after)} if after else {}
        widths = [1, *(array["channels"] for array in arrays)]
        built = [
            LayerArray(n_in, 1 + n_controls, **array)
            for n_in, array in zip(widths, arrays, strict=False)
        ]
        self.arrays: Any = nn.ModuleList(built)
        for before, array in pairwise(built):
            needed = [array.head.in_channels]
            check_choice("The head_size before another array", before.head.out_channels, needed)
        self.after: Any = nn.ModuleList()
        width = built[-1].head.out_channels
        for shape, channels, taps in after:
            self.after.append(nn.Sequential(Shaper(shape, width), make_conv(width, channels, taps)))
            width = channels
        check_choice("The number of outputs", width, [1])
        # The sum passes through every head, so each head needs that many more frames of it.
        self.head_context = sum(array.head_context for array in built)
        self.head_context += sum(taps - 1 for _, _, taps in after)
        layers = (layer for array in built for layer in array.layers)
        self.context = sum(layer.context for layer in layers) + self.head_context

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        inputs = with_knobs(x, controls, self.n_controls)
        frames = x.shape[-1] - self.context + self.head_context
        v, total = x, x.new_zeros(())
        for array in self.arrays:
            v = run(array.rechannel, v)
            for layer in array.layers:
                v, z = layer(v, inputs)
                total = total + crop(z, -frames)
            total = run(array.head, total)
            frames = total.shape[-1]
        for stage in self.after:
            total = stage(total)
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
        for shaper, conv in self.after:
            total = lower_conv(program, shaper.lower(program, total), conv)
        return total
