"""Short-time and long-term spectra, brightness and the A-weighting curve."""

from collections.abc import Iterator

import numpy as np

from nafx_lab.audio.blocks import BLOCK, to_db
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.measure.levels import with_sound

LOWEST_HEARD_HZ = 20.0


def hann(size: int) -> np.ndarray:
    """The periodic Hann window: copies half a window apart add up to one."""
    return np.hanning(size + 1)[:-1].astype(np.float32)


def stft_blocks(
    samples: np.ndarray, window: np.ndarray, hop: int, *, reflect: bool = True
) -> Iterator[np.ndarray]:
    """Yield the STFT as (channels, frames, bins), some frames at a time.

    Frame ``i`` is centred on sample ``i * hop``. Beyond its ends the signal is mirrored, as in
    ``torch.stft``; with ``reflect=False`` it is zero, and one more frame covers the end.
    """
    from scipy.fft import rfft

    size, length = len(window), samples.shape[-1]
    count, step = length // hop + (1 if reflect else 2), max(BLOCK // hop, 1)
    for first in range(0, count, step):
        start = first * hop - size // 2
        stop = start + (min(step, count - first) - 1) * hop + size
        # Mirroring needs up to half a window from before the block's own start.
        extra = min(size, max(start, 0))
        part = samples[:, max(start, 0) - extra : stop]
        padding = ((0, 0), (max(-start, 0), max(stop - length, 0)))
        part = np.pad(part, padding, "reflect") if reflect else np.pad(part, padding)
        frames = np.lib.stride_tricks.sliding_window_view(part[:, extra:], size, axis=-1)
        yield rfft(frames[:, ::hop] * window)


def spectrum(audio: Audio, fft_size: int = 4096) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in Hz and the long-term level at each, in dB: a full-scale sine peaks at 0."""
    window = hann(fft_size)
    power, count = np.zeros(fft_size // 2 + 1), 0
    for part in stft_blocks(audio.samples, window, fft_size // 2):
        power += np.square(np.abs(part), dtype=np.float64).sum(axis=(0, 1))
        count += part.shape[0] * part.shape[1]
    power *= (2 / window.sum()) ** 2 / count
    return np.fft.rfftfreq(fft_size, 1 / audio.sample_rate), to_db(power)


def brightness(audio: AudioLike) -> float:
    """Spectral centroid in Hz: the balance point of the long-term magnitude spectrum.

    Loud moments count for more than quiet ones, so pauses and hiss barely move it. DC and
    anything else below 20 Hz are left out.

    >>> import nafx_lab as nafx
    >>> round(nafx.measure.brightness(nafx.signals.sine(2000, seconds=5)), -2)
    2000.0
    """
    audio = with_sound(audio, "brightness", beyond_dc=True)
    size = 2048
    window = hann(size)
    # An offset leaks into the bin next to DC, so take its spectrum away from every frame.
    offset = audio.samples.mean(axis=1, dtype=np.float64)[:, None, None] * np.fft.rfft(window)
    magnitude = np.zeros(size // 2 + 1)
    for part in stft_blocks(audio.samples, window, size // 2):
        part[..., :2] -= offset[..., :2]
        magnitude += np.abs(part).sum(axis=(0, 1), dtype=np.float64)
    frequencies_hz = np.fft.rfftfreq(size, 1 / audio.sample_rate)
    magnitude[frequencies_hz < LOWEST_HEARD_HZ] = 0
    return float(frequencies_hz @ magnitude / magnitude.sum())


def a_weighting(frequencies_hz: np.ndarray) -> np.ndarray:
    """Power gain of the A-weighting curve, which follows the ear at low levels; 1 at 1 kHz."""

    def gain(hz: np.ndarray) -> np.ndarray:
        f2 = hz**2
        poles = (f2 + 20.6**2) * (f2 + 12194.0**2) * np.sqrt((f2 + 107.7**2) * (f2 + 737.9**2))
        return f2**2 / poles

    return (gain(np.asarray(frequencies_hz, np.float64)) / gain(np.array(1000.0))) ** 2


def a_weighted_energy(spectra: np.ndarray, sample_rate: int) -> float:
    """A-weighted energy in some frames of an STFT with an even size."""
    size = 2 * (spectra.shape[-1] - 1)
    power = np.square(np.abs(spectra), dtype=np.float64).sum(axis=(0, 1))
    return float(power @ a_weighting(np.fft.rfftfreq(size, 1 / sample_rate))) * 2 / size


def a_weighted_level_db(audio: Audio) -> float:
    """RMS level in dBFS with the A-weighting: how loud a faint noise seems."""
    frames = stft_blocks(audio.samples, np.sqrt(hann(8192)), 4096, reflect=False)
    energy = sum(a_weighted_energy(part, audio.sample_rate) for part in frames)
    return float(to_db(energy / max(audio.samples.size, 1)))
