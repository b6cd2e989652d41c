"""The order of work: knobs first, and only then what cannot be read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from torch import Tensor

from nafx_lab.layers import Compressor, Reverb
from nafx_lab.training.recipes.chain import by_ear, equaliser, network, response, reverb
from nafx_lab.training.recipes.chain.board import Board, mean_in
from nafx_lab.training.recipes.chain.clues import loud_db
from nafx_lab.training.recipes.chain.kinds import kind_of, names_of
from nafx_lab.training.recipes.chain.least_squares import Work
from nafx_lab.training.recipes.chain.playing import Playing, later
from nafx_lab.training.recipes.chain.response import Response
from nafx_lab.training.recipes.chain.search import EXACT, Search, allows

# Error-to-signal ratios:
CLOSE = 5e-4  # Below this, nothing unreadable is worth adding.
MATCHED = 0.02  # Below this, the waveform counts as matched.
LOST, UNRELATED = 0.15, 0.9
UNREADABLE_PRICE = 0.75  # what a short response or a network must leave of the error, at most
REVERB_MISS_DB = 2.5  # how near a reverb's knobs must come to the decay of a measured tail
EAR_STEPS = 300
ROUGH, FINE = (6, 10), (8, 15, 35)  # steps in each pass of measuring a response


class Plan:
    """``work()`` keeps the best board so far in ``best``. ``progress`` is set from outside.

    ``wanted`` are the kinds of stage, if the user has fixed them.
    """

    def __init__(
        self, playing: Playing, start: Board, wanted: Sequence[str] | None, seed: int
    ) -> None:
        self.playing, self.wanted, self.seed = playing, wanted, seed
        self.wet_power = mean_in(playing.wet.square(), playing.held_out) + 1e-30
        self.progress, self.best = 0.0, start
        self.taps: Tensor | None = None  # the response behind the knobs, if it has a tail
        self.waveform_esr = self.esr(start)  # the least so far, with that response

    def esr(self, board: Board) -> float:
        return board.errors(self.playing)[1] / self.wet_power

    def may_add(self, *names: str) -> bool:
        return self.wanted is None or any(name in self.wanted for name in names)

    def work(self) -> Work[None]:
        board = yield from self._find_knobs(self.best.edited(0, 0))
        if self.taps is not None:
            self.best = yield from self._add_tail(board, self.taps)
        else:
            self.best = yield from self._add_short_response(board)
        if self.may_add("network") and (self.wanted or self.taps is None):
            self.best = yield from self._add_network(self.best)
        if not self.best.by_ear:
            self.waveform_esr = self.esr(self.best)
        if MATCHED < self.waveform_esr < (math.inf if self.wanted else UNRELATED):
            self.best = yield from self._tune_by_ear(self.best)
        if self.taps is not None and not self.best.by_ear and self.waveform_esr > CLOSE:
            self.best = yield from self._measure_on_all(self.best)

    def _find_knobs(self, board: Board) -> Work[Board]:
        """A tail would pass for echoes and filters, so the search hears the wet without it.

        The better the knobs, the better the tail can be measured, so the two take turns.
        """
        search, is_measured = (yield from self._measure_tail(board)), True
        before = math.inf
        # Where the waveform is far off and stays so, most of the time is better spent by ear.
        while self.progress < (0.7 if self.waveform_esr < max(MATCHED, 0.8 * before) else 0.35):
            before, had_tail = self.waveform_esr, self.taps is not None
            if found := (yield from search.improve(board)):
                board, is_measured = (yield from search.prune(found)), False
            elif before < CLOSE or (is_measured and not had_tail):
                break
            elif had_tail:
                board = yield from search.polish(board)
            if had_tail or not found:
                search, is_measured = (yield from self._measure_tail(board)), True
            else:
                self.best = board.edited(0, 0)
                self.waveform_esr = self.esr(self.best)
            is_same = had_tail == (self.taps is not None) and self.waveform_esr > 0.7 * before
            if is_same and not found:
                break
        board = search.tidied((yield from search.completed((yield from search.prune(board)))))
        if abs(board.latency - round(board.latency)) < 0.02 or board.latency < -1:
            board.latency = round(board.latency)
        yield from search.polish(board, latency=False)
        if (
            -1 < board.latency < 0
        ):  # No effect is early, but a response can foresee part of a frame.
            board.latency = 0
        if self.taps is not None or (not is_measured and self.esr(board) > MATCHED):
            yield from self._measure_tail(board, FINE)
        if self.taps is not None and self.waveform_esr > MATCHED and not self.wanted:
            return (yield from self._without_needless_filters(board))
        return board

    def _without_needless_filters(self, board: Board) -> Work[Board]:
        """A response does all that the linear stages before it do, unless they help to find it."""
        count = len(board.stages)
        first = max((n + 1 for n in range(count) if not kind_of(board.stages[n]).linear), default=0)
        if first < count:
            before = self.best, self.taps, self.waveform_esr
            yield from self._measure_tail(bare := board.edited(first, count), FINE)
            if self.taps is not None and self.waveform_esr < 1.03 * before[-1]:
                return bare
            self.best, self.taps, self.waveform_esr = before
        return board

    def _measure_tail(self, board: Board, passes: tuple[int, ...] = ROUGH) -> Work[Search]:
        """Set ``taps``, ``best`` and ``waveform_esr``, and give the search that follows."""
        playing, rate = self.playing, self.playing.sample_rate
        best, taps = board.edited(0, 0), None
        search, error = Search(playing, EXACT * self.wet_power, self.wanted), self.esr(best)
        is_asked = "reverb" in (self.wanted or ())
        if is_asked or (self.may_add("response") and error > CLOSE):
            found = yield from response.measure(board, playing, response.longest(playing), passes)
            whole, early = (
                self._with(board, Response(each, rate))
                for each in (found, found - response.tail_of(found, rate, response.LATE_S))
            )
            if is_asked or self.esr(whole) < 0.9 * min(self.esr(early), error):
                taps, error = found, self.esr(whole)
                best = whole if self.may_add("response") else best
                tail = response.convolve(
                    board.signals(playing.dry)[-1], response.tail_of(found, rate)
                )
                # A tail is never measured exactly, and what is left of it must not earn a knob.
                floor = max(search.floor, 0.01 * mean_in(tail.square(), playing.held_out))
                search = Search(playing.without(later(tail, board.latency)), floor, self.wanted)
        self.best, self.taps, self.waveform_esr = best, taps, error
        return search

    def _with(self, board: Board, stage: Any) -> Board:
        """The board with one more stage: at its end, or where the user's list has it."""
        boards = (board.edited(n, n, stage) for n in range(len(board.stages), -1, -1))
        last = next(boards)
        fitting = (each for each in boards if allows(self.wanted, each))
        return last if self.wanted is None or allows(self.wanted, last) else next(fitting, last)

    def _add_tail(self, board: Board, taps: Tensor) -> Work[Board]:
        """As a reverb if its knobs reach, and otherwise as it was measured."""
        rate = self.playing.sample_rate
        if "reverb" in (self.wanted or ()) or (not self.wanted and self.waveform_esr < MATCHED):
            stage, miss_db, gains = yield from reverb.read(taps, rate)
            if self.wanted or miss_db < REVERB_MISS_DB:
                board = self._with(board, stage)
                if "response" not in (self.wanted or ()):
                    board.gains, board.by_ear, board.measured_tail = gains, True, taps
                    return board
                taps = yield from response.measure(board, self.playing, taps.shape[-1], ROUGH)
        return self._with(board, Response(response.trimmed(taps), rate))

    def _add_short_response(self, board: Board) -> Work[Board]:
        """For a loudspeaker, say, whose curve has more bumps than an equaliser has bands."""
        best, to_beat = board, math.inf if self.wanted else UNREADABLE_PRICE * self.esr(board)
        for length_s in (0.002, response.LATE_S):
            if self.may_add("response") and to_beat > CLOSE / 2:
                rate = self.playing.sample_rate
                length = min(round(length_s * rate), response.longest(self.playing))
                taps = response.measure_short(board, self.playing, length)
                longer = self._with(board, Response(taps, rate))
                yield
                if (error := self.esr(longer)) < to_beat:
                    best, to_beat = longer, 0.9 * error
        return best

    def _add_network(self, board: Board) -> Work[Board]:
        board = board.edited(0, 0)
        before, board.by_ear = self.esr(board), False
        if not self.wanted and (not CLOSE < before < UNRELATED or not board.stages):
            return board
        stage = yield from network.learn(board, self.playing, self.seed, self._until(0.95))
        longer = self._with(board, stage)
        return longer if self.esr(longer) < UNREADABLE_PRICE * before or self.wanted else board

    def _tune_by_ear(self, board: Board) -> Work[Board]:
        """Stages that no waveform pointed to get their chance, and stay if they are missed."""
        playing, rate = self.playing, self.playing.sample_rate
        names = names_of(board.stages)
        added: list[Any] = []
        if not board.by_ear:
            self.esr(board)  # This sets its gains.
        if self.wanted is None:
            if "response" not in names:
                added.append(equaliser.flat(rate))
            if "compressor" not in names:
                top_db = loud_db(board.signals(playing.dry)[-1])
                added.append(Compressor(sample_rate=rate).turn(threshold_db=top_db - 15, ratio=1.1))
            if playing.wet.shape[1] == 2:
                added.append(Reverb(stereo=True, mix=0.03, sample_rate=rate))
        count = len(board.stages)
        tuned = yield from by_ear.tune(
            board.edited(count, count, *added), playing, EAR_STEPS, self.seed, self._until(0.95)
        )
        loss = by_ear.held_out_loss(tuned, playing)
        for n in range(count + len(added) - 1, count - 1, -1):
            without = by_ear.at_level_of(tuned.edited(n, n + 1), tuned, playing)
            if (loss_without := by_ear.held_out_loss(without, playing)) < 1.02 * loss:
                tuned, loss = without, loss_without
        if board.by_ear:
            return tuned if loss < by_ear.held_out_loss(board, playing) else board
        # The spectrogram must gain a larger share than the waveform loses, unless that is lost.
        gained = by_ear.held_out_loss(board, playing) / loss
        lost = self.esr(tuned.edited(0, 0)) / self.waveform_esr
        is_lost = self.waveform_esr > LOST or (playing.moves and self.taps is None)
        is_worth_it = is_lost or lost < max(gained, 1.15)
        return tuned if gained > 1.05 and is_worth_it else board

    def _measure_on_all(self, board: Board) -> Work[Board]:
        """A response knows only the pitches that it has heard, so at last it hears them all."""
        if (
            names_of(board.stages)[-1] != "response"
            or self.playing.held_out is self.playing.training
        ):
            return board
        count, heard = len(board.stages), self.playing.training.maximum(self.playing.held_out)
        playing, knobs = replace(self.playing, training=heard), board.edited(count - 1, count)
        taps = yield from response.measure(knobs, playing, response.longest(playing), FINE)
        final = board.edited(
            count - 1, count, Response(response.trimmed(taps), playing.sample_rate)
        )
        final.checked_esr = self.esr(board)
        self.esr(final)
        return final

    def _until(self, end: float) -> Callable[[], float]:
        """Tells what share is spent of the budget from now to ``end``."""
        start = self.progress
        return lambda: (self.progress - start) / (end - start) if end > start else 1.0
