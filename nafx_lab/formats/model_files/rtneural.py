"""RTNeural's JSON, with the additions of AIDA-X. Its matrices are Keras's: [in, out]."""

from typing import Any

import numpy as np

from nafx_lab.effects.networks import to_numpy
from nafx_lab.formats.model_files.building import (
    GATES,
    Imported,
    Layer,
    cell_layer,
    conv_layer,
    join_layers,
)
from nafx_lab.formats.model_files.fields import (
    Fields,
    Unreadable,
    Unsupported,
    numbers,
    shown,
    whole_number,
)
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.settings import MAX_LAYERS

ASSUMED_RATE = 48_000
ACTIVATIONS = ("tanh", "relu", "sigmoid", "softmax", "elu")
# How many arrays each type of layer may have.
WEIGHT_COUNTS = {
    "dense": (1, 2),
    "time-distributed-dense": (1, 2),
    "conv1d": (2,),
    "lstm": (3,),
    "gru": (3,),
    "prelu": (1,),
    "batchnorm": (2, 4),
    "activation": (0,),
}


def read_rtneural(document: Fields) -> Imported:
    if isinstance(shape := document.get("in_shape"), list) and len(shape) > 3:
        raise Unsupported("its input has two dimensions, as for conv2d, and is not plain audio")
    n_inputs = width = last_size(document, "in_shape")
    layers: list[Layer] = []
    for entry in document.children("layers", most=MAX_LAYERS // 2):
        layers += read_layer(entry, width)
        width = layers[-1].size if layers else width
    if not layers:
        raise Unreadable("none of its layers does anything")

    # AIDA-X heeds these three only if they are numbers, so `true` means no skip.
    keys = [key for key in ("in_skip", "in_gain", "out_gain") if key in document]
    around = Fields(
        {key: value for key in keys if type(value := document.get(key)) in (int, float)}
    )
    notices = [
        f"gives {key} as {shown(document.get(key))}, not as a number. As in AIDA-X, it is ignored."
        for key in keys
        if key not in around
    ]
    about = document.get("metadata", {})
    has_rate = isinstance(about, dict) and about.get("samplerate") not in (None, "")
    rated = document.child("metadata") if has_rate else document
    return Imported(
        join_layers(layers, n_inputs=n_inputs, skip=around.integer("in_skip", 0, 0, 1) == 1),
        "RTNeural/AIDA-X",
        rated.sample_rate("samplerate", ASSUMED_RATE),
        input_gain=10 ** (around.number("in_gain", 0, limit=200) / 20),
        output_gain=10 ** (around.number("out_gain", 0, limit=200) / 20),
        knob_default=0.0,
        metadata=document.notes("metadata"),
        notices=notices,
    )


def last_size(entry: Fields, key: str, high: int = 4096) -> int:
    value = entry.get(key)
    last = value[-1] if isinstance(value, list) and value else value
    return whole_number(last, entry.name(key), high=high)


def read_layer(entry: Fields, width: int) -> list[Layer]:
    kind = entry.text("type")
    if kind not in WEIGHT_COUNTS:
        raise Unsupported(f"{entry.where} is of the type {shown(kind)}")
    size = last_size(entry, "shape")
    lists = entry.items("weights") if "weights" in entry else []
    if len(lists) not in WEIGHT_COUNTS[kind]:
        raise Unreadable(f"{entry.where} has {len(lists)} arrays of weights, wrong for {kind}")

    def array(index: int, *shape: int | None) -> np.ndarray:
        return numbers(lists[index], f"{entry.where}.weights[{index}]", shape)

    if kind in GATES:  # Their "activation" describes the cell itself.
        rows = GATES[kind] * size
        w_ih, w_hh = array(0, width, rows).T, array(1, size, rows).T
        if kind == "lstm":
            return [cell_layer(w_ih, w_hh, array(2, rows), np.zeros(rows))]
        return [cell_layer(*map(swap_gru_gates, (w_ih, w_hh, *array(2, 2, rows))))]
    if kind in ("prelu", "batchnorm", "activation") and size != width:
        raise Unreadable(f"{entry.where} has the size {size} but follows a layer of {width}")
    if kind == "prelu":
        slopes = array(0, 1, None)[0].tolist()
        return [Layer({"kind": "shaper", "size": size, "shape": ["leaky_relu", *slopes]})]
    if kind == "batchnorm":
        *affine, mean, variance = (array(n, size).astype(float) for n in range(len(lists)))
        gamma, beta = affine or (1.0, 0.0)
        spread = variance + entry.number("epsilon")
        if spread.min() <= 0:
            raise Unreadable(f"{entry.where} has a variance that is not positive")
        scale = gamma / np.sqrt(spread)
        return [conv_layer(scale[:, None, None], beta - scale * mean, groups=size)]

    layers = []
    if kind == "conv1d":
        taps, dilation = (last_size(entry, key, 10**7) for key in ("kernel_size", "dilation"))
        groups = entry.integer("groups", 1)
        if width % groups or size % groups:
            raise Unreadable(f"{entry.where} has {groups} groups, which do not divide its channels")
        if "strides" in entry and last_size(entry, "strides") != 1:
            raise Unsupported(f"{entry.where} has a stride")
        weight = array(0, taps, width // groups, size).T
        layers.append(conv_layer(weight, array(1, size), dilation, groups))
    elif kind != "activation":
        bias = array(1, size) if len(lists) == 2 else np.zeros(size)
        layers.append(conv_layer(array(0, width, size).T[..., None], bias))
    activation = entry.text("activation", "")
    if activation in ACTIVATIONS:
        layers.append(Layer({"kind": "shaper", "size": size, "shape": activation}))
    elif activation not in ("", "linear"):
        raise Unsupported(f"{entry.where} has the activation {shown(activation)}")
    return layers


def swap_gru_gates(rows: np.ndarray) -> np.ndarray:
    """Between Keras's order z, r, n and torch's r, z, n, either way."""
    first, second, third = np.split(rows, 3)
    return np.concatenate([second, first, third])


def write_aida_x(network: RecurrentNet, name: str, rate: int, out_gain_db: float) -> dict[str, Any]:
    w_ih, w_hh, b_ih, b_hh, weight, bias = map(to_numpy, network.parameters())
    cell = network.config["cell"]
    if cell == "lstm":
        arrays = [w_ih.T, w_hh.T, b_ih + b_hh]
    else:
        w_ih, w_hh, b_ih, b_hh = map(swap_gru_gates, (w_ih, w_hh, b_ih, b_hh))
        arrays = [w_ih.T, w_hh.T, np.stack([b_ih, b_hh])]

    def layer(kind: str, size: int, arrays: list[np.ndarray]) -> dict[str, Any]:
        weights = [array.tolist() for array in arrays]
        return {"type": kind, "activation": "", "shape": [None, None, size], "weights": weights}

    return {
        "in_shape": [None, None, 1 + network.n_controls],
        "in_skip": int(network.skip),
        "in_gain": 0.0,
        "out_gain": out_gain_db,
        "layers": [layer(cell, w_hh.shape[1], arrays), layer("dense", 1, [weight.T, bias])],
        "metadata": {"name": name, "samplerate": str(rate)},
    }
