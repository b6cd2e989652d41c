"""Train anybody's torch module on a pair: by our loop, or by a loop of one's own."""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.architectures import row_of
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.effects.from_module import Controls, read_controls
from nafx_lab.effects.neural import default_controls, split_gains
from nafx_lab.errors import NafxError, check_choice, check_count, check_number, notify
from nafx_lab.files import PathLike
from nafx_lab.tracing.calling import forward_takes
from nafx_lab.tracing.reach import reach_of, states_shapes
from nafx_lab.training.autosave import read_weights
from nafx_lab.training.choosing import recipe_of, suited
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.recipes.capture import FAST, RECIPES
from nafx_lab.training.recipes.own import OwnTask
from nafx_lab.training.recordings import Knobs, OneOrMore, Recordings
from nafx_lab.training.start import start
from nafx_lab.training.takes import Takes
from nafx_lab.training.task import seeded


def train(
    module: nn.Module,
    dry: OneOrMore,
    wet: OneOrMore,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    loss: Callable[[Tensor, Tensor], Tensor] | None = None,
    optimizer: Any = None,
    learning_rate: float | None = None,
    normalise: bool | None = None,
    recipe: str = "fast",
    knobs: Knobs | None = None,
    controls: Controls | None = None,
    seed: int = 0,
    hold_out: bool = True,
    start_from: Effect | PathLike | None = None,
    save_to: PathLike | None = None,
    delay_samples: int | None = None,
    channel: int | None = None,
    stereo: bool = False,
    sample_rate: int | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Effect:
    """Train a copy of your torch module to turn ``dry`` into ``wet``, and return it as an effect.

    Your module is left as it was; ``effect.module`` is the trained one. Training may put a gain
    before it and one after it (see ``normalise``). ``effect.module`` applies both, but its
    ``state_dict()`` holds neither, so keep the result with ``save_effect``. The effect is named
    after the wet; set ``effect.name`` to change that.

    Args:
        module: As for ``from_module``: sound of shape (batch, channels, frames) in and out.
        seconds, steps: The budget; 30 seconds by default. ``steps`` repeats exactly.
        loss: ``loss(output, target)``, from ``nafx.losses``, torch, auraloss or your own hand.
            It also picks the best weights. By default that is the error-to-signal ratio.
        optimizer: A class such as ``torch.optim.Adam``, a function that makes one from the
            parameters, or one made on ``module.parameters()``. By default it is SOAP.
        learning_rate: The highest rate, reached after 20 steps. It then falls to zero.
        normalise: True scales the sound around the module to a level at which networks learn
            well. By default that is done for an untrained module with more than one channel inside.
            False leaves the level alone, so that the weights are all there is to keep.
        knobs: For ``forward(x, controls)``: where each knob stood in each take, such as
            ``{"drive": [0, 0.5, 1]}``. Positions run from 0 to 1, unless ``controls`` gives ranges.
        controls: For ``forward(x, controls)``: names or ranges, as in ``from_module``, such as
            ``{"drive_db": (6, 30)}``. ``forward`` gets them in these units and in this order.
            Without ``knobs``, training holds them at their defaults.
        start_from: An effect or a file with weights for this module, such as an autosave.
        stereo: True is for a module that gives two channels. A loss that is deaf to width, as
            spectral ones are, then hears mid and side as well as left and right.

    The other keywords are those of ``capture``.

    >>> import numpy as np, torch, nafx_lab as nafx
    >>> class Clipper(torch.nn.Module):
    ...     def __init__(self):
    ...         super().__init__()
    ...         self.drive = torch.nn.Parameter(torch.tensor(1.0))
    ...     def forward(self, x):
    ...         return torch.tanh(self.drive * x)
    >>> dry = nafx.example("guitar")
    >>> wet = dry.with_samples(np.tanh(6 * dry.samples))
    >>> effect = nafx.train(Clipper(), dry, wet, steps=400, progress=False)
    >>> round(effect.module.drive.item(), 1)
    6.0
    """
    recordings = Recordings(
        dry, wet, knobs, hold_out, delay_samples, channel, sample_rate, stereo, seed, device
    )
    budget = Budget(seconds, steps, save_to, progress)
    how = loss, optimizer, learning_rate, normalise, recipe
    return begin_train(module, recordings, budget, *how, controls, start_from).finish()


def begin_train(
    module: nn.Module,
    recordings: Recordings,
    budget: Budget,
    loss: Any,
    optimizer: Any,
    learning_rate: float | None,
    normalise: bool | None,
    recipe: str,
    controls: Controls | None,
    start_from: Effect | PathLike | None,
) -> Run:
    check_choice("recipe", recipe, RECIPES)
    check_choice("normalise", normalise, (None, True, False))
    network, input_gain, output_gain = split_gains(module)
    earlier = None if start_from is None else _load_weights(network, start_from)
    takes = _takes_for(network, recordings, controls, earlier)
    if not earlier and (input_gain, output_gain) != (1, 1):  # It is a trained effect's module.
        earlier = SimpleNamespace(input_gain=input_gain, output_gain=output_gain)
    if earlier and normalise is not None:
        raise NafxError("This module goes on at the level that it was trained at. Omit normalise=.")

    row = row_of(network)
    if row and recipe_of(row, "capture", "fast", FAST).task:
        row = None  # That recipe is for more than the module alone.
    chosen = suited(recipe_of(row, "capture", recipe, FAST), network, takes, loss)
    optimiser = chosen.optimiser
    if learning_rate is not None:
        rate = check_number("learning_rate", learning_rate, low=0)
        optimiser = replace(optimiser, learning_rate=rate)
    if optimizer is not None:
        make = _maker(optimizer, module, network, rate_is_given=learning_rate is not None)
        optimiser = replace(optimiser, make=make)
    is_the_recipes = optimiser is chosen.optimiser
    task = partial(OwnTask, normalise=normalise, own_rates=is_the_recipes)
    gentle_share = chosen.gentle_share if is_the_recipes else 1.0
    chosen = replace(chosen, optimiser=optimiser, gentle_share=gentle_share, task=task)
    with seeded(takes.seed):
        return start(network, takes, chosen, budget.or_else(seconds=30.0), earlier)


def _takes_for(
    network: nn.Module, recordings: Recordings, controls: Controls | None, earlier: Any
) -> Takes:
    """The takes, with the module's controls: where the knobs stood, or else at their defaults."""
    given = None if controls is None else read_controls(controls)
    if recordings.knobs is not None:
        return replace(recordings, ranges=given).takes(earlier)
    takes = recordings.takes(earlier)
    if given is None:
        return takes.at_defaults_of(takes.controls if earlier else _unnamed_controls(network))
    if earlier and [one.name for one in given] != [one.name for one in takes.controls]:
        raise NafxError(f"{earlier.name} brings its own controls. Leave controls= out.")
    return takes.at_defaults_of(given)


def batches(
    dry: OneOrMore,
    wet: OneOrMore,
    *,
    frames: int = 4096,
    batch_size: int = 8,
    steps: int = 500,
    context: int = 0,
    seed: int = 0,
    delay_samples: int | None = None,
    channel: int | None = None,
    stereo: bool = False,
    sample_rate: int | None = None,
) -> Iterator[tuple[Tensor, Tensor]]:
    """``steps`` batches ``(x, y)`` of random crops of a pair, for a training loop of your own.

    Both have the shape (batch_size, 1, frames). The pair is checked and aligned as for
    ``capture``, silence is mostly skipped, and the levels are the recordings' own. Nothing is held
    out. ``context`` puts that many earlier frames in front of ``x``, for a module with a memory.
    With ``stereo``, ``y`` has two channels, and so has ``x`` if the dry is stereo.

    >>> import nafx_lab as nafx
    >>> dry, wet = nafx.example("guitar"), nafx.example("guitar_overdrive")
    >>> for x, y in nafx.batches(dry, wet, frames=1000, batch_size=4, steps=1, context=24):
    ...     print(tuple(x.shape), tuple(y.shape))
    (4, 1, 1024) (4, 1, 1000)
    """
    sizes = check_count("batch_size", batch_size), check_count("frames", frames)
    context, steps = check_count("context", context, low=0), check_count("steps", steps, low=0)
    check_count("The number of samples in a batch", batch_size * (frames + context), high=10**8)
    how = delay_samples, channel, sample_rate, stereo, seed, "cpu"
    takes = Recordings(dry, wet, None, False, *how).takes()
    drawn = (takes.draw(*sizes, context) for _ in range(steps))
    return ((batch.dry, batch.wet) for batch in drawn)


def _load_weights(network: nn.Module, start_from: Effect | PathLike) -> Any:
    earlier = start_from if isinstance(start_from, Effect) else read_weights(start_from)
    try:
        weights = getattr(earlier, "weights", {})
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise NafxError(
            f"{earlier.name} does not hold weights for this {type(network).__name__}. Build it "
            f"with the same layers and sizes, or leave start_from= out. torch says: {error!s:.300}"
        ) from error
    return earlier


def _accepts(function: Any, *arguments: Any) -> bool:
    with suppress(TypeError):
        return bool(inspect.signature(function).bind(*arguments))
    return False


def _unnamed_controls(network: Any) -> list[Control]:
    """Those that the module states, or else as many as it works with, from 0 to 1."""
    if states_shapes(network):
        return default_controls(network)
    if forward_takes(network, 1):
        return []
    for count in range(1, 9):
        with suppress(NafxError):
            reach_of(network, count)
            notify(
                "With one setting to learn from, the controls stay at 0.5. controls= names them."
            )
            return read_controls([f"Control {n + 1}" for n in range(count)])
    return read_controls("Control 1")  # so that the module's own fault is reported


def _maker(optimizer: Any, module: nn.Module, network: nn.Module, rate_is_given: bool) -> Any:
    """``make(weights, lr)`` for whatever was given as the optimiser of ``module``'s copy."""
    forms = "optimizer is a class such as torch.optim.Adam, or one made on module.parameters()."

    def make(weights: list[Tensor], lr: float) -> torch.optim.Optimizer:
        made = optimizer
        if isinstance(optimizer, torch.optim.Optimizer):
            twins = dict(zip(map(id, module.parameters()), network.parameters(), strict=True))
            if any(id(w) not in twins for group in optimizer.param_groups for w in group["params"]):
                raise NafxError(f"This optimiser was made for another module. {forms}")
            made = copy.deepcopy(optimizer, twins)
        elif callable(optimizer):
            has_own_rate = not isinstance(optimizer, type) and _accepts(optimizer, weights)
            made = optimizer(weights) if has_own_rate else optimizer(weights, lr=lr)
        if not isinstance(made, torch.optim.Optimizer) or not _accepts(made.step):
            raise NafxError(f"{forms} Its step() must need no closure. This is {optimizer!r:.60}.")
        for group in made.param_groups if rate_is_given else ():
            group["lr"] = lr
        return made

    return make
