"""Training with no safety net, so that its failures can be watched.

``train`` lowers the learning rate, shortens long gradients and keeps the best weights. Here Adam
runs at the rate that it is given, and the newest weights are the result.
"""

import math
import time
from dataclasses import replace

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


class Learner:
    """A copy of ``module`` that learns ``pair``. ``curve`` has (step, training, held-out loss)."""

    def __init__(self, module: nn.Module, pair: Pair, loss: Loss) -> None:
        # train checks the module, names its mistakes, and sets the level around it.
        task = begin("train", module, pair, optimizer=torch.optim.Adam, device="cpu").task
        assert isinstance(task, PairTask)
        self.task, self._recipe = task, task.recipe
        self.steps, self._not_finite = 0, False
        self.curve: list[tuple[int, float, float]] = []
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
        task = self.task
        task.recipe = replace(self._recipe, loss=loss, loss_rms=1.0)
        task.crop = with_loss(self._recipe, loss, task.takes).crop(task.reach)
        task.restart()
        # Adam starts afresh, as it remembers how large the old loss's gradients were.
        self._descent = Descent(task, Optimiser(1.0, torch.optim.Adam, clip_norm=None))
        self._first_loss = self._score(self._first_output, self._crops[0])
        self._note_losses()

    def advance(self, learning_rate: float, seconds: float = 0.0) -> None:
        """Take one step, or as many as fit in ``seconds``, and add a point to the curve."""
        stop_s = time.perf_counter() + seconds
        while True:
            self._not_finite = math.isnan(self._descent.step(0.0, learning_rate))
            self.steps += 1
            if self._not_finite or time.perf_counter() >= stop_s:
                break
        self._note_losses()

    @property
    def diverged(self) -> bool:
        """The loss is far above that of the first weights. A lower rate may bring it back."""
        return self.curve[-1][1] > DIVERGED * self._first_loss

    @property
    def overflowed(self) -> bool:
        """The numbers are too large to go on with, or are not numbers."""
        return self._not_finite or not self.curve[-1][1] < OVERFLOWED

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

    def _note_losses(self) -> None:
        training, held_out = (self._score(self._predict(crops), crops) for crops in self._crops)
        self.curve.append((self.steps, training, held_out))
