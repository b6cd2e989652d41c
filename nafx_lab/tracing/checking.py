"""The one check of a module, before ``from_module`` plays it or ``train`` takes its first step."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError, notify
from nafx_lab.settings import check_receptive_field, check_size
from nafx_lab.tracing import slips
from nafx_lab.tracing.calling import call_a_copy, failure, name_of, play, snapshot
from nafx_lab.tracing.holdings import Held, forgetting, holdings, leaves
from nafx_lab.tracing.lines import place_of_return
from nafx_lab.tracing.reach import (
    Reach,
    make_lazy_layers,
    states_shapes,
    survey,
    trial_controls,
    trial_sound,
)
from nafx_lab.tracing.trace import Trace
from nafx_lab.tracing.tracer import CannotStream
from nafx_lab.tracing.verifying import Faulty, check_trace

LATE_S = 0.001  # A delay that is shorter than this is not worth a notice.


class Check:
    """What a module takes and gives, and what is wrong with it. ``module`` is our own copy.

    Making one refuses a module that gives no sound, or is past the limits. The rest is found when
    it is first asked for. Each of ``controls`` has a ``low``, a ``high`` and a ``default``.
    """

    def __init__(
        self, module: nn.Module, controls: Sequence[Any], sample_rate: int, in_channels: int | None
    ) -> None:
        self.module, self.name, self.sample_rate = module, name_of(module), sample_rate
        numbers = np.array([(c.low, c.high, c.default) for c in controls], np.float32)
        self._lows, self._highs, self._defaults = numbers.reshape(-1, 3).T.copy()
        self._setting = trial_controls(self._lows.tolist(), self._highs.tolist())
        make_lazy_layers(module, self._setting, in_channels)
        check_size(module)
        self.reach, self._unchecked = survey(module, self._setting, in_channels)
        has_trace = isinstance(self._unchecked, Trace)
        memory = max(self.reach.past, self.reach.future) if has_trace else self.reach.context
        check_receptive_field(memory + 1, sample_rate)
        self._vouches = has_trace and states_shapes(module)
        if not has_trace:
            self._silence_old_state()
        self.knows_memory = isinstance(self._unchecked, Trace)

    @cached_property
    def trace(self) -> Trace | CannotStream:
        """The trace, if it sounds as ``forward`` does at every call. Or else why there is none."""
        elsewhere = np.random.default_rng(0).uniform(self._lows, self._highs).astype(np.float32)
        settings = [self._defaults, elsewhere] if len(elsewhere) else [self._defaults]
        try:
            found = self._draw or self._state[1] or self._unchecked
            if isinstance(found, Trace):
                check_trace(self.module, found, self.reach, settings)
        except NafxError as problem:
            return problem if isinstance(problem, CannotStream) else Faulty(*problem.args)
        return found

    @property
    def state(self) -> list[str]:
        """The paths of all that a call leaves changed in the module."""
        return [] if self._vouches else [held.path for held in self._state[0]]

    @property
    def streams(self) -> bool:
        return self._vouches or isinstance(self.trace, Trace)

    def for_playing(self, then: str = "") -> None:
        """Refuse the module, or give a notice of each thing that it cannot do."""
        if isinstance(self.trace, Faulty):
            raise NafxError(*self.trace.args)
        silence = partial(call_a_copy, self.module, 0 * self._sound(), self._setting)
        if not (y := self._guarded(silence)).is_floating_point():
            notify(
                f"{self.name}.forward returned {y.dtype}{place_of_return(self.module)}. Sound is a "
                "tensor of floats, from -1 to 1, and whole numbers have no gradient."
            )
        if not y.isfinite().all():
            at = slips.place_of_nan(silence)
            notify(f"{self.name} gives NaN for a clip of silence{at}. {slips.NAN_ADVICE}")
        if isinstance(self.trace, CannotStream):
            notify(f"{self.trace} {then}".strip())
            return
        if not self.trace.exact_edges:
            notify(
                f"{self.name} fills the edges of a clip from the clip itself, and a stream has "
                f"silence there. Live or from a file, up to {self.reach.past + self.reach.future} "
                "frames at either end differ from forward. Pad with zeros to make them the same."
            )
        late = slips.lateness(self.trace)
        if LATE_S * self.sample_rate <= late <= self.reach.context:
            notify(
                f"{self.name} crops a path around its filters to their centre or their start, so "
                f"its sound comes {late} frames after the dry. To line the two up, begin forward "
                f"with x = torch.nn.functional.pad(x, ({self.reach.context - late}, {late})). It "
                "then looks ahead, and a stream or a plugin reports that latency."
            )
        try:
            Trace.from_saved(*self.trace.to_saved(), self.sample_rate)
        except NafxError as problem:
            notify(f"{self.name} plays, but is past the limits of a file. {problem}")

    def for_training(self, settings: np.ndarray | None) -> None:
        """The same, and what only training would suffer from. ``settings`` has a row a take."""
        if self._vouches and any(weight.requires_grad for weight in self.module.parameters()):
            return
        hidden, other_at = slips.stray_weights(self.module, self._sound(), self._setting)
        causes = " ".join(map(slips.describe_hidden, hidden[:3]))
        if other_at is not None:
            causes += f" forward makes a layer, or uses one from outside{other_at}. "
            causes += slips.MAKE_IN_INIT
        if not any(weight.requires_grad for weight in self.module.parameters()):
            advice = "In __init__, make each number that should learn a torch.nn.Parameter."
            raise NafxError(
                f"{self.name} has no parameters to train. {causes.strip() or advice} To play it as "
                "it is, use nafx.from_module."
            )
        if self._draw and other_at is not None and other_at in str(self._draw):
            raise NafxError(f"{self.name} cannot learn with new random weights in it.{causes}")
        if causes:
            notify(f"Some weights of {self.name} will not train. {causes.strip()}")
        later, x = slips.without_zeros(self.module), self._sound(clips=2)
        if later is not self.module:  # Look again, at what it may become in training.
            given = later, x[:1], self._setting
            self._draw = self._draw or self._guarded(lambda: slips.random_draw(*given))
            if not self._state[1]:
                self._state = self._guarded(lambda: slips.kept_state(*given, self.reach))
        if not self._draw:
            rows = np.zeros((1, 0)) if settings is None else np.unique(settings, axis=0)
            controls = torch.tensor(rows[[0, -1]], dtype=torch.float32)
            slips.check_batch(later, torch.stack([x[0], 0.5 * x[1]]), controls)
        self.for_playing(then="It trains all the same.")

    def _sound(self, clips: int = 1) -> Tensor:
        """Long enough to outlast the module's memory."""
        reach = self.reach
        frames = max(reach.past + reach.future + 1024, reach.shortest)
        return trial_sound(reach.in_channels, frames + -frames % reach.block, clips)

    def _guarded(self, trial: Callable[[], Any]) -> Any:
        try:
            return trial()
        except Exception as error:  # The module may fail in any way.
            raise failure(self.module, self._sound(), self._setting, error) from error

    @cached_property
    def _draw(self) -> CannotStream | None:
        return self._guarded(lambda: slips.random_draw(self.module, self._sound(), self._setting))

    @cached_property
    def _state(self) -> tuple[list[Held], CannotStream | None]:
        x = self._sound()
        return self._guarded(lambda: slips.kept_state(self.module, x, self._setting, self.reach))

    def _silence_old_state(self) -> None:
        """Cached padding that still holds sound has no trace. An effect starts from silence."""
        twin = snapshot(self.module)
        state = [held.value for held in holdings(twin) if held.path in self.state]
        if sounding := [x for x in leaves(state) if isinstance(x, Tensor) and x.any()]:
            for x in sounding:
                x.data = torch.zeros_like(x)
            reach, trace = survey(twin, self._setting, self.reach.in_channels)
            if isinstance(trace, Trace):
                for ours, silent in zip(holdings(self.module), holdings(twin), strict=True):
                    if ours.path in self.state:
                        ours.set(silent.value)
                self.reach, self._unchecked = reach, trace


