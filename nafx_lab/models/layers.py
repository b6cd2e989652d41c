"""Pieces that the networks share, most of them quicker twins of a torch function on a CPU."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor


def conv1d(x: Tensor, weight: Tensor, bias: Tensor | None = None, dilation: int = 1) -> Tensor:
    """``F.conv1d`` with the channels of one instant side by side in memory: about twice as fast."""
    n_out, n_in, taps = weight.shape
    context = (taps - 1) * dilation
    by_time = x.transpose(1, 2)
    if taps == 1:
        y = F.linear(by_time, weight[..., 0], bias)
    elif n_in == 1:  # the taps stand in for channels
        y = F.linear(x[:, 0].unfold(1, context + 1, 1)[..., ::dilation], weight[:, 0], bias)
    elif n_out == 1:  # mix the channels once for each tap, then add the taps at their delays
        mixed = (by_time @ weight[0]).transpose(1, 2).contiguous()
        frames = x.shape[-1] - context
        shape, strides = (len(x), taps, frames), (mixed.stride(0), x.shape[-1] + dilation, 1)
        total = mixed.as_strided(shape, strides).sum(1, keepdim=True)
        return total if bias is None else total + bias
    else:
        image = by_time.contiguous()[:, None].permute(0, 3, 1, 2)
        return F.conv2d(image, weight[:, :, None], bias, dilation=(1, dilation)).squeeze(2)
    return y.transpose(1, 2)


class _PReLU(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, slope: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        ctx.slope = slope.item()
        return F.leaky_relu(x, ctx.slope)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        (x,) = ctx.saved_tensors
        grad_x = torch.ops.aten.leaky_relu_backward(grad, x, ctx.slope, False)
        return grad_x, x.clamp(max=0).mul_(grad).sum().reshape(1)


def prelu(x: Tensor, slope: Tensor) -> Tensor:
    """``F.prelu`` with one slope for all channels, and a vectorised backward pass."""
    return _PReLU.apply(x, slope) if x.is_cpu else F.prelu(x, slope)


def fft_convolve(x: Tensor, kernel: Tensor) -> Tensor:
    """Unpadded convolution with a long kernel, whose first tap meets the newest sample."""
    from scipy.fft import next_fast_len

    frames = x.shape[-1]
    size = next_fast_len(frames, real=True)
    # What wraps around the end of the FFT lands on the frames that are dropped anyway.
    y = torch.fft.irfft(torch.fft.rfft(x, size) * torch.fft.rfft(kernel, size), size)
    return y[..., kernel.shape[-1] - 1 : frames]


class _Tanh(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        y = (2 * x).sigmoid_().mul_(2).sub_(1)
        ctx.save_for_backward(y)
        return y

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return torch.ops.aten.tanh_backward(grad, ctx.saved_tensors[0])


def tanh(x: Tensor) -> Tensor:
    """``torch.tanh``, by way of the faster sigmoid while training, where 1e-7 does not matter."""
    return _Tanh.apply(x) if x.requires_grad else torch.tanh(x)


def with_knobs(x: Tensor, controls: Tensor | None, n_controls: int) -> Tensor:
    """``x`` with one more channel for each control, which holds its value."""
    if not n_controls:
        return x
    knobs = x.new_zeros(1, n_controls) if controls is None else controls
    return torch.cat([x, knobs[..., None].expand(len(x), -1, x.shape[-1])], dim=1)


def crop(x: Tensor, start: int, stop: int | None = None) -> Tensor:
    """``x[..., start:stop]``, whose gradient keeps the memory order that ``conv1d`` likes."""
    return x.mT[:, start:stop].mT


class _OnePole(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, pole: float) -> Tensor:
        from scipy.signal import lfilter

        ctx.pole = pole
        # The tiny constant keeps a long fade out of the very slow denormal numbers.
        y = lfilter([1 - pole], [1, -pole], x.detach().cpu().double().numpy() + 1e-30)
        return torch.from_numpy(y).to(x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _OnePole.apply(grad.flip(-1), ctx.pole).flip(-1), None


def one_pole(x: Tensor, pole: float) -> Tensor:
    """The simplest low-pass filter, started as if the first frame had always been playing."""
    rest = x[..., :1]
    return _OnePole.apply(x - rest, pole) + rest
