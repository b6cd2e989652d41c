"""Losses on the waveform itself, for capturing a pedal sample by sample."""

from torch import Tensor

PRE_EMPHASIS = 0.85


def esr(output: Tensor, target: Tensor, floor: float = 1e-20) -> Tensor:
    """The error-to-signal ratio: the power of the error over the power of the target."""
    return (target - output).square().mean() / (target.square().mean() + floor)


def wright_loss(output: Tensor, target: Tensor) -> Tensor:
    """Three parts ESR with the highs lifted, and one part DC error (Wright and others, 2019)."""
    lifted = [x[..., 1:] - PRE_EMPHASIS * x[..., :-1] for x in (output, target)]
    dc = (target - output).mean(-1).square().mean() / (target.square().mean() + 1e-5)
    return 0.75 * esr(lifted[0], lifted[1], floor=1e-5) + 0.25 * dc
