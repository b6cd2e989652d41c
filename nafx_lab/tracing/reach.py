"""Find out by trying what a module takes and gives, and how far it hears."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import NafxError
from nafx_lab.fast.twins import Twins
from nafx_lab.tracing.calling import CONTRACT, check_signature, place_of, play, snapshot
from nafx_lab.tracing.trace import Trace
from nafx_lab.tracing.tracer import CannotStream, record

TRIAL_FRAMES = (2**10, 2**13, 2**16, 2**19, 2**21)
# How torch says that a clip is shorter than a filter or a crop.
TOO_SHORT = re.compile(
    r"[Kk]ernel size|too small|must match|maximum size|[Pp]adding|negative|length"
)


@dataclass(frozen=True)
class Reach:
    """All times are in frames."""

    in_channels: int
    out_channels: int
    n_controls: int
    context: int  # forward returns this many fewer
    past: int  # how far back it hears, feedback apart
    future: int
    recurrent: bool


def states_shapes(module: Any) -> bool:
    """Whether the class that has ``forward`` vouches for ``context``, channels and controls."""
    owner = next((cls for cls in type(module).__mro__ if "forward" in vars(cls)), object)
    return vars(owner).get("states_shapes") is True


def reach_of(module: nn.Module, n_controls: int = 0, in_channels: int | None = None) -> Reach:
    return survey(module, n_controls, in_channels)[0]


def survey(
    module: Any, n_controls: int, in_channels: int | None = None
) -> tuple[Reach, Trace | CannotStream]:
    """The module's reach, and its trace or else why it has none. The trace is not yet checked."""
    if states_shapes(module):  # That saves trying them out, unless the trace proves them wrong.
        with suppress(CannotStream):
            return _traced(module, getattr(module, "in_channels", 1), n_controls, module.context)
    check_signature(module, n_controls)
    controls = torch.linspace(0.73, 0.31, n_controls)[None]  # none at a neutral setting
    *others, (channels, context) = _try_shapes(module, controls, in_channels)
    try:
        return _traced(module, channels[0], n_controls, context)
    except CannotStream as problem:
        if others:  # A statistic of the whole clip links the sides only by the way.
            channels, context = others[0]
        has_cells = any(isinstance(part, nn.RNNBase | nn.RNNCellBase) for part in module.modules())
        return Reach(*channels, n_controls, context, context, 0, has_cells), problem


def _traced(module: Any, in_channels: int, n_controls: int, context: int) -> tuple[Reach, Trace]:
    name = type(module).__name__
    if any(isinstance(part, torch.jit.ScriptModule) for part in module.modules()):
        raise CannotStream(f"{name} is scripted, which hides its steps. Pass the plain module.")
    trace = record(lambda: snapshot(module), name, in_channels, n_controls, context)
    shapes = in_channels, trace.out_channels, n_controls, context
    return Reach(*shapes, max(trace.past, context), trace.future, trace.recurrent), trace


@torch.no_grad()
def _forward(module: nn.Module, x: Tensor, controls: Tensor) -> Any:
    """On a copy, as a module may keep a state from one call to the next."""
    module = snapshot(module)
    with torch.random.fork_rng(devices=[]), Twins():
        return play(module, x, controls if controls.numel() else None)


def play_clip(module: nn.Module, x: Tensor, controls: Tensor, context: int) -> Tensor:
    """The module's answer to a whole clip that follows silence, at the clip's length."""
    try:
        y = _forward(module, F.pad(x, (context, 0)), controls)
    except Exception as error:
        raise _failure(module, x, controls, error) from error
    return F.pad(y, (0, x.shape[-1] - y.shape[-1]))


def _failure(module: nn.Module, x: Tensor, controls: Tensor, error: Exception) -> NafxError:
    knobs = " Controls are (batch, n): controls[:, 0, None, None] is the first, shaped like sound."
    return NafxError(
        f"{type(module).__name__} failed on sound of shape {tuple(x.shape)}{place_of(error)}. "
        f"torch says: {error}. {CONTRACT} Conv1d takes that shape; Linear, and an LSTM with "
        f"batch_first=True, want x.transpose(1, 2).{knobs if controls.numel() else ''}"
    )


def _try_shapes(
    module: nn.Module, controls: Tensor, in_channels: int | None
) -> list[tuple[tuple[int, int], int]]:
    """The channels in and out, and the context: as mono, and as stereo if its sides interact."""
    found, problems = {}, []
    for channels in [in_channels] if in_channels else [1, 2]:
        try:
            found[channels] = _try_lengths(module, channels, controls)
        except NafxError as problem:
            problems.append(problem)
    if not found:
        raise problems[0]
    chosen = [min(found)]
    if len(found) == 2 and found[2][1].shape[1] == 2:
        x, stereo = found[2]
        left, right = (_forward(module, side, controls) for side in x.split(1, dim=1))
        doubled = _forward(module, x[:, [0, 0]], controls)

        def alike(a: Tensor, b: Tensor) -> bool:
            return bool((a - b).abs().max() <= 1e-5 * a.abs().max())

        apart = left.shape[1] == 1 and alike(stereo, torch.cat([left, right], dim=1))
        if not apart and alike(doubled[:, : left.shape[1]], left):
            chosen.append(2)
    trials = [found[channels] for channels in chosen]
    return [((x.shape[1], y.shape[1]), max(x.shape[2] - y.shape[2], 0)) for x, y in trials]


def _try_lengths(module: nn.Module, channels: int, controls: Tensor) -> tuple[Tensor, Tensor]:
    """The shortest trial that is longer than the module's filters, and the answer to it."""
    name, problem = type(module).__name__, None
    for frames in TRIAL_FRAMES:
        x = torch.rand(1, channels, frames + 256, generator=torch.Generator().manual_seed(0)) - 0.5
        swell = torch.logspace(-3, 0.6, x.shape[-1])  # past any threshold, each side in its turn
        x *= torch.stack([swell, swell.flip(0)])[:channels]
        try:
            shorter, y = (
                _forward(module, each, controls) for each in (x[..., :frames].clone(), x.clone())
            )
        except Exception as error:
            if problem is None or "must match" not in str(problem):
                problem = _failure(module, x[..., :frames], controls, error)
            if TOO_SHORT.search(str(error)):
                continue
            raise problem from error
        if not isinstance(y, Tensor):
            raise NafxError(
                f"{name}.forward returned {y!r:.40}. Does it end with return? {CONTRACT}"
            )
        problem = NafxError(
            f"{name} turns sound of shape {tuple(x.shape)} into {tuple(y.shape)}. {CONTRACT}"
        )
        if y.ndim != 3 or len(y) != 1 or y.shape[1] not in (1, 2):
            raise NafxError(f"{problem} It may have one channel, or two for stereo.")
        if y.shape[2] - shorter.shape[2] == 256:
            return x, y
        if shorter.shape[2] and y.shape[2] != shorter.shape[2]:
            raise NafxError(f"{problem} Each frame in needs a frame out, so use stride=1.")
    assert problem is not None
    raise problem
