"""A recipe: all that is chosen about how a network trains, as one value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from nafx_lab import losses
from nafx_lab.fast.soap import SOAP
from nafx_lab.tracing.reach import Reach
from nafx_lab.training.takes import Takes
from nafx_lab.training.verdict import ESR, Measure

Loss = Callable[[Tensor, Tensor], Tensor]  # (output, target) -> one number
Penalty = Callable[[Any, Tensor, float], Any]  # (task, loss, progress) -> what is added to the loss
Level = Callable[[Takes], tuple[float, float]]  # the gains before and after the network
# (step, progress from 0 to 1, held-out losses so far) -> the share of the learning rate
Schedule = Callable[[int, float, Sequence[float]], float]

WARM_UP_STEPS = 20
DOUBLING_STEPS = (500, 1500, 3500)  # see ``Crop.after``


def warm_up_and_decay(step: int, progress: float, held_out: Sequence[float]) -> float:
    return min(1.0, (step + 1) / WARM_UP_STEPS) * (1 - progress)


@dataclass(frozen=True)
class Optimiser:
    """``make(weights, lr=learning_rate)`` gives a torch optimiser."""

    learning_rate: float
    make: Callable[..., Any] = SOAP
    schedule: Schedule = warm_up_and_decay
    clip_norm: float | None = 1.0  # a longer gradient is shortened to this
    by_layer: bool = False  # see ``SOAP.join_layers``


@dataclass(frozen=True)
class Crop:
    """Each step trains on ``count`` stretches of ``frames``, cut from the takes at random.

    A recurrent network first hears ``warm_up`` frames, and then trains on ``pieces`` stretches in
    a row, with its state carried from each to the next.
    """

    count: int
    frames: int
    pieces: int = 1
    warm_up: int = 0
    grows_to: int = 0  # the most that ``frames`` may become in a long run
    fixed: bool = False  # True trains on the same one stretch at every step

    @property
    def length(self) -> int:
        return self.warm_up + self.pieces * self.frames

    def cuts(self, length: int) -> list[int]:
        """Where the warm-up and the pieces begin and end, in a stretch of ``length`` frames."""
        end = max(length, self.warm_up + 2)
        ends = list(range(self.warm_up + self.frames, end + 1, self.frames)) or [end]
        return sorted({0, self.warm_up, *ends})

    def after(self, steps: int, room: int) -> "Crop":
        """The crop late in a run: doubled from time to time, while its length fits in ``room``.

        No gradient passes from one piece to the next. Short pieces give many steps, and so a quick
        start, but then the error stalls: they cannot teach what is slower than they are long.
        """
        crop = self
        for due in DOUBLING_STEPS:
            if steps >= due and 2 * crop.frames <= self.grows_to and 2 * crop.length <= room:
                crop = replace(crop, frames=2 * crop.frames, warm_up=2 * crop.warm_up)
        return crop


def short_crops(reach: Reach) -> Crop:
    if reach.recurrent:
        frames = max(256, reach.past // 2)
        return Crop(16, frames, pieces=16, warm_up=2 * frames, grows_to=2048)
    return Crop(2, max(2048, 2 * reach.past // 3))  # one for each of two cores


def as_recorded(takes: Takes) -> tuple[float, float]:
    return 1.0, 1.0


def at_rms(dry_rms: float, wet_rms: float) -> Level:
    """The network hears the dry at one RMS and is to give the wet at the other, never inverted."""

    def gains(takes: Takes) -> tuple[float, float]:
        sign = -1 if takes.takes[0].pair.alignment.inverted else 1
        return dry_rms / takes.dry_rms, sign * takes.wet_rms / wet_rms

    return gains


def leave(task: Any) -> None:
    """The start that keeps the weights as they were drawn."""


@dataclass(frozen=True)
class Recipe:
    """A loss, a start, an optimiser, a crop and a level, and the measure that judges the result.

    ``start`` is given the task, and sets the first weights of its network. It, ``sizes`` and
    ``level`` are for a new network only: one that goes on brings its own weights and gains.
    """

    loss: Loss = losses.mse
    loss_rms: float | None = None  # the loss hears the wet at this level; None is as recorded
    penalties: tuple[Penalty, ...] = ()
    measure: Measure = ESR
    optimiser: Optimiser = Optimiser(1e-2, by_layer=True)
    gentle_share: float = 1.0  # of the learning rate, for a model that another tool has trained
    crop: Callable[[Reach], Crop] = short_crops
    start: Callable[[Any], None] = leave
    level: Level = as_recorded
    finish: Callable[[Any], None] = leave  # is given each effect before it is handed out
    # The network's settings, for an effect that rings on for so many seconds, at a sample rate.
    sizes: Callable[[float, int], dict[str, Any]] = lambda memory_s, sample_rate: {}
    adapt: Callable[["Recipe", Any, Takes], "Recipe"] = lambda recipe, network, takes: recipe
    task: Callable[..., Any] | None = None  # in place of ``PairTask``, if more than a loss differs
    paper: "Recipe | None" = None  # the published recipe for the same network
