"""Training with no safety net, so that its failures can be watched.

``train`` lowers the learning rate, shortens long gradients and keeps the best weights. Here Adam
runs at the rate that it is given, and the newest weights are the result.
"""

import copy
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.audio.pairing.pair import Pair
from nafx_lab.effects.effect import Effect
from nafx_lab.tracing.calling import snapshot
from nafx_lab.training.given_loss import with_loss
from nafx_lab.training.jobs import begin
from nafx_lab.training.loop import Descent
from nafx_lab.training.paired import PairTask
from nafx_lab.training.recipe import Loss, Optimiser
from nafx_lab.training.takes import Batch

# Both losses are always taken on the same crops, so a curve moves only when the weights do.
CROPS, CROP_FRAMES = 12, 2048
WARM_UP_FRAMES = 1024  # which recurrent cells hear before a crop
DIVERGED = 3.0  # times the loss of the first weights
OVERFLOWED = 1e12


@dataclass(frozen=True, eq=False)
class Moment:
    """All that a learner needs to go on from one point of its curve."""

    loss: Loss
    first_loss: float  # that of the first weights
    curve: tuple[tuple[int, float, float], ...] = ()  # (step, training loss, held-out loss)
    weights: Any = None
    adam: Any = None
    best: tuple[float, Any] = (math.inf, None)  # the lowest training loss, and its weights
    diverged: bool = (
        False  # The loss has been far above the first. A lucky step does not mend that.
    )
    overflowed: bool = False  # The numbers are too large to go on with, or are not numbers.


class Learner:
    """A copy of ``module`` that learns ``pair``. ``now`` is how far it has come."""

    def __init__(self, module: nn.Module, pair: Pair, loss: Loss) -> None:
        # train checks the module, names its mistakes, and sets the level around it.
        task = begin("train", module, pair, optimizer=torch.optim.Adam, device="cpu").task
        assert isinstance(task, PairTask)
        self.task, self._recipe = task, task.recipe
        self.steps, self.now = 0, Moment(loss, math.inf)
        takes, held_out = task.takes, task.takes.takes[0].held_out
        context = task.reach.past + WARM_UP_FRAMES * task.reach.recurrent
        starts = np.linspace(held_out.start, held_out.stop - CROP_FRAMES, CROPS).astype(int)
        self._crops = (
            takes.draw(CROPS, CROP_FRAMES, context),
            takes.batch([(0, start) for start in starts], CROP_FRAMES, context),
        )
        self._first_output = self._predict(self._crops[0])
        self.use_loss(loss)

    def use_loss(self, loss: Loss) -> None:
        """Go on from the same weights with this loss."""
        self._set_up(loss)
        self.now = Moment(loss, self._score(self._first_output, self._crops[0]), self.now.curve)
        self._note_losses()

    def go_back_to_best(self) -> None:
        """After overshooting, a lower rate alone takes thousands of steps to undo the harm."""
        self.task.network.load_state_dict(self.now.best[1] or self.now.weights)
        self.use_loss(self.now.loss)

    def go_to(self, moment: Moment) -> None:
        self._set_up(moment.loss)
        self.task.network.load_state_dict(moment.weights)
        self._descent.optimizer.load_state_dict(copy.deepcopy(moment.adam))
        self.steps, self.now = moment.curve[-1][0], moment

    def advance(self, learning_rate: float, seconds: float = 0.0) -> None:
        """Take one step, or as many as fit in ``seconds``, and add a point to the curve."""
        stop_s = time.perf_counter() + seconds
        while True:
            not_finite = math.isnan(self._descent.step(0.0, learning_rate))
            self.steps += 1
            if not_finite or time.perf_counter() >= stop_s:
                break
        self._note_losses(not_finite)

    @property
    def curve(self) -> tuple[tuple[int, float, float], ...]:
        return self.now.curve

    def _set_up(self, loss: Loss) -> None:
        task = self.task
        task.recipe = replace(self._recipe, loss=loss, loss_rms=1.0)
        task.crop = with_loss(self._recipe, loss, task.takes).crop(task.reach)
        task.restart()
        # Adam starts afresh, as it remembers how large the old gradients were.
        self._descent = Descent(task, Optimiser(1.0, torch.optim.Adam, clip_norm=None))

    def effect(self) -> Effect:
        """A snapshot of the newest weights."""
        network = snapshot(self.task.network)
        network.zero_grad()
        return self.task.to_effect(network)

    def play(self, samples: np.ndarray) -> np.ndarray:
        """The network's answer to mono samples that follow silence."""
        crops, x = self._crops[0], torch.tensor(samples, dtype=torch.float32)[None, None]
        dry = nn.functional.pad(x, (self.task.reach.past, 0))
        knobs = None if crops.knobs is None else crops.knobs[:1]
        batch = replace(crops, dry=dry, wet=x, knobs=knobs, start=crops.start[:1])
        return self._predict(batch)[0, 0].numpy()

    @torch.no_grad()
    def _predict(self, batch: Batch) -> Tensor:
        self.task.network.eval()
        output = self.task.predict(batch)
        self.task.network.train()
        return output

    def _score(self, output: Tensor, crops: Batch) -> float:
        """With these crops' own target at an RMS of 1, so that loud and soft ones compare."""
        rms = crops.wet.square().mean().sqrt()
        return self.task.compare(self.task.recipe.loss, None, output / rms, crops.wet / rms).item()

    def _note_losses(self, not_finite: bool = False) -> None:
        training, held_out = (self._score(self._predict(crops), crops) for crops in self._crops)
        now, weights = self.now, copy.deepcopy(self.task.network.state_dict())
        self.now = replace(
            now,
            curve=(*now.curve, (self.steps, training, held_out)),
            weights=weights,
            adam=copy.deepcopy(self._descent.optimizer.state_dict()),
            best=(training, weights) if training < now.best[0] else now.best,
            diverged=now.diverged or training > DIVERGED * now.first_loss,
            overflowed=not_finite or not training < OVERFLOWED,
        )
