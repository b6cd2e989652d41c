"""Slips that raise no error in torch. Each function plays the module, and looks for one of them.

Each goes by what the module does, never by how it is written, so a good module gets no notice.
"""

import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError, notify
from nafx_lab.tracing.calling import CONTRACT, call, call_a_copy, copy_of, failure, name_of
from nafx_lab.tracing.holdings import Held, changed, holdings, leaves
from nafx_lab.tracing.lines import place_of_name, watch
from nafx_lab.tracing.reach import Reach
from nafx_lab.tracing.trace import Trace
from nafx_lab.tracing.tracer import CannotStream, cannot_stream

NAN_ADVICE = "Look for sqrt, log, a power or a division of what may be 0 or less, and add 1e-6."
MAKE_IN_INIT = "Make each layer once, in __init__, as self.name = ..., and call it in forward."
ROUNDING, AUDIBLE = 1e-6, 1e-3  # shares of the peak
MORE_CALLS = 16  # for a draw that may repeat, and a count that may matter only later


def _gap(a: Tensor, b: Tensor) -> float:
    """The largest difference over the frames that both end with, as a share of the peak."""
    frames = min(a.shape[-1], b.shape[-1])
    a, b = (y[..., -frames:].float().nan_to_num(0, 0, 0) for y in (a, b))
    return float((a - b).abs().max() / a.abs().max().clamp(min=1e-30))


def place_of_nan(play: Callable[[], Any]) -> str:
    """The last line that makes NaN or infinity out of finite numbers."""

    def is_finite(value: Any) -> bool:
        return all(x.isfinite().all() for x in leaves(value) if isinstance(x, Tensor))

    found = watch(play, lambda _, given, result: not is_finite(result) and is_finite(given))
    return found[-1][1] if found else ""


def without_zeros(module: nn.Module) -> nn.Module:
    """The module, or a copy: a layer that starts at zero would hide all that comes before it."""
    if not all(weight.any() for weight in module.parameters()):
        module = copy_of(module)
        for weight in module.parameters():
            if not weight.any():
                weight.data.fill_(0.1)
    return module


# Weights that torch does not know of


def stray_weights(module: nn.Module, x: Tensor, controls: Tensor) -> tuple[list[Held], str | None]:
    """Weights that ``forward`` uses, and that ``parameters()`` does not list.

    Returns the attributes that hide some, and the line that brings in any others.
    """
    module = copy_of(module)
    known = {id(weight): weight for weight in module.parameters()}
    homes = {
        id(weight): held
        for held in reversed(holdings(module))
        for leaf in leaves(held.value)
        for weight in (leaf.parameters() if isinstance(leaf, nn.Module) else [leaf])
    }

    def strays(_: str, given: Any, __: Any) -> list[Tensor]:
        tensors = (x for x in leaves(given) if isinstance(x, Tensor) and id(x) not in known)
        return [x for x in tensors if x.requires_grad and x.is_leaf and x._base is None]

    with torch.random.fork_rng(devices=[]):
        found = watch(partial(call, module, x, controls), strays)
    used = [(weight, at) for weights, at in found for weight in weights]
    hidden = {
        homes[id(weight)].path: homes[id(weight)] for weight, _ in used if id(weight) in homes
    }
    others = (at for w, at in used if id(w) not in homes and isinstance(w, nn.Parameter))
    return list(hidden.values()), next(others, None)


def describe_hidden(held: Held) -> str:
    kind, at = type(held.value).__name__, place_of_name(held.part, held.name, in_init=True)
    if isinstance(held.value, Tensor):
        return f"self.{held.path} is a plain tensor{at}. Wrap it in nn.Parameter(...)."
    holds = "Module" if any(isinstance(x, nn.Module) for x in leaves(held.value)) else "Parameter"
    return (
        f"self.{held.path} is a plain {kind}, in which torch does not look for weights{at}. Make "
        f"it an nn.{holds}{'Dict' if isinstance(held.value, dict) else 'List'}."
    )


# The same sound twice


