"""How a run went, in plain words."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from nafx_lab import losses

VARIES_WITH_TIME = (
    "The effect varies with time, like a chorus, phaser, tremolo or wobbling tape, which this "
    'network cannot follow. If it moves in a steady cycle, architecture="modulation" can.'
)


@dataclass(frozen=True)
class Verdict:
    """``dry_loss`` is the loss of doing nothing. ``advice`` is what to try after a poor run."""

    ok: bool
    text: str
    dry_loss: float
    advice: str = ""


@dataclass(frozen=True)
class Measure:
    """The figure that picks the best weights and that the verdict reports."""

    name: str
    distance: Callable[[Tensor, Tensor], Tensor]
    advice_for_long_effects: str
    grades: tuple[Any, ...] = ((math.inf, ""),)  # (up to this loss, what is said[, advice])
    rms: float = 1.0  # it hears the wet at this level, so that a quiet take scores like a loud one
    is_a_ratio: bool = False  # of energies: over several takes, the louder ones then count more

    def verdict(
        self,
        loss: float,
        dry_loss: float,
        *,
        held_out: bool,
        silent: bool,
        causes: str,
        about: str = "",
    ) -> Verdict:
        """Known ``causes`` of a poor result replace the usual advice. ``about`` only describes."""
        where = "held-out audio" if held_out else "audio that it trained on"
        remarks = f"{about} {causes}".strip()
        figures = (
            f"On {where}, the {self.name} is {loss:.3g}, against {dry_loss:.3g} "
            f"for the dry signal at the best level. {remarks}"
        )
        if loss < dry_loss - 0.02 * abs(dry_loss) and not silent:
            grade, *advice = next(said for limit, *said in self.grades if loss <= limit)
            text = f"{grade} {figures}".strip()
            return Verdict(True, text, dry_loss, "" if causes else "".join(advice))
        fault = "silent" if silent else "no better than the dry signal"
        usual = (
            "Likely causes: too little training, dry and wet swapped or from different takes, "
            "a wrong delay (set delay_samples=), or an effect that does next to nothing."
        )
        text = f"This run failed: the result is {fault}. {figures}"
        return Verdict(False, text.strip(), dry_loss, "" if causes else usual)


def by_setting(names: list[str], settings: Any, losses: np.ndarray, shares: np.ndarray) -> str:
    """A sentence with the loss at each setting of the knobs. The arguments have a row a take."""
    said = []
    for setting in np.unique(settings, axis=0):
        there = shares * (settings == setting).all(axis=1)
        figure = f"{there @ losses / there.sum():.3g}" if there.sum() > 1e-6 else "none (silent)"
        knobs = (f"{name} {value:.3g}" for name, value in zip(names, setting, strict=True))
        said.append(f"{figure} at {' and '.join(knobs)}")
    return f"By setting, it is {'; '.join(said)}." if len(said) > 1 else ""


ESR = Measure(
    "error-to-signal ratio",
    losses.esr,
    "Echoes and reverbs need nafx.fit_chain(dry, wet).",
    (
        (0.01, "An excellent capture."),
        (0.04, "A good capture."),
        (0.15, "A usable capture; more time or more playing would help."),
        (math.inf, "A poor capture.", "Check the alignment, or train for longer."),
    ),
    is_a_ratio=True,
)
