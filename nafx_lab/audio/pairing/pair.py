"""Turn two recordings, as they come, into a checked pair to train on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nafx_lab.audio.blocks import blocks, mean_and_power
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.decoding import MAX_SAMPLES, SAMPLE_RATES_HZ
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.audio.pairing.alignment import Alignment, examine, rate_notice, trim
from nafx_lab.audio.pairing.channels import (
    NARROW_DB,
    SILENT_POWER,
    channel_name,
    channel_powers,
    choose_channels,
    flat_runs,
    label,
    sentence,
    side_to_mid_db,
)
from nafx_lab.audio.pairing.notices import as_one
from nafx_lab.audio.pairing.rig import Recorded, spread
from nafx_lab.audio.pairing.sharing import FEW, SHORT_S, examine_takes, is_sure
from nafx_lab.audio.pairing.swapping import seem_swapped
from nafx_lab.errors import NafxError, check_count, notify

PAIR_KEYWORDS = ("delay_samples", "channel", "stereo", "sample_rate")  # those of prepare_pair
SAME_DELAY_S = 0.0005  # Two sides that have their own tone may differ by this much.


@dataclass(frozen=True)
class Pair:
    """``dry`` and ``wet`` of one rate and length, at their own levels and polarity.

    They are mono unless stereo was asked for. The dry is unbroken, whatever happened to the wet.
    """

    dry: Audio
    wet: Audio
    alignment: Alignment
    notices: tuple[str, ...]
    small_trim: str = ""  # a sentence about a trim too small for a notice

    @property
    def parts(self) -> tuple[range, ...]:
        """The ranges of frames whose wet may be trained and judged on."""
        return (self.alignment and self.alignment.parts) or (range(self.dry.n_frames),)

    @property
    def memory_s(self) -> float:
        """How long the wet rings on: 0 for pedals and compressors, long for reverbs and echoes."""
        return self.alignment.memory_s

    @property
    def time_varying(self) -> bool:
        """Whether the effect moves by itself, as a chorus does."""
        return self.alignment.time_varying

    @property
    def silent(self) -> bool:
        """Whether the wet is silence or hiss, among takes that have sound."""
        return bool(self.alignment and self.alignment.silent)

    def first(self, frames: int) -> "Pair":
        """The same pair, cut short."""
        dry, wet = (audio.with_samples(audio.samples[:, :frames]) for audio in (self.dry, self.wet))
        parts = tuple(range(p.start, min(p.stop, frames)) for p in self.parts if p.start < frames)
        alignment = replace(self.alignment, dry=dry, wet=wet, parts=parts)
        return replace(self, dry=dry, wet=wet, alignment=alignment)

    def later(self, frames: int) -> "Pair":
        """The same pair with its wet this many frames later, or earlier if negative."""
        kept, cut = self.dry.n_frames - abs(frames), max(-frames, 0)
        dry = self.dry.with_samples(self.dry.samples[:, max(frames, 0) :][:, :kept])
        wet = self.wet.with_samples(self.wet.samples[:, cut:][:, :kept])
        parts = (range(max(p.start - cut, 0), min(p.stop - cut, kept)) for p in self.parts)
        margin = self.alignment.margin_samples + frames
        found = replace(self.alignment, dry=dry, wet=wet, margin_samples=margin)
        return replace(
            self, dry=dry, wet=wet, alignment=replace(found, parts=(*filter(None, parts),))
        )

    def record(self) -> dict[str, Any]:
        """What was done to the recordings, as plain values for ``effect.info``."""
        found = self.alignment
        return {
            "shift_samples": found.delay_samples - found.margin_samples,
            "used_s": round(sum(map(len, self.parts)) / self.dry.sample_rate, 3),
            **found.mending.record(),
        }

    def summary(self) -> list[str]:
        """What the checks found, in a few plain lines. The notices are not repeated."""
        found, rate = self.alignment, self.dry.sample_rate
        delay = abs(found.delay_samples)
        if delay:
            timing = (
                f"The wet was {delay} samples ({1000 * delay / rate:.1f} ms) "
                f"{'late' if found.delay_samples > 0 else 'early'} and has been lined up"
            )
        else:
            timing = "The wet was not moved"
        lines = [
            f"{self.record()['used_s']:.1f} s to train on, at {rate} Hz.",
            f"{timing} (confidence {found.confidence:.0%}).",
        ]
        if self.small_trim:
            lines.append(self.small_trim)
        if found.mending:
            lines.append("The take was mended, as the notice says.")
        if self.time_varying:
            lines.append("The effect varies with time, like a chorus, phaser, tremolo or tape.")
        if found.inverted:
            lines.append("The wet is inverted; the effect will be too.")
        if self.memory_s:
            lines.append(f"The effect rings on for about {self.memory_s:.2g} s.")
        else:
            lines.append("No echo or reverb tail was found.")
        return lines


def prepare_pair(dry: AudioLike, wet: AudioLike, **options: Any) -> Pair:
    """``prepare_pairs`` for one take."""
    return prepare_pairs([dry], [wet], **options)[0]


def prepare_pairs(
    dry: AudioLike | Sequence[AudioLike],
    wet: AudioLike | Sequence[AudioLike],
    *,
    delay_samples: int | None = None,
    channel: int | None = None,
    sample_rate: int | None = None,
    stereo: bool = False,
) -> list[Pair]:
    """Load, check, resample, mend and align takes. One notice says all that is amiss.

    Give a dry for every wet, or one for all. The pairs are at ``sample_rate``, or else the first
    dry's rate. ``delay_samples`` counts samples at each dry's own rate. With ``stereo``, the
    first two channels are kept, and ``channel`` is only the one that is listened to.
    """
    drys, wets = _listed(dry), _listed(wet)
    if len(drys) not in (1, len(wets)) or not wets:
        raise NafxError(
            f"There are {len(drys)} dry and {len(wets)} wet takes. "
            "Give a dry for every wet, or one dry for all of them."
        )
    loaded = [as_audio(each) for each in drys] * (len(wets) // len(drys))
    rate = check_count("sample_rate", sample_rate or loaded[0].sample_rate, *SAMPLE_RATES_HZ)
    takes, notices = [], []
    for one_dry, one_wet in zip(loaded, wets, strict=True):
        given = {"dry": one_dry, "wet": as_audio(one_wet)}
        # Among other takes, a silent one is named later. It is no reason to refuse them all.
        is_blank = len(wets) > 1 and any(map(_is_blank, given.values()))
        channels = (0, 0) if is_blank else choose_channels(one_dry, given["wet"], channel)
        kept, listened, said = _conform(given, rate, channels, stereo)
        if channel is None and not stereo:
            said = _channel_notices(given, channels) + said
        delay = delay_samples
        if delay is not None and rate != one_dry.sample_rate:
            whole = check_count("delay_samples", delay, -MAX_SAMPLES)
            delay = whole * rate // one_dry.sample_rate  # Rounding down leaves the wet late.
        takes.append(Recorded(kept["dry"], kept["wet"], listened, delay))
        notices.append(said)
    if all(_is_blank(take.dry) or _is_blank(take.wet) for take in takes):
        choose_channels(takes[0].dry, takes[0].wet, None)  # This refuses it.

    found = examine_takes(takes, partial(_examine_sides, both=channel is None))
    trimmed = [trim(each) for each in found]
    swapped = _swapped(trimmed)
    pairs = [_as_pair(take, trimmed[n], notices[n], n in swapped) for n, take in enumerate(takes)]
    if any(pair.notices for pair in pairs):
        names = [(pair.dry.name, pair.wet.name) for pair in pairs]
        notify(as_one([pair.notices for pair in pairs], names))
    return pairs


def _as_pair(take: Recorded, found: Alignment, said: list[str], swapped: bool) -> Pair:
    found = replace(found, notices=(*said, *found.notices))
    if found.silent:
        return Pair(found.dry, found.wet, found, found.notices)
    for role, part in (("dry", found.dry), ("wet", found.wet)):
        channel_powers(part, f"shared part of the {role}")
    cut = _what_was_cut({"dry": take.dry.n_frames, "wet": take.wet.n_frames}, found)
    # An interface's latency, or a few samples, is no cause for a warning.
    is_small = not found.mending and take.frames < found.dry.n_frames + found.dry.sample_rate / 20
    notices = (*found.notices, *([cut] if cut and not is_small else []))
    notices += tuple(_pair_notices(found, swapped))
    return Pair(found.dry, found.wet, found, notices, cut if is_small else "")


def _swapped(takes: list[Alignment]) -> set[int]:
    """One note can look swapped by chance, so short takes count only if most of them do."""
    heard = [n for n, take in enumerate(takes) if not take.silent]
    short = [n for n in heard if takes[n].dry.duration_s <= SHORT_S]
    short = [n for n in short if len(heard) > FEW or not is_sure(takes[n])]
    votes = [seem_swapped(takes[short[n]]) for n in spread(len(short), 9)]
    swapped = {*short} if sum(votes) > len(votes) / 2 else set()
    return swapped | {n for n in {*heard} - {*short} if seem_swapped(takes[n])}


def _examine_sides(take: Recorded, both: bool) -> Alignment:
    """Line up by the side that comes sooner, and allow for the one that rings for longer."""
    first = examine(*take)
    if not (both and is_wide(take.wet)):
        return first
    others = (take.dry.n_channels - 1 - take.channels[0], 1 - take.channels[1])
    second = examine(*take._replace(channels=others))
    sooner = second.delay_samples < first.delay_samples or first.confidence < 0.5
    chosen = second if sooner and second.confidence > 0.5 else first
    chosen = replace(chosen, memory_s=max(first.memory_s, second.memory_s))
    later = second.timing.offset - first.timing.offset
    is_clear = all(is_sure(side) and not side.time_varying for side in (first, second))
    if not is_clear or abs(later) <= SAME_DELAY_S * take.wet.sample_rate:
        return chosen
    side = channel_name(take.wet, others[1] if later > 0 else take.channels[1])
    notice = sentence(
        f"{side} of {label(take.wet, 'wet')} is {abs(later)} samples "
        f"({1000 * abs(later) / take.wet.sample_rate:.1f} ms) later than the other. That is kept "
        "as part of the effect. If the recorder caused it, move that channel and try again."
    )
    return replace(chosen, notices=(*chosen.notices, notice))


def _is_blank(audio: Audio) -> bool:
    return audio.n_frames >= 64 and bool(np.ptp(audio.samples) < SILENT_POWER**0.5)


def _listed(takes: Any) -> list[AudioLike]:
    return list(takes) if isinstance(takes, list | tuple) else [takes]


def _conform(
    given: dict[str, Audio], rate: int, channels: tuple[int, int], stereo: bool
) -> tuple[dict[str, Audio], tuple[int, int], list[str]]:
    """The channels that train, at ``rate``; which of them to listen to; and the notices."""
    kept, listened, notices = {}, [], []
    for (role, audio), index in zip(given.items(), channels, strict=True):
        if audio.duration_s * rate > MAX_SAMPLES:
            raise NafxError(
                f"At {rate} Hz {label(audio, role)} would pass the limit of "
                f"{MAX_SAMPLES / 1e6:g} million samples. Use a shorter part."
            )
        if runs := flat_runs(audio.samples[index]):
            notices.append(_clipping_notice(audio, role, runs))
        if audio.sample_rate != rate:
            notices.append(rate_notice(audio, role, rate))
        has_sides = stereo and audio.n_channels > 1 and index < 2
        both = has_sides and (role == "wet" or is_wide(audio))
        samples = audio.samples[:2] if both else audio.samples[index]
        # A dry that is nearly mono cannot teach what becomes of width, so the effect takes mono.
        if has_sides and not both:
            if side_to_mid_db(audio.samples) < NARROW_DB:
                samples = audio.samples[:2].mean(axis=0)  # as the effect will hear it
            else:
                notices.append(
                    sentence(f"{label(audio, role)} holds one sound that is not in the centre, ")
                    + f"so the effect takes mono, at the level of {channel_name(audio, index)}."
                )
        kept[role] = audio.with_samples(samples).resample(rate)
        listened.append(index if both else 0)
    return kept, (listened[0], listened[1]), notices


def is_wide(audio: Audio) -> bool:
    """Whether its sides differ enough to be heard as stereo."""
    return _is_stereo(audio) and side_to_mid_db(audio.samples) > NARROW_DB


def _is_stereo(audio: Audio) -> bool:
    """Whether it has two live sides that differ. A guitar in one input of two is mono."""
    powers = [mean_and_power(side)[1] for side in audio.samples[:2]]
    alive = len(powers) == 2 and min(powers) > max(powers) / 1000
    return alive and not _same_waveform(*audio.samples[:2])


def _channel_notices(takes: dict[str, Audio], channels: tuple[int, int]) -> list[str]:
    dry, wet = takes.values()
    is_one_file = all(map(np.array_equal, blocks(dry.samples), blocks(wet.samples)))
    if is_one_file and _is_stereo(wet):
        return [
            "If one side of this recording is the dry and the other the wet, pass them apart: "
            f"both = nafx.load_audio({wet.name or 'file.wav'!r}), and then both.channel(0) "
            "for the left and both.channel(1) for the right."
        ]
    used = [
        f"{channel_name(audio, index)} of {label(audio, role)}"
        for (role, audio), index in zip(takes.items(), channels, strict=True)
        if audio.n_channels > 1
    ]
    if not used:
        return []
    advice = "Set channel (0 is left) to choose another"
    if is_wide(wet):
        advice += ", or stereo=True to learn both sides"
    return [f"Training uses {' and '.join(used)}. {advice}."]


def _clipping_notice(audio: Audio, role: str, runs: int) -> str:
    advice = "Record it again at a lower level"
    if role == "wet":
        advice = "Unless that is the effect's own sound, record it again at a lower level"
    places = "1 place" if runs == 1 else f"{runs} places"
    return sentence(f"{label(audio, role)} is clipped flat in {places}. {advice}.")


def _what_was_cut(frames: dict[str, int], found: Alignment) -> str:
    kept, rate = found.dry.n_frames, found.dry.sample_rate
    if found.mending:
        used_s = sum(map(len, found.parts)) / rate
        return f"That leaves {used_s:.1f} s of the dry's {frames['dry'] / rate:.1f} s."
    cuts = [
        f"{_amount(frames[role] - kept, rate)} of {label(audio, role)}"
        for role, audio in (("dry", found.dry), ("wet", found.wet))
        if frames[role] > kept
    ]
    return f"Trimming to the time that both share took {' and '.join(cuts)}." if cuts else ""


def _pair_notices(found: Alignment, swapped: bool) -> list[str]:
    notices = []
    drys = np.broadcast_to(found.dry.samples[: found.wet.n_channels], found.wet.samples.shape)
    if all(map(_same_waveform, drys, found.wet.samples)):
        notices.append(
            sentence(f"{label(found.dry, 'dry')} and {label(found.wet, 'wet')} hold the same ")
            + "sound, level aside, so there is no effect to learn. Was the same file chosen "
            "twice, or the effect bypassed?"
        )
    elif swapped:
        notices.append(
            sentence(f"{label(found.dry, 'dry')} sounds more processed than ")
            + f"{label(found.wet, 'wet')}. If they are swapped, pass the one without the effect "
            "first, as in nafx.capture(dry, wet)."
        )
    if found.dry.duration_s < 0.4:
        notices.append(
            f"The pair is only {found.dry.duration_s:.2f} s long, so it is measured with shorter "
            "windows and teaches little. Record ten seconds or more."
        )
    return notices


def _amount(frames: int, rate: int) -> str:
    if frames < rate / 100:
        return "1 sample" if frames == 1 else f"{frames} samples"
    return f"{frames / rate:.2f} s"


def _same_waveform(dry: np.ndarray, wet: np.ndarray) -> bool:
    (dry_mean, dry_power), (wet_mean, wet_power) = mean_and_power(dry), mean_and_power(wet)
    product = sum(
        float((a.astype(np.float64) - dry_mean) @ (b.astype(np.float64) - wet_mean))
        for a, b in zip(blocks(dry), blocks(wet), strict=True)
    )
    return (product / len(dry)) ** 2 > (1 - 1e-5) * dry_power * wet_power
