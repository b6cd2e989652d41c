"""Finding an echo. Its time has no useful gradient, so it is read from a deconvolved response."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import Tensor

from nafx_lab.layers import Echo
from nafx_lab.training.recipes.chain.clues import Clues

SHORTEST_S = 0.012  # Anything sooner is heard as a filter.
CLEAR = 7.0  # sigmas: among 100,000 lags, chance reaches about 5


def guesses(clues: Clues, heard: Tensor, present: Any) -> Iterator[list[Echo]]:
    rate, clarity = clues.sample_rate, clues.echoes.copy()
    clarity[: round(SHORTEST_S * rate)] = 0
    if clarity.max(initial=0) < CLEAR and not clues.forced:
        return
    strongest = int(clarity.argmax())
    earliest = int(np.argmax(clarity >= min(max(CLEAR, clarity.max() / 2), clarity.max())))
    earliest += int(clarity[earliest : earliest + rate // 500].argmax())
    for frames in {earliest, strongest}:
        time_ms = 1000 * frames / rate
        yield [
            Echo(
                max_ms=max(round(2 * time_ms, -2), 500), ping_pong=ping_pong, sample_rate=rate
            ).turn(time_ms=time_ms, mix=mix, feedback=feedback)
            for ping_pong in (False, True)[: clues.wet.shape[1]]
            for mix in (0.05, 0.25, 0.6)
            for feedback in (0.1, 0.5)
        ]


def describe(echo: Echo) -> str:
    knobs = echo.knobs()
    name = "a ping-pong echo" if echo.ping_pong else "an echo"
    return f"{name} at {knobs['time_ms']:.0f} ms with {100 * knobs['feedback']:.0f} % feedback"
