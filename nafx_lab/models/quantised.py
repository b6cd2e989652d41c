"""The network of Plozza, Giordano and Magno, which rounds as the MAX78000 does.

Signals are counted in steps of the chip's 8 bits, so with ``rounding`` on every value inside is
a whole number, and the same one that the emulator gets.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count
from nafx_lab.hardware.layer import HIGH, LARGEST_SHIFT, LOW, WEIGHT_BITS, Layer
from nafx_lab.hardware.layout import paper_shapes
from nafx_lab.models.layers import conv1d
from nafx_lab.models.network import Network, to_numpy

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

MAX_CHANNELS = 256  # Sums stay below 2**24, up to which float32 holds every whole number.


class Round(torch.autograd.Function):
    """Round, with halves going up. A staircase has no slope, so the gradient passes straight."""

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        return (x + 0.5).floor_()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return grad


class QuantisedConv(nn.Conv1d):
    """A convolution whose weights are whole multiples of ``step``, a power of two."""

    shift: Tensor

    def __init__(self, inputs: int, outputs: int, taps: int, dilation: int, bits: int) -> None:
        super().__init__(inputs, outputs, taps, dilation=dilation)
        self.bits = bits
        self.register_buffer("shift", torch.zeros((), dtype=torch.int32))

    @property
    def step(self) -> float:
        return 2.0 ** (int(self.shift) + 1 - self.bits)

    @property
    def is_rounded(self) -> bool:
        return torch.equal(self.weight, self.values(True)[0])

    def integers(self) -> tuple[Tensor, Tensor]:
        """Weights and biases as the chip holds them."""
        assert self.bias is not None
        half, step = 2 ** (self.bits - 1), self.step
        weight = Round.apply(self.weight / step).clamp(-half, half - 1)
        return weight, Round.apply(self.bias / step).clamp(LOW, HIGH)

    def values(self, rounding: bool) -> tuple[Tensor, Tensor]:
        """The weights and biases that count."""
        assert self.bias is not None
        if not rounding:
            return self.weight, self.bias
        weight, bias = self.integers()
        return weight * self.step, bias * self.step

    @torch.no_grad()
    def choose_shift(self, allow_clipping: bool = False) -> None:
        """The vendor's rule makes room for the largest value. Few bits do better to clip some."""
        largest = max(float(values.abs().max()) for values in self.values(False))
        lowest, highest = self.bits - 8 - LARGEST_SHIFT, self.bits - 8 + LARGEST_SHIFT
        roomy = min(max(math.ceil(math.log2(max(largest, 1e-9))), lowest), highest)

        def error(shift: int) -> float:
            self.shift.fill_(shift)
            pairs = zip(self.values(True), self.values(False), strict=True)
            return sum(float((a - b).square().sum()) for a, b in pairs)

        finer = range(roomy, max(roomy - 9, lowest - 1), -1)
        self.shift.fill_(min(finer, key=error) if allow_clipping else roomy)

    @torch.no_grad()
    def snap(self) -> None:
        """Forget what lies between the steps."""
        for values, rounded in zip(self.values(False), self.values(True), strict=True):
            values.copy_(rounded)


