"""Rules for arithmetic within one frame. Most are written in torch, from the engine's few."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from nafx_lab.tracing.stand_in import RULES, Traced, Unstreamable, rule, traced_in, without_time

HUGE = 1e30
WHOLE_CLIP = (
    "It needs the whole clip at once, and a stream has only the past. For a level that follows "
    "the playing, use a moving average: F.avg_pool1d(x, 1024, stride=1) or nafx.layers.Envelope."
)
ATTENTION = (
    "It compares every frame with every other, as attention does. For a long memory, use dilated "
    "convolutions or an LSTM."
)


def unary(function: str, x: Traced) -> Any:
    recorder = x.recorder
    signal, offset = recorder.gather(x.lanes)
    signal = recorder.add("unary", [signal], recorder.channels[signal], function=function)
    return recorder.tensor(signal, offset, x.shape, x.time)


def binary(function: str, a: Any, b: Any) -> Any:
    traced = traced_in((a, b))
    recorder = traced[0].recorder
    time = next((x.time - x.ndim for x in traced if x.time is not None), None)
    pair = [recorder.lift(x, time) for x in (a, b)]
    times = {(x.time - x.ndim, x.frames) for x in pair if x.time is not None}
    if len(times) > 1:
        raise Unstreamable(ATTENTION if len({axis for axis, _ in times}) > 1 else WHOLE_CLIP)
    time = times.pop()[0] if times else None
    shape = np.broadcast_shapes(*(x.shape for x in pair))
    sizes = (*without_time(shape, time), 3)
    lanes = [x.lanes if x.lanes.size == 3 else np.broadcast_to(x.lanes, sizes) for x in pair]
    offset = max(int(each[..., -1].max()) for each in lanes)
    signals = [recorder.gather(each, offset)[0] for each in lanes]
    channels = max(recorder.channels[signal] for signal in signals)
    signal = recorder.add("binary", signals, channels, function=function)
    return recorder.tensor(signal, offset, shape, time)


minimum, maximum = partial(binary, "minimum"), partial(binary, "maximum")


@rule("clamp", "clip")
def clamp(x: Any, min: Any = None, max: Any = None) -> Any:
    x = x if min is None else maximum(x, min)
    return x if max is None else minimum(x, max)


def above(a: Any, b: Any) -> Any:
    """1 where ``a > b``, and else 0: a ramp too steep for any float to land on."""
    return clamp((a - b) * HUGE * HUGE, 0, 1)


@rule("where")
def where(condition: Any, a: Any = None, other: Any = None) -> Any:
    def finite(x: Any) -> Any:  # The branch that is not taken may hold NaN, which this drops.
        return minimum(HUGE, maximum(-HUGE, x)) if isinstance(x, Traced) else x

    condition = condition.float()
    return condition * finite(a) + (1 - condition) * finite(other)


@rule("pow", "float_power")
def power(x: Any, exponent: Any) -> Any:
    if not isinstance(x, Traced):
        return (exponent * torch.as_tensor(x).log()).exp()
    if isinstance(exponent, int | float) and exponent in range(-16, 17):
        product: Any = (
            reduce(torch.mul, [x.clone()] * abs(int(exponent))) if exponent else torch.ones_like(x)
        )
        return 1 / product if exponent < 0 else product * 1
    exponent = torch.as_tensor(exponent) if isinstance(exponent, int | float) else exponent
    sign = 1 + (x < 0) * ((math.pi * exponent).cos() - 1)  # for whole exponents
    return (exponent * x.abs().log()).exp() * sign * (1 - (x == 0) * (exponent > 0))


@rule("atan", "arctan")
def atan(x: Any) -> Any:
    """Halve the angle twice, after which a short series is exact."""
    x = x.clamp(-1e15, 1e15)
    for _ in range(2):
        x = x / (1 + (1 + x * x).sqrt())
    square = x * x
    return x * reduce(lambda total, n: 4 / n - square * total, range(13, 0, -2), 4 / 15)


@rule("erf")
def erf(x: Any) -> Any:
    """From gelu(x) = x (1 + erf(x / √2)) / 2, and near zero from its slope."""
    return where(
        x.abs() < 1e-3, 2 / math.sqrt(math.pi) * x, math.sqrt(2) * F.gelu(math.sqrt(2) * x) / x - 1
    )


@rule("log1p")
def log1p(x: Any) -> Any:
    total = 1 + x  # The last term puts back what rounding took, so that quiet sounds stay exact.
    return total.log() + (x - (total - 1)) / total


@rule("gelu")
def gelu(x: Any, approximate: str = "none") -> Any:
    if approximate == "none":
        return unary("gelu", x)
    return 0.5 * x * (1 + (math.sqrt(2 / math.pi) * (x + 0.044715 * x**3)).tanh())


@rule("elu")
def elu(x: Any, alpha: float = 1.0) -> Any:
    return unary("elu", x) if alpha == 1 else binary("prelu", unary("elu", x), alpha)


@rule("div", "divide", "truediv", "true_divide")
def divide(a: Any, b: Any, rounding_mode: str | None = None) -> Any:
    ratio = binary("divide", a, b)
    return getattr(ratio, rounding_mode)() if rounding_mode else ratio


@rule("dropout", "dropout1d", "dropout2d", "alpha_dropout", "feature_alpha_dropout")
def dropout(x: Any, p: float = 0.5, training: bool = True) -> Any:
    if training and p:
        raise Unstreamable("It is random. Use nn.Dropout, or pass training=self.training.")
    return x.clone()


def per_channel(x: Any, values: Any) -> Any:
    return values.view(-1, *[1] * (x.ndim - 2))


RULES.update({name: partial(unary, name) for name in ("tanh", "sigmoid", "sin", "exp", "log")})
RULES.update({name: partial(unary, name) for name in ("sqrt", "abs", "floor")})
FORMULAS: dict[str, Callable[..., Any]] = {
    "add radd": lambda a, b, alpha=1: binary("add", a, b if alpha == 1 else alpha * b),
    "sub subtract": lambda a, b, alpha=1: binary("subtract", a, b if alpha == 1 else alpha * b),
    "mul multiply rmul and rand logical_and bitwise_and": partial(binary, "multiply"),
    "rsub": lambda a, b: binary("subtract", b, a),
    "rdiv rtruediv": lambda a, b: divide(b, a),
    "rpow": lambda a, b: power(b, a),
    "floordiv floor_divide": partial(divide, rounding_mode="floor"),
    "mod remainder": lambda a, b: a - b * (a / b).floor(),
    "fmod": lambda a, b: a - b * (a / b).trunc(),
    "minimum fmin clamp_max": minimum,
    "maximum fmax clamp_min or ror logical_or bitwise_or": maximum,
    "neg negative": lambda x: x * -1,
    "absolute": torch.abs,
    "reciprocal": lambda x: 1 / x,
    "square": lambda x: x * x,
    "rsqrt": lambda x: 1 / x.sqrt(),
    "lerp": lambda a, b, weight: a + weight * (b - a),
    "addcmul": lambda x, a, b, value=1: x + value * a * b,
    "addcdiv": lambda x, a, b, value=1: x + value * a / b,
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "gt greater": above,
    "lt less": lambda a, b: above(b, a),
    "ge greater_equal": lambda a, b: 1 - above(b, a),
    "le less_equal": lambda a, b: 1 - above(a, b),
    "ne xor logical_xor bool": lambda a, b=0: above((a - b).abs(), 0),
    "eq invert logical_not bitwise_not": lambda a, b=0: 1 - (a != b),
    "masked_fill": lambda x, mask, value: where(mask, value, x),
    "nan_to_num": lambda x, *_, **__: x.clone(),
    "sign sgn": lambda x: clamp(x * HUGE * HUGE, -1, 1),
    "copysign": lambda a, b: abs(a) * (1 - 2 * (b < 0)),
    "round": lambda x, decimals=0: unary("round", x * 10.0**decimals) / 10.0**decimals,
    "ceil": lambda x: -(-x).floor(),
    "trunc fix int long": lambda x: x.sign() * x.abs().floor(),
    "frac": lambda x: x - x.trunc(),
    "atan2 arctan2": lambda y, x: 2 * atan(y / ((x * x + y * y).sqrt() + x + 1e-30)),
    "cos": lambda x: (x + math.pi / 2).sin(),
    "tan": lambda x: x.sin() / x.cos(),
    "sinc": lambda x: where(x == 0, 1.0, (math.pi * x).sin() / (math.pi * x)),
    "asin arcsin": lambda x: 2 * atan(x / (1 + ((1 - x) * (1 + x)).sqrt())),
    "acos arccos": lambda x: math.pi / 2 - x.asin(),
    "sinh": lambda x: (x.expm1() - (-x).expm1()) / 2,
    "cosh": lambda x: (x.exp() + (-x).exp()) / 2,
    "asinh arcsinh": lambda x: x.sign() * log1p(x.abs() + x * x / (1 + (1 + x * x).sqrt())),
    "atanh arctanh": lambda x: (log1p(x) - log1p(-x)) / 2,
    "expm1": lambda x: unary("elu", minimum(x, 0)) - unary("elu", -maximum(x, 0)) * x.exp(),
    "exp2": lambda x: (math.log(2) * x).exp(),
    "log2": lambda x: x.log() / math.log(2),
    "log10": lambda x: x.log() / math.log(10),
    "special_expit": torch.sigmoid,
    "special_erf": erf,
    "relu": lambda x: maximum(x, 0),
    "relu6": lambda x: clamp(x, 0, 6),
    "leaky_relu": lambda x, negative_slope=0.01: binary("prelu", x, negative_slope),
    "rrelu": lambda x, lower=1 / 8, upper=1 / 3, training=False: F.leaky_relu(
        x, (lower + upper) / 2
    ),
    "prelu": lambda x, weight: binary("prelu", x, per_channel(x, weight)),
    "selu": lambda x: 1.0507009873554805 * elu(x, 1.6732632423543772),
    "celu": lambda x, alpha=1.0: alpha * elu(x / alpha),
    "silu": lambda x: x * x.sigmoid(),
    "mish": lambda x: x * F.softplus(x).tanh(),
    "softplus": lambda x, beta=1, threshold=20: x.relu() + log1p((-abs(beta * x)).exp()) / beta,
    "log_sigmoid": lambda x: -F.softplus(-x),
    "softsign": lambda x: x / (1 + x.abs()),
    "softshrink": lambda x, lambd=0.5: x - clamp(x, -lambd, lambd),
    "hardshrink": lambda x, lambd=0.5: x * (x.abs() > lambd),
    "tanhshrink": lambda x: x - x.tanh(),
    "hardtanh": lambda x, min_val=-1.0, max_val=1.0: clamp(x, min_val, max_val),
    "hardsigmoid": lambda x: clamp(x + 3, 0, 6) / 6,
    "hardswish": lambda x: x * F.hardsigmoid(x),
    "threshold": lambda x, threshold, value: where(x > threshold, x, value),
    "glu": lambda x, dim=-1: x.chunk(2, dim)[0] * x.chunk(2, dim)[1].sigmoid(),
}
RULES.update({name: formula for names, formula in FORMULAS.items() for name in names.split()})


def refuse(why: str, *_: Any, **__: Any) -> None:
    raise Unstreamable(why)


REFUSALS = {
    "bool_ item tolist float_ int_ index equal allclose any all nonzero": (
        "It reads the value of a sample or a control, as an `if` does, and those change while it "
        "plays. Use torch.where(condition, a, b), which chooses for each sample. A control "
        "may scale or mix signals, and may not set a length or a shape."
    ),
    "numpy array": "It leaves torch, where it cannot be followed. Use torch.tanh for np.tanh.",
    "median quantile sort": "The engine cannot sort. Use a mean or a maximum over a window.",
    "scaled_dot_product_attention multi_head_attention_forward": ATTENTION,
    "group_norm instance_norm": f"{WHOLE_CLIP} BatchNorm1d, and LayerNorm over channels, stream.",
    "adaptive_avg_pool1d adaptive_max_pool1d cummax": WHOLE_CLIP,
    "fft_rfft fft_fft stft": (
        "An FFT needs the whole clip at once, and a stream has only the past. For an equaliser or "
        "an envelope follower, use nafx.layers.Biquad or nafx.layers.Smoother, whose settings may "
        "be on knobs. For a long filter, use nafx.layers.fft_convolve."
    ),
    "randn_like rand_like": "It is random, so no two renders would agree. Add noise to the input.",
}
RULES.update({n: partial(refuse, why) for names, why in REFUSALS.items() for n in names.split()})
# Python's own conversions share their names with torch's, which are traced.
RULES.update({getattr(torch.Tensor, f"__{n}__"): RULES[f"{n}_"] for n in ("bool", "float", "int")})
