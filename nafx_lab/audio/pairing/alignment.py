"""Line a wet recording up with its dry, from the music alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.audio.pairing.channels import choose_channels, label, sentence
from nafx_lab.audio.pairing.character import Character
from nafx_lab.audio.pairing.gains import level_faults
from nafx_lab.audio.pairing.mending import Mending
from nafx_lab.audio.pairing.offset import ends_line_up
from nafx_lab.audio.pairing.response import MAX_DELAY_S, Arrival, find_arrival
from nafx_lab.audio.pairing.timing import Timing, find_timing
from nafx_lab.errors import NafxError, check_count, notify

UNRELATED_DB, LOOSE_DB, CERTAIN_DB = 10.0, 17.0, 25.0
LONGEST_PREDELAY_S = 0.25
LONGEST_SWEPT_DELAY_S = 0.04
BY_HAND = "If you know the delay, give it as delay_samples."


@dataclass(frozen=True)
class Alignment:
    """What :func:`align` found.

    ``delay_samples`` is positive if the wet was late. ``dry`` and ``wet`` are trimmed to the
    time they share, with the wet left ``margin_samples`` late, so that it is never ahead, and in
    its own polarity. ``confidence`` runs from 0 (a guess) to 1. ``memory_s`` is how long the wet
    rings on. Drift and jumps are mended in ``wet``, and the delay is the one at the start.
    ``parts`` are the ranges of frames that are fit to train on.
    """

    dry: Audio = field(repr=False)
    wet: Audio = field(repr=False)
    delay_samples: int
    inverted: bool
    confidence: float
    margin_samples: int
    memory_s: float
    time_varying: bool
    notices: tuple[str, ...] = field(repr=False)
    parts: tuple[range, ...] = field(default=(), repr=False)
    mending: Mending = field(default=Mending(Timing(0), (), 1), repr=False, compare=False)
    related: bool = field(default=True, repr=False)  # Some trace of the dry was found in the wet.
    silent: bool = field(default=False, repr=False)  # Other takes have sound, and this has none.

    @property
    def timing(self) -> Timing:
        return self.mending.timing


def align(
    dry: AudioLike,
    wet: AudioLike,
    *,
    delay_samples: int | None = None,
    channel: int | None = None,
    mend: bool = True,
) -> Alignment:
    """Find how late the wet is and whether it is inverted, and mend drift and dropouts.

    A reverb's or an echo's own delay is left in; so is any delay that is not clear, with a
    notice. ``delay_samples``, at the dry's rate, overrides the search. ``channel`` is the one
    listened to; all are kept. With ``mend=False`` the wet is only shifted.

    >>> import numpy as np, nafx_lab as nafx
    >>> dry = nafx.signals.noise()
    >>> wet = nafx.Audio(-np.tanh(9 * np.pad(dry.samples[0], (300, 0))), dry.sample_rate)
    >>> found = nafx.align(dry, wet)
    >>> found.delay_samples, found.inverted
    (300, True)
    """
    dry, wet = as_audio(dry), as_audio(wet)
    channels = choose_channels(dry, wet, channel)
    if wet.sample_rate != dry.sample_rate:
        notify(rate_notice(wet, "wet", dry.sample_rate))
    found = trim(examine(dry, wet.resample(dry.sample_rate), channels, delay_samples, mend))
    if found.notices:
        notify(" ".join(found.notices))
    return found


def rate_notice(audio: Audio, role: str, sample_rate: int) -> str:
    return sentence(
        f"{label(audio, role)} is at {audio.sample_rate} Hz and was resampled to {sample_rate} Hz."
    )


def examine(
    dry: Audio, wet: Audio, channels: tuple[int, int], by_hand: int | None, mend: bool = True
) -> Alignment:
    """Mend and measure two checked recordings of one rate, which ``trim`` then lines up.

    Notices are returned, not given.
    """
    x, y, rate = dry.samples[channels[0]], wet.samples[channels[1]], dry.sample_rate
    if by_hand is not None:
        by_hand = check_count("delay_samples", by_hand, 64 - len(x), len(y) - 64)
    timing = find_timing(x, y, rate, by_hand)
    if not mend:
        timing = timing.unmended()
    wet = wet.with_samples(timing.straighten(wet.samples))
    y = wet.samples[channels[1]]
    arrival = _arrival(x, y, rate, timing, by_hand)
    related = _is_related(arrival) or timing.sweep is not None
    lag = arrival.lag if _is_related(arrival) else timing.offset if related else by_hand or 0

    mending, pulses = Mending(timing, timing.faults, rate), False
    if mend and (related or timing.locked):
        faults, pulses = level_faults(
            x, y, rate, timing.offset if timing.locked else lag, timing.faults
        )
        mending = Mending(timing, faults, rate)
    part = mending.longest_part(range(max(-lag, 0), min(len(x), len(y) - lag)))
    character = Character(x[part], y[part.start + lag : part.stop + lag], rate, arrival.sharp)
    memory_s = character.memory_s if arrival.clarity_db >= UNRELATED_DB else 0.0
    if not related and memory_s < 0.6:
        memory_s = 0.0  # Another instrument's sustain; only a long reverb blurs a pair so much.
    if memory_s > 0.3 and not timing.locked:  # A spring's resonances give each note its own gain.
        kept = tuple(fault for fault in mending.faults if fault.kind != "level")
        mending, pulses = Mending(timing, kept, rate), False
    sweep = timing.sweep if memory_s < 0.3 else None  # A reverb's many paths are no vibrato.
    confidence = (arrival.clarity_db - UNRELATED_DB) / (CERTAIN_DB - UNRELATED_DB)
    is_single = arrival.sharp and not (sweep or timing.repeats_every)
    confidence = float(np.clip(confidence, 0, 1 if is_single else 0.4))

    names = f"{label(dry, 'dry')} and {label(wet, 'wet')}"
    is_clear = _is_related(arrival) and arrival.sharp
    if sweep:
        delay, margin, notice = _decide_moving(sweep[0], rate, names)
    elif not is_clear and ends_line_up(x, y, rate, 0 if memory_s else timing.offset):
        delay, margin, memory_s = len(y) - len(x), 0, 0.0
        notice = sentence(
            f"{names} show no clear delay, but the shorter one seems to lack its start, so "
            f"their ends were lined up. {BY_HAND}"
        )
    elif _is_related(arrival):
        delay, margin, notice = _decide(arrival, memory_s, rate, names)
    else:
        delay, margin, notice = _decide_unclear(arrival, character, names)
    if timing.repeats_every:
        notice = (
            f"{sentence(label(dry, 'dry'))} repeats every {timing.repeats_every / rate:.2f} s, so "
            f"the delay may be off by a multiple of that. {BY_HAND}"
        )
    if by_hand is not None:
        notice = None if related else notice
        if _is_related(arrival) and is_single and arrival.lag < by_hand:
            notice = (
                f"With delay_samples={by_hand}, {label(wet, 'wet')} is still "
                f"{by_hand - arrival.lag} samples ahead, which no effect can copy. "
                f"Try {arrival.lag - arrival.lead_in}."
            )
        delay, margin, confidence = by_hand, 0, 1.0
    return Alignment(
        dry=dry,
        wet=wet,
        delay_samples=delay,
        inverted=_is_related(arrival) and arrival.inverted and not sweep,
        confidence=confidence,
        margin_samples=margin,
        memory_s=0.0 if sweep else memory_s,
        time_varying=bool(sweep or pulses or character.time_varying),
        notices=tuple(filter(None, [notice, mending.notice(label(wet, "wet"))])),
        mending=mending,
        related=related,
    )


def trim(found: Alignment) -> Alignment:
    """Cut what ``examine`` found down to the time that both share, less any spoilt ends."""
    dry, wet, shift = found.dry, found.wet, found.delay_samples - found.margin_samples
    parts = found.mending.good_parts(range(max(-shift, 0), min(dry.n_frames, wet.n_frames - shift)))
    if not parts:
        names = f"{label(dry, 'dry')} and {label(wet, 'wet')}"
        problem = " ".join([f"{names} share no good time once aligned.", *found.notices, BY_HAND])
        raise NafxError(sentence(problem))
    start, stop = parts[0].start, parts[-1].stop
    return replace(
        found,
        dry=dry.with_samples(dry.samples[:, start:stop]),
        wet=wet.with_samples(wet.samples[:, start + shift : stop + shift]),
        parts=tuple(range(part.start - start, part.stop - start) for part in parts),
    )


def _is_related(arrival: Arrival) -> bool:
    return arrival.clarity_db >= (UNRELATED_DB if arrival.sharp else LOOSE_DB)


def _arrival(
    x: np.ndarray, y: np.ndarray, rate: int, timing: Timing, by_hand: int | None
) -> Arrival:
    """The earliest copy of the dry, near where tracking or the user says that it is."""

    def around(shift: int) -> Arrival:
        known = timing.offset - shift if timing.locked else None
        found = find_arrival(x[max(-shift, 0) :], y[max(shift, 0) :], rate, known)
        lag = found.lag + shift
        shared = min(len(x), len(y) - lag) - max(-lag, 0)
        if not found.sharp and shared < min(len(x), len(y)) / 8:
            found = replace(found, clarity_db=0.0)  # A steady tone: only the files' ends stand out.
        return replace(found, lag=lag, first_echo=found.first_echo and not shift)

    if by_hand is not None or abs(timing.offset) < MAX_DELAY_S * rate / 2:
        return around(by_hand or 0)
    # A little of the offset is left in, because a lag of exactly 0 is given the benefit of doubt.
    far = around(timing.offset - int(np.sign(timing.offset)) * rate // 10)
    if timing.locked:
        return far
    return max(around(0), far, key=lambda arrival: arrival.clarity_db)


def _decide_moving(shortest: int, rate: int, names: str) -> tuple[int, int, str | None]:
    """As ``_decide``, for a delay that sweeps: only what no pedal would add is taken out."""
    if 0 <= shortest <= LONGEST_SWEPT_DELAY_S * rate:
        return 0, 0, None
    if -0.001 * rate < shortest < 0:
        return shortest, 4, None
    finding = f"have a delay that moves, from about {1000 * shortest / rate:.0f} ms up"
    return shortest, round(0.005 * rate), sentence(f"{names} {finding}. It now starts at 5 ms.")


def _decide(
    arrival: Arrival, memory_s: float, rate: int, names: str
) -> tuple[int, int, str | None]:
    """The delay to take out, the margin to leave, and a notice if there is doubt."""
    lag, lag_ms = arrival.lag, 1000 * arrival.lag / rate
    if arrival.first_echo and memory_s >= 0.8 * lag / rate:
        delay, margin = 0, 0
        finding = (
            f"were left as they are: the wet starts {lag_ms:.0f} ms late and repeats at that "
            "interval, so the delay seems to be the effect's own"
        )
    elif arrival.sharp:
        # A wet that is hardly late needs no help: that is the delay of its own filters.
        own = max(arrival.lead_in + 4, 0.0003 * rate) if arrival.lead_in else 0
        return lag, lag if 0 <= lag <= own else arrival.lead_in, None
    elif -0.004 <= lag / rate <= LONGEST_PREDELAY_S:
        delay, margin = 0, 0
        finding = "have no single delay, as is usual for a reverb, so they were left as they are"
    else:
        delay, margin = lag, round(0.02 * rate)
        finding = (
            "have no single delay, as is usual for a reverb, but the wet sets in about "
            f"{abs(lag_ms):.0f} ms {'late' if lag > 0 else 'early'}, so it was moved"
        )
    return delay, margin, sentence(f"{names} {finding}. {BY_HAND}")


def _decide_unclear(arrival: Arrival, character: Character, names: str) -> tuple[int, int, str]:
    """As ``_decide``, when no copy of the dry stands out."""
    if character.phase_locked or not character.measurable:
        cause = "show no clear delay. A longer take with many notes would show it"
    elif arrival.clarity_db >= UNRELATED_DB:
        cause = (
            "are only loosely related, like the same notes on another instrument. Steering can "
            "learn the tone colour, but no effect will copy the waveform"
        )
    else:
        cause = (
            "seem to be unrelated takes, which training cannot match. The wet must be the same "
            "performance through the effect"
        )
    return 0, 0, sentence(f"{names} {cause}. They were left as they are. {BY_HAND}")
