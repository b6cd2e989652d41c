"""Find where the wet's level is not what the playing explains: dead, stepped or holed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nafx_lab.audio.blocks import BLOCK, mean_and_power, to_db
from nafx_lab.audio.pairing.faults import Fault, comes_in_cycles, runs
from nafx_lab.audio.pairing.matcher import FRAMES
from nafx_lab.audio.pairing.offset import Shaper, band_powers, frame_size
from nafx_lab.audio.pairing.steps import fit, fit_steps

DEAD_DB = -20.0
SMALLEST_STEP_DB = 1.5
SHORTEST_HOLE = 24  # samples


def level_causes(dry_powers: np.ndarray, frame_s: float) -> np.ndarray:
    """Columns from which to predict an effect's gain: the dry's level, now and lately."""
    from scipy.signal import lfilter

    level = dry_powers / dry_powers.max()
    poles = np.exp(-frame_s / np.array([0.001, 0.03, 0.2]))
    levels_db = [to_db(lfilter([1 - pole], [1, -pole], level), -60) for pole in poles]
    return np.column_stack([np.ones(len(level)), *levels_db, levels_db[0] ** 2])


class Levels(NamedTuple):
    """For each window in which the dry plays: the wet's level, and what may explain it."""

    starts: np.ndarray
    wet_db: np.ndarray
    causes: np.ndarray  # (windows, causes). The first two are a constant and the dry's level.
    window: int

    def outside(self, faults: Sequence[Fault]) -> "Levels":
        kept = np.ones(len(self.starts), bool)
        for fault in faults:
            kept &= (self.starts + self.window <= fault.start) | (self.starts >= fault.stop)
        return self.where(kept)

    def where(self, kept: np.ndarray) -> "Levels":
        return Levels(self.starts[kept], self.wet_db[kept], self.causes[kept], self.window)

    def between(self, first: int, stop: int, frames: int) -> tuple[int, int]:
        """The samples from the last reading before these to the first one after them."""
        start = self.starts[first - 1] + self.window if first else 0
        return start, self.starts[stop] if stop < len(self.starts) else frames


def level_faults(
    dry: np.ndarray, wet: np.ndarray, rate: int, delay: int, known: Sequence[Fault]
) -> tuple[tuple[Fault, ...], bool]:
    """All faults of a mono pair, ``known`` ones too; and whether its level moves in cycles."""
    first = max(-delay, 0)
    frames = min(len(dry), len(wet) - delay) - first
    if frames < rate:
        return tuple(known), False
    dry, wet = dry[first:][:frames], wet[first + delay :][:frames]
    breaks = [fault.moved(-first) for fault in known if fault.kind != "other"]
    others = [fault.moved(-first) for fault in known if fault.kind == "other"]
    levels = _read_levels(dry, wet, rate).outside(breaks)
    dead = _dead(levels, others, frames)
    steps = None if dead is None else _steps(levels.outside(dead + others), frames)
    if dead is None or steps is None:
        return tuple(fault for fault in known if fault.kind != "other"), True
    # A dead wet does not match the dry either. Say that once.
    for n, fault in enumerate(dead):
        same = [fault, *filter(fault.overlaps, others)]
        dead[n] = fault._replace(start=min(f.start for f in same), stop=max(f.stop for f in same))
    faults = breaks + dead + steps + [f for f in others if not any(map(f.overlaps, dead))]
    faults += [hole for hole in _holes(dry, wet, rate) if not any(map(hole.overlaps, faults))]
    return tuple(fault.moved(first) for fault in sorted(faults, key=lambda f: f.at)), False


def _dead(levels: Levels, others: list[Fault], frames: int) -> list[Fault] | None:
    """Where the wet is all but gone while the dry plays; None if that comes in cycles."""
    heard = levels.where(levels.wet_db > levels.wet_db.max(initial=-200) - 35).outside(others)
    if len(heard.starts) < 8:
        return []
    usual = fit(heard.wet_db, heard.causes[:, :2], []).weights
    gains_db = levels.wet_db - levels.causes[:, :2] @ usual
    loud = levels.causes[:, 1] >= np.quantile(heard.causes[:, 1], 0.3)  # A noise gate is open.
    spans = [
        levels.between(first, stop, frames)
        for first, stop in runs(gains_db < DEAD_DB)
        if loud[first:stop].sum() >= 2 and _is_abrupt(gains_db, first, stop)
    ]
    if comes_in_cycles(np.array([edge for span in spans for edge in span if 0 < edge < frames])):
        return None
    return [Fault.between("dead", start, stop, guard=levels.window) for start, stop in spans]


def _steps(levels: Levels, frames: int) -> list[Fault] | None:
    """Where the wet is off its usual level; None if that comes in cycles."""
    count = len(levels.starts)
    if count <= 3 * levels.causes.shape[1]:
        return []
    # The causes fit a few readings too well, and the scatter then seems smaller than it is.
    clearance = max(3.5, 25 * levels.causes.shape[1] / count)
    found = fit_steps(
        levels.wet_db, levels.causes, [], smallest=SMALLEST_STEP_DB, clearance=clearance, shortest=4
    )
    if comes_in_cycles(levels.starts[found.edges]):
        return None
    steps_db, bounds = np.cumsum([0, *found.sizes]), [0, *found.edges, count]
    if not found.edges or _has_another_cause(levels, np.repeat(steps_db, np.diff(bounds))):
        return []
    shares = (np.abs(steps_db - steps_db[:, None]) < SMALLEST_STEP_DB / 2) @ np.diff(bounds)
    steps_db -= steps_db[np.argmax(shares >= 0.8 * shares.max())]  # The first, in a tie.
    return [
        Fault.between("level", *levels.between(first, stop, frames), step_db, levels.window)
        for step_db, (first, stop) in zip(steps_db, pairwise(bounds), strict=True)
        if abs(step_db) >= 0.75 * SMALLEST_STEP_DB
    ]


