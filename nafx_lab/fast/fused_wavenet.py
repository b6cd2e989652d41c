"""Train a small WaveNet several times faster than torch can: one compiled pass for each crop.

torch spends its time moving narrow signals through memory, between a dozen calls for each layer.
``WaveNet.forward`` is the plain twin of this, and the tests hold the two together.
"""

from itertools import cycle, repeat
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from nafx_lab.engine.kernels.simd import LANES, ROWS
from nafx_lab.fast import wavenet_kernels as kernels
from nafx_lab.fast.compiling import aligned, compiled, side_by_side
from nafx_lab.fast.operations import conv1d


def can_fuse(network: Any) -> bool:
    """Whether this is one array of ungated layers, all tanh or all one leaky ReLU, on the CPU."""
    if type(network).__module__ != "nafx_lab.models.wavenet":  # A subclass has its own forward.
        return False
    parts = {type(part).__name__ for part in network.modules()}
    as_built = parts == {"WaveNet", "ModuleList", "LayerArray", "Layer", "Conv1d", "Shaper"}
    if not as_built or len(network.arrays) > 1 or network.after:
        return False
    layers, width = network.arrays[0].layers, network.arrays[0].rechannel.out_channels
    name, *slopes = first = [layers[0].activation.name, *layers[0].activation.numbers]
    return (
        (name == "tanh" or (name == "leaky_relu" and len(slopes) == 1 and slopes[0] > 0))
        and all([x.activation.name, *x.activation.numbers] == first for x in layers)
        and all(x.layer1x1 and x.conv.groups == x.layer1x1.groups == 1 for x in layers)
        and not any(x.gate or x.head1x1 or x.width != width for x in layers)
        and layers[0].conv.weight.is_cpu
    )


class FusedWaveNet:
    """Called like the network. A result has one backward pass."""

    def __init__(self, network: Any) -> None:
        self.network, self.array = network, network.arrays[0]
        convs = [layer.conv for layer in self.array.layers]
        self.layout = np.array([(conv.kernel_size[0], conv.dilation[0]) for conv in convs])
        self.leak = np.float32(sum(self.array.layers[0].activation.numbers))
        self.spans = (self.layout[:, 0] - 1) * self.layout[:, 1]
        self.free: dict[tuple[int, ...], np.ndarray] = {}
        with torch.enable_grad():  # compile now, and not out of the budget
            self(torch.zeros(1, 1, network.context + 1)).sum().backward()
        network.zero_grad()

    def __call__(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        array, layers = self.array, self.array.layers
        width = array.head.in_channels
        spare = -width % ROWS

        def vectors(values: Tensor) -> Tensor:
            return F.pad(values, (0, spare))

        def matrices(weights: list[Tensor]) -> Tensor:
            return F.pad(torch.cat(weights, -1).permute(2, 1, 0), (0, spare, 0, spare))

        mixin = torch.stack([layer.mixin.weight for layer in layers])[..., 0]
        bias = torch.stack([layer.conv.bias for layer in layers]).expand(len(x), -1, -1)
        if controls is not None:  # a knob is constant over a crop, so it acts as a bias
            bias = bias + torch.einsum("lck,bk->blc", mixin[..., 1:], controls)
        found = _Pass.apply(
            self,
            torch.is_grad_enabled(),
            x[:, 0],
            vectors(array.rechannel.weight.flatten()),
            matrices([layer.conv.weight for layer in layers]),
            vectors(bias),
            vectors(mixin[..., 0]),
            matrices([layer.layer1x1.weight for layer in layers]),
            vectors(torch.stack([layer.layer1x1.bias for layer in layers])),
        )
        return conv1d(found[:, :width], array.head.weight, array.head.bias, array.head.dilation[0])

    def in_pieces(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        """A long clip, with no gradient, as pairs of crops that stay in the cache."""
        context, frames = self.network.context, x.shape[-1] - self.network.context
        size = max(8192, 4 * context)
        if frames <= size and len(x) <= 16:
            return self(x, controls)
        crops = F.pad(x[:, 0], (0, -frames % (2 * size))).unfold(-1, size + context, size)
        rows = [
            torch.cat([self(two[:, None], knobs) for two in row.split(2)]).flatten()[:frames]
            for row, knobs in zip(
                crops, repeat(None) if controls is None else cycle(controls[:, None]), strict=False
            )
        ]
        return torch.stack(rows)[:, None]

    def signals(self, crops: int, channels: int, frames: int) -> np.ndarray:
        """Room for every layer's input and output, and for five more. It is used again if free."""
        if (crops, frames) in self.free:
            return self.free.pop((crops, frames))
        self.free = dict(list(self.free.items())[-2:])  # for steps, penalties and checks
        # A row's length is an odd number of vectors, which spreads the rows over the cache.
        row = LANES * ((frames + int(self.spans.max())) // LANES + 2 | 1)
        return aligned(crops, 2 * len(self.layout) + 6, channels, row)


class _Pass(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, fused: FusedWaveNet, keeps: bool, x: Tensor, *weights: Tensor) -> Tensor:
        first, taps, bias, *others = arrays = [w.detach().contiguous().numpy() for w in weights]
        (crops, frames), layers = x.shape, len(fused.layout)
        signals = fused.signals(crops, len(first), frames)
        audio, found, gradients = signals[:, 0, 0], signals[:, 1], signals[:, 2:5]
        stream, shaped = signals[:, 5 : 6 + layers], signals[:, 6 + layers :]
        audio[:, :frames] = x.detach().numpy()
        kernel, fixed = compiled(kernels.forward), (fused.layout, fused.leak, frames)

        def work(n: int) -> None:
            kernel(
                *fixed, audio[n], (first, taps, bias[n], *others), stream[n], shaped[n], found[n]
            )

        side_by_side(work, crops)
        ctx.kept, ctx.room = (fused, fixed, arrays, audio, stream, shaped, gradients), signals
        if not keeps:
            fused.free[crops, frames] = signals
        return torch.from_numpy(found[..., fused.spans.sum() : frames].copy())

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        fused, fixed, (first, taps, bias, mixin, mix, mix_bias), audio, *signals = ctx.kept
        (stream, shaped, gradients), start = signals, fused.spans.sum()
        shapes = (first, taps, bias[0], mixin, mix, mix_bias)
        slopes = [np.zeros((len(audio), *weight.shape), np.float32) for weight in shapes]
        turned = tuple(matrix.swapaxes(-1, -2).copy() for matrix in (taps, mix))
        kernel, from_head = compiled(kernels.backward), grad.numpy()

        def work(n: int) -> None:
            gradients[n] = 0
            gradients[n, 0, :, start : start + grad.shape[-1]] = from_head[n]
            own = stream[n], shaped[n], gradients[n], tuple(slope[n] for slope in slopes)
            kernel(*fixed, audio[n], turned, *own)

        side_by_side(work, len(audio))
        # Only the bias, which holds the knobs, differs from crop to crop.
        totals = [slope if slope is slopes[2] else slope.sum(0) for slope in slopes]
        fused.free[len(audio), fixed[-1]] = ctx.room
        return None, None, None, *map(torch.from_numpy, totals)
