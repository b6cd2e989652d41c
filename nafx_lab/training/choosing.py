"""From a caller's keywords and the table of architectures to a network and its recipe."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

from nafx_lab.architectures import Architecture, offered
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.networks import sized_first
from nafx_lab.errors import NafxError, check_choice
from nafx_lab.files import PathLike
from nafx_lab.formats.loading import load_effect
from nafx_lab.training.given_loss import with_loss
from nafx_lab.training.recipe import Recipe
from nafx_lab.training.takes import Takes

# The takes decide these, so they are not a caller's settings. Each has what lacking it means.
FROM_THE_TAKES = {
    "n_controls": "takes no knobs= or n_controls=. Give takes of one setting.",
    "in_channels": "plays mono only. Leave stereo=True out.",
    "out_channels": "plays mono only. Leave stereo=True out.",
    "sample_rate": "",
}


def find(job: str, architecture: str | None) -> Architecture | None:
    check_choice("architecture", architecture, (None, *offered(job)))
    return offered(job).get(architecture or "")


def settings_of(build: Callable[..., Any]) -> dict[str, Any]:
    """The keywords that a builder takes, with their defaults."""
    parameters = inspect.signature(build).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def new_network(
    row: Architecture, settings: dict[str, Any], suggested: dict[str, Any], **needed: int
) -> Any:
    """``settings`` are the caller's, ``suggested`` the recipe's, and ``needed`` the takes'."""
    known = settings_of(row.build)
    for name in settings:
        if name not in (own := [each for each in known if each not in FROM_THE_TAKES]):
            has = f"It has: {', '.join(own)}." if own else "It finds its own settings."
            raise NafxError(f"The {row.name} network has no setting {name!r}. {has}")
    for name, value in needed.items():
        if name not in known and FROM_THE_TAKES[name] and value != int("channels" in name):
            raise NafxError(f"The {row.name} network {FROM_THE_TAKES[name]}")
    others = {name: value for name, value in (suggested | needed).items() if name in known}
    return sized_first(row.build, others | settings)


def recipe_of(row: Architecture | None, job: str, name: str, usual: Recipe) -> Recipe:
    """The row's "fast" recipe or its published one. ``usual`` serves a network that has none."""
    recipe = row.recipe(job) if row and job in row.recipes else usual
    if name != "fast" and recipe.paper is None:
        raise NafxError("This network has no published recipe. Leave recipe= out.")
    return recipe if name == "fast" else recipe.paper  # type: ignore[return-value]


def suited(recipe: Recipe, network: Any, takes: Takes, loss: Any) -> Recipe:
    """The recipe as it suits this network and these takes, with the caller's loss if given."""
    recipe = recipe.adapt(recipe, network, takes)
    return recipe if loss is None else with_loss(recipe, loss, takes)


def starting_point(
    start_from: Effect | PathLike | None, row: Architecture | None, settings: dict[str, Any]
) -> Any:
    """A copy of the effect that training goes on from, or None. Keywords must agree with it."""
    if start_from is None:
        return None
    effect: Any = start_from if isinstance(start_from, Effect) else load_effect(start_from)
    network: Any = getattr(effect, "network", None)
    if effect.kind == "traced":
        raise NafxError(
            f"{effect.name} was made from a torch module, not one of our networks. "
            "Go on with nafx.train(module, dry, wet, start_from=...)."
        )
    if network is None:
        raise NafxError(
            f"Training cannot start from {effect.name}: it is not one network. "
            "Render a wet recording with it, and train on that."
        )
    has = getattr(effect, "settings", network.config)
    clashes = [k for k, value in settings.items() if has.get(k, getattr(network, k, None)) != value]
    one_side = getattr(network, "sides", [network])[0]
    if row and not (isinstance(one_side, row.network_class) and row.fits(one_side)):
        clashes = ["architecture"]
    if clashes:
        raise NafxError(
            f"start_from= brings its own network, and that of {effect.name} is not as "
            f"{' and '.join(clashes)} asks. Leave out one or the other."
        )
    effect = copy.copy(effect)
    effect.network = copy.deepcopy(network).requires_grad_()
    return effect
