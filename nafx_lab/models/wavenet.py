"""The feed-forward WaveNet for amplifiers and pedals, laid out as Neural Amp Modeler plays it.

Source: Damskägg, Juvela and Välimäki, "Real-time modeling of audio distortion circuits with deep
learning" (2019).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count
from nafx_lab.layers import with_controls
from nafx_lab.layers.activations import Shape, Shaper
from nafx_lab.settings import checked_settings

ONE_ARRAY = ({"channels": 16, "dilations": [2**n for n in range(10)]},)


def a2_array(channels: int = 8) -> dict[str, Any]:
    """Neural Amp Modeler's second architecture, A2: 23 narrow layers with wide kernels."""
    run = [(6, dilation) for dilation in (1, 3, 7, 17, 41, 101, 239)]
    layers = [*run, *run, (15, 1), (15, 13), *run]  # (kernel size, dilation)
    return {
        "channels": channels,
        "dilations": [dilation for _, dilation in layers],
        "each": [{"kernel_size": kernel_size} for kernel_size, _ in layers],
        "activation": ["leaky_relu", 0.01],
        "head_taps": 16,
    }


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
        self.conv = nn.Conv1d(channels, rows, kernel_size, dilation=dilation, groups=groups[0])
        self.mixin = nn.Conv1d(n_inputs, rows, 1, bias=False)
        self.layer1x1 = nn.Conv1d(width, channels, 1, groups=groups[1]) if groups[1] else None
        self.head1x1 = nn.Conv1d(width, head1x1_size, 1, groups=groups[2]) if groups[2] else None
        self.activation = Shaper(activation, width)
        self.gate, self.blended = Shaper(gate, width) if gated else None, blended
        self.n_out = head1x1_size if groups[2] else width
        self.context = (kernel_size - 1) * dilation

    def forward(self, v: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        p = self.conv(v)
        frames = p.shape[-1]
        p = p + self.mixin(inputs[..., -frames:])
        if self.gate is None:
            z = self.activation(p)
        else:
            p, opening = p.chunk(2, dim=1)
            z, opening = self.activation(p), self.gate(opening)
            z = p + opening * (z - p) if self.blended else z * opening
        v = v[..., -frames:]
        v = v + self.layer1x1(z) if self.layer1x1 else v
        return v, self.head1x1(z) if self.head1x1 else z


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
        self.rechannel = nn.Conv1d(n_in, channels, 1, bias=False)
        layers = [
            Layer(channels, n_inputs, dilation, **shared, **own)
            for dilation, own in zip(dilations, each or [{}] * len(dilations), strict=True)
        ]
        self.layers: Any = nn.ModuleList(layers)
        n_sum = layers[0].n_out
        self.head = nn.Conv1d(n_sum, head_size, head_taps, dilation=head_dilation, bias=head_bias)
        self.head_context = (head_taps - 1) * head_dilation


class WaveNet(nn.Module):
    """``arrays`` holds the keywords of each ``LayerArray``. Knobs join the audio in every layer.

    Each entry of ``after`` adds a waveshaper and a convolution: (shape, channels, kernel size).

    >>> WaveNet(arrays=[{"channels": 4, "dilations": [1, 2, 4]}]).context
    14
    """

    states_shapes = only_filters_and_shapes = True

    @checked_settings()
    def __init__(
        self,
        *,
        arrays: Sequence[dict[str, Any]] = ONE_ARRAY,
        after: Sequence[Any] = (),
        n_controls: int = 0,
        in_channels: int = 1,
        out_channels: int = 1,
    ) -> None:
        super().__init__()
        self.n_controls, self.in_channels, self.out_channels = n_controls, in_channels, out_channels
        widths = [in_channels, *(array["channels"] for array in arrays)]
        built = [
            LayerArray(n_in, in_channels + n_controls, **array)
            for n_in, array in zip(widths, arrays, strict=False)
        ]
        self.arrays: Any = nn.ModuleList(built)
        for before, array in pairwise(built):
            needed = [array.head.in_channels]
            check_choice("The head_size before another array", before.head.out_channels, needed)
        self.after: Any = nn.ModuleList()
        width = built[-1].head.out_channels
        for shape, channels, taps in after:
            self.after.append(nn.Sequential(Shaper(shape, width), nn.Conv1d(width, channels, taps)))
            width = channels
        check_choice("The number of outputs", width, [out_channels])
        # The sum passes through every head, so each head needs that many more frames of it.
        self.head_context = sum(array.head_context for array in built)
        self.head_context += sum(taps - 1 for _, _, taps in after)
        layers = (layer for array in built for layer in array.layers)
        self.context = sum(layer.context for layer in layers) + self.head_context

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        inputs = with_controls(x, controls, self.n_controls)
        frames = x.shape[-1] - self.context + self.head_context
        v, total = x, x.new_zeros(())
        for array in self.arrays:
            v = array.rechannel(v)
            for layer in array.layers:
                v, z = layer(v, inputs)
                total = total + z[..., -frames:]
            total = array.head(total)
            frames = total.shape[-1]
        for stage in self.after:
            total = stage(total)
        return total  # (batch, out_channels, frames - context)

    @property
    def channels(self) -> int:
        """The width of the first array."""
        return self.arrays[0].rechannel.out_channels

    @property
    def spare_weights(self) -> list[str]:
        """Nothing follows the last layer, but NAM's files hold its ``layer1x1`` all the same."""
        last = f"arrays.{len(self.arrays) - 1}.layers.{len(self.arrays[-1].layers) - 1}.layer1x1"
        return [f"{last}.weight", f"{last}.bias"]

    @property
    def is_a2(self) -> bool:
        """Whether it has A2's layers, however its settings were spelled."""
        with torch.device("meta"):
            model = LayerArray(1, 1, **a2_array(self.channels))
        return len(self.arrays) == 1 and not self.after and _plan(self.arrays[0]) == _plan(model)


def _plan(array: LayerArray) -> list[Any]:
    """An array's filters and waveshapers, whatever goes in and comes out."""
    convs = [part for part in array.modules() if isinstance(part, nn.Conv1d)]
    shapers = [part for part in array.modules() if isinstance(part, Shaper)]
    return [
        [(conv.kernel_size, conv.dilation, conv.groups, conv.bias is None) for conv in convs],
        [layer.conv.out_channels for layer in array.layers],
        [(shaper.name, {round(number, 6) for number in shaper.numbers}) for shaper in shapers],
    ]


def stacked(
    *,
    channels: int = 16,
    layers: int = 10,
    kernel_size: int = 3,
    stacks: int = 1,
    gated: bool = False,
    n_controls: int = 0,
    in_channels: int = 1,
    out_channels: int = 1,
) -> WaveNet:
    """One array, whose dilation doubles ``layers`` times in each of ``stacks``."""
    dilations = [2**n for n in range(check_count("layers", layers, high=24))]
    dilations *= check_count("stacks", stacks, high=8)
    array = {"channels": channels, "dilations": dilations, "kernel_size": kernel_size}
    return _one_array({**array, "gated": bool(gated)}, n_controls, in_channels, out_channels)


def a2(
    *, channels: int = 8, n_controls: int = 0, in_channels: int = 1, out_channels: int = 1
) -> WaveNet:
    check_choice("A2's channels", channels, (3, 8))  # NAM's plugin has quick code for these two
    return _one_array(a2_array(channels), n_controls, in_channels, out_channels)


def _one_array(array: dict[str, Any], n_controls: int, n_in: int, n_out: int) -> WaveNet:
    array = {**array, "head_size": 2} if n_out == 2 else array
    return WaveNet(arrays=[array], n_controls=n_controls, in_channels=n_in, out_channels=n_out)
