"""Find out by trying what a module takes and gives, and how far it hears."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.errors import NafxError
from nafx_lab.settings import MAX_RECEPTIVE_FIELD_S
from nafx_lab.tracing.calling import (
    CONTRACT,
    call,
    call_a_copy,
    check_signature,
    failure,
    name_of,
    snapshot,
)
from nafx_lab.tracing.holdings import holdings, leaves
from nafx_lab.tracing.lines import place_of_return
from nafx_lab.tracing.trace import Trace
from nafx_lab.tracing.tracer import CannotStream, cannot_stream, record

# Each trial is two clips: one of so many frames, and one that is longer by the second number.
# The usual strides and hops divide those in the middle.
TRIALS = [(2**10, 256), (2**13, 256), (2**16, 2**13), (44_100, 44_100), (100_800, 100_800)]
TRIALS += [(2**19, 256), (2**21, 256)]
FFT_RINGING = 8192  # frames, for a filter that has no long kernel, such as a biquad
# How torch says that a clip is shorter than a filter, and that its length does not suit.
TOO_SHORT = re.compile(r"[Kk]ernel size|too small|maximum size")
WRONG_LENGTH = re.compile(
    TOO_SHORT.pattern + r"|must match|[Pp]adding|negative|length|is invalid for|divisible|multiple"
)


@dataclass(frozen=True)
class Reach:
    """All times are in frames."""

    in_channels: int
    out_channels: int
    n_controls: int
    context: int  # forward returns this many fewer
    past: int  # how far back it hears, feedback apart; a guess if it has no trace
    future: int
    recurrent: bool
    block: int = 1  # With strides, the length of a clip must be a multiple of this.
    shortest: int = 0  # a length that a module with no trace is known to play

    def fitted(self, forward: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
        """``forward(x)`` for a clip of any length, and with just ``context`` frames fewer."""
        frames, missing = x.shape[-1] - self.context, -x.shape[-1] % self.block
        y = forward(F.pad(x, (0, missing)) if missing else x).float()
        return y if y.shape[-1] == frames else F.pad(y, (0, frames - y.shape[-1]))


def states_shapes(module: Any) -> bool:
    """Whether the class that has ``forward`` vouches for ``context``, channels and controls."""
    owner = next((cls for cls in type(module).__mro__ if "forward" in vars(cls)), object)
    return vars(owner).get("states_shapes") is True


def reach_of(module: nn.Module, n_controls: int = 0, in_channels: int | None = None) -> Reach:
    return survey(module, trial_controls([0] * n_controls, [1] * n_controls), in_channels)[0]


def trial_controls(lows: Any, highs: Any) -> Tensor:
    """One setting, as (1, n_controls), in which no control is likely to be neutral."""
    ends = torch.tensor([lows, highs], dtype=torch.float32)
    return torch.lerp(ends[0], ends[1], torch.linspace(0.73, 0.31, len(lows)))[None]


def trial_sound(channels: int, frames: int, clips: int = 1) -> Tensor:
    """Noise that swells past any threshold, each side in its turn."""
    x = torch.rand(clips, channels, frames, generator=torch.Generator().manual_seed(0)) - 0.5
    swell = torch.logspace(-3, 0.6, frames)
    return x * torch.stack([swell, swell.flip(0)])[:channels]


def survey(
    module: Any, controls: Tensor, in_channels: int | None = None
) -> tuple[Reach, Trace | CannotStream]:
    """The module's reach, and its trace or else why it has none. The trace is not yet checked."""
    n_controls = controls.shape[1]
    if states_shapes(module):  # That saves trying them out, unless the trace proves them wrong.
        with suppress(CannotStream):
            return _traced(module, getattr(module, "in_channels", 1), n_controls, module.context)
    check_signature(module := snapshot(module), n_controls)
    trials = _try_channels(module, controls, in_channels)
    try:
        return _traced(module, trials[-1].x.shape[1], n_controls, trials[-1].context)
    except CannotStream as problem:
        trial = trials[0]  # A statistic of the whole clip links the sides only by the way.
        shapes = trial.x.shape[1], trial.y.shape[1], n_controls, trial.context
        has_cells = any(isinstance(part, nn.RNNBase | nn.RNNCellBase) for part in module.modules())
        past = max(trial.context, sum(_spans(module)), _ringing(module, problem))
        lengths = _block(module, trial, controls), trial.lengths[0]
        return Reach(*shapes, past, 0, has_cells, *lengths), problem


