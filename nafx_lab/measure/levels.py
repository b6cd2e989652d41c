"""How loud a sound is, and how much its level moves."""

import numpy as np

from nafx_lab.audio.blocks import BLOCK, blocks, mean_and_power, to_db, window_powers
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.errors import NafxError, notify

SILENCE_DB = -200.0
"""What digital silence measures: finite, so that no gain worked out from it is infinite."""

GATE_WINDOW_S = 0.4
ABSOLUTE_GATE_LUFS = -70.0
LUFS_OFFSET = -0.691  # Cancels the K-weighting's gain at 1 kHz.
SURROUND_WEIGHTS = (1.0, 1.0, 1.0, 1.41, 1.41)


def loudness(audio: AudioLike) -> float:
    """Integrated loudness in LUFS (ITU-R BS.1770): how loud it sounds, pauses left out.

    A clip under 0.4 s is measured as one shorter window, with a notice. A take wholly below
    the standard's -70 LUFS gate is measured without that gate, and silence gives -200.

    >>> import nafx_lab as nafx
    >>> round(nafx.measure.loudness(nafx.signals.sine(997, level_db=0)))
    -3
    """
    audio = as_audio(audio)
    frames = audio.samples.shape[1]
    hop = max(round(GATE_WINDOW_S * audio.sample_rate / 4), 1)
    if frames < 4 * hop:
        notify(
            f"{audio.name or 'The clip'} is shorter than the 0.4 s window of a loudness meter, "
            "so it was measured with a shorter one. Use a longer clip for a standard figure."
        )
        powers = _k_weighted_energies(audio, max(frames, 1)) / max(frames, 1)
    else:
        # Windows overlap by three quarters. A last quarter counts if half of it is there.
        energies = _k_weighted_energies(audio, hop)[: round(frames / hop)]
        powers = np.convolve(energies, np.ones(4), "valid") / (4 * hop)
    if not np.isfinite(powers).all():
        raise NafxError(f"{audio.name or 'The clip'} has samples that are NaN or infinite.")
    audible = powers[LUFS_OFFSET + to_db(powers) >= ABSOLUTE_GATE_LUFS]
    powers = audible if len(audible) else powers
    if not powers.any():
        return SILENCE_DB
    gated = powers[powers > powers.mean() / 10]
    return max(LUFS_OFFSET + float(to_db(gated.mean())), SILENCE_DB)


def _k_weighted_energies(audio: Audio, hop: int) -> np.ndarray:
    """Energy in each ``hop`` samples after the two filters that stand for head and ear."""
    from pyloudnorm import IIRfilter
    from scipy.signal import sosfilt

    rate, channels = audio.sample_rate, len(audio.samples)
    stages = [IIRfilter(0.0, 0.5, 38.0, rate, "high_pass")]
    if rate > 2 * 1500:
        stages.append(IIRfilter(4.0, 1 / np.sqrt(2), 1500.0, rate, "high_shelf"))
    sections = np.array([[*stage.b, *stage.a] for stage in stages])
    weights = np.array(SURROUND_WEIGHTS[:channels]) if channels <= 5 else np.ones(channels)
    state = np.zeros((len(stages), channels, 2))
    energies = [np.zeros(0)]
    for part in blocks(audio.samples, max(BLOCK // hop, 1) * hop):
        weighted, state = sosfilt(sections, part + _ABOVE_DENORMALS, zi=state)
        energies.append(np.add.reduceat(weights @ weighted**2, np.arange(0, part.shape[1], hop)))
    return np.concatenate(energies)


# A filter ringing out into digital silence reaches numbers that processors handle very slowly.
_ABOVE_DENORMALS = np.float64(1e-30)


def rms_db(audio: Audio) -> float:
    """Level in dB relative to full scale, over all channels; silence gives -200."""
    energy = sum(np.square(part, dtype=np.float64).sum() for part in blocks(audio.samples))
    return float(to_db(energy / max(audio.samples.size, 1)))


def peak_db(audio: Audio) -> float:
    """Largest sample in dB relative to full scale; silence gives -200."""
    peak = max(float(audio.samples.max(initial=0)), -float(audio.samples.min(initial=0)))
    return float(to_db(peak**2))


def active_level_db(audio: Audio) -> float:
    """Level in dBFS of the playing: DC is left out, and so are pauses 40 dB below the loudest."""
    window = max(min(round(0.05 * audio.sample_rate), audio.samples.shape[1]), 1)
    powers = window_powers(audio.samples, window, centred=True)
    return float(to_db(powers[powers >= 1e-4 * powers.max()].mean())) if len(powers) else SILENCE_DB


def crest_factor(audio: AudioLike) -> float:
    """Peak level over mean level, in dB: high for drums, low once compressed or clipped.

    DC is left out.

    >>> import nafx_lab as nafx
    >>> round(nafx.measure.crest_factor(nafx.signals.sine(441)), 1)
    3.0
    """
    audio = with_sound(audio, "crest factor", beyond_dc=True)
    means, powers = np.array([mean_and_power(channel) for channel in audio.samples]).T
    peak = np.maximum(audio.samples.max(axis=1) - means, means - audio.samples.min(axis=1)).max()
    return float(to_db(peak**2 / powers.mean()))


def dynamics(audio: AudioLike) -> float:
    """Spread of the level in dB: the 95th less the 10th percentile over 50 ms windows.

    DC is left out, and so is digital silence (100 dB below the loudest window).

    >>> import nafx_lab as nafx
    >>> round(nafx.measure.dynamics(nafx.signals.sine(1000)), 1)
    0.0
    """
    audio = with_sound(audio, "dynamics", beyond_dc=True)
    window, frames = round(0.05 * audio.sample_rate), audio.samples.shape[1]
    if frames < 2 * window:
        notify(
            f"{audio.name or 'The clip'} is shorter than two 50 ms windows, so its dynamics were "
            "measured with shorter ones. Use a longer clip for a comparable figure."
        )
        window = max(frames // 8, 2)
    levels_db = to_db(window_powers(audio.samples, window, centred=True))
    low, high = np.percentile(levels_db[levels_db > levels_db.max() - 100], [10, 95])
    return float(high - low)


def remove_dc(audio: Audio, cutoff_hz: float = 20.0, order: int = 2) -> Audio:
    """High-pass with a Butterworth filter, settled so that an offset leaves no thump."""
    from scipy.signal import butter, sosfilt, sosfilt_zi

    sections = butter(order, cutoff_hz, "highpass", fs=audio.sample_rate, output="sos")
    result = np.empty_like(audio.samples)
    state = sosfilt_zi(sections)[:, None, :] * audio.samples[None, :, :1]
    for part, place in zip(blocks(audio.samples), blocks(result), strict=True):
        place[:], state = sosfilt(sections, part + _ABOVE_DENORMALS, zi=state)
    return Audio(result, audio.sample_rate, name=audio.name)


def with_sound(audio: AudioLike, quantity: str, *, beyond_dc: bool = False) -> Audio:
    """Return the audio, or refuse silence, which has no such ``quantity``."""
    audio = as_audio(audio)
    peak = peak_db(audio)
    if not peak < np.inf:
        raise NafxError(f"{audio.name or 'The clip'} has samples that are NaN or infinite.")
    if peak <= SILENCE_DB or (beyond_dc and not np.ptp(audio.samples, axis=1).any()):
        raise NafxError(
            f"{audio.name or 'The clip'} is silent, so it has no {quantity}. "
            "Measure a clip with sound in it."
        )
    return audio
