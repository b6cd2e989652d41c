"""Layers in a row, as RTNeural plays them: convolutions, recurrent cells and waveshapers."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor, nn

from nafx_lab.errors import check_choice
from nafx_lab.layers import CausalConv1d, with_controls
from nafx_lab.layers.activations import Shaper
from nafx_lab.models.recurrent import CELLS
from nafx_lab.settings import checked_settings


class Stack(nn.Module):
    """Each of ``layers`` has a ``kind`` and a ``size``, the channels that it gives.

    A "conv" may have ``taps``, ``dilation`` and ``groups``; with one tap it is a dense layer. An
    "lstm" or "gru" has no more settings, and a "shaper" has its ``shape``. Every layer starts from
    zeros, so the network needs no ``context``.
    """

    states_shapes = True

    @checked_settings(kind=["conv", "shaper", *CELLS], groups=range(1, 4097))
    def __init__(
        self, *, layers: Sequence[dict[str, Any]], skip: bool = False, n_controls: int = 0
    ) -> None:
        super().__init__()
        self.skip, self.n_controls, self.context = bool(skip), n_controls, 0
        self.layers: Any = nn.ModuleList()
        width = 1 + n_controls
        for layer in layers:
            kind, size = layer["kind"], layer["size"]
            if kind == "conv":
                options = {key: layer.get(key, 1) for key in ("dilation", "groups")}
                self.layers.append(CausalConv1d(width, size, layer.get("taps", 1), **options))
            elif kind == "shaper":
                check_choice("The size of a waveshaper", size, [width])
                self.layers.append(Shaper(layer["shape"], width))
            else:
                self.layers.append(CELLS[kind](width, size, batch_first=True))
            width = size
        check_choice("The number of outputs", width, [1])

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:  # (batch, 1, frames)
        y = with_controls(x, controls, self.n_controls)
        for layer in self.layers:
            y = layer(y.mT)[0].mT if isinstance(layer, nn.RNNBase) else layer(y)
        return y + x if self.skip else y
