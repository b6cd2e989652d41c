"""Rules for the functions of ``nafx_lab.layers`` that are marked ``one_operation``."""

from typing import Any

import numpy as np
import torch

from nafx_lab.layers import biquad, delay_lines, echo_loop, filters, modulation, smoother
from nafx_lab.tracing.memory_rules import long_conv
from nafx_lab.tracing.stand_in import OFFSET, Recorder, Traced, rule, traced_in, without_time

# Training gives a filter and a smoother this much past, as it carries no state on.
RINGING_FRAMES, RELEASE_FRAMES = 2048, 8192


@rule(filters.fft_convolve)
def fft_convolve(x: Any, kernel: Any) -> Any:
    kernels, channels = kernel.reshape(-1, 1, kernel.shape[-1]), x.shape[-2]
    if len(kernels) == 1:
        return long_conv(x[..., None, :], kernels)[..., 0, :]
    if channels == 1 and kernel.shape[-1] < 256:
        return torch.conv1d(x, kernels.flip(-1))
    parts = zip(x.split(1, -2), kernels.chunk(channels), strict=True)
    return torch.cat([long_conv(part, own) for part, own in parts], -2)


@rule(filters.crossfaded_convolve)
def crossfaded_convolve(x: Any, kernels: Any, shares: Any) -> Any:
    if not traced_in(shares):
        return fft_convolve(x, torch.tensordot(shares, kernels, 1))
    by_channel = kernels.reshape(len(kernels), -1, kernels.shape[-1]).transpose(0, 1)
    each = fft_convolve(x, by_channel.flatten(0, 1)).split(len(kernels), 1)
    return torch.cat([(y * shares[..., None]).sum(1, keepdim=True) for y in each], 1)


@rule(filters.moving_averages)
def moving_averages(x: Traced, poles: np.ndarray, memory: int) -> Traced:
    return x.through("moving_averages", len(poles), memory - 1, poles=poles, frames=memory)


@rule(filters.one_pole)
def one_pole(x: Traced, pole: float) -> Traced:
    x.recorder.recurrent = True
    return x.through("biquad", x.shape[-2], sos=np.array([1 - pole, 0, 0, 1, -pole, 0]))


@rule(echo_loop.echoes)
def echoes(drive: Traced, delays: list[int], feedback: float, turn: Any) -> Traced:
    drive.recorder.recurrent = True
    numbers = {"delay_frames": np.array(delays), "feedback": np.array([feedback]), "matrix": turn}
    return drive.through("feedback_delay", len(delays), ceiling=1, **numbers)


@rule(modulation.oscillate)
def oscillate(x: Traced, rate_hz: Any, phase: Any, shape: Any, sample_rate: int, _: Any) -> Traced:
    recorder, offset = x.recorder, int(x.lanes[..., OFFSET].max())
    recorder.recurrent = True
    if late := recorder.starts_at(offset):  # The stream begins before the first frame of x.
        phase = phase - rate_hz * (late / sample_rate)
    signals, _, sizes = _side_by_side(x, rate_hz[..., None], phase[..., None])
    channels = int(np.prod(sizes[:-1]))
    signal = recorder.add("oscillator", signals, channels, shape=shape, sample_rate=sample_rate)
    return recorder.tensor(signal, offset, (len(x), sizes[-2], x.frames), -1)


@rule(modulation.sweep)
def sweep(x: Any, setting: Any, feedback: Any, poles: Any, stages: int, max_frames: int) -> Traced:
    first = traced_in((x, setting, feedback))[0]
    signals, offset, sizes = _side_by_side(first, x, setting, feedback)
    recorder, channels = first.recorder, int(np.prod(sizes[:-1]))
    signals[0] = _from_its_start(recorder, signals[0], offset)
    signal = recorder.add(
        "sweep",
        signals,
        channels,
        max_frames + RINGING_FRAMES,
        stages=stages,
        max_frames=max_frames,
        poles=poles,
    )
    return recorder.tensor(signal, offset, sizes, -1)


@rule(biquad.state_variable)
def state_variable(x: Any, g: Any, k: Any, high: Any, band: Any, low: Any) -> Any:
    first, *others = (
        amount * _each_channel("state_variable", RINGING_FRAMES, x, g, k, kind=kind)
        for kind, amount in (("highpass", high), ("bandpass", band), ("lowpass", low))
        if isinstance(amount, torch.Tensor) or amount
    )
    return sum(others, first)


@rule(smoother.follow)
def follow(x: Any, rising: Any, falling: Any) -> Traced:
    return _each_channel("follow", RELEASE_FRAMES, x, rising, falling)


@rule(delay_lines.circulate)
def circulate(
    x: Any, frames: Any, feedback: Any, speed: Any, bass: Any, matrix: np.ndarray, *fixed: Any
) -> Traced:
    given, lines, (bass_speed, max_frames) = (x, frames, feedback, speed, bass), len(matrix), fixed
    recorder = traced_in(given)[0].recorder
    lanes, offset, shape = _broadcast(recorder, *given, like=(lines, 1))
    numbers = {"matrix": matrix, "bass_speed": np.array([bass_speed]), "max_frames": max_frames}
    rows = []
    for sound, delays, *loop in zip(*(each.reshape(-1, lines, 3) for each in lanes), strict=True):
        signals = [recorder.gather(each, offset)[0] for each in (sound, delays, np.stack(loop))]
        signals[0] = _from_its_start(recorder, signals[0], offset)
        signal = recorder.add("delay_lines", signals, lines, lines * max_frames, **numbers)
        rows.append(recorder.tensor(signal, offset, shape[-2:], -1).lanes)
    return Traced.of(recorder, np.reshape(rows, (*shape[:-1], 1, 3)), -1, shape[-1])


def _each_channel(name: str, memory: int, *values: Any, **settings: Any) -> Traced:
    """An operation with feedback, on a sound and settings that broadcast with it."""
    first = traced_in(values)[0]
    signals, offset, sizes = _side_by_side(first, *values)
    signals[0] = _from_its_start(first.recorder, signals[0], offset)
    signal = first.recorder.add(name, signals, int(np.prod(sizes[:-1])), memory, **settings)
    return first.recorder.tensor(signal, offset, sizes, -1)


def _from_its_start(recorder: Recorder, signal: int, offset: int) -> int:
    """The input of a loop, which must be empty when its first frame comes."""
    recorder.recurrent = True
    if late := recorder.starts_at(offset):
        inputs = [signal, recorder.add("start", [], 1, frames=late)]
        return recorder.add("binary", inputs, recorder.channels[signal], function="multiply")
    return signal


def _side_by_side(like: Traced, *values: Any) -> tuple[list[int], int, tuple[int, ...]]:
    """Values that broadcast, with time last, as signals; their offset; and their shape."""
    lanes, offset, shape = _broadcast(like.recorder, *values)
    return [like.recorder.gather(each, offset)[0] for each in lanes], offset, shape


def _broadcast(
    recorder: Recorder, *values: Any, like: tuple[int, ...] = ()
) -> tuple[list[np.ndarray], int, tuple[int, ...]]:
    lifted = [recorder.lift(value, -1) for value in values]
    shape = np.broadcast_shapes(like, *(value.shape for value in lifted))
    lanes = [np.broadcast_to(value.lanes, (*without_time(shape, -1), 3)) for value in lifted]
    return lanes, max(int(each[..., OFFSET].max()) for each in lanes), shape
