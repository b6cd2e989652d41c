"""``fit_chain``, and the task that runs its search within a budget."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import read_effect
from nafx_lab.errors import NafxError, check_choice, check_count
from nafx_lab.files import PathLike
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.recipe import Recipe
from nafx_lab.training.recipes.chain import by_ear, result
from nafx_lab.training.recipes.chain.board import Board
from nafx_lab.training.recipes.chain.kinds import KINDS, kind_of, names_of
from nafx_lab.training.recipes.chain.plan import MATCHED, Plan
from nafx_lab.training.recipes.chain.playing import lined_up
from nafx_lab.training.recipes.chain.response import Response
from nafx_lab.training.recipes.chain.search import EXACT, MAX_STAGES, allows
from nafx_lab.training.recordings import OneOrMore, Recordings
from nafx_lab.training.start import start
from nafx_lab.training.takes import Takes
from nafx_lab.training.task import Task
from nafx_lab.training.verdict import Verdict

MOVES = (
    "The effect varies with time, like a chorus, phaser, tremolo or wobbling tape, which a chain "
    "cannot follow. If it moves in a steady cycle, nafx.capture can."
)


def fit_chain(
    dry: OneOrMore,
    wet: OneOrMore,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    stages: Sequence[str] | None = None,
    seed: int = 0,
    hold_out: bool = True,
    start_from: Effect | PathLike | None = None,
    save_to: PathLike | None = None,
    delay_samples: int | None = None,
    channel: int | None = None,
    stereo: bool = False,
    sample_rate: int | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Chain:
    """Find the studio effects that turned ``dry`` into ``wet``, their order, and their knobs.

    A stage is kept only if it lowers the error on playing that was held out. ``info["stages"]``
    of the result gives each stage's ``kind``, its ``knobs``, and its ``share`` of the error that
    the dry had. ``info["verdict"]`` says the same in words.

    Args:
        dry, wet: Audio or paths, or lists of them for several takes at one setting.
        seconds, steps: The budget; 60 seconds by default. It ends sooner when nothing more helps.
        stages: Fixes the kinds and their order: "equaliser", "compressor", "drive", "echo",
            "reverb", a measured impulse "response", or a small "network".
        device: Only "cpu", as the search is a loop over frames.

    The other keywords are those of ``capture``.

    >>> import nafx_lab as nafx
    >>> dry = nafx.example("guitar").crop(0, 3).resample(16_000)
    >>> echo = nafx.layers.Echo(time_ms=288, feedback=0.45, sample_rate=16_000)
    >>> wet = nafx.from_module(echo, sample_rate=16_000)(dry)
    >>> nafx.fit_chain(dry, wet, steps=200, progress=False).info["verdict"][:36]
    'An echo at 288 ms with 45 % feedback'
    """
    recordings = Recordings(
        dry, wet, None, hold_out, delay_samples, channel, sample_rate, stereo, seed, device
    )
    run = begin_fit_chain(recordings, Budget(seconds, steps, save_to, progress), stages, start_from)
    return run.finish()  # type: ignore[return-value]


def begin_fit_chain(
    recordings: Recordings, budget: Budget, stages: Any, start_from: Effect | PathLike | None
) -> Run:
    check_choice("device", recordings.device, (None, "cpu"))
    if stages is not None:
        if not isinstance(stages, list | tuple):
            raise NafxError(f'stages is a list, such as ["equaliser", "echo"], not {stages!r}.')
        check_count("The number of stages", len(stages), 1, 2 * MAX_STAGES)
        for name in stages:
            check_choice("A stage", name, KINDS)
            if stages.count(name) > 1 and name in ("reverb", "response", "network"):
                raise NafxError(f"A chain can have one {name}, as a second cannot be told apart.")
    earlier = start_from if isinstance(start_from, Effect | None) else read_effect(start_from)
    if earlier and recordings.sample_rate not in (None, earlier.sample_rate):
        raise NafxError(f"{earlier.name} runs at {earlier.sample_rate} Hz. Leave sample_rate out.")
    if earlier:
        stereo = recordings.stereo or earlier.out_channels > 1
        recordings = replace(recordings, sample_rate=earlier.sample_rate, stereo=stereo)
    takes = replace(recordings, device="cpu").takes()
    task = ChainTask(takes, stages, earlier)
    return start(task.network, takes, Recipe(task=lambda *_: task), budget.or_else(seconds=60.0))


class ChainTask(Task):
    """Each step is one small piece of the ``Plan``."""

    optimiser = None
    checks = 1  # The loop checks each new board anyway.

    @torch.no_grad()
    def __init__(self, takes: Takes, stages: Sequence[str] | None, earlier: Effect | None) -> None:
        self.takes = takes
        self.playing, self.shifts, lag = lined_up(takes)
        self.network = result.from_chain(earlier, lag) if earlier else Board([], lag)
        if not allows(stages, self.network):
            raise NafxError(
                "start_from= has stages that stages= lacks. Leave out one or the other."
            )
        self.plan = Plan(self.playing, self.network, stages, takes.seed)
        self._work, self._loss = self.plan.work(), self.plan.esr(self.network)

    @torch.no_grad()
    def step(self, progress: float) -> float:
        self.plan.progress = progress
        if next(self._work, "done") == "done":
            self.converged = True
        if self.plan.best is not self.network:
            # The plan has chosen it. A simpler board may win with a slightly larger error.
            self.network, self.phase = self.plan.best, self.phase + 1
            self._loss = self.network.checked_esr or self._error(self.network)
        return self._loss

    def held_out_loss(self) -> float:
        return self._loss

    def _error(self, board: Board) -> float:
        return by_ear.held_out_loss(board, self.playing) if board.by_ear else self.plan.esr(board)

    @torch.no_grad()
    def to_effect(self, network: Board) -> Effect:
        notes = {"dry_loss": self._bypassed(network, 0, len(network.stages))}
        judged = network
        if network.measured_tail is not None:  # That, and not its knobs, shows what a reverb did.
            place = names_of(network.stages).index("reverb")
            tail = Response(network.measured_tail, self.takes.sample_rate)
            judged = network.edited(place, place + 1, tail)
            judged.by_ear = False
            notes["esr_with_measured_tail"] = self._error(judged)
        shares = self._shares(judged)
        records = self._settle_latency(network)
        chain = result.to_chain(network, self.takes.sample_rate, self.takes.in_channels)
        chain.input_level_db = 20 * float(np.log10(self.takes.dry_rms))
        stages = zip(result.notes_on(network), shares, strict=True)
        chain.info.update(
            notes,
            stages=[{**note, "share": round(share, 4)} for note, share in stages],
            reading="; ".join(kind_of(stage).describe(stage) for stage in network.stages),
            measure="spectral loss" if network.by_ear else "error-to-signal ratio",
            takes=records,
        )
        return chain

    def _shares(self, board: Board) -> list[float]:
        """All that was removed of the dry's error, shared out by how much each stage is missed."""
        count, loss = len(board.stages), self._error(board)
        missed = np.maximum([self._bypassed(board, n, n + 1) - loss for n in range(count)], 0)
        removed = max(1 - loss / (self._bypassed(board, 0, count) + 1e-30), 0)
        return [float(removed * each / (missed.sum() + 1e-30)) for each in missed]

    def _settle_latency(self, board: Board) -> list[dict[str, Any]]:
        """What aligning left of the latency stays in the chain, as it does in a capture.

        But no effect can be early, and files that were in line should not have been moved.
        """
        records = self.takes.record()
        used = [record for record in records if record["used_s"]]
        for record, shift in zip(used, self.shifts, strict=False):
            record["shift_samples"] += shift
        moved = int(np.median([record["shift_samples"] for record in used]))
        was_in_line = moved and abs(moved + board.latency) < 0.5 and not self.takes.shifted_by_hand
        if board.latency < 0 or was_in_line:
            for record in used:
                record["shift_samples"] += round(board.latency)
            board.latency = 0
        return records

    def _bypassed(self, board: Board, first: int, stop: int) -> float:
        """The error without these stages, at the best level."""
        board = board.edited(first, stop)
        if board.by_ear:
            by_ear.at_level_of(board, None, self.playing)
        return self._error(board)

    def judge(self, effect: Effect, loss: float) -> Verdict:
        reading, dry_loss = effect.info["reading"], effect.info["dry_loss"]
        where = "audio that it was fitted to" if self.takes.trains_on_all else "held-out audio"
        figures = (
            f"On {where}, the {effect.info['measure']} is {loss:.3g}, against {dry_loss:.3g} for "
            "the dry signal at the best level."
        )
        advice, measured = "", effect.info.get("esr_with_measured_tail")
        if measured is not None:
            figures += (
                " A reverb's knobs copy its decay and not its waveform. With the measured tail in "
                f"their place, the error-to-signal ratio is {measured:.2g}."
            )
        if self.network.checked_esr and not self.takes.trains_on_all:
            figures += " The response was then measured again, with that audio too."
        if not self.converged:
            figures += " It ran out of time. To go on, give the chain as start_from=."
        elif self.plan.waveform_esr > MATCHED and self.playing.moves:
            advice = MOVES
        if not reading and loss < MATCHED:
            return Verdict(True, f"Nothing was done but a change of level. {figures}", dry_loss)
        if not reading or (loss > 0.98 * dry_loss and dry_loss > EXACT and measured is None):
            text = f"This run failed: no stage explains the wet. {figures}"
            return Verdict(False, text, dry_loss, advice or "Are both the same performance?")
        return Verdict(True, f"{reading[0].upper()}{reading[1:]}. {figures}", dry_loss, advice)
