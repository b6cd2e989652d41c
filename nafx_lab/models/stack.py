"""Layers in a row, as RTNeural plays them: convolutions, recurrent cells and waveshapers."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count
from nafx_lab.models.layers import with_knobs
from nafx_lab.models.network import MAX_LAYERS, Network, to_numpy
from nafx_lab.models.recurrent import CELLS, lower_cells
from nafx_lab.models.shaper import Shaper

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

LONG_KERNEL = 256  # taps, from which an FFT is the quicker way


def history(conv: nn.Conv1d) -> int:
    return (conv.kernel_size[0] - 1) * conv.dilation[0]


class Stack(Network):
    """Each of ``layers`` has a ``kind`` and a ``size``, the channels that it gives.

    A "conv" may have ``taps``, ``dilation`` and ``groups``; with one tap it is a dense layer. An
    "lstm" or "gru" has no more settings, and a "shaper" has its ``shape``. Every layer starts from
    zeros and keeps its own past, so the network needs no ``context``.
    """

    kind = "stack"
    recurrent = True  # Even without cells, it hands a state from one call to the next.

    def __init__(
        self, *, layers: Sequence[dict[str, Any]], skip: bool = False, n_controls: int = 0
    ) -> None:
        super().__init__()
        check_count("The number of layers", len(layers), high=MAX_LAYERS)
        self.skip = bool(skip)
        self.n_controls = check_count("n_controls", n_controls, low=0, high=256)
        self.config = {"layers": list(layers), "skip": self.skip, "n_controls": self.n_controls}
        self.layers: Any = nn.ModuleList()
        width = 1 + n_controls
        for layer in layers:
            check_choice("The kind of layer", layer["kind"], ["conv", "shaper", *CELLS])
            size = check_count("The size of a layer", layer["size"], high=4096)
            if layer["kind"] == "conv":
                taps, dilation, groups = (
                    check_count(key, layer.get(key, 1), high=10**7)
                    for key in ("taps", "dilation", "groups")
                )
                self.layers.append(nn.Conv1d(width, size, taps, dilation=dilation, groups=groups))
            elif layer["kind"] == "shaper":
                check_choice("The size of a waveshaper", size, [width])
                self.layers.append(Shaper(layer["shape"], width))
            else:
                self.layers.append(CELLS[layer["kind"]](width, size, batch_first=True))
            width = size
        check_choice("The number of outputs", width, [1])
        self.memory = sum(history(layer) for layer in self.layers if isinstance(layer, nn.Conv1d))

    @property
    def receptive_field(self) -> int | None:
        has_cells = any(isinstance(layer, nn.RNNBase) for layer in self.layers)
        return None if has_cells else self.memory + 1

    def advance(self, x: Tensor, controls: Tensor | None, state: Any) -> tuple[Tensor, Any]:
        y, after = with_knobs(x, controls, self.n_controls), []
        for n, layer in enumerate(self.layers):
            past = None if state is None else state[n]
            if isinstance(layer, nn.Conv1d):
                past = y.new_zeros(*y.shape[:2], history(layer)) if past is None else past
                joined = torch.cat([past, y], dim=-1)
                y, past = layer(joined), joined[..., y.shape[-1] :]
            elif isinstance(layer, Shaper):
                y, past = layer(y), y[..., :0]
            else:
                hidden, past = layer(y.mT, past)
                y = hidden.mT
            after.append(past)
        return (y + x if self.skip else y), tuple(after)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        return self.advance(x, controls, None)[0]

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        y = program.concat(x, controls) if controls is not None and self.n_controls else x
        for layer in self.layers:
            if isinstance(layer, Shaper):
                y = layer.lower(program, y)
            elif isinstance(layer, nn.RNNBase):
                y = lower_cells(program, y, layer)
            else:
                weight, bias = to_numpy(layer.weight), to_numpy(layer.bias)
                dilation, groups = layer.dilation[0], layer.groups
                if weight.shape[-1] >= LONG_KERNEL and dilation == groups == 1:
                    y = program.long_conv(y, weight[..., ::-1], settled=False) + bias
                else:
                    y = program.conv(y, weight, bias, dilation, groups, settled=False)
        return y + x if self.skip else y
