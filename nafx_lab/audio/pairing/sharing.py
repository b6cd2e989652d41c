"""Takes of one rig must agree with each other, or a network is taught two things at once."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nafx_lab.audio.blocks import window_powers
from nafx_lab.audio.pairing.alignment import Alignment
from nafx_lab.audio.pairing.channels import SILENT_POWER, label, sentence
from nafx_lab.audio.pairing.matcher import compare_transfers
from nafx_lab.audio.pairing.rig import Recorded, fingerprint, joined, lend, match_each

# Latencies this close are one. A knob changes a pedal's own delay, so unlike takes get more room.
SAME_LATENCY_S, SAME_LATENCY_UNLIKE_S = 0.00012, 0.0005
SHORT_S = 6.0  # A longer take shows its delay by itself.
FEW = 4  # So few takes need no help from each other, if each is sure of its delay.
MOST_EXAMINED = 40  # Of more short takes, only those that are unlike the rest are examined.
QUIET, HUSHED = 1e-4, 0.06  # powers against the loud takes': -40 dB, and -12 dB

Examine = Callable[[Recorded], Alignment]


def examine_takes(takes: Sequence[Recorded], examine: Examine) -> list[Alignment]:
    """Untrimmed takes with one polarity, and one shift for each latency."""
    if len(takes) == 1:
        return [examine(takes[0])]
    found, silent = _find_silent(takes, examine)
    heard = [n for n in range(len(takes)) if n not in silent]
    short = [n for n in heard if takes[n].frames <= SHORT_S * takes[n].dry.sample_rate]

    def examined(numbers: Sequence[int]) -> list[Alignment]:
        found.update({n: examine(takes[n]) for n in numbers if n not in found})
        return [found[n] for n in numbers]

    if len(short) <= MOST_EXAMINED:
        examined(short)
    if len(short) > FEW or (len(short) > 1 and not all(map(is_sure, examined(short)))):
        own = [found.get(n) for n in short]
        found.update(zip(short, _as_one_rig([takes[n] for n in short], own, examine), strict=True))
    found.update(zip(heard, _agree(examined(heard), takes[0].by_hand is None), strict=True))
    found.update({n: _as_silent(takes[n], found[heard[0]]) for n in silent})
    return [found[n] for n in range(len(takes))]


def is_sure(take: Alignment) -> bool:
    return take.confidence > 0.4 and take.timing.locked and take.related


def _find_silent(
    takes: Sequence[Recorded], examine: Examine
) -> tuple[dict[int, Alignment], set[int]]:
    """What was examined on the way, and the takes whose wet is faint and has no trace of a dry."""
    wets = [take.heard[1] for take in takes]
    powers = [window_powers(wet, max(len(wet) // 40, 1), centred=True) for wet in wets]
    loud = np.quantile([each.max() for each in powers], 0.9)
    found, silent = {}, set()
    for n, each in enumerate(powers):
        is_steady = np.quantile(each, 0.9) < 2 * np.quantile(each, 0.1)
        if each.max() < SILENT_POWER or not np.ptp(takes[n].heard[0]):
            silent.add(n)
        elif each.max() < QUIET * loud or (
            is_steady and (each.max() < HUSHED * loud or np.diff(wets[n]).var() > wets[n].var())
        ):
            found[n] = examine(takes[n])
            silent |= set() if found[n].related else {n}
    return found, silent if len(silent) < len(takes) else set()


def _as_silent(take: Recorded, other: Alignment) -> Alignment:
    fits = abs(other.delay_samples) < min(take.dry.n_frames, take.wet.n_frames) / 2
    notice = sentence(
        f"{label(take.wet, 'wet')} is silent, or only hiss. It is left out, unless it is all that "
        "was recorded at its setting of the knobs."
    )
    found = lend(other, take, 0 if fits else -other.delay_samples)
    return replace(found, notices=(notice,), silent=True)


def _as_one_rig(
    takes: list[Recorded], own: list[Alignment | None], examine: Examine
) -> list[Alignment]:
    """The rig's delay for each take that is like the others. ``own`` is what each showed alone."""
    matches, rate = match_each(takes), takes[0].dry.sample_rate
    plays = Counter(fingerprint(take.dry) for take in takes)
    are_alike = sum(map(bool, matches)) > len(takes) / 2
    lags, signs = np.transpose([match or (0, 1) for match in matches])
    lags[np.abs(lags) <= SAME_LATENCY_S * rate] = 0
    near = np.abs(lags) <= SAME_LATENCY_UNLIKE_S * rate
    usual = [t for t, is_near, sign in zip(takes, near, signs, strict=True) if is_near and sign > 0]
    rig = examine(joined(usual or takes))
    results = []
    for n, (take, alone) in enumerate(zip(takes, own, strict=True)):
        # One dry is played again only to try another setting, which has a delay of its own.
        fits = near[n] if plays[fingerprint(take.dry)] > 1 else not lags[n]
        fits = fits and signs[n] > 0
        if not fits or (are_alike and not matches[n]):
            alone = alone or examine(take)
        if alone and is_sure(alone) and (alone.mending or not (fits and matches[n])):
            results.append(alone)
            continue
        lent = lend(rig, take, 0 if near[n] else int(lags[n]))
        in_rhythm = not alone or abs(alone.timing.offset - lent.delay_samples) < 0.03 * rate
        if are_alike and not (in_rhythm or matches[n] or (alone and alone.related)):
            notice = sentence(
                f"{label(take.wet, 'wet')} does not follow its dry as the other takes do. "
                "Check that the two belong together."
            )
            lent = replace(lent, notices=(*lent.notices, notice))
        results.append(lent if signs[n] > 0 else _turned_over(lent))
    return results


