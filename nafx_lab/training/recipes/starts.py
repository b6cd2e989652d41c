"""First weights. Starting from a wire, a clipper or a measured echo saves most steps."""

import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from nafx_lab.layers import fft_convolve
from nafx_lab.models.long_conv import HEADROOM, TAP_SCALE
from nafx_lab.models.sidechain import LEVEL_SCALE, LEVEL_SHIFT, SidechainNet
from nafx_lab.models.tcn import TCN
from nafx_lab.models.wavenet import WaveNet
from nafx_lab.training.paired import PairTask

FIT_ITERATIONS, FIT_PATIENCE = 60, 4
LONGEST_MEMORY = 1000  # frames


@torch.no_grad()
def start_as_wire(tcn: TCN, branch_scale: float = 1.0, slope: float = 0.25) -> None:
    """Let the residual path carry the input through unchanged, and the filters add a little."""
    first, last = tcn.blocks[0], tcn.blocks[-1]
    for block in tcn.blocks:
        block.conv.bias.zero_()
        block.conv.weight.mul_(branch_scale * (0.1 if block is last else 1))
        block.act.weight.fill_(slope)
        if block is not first and block is not last:
            block.res.weight[..., 0] = torch.eye(len(block.res.weight))
        for conv in (block.conv, block.res) if tcn.in_channels == 2 else ():
            rows, columns = (torch.arange(n).to(conv.weight) % 2 for n in conv.weight.shape[:2])
            conv.weight *= (rows[:, None] == columns)[..., None]  # Half of the units for each side.
    if last is first:
        last.res.weight[..., 0] = torch.eye(tcn.in_channels)[: tcn.out_channels]
    else:
        spread = first.res.weight[..., 0].T[: tcn.out_channels]
        last.res.weight[..., 0] = spread / spread.square().sum(1, keepdim=True).clamp(min=1e-12)


@torch.no_grad()
def spread_memories(network: nn.Module) -> None:
    """Start LSTM and GRU units as averages over times from a few frames to ``LONGEST_MEMORY``.

    As drawn, every unit forgets within a few frames, and training hardly finds the slow
    capacitors of a pedal. The idea is the chrono initialisation of Tallec and Ollivier (2018).
    """
    for cells in network.modules():
        for name, bias in cells.named_parameters(recurse=False):
            if isinstance(cells, nn.LSTM | nn.GRU) and name.startswith("bias_hh"):
                log_frames = torch.linspace(0, math.log(LONGEST_MEMORY), cells.hidden_size).to(bias)
                gates = bias.view(-1, cells.hidden_size)
                gates[1] += log_frames  # An LSTM's forget gate, and a GRU's update gate.
                if isinstance(cells, nn.LSTM):
                    gates[0] -= log_frames  # What keeps more must let less in.


@torch.no_grad()
def start_near_sighted(network: WaveNet, mixing: float = 1.0) -> None:
    """Start quiet, with every waveshaper centred, and hardly hearing the far past.

    A pedal's sound depends mostly on the last few milliseconds. Random weights on older samples
    only add noise, which would take most of a short run to unlearn.
    """
    for array in network.arrays:
        array.head.weight *= 0.1
        for layer in array.layers:
            layer.mixin.weight[:, : network.in_channels] *= 0.1
            if layer.layer1x1:  # Each layer then adds only a little to what the next one hears.
                layer.layer1x1.weight *= mixing
            if layer.conv.dilation[0] > 20:
                layer.conv.weight[..., :-1] *= 0.1
    for name, bias in network.named_parameters():
        if name.endswith("bias"):
            bias.zero_()


@torch.no_grad()
def start_sidechain(network: SidechainNet) -> None:
    """A gain of one, and hardly any colour."""
    network.log_gain.weight.zero_()
    network.log_gain.get_parameter("bias").zero_()
    start_as_wire(network.colour, branch_scale=0.2, slope=0.9)


@torch.no_grad()
def start_as_compressor(network: SidechainNet, follower: int, strength: float) -> None:
    """Turn down by ``strength`` dB for each dB that one follower rises. The fastest one clips."""
    gentle = 0.5  # keeps both tanh layers nearly straight, but for the quietest playing
    usual = math.log(0.08) * LEVEL_SCALE + LEVEL_SHIFT  # the mean of |x| at the training level
    for conv in network.hidden:
        conv.weight[0], conv.bias[0] = 0, 0
    first, second = network.hidden
    first.weight[0, follower], first.bias[0], second.weight[0, 0] = gentle, -gentle * usual, 1
    network.log_gain.weight[0, 0] = -strength / (gentle * LEVEL_SCALE)


@torch.no_grad()
def start_as_clipper(tcn: TCN, drive: float, ceiling: float = 0.12) -> None:
    """Play only channel 0, where two ReLUs make ``ceiling - clip(drive * x)``. Needs 3 blocks."""
    first, second, *others, last = tcn.blocks
    for block, gain, bias in ((first, drive, ceiling), (second, -1.0, 2 * ceiling)):
        block.conv.weight[0], block.res.weight[0] = 0, 0
        block.conv.weight[0, 0, -1], block.conv.bias[0] = gain, bias
        block.act.weight.zero_()
    for block in others:
        block.conv.weight[0] = 0
    last.res.weight.zero_()
    last.res.weight[0, 0], last.conv.bias[0] = -1, ceiling


