"""Steering: train a conditional network on one pair, with its controls held at zero."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import nn

from nafx_lab import losses
from nafx_lab.architectures import Architecture, offered, row_of
from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.planes import draw_plane, films_of
from nafx_lab.effects.traced import numbered_controls
from nafx_lab.errors import NafxError, check_choice, notify
from nafx_lab.fast.stft_loss import crop_loss
from nafx_lab.files import PathLike
from nafx_lab.training.choosing import find, new_network, recipe_of, starting_point, suited
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.paired import PairTask
from nafx_lab.training.recipe import Crop, Loss, Optimiser, Recipe, at_rms
from nafx_lab.training.recipes import starts
from nafx_lab.training.recipes.hiss import deaf_to_hiss
from nafx_lab.training.recipes.match import MatchingTask, source_and_recording
from nafx_lab.training.recipes.modulation.choosing import modulation_task
from nafx_lab.training.recordings import Recordings
from nafx_lab.training.restraint import repair_if_needed
from nafx_lab.training.start import start
from nafx_lab.training.task import pick_device, seeded
from nafx_lab.training.verdict import VARIES_WITH_TIME, Measure
from nafx_lab.training.width import hearing_width

LEVEL = 0.1  # the RMS at which the network and the loss see both recordings
LONG_MEMORY_S = 0.04  # an effect that rings on for longer gets the long convolution
PAPER_FRAMES, PAPER_STEPS = 228_308, 2_500

SPECTRAL = Measure(
    "spectral loss",
    losses.mrstft,
    "The long_conv architecture would fit.",
    ((0.6, "A close match."), (1.2, "A fair likeness."), (math.inf, "A rough likeness.")),
    rms=LEVEL,
)


def _torchs_own_weights(task: PairTask) -> None:
    for module in task.network.modules():
        if isinstance(module, nn.Linear):
            module.reset_parameters()


def _two_drops(step: int, progress: float, held_out: Any) -> float:
    return 1.0 if progress < 0.8 else 0.1 if progress < 0.95 else 0.01


# As published: torch's own first weights, Adam, and the same five seconds at every step.
PAPER = Recipe(
    loss=losses.mrstft,
    start=_torchs_own_weights,
    optimiser=Optimiser(1e-3, torch.optim.Adam, _two_drops, clip_norm=None),
    crop=lambda reach: Crop(1, PAPER_FRAMES, fixed=True),
    measure=SPECTRAL,
    adapt=lambda recipe, network, takes: hearing_width(recipe),
)
# Short random crops, a start close to the answer, and SOAP.
FAST = Recipe(
    loss=lambda output, target: crop_loss(output, target, LEVEL),
    loss_rms=LEVEL,
    measure=SPECTRAL,
    optimiser=Optimiser(7e-3),
    # Every crop pays for its context, so networks that look far back get one long crop.
    crop=lambda reach: Crop(1, max(8192, reach.past // 2)),
    level=at_rms(LEVEL, LEVEL),
    adapt=lambda recipe, network, takes: hearing_width(deaf_to_hiss(recipe, takes)),
    paper=PAPER,
)


def _sized(sizes: Callable[[float, int], dict[str, Any]], **changes: Any) -> Recipe:
    paper = replace(PAPER, sizes=sizes)
    return replace(FAST, sizes=sizes, paper=paper, penalties=(repair_if_needed,), **changes)


TCN = _sized(
    lambda memory_s, rate: {"layers": 5 if memory_s > 0.2 else 4},  # the paper's two sizes
    start=starts.start_tcn,
)
SIDECHAIN = _sized(
    lambda memory_s, rate: {"memory": round(0.75 * rate)},
    start=starts.start_sidechain_on_a_pair,
    optimiser=Optimiser(2e-2),
    crop=lambda reach: Crop(2, 4096),
)
LONG_CONV = _sized(
    # memory_s is the time to about -30 dB; the kernel goes on to below -60 dB.
    lambda memory_s, rate: {"memory": round(min(max(4 * memory_s, 0.5), 5.0) * rate)},
    start=starts.start_long_conv,
    optimiser=Optimiser(1e-2),
    crop=lambda reach: Crop(1, 65_536),
)


def steer(
    dry: AudioLike | None = None,
    wet: AudioLike | None = None,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    architecture: str | None = None,
    recipe: str = "fast",
    loss: Loss | None = None,
    n_controls: int | None = None,
    seed: int = 0,
    hold_out: bool = True,
    start_from: Effect | PathLike | None = None,
    save_to: PathLike | None = None,
    delay_samples: int | None = None,
    channel: int | None = None,
    stereo: bool = False,
    source: AudioLike | None = None,
    device: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Effect:
    """Make an effect that turns ``dry`` into something like ``wet``, with controls to explore.

    Args:
        dry, wet: Audio or paths. With ``wet`` alone, the effect learns that recording's tone and
            dynamics, and is trained on ``source`` (by default the example that is most like it).
        seconds, steps: The budget; 30 seconds by default. ``steps`` repeats exactly.
        architecture: "sidechain", "long_conv" or the paper's "tcn". By default it follows how
            long the wet rings on. Further keywords, such as ``channels``, go to the network.
            "modulation" learns a tremolo, chorus, flanger or phaser as ``capture`` does.
        recipe: "fast", or "paper" for the published one, which takes hours on a CPU.
        loss: In the place of the spectral loss, as for ``train``.
        n_controls: How many controls the effect gets; 2 by default.
        hold_out: False trains on everything; the verdict then rests on audio that it has heard.
        start_from: An effect or a .nafx file to go on from.
        save_to: Where the best weights are kept on the way; by default in ./nafx-autosave.
        delay_samples, channel: Overrule the alignment, and choose the channel that trains.
        stereo: True learns both sides of the wet, from a mono or a stereo dry.

    >>> import nafx_lab as nafx
    >>> dry, wet = nafx.example("drums"), nafx.example("drums_compressor")
    >>> effect = nafx.steer(dry, wet, steps=40, progress=False)
    >>> effect(nafx.example("piano"), controls=(1.0, -2.0)).sample_rate
    44100
    """
    recordings = Recordings(
        dry, wet, None, hold_out, delay_samples, channel, None, stereo, seed, device
    )
    budget = Budget(seconds, steps, save_to, progress)
    how = architecture, recipe, loss, start_from, settings
    return begin_steer(recordings, budget, *how, n_controls, source).finish()


def begin_steer(
    recordings: Recordings,
    budget: Budget,
    architecture: str | None,
    recipe: str,
    loss: Loss | None,
    start_from: Effect | PathLike | None,
    settings: dict[str, Any],
    n_controls: int | None,
    source: AudioLike | None,
) -> Run:
    check_choice("recipe", recipe, ("fast", "paper"))
    budget = budget.or_else(steps=PAPER_STEPS if recipe == "paper" else None).or_else(seconds=30.0)
    row, count = (
        find("steer", architecture),
        {} if n_controls is None else {"n_controls": n_controls},
    )
    earlier = starting_point(start_from, row, settings | count)
    if earlier and not isinstance(earlier, NeuralEffect):
        raise NafxError(f"{earlier.name} is an 8-bit effect. Go on training it with capture().")
    if recordings.wet is None and not isinstance(recordings.dry, Pair):
        raise NafxError("steer needs a wet recording: steer(dry, wet), or steer(wet=recording).")
    if recordings.dry is None:
        if recipe != "fast" or loss or recordings.delay_samples is not None:
            raise NafxError("recipe=, loss= and delay_samples= need a pair. Give the dry too.")
        return _begin_match(recordings, source, budget, row, settings, count, earlier)
    if source is not None:
        raise NafxError("source= stands in for a missing dry recording. Give one or the other.")

    takes = recordings.takes(earlier)
    # The modulation model has other controls than a caller expects, so it is only suggested.
    needs_a_look = not (row or earlier or takes.takes[0].pair.time_varying)
    if needs_a_look and modulation_task(takes).pair_moves():
        notify(VARIES_WITH_TIME)
    usual = "long_conv" if takes.memory_s > LONG_MEMORY_S else "sidechain"
    row = row or offered("steer")["tcn" if recipe == "paper" else usual]
    chosen = recipe_of(row_of(earlier.network) if earlier else row, "steer", recipe, FAST)
    with seeded(takes.seed):
        if earlier:
            network = earlier.network
        else:
            sizes, shapes = chosen.sizes(takes.memory_s, takes.sample_rate), takes.channels | count
            network = _new(row, settings, sizes, sample_rate=takes.sample_rate, **shapes)
            takes = takes.with_controls(numbered_controls(network.n_controls))
        return start(network, takes, suited(chosen, network, takes, loss), budget, earlier)


def _begin_match(
    recordings: Recordings,
    source: AudioLike | None,
    budget: Budget,
    row: Architecture | None,
    settings: dict[str, Any],
    count: dict[str, int],
    earlier: Any,
) -> Run:
    """With no dry recording there are no takes, and the task is to match statistics."""
    if recordings.stereo or (earlier and max(earlier.in_channels, earlier.out_channels) > 1):
        raise NafxError("Stereo is learned only from a pair. Give the dry recording too.")
    row = row or offered("match")["sidechain"]
    is_searched = earlier and recipe_of(row_of(earlier.network), "steer", "fast", FAST).task
    if "match" not in row.recipes or is_searched:
        names = " or ".join(map(repr, offered("match")))
        raise NafxError(f"Without a dry recording, architecture must be {names}.")
    rate = earlier and earlier.sample_rate
    sounds = source_and_recording(source, recordings.wet, recordings.channel, rate)
    sizes = row.recipe("steer").sizes(0, sounds[0].sample_rate)
    with seeded(recordings.seed):
        network = earlier.network if earlier else _new(row, settings, sizes, **count)
        where = recordings.seed, pick_device(recordings.device)
        return Run(MatchingTask(network, *sounds, row.recipe("match"), *where, earlier), budget)


def _new(row: Architecture, settings: dict[str, Any], sizes: dict[str, Any], **shapes: int) -> Any:
    network = new_network(row, settings, sizes, **shapes)
    if films_of(network):
        draw_plane(network, torch.initial_seed())
    return network