def random_draw(module: nn.Module, x: Tensor, controls: Tensor) -> CannotStream | None:
    """Two copies of the module must give one sound."""

    def generators() -> tuple[bytes, Any]:
        numpys: Any = np.random.get_state()
        others = random.getstate(), numpys[1].tobytes(), numpys[2:]
        return torch.get_rng_state().numpy(force=True).tobytes(), others

    def play() -> Tensor:
        return call(copy_of(module), x, controls)

    def draws(*_: Any) -> bool:
        return generators()[0] != before[0]

    with torch.random.fork_rng(devices=[]):
        before, first = generators(), play()
        # With no sign of a draw, it may still have made a generator of its own.
        calls, allowed = (1, AUDIBLE) if generators() == before else (MORE_CALLS, ROUNDING)
        if all(_gap(first, play()) <= allowed for _ in range(calls)):
            return None
        before = generators()
        found = watch(play, draws)
    at = found[0][1] if found else ""
    for part in () if found else module.modules():  # NumPy or Python drew it.
        at = at or place_of_name(part, "random", "uniform", "gauss", "randint", "randn", "choice")
    if (made_at := stray_weights(module, x, controls)[1]) == at:
        cause = f"forward makes a layer with new random weights{made_at}"
        return cannot_stream(name_of(module), cause, MAKE_IN_INIT)
    return cannot_stream(
        name_of(module),
        f"forward draws a random number{at}",
        "A stream would keep one draw for ever. Draw it once, in __init__, or only if "
        "self.training, as nn.Dropout does.",
    )


def kept_state(
    module: nn.Module, x: Tensor, controls: Tensor, reach: Reach
) -> tuple[list[Held], CannotStream | None]:
    """What a call leaves changed in the module, and a refusal if a stream would freeze that.

    A state does no harm if it only remembers the sound, as recurrent cells and cached padding do,
    because a stream is one long call. Any other state would stay at its value in the first call.
    """
    with torch.random.fork_rng(devices=[]):
        twin = copy_of(module)
        first, second = call(twin, x, controls), call(twin, x, controls)
        state = changed(module, twin)
        counts = any(isinstance(held.value, int | float) for held in state)
        for _ in range(MORE_CALLS if counts else 0):
            if _gap(first, second) <= ROUNDING:
                second = call(twin, x, controls)
        if _gap(first, second) <= (ROUNDING if state else AUDIBLE):
            return state, None
        joined = call_a_copy(module, torch.cat([x, x], -1), controls)
        if _gap(second, joined) < min(0.01 * _gap(first, joined), 20 * ROUNDING):
            return state, None  # Two calls sound as one does.
        twin = copy_of(module)
        for part in twin.modules():
            if isinstance(part, nn.RNNBase):  # Its cells now start from zero at each call.
                part.register_forward_pre_hook(lambda _, a, k: (a[:1], {}), with_kwargs=True)
        first, *later = (call(twin, x, controls) for _ in range(MORE_CALLS if counts else 2))
        if _gap(first, later[-1][..., reach.past - reach.context :]) <= ROUNDING:
            return state, None  # Apart from its cells, it remembers no more than its filters do.
    names = " and ".join(f"self.{held.path}" for held in state[:3]) or "a state or a generator"
    at = place_of_name(state[0].part, state[0].name) if state else ""
    return state, cannot_stream(
        name_of(module),
        f"it keeps {names} from one call to the next{at}",
        "An effect is one long call, in which that state would never move on. Use the controls as "
        "they come, and for a value that follows over time, nafx.layers.Smoother or nn.LSTM.",
    )


# Batches

MOVES, RESHAPES, DROPS, CELLS = range(1, 5)  # what a step does with the batch axis
SWAP = "view and reshape keep the numbers in their order. To swap axes, use permute or transpose."
ADVICE = {
    MOVES: SWAP,
    RESHAPES: SWAP,
    DROPS: "Work on each clip alone: a mean or a maximum needs dim=-1 and keepdim=True.",
    CELLS: "Its cells step from clip to clip. For (batch, frames, channels), say batch_first=True.",
}


