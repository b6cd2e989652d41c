"""Capture: copy a pedal or an amplifier, sample for sample, from recordings of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from nafx_lab import losses
from nafx_lab.architectures import offered, row_of
from nafx_lab.effects.effect import Effect
from nafx_lab.errors import check_choice
from nafx_lab.fast.soap import SOAP
from nafx_lab.files import PathLike
from nafx_lab.training.choosing import find, new_network, recipe_of, starting_point, suited
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.paired import CHECK_WARM_UP
from nafx_lab.training.recipe import Crop, Loss, Optimiser, Recipe, at_rms
from nafx_lab.training.recipes.modulation.choosing import modulation_task
from nafx_lab.training.recipes.starts import spread_memories, start_near_sighted, start_tcn
from nafx_lab.training.recordings import Knobs, OneOrMore, Recordings
from nafx_lab.training.restraint import has_no_ceiling, hold_in_range, repair_if_needed
from nafx_lab.training.start import start
from nafx_lab.training.takes import Takes
from nafx_lab.training.task import seeded

RECIPES = ("fast", "paper", "wright")
WRIGHT_PATIENCE = 5  # checks without gain, after which the rate is halved


def settle_cells(effect: Any) -> None:
    """Let recurrent cells start as after silence, without a thump."""
    if hasattr(effect.network, "settle_on_silence"):
        defaults = torch.from_numpy(effect.control_values(None))[None]
        effect.network.settle_on_silence(CHECK_WARM_UP, defaults if effect.controls else None)


def halve_when_stuck(step: int, progress: float, held_out: Sequence[float]) -> float:
    share, best, waited = 1.0, math.inf, 0
    for loss in held_out:
        best, waited = min(best, loss), 0 if loss < best else waited + 1
        if waited > WRIGHT_PATIENCE:
            share, waited = share / 2, 0
    return share


def _one_gain(takes: Takes) -> tuple[float, float]:
    """Plugins add a skip connection's input as it is, so the two gains must cancel."""
    gain = 0.5 / max(takes.dry_rms, takes.wet_rms)
    return gain, 1 / gain


# Wright and others (2019): half-second segments in batches of 50, an update every 1,000 samples.
WRIGHT = Recipe(
    loss=losses.wright,
    optimiser=Optimiser(
        5e-3, partial(torch.optim.Adam, weight_decay=1e-4), halve_when_stuck, clip_norm=None
    ),
    crop=lambda reach: (
        Crop(50, 1000, pieces=22, warm_up=200) if reach.recurrent else Crop(50, 1000)
    ),
    sizes=lambda memory_s, sample_rate: {"skip": True},
    finish=settle_cells,
)
# Small batches at a standard level, and SOAP. With the whole wet at an RMS of 1, the MSE is the
# ESR, except that a quiet batch does not outweigh the rest.
FAST = Recipe(
    loss=losses.mse,
    loss_rms=1.0,
    optimiser=Optimiser(1e-2, by_layer=True),
    gentle_share=0.25,  # The full rate would undo hours of training.
    start=lambda task: spread_memories(task.network),
    level=at_rms(1.0, 0.5),
    finish=settle_cells,
    paper=WRIGHT,
)
GUARDED = replace(FAST, penalties=(repair_if_needed,))
RECURRENT = replace(
    GUARDED,
    optimiser=Optimiser(2e-2, by_layer=True),
    adapt=lambda recipe, network, _: replace(recipe, level=_one_gain) if network.skip else recipe,
)
TCN = replace(
    FAST,
    start=start_tcn,
    optimiser=Optimiser(5e-3),
    level=at_rms(1.0, 1.0),
    penalties=(hold_in_range,),
)
# A WaveNet's step hears only two places in the take, so SOAP averages over more steps.
patient_soap = partial(SOAP, betas=(0.85, 0.99))
WAVENET = replace(
    GUARDED,
    start=lambda task: start_near_sighted(task.network),
    optimiser=Optimiser(1.2e-2, patient_soap, by_layer=True),
    adapt=lambda recipe, network, _: A2 if has_no_ceiling(network) else recipe,
)
# Small weights keep the terms that must cancel small: see restraint.py.
A2: Recipe = replace(
    WAVENET,
    start=lambda task: start_near_sighted(task.network, mixing=0.3),
    optimiser=Optimiser(1.2e-2, partial(patient_soap, weight_decay=0.1), by_layer=True),
    penalties=(hold_in_range,),
)


def capture(
    dry: OneOrMore,
    wet: OneOrMore,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    architecture: str | None = None,
    recipe: str = "fast",
    loss: Loss | None = None,
    knobs: Knobs | None = None,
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
    **settings: Any,
) -> Effect:
    """Make an effect that copies the pedal or amplifier which turned ``dry`` into ``wet``.

    Args:
        dry, wet: Audio or paths, or lists of them for several takes. One dry may serve all wets.
        seconds, steps: The budget; 120 seconds by default. ``steps`` repeats exactly.
        architecture: "lstm", "gru", "wavenet", "a2", "conv_lstm", "tcn", the 8-bit "max78000", or
            "modulation". By default it is "modulation" for a tremolo, chorus, flanger or phaser,
            and else "lstm". Further keywords, such as ``hidden_size``, go to the network.
        recipe: "fast", or "paper" for the published one (Wright's, also called "wright").
        loss: In the place of the recipe's own, as for ``train``.
        knobs: Where each knob stood in each take, from 0 to 1: ``{"drive": [0.2, 0.8]}``.
        sample_rate: The rate of the effect; by default the dry's.

    The other keywords are those of ``steer``.

    >>> import nafx_lab as nafx
    >>> dry, wet = nafx.example("guitar"), nafx.example("guitar_overdrive")
    >>> pedal = nafx.capture(dry, wet, architecture="lstm", steps=100, progress=False)
    >>> pedal.parameter_count
    4513
    """
    recordings = Recordings(
        dry, wet, knobs, hold_out, delay_samples, channel, sample_rate, stereo, seed, device
    )
    budget = Budget(seconds, steps, save_to, progress)
    run = begin_capture(recordings, budget, architecture, recipe, loss, start_from, settings)
    return run.finish()


def begin_capture(
    recordings: Recordings,
    budget: Budget,
    architecture: str | None,
    recipe: str,
    loss: Loss | None,
    start_from: Effect | PathLike | None,
    settings: dict[str, Any],
) -> Run:
    check_choice("recipe", recipe, RECIPES)
    row = find("capture", architecture)
    earlier = starting_point(start_from, row, settings)
    takes = recordings.takes(earlier)
    budget = budget.or_else(seconds=120.0)
    if recipe == "fast" and not (row or earlier or takes.controls or settings or loss):
        search = modulation_task(takes)
        if search.pair_moves():  # Training goes on from the search that told so.
            return start(search.network, takes, Recipe(task=lambda *_: search), budget)
    row = row_of(earlier.network) if earlier else row or offered("capture")["lstm"]
    chosen = recipe_of(row, "capture", recipe, FAST)
    with seeded(takes.seed):
        if earlier or row is None:
            network = earlier.network
        else:
            sizes = chosen.sizes(takes.memory_s, takes.sample_rate)
            network = new_network(row, settings, sizes, **takes.shapes)
        chosen = suited(chosen, network, takes, loss)
        return start(network, takes, chosen, budget, earlier)