def _has_another_cause(levels: Levels, steps_db: np.ndarray) -> bool:
    """Whether the playing changes just where the level steps, or a slow wave fits as well."""

    def left(values: np.ndarray, *more: np.ndarray) -> float:
        causes = np.column_stack([levels.causes, *more])
        return float(np.var(values - causes @ np.linalg.lstsq(causes, values)[0]))

    if left(steps_db) < 0.12 * steps_db.var():
        return True
    turns = 2 * np.pi * np.geomspace(0.25, 8, 60)[:, None] * levels.starts / np.ptp(levels.starts)
    by_wave = min(left(levels.wet_db, np.cos(turn), np.sin(turn)) for turn in turns)
    return by_wave < left(levels.wet_db, steps_db)


def _read_levels(dry: np.ndarray, wet: np.ndarray, rate: int) -> Levels:
    # Without its fundamental, a low note would pass for a step down in level.
    bands, wet_bands = (band_powers(signal, rate, with_bass=True) for signal in (dry, wet))
    powers = bands.sum(axis=1)
    whole = len(powers) // FRAMES * FRAMES
    playing = (powers[:whole] > 1e-3 * np.quantile(powers, 0.99) + 1e-9).reshape(-1, FRAMES)
    windows = np.flatnonzero(playing.any(axis=1))
    weights = playing / playing.sum(axis=1, keepdims=True).clip(1)

    def by_window(frames: np.ndarray) -> np.ndarray:
        split = frames[:whole].reshape(*playing.shape, -1)
        return np.einsum("wf,wfc->wc", weights, split)[windows]

    # An effect's gain also depends on where in the spectrum the playing lies.
    shares = bands.reshape(len(bands), 6, -1).sum(axis=2)[:, :-1] / (powers[:, None] + 1e-20)
    driven = _through_a_drive(dry, rate, bands, wet_bands, by_window)
    causes = level_causes(powers, frame_size(rate) / 2 / rate), np.sqrt(shares), to_db(driven, -90)
    wet_db, window = by_window(to_db(wet_bands.sum(axis=1), -90)), FRAMES * frame_size(rate) // 2
    return Levels(windows * window, wet_db[:, 0], np.hstack([*map(by_window, causes)]), window)


def _through_a_drive(
    dry: np.ndarray, rate: int, bands: np.ndarray, wet_bands: np.ndarray, by_window: Shaper
) -> np.ndarray:
    """The power in each frame that a drive and a tone control would give, if fitted to the wet.

    Each band of the wet is a mix of three sounds: the dry, the dry clipped, and its treble clipped.
    """
    from scipy.optimize import nnls

    mean, power = mean_and_power(dry)
    gain, smooth = 10 / (power + 1e-20) ** 0.5, max(rate // 4000, 1)

    def clipped(piece: np.ndarray) -> np.ndarray:
        return np.tanh(gain * (piece - mean))

    def treble(piece: np.ndarray) -> np.ndarray:
        return np.tanh(gain * (piece - np.roll(piece, smooth)))

    sounds = [bands, *(band_powers(dry, rate, True, shaper) for shaper in (clipped, treble))]
    given, wanted = np.stack([*map(by_window, sounds)], axis=2), by_window(wet_bands)
    if not len(wanted):
        return bands.sum(axis=1)
    trust = 1 / (wanted + 0.1 * wanted.sum(axis=1, keepdims=True) + 1e-9)  # for an error in dB
    mixes = [
        nnls(given[:, n] * trust[:, n, None], wanted[:, n] * trust[:, n])[0]
        for n in range(bands.shape[1])
    ]
    return np.sum([sound @ mix for sound, mix in zip(sounds, np.transpose(mixes), strict=True)], 0)


def _is_abrupt(gains_db: np.ndarray, first: int, stop: int) -> bool:
    """A cable goes at once. A tremolo or a swell takes its time."""
    inside = np.median(gains_db[first:stop])
    sides = gains_db[max(first - 2, 0) : first], gains_db[stop : stop + 2]
    return all(side.max() > max(inside + 15, DEAD_DB / 2) for side in sides if len(side))


def _holes(dry: np.ndarray, wet: np.ndarray, rate: int) -> list[Fault]:
    """Runs of silence in the midst of a note, which a recorder put in place of lost samples."""
    peak, side, holes = max(wet.max(), -wet.min()), rate // 200, []
    for block in range(0, len(wet), BLOCK):
        piece = wet[max(block - 1, 0) : block + BLOCK + rate]
        quiet = runs(np.abs(piece) <= 1e-4 * peak) + max(block - 1, 0)
        for start, stop in quiet[quiet[:, 1] - quiet[:, 0] >= SHORTEST_HOLE]:
            if not (block <= start < block + BLOCK and side <= start and stop <= len(wet) - side):
                continue
            around = slice(start - side, start), slice(stop, stop + side)
            cut_short = min(wet[part].std() for part in around) > 3e-3 * peak
            # A starved fuzz also rests at zero, but it glides there.
            cut_short &= np.abs(wet[start - 2 : start]).max() > 0.02 * wet[around[0]].std()
            if cut_short and dry[start:stop].std() > 0.15 * max(dry[part].std() for part in around):
                holes.append(Fault.between("hole", start, stop, stop - start, side))
        if len(holes) > 2 + len(wet) / rate:  # So many are the sound of a gate or a rectifier.
            return []
    return holes