def check_batch(module: nn.Module, x: Tensor, controls: Tensor) -> None:
    """Each clip of the batch ``x`` must sound as it does alone."""
    name = name_of(module)
    try:
        together = call_a_copy(module, x, controls).float()
    except Exception as error:
        raise failure(module, x, controls, error) from error
    alone = call_a_copy(module, x[-1:], controls[-1:]).float()
    if together.shape != (len(x), *alone.shape[1:]):
        raise NafxError(
            f"{name} turns a batch of shape {tuple(x.shape)} into {tuple(together.shape)}"
            f"{_suspect(module, x, controls)[1]}. {CONTRACT} The batch has len(x) clips."
        )

    def differs(y: Tensor, by: float) -> bool:  # A few samples may land on a step of round().
        return bool(((y - alone).abs() > by).float().mean() > 0.02)

    allowed = float(1e-3 * alone.std() + ROUNDING * alone.abs().max())
    if not differs(together[-1:], allowed):
        return
    if differs(call_a_copy(module, x[-1:] * (1 + 2e-7), controls[-1:]), allowed / 20):
        return  # High gain magnifies rounding.
    mixes = f"{name} mixes the clips of a batch, so it would train on other sound than it plays"
    kind, at = _suspect(module, x, controls)
    if not differs(call_a_copy(module, x, controls[-1:].expand_as(controls))[-1:], allowed):
        raise NafxError(
            f"{name} plays one clip of a batch with the controls of another{at}. Controls are "
            "(batch, n): controls[:, 0, None, None] is the first, shaped like sound."
        )
    if kind == MOVES:
        raise NafxError(f"{mixes}{at}. {ADVICE[kind]}")
    notify(f"{mixes}{at}. {ADVICE[kind]}")


def _suspect(module: nn.Module, x: Tensor, controls: Tensor) -> tuple[int, str]:
    """The likeliest kind of step that mixes a batch, and its line."""
    clips = 7  # a size that no other axis is likely to have

    def kind(function: str, given: Any, result: Any) -> int:
        if function in ("lstm", "gru", "rnn_tanh", "rnn_relu"):
            return CELLS * (given[0].shape[int(given[-1])] == clips)
        if not (given and isinstance(given[0], Tensor) and isinstance(result, Tensor)):
            return 0
        shapes = [y.shape for y in (given[0], result) if clips in y.shape]
        if function in ("view", "reshape", "view_as", "reshape_as"):
            sizes_before = {math.prod(shape[: shape.index(clips)]) for shape in shapes}
            return MOVES if len(sizes_before) > 1 else RESHAPES
        is_gone = clips in given[0].shape and clips not in result.shape
        return DROPS * (is_gone and result.numel() < given[0].numel())

    batch = x[:1].repeat(clips, 1, 1), controls[:1].repeat(clips, 1)
    found = watch(partial(call_a_copy, module, *batch), kind)
    reshapes = [each for each in found if each[0] == RESHAPES]
    others = [each for each in found if each[0] != RESHAPES]
    return others[0] if others else reshapes[-1] if reshapes else (DROPS, "")


# Time


def lateness(trace: Trace) -> int:
    """By how many frames a crop delays the most direct path from the sound to the output.

    A path around an unpadded filter has to be cut to the filter's length. Cut to its last frames,
    it is on time. Cut to its centre, as a network that looks ahead does, it is late.
    """
    # For each signal: the filters' span and the delay on its most direct path, and its least delay.
    paths: list[Any] = [(0, 0, 0), None]
    for name, inputs, settings in trace.operations:
        if not (given := [paths[n] for n in inputs if paths[n]]):
            paths.append(None)  # a control or a constant
            continue
        (span, delay, _), least = min(given), min(path[2] for path in given)
        if name == "delay":
            delay, least = delay + settings["frames"], least + settings["frames"]
        elif name in ("conv", "long_conv"):
            taps = settings["weight" if name == "conv" else "kernels"].shape[-1]
            span += (taps - 1) * settings.get("dilation", 1)
        paths.append((span, delay, least))
    span, delay, least = paths[trace.output] or (0, 0, 0)
    middle = delay + span // 2
    is_centred = abs(2 * middle - trace.past) <= 0.05 * trace.past
    return middle if delay > least and not trace.future and (is_centred or not span) else 0
