"""The conditional temporal convolutional network of Steinmetz and Reiss (2021)."""

from typing import TYPE_CHECKING, Any

from torch import Tensor, nn

from nafx_lab.errors import check_count
from nafx_lab.models.film import FiLM
from nafx_lab.models.layers import conv1d, crop, prelu
from nafx_lab.models.network import MAX_LAYERS, Network, lower_conv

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

    def plain(self, x: Tensor, controls: Tensor | None) -> Tensor:
        """The block as the paper draws it."""
        y = self.conv(x)
        if self.film is not None:
            y = self.film(y, controls)
        return self.act(y) + self.res(self.bypass(x))

    def forward(self, x: Tensor, controls: Tensor | None) -> Tensor:
        """The same result as ``plain``, sooner."""
        conv = self.conv
        if self.film is None:
            y = conv1d(x, conv.weight, conv.bias, conv.dilation[0])
        else:
            y = self.film.after(conv, x, controls)
        return prelu(y, self.act.weight) + conv1d(self.bypass(x), self.res.weight)

    def bypass(self, x: Tensor) -> Tensor:
        """The frames of the input that go around the filter."""
        return crop(x, self.context - self.residual_delay, x.shape[-1] - self.residual_delay)

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        y = lower_conv(program, x, self.conv)
        if self.film is not None:
            y = self.film.lower(program, y, controls)
        y = program.activation(y, "leaky_relu", slope=self.act.weight.item())
        late = program.delay(x, self.residual_delay) if self.residual_delay else x
        return program.add(y, lower_conv(program, late, self.res))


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
        self.blocks: Any = nn.ModuleList(blocks)
        self.context = sum(block.context for block in blocks)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        for block in self.blocks:
            x = block(x, controls)
        return x

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        for block in self.blocks:
            x = block.lower(program, x, controls)
        return x
