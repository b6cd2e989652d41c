"""The one training loop. It does a slice when asked, so that a widget can stop between two."""

import copy
import math
import os
import sys
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

import torch

from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, check_count, check_number, notify
from nafx_lab.fast.soap import SOAP
from nafx_lab.files import PathLike, check_destination
from nafx_lab.output import progress_bar
from nafx_lab.tracing.calling import snapshot
from nafx_lab.training.autosave import Autosave
from nafx_lab.training.recipe import Optimiser
from nafx_lab.training.task import Task
from nafx_lab.training.threads import Threads

SAVE_EVERY_S = 3.0
CHECK_AT_LEAST_EVERY_S = 10.0
MAX_RESCUES = 8
FEW_STEPS = 100
BUSY_SHARE = 0.6  # A run that gets less than this share of one core is on a busy machine.
CURVE_POINTS = 200


@dataclass(frozen=True)
class Budget:
    """How long to train, where the best weights are kept on the way, and whether to show a bar."""

    seconds: float | None = None
    steps: int | None = None
    save_to: PathLike | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        """A bad budget is refused before the recordings are examined."""
        if self.seconds is not None and self.steps is not None:
            raise NafxError("Give the budget as seconds= or as steps=, but not as both.")
        if self.seconds is not None:
            check_number("seconds", self.seconds, low=0.001)
        if self.steps is not None:
            check_count("steps", self.steps)
        if self.save_to is not None:
            check_destination(self.save_to, ".nafx")

    def or_else(self, **usual: Any) -> Self:
        """With the ``usual`` seconds or steps, if it names neither."""
        return replace(self, **usual) if self.seconds is None and self.steps is None else self


class Descent:
    """Gradient descent on a task."""

    def __init__(self, task: Task, optimiser: Optimiser) -> None:
        self.task, self.schedule = task, optimiser.schedule
        self.optimizer = optimiser.make(task.weights(), lr=optimiser.learning_rate)
        if optimiser.by_layer and isinstance(self.optimizer, SOAP):
            self.optimizer.join_layers(task.network)
        self.rates = [group["lr"] for group in self.optimizer.param_groups]
        self.weights = [w for group in self.optimizer.param_groups for w in group["params"]]
        self.clip_norm = optimiser.clip_norm or math.inf

    def step(self, progress: float, share_of_rate: float) -> float:
        """One step, and the loss before it. If that is NaN, the weights were left alone."""
        for group, rate in zip(self.optimizer.param_groups, self.rates, strict=True):
            group["lr"] = share_of_rate * rate
        self.optimizer.zero_grad()
        with torch.enable_grad():
            loss = self.task.loss(progress)
            loss.backward()
        norm = torch.nn.utils.clip_grad_norm_(self.weights, self.clip_norm)
        if not math.isfinite(loss.item() + norm.item()):
            return math.nan
        self.optimizer.step()
        return loss.item()


