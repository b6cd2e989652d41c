"""The 8-bit network of Plozza, Giordano and Magno, which rounds as the MAX78000 chip does.

Source: "Real-Time Low Power Audio Distortion Circuit Modeling". Signals are counted in steps of
the chip's 8 bits, so with ``rounding`` on every value inside is the whole number that it gets.
"""

from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.hardware.layer import HIGH, LOW, WEIGHT_BITS, Layer
from nafx_lab.hardware.shapes import paper_shapes
from nafx_lab.layers.rounding import QuantisedConv, round_straight_through
from nafx_lab.settings import checked_settings

WIDTHS = range(1, 257)  # Sums stay below 2**24, up to which float32 holds every whole number.


class QuantisedNet(nn.Module):
    """A linear layer, eight dilated ones with clipped ReLU, and a mix down to one channel.

    Each of the ``input_channels`` is a copy of the sound; ``capture`` gives each its own dither.

    >>> QuantisedNet()(torch.zeros(1, 1, 1000)).shape
    torch.Size([1, 1, 488])
    """

    config: dict[str, Any]

    @checked_settings(input_channels=WIDTHS, hidden_channels=WIDTHS, weight_bits=WEIGHT_BITS)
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
        self.in_channels, self.hidden_channels = input_channels, hidden_channels
        self.weight_bits, self.rounding, self.wide_output = weight_bits, rounding, wide_output
        shapes = paper_shapes(input_channels, hidden_channels)
        self.context = sum(shape.span for shape in shapes)
        self.convs: Any = nn.ModuleList(
            QuantisedConv(s.inputs, s.outputs, s.taps, s.dilation, weight_bits) for s in shapes
        )
        # Added by the processor. The last bias is too coarse: de-emphasis raises DC tenfold.
        self.offset = nn.Parameter(torch.zeros(1))

    def forward(self, x: Tensor) -> Tensor:  # (batch, 1, frames), from -1 to 1
        steps = self.to_eight_bits(128 * x, LOW)
        return self.from_steps(steps.expand(-1, self.in_channels, -1))

    def from_steps(self, x: Tensor) -> Tensor:  # (batch, input_channels, frames), -128 to 127
        return self.on_chip(x) / 128 + self.offset

    def on_chip(self, x: Tensor) -> Tensor:
        for n in range(len(self.convs)):
            x = self.layer(n, x)
        return x

    def layer(self, n: int, x: Tensor) -> Tensor:
        conv, floor = self.convs[n], self.floor_of(n)
        weight, bias = conv.values(self.rounding)
        x = F.conv1d(x, weight, 128 * bias, dilation=conv.dilation)
        return x if floor is None else self.to_eight_bits(x, floor)

    def to_eight_bits(self, x: Tensor, floor: int) -> Tensor:
        return F.hardtanh(round_straight_through(x) if self.rounding else x, floor, HIGH)

    def floor_of(self, n: int) -> int | None:
        """The lowest output of layer ``n``: 0 for a ReLU, None if it is wide and never clips."""
        if n == len(self.convs) - 1:
            return None if self.wide_output else LOW
        return 0 if n else LOW

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's keywords. Training switches ``rounding`` on the way."""
        return {**self.config, "rounding": self.rounding}

    @property
    def output_unit(self) -> float:
        """What one count of the chip's output is worth. The chip never shifts a wide layer."""
        return (self.convs[-1].step if self.wide_output else 1.0) / 128

    def integer_layers(self) -> list[Layer]:
        return [
            Layer(
                weight=conv.integers()[0].numpy(force=True),
                bias=conv.integers()[1].numpy(force=True),
                weight_bits=conv.bits,
                output_shift=int(conv.shift),
                dilation=conv.dilation[0],
                activation="relu" if self.floor_of(n) == 0 else "none",
                wide=self.floor_of(n) is None,
            )
            for n, conv in enumerate(self.convs)
        ]

    @torch.no_grad()
    def changed(self, **settings: Any) -> "QuantisedNet":
        """A copy with other settings. More or fewer inputs share out the same weights."""
        with torch.random.fork_rng(devices=[]):
            other = QuantisedNet(**{**self.settings, **settings})
        state, inputs = self.state_dict(), other.in_channels
        inputs_change = inputs != self.in_channels
        if inputs_change:
            together = state["convs.0.weight"].sum(dim=1, keepdim=True)
            state["convs.0.weight"] = (together / inputs).expand(-1, inputs, -1)
        other.load_state_dict(state)
        for n, conv in enumerate(other.convs):
            if other.weight_bits != self.weight_bits or (n == 0 and inputs_change):
                conv.choose_shift(allow_clipping=True)
        if inputs_change:
            other.stagger_inputs()
        return other

    @torch.no_grad()
    def stagger_inputs(self) -> None:
        """Make the copies of a weight round different ways, so that their sum is rounded finely."""
        first = self.convs[0]
        spread = (np.arange(self.in_channels) + 0.5) / self.in_channels - 0.5
        first.weight += first.step * first.weight.new_tensor(spread)[:, None]
