"""Aiming: teach an effect's controls to move named attributes, and nothing else."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch

from nafx_lab.audio.examples import SOURCES, example
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.networks import build_network, kind_of
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.planes import films_of, plane_weights
from nafx_lab.errors import NafxError, check_choice, check_number, notify
from nafx_lab.files import PathLike
from nafx_lab.layers import FiLM
from nafx_lab.models.aimed import ExtraControls, Trimmed
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.recipes.aim_task import AimingTask
from nafx_lab.training.recipes.attributes import ATTRIBUTES, Attribute, MeasureFunction
from nafx_lab.training.task import pick_device, seeded

MAX_ATTRIBUTES = 4
Aims = Sequence[str | MeasureFunction] | Mapping[str, MeasureFunction] | str


def aim(
    effect: Effect,
    attributes: Aims = ("brightness", "dynamics"),
    *,
    seconds: float | None = None,
    steps: int | None = None,
    audio: AudioLike | Sequence[AudioLike] | None = None,
    ranges: Mapping[str, float] | None = None,
    trim: bool = True,
    seed: int = 0,
    save_to: PathLike | None = None,
    device: str | None = "cpu",
    progress: bool = True,
) -> Effect:
    """Return the effect with one control for each attribute, and the same sound at zero.

    A control that cannot move its attribute gets a notice instead of the name.

    Args:
        attributes: "brightness", "dynamics", "distortion", "decay", or functions of your own:
            ``f(samples, sample_rate)`` takes a 1-D torch tensor and returns a torch scalar.
        seconds, steps: The budget; 30 seconds by default. ``steps`` repeats exactly.
        audio: What it practises on; by default the shipped examples.
        ranges: How far an attribute should move from -5 to 5, by name, in its own unit.
        trim: False trains only the network's FiLM layers, without the tilt, compander and gain
            that otherwise follow them.
        device: Where the network runs. The measures always run on the CPU.

    >>> import nafx_lab as nafx
    >>> compressor = nafx.example_effect("steered_compressor")
    >>> aimed = nafx.aim(compressor, ("brightness", "dynamics"), steps=2, progress=False)
    >>> [control.name for control in aimed.controls]
    ['brightness', 'dynamics']
    """
    budget = Budget(seconds, steps, save_to, progress)
    return begin_aim(effect, budget, attributes, audio, ranges, trim, seed, device).finish()


def begin_aim(
    effect: Effect,
    budget: Budget,
    attributes: Aims,
    audio: AudioLike | Sequence[AudioLike] | None,
    ranges: Mapping[str, float] | None,
    trim: bool,
    seed: int,
    device: str | None,
) -> Run:
    aims = _attributes(attributes, ranges or {})
    if audio is None:
        recordings = [example(name) for name in SOURCES]
    else:
        given: Any = audio if isinstance(audio, list | tuple) else [audio]
        recordings = [as_audio(one) for one in given]
    with seeded(seed):
        still = _with_still_controls(effect, len(aims))
        still.network.to(pick_device(device))
        task = AimingTask(still, aims, recordings, trim, seed)
    return Run(task, budget.or_else(seconds=30.0))


def _attributes(attributes: Any, ranges: Mapping[str, float]) -> list[Attribute]:
    if isinstance(attributes, str) or callable(attributes):
        attributes = [attributes]
    if isinstance(attributes, Mapping):
        named = list(attributes.items())
    else:
        named = [(getattr(one, "__name__", one), one) for one in attributes]
    aims = []
    for name, measure in named:
        if not callable(measure):
            check_choice("An attribute that is not a function", measure, ATTRIBUTES)
        found = Attribute("", measure, None) if callable(measure) else ATTRIBUTES[measure]
        aims.append(replace(found, name=str(name)))
    names = [one.name for one in aims]
    if not 1 <= len(aims) <= MAX_ATTRIBUTES or len(set(names)) < len(names):
        raise NafxError(f"Aim at 1 to {MAX_ATTRIBUTES} different attributes, not at {names}.")
    for name, span in ranges.items():
        check_choice("A name in ranges", name, names)
        span = check_number(f"The range of {name}", span, low=1e-9)
        aims[names.index(name)] = replace(aims[names.index(name)], span=span)
    return aims


@torch.no_grad()
def _with_still_controls(effect: Effect, n_controls: int) -> NeuralEffect:
    """A copy with the effect's default sound, and ``n_controls`` controls that do nothing yet."""
    old: Any = getattr(effect, "network", None)
    if not isinstance(effect, NeuralEffect) or not (films_of(old) or hasattr(old, "offers_film")):
        raise NafxError(
            f"{getattr(effect, 'name', effect)} has no FiLM layers to aim. Aim a steered effect, a "
            "random network, or a module with nafx.layers.FiLM in it. steer(dry, effect(dry)) "
            "makes a steered one from any effect."
        )
    old = old.inner if hasattr(old, "is_aimed") else old
    defaults = torch.from_numpy(effect.control_values(None))[None]
    if hasattr(old, "offers_film") and (kind := kind_of(old)):
        config = {"inner": kind, "settings": {**old.config, "n_controls": n_controls}}
        network = build_network("aimed", {**config, "sample_rate": effect.sample_rate})
        _fold_in(defaults, old, network.inner, effect.name)
    else:
        network = _around(old, effect, defaults, n_controls)
    for weight in plane_weights(network.inner).values():
        weight.zero_()
    return effect._with_network(network, controls=None)


def _fold_in(defaults: torch.Tensor, old: Any, new: Any, name: str) -> None:
    """Give ``new`` the weights of ``old``, with its default setting as the new zero."""
    planes = plane_weights(new)
    kept = {key: value for key, value in old.state_dict().items() if key not in planes}
    kept |= {
        f"{key}.adaptor.bias": film.adaptor(defaults)[0] for key, film in films_of(old).items()
    }
    others = getattr(old, "other_plane_weights", ())
    if any((old.get_parameter(key) @ defaults[0]).any() for key in others):
        notify(f"Aimed, {name} decays as at controls of zero, and not as at its defaults.")
    new.load_state_dict(kept, strict=False)


def _around(old: Any, effect: NeuralEffect, defaults: torch.Tensor, n_controls: int) -> Trimmed:
    """A module that cannot be built again with other controls keeps its own, at their defaults."""
    if effect.reach.future or any(type(film) is not FiLM for film in films_of(old).values()):
        raise NafxError(
            f"{effect.name} is aimed already, looks ahead, or has a FiLM of its own making. Aim "
            "a module that pads only on the left, with nafx.layers.FiLM as it is."
        )
    reach = effect.reach
    inner: Any = ExtraControls(copy.deepcopy(old), defaults, n_controls, reach.past - reach.context)
    inner.context = reach.past
    inner.in_channels, inner.out_channels = reach.in_channels, reach.out_channels
    return Trimmed(inner, effect.sample_rate)
