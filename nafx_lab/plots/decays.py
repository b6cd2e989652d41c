"""Energy decay curves, with the line that gives T60."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from nafx_lab.effects.effect import Effect
from nafx_lab.explore.responses import impulse_response
from nafx_lab.measure.decay import energy_decay
from nafx_lab.plots.style import Sounds, axes_or_new, colour, finish, named

FLOOR_DB = -70.0
POINTS = 2000


def decay(responses: Sounds, *, ax: Axes | None = None) -> Axes:
    """Draw the energy decay curve of an impulse response, or of several as ``{name: audio}``.

    The dashed line is the fit whose time to fall by 60 dB is T60.

    >>> import numpy as np, nafx_lab as nafx
    >>> fading = np.random.default_rng(0).normal(size=44100) * np.geomspace(1, 1e-6, 44100)
    >>> ax = nafx.plots.decay(nafx.Audio(fading, 44100))
    """
    ax = axes_or_new(ax, 6.0, 3.4)
    last_s = 1e-3
    for n, (name, response) in enumerate(named(responses).items()):
        found = energy_decay(response)
        shown = np.count_nonzero(found.curve_db > FLOOR_DB) + 1
        part = slice(0, shown, max(shown // POINTS, 1))
        result = "no T60" if found.t60_s is None else f"T60 = {found.t60_s:.3g} s"
        label = f"{name}: {result}" if name else result
        ax.plot(found.times_s[part], found.curve_db[part], color=colour(n), label=label)
        last_s = max(last_s, found.times_s[part].max(initial=0))
        if found.t60_s is not None:
            times_s = np.array([0.0, response.duration_s])
            ax.plot(times_s, found.fit_db(times_s), "--", color=colour(n), linewidth=0.9)
    ax.set(xlim=(0, 1.05 * last_s), ylim=(FLOOR_DB, 3))
    return finish(ax, "Time (s)", "Energy still to come (dB)")


def decay_curves(
    effect: Effect,
    controls: Sequence[float] | None = None,
    *,
    levels_db: Sequence[float] = (0, -6, -12, -24),
    ax: Axes | None = None,
) -> Axes:
    """Draw an effect's decay for impulses of several levels. A linear effect gives one curve.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.decay_curves(nafx.example_effect("steered_reverb"), levels_db=(0, -12))
    """
    responses = {
        f"{level_db:g} dBFS": impulse_response(effect, controls, level_db=level_db)
        for level_db in levels_db
    }
    return decay(responses, ax=ax)
