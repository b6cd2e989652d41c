"""Were dry and wet given the wrong way round? Few effects undo what other effects do."""

import numpy as np

from nafx_lab.audio.blocks import to_db
from nafx_lab.audio.pairing.alignment import Alignment
from nafx_lab.audio.pairing.response import LONGEST_ECHO_S, busiest_stretch

SHORTEST_ECHO_S = 0.02
ECHO_SHARE = 0.015  # of the change in the cepstrum. A drive spreads its change over all lags.


def seem_swapped(found: Alignment) -> bool:
    """Of a trimmed pair."""
    if found.time_varying or found.confidence < 0.3:
        return False
    return _undoes_a_drive(found) or _undoes_an_echo(found)


def _undoes_an_echo(found: Alignment) -> bool:
    """An echo is a peak in the cepstrum of the recording that has it, and in no other."""
    from scipy.fft import irfft, next_fast_len, rfft

    rate = found.dry.sample_rate
    start, length = busiest_stretch(found.dry.samples[0], found.dry.n_frames, rate)
    lags = slice(round(SHORTEST_ECHO_S * rate), min(round(LONGEST_ECHO_S * rate), length // 2))
    if lags.stop < 2 * lags.start:
        return False

    size = next_fast_len(length, real=True)
    x, y = (rfft(a.samples[0, start : start + length], size) for a in (found.dry, found.wet))
    dry, wet = (irfft(np.log(abs(s) + 1e-4 * abs(s).mean() + 1e-30), size)[lags] for s in (x, y))
    change = wet - dry
    peak = int(np.abs(change).argmax())
    if change[peak] ** 2 <= ECHO_SHARE * (change @ change) or abs(wet[peak]) > 0.3 * abs(dry[peak]):
        return False
    # A drive can drown an echo in the dry too, but it changes the tone, and the phases less.
    centres = [np.average(np.arange(len(s)), weights=abs(s) + 1e-30) for s in (x, y)]
    if not 0.8 < centres[1] / centres[0] < 1.25:
        return False
    response = irfft(np.exp(1j * np.angle(y * x.conj())), size)
    direct = int(np.abs(response[: lags.start // 2]).argmax())
    lag = lags.start + peak  # There it is as high as in the cepstrum, and mirrored upside down.
    heights = response[[direct + lag, direct - lag]] * [1, -1] / response[direct] / change[peak]
    return bool(abs(change[peak]) > 0.02 and (heights > 0.5).all())


def _undoes_a_drive(found: Alignment) -> bool:
    """Distortion and compression even out the level and flatten peaks."""
    window, part = found.dry.sample_rate // 20, max(found.parts, key=len)
    starts = np.linspace(part.start, part.stop - window, min(len(part) // window, 400)).astype(int)
    if len(starts) < 20:
        return False
    both = np.array(
        [a.samples[0, starts[:, None] + np.arange(window)] for a in (found.dry, found.wet)]
    )
    both = both - both.mean(axis=2, keepdims=True, dtype=np.float64)  # (dry and wet, windows, time)
    powers = np.mean(both**2, axis=2)
    both = both[:, (powers > 1e-3 * powers.max(axis=1, keepdims=True)).all(axis=0)]
    if both.shape[1] < 10:
        return False
    powers = np.mean(both**2, axis=2)
    dry_range_db, wet_range_db = np.ptp(np.quantile(to_db(powers), [0.1, 0.9], axis=1), axis=0)
    peakier, brighter = (
        np.median(measure[1] / measure[0])
        for measure in (np.mean(both**4, 2) / powers**2, np.mean(np.diff(both) ** 2, 2) / powers)
    )
    widens = wet_range_db / max(dry_range_db, 1.5)
    # A high-pass filter widens and sharpens too, but then it is the wet that is much brighter.
    return bool(brighter < 3 and (widens > 2.2 or (widens > 1.3 and peakier > 1.1)))
