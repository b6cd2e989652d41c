"""For widgets and comparisons, which hold a public call's keywords and step its run themselves."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.errors import NafxError
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.recipes.aim import aim, begin_aim
from nafx_lab.training.recipes.anti_alias import anti_alias, begin_anti_alias
from nafx_lab.training.recipes.capture import begin_capture, capture
from nafx_lab.training.recipes.chain.fit import begin_fit_chain, fit_chain
from nafx_lab.training.recipes.steer import SPECTRAL, begin_steer, steer
from nafx_lab.training.recordings import Recordings
from nafx_lab.training.train import begin_train, train

JOBS: dict[str, tuple[Any, Callable[..., Run]]] = {  # the public call, and what sets its run up
    "capture": (capture, begin_capture),
    "steer": (steer, begin_steer),
    "fit_chain": (fit_chain, begin_fit_chain),
    "train": (train, begin_train),
    "aim": (aim, begin_aim),
    "anti_alias": (anti_alias, begin_anti_alias),
}


def begin(job: Any, *given: Any, **keywords: Any) -> Run:
    """The run that a call of ``job``, or of the function with that name, would finish.

    One checked ``Pair`` may stand for both ``dry`` and ``wet``. With ``module=``, capturing and
    steering become ``train``, each with its own loss.
    """
    name = getattr(job, "__name__", job)
    if given and isinstance(given[-1], Pair):
        given = (*given, None)
    if "module" in keywords:
        keywords = {"loss": SPECTRAL.distance if name == "steer" else None, **keywords}
        name, given = "train", (keywords.pop("module"), *given)
    public, set_up = JOBS[name]
    try:
        call = inspect.signature(public).bind(*given, **keywords)
    except TypeError as error:
        raise NafxError(f"{name} {error}.") from error
    call.apply_defaults()
    left = dict(call.arguments)
    for value in (Budget, Recordings) if "wet" in left else (Budget,):
        own = {field.name: left.pop(field.name) for field in fields(value) if field.name in left}
        left[value.__name__.lower()] = value(**own)
    return set_up(**left)
