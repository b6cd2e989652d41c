"""A WaveNet's answer to a sound that repeats for ever, computed on one period of it.

Every signal inside the network repeats too, so a filter can look back by going round the period.
A steady tone then costs 200 frames, and not the thousands that fill the network's memory.
"""

import copy
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from nafx_lab.fast.twins import Twins


def plays_by_the_period(network: Any) -> bool:
    """A subclass has a ``forward`` of its own, which may do more than filter and shape."""
    return vars(type(network)).get("only_filters_and_shapes", False)


def one_period(wavenet: Any, x: Tensor, controls: Tensor | None = None) -> Tensor:
    """``x`` is (batch, channels, period), and so is the result."""
    uncropped = copy.copy(wavenet)  # It shares the weights.
    uncropped.context = uncropped.head_context
    with Twins({F.conv1d: _around}, on_any_device=True):
        return uncropped(x, controls)


def _around(
    x: Tensor, weight: Tensor, bias: Any, stride: Any, padding: Any, dilation: Any, groups: int
) -> Tensor:
    taps, period = weight.shape[-1], x.shape[-1]
    heard = x.permute(2, 0, 1)  # (period, batch, channels)
    if taps > 1:
        ago = dilation[0] * torch.arange(taps - 1, -1, -1, device=x.device)
        places = (torch.arange(period, device=x.device)[:, None] - ago) % period
        heard = heard.index_select(0, places.flatten()).unflatten(0, (period, taps))
        heard = heard.transpose(1, 2).flatten(2)
    if groups > 1:
        each = [torch.block_diag(*tap.chunk(groups)) for tap in weight.unbind(2)]
        weight = torch.stack(each, 2)
    return F.linear(heard, weight.mT.flatten(1), bias).permute(1, 2, 0)
