"""The modulation model's recipe."""

from typing import Any

import numpy as np

from nafx_lab.errors import NafxError
from nafx_lab.training.recipe import Recipe
from nafx_lab.training.recipes.modulation.learning import ModulationTask
from nafx_lab.training.recipes.modulation.stereo import BothSides
from nafx_lab.training.takes import Takes


def modulation_task(takes: Takes, earlier: Any = None) -> ModulationTask:
    return (BothSides if takes.out_channels == 2 else ModulationTask)(takes, earlier)


def _search(network: Any, takes: Takes, recipe: Recipe, earlier: Any) -> ModulationTask:
    """The search builds its own networks, as it tries several kinds."""
    knobs_turn = takes.knobs is not None and np.ptp(takes.knobs, axis=0).any()
    if knobs_turn or recipe.loss is not SEARCH.loss:
        raise NafxError(
            "The modulation model is fitted by least squares to takes of one setting, so it takes "
            "no loss= or knobs=. Its knobs are rate_hz, depth and phase."
        )
    return modulation_task(takes, earlier)


SEARCH = Recipe(task=_search)
