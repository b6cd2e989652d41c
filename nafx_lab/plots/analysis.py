"""What any effect does to a tone and to an impulse."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from nafx_lab.audio.blocks import to_db
from nafx_lab.effects.effect import Effect
from nafx_lab.explore import responses
from nafx_lab.explore.probes import TONE_FRAMES, tone_test
from nafx_lab.plots.style import BLUE, GREY, ORANGE, axes_or_new, colour, finish
from nafx_lab.plots.waveforms import trace

Controls = Sequence[float] | None
RANGE_DB = 100.0


def transfer_curve(
    effect: Effect,
    controls: Controls = None,
    *,
    frequency_hz: float = 55.0,
    level_db: float = -6.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw output against input for a slow sine. A bend is distortion; a loop is memory.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.transfer_curve(nafx.random_preset("overdrive"))
    """
    ax = axes_or_new(ax, 4.4, 3.6)
    test = tone_test(effect, controls, frequency_hz=frequency_hz, level_db=level_db)
    cycle = slice(0, max(TONE_FRAMES // test.cycles + 2, 256))
    ax.plot(test.dry[cycle], test.wet[cycle], color=BLUE)
    return finish(ax, f"Input (a {frequency_hz:g} Hz sine)", "Output")


def harmonics(
    effect: Effect,
    controls: Controls = None,
    *,
    frequency_hz: float = 220.0,
    level_db: float = -12.0,
    count: int = 15,
    ax: Axes | None = None,
) -> Axes:
    """Draw the harmonics that the effect adds to a sine. Even ones mean a lopsided curve.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.harmonics(nafx.random_preset("fuzz"))
    """
    ax = axes_or_new(ax, 5.5, 3.2)
    test = tone_test(effect, controls, frequency_hz=frequency_hz, level_db=level_db)
    powers = test.powers[test.harmonic_bins][:count]
    heights_db = np.maximum(to_db(powers / (powers.max() or 1)) + RANGE_DB, 0)
    numbers = np.arange(1, len(powers) + 1)
    for first, label, shade in ((0, "Odd", BLUE), (1, "Even", ORANGE)):
        ax.bar(numbers[first::2], heights_db[first::2], bottom=-RANGE_DB, label=label, color=shade)
    ax.set(ylim=(-RANGE_DB, 5), xticks=numbers[::2])
    if np.isfinite(test.distortion):
        ax.set_title(f"Harmonic distortion {100 * test.distortion:.1f} %", size="medium")
    return finish(ax, f"Harmonic of {frequency_hz:g} Hz", "Level (dB re strongest)")


def aliasing(
    effect: Effect,
    controls: Controls = None,
    *,
    frequency_hz: float = 2500.0,
    level_db: float = -12.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the spectrum of a high sine through the effect.

    Harmonics past half the sample rate fold back and land out of tune, between the true ones.
    Noise and modulation land there too.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.aliasing(nafx.random_preset("fuzz"))
    """
    ax = axes_or_new(ax, 5.5, 3.2)
    test = tone_test(effect, controls, frequency_hz=frequency_hz, level_db=level_db)
    levels_db, khz = to_db(test.powers / (test.powers.max() or 1)), test.frequencies_hz / 1000
    in_tune = test.harmonic_bins
    between_db = np.maximum(levels_db, -RANGE_DB)
    between_db[in_tune] = -RANGE_DB
    ax.plot(khz, between_db, color=ORANGE, linewidth=0.7, label="Out of tune")
    ax.vlines(khz[in_tune], -RANGE_DB, levels_db[in_tune], color=BLUE, label="Harmonics")
    ax.set(xlim=(0, khz[-1]), ylim=(-RANGE_DB, 5))
    if np.isfinite(test.aliasing_db):
        ax.set_title(f"Aliasing {test.aliasing_db:.0f} dB at {frequency_hz:g} Hz", size="medium")
    return finish(ax, "Frequency (kHz)", "Level (dB re strongest)")


def impulse_response(
    effect: Effect, controls: Controls = None, *, level_db: float = -6.0, ax: Axes | None = None
) -> Axes:
    """Draw what one click adds to the output. Unless the effect is linear, its level matters.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.impulse_response(nafx.random_preset("delay-like"))
    """
    ax = axes_or_new(ax, 5.5, 3.2)
    response = responses.impulse_response(effect, controls, level_db=level_db)
    size = np.abs(response.samples).max(axis=0)
    last = int(np.flatnonzero(size >= 1e-3 * size.max()).max(initial=0))
    response = response.with_samples(response.samples[:, : round(1.1 * last) + 16])
    for n in range(response.n_channels):
        label = ("Left", "Right")[n] if response.n_channels == 2 else ""
        trace(ax, response.channel(n), 0, 1000, color=colour(n), label=label, alpha=0.8)
    ax.axhline(0, color=GREY, linewidth=0.5)
    return finish(ax, "Time after a click (ms)", "Output")
