"""The conditional temporal convolutional network (TCN) that is steered.

Source: Steinmetz and Reiss, "Steerable discovery of neural audio effects" (2021).
"""

from typing import Any

from torch import Tensor, nn

from nafx_lab.layers import FiLM
from nafx_lab.settings import checked_settings


class Block(nn.Module):
    """Filter, FiLM, waveshaper, and a path around all three."""

    def __init__(
        self, n_in: int, n_out: int, kernel_size: int, dilation: int, n_controls: int
    ) -> None:
        super().__init__()
        self.conv = nn.Conv1d(n_in, n_out, kernel_size, dilation=dilation)
        self.film = FiLM(n_controls, n_out) if n_controls else None
        self.act = nn.PReLU()
        self.res = nn.Conv1d(n_in, n_out, 1, bias=False)
        self.context = (kernel_size - 1) * dilation

    def forward(self, x: Tensor, controls: Tensor | None) -> Tensor:  # (batch, n_in, frames)
        y = self.conv(x)  # (batch, n_out, frames - context)
        if self.film is not None:
            y = self.film(y, controls)
        # The authors' crop leaves the residual one sample late, and their weights rely on it.
        around = x[..., self.context - 1 : -1] if self.context else x
        return self.act(y) + self.res(around)


class TCN(nn.Module):
    """Blocks whose dilation grows, so that a few of them hear a long way back.

    >>> compressor = TCN(layers=4)
    >>> sum(weight.numel() for weight in compressor.parameters()), compressor.context
    (21803, 8888)
    """

    states_shapes = offers_film = True

    @checked_settings()
    def __init__(
        self,
        *,
        layers: int = 4,
        channels: int = 32,
        kernel_size: int = 9,
        dilation_growth: int = 10,
        n_controls: int = 2,
        in_channels: int = 1,
        out_channels: int = 1,
    ) -> None:
        super().__init__()
        self.in_channels, self.out_channels = in_channels, out_channels
        widths = [in_channels, *[channels] * (layers - 1), out_channels]
        blocks = [
            Block(widths[n], widths[n + 1], kernel_size, dilation_growth**n, n_controls)
            for n in range(layers)
        ]
        self.blocks: Any = nn.ModuleList(blocks)
        self.n_controls, self.context = n_controls, sum(block.context for block in blocks)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        for block in self.blocks:
            x = block(x, controls)
        return x  # (batch, out_channels, frames - context)
