"""The one road into training: a network, takes, a recipe and a budget make a run."""

from dataclasses import replace
from typing import Any

from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.paired import PairTask
from nafx_lab.training.recipe import Recipe
from nafx_lab.training.takes import Takes


def start(network: Any, takes: Takes, recipe: Recipe, budget: Budget, earlier: Any = None) -> Run:
    """The run, before its first step. ``earlier`` is the effect that it goes on from, if any."""
    if elsewhere := was_trained_elsewhere(earlier):
        rate = recipe.gentle_share * recipe.optimiser.learning_rate
        recipe = replace(recipe, optimiser=replace(recipe.optimiser, learning_rate=rate))
    run = Run((recipe.task or PairTask)(network, takes, recipe, earlier), budget)
    run.notes["trained_elsewhere"] = elsewhere
    credits = ("format", "metadata")  # of the other tool's model, which an export writes again
    run.notes |= {
        key: value for key, value in getattr(earlier, "info", {}).items() if key in credits
    }
    return run


def was_trained_elsewhere(effect: Any) -> bool:
    """Whether the effect's weights, or those that it was fine-tuned from, are another tool's."""
    info = getattr(effect, "info", {"steps": 0})  # An autosave may hold only weights.
    return bool(info.get("trained_elsewhere", "format" in info or "steps" not in info))
