"""Line a wet up with what an existing effect plays.

Aligning cannot tell a recorder's latency from a pedal's own, and takes out both. An effect that
exists already has a latency and a polarity of its own, and is only right beside a wet that has too.
"""

from collections.abc import Sequence

import numpy as np

from nafx_lab.audio.blocks import window_powers
from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.audio.pairing.rig import Match, faded, spread
from nafx_lab.effects.effect import Effect

COMPARED_TAKES, COMPARED_S = 3, 4.0
LEAD_IN_S = 0.5  # which fills the effect's memory
FURTHEST_S = 1.0
LEAST_LIKENESS = 0.5  # a correlation. Below it the waveforms are too unlike to be lined up.
NEAR = 1  # sample


def line_up(
    effect: Effect, pairs: Sequence[Pair], knobs: np.ndarray | None = None, by_hand: bool = False
) -> Match:
    """How many samples later than the wet the effect plays, and its sign against the wet.

    ``knobs`` has a row for each pair. The answer is (0, 1) unless another is clearly better. A
    delay that was set ``by_hand`` stays as it is.
    """
    if _was_trained_on(effect, pairs):
        by_hand = True  # However little it has learned so far, it has learned it at this shift.
    heard = [n for n, pair in enumerate(pairs) if not pair.silent]
    rate, outputs, wets = pairs[0].dry.sample_rate, [], []
    for n in (heard[k] for k in spread(len(heard), COMPARED_TAKES)):
        pair, part = pairs[n], _loudest(pairs[n])
        dry = pair.dry.samples[:, max(part.start - round(LEAD_IN_S * rate), 0) : part.stop]
        values = effect.control_values(None if knobs is None else knobs[n])
        played = effect._render(pair.dry.with_samples(dry), values, False)  # It gives no notices.
        for output, wet in zip(played, pair.wet.samples, strict=False):
            outputs.append(output[-len(part) :])
            wets.append(wet[part.start : part.stop])
    reach = 0 if by_hand else min(round(FURTHEST_S * rate), min(map(len, wets)) // 2)
    return _best_match(outputs, wets, rate, reach)


def _was_trained_on(effect: Effect, pairs: Sequence[Pair]) -> bool:
    takes, now = effect.info.get("takes"), pairs[-1].record()
    then = takes[-1] if isinstance(takes, list) and takes else None
    return isinstance(then, dict) and all(
        then.get(k) == now[k] for k in ("shift_samples", "used_s")
    )


def _loudest(pair: Pair) -> range:
    part, window = max(pair.parts, key=len), pair.dry.sample_rate // 4
    levels = window_powers(pair.dry.samples[:, part.start : part.stop], window, centred=True) ** 0.5
    count = round(COMPARED_S * 4)
    if len(levels) <= count:
        return part
    return part[int(np.convolve(levels, np.ones(count), "valid").argmax()) * window :][
        : count * window
    ]


def _best_match(outputs: list[np.ndarray], wets: list[np.ndarray], rate: int, reach: int) -> Match:
    from scipy.fft import irfft, next_fast_len, rfft
    from scipy.ndimage import uniform_filter1d

    size = next_fast_len(max(map(len, wets)) + reach + 1, real=True)
    made, wanted = (
        np.array([rfft(faded(signal.astype(float), rate), size) for signal in signals])
        for signals in (outputs, wets)
    )
    cross, lags = np.sum(made * wanted.conj(), axis=0), np.arange(-reach, reach + 1)
    scale = np.linalg.norm(made) * np.linalg.norm(wanted) * 2 / size + 1e-30
    likeness = irfft(cross, size)[lags] / scale
    # The plain peak follows the bass, which another tone control delays. With all frequencies
    # heard alike, it is the attacks that line up, and the wet never gets ahead of the dry.
    colour = np.abs(uniform_filter1d(np.abs(cross), max(100 * size // rate, 1)))
    crisp = irfft(cross / (colour + 1e-6 * colour.max() + 1e-30), size)[lags]
    near = np.abs(lags - lags[np.abs(crisp).argmax()]) <= NEAR
    best = int(np.argmax(near * np.abs(likeness)))
    if not 1 - likeness[best] ** 2 < 0.95 * (1 - likeness[reach] ** 2):
        best = reach
    if not abs(likeness[best]) >= LEAST_LIKENESS:
        return Match(0, 1)
    return Match(int(lags[best]), 1 if likeness[best] > 0 else -1)
