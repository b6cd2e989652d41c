"""What a job is given, checked at the door: recordings and knob positions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.pair import Pair, prepare_pairs
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.errors import NafxError, check_choice, check_count, check_number, notify
from nafx_lab.models.modulation import sides_of
from nafx_lab.training.lining_up import line_up
from nafx_lab.training.takes import Takes
from nafx_lab.training.task import pick_device

OneOrMore = AudioLike | Sequence[AudioLike]
Knobs = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Recordings:
    """Dry and wet as they were given, and how to read them. ``dry`` may be a checked ``Pair``.

    The positions in ``knobs`` run from 0 to 1, unless ``ranges`` gives each knob its own.
    """

    dry: Any
    wet: Any
    knobs: Knobs | None = None
    hold_out: bool = True
    delay_samples: int | None = None
    channel: int | None = None
    sample_rate: int | None = None
    stereo: bool = False
    seed: int = 0
    device: str | None = None
    ranges: Sequence[Control] | None = None

    def takes(self, start: Any = None) -> Takes:
        """The takes to train on. ``start`` is the effect that training goes on from."""
        check_count("seed", self.seed, low=0)
        if start and self.sample_rate not in (None, start.sample_rate):
            raise NafxError(f"{start.name} runs at {start.sample_rate} Hz. Leave sample_rate out.")
        check_choice("stereo", self.stereo, (True, False))
        has_channels = isinstance(start, Effect)  # An autosave may hold only weights.
        goes_on_in_stereo = has_channels and max(start.in_channels, start.out_channels) > 1
        rate = start.sample_rate if start else self.sample_rate
        pairs = self._pairs(rate, self.stereo or goes_on_in_stereo)
        columns = {} if self.knobs is None else _positions(self.knobs, len(pairs), self.ranges)
        controls = list(self.ranges or []) or [
            Control(name, min(column), max(column), default=sorted(column)[(len(column) - 1) // 2])
            for name, column in columns.items()
        ]
        if start:
            controls = _controls_going_on(start, controls)
        rows = [columns.get(one.name) or [one.default] * len(pairs) for one in controls]
        knobs = np.array(rows, np.float32).T if np.any(rows) else None
        by_hand, sign = self.delay_samples is not None, 1
        # An effect that moves is out of step until its search, which also finds its delay.
        if has_channels and not sides_of(getattr(start, "network", None)):
            lag, sign = line_up(start, pairs, np.transpose(rows) if rows else None, by_hand)
            pairs = [pair.later(lag) for pair in pairs] if lag else pairs
        takes = Takes(
            pairs,
            controls=controls,
            knobs=knobs,
            shifted_by_hand=by_hand,
            start_sign=sign,
            hold_out=self.hold_out,
            seed=self.seed,
            device=pick_device(self.device),
        )
        if has_channels:
            return _fit_channels(takes, start)
        if self.stereo and all(pair.wet.n_channels == 1 for pair in pairs):
            notify("The wet has one channel, so there is no width for stereo=True to learn.")
        return takes

    def _pairs(self, rate: int | None, stereo: bool) -> list[Pair]:
        if isinstance(self.dry, Pair):
            return [self.dry]
        return prepare_pairs(
            self.dry,
            self.wet,
            delay_samples=self.delay_samples,
            channel=self.channel,
            stereo=stereo,
            sample_rate=rate,
        )


def _fit_channels(takes: Takes, start: Effect) -> Takes:
    """An effect that goes on keeps its channels, and hears the dry as it would in playing."""
    has_width = any(take.pair.wet.n_channels > 1 for take in takes.takes)
    if has_width != (start.out_channels > 1):
        advice = "Leave stereo=True out" if has_width else "Give a stereo wet"
        raise NafxError(
            f"{start.name} gives {'mono' if has_width else 'stereo'}, and the wet does not. "
            f"{advice}, or start afresh."
        )
    return takes.for_channels(start.in_channels, start.out_channels)


def _positions(
    knobs: Knobs, n_takes: int, ranges: Sequence[Control] | None
) -> dict[str, list[float]]:
    if not isinstance(knobs, Mapping) or not knobs:
        raise NafxError('knobs gives each knob\'s position in every take: {"drive": [0.2, 0.8]}.')
    limits = {control.name: (control.low, control.high) for control in ranges or []}
    if ranges is not None and set(limits) != set(map(str, knobs)):
        raise NafxError(
            f"knobs= has {list(knobs)}, and controls= has {list(limits)}. Give both the same names."
        )
    columns = {}
    for name, values in knobs.items():
        if np.ndim(values) != 1 or len(values) != n_takes:
            raise NafxError(f"The knob {name!r} needs one position for each of {n_takes} takes.")
        column = [check_number(f"A position of {name!r}", value) for value in values]
        low, high = limits.get(str(name), (0, 1))
        if not low <= min(column) <= max(column) <= high:
            advice = (
                "Widen its range in controls=."
                if limits
                else "Give each as a share of the knob's travel. For other units, train takes "
                f"the range too: controls={{{name!r}: ({min(column):g}, {max(column):g})}}."
            )
            raise NafxError(f"The positions of {name!r} must be from {low:g} to {high:g}. {advice}")
        columns[str(name)] = column
        if min(column) == max(column):
            raise NafxError(f"The knob {name!r} never moves. Record it at two settings or more.")
    return columns


def _controls_going_on(start: Effect, recorded: list[Control]) -> list[Control]:
    """The start's controls in the start's order, widened to cover the new takes."""
    if not recorded:
        return list(start.controls)
    by_name = {control.name: control for control in recorded}
    names = [control.name for control in start.controls]
    if sorted(names) == sorted(by_name):
        return [
            replace(
                old,
                low=min(old.low, by_name[old.name].low),
                high=max(old.high, by_name[old.name].high),
            )
            for old in start.controls
        ]
    unnamed = all(re.fullmatch(r"(Control|Knob) \d+", name) for name in names)
    if unnamed and len(names) == len(recorded):
        return recorded
    raise NafxError(
        f"{start.name} has the knobs {names}, and these takes have {list(by_name)}. "
        "Give the same knobs, or start afresh."
    )