def _traced(module: Any, in_channels: int, n_controls: int, context: int) -> tuple[Reach, Trace]:
    name = name_of(module)
    if any(isinstance(part, torch.jit.ScriptModule) for part in module.modules()):
        raise cannot_stream(
            name,
            "TorchScript hides its steps",
            "Build the plain module from its class, and give it these weights with "
            "plain.load_state_dict(scripted.state_dict()).",
        )
    trace = record(lambda: snapshot(module), name, in_channels, n_controls, context)
    shapes = in_channels, trace.out_channels, n_controls, context
    return Reach(*shapes, max(trace.past, context), trace.future, trace.recurrent), trace


def make_lazy_layers(module: nn.Module, controls: Tensor, in_channels: int | None) -> None:
    """A lazy layer, such as ``nn.LazyConv1d``, gets its weights when it is first called."""
    if any(map(nn.parameter.is_lazy, [*module.parameters(), *module.buffers()])):
        check_signature(module, controls.shape[1])
        x = _try_channels(module, controls, in_channels)[0].x
        with torch.random.fork_rng(devices=[]):
            call(module, 0 * x, controls)


def play_clip(module: nn.Module, x: Tensor, controls: Tensor, reach: Reach) -> Tensor:
    """The module's answer to a whole clip that follows silence, at the clip's length."""
    forward = partial(call_a_copy, module, controls=controls)
    try:
        return reach.fitted(forward, F.pad(x, (reach.context, 0)))
    except Exception as error:
        raise failure(module, x, controls, error) from error


@dataclass(frozen=True)
class _Trial:
    """``y`` answers ``x``. With ``step`` frames fewer, the answer is shorter by as many."""

    x: Tensor
    y: Tensor
    step: int

    @property
    def context(self) -> int:
        return max(self.x.shape[2] - self.y.shape[2], 0)

    @property
    def lengths(self) -> tuple[int, int]:
        return self.x.shape[2] - self.step, self.step


def _try_channels(module: nn.Module, controls: Tensor, in_channels: int | None) -> list[_Trial]:
    """A trial in mono, and one in stereo if the module's sides interact."""
    found: dict[int, _Trial] = {}
    problems = []
    for channels in [in_channels] if in_channels else [1, 2]:
        try:
            # A length that suits mono suits stereo.
            trials = [found[1].lengths] if found else TRIALS
            found[channels] = _try_lengths(module, channels, controls, trials)
        except NafxError as problem:
            problems.append(problem)
    if not found:
        raise problems[0]
    chosen = [found[min(found)]]
    if len(found) == 2 and found[2].y.shape[1] == 2:
        x, stereo = found[2].x, found[2].y
        left, right = (call_a_copy(module, side, controls) for side in x.split(1, dim=1))
        doubled = call_a_copy(module, x[:, [0, 0]], controls)

        def alike(a: Tensor, b: Tensor) -> bool:
            return bool((a.float() - b.float()).abs().max() <= 1e-5 * a.float().abs().max())

        apart = left.shape[1] == 1 and alike(stereo, torch.cat([left, right], dim=1))
        if not apart and alike(doubled[:, : left.shape[1]], left):
            chosen.append(found[2])
    return chosen


