"""How far an output is from its target."""

import numpy as np

from nafx_lab.audio.blocks import blocks
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.errors import NafxError, notify
from nafx_lab.measure.levels import with_sound
from nafx_lab.measure.spectra import a_weighted_energy, hann, stft_blocks

PAPER_FFT_SIZES = (32, 128, 512, 2048)
MAGNITUDE_FLOOR = 1e-4  # As in auraloss; it keeps the logarithm of silence finite.


def esr(output: AudioLike, target: AudioLike, weighting: str | None = None) -> float:
    """Error-to-signal ratio: the energy of the difference over the energy of the target.

    0 is a perfect copy, 0.01 is 1 %, and silence scores 1. It compares waveforms, so level,
    polarity and delay all count. ``weighting="A"`` weighs each frequency as the ear does.

    >>> import nafx_lab as nafx
    >>> tone = nafx.signals.sine(440)
    >>> round(nafx.measure.esr(nafx.Audio(0.9 * tone.samples, tone.sample_rate), tone), 4)
    0.01
    """
    if weighting not in (None, "A", "a"):
        raise NafxError(f'There is no weighting {weighting!r}. Use "A", or None for none.')
    made, wanted, sample_rate = _side_by_side(output, target)
    error = energy = 0.0
    if weighting is None:
        for a, b in zip(blocks(made), blocks(wanted), strict=True):
            error += float(np.square(np.subtract(a, b, dtype=np.float64)).sum())
            energy += float(np.square(b, dtype=np.float64).sum())
    else:
        window = np.sqrt(hann(8192))  # Its squares add up to one, so no energy is lost.
        spectra = [stft_blocks(x, window, 4096, reflect=False) for x in (made, wanted)]
        for a, b in zip(*spectra, strict=True):
            error += a_weighted_energy(a - b, sample_rate)
            energy += a_weighted_energy(b, sample_rate)
    return error / max(energy, 1e-30)


def mrstft(output: AudioLike, target: AudioLike) -> float:
    """Multi-resolution STFT distance, as Steinmetz and Reiss set it: 0 is the same sound.

    It compares spectrograms with windows of 32, 128, 512 and 2048 samples, so it ignores
    phase. Each gives a relative error of the magnitudes plus a mean error of their logarithms.

    >>> import nafx_lab as nafx
    >>> noise = nafx.signals.noise()
    >>> nafx.measure.mrstft(nafx.Audio(-noise.samples, noise.sample_rate), noise)
    0.0
    """
    made, wanted, _ = _side_by_side(output, target)
    return float(np.mean([_stft_distance(made, wanted, size) for size in PAPER_FFT_SIZES]))


def _stft_distance(made: np.ndarray, wanted: np.ndarray, size: int) -> float:
    error = energy = log_error = count = 0.0
    spectra = [stft_blocks(x, hann(size), size // 2) for x in (made, wanted)]
    for pair in zip(*spectra, strict=True):
        a, b = (np.maximum(np.abs(part), MAGNITUDE_FLOOR) for part in pair)
        error += float(np.square(a - b, dtype=np.float64).sum())
        energy += float(np.square(b, dtype=np.float64).sum())
        log_error += float(np.abs(np.log(a / b)).sum(dtype=np.float64))
        count += a.size
    return (error / energy) ** 0.5 + log_error / count


def _side_by_side(output: AudioLike, target: AudioLike) -> tuple[np.ndarray, np.ndarray, int]:
    """Return both clips' samples with one shape, and their rate."""
    output, target = as_audio(output), with_sound(target, "error to compare with")
    if output.sample_rate != target.sample_rate:
        notify(
            f"The output is at {output.sample_rate} Hz and the target at {target.sample_rate} Hz, "
            f"so they were compared at {target.sample_rate} Hz."
        )
        output = output.resample(target.sample_rate)
    (made_channels, made_frames), (channels, frames) = output.samples.shape, target.samples.shape
    if made_channels != channels and 1 not in (made_channels, channels):
        raise NafxError(
            f"The output has {made_channels} channels and the target {channels}. "
            "Compare one channel of each."
        )
    shared = min(made_frames, frames)
    if shared == 0:
        raise NafxError("The output is empty. Compare a clip with sound in it.")
    if made_frames != frames:
        notify(
            f"The output has {made_frames} samples and the target {frames}, so only the first "
            f"{shared} were compared. If one of them is late, use nafx.align first."
        )
    made, wanted = np.broadcast_arrays(output.samples[:, :shared], target.samples[:, :shared])
    return made, wanted, target.sample_rate
