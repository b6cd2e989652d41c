"""Sounds against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nafx_lab.audio.blocks import window_powers
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.errors import check_number
from nafx_lab.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    Sounds,
    axes_or_new,
    colour,
    finish,
    named,
    same_footing,
)

COLUMNS = 2000  # Past this many, a figure cannot show single samples.


def waveform(
    sounds: Sounds, *, start_s: float = 0.0, end_s: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one sound, or several given as ``{name: audio}``, at their true levels.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.waveform(nafx.example("drums"), end_s=2)
    """
    check_number("start_s", start_s, 0)
    ax = axes_or_new(ax)
    lines = [
        (f"{name} {_side(index, audio.n_channels)}".rstrip(), audio.channel(index))
        for name, audio in named(sounds).items()
        for index in range(audio.n_channels)
    ]
    for n, (label, audio) in enumerate(lines):
        alpha = 1.0 if len(lines) == 1 else 0.7
        trace(ax, audio.crop(start_s, end_s), start_s, color=colour(n), label=label, alpha=alpha)
    ax.margins(x=0)
    return finish(ax, "Time (s)", "Amplitude")


def overlay(
    output: AudioLike,
    target: AudioLike,
    *,
    start_s: float | None = None,
    duration_s: float = 0.02,
    ax: Axes | None = None,
) -> Axes:
    """Lay a model's output over its target, with the error. By default at the loudest moment.

    >>> import nafx_lab as nafx
    >>> guitar = nafx.example("guitar")
    >>> ax = nafx.plots.overlay(guitar.gain(-1), guitar)
    """
    ax = axes_or_new(ax)
    made, wanted = same_footing(output, target)
    if start_s is None:
        window = max(round(duration_s * wanted.sample_rate), 1)
        powers = window_powers(wanted.samples, window, centred=True)
        start_s = window * int(powers.argmax()) / wanted.sample_rate if len(powers) else 0.0
    made, wanted = (audio.crop(start_s, start_s + duration_s) for audio in (made, wanted))
    error = made.with_samples(made.samples - wanted.samples)
    trace(ax, wanted, 0, 1000, color=BLUE, label="Target", linewidth=2)
    trace(ax, made, 0, 1000, color=ORANGE, label="Output", linestyle="--")
    trace(ax, error, 0, 1000, color=GREY, label="Error")
    ax.margins(x=0)
    return finish(ax, f"Time after {start_s:.2f} s (ms)", "Amplitude")


def alignment(
    dry: AudioLike, wet: AudioLike, *, duration_s: float = 0.02, ax: Axes | None = None
) -> Axes:
    """Zoom in on the dry's sharpest attack. In an aligned pair the two start together.

    Each is scaled to its own peak, so that only timing and polarity show.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.alignment(nafx.example("drums"), nafx.example("drums_compressor"))
    """
    ax = axes_or_new(ax)
    attack_s = _sharpest_attack_s(as_audio(dry))
    start_s = max(0.0, attack_s - duration_s / 4)
    for label, sound, line in (("Dry", dry, BLUE), ("Wet", wet, ORANGE)):
        part = as_audio(sound).crop(start_s, start_s + duration_s)
        if part.n_frames:
            samples = part.samples[part.samples.std(axis=1).argmax()]
            scaled = part.with_samples(samples / (np.abs(samples).max() or 1))
            trace(ax, scaled, start_s - attack_s, 1000, color=line, label=label)
    ax.margins(x=0)
    x_label = f"Time from the attack at {attack_s:.2f} s (ms)"
    return finish(ax, x_label, "Amplitude / peak", legend_at="upper left")


def trace(ax: Axes, mono: Audio, start_s: float, units_per_s: float = 1, **style: Any) -> None:
    """Draw every sample of a short sound, or the band between the extremes of a long one."""
    samples = mono.samples[0]
    if len(samples) <= 2 * COLUMNS:
        times_s = start_s + np.arange(len(samples)) / mono.sample_rate
        ax.plot(units_per_s * times_s, samples, **{"linewidth": 1.2, **style})
        return
    edges = np.linspace(0, len(samples), COLUMNS, endpoint=False).astype(int)
    low, high = np.minimum.reduceat(samples, edges), np.maximum.reduceat(samples, edges)
    times_s = start_s + edges / mono.sample_rate
    ax.fill_between(units_per_s * times_s, low, high, **{**style, "linewidth": 0.6})


def _side(index: int, channels: int) -> str:
    if channels > 2:
        return f"channel {index}"
    return ("left", "right")[index] if channels == 2 else ""


def _sharpest_attack_s(audio: Audio) -> float:
    window = max(audio.sample_rate // 500, 1)
    powers = window_powers(audio.samples, window)
    memory = 15  # Windows: longer than a cycle of the lowest note.
    if len(powers) <= memory or not powers.any():
        return 0.0
    before = np.lib.stride_tricks.sliding_window_view(powers[:-1], memory).max(axis=1)
    rise = powers[memory:] / (before + 1e-3 * powers.max())
    return (memory + int(rise.argmax())) * window / audio.sample_rate
