"""The conditional temporal convolutional network of Steinmetz and Reiss (2021)."""

from typing import TYPE_CHECKING

from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.models.film import FiLM
from nafx_lab.models.network import MAX_LAYERS, Network, to_numpy

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal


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
        # The authors' crop leaves the residual one sample late, and their weights rely on it.
        self.residual_delay = min(1, self.context)

    def forward(self, x: Tensor, controls: Tensor | None) -> Tensor:
        y = self.conv(x)
        if self.film is not None:
            y = self.film(y, controls)
        start = self.context - self.residual_delay
        return self.act(y) + self.res(x[..., start : start + y.shape[-1]])

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        conv = self.conv
        y = program.conv(x, to_numpy(conv.weight), to_numpy(conv.bias), dilation=conv.dilation[0])
        if self.film is not None:
            y = self.film.lower(program, y, controls)
        y = program.activation(y, "leaky_relu", slope=self.act.weight.item())
        late = program.delay(x, self.residual_delay) if self.residual_delay else x
        return program.add(y, program.conv(late, to_numpy(self.res.weight)))


class TCN(Network):
    """Blocks whose dilation grows, so that a few of them hear a long way back.

    >>> compressor = TCN(layers=4)
    >>> compressor.parameter_count, compressor.receptive_field
    (21803, 8889)
    """

    kind = "tcn"

    def __init__(
        self,
        *,
        layers: int = 4,
        channels: int = 32,
        kernel_size: int = 9,
        dilation_growth: int = 10,
        n_controls: int = 2,
    ) -> None:
        super().__init__()
        self.config = {
            "layers": check_count("layers", layers, high=MAX_LAYERS),
            "channels": check_count("channels", channels, high=4096),
            "kernel_size": check_count("kernel_size", kernel_size, high=4096),
            "dilation_growth": check_count("dilation_growth", dilation_growth, high=4096),
            "n_controls": check_count("n_controls", n_controls, low=0, high=256),
        }
        self.n_controls = n_controls
        widths = [1, *[channels] * (layers - 1), 1]
        blocks = [
            Block(widths[n], widths[n + 1], kernel_size, dilation_growth**n, n_controls)
            for n in range(layers)
        ]
        self.blocks = nn.ModuleList(blocks)
        self.context = sum(block.context for block in blocks)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        for block in self.blocks:
            x = block(x, controls)
        return x

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        for block in self.blocks:
            assert isinstance(block, Block)
            x = block.lower(program, x, controls)
        return x
