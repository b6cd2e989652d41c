"""The one training loop. It does a slice when asked, so that a widget can stop between two."""

import copy
import math
import os
import time
from typing import Any

import torch

from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, check_count, check_number, notify
from nafx_lab.files import PathLike
from nafx_lab.training.autosave import Autosave
from nafx_lab.training.task import Task, Verdict

SAVE_EVERY_S = 3.0
CHECK_AT_LEAST_EVERY_S = 10.0
MAX_RESCUES = 8
CURVE_POINTS = 200


class Run:
    """Trains a ``Task`` within a budget, and keeps the weights with the best held-out loss."""

    def __init__(
        self,
        task: Task,
        *,
        seconds: float | None = None,
        steps: int | None = None,
        save_to: PathLike | None = None,
    ) -> None:
        self.task = task
        self.seconds, self.steps = 0.0, 0
        self.losses: list[tuple[float, float]] = []
        self.held_out_losses: list[tuple[float, float]] = []
        self.best_loss = math.inf
        self._best = copy.deepcopy(task.network.state_dict())
        self._phase = task.phase
        self._checked_steps, self._checked_s, self._saved_s = -1, 0.0, 0.0
        self._rescues = 0
        self._autosave = Autosave(save_to)
        self._optimizer = task.make_optimizer()
        self.extend(seconds=seconds, steps=steps)
        self._check()

    @property
    def save_path(self) -> PathLike:
        return self._autosave.path

    @property
    def progress(self) -> float:
        """How much of the budget is spent, from 0 to 1."""
        if self._rescues > MAX_RESCUES:
            return 1.0
        by_time = (self.seconds - self._first_second) / self._budget_s
        return min(1.0, max(by_time, (self.steps - self._first_step) / self._budget_steps))

    @property
    def done(self) -> bool:
        return self.progress >= 1

    def extend(self, seconds: float | None = None, steps: int | None = None) -> None:
        """Set a new budget from here on, with the learning rate warmed up again."""
        if (seconds is None) == (steps is None):
            raise NafxError("Give the budget as seconds= or as steps=, but not as both.")
        budget_s = math.inf if seconds is None else check_number("seconds", seconds, low=0.001)
        self._budget_steps = math.inf if steps is None else check_count("steps", steps)
        self._budget_s = min(budget_s, float(os.environ.get("NAFX_LAB_MAX_SECONDS") or math.inf))
        self._first_second, self._first_step = self.seconds, self.steps
        self._checks_due = 1

    def advance(self, seconds: float = 0.5) -> None:
        """Train for about this long, or to the end of the budget."""
        stop_s = self.seconds + seconds
        try:
            while not self.done:
                started = time.perf_counter()
                self._step()
                if self._check_is_due():
                    self._check()
                self.seconds += time.perf_counter() - started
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
        self._save()

    def finish(self, progress: bool = True) -> Effect:
        """Spend the rest of the budget behind a progress bar. An interrupt keeps the best."""
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar:25}| {elapsed}{postfix}"
        try:
            with tqdm(total=100, desc="Training", bar_format=layout, disable=not progress) as bar:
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
        effect = self._snapshot()
        verdict = self.task.judge(effect, self.best_loss)
        effect.info.update(ok=verdict.ok, verdict=verdict.text, dry_loss=verdict.dry_loss)
        return effect

    def verdict(self) -> Verdict:
        return self.task.judge(self._snapshot(), self.best_loss)

    def _snapshot(self) -> Effect:
        network = copy.deepcopy(self.task.network)
        network.load_state_dict(self._best)
        network.zero_grad()
        effect = self.task.to_effect(network.cpu())
        effect.info.update(
            loss=self.best_loss,
            seconds=round(self.seconds, 2),
            steps=self.steps,
            losses=_thin(self.losses),
            held_out_losses=_thin(self.held_out_losses),
        )
        return effect

    def _step(self) -> None:
        task, optimizer = self.task, self._optimizer
        rate = task.rate(self.steps - self._first_step, self.progress) / 2**self._rescues
        for group in optimizer.param_groups:
            group["lr"] = rate * group.get("rate_scale", 1.0)
        optimizer.zero_grad()
        with torch.enable_grad():
            loss = task.loss(self.progress)
            loss.backward()
        self.steps += 1
        norm = torch.nn.utils.clip_grad_norm_(task.trainable(), task.clip_norm or math.inf)
        if not math.isfinite(loss.item() + norm.item()):
            self._rescue()
            return
        optimizer.step()
        self.losses.append((self.seconds, loss.item()))

    def _rescue(self) -> None:
        """Go back to the last good weights, and on at half the rate."""
        self.task.network.load_state_dict(self._best)
        self.task.restart()
        self._optimizer = self.task.make_optimizer()
        self._rescues += 1
        if self._rescues == 1:
            notify("A training step was not finite. Training goes on from the last good weights.")
        elif self._rescues > MAX_RESCUES:
            notify("Training keeps blowing up, so it stops here. Try another seed or architecture.")

    def _check_is_due(self) -> bool:
        # With a budget in steps the clock has no say, so that the run repeats exactly.
        waited_s = self.seconds - self._checked_s if self._budget_steps == math.inf else 0.0
        if self.progress * self.task.checks >= self._checks_due:
            self._checks_due = int(self.progress * self.task.checks) + 1
            return True
        return waited_s > CHECK_AT_LEAST_EVERY_S

    @torch.no_grad()
    def _check(self) -> None:
        if self._checked_steps == self.steps:
            return
        loss = self.task.held_out_loss()
        self._checked_steps, self._checked_s = self.steps, self.seconds
        if not math.isfinite(loss):
            return
        if self.task.phase != self._phase:
            self._phase, self.best_loss = self.task.phase, math.inf
        self.held_out_losses.append((self.seconds, loss))
        if loss < self.best_loss:
            self.best_loss, self._best = loss, copy.deepcopy(self.task.network.state_dict())
        if self.steps and (not self._saved_s or self.seconds - self._saved_s >= SAVE_EVERY_S):
            self._save()

    def _save(self) -> None:
        self._autosave.write(self._snapshot())
        self._saved_s = self.seconds


def _thin(curve: list[tuple[float, float]]) -> list[Any]:
    """At most ``CURVE_POINTS`` points, each the mean of a run of them."""
    size = max(1, math.ceil(len(curve) / CURVE_POINTS))
    runs = [curve[start : start + size] for start in range(0, len(curve), size)]
    return [[round(run[-1][0], 3), sum(loss for _, loss in run) / len(run)] for run in runs]
