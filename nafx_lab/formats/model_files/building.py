"""From layers as a file lists them to one of our networks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from nafx_lab.effects.networks import rebuild_network
from nafx_lab.formats.model_files.fields import Fields, Unreadable, Unsupported

GATES = {"lstm": 4, "gru": 3}


@dataclass
class Imported:
    """A file's network, and what the file says about playing it."""

    network: Any
    format: str
    sample_rate: int
    input_gain: float = 1.0
    output_gain: float = 1.0
    knob_default: float = 0.5
    metadata: dict[str, Any] = field(default_factory=dict)
    has_sizes: bool = False  # whether ``size=`` chooses among several
    notices: list[str] = field(default_factory=list)


@dataclass
class Layer:
    """One layer of a ``Stack``: its settings, and its weights under torch's names and shapes."""

    settings: dict[str, Any]
    weights: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.settings["size"]


def cell_layer(w_ih: np.ndarray, w_hh: np.ndarray, b_ih: np.ndarray, b_hh: np.ndarray) -> Layer:
    size = w_hh.shape[1]
    kind = "lstm" if len(w_hh) == 4 * size else "gru"
    weights = {"weight_ih_l0": w_ih, "weight_hh_l0": w_hh, "bias_ih_l0": b_ih, "bias_hh_l0": b_hh}
    return Layer({"kind": kind, "size": size}, weights)


def conv_layer(weight: np.ndarray, bias: np.ndarray, dilation: int = 1, groups: int = 1) -> Layer:
    size, _, taps = weight.shape
    settings = {"kind": "conv", "size": size, "taps": taps, "dilation": dilation, "groups": groups}
    return Layer(settings, {"weight": weight, "bias": bias})


def torch_cells(state: Fields, prefix: str, n_in: int | None) -> list[Layer]:
    """Every layer of the LSTM or GRU that a state dict holds under ``prefix``."""
    layers: list[Layer] = []
    while not layers or f"{prefix}weight_ih_l{len(layers)}" in state:
        w_ih, w_hh, b_ih, b_hh = (
            f"{prefix}{name}_l{len(layers)}"
            for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        recurrent = state.array(w_hh, None, None)
        rows, size = recurrent.shape
        if rows / size not in GATES.values():
            raise Unsupported(f"{w_hh} is {rows} by {size}, which is neither an LSTM nor a GRU")
        has_bias = b_ih in state or b_hh in state
        biases = [state.array(key, rows) if has_bias else np.zeros(rows) for key in (b_ih, b_hh)]
        layers.append(cell_layer(state.array(w_ih, rows, n_in), recurrent, *biases))
        n_in = size
    return layers


def join_layers(layers: list[Layer], *, n_inputs: int, skip: bool) -> Any:
    """A ``RecurrentNet`` if the layers make one, since that can be exported; else a ``Stack``."""
    *cells, last = layers
    if last.size != 1:
        raise Unsupported(f"the network has {last.size} outputs, and an effect needs one")
    if n_inputs > 9:
        raise Unsupported(f"the network has {n_inputs} inputs, too many for audio and its knobs")
    shared = {"skip": skip, "n_controls": n_inputs - 1}
    alike = cells and all(cell.settings == cells[0].settings for cell in cells)
    if alike and cells[0].settings["kind"] in GATES and last.settings.get("taps") == 1:
        sizes = {"cell": cells[0].settings["kind"], "hidden_size": cells[0].size}
        network = rebuild_network("recurrent", {**sizes, "layers": len(cells), **shared})
        weights = {"lin.weight": last.weights["weight"][..., 0], "lin.bias": last.weights["bias"]}
        for n, cell in enumerate(cells):
            weights |= {f"rec.{key[:-1]}{n}": value for key, value in cell.weights.items()}
    else:
        network = rebuild_network(
            "stack", {"layers": [layer.settings for layer in layers], **shared}
        )
        weights = {
            f"layers.{n}.{key}": value
            for n, layer in enumerate(layers)
            for key, value in layer.weights.items()
        }
    for name, parameter in network.named_parameters():
        value = torch.tensor(weights[name].copy(), dtype=torch.float32)
        if value.shape != parameter.shape or not value.isfinite().all():
            raise Unreadable(f"the weights for {name} do not fit the layers around them")
        parameter.data.copy_(value)
    return network
