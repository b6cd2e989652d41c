"""Find roughly where the dry lies in the wet, however far off, from the rhythm of its notes."""

from collections.abc import Callable
from functools import cache

import numpy as np

from nafx_lab.audio.blocks import excerpt, to_db

BAND_EDGES_HZ = 70 * 1.45 ** np.arange(13)  # Up to 6 kHz.
APART_S = 0.2  # Peaks closer than this are one answer.

Shaper = Callable[[np.ndarray], np.ndarray]


def frame_size(sample_rate: int) -> int:
    """About 23 ms. Frames overlap by half, and frame ``n`` is centred on sample ``n * hop``."""
    return 1 << round(np.log2(0.023 * sample_rate))


@cache
def _hann(size: int) -> np.ndarray:
    return np.hanning(size).astype(np.float32)


def spectra(
    signal: np.ndarray, centres: np.ndarray, size: int, shaper: Shaper | None = None
) -> np.ndarray:
    """The spectra (frames, bins) around these rising sample numbers, without DC."""
    from scipy.fft import rfft

    piece = excerpt(signal, centres[0] - size // 2, centres[-1] - centres[0] + size)
    piece = shaper(piece) if shaper else piece
    frames = np.lib.stride_tricks.sliding_window_view(piece, size)[centres - centres[0]]
    frames -= frames.mean(axis=1, keepdims=True)
    return rfft(frames * _hann(size))


def band_powers(
    signal: np.ndarray, sample_rate: int, with_bass: bool = False, shaper: Shaper | None = None
) -> np.ndarray:
    """A coarse spectrogram (frames, bands), scaled so that the loudest frame sums to one."""
    size = frame_size(sample_rate)
    band = np.searchsorted(BAND_EDGES_HZ, np.fft.rfftfreq(size, 1 / sample_rate)) - 1
    band = band.clip(min=0) if with_bass else band  # What lies below joins the lowest band.
    members = (band[:, None] == np.arange(len(BAND_EDGES_HZ) - 1)).astype(np.float32)
    members /= max(signal.max(), -signal.min(), 1e-12) ** 2
    centres = np.arange(0, len(signal), size // 2)
    powers = np.empty((len(centres), members.shape[1]), np.float32)
    for n in range(0, len(centres), 256):
        frames = spectra(signal, centres[n : n + 256], size, shaper)
        powers[n : n + 256] = np.abs(frames) ** 2 @ members
    powers /= powers.sum(axis=1).max() + 1e-30
    return powers


def likely_offsets(
    dry_bands: np.ndarray, wet_bands: np.ndarray, sample_rate: int
) -> list[tuple[int, float]]:
    """Up to four (delay in samples, score), best first. The best scores 1.

    Each band's rises and falls in dB survive distortion, a tone control and a drifting clock.
    """
    from scipy.fft import irfft, next_fast_len, rfft
    from scipy.signal import find_peaks

    def changes(powers: np.ndarray) -> np.ndarray:
        levels_db = to_db(powers + 1e-5 * powers.max())
        # The limit keeps one attack out of silence from outvoting all the other notes.
        # The first and last frames hang over the file's ends, which are no notes.
        return np.tanh((levels_db[3:-2] - levels_db[1:-4]) / 6)

    if min(len(dry_bands), len(wet_bands)) < 8:
        return [(0, 1.0)]
    hop = frame_size(sample_rate) // 2
    size = next_fast_len(len(dry_bands) + len(wet_bands), real=True)
    cross = sum(
        rfft(changes(wet), size) * rfft(changes(dry), size).conj()
        for dry, wet in zip(dry_bands.T, wet_bands.T, strict=True)
    )
    scores = np.roll(irfft(cross, size), len(dry_bands))
    scores = np.convolve(scores, [0.5, 1, 0.5], "same")  # A delay may fall between two frames.
    peaks = find_peaks(scores, height=1e-9, distance=APART_S * sample_rate / hop)[0]
    best = peaks[np.argsort(-scores[peaks])[:4]]
    found = [(int(n - len(dry_bands)) * hop, float(scores[n] / scores[best[0]])) for n in best]
    return found or [(0, 1.0)]


def ends_line_up(dry: np.ndarray, wet: np.ndarray, sample_rate: int, offset: int) -> bool:
    """Whether the shorter of two signals has lost its start, rather than its end.

    Either the rough ``offset`` says so, or it starts in mid-note and fits the other's end.
    """
    short, long = sorted((dry, wet), key=len)
    missing = len(long) - len(short)
    length, slack = min(len(short), sample_rate), sample_rate // 2000
    if missing > 8 * slack and abs(len(wet) - len(dry) - offset) <= 2 * slack:
        return True
    if missing <= slack or short[: sample_rate // 200].std() < 0.2 * short[:length].std():
        return False

    def likeness(lag: int) -> float:
        a = short[:length] - short[:length].mean()
        b = excerpt(long, lag - slack, length + 2 * slack)
        return float(np.abs(np.correlate(b, a)).max() / (length * a.std() * b.std() + 1e-30))

    return likeness(missing) > max(0.6, likeness(0) - 0.02)
