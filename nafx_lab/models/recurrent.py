"""The recurrent pedal model of Wright and others (2019): an LSTM or GRU and one linear layer."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import check_choice, check_count
from nafx_lab.models.layers import with_knobs
from nafx_lab.models.network import Network, to_numpy

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

CELLS = {"lstm": nn.LSTM, "gru": nn.GRU}


def lower_cells(
    program: "Program", x: "Signal", cells: nn.RNNBase, start: Tensor | None = None
) -> "Signal":
    """Write a torch LSTM or GRU, of any depth, as streaming operations."""
    for layer in range(cells.num_layers):
        w_ih, w_hh, b_ih, b_hh = (
            to_numpy(getattr(cells, f"{name}_l{layer}"))
            for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        h0, c0 = (None, None) if start is None else to_numpy(start[:, layer])
        if isinstance(cells, nn.LSTM):
            x = program.lstm(x, w_ih, w_hh, b_ih + b_hh, h0, c0)
        else:
            x = program.gru(x, w_ih, w_hh, b_ih, b_hh, h0)
    return x


class CellNetwork(Network):
    """A network with recurrent cells, ``rec``.

    ``start`` holds the first h and c of each layer: zeros, unless a file or ``settle`` set it.
    """

    recurrent = True
    rec: nn.RNNBase
    start: Tensor

    def run_cells(self, x: Tensor, controls: Tensor | None, state: Any) -> tuple[Tensor, Any]:
        """The cells' output as (batch, frames, units), and their state after it."""
        if state is None:
            h, c = self.start[:, :, None].repeat(1, 1, len(x), 1)
            state = (h, c) if isinstance(self.rec, nn.LSTM) else h
        return self.rec(with_knobs(x, controls, self.n_controls).mT, state)

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        return self.advance(x, controls, None)[0]

    @torch.no_grad()
    def settle(self, frames: int, controls: Tensor | None = None) -> None:
        """Start from now on where this much silence leaves the state, and so without a thump."""
        for done in range(0, frames, 1000):
            silence = self.start.new_zeros(1, 1, self.context + min(1000, frames - done))
            _, state = self.advance(silence, controls, None)
            reached = torch.stack(state if isinstance(state, tuple) else (state, state))[:, :, 0]
            if torch.equal(reached, self.start):
                break
            self.start.copy_(reached)


class RecurrentNet(CellNetwork):
    """One sample and the knobs go in, and the state remembers the rest.

    With ``skip`` the input is added to the output, so the cell learns only the difference.
    """

    kind = "recurrent"

    def __init__(
        self,
        *,
        cell: str = "lstm",
        hidden_size: int = 32,
        layers: int = 1,
        skip: bool = True,
        n_controls: int = 0,
    ) -> None:
        super().__init__()
        check_choice("cell", cell, CELLS)
        self.config = {
            "cell": cell,
            "hidden_size": check_count("hidden_size", hidden_size, high=4096),
            "layers": check_count("layers", layers, high=32),
            "skip": bool(skip),
            "n_controls": check_count("n_controls", n_controls, low=0, high=256),
        }
        self.skip, self.n_controls = bool(skip), n_controls
        self.rec = CELLS[cell](1 + n_controls, int(hidden_size), int(layers), batch_first=True)
        self.lin = nn.Linear(hidden_size, 1)
        self.register_buffer("start", torch.zeros(2, layers, hidden_size))

    def advance(self, x: Tensor, controls: Tensor | None, state: Any) -> tuple[Tensor, Any]:
        hidden, state = self.run_cells(x, controls, state)
        y = self.lin(hidden).mT
        return (y + x if self.skip else y), state

    def lower(self, program: "Program", x: "Signal", controls: "Signal | None") -> "Signal":
        inputs = program.concat(x, controls) if controls is not None and self.n_controls else x
        hidden = lower_cells(program, inputs, self.rec, self.start)
        y = program.conv(hidden, to_numpy(self.lin.weight[..., None]), to_numpy(self.lin.bias))
        return program.add(y, x) if self.skip else y
