"""A hybrid: convolutions look at the last few samples, and an LSTM remembers what they saw."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.models.layers import conv1d
from nafx_lab.models.network import lower_conv, to_numpy
from nafx_lab.models.recurrent import CellNetwork, lower_cells

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal


class ConvLSTM(CellNetwork):
    """Two convolutions and an LSTM. The second is dilated, not strided, to give every sample."""

    kind = "conv_lstm"

    def __init__(
        self,
        *,
        channels: int = 35,
        kernel_size: int = 3,
        dilation: int = 4,
        hidden_size: int = 32,
        n_controls: int = 0,
    ) -> None:
        super().__init__()
        self.config = {
            "channels": check_count("channels", channels, high=4096),
            "kernel_size": check_count("kernel_size", kernel_size, high=4096),
            "dilation": check_count("dilation", dilation, high=4096),
            "hidden_size": check_count("hidden_size", hidden_size, high=4096),
            "n_controls": check_count("n_controls", n_controls, low=0, high=256),
        }
        self.n_controls = n_controls
        self.near = nn.Conv1d(1, channels, kernel_size)
        self.far = nn.Conv1d(channels, channels, kernel_size, dilation=dilation)
        self.rec = nn.LSTM(channels + n_controls, int(hidden_size), batch_first=True)
        self.lin = nn.Linear(hidden_size, 1)
        self.register_buffer("start", torch.zeros(2, 1, hidden_size))
        self.context = (kernel_size - 1) * (1 + dilation)

    def advance(self, x: Tensor, controls: Tensor | None, state: Any) -> tuple[Tensor, Any]:
        for conv in (self.near, self.far):
            x = conv1d(x, conv.weight, conv.bias, conv.dilation[0])
        hidden, state = self.run_cells(x, controls, state)
        return self.lin(hidden).mT, state

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        x = lower_conv(program, lower_conv(program, x, self.near), self.far)
        if controls is not None and self.n_controls:
            x = program.concat(x, controls)
        hidden = lower_cells(program, x, self.rec, self.start)
        return program.conv(hidden, to_numpy(self.lin.weight[..., None]), to_numpy(self.lin.bias))
