"""Pedal models whose memory is the state of recurrent cells.

Sources: Wright, Damskägg and Välimäki, "Real-time black-box modelling with recurrent neural
networks" (2019); Viviani, "LSTM GEAR" (2023).
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.layers import with_controls
from nafx_lab.settings import checked_settings

CELLS: dict[str, Any] = {"lstm": nn.LSTM, "gru": nn.GRU}


class WithCells(nn.Module):
    """A network whose cells ``rec`` begin each clip in the state ``start``."""

    rec: Any
    start: Tensor  # the first h and c of each layer: zeros, unless a file or silence set them
    in_channels: int
    context: int

    def first_state(self, batch: int) -> Any:
        h, c = self.start[:, :, None].repeat(1, 1, batch, 1)  # each (layers, batch, hidden_size)
        return (h, c) if isinstance(self.rec, nn.LSTM) else h

    @torch.no_grad()
    def settle_on_silence(self, frames: int, controls: Tensor | None = None) -> None:
        """Start from now on where this much silence leaves the state, and so without a thump."""
        states: list[Any] = []
        with self.rec.register_forward_hook(lambda _, inputs, output: states.append(output[1])):
            for done in range(0, frames, 1000):
                length = self.context + min(1000, frames - done)
                self(self.start.new_zeros(1, self.in_channels, length), controls)
                state = states.pop()
                reached = torch.stack(state if isinstance(state, tuple) else (state, state))
                if torch.equal(reached[:, :, 0], self.start):
                    break
                self.start.copy_(reached[:, :, 0])


class RecurrentNet(WithCells):
    """An LSTM or a GRU and one linear layer. One sample and the knobs go in at a time.

    With ``skip`` the input is added to the output, so the cells learn only the difference.

    >>> RecurrentNet(hidden_size=8)(torch.zeros(4, 1, 100)).shape
    torch.Size([4, 1, 100])
    """

    states_shapes = True
    config: dict[str, Any]

    @checked_settings(cell=CELLS, layers=range(1, 33))
    def __init__(
        self,
        *,
        cell: str = "lstm",
        hidden_size: int = 32,
        layers: int = 1,
        skip: bool = True,
        n_controls: int = 0,
        in_channels: int = 1,
        out_channels: int = 1,
    ) -> None:
        super().__init__()
        self.in_channels, self.out_channels = in_channels, out_channels
        self.rec = CELLS[cell](in_channels + n_controls, hidden_size, layers, batch_first=True)
        self.lin = nn.Linear(hidden_size, out_channels)
        self.register_buffer("start", torch.zeros(2, layers, hidden_size))
        self.skip, self.n_controls, self.context = bool(skip), n_controls, 0

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        inputs = with_controls(x, controls, self.n_controls).mT  # (batch, frames, features)
        hidden, _ = self.rec(inputs, self.first_state(len(x)))  # (batch, frames, hidden_size)
        y = self.lin(hidden).mT
        return y + x if self.skip else y


class ConvLSTM(WithCells):
    """A hybrid: two convolutions look at the last few samples, and an LSTM remembers what they saw.

    The second convolution is dilated, not strided, so that it gives every sample.

    >>> ConvLSTM()(torch.zeros(1, 1, 100)).shape
    torch.Size([1, 1, 90])
    """

    states_shapes = True

    @checked_settings()
    def __init__(
        self,
        *,
        channels: int = 35,
        kernel_size: int = 3,
        dilation: int = 4,
        hidden_size: int = 32,
        n_controls: int = 0,
        in_channels: int = 1,
        out_channels: int = 1,
    ) -> None:
        super().__init__()
        self.in_channels, self.out_channels = in_channels, out_channels
        self.near = nn.Conv1d(in_channels, channels, kernel_size)
        self.far = nn.Conv1d(channels, channels, kernel_size, dilation=dilation)
        self.rec = nn.LSTM(channels + n_controls, hidden_size, batch_first=True)
        self.lin = nn.Linear(hidden_size, out_channels)
        self.register_buffer("start", torch.zeros(2, 1, hidden_size))
        self.n_controls, self.context = n_controls, (kernel_size - 1) * (1 + dilation)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        features = with_controls(self.far(self.near(x)), controls, self.n_controls)
        hidden, _ = self.rec(features.mT, self.first_state(len(x)))
        return self.lin(hidden).mT  # (batch, out_channels, frames - context)


def _with_cells(
    cell: str,
    *,
    hidden_size: int = 32,
    layers: int = 1,
    skip: bool = False,
    n_controls: int = 0,
    in_channels: int = 1,
    out_channels: int = 1,
) -> RecurrentNet:
    shapes = {"n_controls": n_controls, "in_channels": in_channels, "out_channels": out_channels}
    return RecurrentNet(cell=cell, hidden_size=hidden_size, layers=layers, skip=skip, **shapes)


lstm, gru = partial(_with_cells, "lstm"), partial(_with_cells, "gru")  # as ``capture`` builds them
