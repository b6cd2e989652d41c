"""A plain reader for other tools' model files, in 64-bit NumPy, and models to try it on.

The reader follows the formats' descriptions and shares no code with nafx_lab. The tests first
hold it to the outputs of the real tools, and then use it to judge our readers and writers.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import nafx_lab as nafx


def sigmoid(x, tanh=np.tanh):
    return 0.5 + 0.5 * tanh(x / 2)


def fast_tanh(x):
    a, k = np.abs(x), 2.44506634652299
    top = 2.45550750702956 * (1 + a) + (0.893229853513558 + 0.821226666969744 * a) * x**2
    return x * top / (k + (k + x**2) * a * (1 + 0.814642734961073 * a))


def lstm(u, w_ih, w_hh, bias, h=None, c=None, tanh=np.tanh):
    """Signals are (channels, time) throughout."""
    size = w_hh.shape[1]
    h, c = (np.zeros(size), np.zeros(size)) if h is None else (h, c)
    out, scale = [], np.repeat([0.5, 0.5, 1, 0.5], size)  # sigmoid(x) = 1/2 + tanh(x / 2) / 2
    as_before, at_rest = np.append(False, ~np.diff(u).any(axis=0)), False
    for drive, same in zip((w_ih @ u).T + bias, as_before, strict=True):
        if not (at_rest and same):  # Most of a long silence changes nothing.
            i, f, g, o = (1 - scale + scale * tanh(scale * (drive + w_hh @ h))).reshape(4, size)
            c, old = f * c + i * g, c
            h, at_rest = o * tanh(c), same and abs(c - old).max() < 1e-12
        out.append(h)
    return np.array(out).T


def gru(u, w_ih, w_hh, b_ih, b_hh, reset=0, update=1):
    h, out = np.zeros(w_hh.shape[1]), []
    for drive in (w_ih @ u).T + b_ih:
        p, q = drive.reshape(3, -1), (w_hh @ h + b_hh).reshape(3, -1)
        r, z = sigmoid(p[reset] + q[reset]), sigmoid(p[update] + q[update])
        h = (1 - z) * np.tanh(p[2] + r * q[2]) + z * h
        out.append(h)
    return np.array(out).T


def conv(x, weight, bias=None, dilation=1, groups=1):
    outputs, _, taps = weight.shape
    padded = np.pad(x, ((0, 0), ((taps - 1) * dilation, 0)))
    y = np.zeros((outputs, x.shape[1]))
    for k in range(taps):
        parts = np.split(padded[:, k * dilation :][:, : x.shape[1]], groups)
        y += np.vstack(
            [w @ p for w, p in zip(np.split(weight[..., k], groups), parts, strict=True)]
        )
    return y if bias is None else y + bias[:, None]


def with_knobs(x, knobs):
    return np.vstack([x, *(np.full_like(x, knob) for knob in knobs)])


def play_state_dict(state, u):
    state = {key: np.array(value) for key, value in state.items()}
    for key, weight in state.items():
        if "weight_ih" in key:
            w_hh, b_ih, b_hh = (
                state[key.replace("weight_ih", part)]
                for part in ("weight_hh", "bias_ih", "bias_hh")
            )
            if len(w_hh) == 4 * w_hh.shape[1]:
                u = lstm(u, weight, w_hh, b_ih + b_hh)
            else:
                u = gru(u, weight, w_hh, b_ih, b_hh)
        elif key.endswith(".weight"):
            u = weight @ u + state.get(key[:-6] + "bias", np.zeros(1))[:, None]
    return u[0]


def play_rtneural(model, x, knobs):
    activations = {
        "": lambda v: v,
        "tanh": np.tanh,
        "relu": lambda v: np.maximum(v, 0),
        "sigmoid": sigmoid,
        "softmax": lambda v: np.exp(v) / np.exp(v).sum(axis=0),
        "elu": lambda v: np.where(v > 0, v, np.expm1(v)),
    }
    x = x * 10 ** (model.get("in_gain", 0) / 20)
    v = with_knobs(x, knobs)
    for layer in model["layers"]:
        kind, w = layer["type"], [np.array(w) for w in layer["weights"]]
        if kind == "lstm":
            v = lstm(v, w[0].T, w[1].T, w[2])
        elif kind == "gru":
            v = gru(v, w[0].T, w[1].T, *w[2], reset=1, update=0)
        elif kind == "prelu":
            v = np.where(v > 0, v, w[0].reshape(-1, 1) * v)
        elif kind == "batchnorm":
            gamma, beta = w[:2] if len(w) == 4 else (1, 0)
            v = (gamma * (v.T - w[-2]) / np.sqrt(w[-1] + layer["epsilon"]) + beta).T
        else:
            if kind == "conv1d":
                v = conv(v, w[0].T, w[1], layer["dilation"][0], layer.get("groups", 1))
            elif kind != "activation":
                v = conv(v, w[0].T[..., None], *w[1:])
            v = activations[layer["activation"]](v)
    return (v[0] + model.get("in_skip", 0) * x) * 10 ** (model.get("out_gain", 0) / 20)


def nam_activation(spec, x):
    spec = {"type": spec} if isinstance(spec, str) else spec
    kind, a = spec["type"], np.abs(x)
    if kind in ("LeakyReLU", "PReLU"):
        slope = spec.get("negative_slopes", spec.get("negative_slope", 0.01))
        return np.where(x > 0, x, np.reshape(slope, (-1, 1)) * x)
    if kind.lower() == "leakyhardtanh":
        low, high = spec.get("min_val", -1), spec.get("max_val", 1)
        below = spec.get("min_slope", 0.01) * np.minimum(x - low, 0)
        return np.clip(x, low, high) + below + spec.get("max_slope", 0.01) * np.maximum(x - high, 0)
    if kind == "Fasttanh":
        return fast_tanh(x)
    return {
        "Tanh": np.tanh(x),
        "Hardtanh": np.clip(x, -1, 1),
        "ReLU": np.maximum(x, 0),
        "Sigmoid": sigmoid(x),
        "SiLU": x * sigmoid(x),
        "Softsign": x / (1 + a),
        "Hardswish": x * np.clip(x + 3, 0, 6) / 6,
    }[kind]


def nam_wavenet(config, take, x):
    v, total = x, 0
    for array in config["layers"]:
        channels, count = array["channels"], len(array["dilations"])
        width = array.get("bottleneck", channels)

        def each(value, count=count):
            return value if isinstance(value, list) else [value] * count

        kernels = each(array.get("kernel_sizes") or array["kernel_size"])
        modes = each(array.get("gating_mode", "gated" if array.get("gated") else "none"))
        mix = array.get("layer1x1", {"active": True, "groups": 1})
        to_head = array.get("head1x1", {"active": False})
        v = conv(v, take(channels, array["input_size"], 1))
        for n, dilation in enumerate(array["dilations"]):
            rows = width if modes[n] == "none" else 2 * width
            g = array.get("groups_input", 1)
            p = conv(v, take(rows, channels // g, kernels[n]), take(rows), dilation, g)
            p = p + conv(x, take(rows, 1, 1))
            z = nam_activation(each(array["activation"])[n], p[:width])
            if modes[n] != "none":
                second = each(array.get("secondary_activation", "Sigmoid"))[n]
                gate = nam_activation(second, p[width:])
                z = z * gate if modes[n] == "gated" else gate * z + (1 - gate) * p[:width]
            if mix["active"]:
                g = mix["groups"]
                v = v + conv(z, take(channels, width // g, 1), take(channels), groups=g)
            if to_head["active"]:
                g, out = to_head["groups"], to_head["out_channels"]
                z = conv(z, take(out, width // g, 1), take(out), groups=g)
            total = total + z
        head = array.get("head") or {
            "out_channels": array["head_size"], "kernel_size": 1, "bias": array["head_bias"]
        }  # fmt: skip
        weight = take(head["out_channels"], len(total), head["kernel_size"])
        bias = take(head["out_channels"]) if head["bias"] else None
        total = conv(total, weight, bias, head.get("head_dilation", 1))
    after, head = [], config.get("head")
    for n, taps in enumerate(head["kernel_sizes"] if head else []):
        out = head["out_channels"] if n == len(head["kernel_sizes"]) - 1 else head["channels"]
        after.append((take(out, head["channels"] if n else len(total), taps), take(out)))
    total = total * take(1)
    for weight, bias in after:
        total = conv(nam_activation(head["activation"], total), weight, bias)
    return total


def play_nam(model, x, take=None, fast=False):
    """``take(*shape)`` gives the next weights; by default, those of the file.

    ``fast`` is the plugin's arithmetic: the fast tanh everywhere, and in an LSTM's sigmoids too.
    """
    config, flat = model["config"], list(reversed(model["weights"]))
    if fast:
        config = json.loads(json.dumps(config).replace('"Tanh"', '"Fasttanh"'))
    if model["architecture"] == "SlimmableContainer":
        return play_nam(config["submodels"][-1]["model"], x)
    take = take or (lambda *shape: np.reshape([flat.pop() for _ in range(np.prod(shape))], shape))
    if model["architecture"] == "LSTM":
        size = config["hidden_size"]
        v = np.pad(x, (int(model.get("sample_rate", 48000)) // 2, 0))[None]
        for _ in range(config["num_layers"]):
            w = take(4 * size, len(v) + size)
            bias, h, c = take(4 * size), take(size), take(size)
            v = lstm(v, w[:, :-size], w[:, -size:], bias, h, c, fast_tanh if fast else np.tanh)
        y = take(1, size) @ v + take(1)
    elif model["architecture"] == "Linear":
        y = conv(x[None], take(1, 1, config["receptive_field"])[..., ::-1])
        y = y + (take(1) if config["bias"] else 0)
    else:
        y = nam_wavenet(config, take, np.pad(x, (8192, 0))[None])
    assert not flat, "weights are left over"
    return y[0, -len(x) :]


def play(model, x, knobs=(), fast=False):
    if isinstance(model, Path):
        model = json.loads(model.read_text(encoding="utf-8"))
    x = np.asarray(x, dtype=np.float64)
    if "architecture" in model:
        return play_nam(model, x, fast=fast)
    if "layers" in model:
        return play_rtneural(model, x, knobs)
    if "model_data" in model:
        skip = model["model_data"].get("skip", 1)
        return play_state_dict(model["state_dict"], with_knobs(x, knobs)) + skip * x
    return play_state_dict(model, x[None])


@pytest.fixture
def plain_play():
    """``plain_play(path or parsed JSON, samples, knobs=())`` gives the model's output."""
    return play


