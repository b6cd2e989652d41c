"""Many short takes of one rig. One note shows little of a delay, and all together show it well.

Each take is compared with the others. Some of those that agree are then laid end to end and
examined as one pair, and what that shows is lent to them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nafx_lab.audio.blocks import excerpt
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.pairing.alignment import Alignment
from nafx_lab.audio.pairing.mending import Mending
from nafx_lab.audio.pairing.response import ANALYSED_S

COMPARED_WITH = 48  # takes
TOP_HZ = 6000
CLEAR = 2.3  # times any other lag, for the best one. Single notes reach about 2 by chance.
PEAK_S = 0.002  # Lags this close belong to one peak.
FADE_S, GAP_S = 0.02, 0.25


class Recorded(NamedTuple):
    """A take before it is examined. ``channels`` are those of the dry and wet to listen to."""

    dry: Audio
    wet: Audio
    channels: tuple[int, int]
    by_hand: int | None
    mend: bool = True

    @property
    def heard(self) -> tuple[np.ndarray, np.ndarray]:
        return self.dry.samples[self.channels[0]], self.wet.samples[self.channels[1]]

    @property
    def frames(self) -> int:
        return max(self.dry.n_frames, self.wet.n_frames)


class Match(NamedTuple):
    """A take's wet against those of the others: ``lag`` samples later, and times ``sign``."""

    lag: int
    sign: int


def spread(count: int, wanted: int) -> list[int]:
    """Up to ``wanted`` of the numbers below ``count``, each in the middle of an equal share."""
    wanted = min(wanted, count)
    return [(2 * n + 1) * count // (2 * wanted) for n in range(wanted)]


def match_each(takes: Sequence[Recorded]) -> list[Match | None]:
    """Compare how each take turns the phase of every frequency with how the others do."""
    from scipy.fft import irfft, next_fast_len, rfft

    rate = takes[0].dry.sample_rate
    size = next_fast_len(max(take.frames for take in takes) + round(GAP_S * rate), real=True)
    top, width = min(size * TOP_HZ // rate, size // 2), round(PEAK_S * rate)

    def phases(take: Recorded) -> np.ndarray:
        dry, wet = (rfft(faded(signal, rate), size)[:top] for signal in take.heard)
        cross = wet * dry.conj()
        return cross / (np.abs(cross) + 1e-30)

    def best(own: np.ndarray, others: np.ndarray) -> tuple[int, int, float]:
        """The lag and sign of the highest peak, and how many times higher than the next it is."""
        likeness = irfft(own * others.conj(), size)
        peak = int(np.abs(likeness).argmax())
        rival = np.abs(np.roll(likeness, width - peak)[2 * width :]).max() + 1e-30
        lag = (peak + size // 2) % size - size // 2
        return lag, 1 if likeness[peak] > 0 else -1, abs(likeness[peak]) / rival

    # Each joins the sum in step with those before it, or two latencies would give two peaks.
    usual, shares = np.zeros(top, np.complex64), {}
    for n in spread(len(takes), COMPARED_WITH):
        shares[n] = phases(takes[n])
        lag, sign, height = best(shares[n], usual)
        if height > CLEAR:
            shares[n] *= sign * np.exp(2j * np.pi * lag * np.arange(top) / size)
        usual += shares[n]
    found = [best(phases(take), usual - shares.get(n, 0)) for n, take in enumerate(takes)]
    lags, signs, heights = map(np.array, zip(*found, strict=True))
    if (sure := heights > CLEAR).any():
        lags -= np.sort(lags[sure])[sure.sum() // 2]
        signs *= 1 if signs[sure].sum() >= 0 else -1
    sure |= (np.abs(lags) <= width / 4) & (signs > 0)  # No chance peak lands just where it should.
    return [Match(int(lags[n]), int(signs[n])) if sure[n] else None for n in range(len(takes))]


def joined(takes: Sequence[Recorded]) -> Recorded:
    """As many of the takes as are needed to find a delay, with silence between them."""
    first, rate = takes[0], takes[0].dry.sample_rate

    def layout(take: Recorded) -> tuple[int, ...]:
        return take.dry.n_channels, take.wet.n_channels, *take.channels

    # A dry that came twice would pass for a loop, whose delay is in doubt.
    alike = [*{fingerprint(t.dry): t for t in takes if layout(t) == layout(first)}.values()]
    chosen = [alike[n] for n in spread(len(alike), round(ANALYSED_S * rate / first.frames))]
    slots = [take.frames + round(GAP_S * rate) for take in chosen]

    def in_a_row(clips: list[Audio]) -> Audio:
        pieces = zip((faded(clip.samples, rate) for clip in clips), slots, strict=True)
        return clips[0].with_samples(np.hstack([excerpt(x, 0, slot) for x, slot in pieces]))

    dry, wet = in_a_row([take.dry for take in chosen]), in_a_row([take.wet for take in chosen])
    return first._replace(dry=dry, wet=wet, mend=False)


def fingerprint(audio: Audio) -> bytes:
    """Enough of its samples to know the same recording by."""
    return audio.samples[0, :: max(audio.n_frames // 64, 1)].tobytes()


def lend(found: Alignment, take: Recorded, lag: int = 0) -> Alignment:
    """What was found of other recordings, for a take that is ``lag`` samples later than they."""
    timing = replace(found.timing.unmended(), offset=found.timing.offset + lag)
    return replace(
        found,
        dry=take.dry,
        wet=take.wet,
        delay_samples=found.delay_samples + lag if take.by_hand is None else take.by_hand,
        mending=Mending(timing, (), take.dry.sample_rate),
    )


def faded(samples: np.ndarray, rate: int) -> np.ndarray:
    """Without DC, and with soft ends. Dry and wet are cut alike, and the cuts would match."""
    samples = samples - samples.mean(axis=-1, keepdims=True)
    fade = np.linspace(0, 1, min(round(FADE_S * rate), samples.shape[-1] // 8), dtype=np.float32)
    samples[..., : len(fade)] *= fade
    samples[..., samples.shape[-1] - len(fade) :] *= fade[::-1]
    return samples