class Regular(nn.Module):
    """A module as training calls it: on any length, from one state, with errors that explain.

    ``quicker`` computes what the module does.
    """

    def __init__(self, module: nn.Module, reach: Reach, state: list[str], quicker: Any) -> None:
        super().__init__()
        self.module, self.reach, self.state, self.quicker = module, reach, state, quicker

    def forward(self, x: Tensor, controls: Tensor | None = None) -> Tensor:
        try:
            with forgetting(self.module, self.state):
                return self.reach.fitted(partial(play, self.quicker, controls=controls), x)
        except Exception as error:
            raise failure(self.module, x, controls, error) from error


@torch.enable_grad()
def check_gradients(module: nn.Module, next_loss: Callable[[], Tensor]) -> None:
    """Take the gradient of a few batches, and leave the module as it was."""
    name, before = name_of(module), copy.deepcopy(module.train().state_dict())
    for _ in range(3):
        if not math.isfinite((loss := next_loss()).item()):
            at = slips.place_of_nan(next_loss)
            raise NafxError(f"{name} or the loss gives NaN or infinity{at}. {slips.NAN_ADVICE}")
        try:
            if loss.requires_grad:
                loss.backward()
        except RuntimeError as error:
            raise NafxError(
                f"The gradient of {name} cannot be taken. If it changes a tensor in place, write "
                f"x = x + y for x += y. torch says: {error!s:.300}"
            ) from error
    found = {key: w.grad for key, w in module.named_parameters() if w.requires_grad}
    gradients = {key: grad for key, grad in found.items() if grad is not None}
    if broken := [key for key, grad in gradients.items() if not grad.isfinite().all()]:
        raise NafxError(f"The gradient of {broken[0]} is NaN or infinite. {slips.NAN_ADVICE}")
    if not any(grad.any() for grad in gradients.values()):
        raise NafxError(
            f"No gradient reaches the parameters of {name}, so it cannot learn. Does forward use "
            "them? item(), detach(), numpy(), sign and round all stop gradients, and so do two "
            "layers in a row that start at zero."
        )
    spare = getattr(module, "spare_weights", ())
    if unused := [key for key in found if key not in gradients and key not in spare]:
        notify(f"No gradient reaches {', '.join(unused)}, which will not change.")
    module.load_state_dict(before)
    module.zero_grad()
