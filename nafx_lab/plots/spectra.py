"""Sounds against frequency."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from nafx_lab.audio.blocks import to_db
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.errors import check_number
from nafx_lab.measure import spectra
from nafx_lab.plots.style import Sounds, axes_or_new, colour, finish, named, same_footing

LOWEST_HZ = 30.0
FFT_SIZE = 2048
COLUMNS = 900
ROWS = 256


def spectrum(sounds: Sounds, *, smooth_octaves: float = 0.0, ax: Axes | None = None) -> Axes:
    """Draw the long-term spectrum of one sound, or of several given as ``{name: audio}``.

    ``smooth_octaves=1/3`` averages the notes away, which leaves the tone.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.spectrum({"Bass": nafx.example("bass"), "Drums": nafx.example("drums")})
    """
    ax = axes_or_new(ax)
    top_db = -200.0
    for n, (name, audio) in enumerate(named(sounds).items()):
        frequencies_hz, levels_db = spectra.spectrum(audio)
        if smooth_octaves:
            levels_db = _smoothed(levels_db, check_number("smooth_octaves", smooth_octaves, 0, 10))
        heard = frequencies_hz >= LOWEST_HZ
        ax.plot(frequencies_hz[heard], levels_db[heard], color=colour(n), label=name, linewidth=1)
        top_db = max(top_db, np.nan_to_num(levels_db[heard], nan=-200, posinf=-200).max())
    ax.set(xscale="log", ylim=(top_db - 95, top_db + 5))
    ax.margins(x=0)
    label_frequencies(ax.xaxis)
    return finish(ax, "Frequency (Hz)", "Level (dBFS)")


def spectrogram(
    audio: AudioLike,
    *,
    top_db: float | None = None,
    range_db: float = 80.0,
    log_frequency: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw level against time and frequency. Give two plots one ``top_db`` to compare them.

    >>> import nafx_lab as nafx
    >>> ax = nafx.plots.spectrogram(nafx.example("guitar"))
    """
    audio = as_audio(audio)
    levels_db = _picture(audio, log_frequency)
    top_db = float(levels_db.max()) if top_db is None else top_db
    limits_db = (top_db - range_db, top_db)
    return _show(ax, audio, levels_db, limits_db, "Level (dBFS)", log_frequency)


def error_spectrogram(output: AudioLike, target: AudioLike, *, ax: Axes | None = None) -> Axes:
    """Draw where a model is wrong: the spectrogram of its output less the target.

    0 dB is the target's loudest point, so a good model gives a dark picture.

    >>> import nafx_lab as nafx
    >>> guitar = nafx.example("guitar")
    >>> ax = nafx.plots.error_spectrogram(guitar.gain(-1), guitar)
    """
    made, wanted = same_footing(output, target)
    error = made.with_samples(made.samples - wanted.samples)
    levels_db = _picture(error, True) - _picture(wanted, True).max()
    return _show(ax, error, levels_db, (-80, 0), "Error (dB re target's peak)", True)


def label_frequencies(axis: Axis) -> None:
    """Tick a logarithmic frequency axis as an equaliser does."""
    axis.set_major_locator(FixedLocator([50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000]))
    axis.set_major_formatter(FuncFormatter(_short_hz))
    axis.set_minor_formatter(NullFormatter())


def _smoothed(levels_db: np.ndarray, octaves: float) -> np.ndarray:
    """The mean power in a band around each bin."""
    powers, bins, half = 10 ** (levels_db / 10), np.arange(len(levels_db)), 2 ** (octaves / 2)
    return to_db(np.array([powers[round(n / half) : round(n * half) + 1].mean() for n in bins]))


def _short_hz(frequency_hz: float, _position: int | None = None) -> str:
    return f"{frequency_hz / 1000:g}k" if frequency_hz >= 1000 else f"{frequency_hz:g}"


def _row_edges_hz(sample_rate: int, log_frequency: bool) -> np.ndarray:
    if log_frequency:
        return np.geomspace(LOWEST_HZ, sample_rate / 2, ROWS + 1)
    return np.linspace(0, sample_rate / 2, ROWS + 1)


def _picture(audio: Audio, log_frequency: bool) -> np.ndarray:
    """Levels in dB (rows, columns). A cell keeps its loudest bin, so no click or tone is lost."""
    window = spectra.hann(FFT_SIZE)
    hop = int(np.clip(audio.n_frames // COLUMNS, 32, FFT_SIZE // 2))
    frames = audio.n_frames // hop + 2
    columns = min(frames, COLUMNS)
    edges_hz = _row_edges_hz(audio.sample_rate, log_frequency)
    first_bins = np.round(edges_hz[:-1] * FFT_SIZE / audio.sample_rate).astype(int)
    peaks, done = np.zeros((columns, ROWS), np.float32), 0
    for part in spectra.stft_blocks(audio.samples, window, hop, reflect=False):
        rows = np.maximum.reduceat(np.abs(part).max(axis=0), first_bins, axis=1)
        column = (done + np.arange(len(rows))) * columns // frames
        starts = np.flatnonzero(np.diff(column, prepend=-1))
        pooled = np.maximum.reduceat(np.nan_to_num(rows, posinf=0), starts)
        peaks[column[starts]] = np.maximum(peaks[column[starts]], pooled)
        done += len(rows)
    return to_db(np.square(peaks.T * 2 / window.sum(), dtype=np.float64))


def _show(
    ax: Axes | None,
    audio: Audio,
    levels_db: np.ndarray,
    limits_db: tuple[float, float],
    label: str,
    log_frequency: bool,
) -> Axes:
    ax = axes_or_new(ax)
    times_s = np.linspace(0, max(audio.duration_s, 1e-3), levels_db.shape[1] + 1)
    edges_hz = _row_edges_hz(audio.sample_rate, log_frequency)
    mesh = ax.pcolormesh(times_s, edges_hz, levels_db, cmap="magma", rasterized=True)
    mesh.set_clim(*limits_db)
    if log_frequency:
        ax.set_yscale("log")
        label_frequencies(ax.yaxis)
    else:
        ax.yaxis.set_major_formatter(FuncFormatter(_short_hz))
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02)
    return ax