def _try_lengths(module: Any, channels: int, controls: Tensor, trials: Any) -> _Trial:
    """The shortest trial that is longer than the module's filters, and suits its strides."""
    name, problem, complaints = name_of(module), None, [""]
    stated = max([0, *(part.context for part in module.modules() if states_shapes(part))])
    for frames, step in trials:
        at_least = max(_spans(module), default=0) if TOO_SHORT.search(complaints[-1]) else 0
        if frames <= max(at_least, stated):
            complaints.append(f"too small: {frames}")  # So much is known without the memory.
            continue
        if math.lcm(step, _strides(module)) <= 2**17:
            step = math.lcm(step, _strides(module))
        frames += -frames % step
        x = trial_sound(channels, frames + step)
        try:
            shorter, y = (call_a_copy(module, each, controls) for each in (x[..., :frames], x))
        except Exception as error:
            if problem is None or "must match" not in str(problem):
                problem = failure(module, x[..., :frames], controls, error)
            complaints.append(str(error))
            if WRONG_LENGTH.search(str(error)):
                continue
            raise problem from error
        _check_sound(module, x, y)
        if y.shape[2] - shorter.shape[2] == step:
            return _Trial(x, y, step)
        complaints.append(f"too small: {frames}" if not y.shape[2] else "")
        problem = NafxError(
            f"{name} turns sound of shape {tuple(x.shape)} into {tuple(y.shape)}. {CONTRACT} Each "
            "frame in needs a frame out, so use stride=1, or undo a stride with ConvTranspose1d."
        )
        if shorter.shape[2] and y.shape[2] != shorter.shape[2] and frames > 100_000:
            raise problem
    # torch names the length that it was given. If that never changes, time is not at fault.
    if TOO_SHORT.search(complaints[-1]) and complaints[-1] != complaints[-2]:
        raise NafxError(
            f"{name} gives no sound for a clip of {TRIALS[-1][0]:,} frames, so its receptive field "
            f"is longer still, and the limit is {MAX_RECEPTIVE_FIELD_S:g} s. Use fewer layers, a "
            "shorter kernel or less dilation."
        )
    assert problem is not None
    raise problem


def _check_sound(module: nn.Module, x: Tensor, y: Any) -> None:
    if y is None:
        got, advice = "None", "Does it end with return?"
    elif not isinstance(y, Tensor):
        got = f"a {type(y).__module__}.{type(y).__name__}".replace("builtins.", "")
        advice = "Return the sound itself, as a torch tensor, and compute it with torch."
    elif y.is_complex():
        got, advice = "complex numbers", "Sound is real: use torch.fft.irfft, or take .real."
    elif y.ndim != 3 or len(y) != 1 or y.shape[1] not in (1, 2):
        raise NafxError(
            f"{name_of(module)} turns sound of shape {tuple(x.shape)} into {tuple(y.shape)}"
            f"{place_of_return(module)}. {CONTRACT} It may have one channel, or two for stereo."
        )
    else:
        return
    raise NafxError(
        f"{name_of(module)}.forward returned {got}{place_of_return(module)}. {advice} {CONTRACT}"
    )


def _spans(module: nn.Module) -> list[int]:
    convs = [part for part in module.modules() if isinstance(part, nn.Conv1d)]
    return [(conv.kernel_size[0] - 1) * conv.dilation[0] for conv in convs]


def _ringing(module: nn.Module, problem: CannotStream) -> int:
    """A guess at the memory of a filter that is applied by FFT: the longest kernel in sight."""
    if not getattr(problem.__cause__, "operation", "").startswith("fft"):
        return 0
    held = [*module.parameters(), *leaves([each.value for each in holdings(module)])]
    return max([FFT_RINGING, *(max(x.shape) for x in held if isinstance(x, Tensor) and x.ndim)])


def _strides(module: nn.Module) -> int:
    """A multiple of the length that its layers with strides need."""
    downwards = (nn.Conv1d, nn.AvgPool1d, nn.MaxPool1d)
    strides = [part.stride for part in module.modules() if isinstance(part, downwards)]
    return math.prod(each if isinstance(each, int) else each[0] for each in strides)


def _block(module: nn.Module, trial: _Trial, controls: Tensor) -> int:
    """The fewest frames by which a clip can shrink, so that the answer shrinks by as many."""

    def suits(frames: int) -> bool:
        with suppress(Exception):
            y = call_a_copy(module, trial.x[..., :-frames], controls)
            return bool(y.shape[2] == trial.y.shape[2] - frames)
        return False

    block = 1 if suits(1) else trial.step
    for divisor in range(2, 256):
        while block % divisor == 0 and suits(block // divisor):
            block //= divisor
    return block