class Run:
    """Trains a ``Task`` within a budget, and keeps the weights with the best held-out loss."""

    def __init__(self, task: Task, budget: Budget) -> None:
        self.task, self.budget = task, budget
        self.seconds: float = 0.0
        self.steps: int = 0
        self.losses: list[tuple[float, float]] = []
        self.held_out_losses: list[tuple[float, float]] = []
        self.best_loss = math.inf
        self.notes: dict[str, Any] = {}  # for ``effect.info``
        self._best = self._newest()
        self._phase = task.phase
        self._checked_steps, self._checked_s, self._save_at_s = -1, 0.0, 0.0
        self._rescues, self._processor_s, self._threads = 0, 0.0, Threads()
        self._autosave = Autosave(budget.save_to)
        self.descent = task.optimiser and Descent(task, task.optimiser)
        self.extend(budget.seconds, budget.steps)
        self._check()

    @property
    def save_path(self) -> PathLike:
        return self._autosave.path

    @property
    def progress(self) -> float:
        """How much of the budget is spent, from 0 to 1."""
        if self._rescues > MAX_RESCUES or self.task.converged:
            return 1.0
        by_time = (self.seconds - self._first_second) / self._budget_s
        return min(1.0, max(by_time, (self.steps - self._first_step) / self._budget_steps))

    @property
    def done(self) -> bool:
        return self.progress >= 1

    def extend(self, seconds: float | None = None, steps: int | None = None) -> None:
        """Set a new budget from here on, with the learning rate warmed up again."""
        budget_s, self._budget_steps = seconds or math.inf, steps or math.inf
        self._budget_s = min(budget_s, float(os.environ.get("NAFX_LAB_MAX_SECONDS") or math.inf))
        self._first_second, self._first_step = self.seconds, self.steps
        self._checks_due, self.task.converged = 1, False

    def advance(self, seconds: float = 0.5) -> None:
        """Train for about this long, or to the end of the budget."""
        stop_s = self.seconds + seconds
        by_time = self._budget_steps == math.inf  # Steps repeat only on one number of threads.
        try:
            with self._threads.in_use() if by_time else nullcontext():
                while not self.done:
                    started, processor_s = time.perf_counter(), time.process_time()
                    self._step()
                    if by_time:
                        self._threads.note_step(time.perf_counter() - started)
                    if self._check_is_due():
                        self._check()
                    if self.seconds >= self._save_at_s:
                        # Checks by steps can be minutes apart. The newest weights then stand in.
                        is_stale = self.seconds - self._checked_s > SAVE_EVERY_S
                        self._save(self._newest() if is_stale else self._best)
                    self.seconds += time.perf_counter() - started
                    self._processor_s += time.process_time() - processor_s
                    if self.seconds >= stop_s:
                        break
        except KeyboardInterrupt:
            self.pause()
            raise
        if self.done:
            self.pause()

    def pause(self) -> None:
        """Judge the newest weights too, and put the best on disk."""
        self._check()
        self._save(self._best)

    def finish(self) -> Effect:
        """Spend the rest of the budget behind a progress bar. An interrupt keeps the best."""
        progress = self.budget.progress
        layout = "{desc} {percentage:3.0f}%|{bar:25}| {elapsed}{postfix}"
        try:
            with progress_bar(
                total=100, desc="Training", bar_format=layout, disable=not progress, file=sys.stdout
            ) as bar:
                while not self.done:
                    self.advance()
                    bar.n = int(100 * self.progress)
                    bar.set_postfix_str(f"best loss {self.best_loss:.4g}")
        except KeyboardInterrupt:
            self.pause()
            where = "" if self._autosave.failed else f", and is in {self.save_path}"
            notify(f"Stopped early. The best so far is kept{where}. Go on with start_from=.")
        effect = self.effect()
        if self.done:
            self._autosave.discard()
        if not effect.info["ok"]:
            notify(effect.info["verdict"])
        elif progress:
            print(effect.info["verdict"])
        return effect

    def effect(self) -> Effect:
        """A snapshot of the best weights, with the verdict and the loss curves in its notes."""
        effect = self._snapshot(*self._best)
        verdict = self.task.judge(effect, self.best_loss)
        advice = verdict.advice
        busy = self._budget_steps == math.inf and self._processor_s < BUSY_SHARE * self.seconds
        if self._rescues > MAX_RESCUES:
            advice = "Its steps kept giving NaN or infinity."
        elif advice and (busy or (self.descent and self.steps < FEW_STEPS)):
            why = ", as the machine was busy with other work" if busy else ""
            advice = f"It has had only {self.steps:,} steps{why}. "
            advice += "Go on training: press Go on, or give the effect as start_from=."
        text = f"{verdict.text} {advice}".strip()
        effect.info.update(ok=verdict.ok, verdict=text, dry_loss=verdict.dry_loss)
        return effect

    def _newest(self) -> tuple[Any, dict[str, Any]]:
        """The network and its weights. A search may put another network in its place later."""
        return self.task.network, copy.deepcopy(self.task.network.state_dict())

    def _snapshot(self, network: Any, weights: dict[str, Any]) -> Effect:
        network = snapshot(network)
        network.load_state_dict(weights)
        network.zero_grad()
        effect = self.task.to_effect(network)
        effect.info.update(
            self.notes,
            loss=self.best_loss,
            seconds=round(self.seconds, 2),
            steps=self.steps,
            losses=thinned(self.losses),
            held_out_losses=thinned(self.held_out_losses),
        )
        return effect

    def _step(self) -> None:
        if self.descent:
            held_out = [loss for _, loss in self.held_out_losses]
            share = self.descent.schedule(self.steps - self._first_step, self.progress, held_out)
            loss = self.descent.step(self.progress, share / 2**self._rescues)
        else:
            loss = self.task.step(self.progress)
        self.steps += 1
        if math.isfinite(loss):
            self.losses.append((self.seconds, loss))
        else:
            self._rescue()

    def _rescue(self) -> None:
        """Go back to the last good weights, and on at half the rate."""
        self.task.network, weights = self._best
        self.task.network.load_state_dict(weights)
        self.task.restart()
        if self.descent:
            self.descent.optimizer.state.clear()
        self._rescues += 1
        if self._rescues == 1:
            notify("A training step was not finite. Training goes on from the last good weights.")
        elif self._rescues > MAX_RESCUES:
            notify(
                "Training keeps blowing up, so it stops here. Try another seed or architecture. In "
                "a module of your own, lower learning_rate, and keep sqrt, log and division off 0."
            )

    def _check_is_due(self) -> bool:
        # With a budget in steps the clock has no say, so that the run repeats exactly.
        waited_s = self.seconds - self._checked_s if self._budget_steps == math.inf else 0.0
        if self.task.network is not self._best[0]:
            return True
        if self.progress * self.task.checks >= self._checks_due:
            self._checks_due = int(self.progress * self.task.checks) + 1
            return True
        return waited_s > CHECK_AT_LEAST_EVERY_S

    @torch.no_grad()
    def _check(self) -> None:
        if self._checked_steps == self.steps:
            return
        self.task.network.eval()
        loss = self.task.held_out_loss()
        self.task.network.train()
        self._checked_steps, self._checked_s = self.steps, self.seconds
        if not math.isfinite(loss):
            return
        if self.task.phase != self._phase:
            self._phase, self.best_loss = self.task.phase, math.inf
        self.held_out_losses.append((self.seconds, loss))
        if loss < self.best_loss:
            self.best_loss, self._best = loss, self._newest()

    def _save(self, weights: tuple[Any, dict[str, Any]]) -> None:
        started = time.perf_counter()
        self._autosave.write(self._snapshot(*weights))
        # Saving a student's module traces it, which must not take much of the budget.
        self._save_at_s = self.seconds + max(SAVE_EVERY_S, 20 * (time.perf_counter() - started))


def thinned(curve: list[tuple[float, float]]) -> list[Any]:
    """At most ``CURVE_POINTS`` points, each the mean of a run of them."""
    size = max(1, math.ceil(len(curve) / CURVE_POINTS))
    runs = [curve[start : start + size] for start in range(0, len(curve), size)]
    return [[round(run[-1][0], 3), sum(loss for _, loss in run) / len(run)] for run in runs]