def clip_if_the_wet_does(task: PairTask, tcn: TCN) -> None:
    """A TCN learns a hard ceiling slowly and badly, so it starts with one where that fits."""
    if tcn.in_channels == tcn.out_channels == 1 and len(tcn.blocks) >= 3 and task.restraint.clips:
        ceiling = task.takes.wet_rms / abs(task.output_gain)
        start_as_clipper(tcn, 3 * ceiling / (task.input_gain * task.takes.dry_rms), ceiling)


def start_tcn(task: PairTask) -> None:
    start_as_wire(task.network)
    clip_if_the_wet_does(task, task.network)


def start_sidechain_on_a_pair(task: PairTask) -> None:
    start_sidechain(task.network)
    clip_if_the_wet_does(task, task.network.colour)


@torch.no_grad()
def start_long_conv(task: PairTask) -> None:
    """Free taps from a least-squares fit, and noise for the part of the wet that it misses."""
    network, takes = task.network, task.takes
    batch = takes.draw(1, takes.fit(12 * takes.sample_rate), network.memory - 1)
    feeds, wets = network.feeds(batch.dry * task.input_gain)[0], batch.wet[0] / task.output_gain
    envelope, misses = network.envelopes()[-1], []
    for n, wet in enumerate(wets):
        dry = feeds[n::2] if len(feeds) > 1 else feeds
        # A quick decay is the safer guess. A slow one is better where the music pins the taps down.
        kernels, _ = min(
            (fit_kernel(dry, wet, envelope**power) for power in (1.4, 0.6)), key=lambda fit: fit[1]
        )
        network.direct.view(-1, 1)[n::2] = kernels[:, :1]
        network.taps.view(-1, network.memory)[n::2, 1:] = (kernels / (TAP_SCALE * envelope))[:, 1:]
        misses.append(wet - fft_convolve(dry, kernels).sum(0))
    missed = torch.stack(misses)
    if len(missed) == 2:
        missed = network.spread @ missed  # its mid and its side
    # Noise with an envelope of exp(-r t) over t from 0 to 1 has a power gain of 1 / 2r.
    noise_gain = (2 * network.log_decays[0].exp()).rsqrt()
    gains = 0.7 * missed.std(1, keepdim=True) / feeds[:2].std() / noise_gain
    network.band_log_gains.view(len(gains), -1)[:] = gains.clamp(min=1e-3).log()
    if task.restraint.clips:  # Drive its three clippers until together they have the wet's ceiling.
        drive = 3 * HEADROOM * abs(task.output_gain) / task.restraint.wet_peak
        network.tone *= drive
        network.mix /= drive


def fit_kernel(dry: Tensor, wet: Tensor, envelope: Tensor) -> tuple[Tensor, float]:
    """The kernel whose convolution with ``dry`` is nearest to ``wet``, by conjugate gradients.

    ``dry`` is (feeds, frames). There is a kernel for each feed, and their outputs add up.
    Seconds of music say too little about seconds of taps, so the search is steered: towards
    kernels that decay as ``envelope`` does, and equally at every frequency that the dry has. It
    stops when it no longer gains on an eighth of the wet that it is not shown, and also returns
    the error that is left there.
    """
    taps, frames = len(envelope), dry.shape[-1]
    size = next_fast_len(frames, real=True)
    spectrum = torch.fft.rfft(dry, size)
    width = max(1, size // 1024)
    power = torch.nn.functional.avg_pool1d(spectrum[:1].abs().square(), width, ceil_mode=True)[0]
    power = power.repeat_interleave(width)[: spectrum.shape[-1]]
    whitening = (power + 1e-5 * power.max()).rsqrt()
    # Filtering both signals alike leaves the answer as it is, and makes the search much shorter.
    spectrum = spectrum * whitening
    padded = torch.nn.functional.pad(wet, (taps - 1, 0))
    error = torch.fft.irfft(torch.fft.rfft(padded, size) * whitening, size)[taps - 1 : frames]
    # The filter rings where the wet was cut off, so the ends do not count.
    edge = torch.arange(len(wet), device=wet.device).div(min(2048, len(wet) // 8))
    fade = torch.minimum(edge - 1, edge.flip(0) - 1).clamp(0, 1)
    error, shown = error * fade, edge.int() % 8 != 4

    def play(weights: Tensor) -> Tensor:
        kernel = torch.fft.rfft(weights * envelope, size)
        return torch.fft.irfft((kernel * spectrum).sum(0), size)[taps - 1 : frames] * fade

    def transposed(error: Tensor) -> Tensor:
        """The transpose of ``play``: which taps would have mended this error."""
        late = torch.fft.rfft(torch.nn.functional.pad(error * fade * shown, (taps - 1, 0)), size)
        return torch.fft.irfft(late * spectrum.conj(), size)[:, :taps] * envelope

    best = weights = envelope.new_zeros(len(dry), taps)
    least, best_iteration = float(error[~shown].norm()), 0
    direction = slope = transposed(error)
    for iteration in range(FIT_ITERATIONS):
        change, steepness = play(direction), slope.square().sum()
        step = steepness / (change * shown).square().sum().clamp(min=1e-30)
        weights, error = weights + step * direction, error - step * change
        if (left := float((error * ~shown).norm())) < 0.998 * least:
            best, least, best_iteration = weights, left, iteration
        elif iteration - best_iteration >= FIT_PATIENCE:
            break
        slope = transposed(error)
        direction = slope + slope.square().sum() / steepness.clamp(min=1e-30) * direction
    return best * envelope, least
