"""Add, move and drop stages for as long as the held-out error falls."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from nafx_lab.training.recipes.chain import equaliser
from nafx_lab.training.recipes.chain.board import Board
from nafx_lab.training.recipes.chain.clues import Clues
from nafx_lab.training.recipes.chain.kinds import KINDS, kind_of, names_of
from nafx_lab.training.recipes.chain.least_squares import Trial, Work, race
from nafx_lab.training.recipes.chain.playing import Playing

TRIAL_S, POLISH_S = 3.0, 9.0  # of playing, to compare guesses on and to finish the winner on
MAX_STAGES = 6
# What must be left of the held-out error, at most, for each thing that a change adds.
PRICES = {"stage": 0.9, "twin": 0.8, "band": 0.95, "latency": 0.85, "nothing": 0.98}
EXACT = 1e-6  # an ESR below which nothing is worth a knob


@dataclass
class Search:
    """``playing`` may have had a tail taken out. An error below ``floor`` counts as none."""

    playing: Playing
    floor: float
    wanted: Sequence[str] | None = None  # the kinds, in order, if the user has fixed them

    def __post_init__(self) -> None:
        self.short, self.long = self.playing.excerpt(TRIAL_S), self.playing.excerpt(POLISH_S)

    def cost(self, board: Board) -> float:
        """The log of the held-out error, and a price for every part."""
        held_out = board.errors(self.playing)[1]
        names = names_of(board.stages)
        bands = sum(len(getattr(stage, "bands", "x")) - 1 for stage in board.stages)
        parts = {"stage": len(set(names)), "twin": len(names) - len(set(names)), "band": bands}
        parts["latency"] = board.latency != board.arrival
        if self.wanted is not None:
            parts |= {"stage": 0, "twin": 0}
        price = -sum(count * math.log(PRICES[part]) for part, count in parts.items())
        return math.log(held_out + self.floor) + price

    def improve(self, board: Board) -> Work[Board | None]:
        """A better board that is one change away, or None."""
        if board.errors(self.playing)[1] < self.floor:
            return None
        trials = []
        for alike in self._changes(board):
            if allows(self.wanted, alike[0]):
                trials.append(min((Trial(b, self.short) for b in alike), key=lambda t: t.error))
                yield
        to_beat = self.cost(board) + math.log(PRICES["nothing"])
        finalists = [trial.board for trial in (yield from race(trials, self.floor / 10))]
        for found in sorted(finalists, key=self.cost)[:1]:
            yield from self.polish(found)
            if self.cost(found) < to_beat:
                return found
        return None

    def polish(self, board: Board, steps: int = 6, latency: bool = True) -> Work[Board]:
        return (yield from Trial(board, self.long, latency).refine(steps))

    def prune(self, board: Board) -> Work[Board]:
        """Drop what was needed only while something else was missing."""
        while trials := [Trial(b, self.short) for b in self._simpler(board)]:
            trials = sorted(trials, key=lambda trial: trial.error)[:3]
            limit = 1.5 * (Trial(board.edited(0, 0), self.short).error + self.floor)
            for trial in trials:
                yield from trial.refine(2)
            best = min(trials, key=lambda trial: trial.error)
            if best.error < 5 * limit:
                yield from best.refine(8)
            if best.error > limit:
                break
            yield from self.polish(best.board, 3)
            if self.cost(best.board) >= self.cost(board):
                break
            board = best.board
        return board

    def completed(self, board: Board) -> Work[Board]:
        """With every stage that the user asked for, however little it helps."""
        for name in self.wanted or ():
            if names_of(board.stages).count(name) < list(self.wanted or ()).count(name):
                more = [
                    Trial(b, self.short)
                    for alike in self._additions(board, [name], forced=True)
                    for b in alike
                    if allows(self.wanted, b) and len(b.stages) > len(board.stages)
                ]
                if more:
                    board = yield from min(more, key=lambda trial: trial.error).refine(10)
        return board

    def tidied(self, board: Board) -> Board:
        """The same sound, in the form that an engineer would expect to read."""
        runs = itertools.groupby(board.stages, _is_linear)
        order = list(KINDS.values())
        if self.wanted is None:
            board = board.with_stages(
                [
                    s
                    for linear, run in runs
                    for s in sorted(run, key=lambda s: linear * order.index(kind_of(s)))
                ]
            )
        for n, name in enumerate(names_of(board.stages)):
            for band in range(len(board.stages[n].bands) if name == "equaliser" else 0):
                if other := equaliser.with_shelf_turned(board, n, band):
                    board = min(board, other, key=lambda each: self._oddness(each, n))
        return board

    def _oddness(self, board: Board, place: int) -> float:
        """No change of level is the likeliest; then low shelves in the bass, high in the treble."""
        error = board.errors(self.short)[0] + self.floor
        has_gain = abs(math.log(float(board.gains.abs().mean()) + 1e-30)) > 0.03
        return 50 * math.log(error) + 2 * has_gain + equaliser.odd_shelves(board.stages[place])

    def _changes(self, board: Board) -> Iterator[list[Board]]:
        yield from self._additions(board, list(KINDS))
        if board.latency == board.arrival:
            yield [board.with_latency(board.latency + nudge) for nudge in (-0.3, 0.3)]
        stages, stereo = list(board.stages), self.playing.dry.shape[1] > 1
        for n, stage in enumerate(stages):
            for other in kind_of(stage).variants(stage, stereo):
                yield [board.edited(n, n + 1, other)]
        seen = {_sound_order(stages)}
        for old, new in itertools.permutations(range(len(stages)), 2):
            moved = stages[:old] + stages[old + 1 :]
            moved.insert(new, stages[old])
            if _sound_order(moved) not in seen:
                seen.add(_sound_order(moved))
                yield [board.with_stages(moved)]

    def _additions(
        self, board: Board, names: list[str], forced: bool = False
    ) -> Iterator[list[Board]]:
        playing, stages = self.long, list(board.stages)
        board.errors(playing)
        heard = board.signals(playing.dry)
        wet = playing.training * playing.wet_earlier(board.latency)
        clues = Clues(playing.training * board.gains * heard[-1], wet, playing.sample_rate, forced)
        for name in names:
            kind, seen = KINDS[name], set()
            for n in range(len(stages) + 1):
                order = _sound_order([*stages[:n], kind, *stages[n:]])
                if order in seen and self.wanted is None:
                    continue
                seen.add(order)
                like = [k for k in _run_around(stages, n) if kind_of(stages[k]) is kind]
                place = like[0] if like and name == "equaliser" and not forced else None
                if place is not None and self.wanted is not None and place != n:
                    continue
                present = None if place is None else stages[place]
                start, stop = (n, n) if place is None else (place, place + 1)
                for alike in kind.guesses(clues, heard[n], present):
                    yield [board.edited(start, stop, stage) for stage in alike]

    def _simpler(self, board: Board) -> Iterator[Board]:
        if board.latency != board.arrival:
            yield board.with_latency(board.arrival)
        for n, stage in enumerate(board.stages):
            if self.wanted is None:
                yield board.edited(n, n + 1)
            for other in kind_of(stage).simpler(stage):
                yield board.edited(n, n + 1, other)


def allows(wanted: Sequence[str] | None, board: Board) -> bool:
    """Whether the board's stages are among those that the user wants, and in their order."""
    if wanted is None:
        return len(board.stages) <= MAX_STAGES
    remaining = iter(wanted)
    return all(name in remaining for name in names_of(board.stages))


def _is_linear(stage: Any) -> bool:
    return (stage if stage in KINDS.values() else kind_of(stage)).linear


def _sound_order(stages: list[Any]) -> tuple[Any, ...]:
    """The same for all orders that sound alike."""
    runs = itertools.groupby(stages, _is_linear)
    return tuple(frozenset(run) if linear else tuple(run) for linear, run in runs)


def _run_around(stages: list[Any], place: int) -> list[int]:
    """The linear stages that touch the gap before ``place``, and each other."""
    before = itertools.takewhile(lambda n: _is_linear(stages[n]), range(place - 1, -1, -1))
    after = itertools.takewhile(lambda n: _is_linear(stages[n]), range(place, len(stages)))
    return [*before, *after]
