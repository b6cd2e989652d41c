"""The kinds of stage, in one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from nafx_lab import layers
from nafx_lab.training.recipes.chain import (
    compressor,
    drive,
    echo,
    equaliser,
    network,
    response,
    reverb,
)


def _none(*_: Any) -> Iterable[Any]:
    return ()


@dataclass(frozen=True)
class Kind:
    """Stages that are ``linear`` sound the same in any order, and stand in this table's."""

    name: str
    layer: type
    describe: Callable[[Any], str]
    linear: bool
    settings: tuple[str, ...] = ()  # the layer's keywords that are no knobs
    # (clues, the sound at its place, its like there or None) -> lists of near-alike first guesses
    guesses: Callable[..., Iterable[list[Any]]] = _none
    variants: Callable[[Any, bool], Iterable[Any]] = _none  # (a stage, is the sound stereo?)
    simpler: Callable[[Any], Iterable[Any]] = _none


KINDS = {
    kind.name: kind
    for kind in [
        Kind(
            "equaliser",
            layers.Equaliser,
            equaliser.describe,
            True,
            ("bands",),
            equaliser.guesses,
            equaliser.variants,
            equaliser.simpler,
        ),
        Kind(
            "compressor",
            layers.Compressor,
            compressor.describe,
            False,
            ("detector", "linked"),
            compressor.guesses,
            compressor.variants,
        ),
        Kind("drive", layers.Drive, drive.describe, False, (), drive.guesses),
        Kind("echo", layers.Echo, echo.describe, True, ("ping_pong", "max_ms"), echo.guesses),
        Kind("reverb", layers.Reverb, reverb.describe, True, ("stereo",)),
        Kind("response", response.Response, response.describe, True),
        Kind("network", network.Network, network.describe, False),
    ]
}


def kind_of(stage: Any) -> Kind:
    return next(kind for kind in KINDS.values() if isinstance(stage, kind.layer))


def names_of(stages: Iterable[Any]) -> list[str]:
    return [kind_of(stage).name for stage in stages]