class QuantisedNet(Network):
    """A linear layer, eight dilated ones with clipped ReLU, and a mix down to one channel.

    It takes (batch, input_channels, frames) from -128 to 127, and gives about ±1.
    """

    kind = "max78000"

    def __init__(
        self,
        *,
        input_channels: int = 16,
        hidden_channels: int = 24,
        weight_bits: int = 8,
        rounding: bool = True,
        wide_output: bool = True,
    ) -> None:
        super().__init__()
        check_choice("weight_bits", weight_bits, WEIGHT_BITS)
        check_choice("rounding", rounding, (True, False))
        check_choice("wide_output", wide_output, (True, False))
        self.in_channels = check_count("input_channels", input_channels, high=MAX_CHANNELS)
        self.hidden_channels = check_count("hidden_channels", hidden_channels, high=MAX_CHANNELS)
        self.weight_bits, self.rounding, self.wide_output = (
            int(weight_bits),
            bool(rounding),
            bool(wide_output),
        )
        shapes = paper_shapes(self.in_channels, self.hidden_channels)
        self.context = sum(shape.span for shape in shapes)
        self.convs: Any = nn.ModuleList(
            QuantisedConv(s.inputs, s.outputs, s.taps, s.dilation, self.weight_bits) for s in shapes
        )
        # Added by the processor. The last bias is too coarse: de-emphasis raises DC tenfold.
        self.offset = nn.Parameter(torch.zeros(1))

    @property
    def config(self) -> dict[str, Any]:  # type: ignore[override]
        return {
            "input_channels": self.in_channels,
            "hidden_channels": self.hidden_channels,
            "weight_bits": self.weight_bits,
            "rounding": self.rounding,
            "wide_output": self.wide_output,
        }

    def floor_of(self, n: int) -> int | None:
        """The lowest output of layer ``n``: 0 for a ReLU, None if it is wide and never clips."""
        if n == len(self.convs) - 1:
            return None if self.wide_output else LOW
        return 0 if n else LOW

    def layer(self, n: int, x: Tensor) -> Tensor:
        conv, floor = self.convs[n], self.floor_of(n)
        weight, bias = conv.values(self.rounding)
        x = conv1d(x, weight, 128 * bias, conv.dilation[0])
        if floor is None:
            return x
        return F.hardtanh(Round.apply(x) if self.rounding else x, floor, HIGH)

    def on_chip(self, x: Tensor) -> Tensor:
        for n in range(len(self.convs)):
            x = self.layer(n, x)
        return x

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        return self.on_chip(x) / 128 + self.offset

    @property
    def output_unit(self) -> float:
        """What one count of the chip's output is worth. The chip never shifts a wide layer."""
        return (self.convs[-1].step if self.wide_output else 1.0) / 128

    def integer_layers(self) -> list[Layer]:
        return [
            Layer(
                weight=to_numpy(conv.integers()[0]),
                bias=to_numpy(conv.integers()[1]),
                weight_bits=conv.bits,
                output_shift=int(conv.shift),
                dilation=conv.dilation[0],
                activation="relu" if self.floor_of(n) == 0 else "none",
                wide=self.floor_of(n) is None,
            )
            for n, conv in enumerate(self.convs)
        ]

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        if self.rounding:
            for layer in self.integer_layers():
                x = program.int_conv(
                    x,
                    layer.weight,
                    layer.bias,
                    dilation=layer.dilation,
                    shift=layer.total_shift,
                    activation=layer.activation,
                    wide=layer.wide,
                )
            return x * self.output_unit + self.offset.item()
        for n, conv in enumerate(self.convs):
            x = program.conv(x, to_numpy(conv.weight), 128 * to_numpy(conv.bias), conv.dilation[0])
            floor = self.floor_of(n)
            x = x if floor is None else program.clip(x, floor, HIGH)
        return x / 128 + self.offset.item()

    @torch.no_grad()
    def changed(self, **settings: Any) -> "QuantisedNet":
        """A copy with other settings. More or fewer inputs share out the same weights."""
        with torch.random.fork_rng(devices=[]):
            other = QuantisedNet(**{**self.config, **settings})
        state = self.state_dict()
        if other.in_channels != self.in_channels:
            together = state["convs.0.weight"].sum(dim=1, keepdim=True)
            state["convs.0.weight"] = (together / other.in_channels).expand(
                -1, other.in_channels, -1
            )
        other.load_state_dict(state)
        for n, conv in enumerate(other.convs):
            if other.weight_bits != self.weight_bits or (
                n == 0 and other.in_channels != self.in_channels
            ):
                conv.choose_shift(allow_clipping=True)
        if other.in_channels != self.in_channels:
            other.stagger_inputs()
        return other

    @torch.no_grad()
    def stagger_inputs(self) -> None:
        """Make the copies of a weight round different ways, so that their sum is rounded finely."""
        first = self.convs[0]
        spread = (np.arange(self.in_channels) + 0.5) / self.in_channels - 0.5
        first.weight += first.step * first.weight.new_tensor(spread)[:, None]
