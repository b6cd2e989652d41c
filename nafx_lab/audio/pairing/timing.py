"""Where each sample of the dry is in the wet: one clock, and the jumps that break it."""

from dataclasses import dataclass, field, replace

import numpy as np

from nafx_lab.audio.blocks import BLOCK, excerpt
from nafx_lab.audio.pairing.faults import Fault, comes_in_cycles, runs
from nafx_lab.audio.pairing.following import (
    BAD,
    GOOD,
    SEARCHED_S,
    Readings,
    Votes,
    choose_offset,
    follow,
)
from nafx_lab.audio.pairing.matcher import FRAMES, NEARBY_S, Line, Matcher
from nafx_lab.audio.pairing.offset import band_powers, likely_offsets
from nafx_lab.audio.pairing.steps import fit, fit_steps, scatter

STEADY_S = 0.00008  # Delays that scatter by more than this are moved by the effect itself.
WIDEST_SWEEP_S = 0.03
SMALLEST_DRIFT_S = 0.00002  # over the whole take: about one sample
SHORTEST_DRIFT_S = 2.5  # Over less, a note's decay through a pedal can pass for drift.
WANDER_S = 20.0  # A clock's speed is taken to be constant for this long.
SINC_TAPS, SINC_PHASES = 48, 1024


@dataclass(frozen=True)
class Timing:
    """The wet is about ``offset`` samples late at its start. ``locked`` says that this is sure.

    ``delays`` were read at the samples ``places`` of the dry. ``clock`` has samples of the dry,
    and what drift has added to the delay by each. ``sweep`` is the range of a delay that moves.
    """

    offset: int
    locked: bool = False
    repeats_every: int = 0
    sweep: tuple[int, int] | None = None
    places: np.ndarray = field(default_factory=lambda: np.zeros(0))
    delays: np.ndarray = field(default_factory=lambda: np.zeros(0))
    drift: float = 0.0
    clock: tuple[np.ndarray, np.ndarray] = (np.zeros(1), np.zeros(1))
    faults: tuple[Fault, ...] = ()
    transfer: np.ndarray = field(default_factory=lambda: np.zeros(0))  # to compare takes by

    def unmended(self) -> "Timing":
        return replace(self, drift=0.0, clock=Timing.clock, faults=())

    def slip(self, n: np.ndarray | float) -> np.ndarray:
        """How much later than at the start these samples of the dry are in the wet."""
        jumps = [f for f in self.faults if f.kind == "jump"]
        totals = np.cumsum([0, *(jump.amount for jump in jumps)])
        passed = np.searchsorted([jump.at for jump in jumps], n, "right")
        return np.interp(n, *self.clock) + totals[passed]

    def straighten(self, wet: np.ndarray) -> np.ndarray:
        """The wet (channels, frames) as if it had kept its first delay and polarity."""
        flips = [fault.at for fault in self.faults if fault.kind == "flip"]
        if not (self.drift or flips or any(fault.kind == "jump" for fault in self.faults)):
            return wet
        frames = wet.shape[1]
        for _ in range(3):  # The slip at the end depends on where the end is.
            frames = int(wet.shape[1] - self.slip(frames - self.offset))
        result = np.empty((len(wet), frames), np.float32)
        for start in range(0, frames, BLOCK // 8):
            m = np.arange(start, min(start + BLOCK // 8, frames))
            signs = (-1.0) ** np.searchsorted(flips, m - self.offset, "right")
            result[:, m] = signs * _read(wet, m + self.slip(m - self.offset))
        return result


def _sinc_table() -> np.ndarray:
    away = np.arange(1 - SINC_TAPS // 2, SINC_TAPS // 2 + 1) - np.c_[:SINC_PHASES] / SINC_PHASES
    kaiser = np.i0(7 * np.sqrt(1 - (2 * away / SINC_TAPS) ** 2)) / np.i0(7)
    return (np.sinc(away) * kaiser).astype(np.float32)


SINCS = _sinc_table()


def _read(samples: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Samples from between the samples. No resampling library follows a rate that wanders."""
    whole, phases = np.divmod(np.round(positions * SINC_PHASES).astype(int), SINC_PHASES)
    first = whole.min()
    piece = excerpt(samples, first + 1 - SINC_TAPS // 2, whole.max() - first + SINC_TAPS)
    windows = np.lib.stride_tricks.sliding_window_view(piece, SINC_TAPS, axis=1)
    if not phases.any():
        return windows[:, whole - first, SINC_TAPS // 2 - 1]
    return np.einsum("cnk,nk->cn", windows[:, whole - first], SINCS[phases])


def find_timing(dry: np.ndarray, wet: np.ndarray, rate: int, near: int | None = None) -> Timing:
    """Track two mono signals. The search starts at the delay ``near``, or else anywhere."""
    dry_bands, wet_bands = band_powers(dry, rate), band_powers(wet, rate)
    matcher = Matcher(dry, wet, rate, dry_bands.sum(axis=1))
    if min(len(dry), len(wet)) < 4 * matcher.window or not len(matcher.windows):
        return Timing(near or 0)
    offsets = likely_offsets(dry_bands, wet_bands, rate) if near is None else [(near, 1.0)]
    offset, votes, period = choose_offset(matcher, offsets)
    readings = follow(matcher, votes)

    # Where the wet is dead or over, a bad match says nothing against the lock.
    frames = np.round((readings.places + readings.delays) / matcher.hop).astype(int)
    alive = np.pad(wet_bands.sum(axis=1), 1).take(frames + 1, mode="clip") > 1e-4
    good = readings.matches >= GOOD
    voters = np.searchsorted(matcher.windows, votes.windows)
    confirmed = good[voters] & (np.abs(votes.delays - readings.delays[voters]) < NEARBY_S * rate)
    holds = good[alive].sum() >= 0.85 * alive.sum()
    holds |= confirmed.sum() >= max(0.5 * alive[voters].sum(), 3)
    holds |= confirmed.sum() >= max(0.6 * good[voters].sum(), 0.35 * alive[voters].sum(), 8)
    timing = _fit_clock(matcher, readings.where(good)) if holds and good.sum() > 1 else None
    if timing is None:
        return Timing(offset, repeats_every=period, sweep=_sweep(votes, offset, rate))

    heard = alive & (matcher.levels_db[matcher.windows] > -20)
    others = [
        Fault.between(
            "other", readings.places[first], readings.places[stop - 1], guard=2 * matcher.window
        )
        for first, stop in runs(readings.matches < BAD)
        if heard[first:stop].sum() * matcher.window > rate
    ]
    return replace(timing, repeats_every=period, faults=(*timing.faults, *others))


def _sweep(votes: Votes, offset: int, rate: int) -> tuple[int, int] | None:
    """The range of the votes, if most lie as close together as a vibrato's, but on no line."""
    near = np.abs(votes.delays - votes.delays[:, None]) < WIDEST_SWEEP_S * rate / 2
    delays = votes.delays[near[near.sum(axis=1).argmax()]]
    if len(delays) < max(0.5 * len(votes.delays), 6):
        return None
    if abs(np.median(delays) - offset) > 0.8 * SEARCHED_S * rate:
        return None  # Notes that only fade match best where the search ends, nearest their attack.
    away = delays - np.median(delays)
    delays = delays[np.abs(away) <= 2.5 * scatter(away)]
    low, high = np.quantile(delays, [0.1, 0.9])
    return (int(low), int(high)) if high - low > NEARBY_S * rate else None


def _fit_clock(matcher: Matcher, readings: Readings) -> Timing | None:
    """One drift and some jumps through good readings, or None if the effect moves the delay."""
    rate, places, delays = matcher.sample_rate, readings.places, readings.delays
    edges = (np.flatnonzero(np.diff(readings.stretches)) + 1).tolist()
    # A pedal's own delay changes a little with the level, which must not pass for drift.
    levels = matcher.levels_db[readings.windows] / 20
    span = np.ptp(places)
    causes = np.column_stack([np.ones(len(places)), levels - levels.mean(), places / span])
    if len(places) < 4 * (len(edges) + 3):
        causes[:, 1:] = 0
    found = fit_steps(delays, causes, edges, smallest=0.9, clearance=6, shortest=8)
    knots = np.linspace(0, len(matcher.dry), int(span / (WANDER_S * rate)) + 2)
    wander = _wander(places, found.rest, knots)
    noise = scatter(found.rest - np.interp(places, knots, wander))
    drifts = abs(found.weights[2]) > max(SMALLEST_DRIFT_S * rate, 4 * noise)
    drifts &= span > SHORTEST_DRIFT_S * rate
    bent = fit(delays, np.hstack([causes, causes[:, 2:] ** [2, 3]]), found.edges)
    if (
        noise > STEADY_S * rate
        or len(found.edges) > max(len(places) / 8, 1)
        or (comes_in_cycles(places[found.edges]) and np.diff(np.sign(found.sizes)).all())
        or (drifts and not wander.any() and scatter(bent.rest) < noise / 2 - 0.1)
    ):
        return None
    if not drifts:
        found, wander = fit(delays, causes[:, :2], found.edges), 0 * wander
    drift = float(found.weights[2] / span) if drifts else 0.0
    slips = drift * knots + wander
    at_start = np.interp(-found.weights[0], knots, slips)  # where the two first overlap
    start, clock = found.weights[0] + at_start, (knots, slips - at_start)

    faults, bounds = [], [0, *found.edges, len(places)]
    for n, (edge, size) in enumerate(zip(found.edges, found.sizes, strict=True)):
        delay = start + np.interp(places[edge], *clock) + found.sizes[:n].sum()
        before = Line(delay - drift * places[edge], drift, readings.signs[edge - 1])
        after = Line(before.delay + size, drift, readings.signs[edge])
        near = readings.windows[max(edge - 20, bounds[n]) : min(edge + 20, bounds[n + 2])]
        cut = _find_cut(matcher, range(near[0], near[-1] + 1), before, after)
        if round(size):
            faults.append(Fault("jump", *cut, round(size)))
        if before.sign != after.sign:
            faults.append(Fault("flip", *cut))
    faults.sort(key=lambda fault: fault.at)
    transfer = matcher.transfer(Line(start - round(start), sign=readings.signs[0]))
    return Timing(
        round(start),
        locked=True,
        places=places,
        delays=delays,
        drift=drift,
        clock=clock,
        faults=tuple(faults),
        transfer=transfer,
    )


def _wander(places: np.ndarray, rest: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """What a straight line leaves at each knot, in a take too long for that to be a vibrato."""
    if len(knots) <= 3:
        return np.zeros(len(knots))
    groups = np.split(np.arange(len(places)), np.searchsorted(places, knots[1:] - knots[1] / 2))
    centres = [(places[group].mean(), np.median(rest[group])) for group in groups if len(group)]
    return np.interp(knots, *np.transpose(centres))


def _find_cut(matcher: Matcher, windows: range, before: Line, after: Line) -> tuple[int, int, int]:
    """Where in the dry one line gives way to the other: the earliest, likeliest and latest."""
    old, new = (
        np.concatenate([matcher.frame_matches(n, line) for n in windows])
        for line in (before, after)
    )
    lost = max(before.delay - after.delay, 0)  # So much of the dry has no wet.
    new = np.pad(new, (0, int(lost / matcher.hop)))[-len(new) :]
    scores = np.cumsum(np.append(0, old - new))
    contrast = np.abs(old - new)[old != new].mean() if (old != new).any() else 0
    likely = np.flatnonzero(scores >= scores.max() - 2 * contrast)
    frames = windows[0] * FRAMES + np.array([likely[0] - 2, scores.argmax() - 0.5, likely[-1] + 1])
    start, at, stop = frames * matcher.hop
    return int(start), int(at), int(stop + lost)