@pytest.fixture
def models(shared):
    return shared / "models"


@pytest.fixture
def parsed(models):
    return lambda name: json.loads((models / name).read_text())


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "model.bin"
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return nafx.load_effect(path, **options)

    return load


ARRAY = {
    "input_size": 1, "condition_size": 1, "channels": 4, "dilations": [1, 2, 5],
    "kernel_size": 3, "activation": "Tanh", "gated": False, "head_size": 1, "head_bias": True,
}  # fmt: skip
LEAKY = {"type": "LeakyHardTanh", "min_val": -0.2, "max_val": 0.3, "max_slope": 0.2}
HEAD = {"out_channels": 4, "kernel_size": 3, "bias": False, "head_dilation": 2}
WAVENETS = {
    "gated": {"layers": [ARRAY | {"gated": True, "activation": "Fasttanh"}]},
    "activations": {
        "layers": [
            ARRAY | {"activation": ["SiLU", "Softsign", "Hardswish"], "head": HEAD},
            ARRAY | {"activation": [LEAKY, "LeakyReLU", "Hardtanh"], "input_size": 4},
        ]
    },
    "bottleneck": {
        "layers": [
            ARRAY
            | {
                "bottleneck": 2,
                "activation": {"type": "PReLU", "negative_slopes": [0.1, 0.4]},
                "gating_mode": ["blended", "none", "gated"],
                "secondary_activation": ["Sigmoid", None, "ReLU"],
                "groups_input": 2,
                "layer1x1": {"active": True, "groups": 2},
                "head1x1": {"active": True, "out_channels": 6, "groups": 2},
                "conv_pre_film": False,
            }
        ]
    },
    "head": {
        "layers": [ARRAY | {"head_size": 3, "layer1x1": {"active": False, "groups": 1}}],
        "head": {"channels": 5, "out_channels": 1, "kernel_sizes": [2, 3], "activation": "Tanh"},
    },
}
NAM_MODELS = {
    **{name: ("WaveNet", config) for name, config in WAVENETS.items()},
    "stacked": ("LSTM", {"input_size": 1, "hidden_size": 5, "num_layers": 2}),
    "short filter": ("Linear", {"receptive_field": 5, "bias": True}),
    "long filter": ("Linear", {"receptive_field": 300, "bias": False}),
}


def random_nam(architecture, config):
    """A NAM model with as many weights as it needs."""
    chance, weights = np.random.default_rng(0), []

    def take(*shape):
        drawn = chance.uniform(-0.7, 0.7, shape)
        weights.extend(drawn.ravel().tolist())
        return drawn

    config = json.loads(json.dumps(config))  # a copy, which a test may change
    model = {"version": "0.7.0", "architecture": architecture, "config": config, "weights": []}
    play_nam({**model, "sample_rate": 0}, np.zeros(4), take)
    return {**model, "weights": weights}


@pytest.fixture(params=NAM_MODELS)
def any_nam(request):
    return random_nam(*NAM_MODELS[request.param])


@pytest.fixture
def gated_nam():
    return random_nam(*NAM_MODELS["gated"])
