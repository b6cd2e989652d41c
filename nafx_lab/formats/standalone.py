"""What the exports that play any effect by themselves share: the plugin and the C source."""

from collections.abc import Sequence

from nafx_lab.effects.effect import Effect


def first_values(effect: Effect, controls: Sequence[float] | None) -> list[float]:
    """Where the controls start: at 0.3, say, and not at 0.30000001."""
    return [float(str(value)) for value in effect.control_values(controls)]