def _turned_over(take: Alignment) -> Alignment:
    notice = sentence(
        f"{label(take.wet, 'wet')} is inverted against the other takes, and was turned over."
    )
    wet, mending = take.wet.with_samples(-take.wet.samples), replace(take.mending, turned_over=True)
    return replace(take, wet=wet, mending=mending, notices=(*take.notices, notice))


def _agree(takes: list[Alignment], shift: bool) -> list[Alignment]:
    """Give untrimmed takes one polarity and, with ``shift``, one shift for each latency."""
    sure = [n for n, take in enumerate(takes) if is_sure(take)]
    if len(sure) < 2:
        return takes
    takes, first, rate = takes.copy(), takes[sure[0]], takes[0].dry.sample_rate
    latencies: dict[int, float] = {}  # Against the first take, as is the polarity.
    opposite = {}
    for n in sure:
        lag, likeness = compare_transfers(first.timing.transfer, takes[n].timing.transfer, rate)
        lag += takes[n].timing.offset - first.timing.offset
        by_arrival = takes[n].delay_samples - first.delay_samples
        # Another tone can turn the phases half way round, so then the direct sound must agree.
        by_sound = takes[n].inverted != first.inverted
        opposite[n] = likeness < -0.9 or (likeness < 0 and by_sound)
        if abs(likeness) < 0.5 or abs(lag - by_arrival) > 0.002 * rate:
            lag, opposite[n] = by_arrival, by_sound
        elif likeness < 0 and not opposite[n]:
            lag = by_arrival
        # One dry is played again only to try another setting.
        is_alike = abs(likeness) > 0.95 and not np.may_share_memory(
            first.dry.samples, takes[n].dry.samples
        )
        room = rate * (SAME_LATENCY_S if is_alike else SAME_LATENCY_UNLIKE_S)
        latencies[n] = next((x for x in latencies.values() if abs(x - lag) <= room), round(lag))

    shifts = [takes[n].delay_samples - takes[n].margin_samples - latencies[n] for n in sure]
    # Each take's own shift is one estimate of the same thing. No shift at all is left as it is.
    common = 0 if 0 in shifts else int(np.floor(np.mean(shifts)))
    most_are_opposite = sum(opposite.values()) > len(sure) / 2
    for n in sure:
        take = replace(takes[n], inverted=first.inverted != most_are_opposite)
        if shift:
            own = int(common + latencies[n])
            delay = max(take.delay_samples, own)
            take = replace(take, delay_samples=delay, margin_samples=delay - own)
        takes[n] = take if opposite[n] == most_are_opposite else _turned_over(take)
    models = [takes[n] for n in sure if shift]
    return [take if n in sure else _like(take, models) for n, take in enumerate(takes)]


def _like(take: Alignment, sure: list[Alignment]) -> Alignment:
    """A take whose own delay is in doubt gets the shift of a sure one that it comes close to."""
    room = SAME_LATENCY_UNLIKE_S * take.dry.sample_rate
    for other in sure:
        if abs(take.delay_samples - other.delay_samples) <= room:
            delay, margin = other.delay_samples, other.margin_samples
            return replace(take, delay_samples=delay, margin_samples=margin)
    return take
