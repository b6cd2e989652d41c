"""The task for a module that the caller built: it is checked, and given a level that suits it."""

import math
from dataclasses import replace
from itertools import count
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError, notify
from nafx_lab.tracing.calling import CONTRACT
from nafx_lab.tracing.checking import Check, Regular, check_gradients
from nafx_lab.tracing.holdings import move_to
from nafx_lab.training.paired import PairTask
from nafx_lab.training.recipe import Recipe, as_recorded, leave
from nafx_lab.training.takes import Batch, Takes
from nafx_lab.training.task import seeded
from nafx_lab.training.verdict import Verdict

QUIET_RMS, USUAL_RMS = 0.01, 0.1
SCALAR_RATE = 10  # A lone gain has much further to go than one tap of a filter.


class OwnTask(PairTask):
    """``normalise`` is as for ``train``. ``own_rates`` allows a learning rate for each weight."""

    _has_failed = False

    def __init__(
        self,
        network: nn.Module,
        takes: Takes,
        recipe: Recipe,
        earlier: Any,
        *,
        normalise: bool | None,
        own_rates: bool,
    ) -> None:
        check = _check_for(network, takes)
        check.for_training(takes.knobs)
        reach, self._state, self._streamed = check.reach, check.state, check.streams
        # Gains, filters and clippers in a row: few numbers, and each has a meaning.
        self.is_narrow = all(w.ndim < 2 or len(w) == 1 for w in network.parameters())
        self.is_narrow &= not any(isinstance(part, nn.RNNBase) for part in network.modules())
        self.quick_scalars = self.is_narrow and own_rates
        self._seeds = count(torch.initial_seed() % 2**31 << 31)
        takes = takes.for_channels(reach.in_channels, reach.out_channels)
        plain = replace(recipe, level=as_recorded, start=leave)
        super().__init__(move_to(network, takes.device), takes, plain, earlier, reach)
        self.recipe, self.forward = recipe, Regular(network, reach, self._state, self.forward)
        if not earlier:
            self._choose_level(normalise)
        draws = takes.random.bit_generator.state
        check_gradients(network, lambda: self.loss(0.0))
        self.restart()
        takes.random.bit_generator.state, self.pieces.steps = draws, 0  # It leaves no trace.

    @torch.no_grad()
    def _choose_level(self, normalise: bool | None) -> None:
        """Scale the sound for a new network, but not for a module whose numbers already count."""
        if normalise is None:
            self.network.eval()
            if self.held_out_loss() < self.dry_loss - 0.2 * abs(self.dry_loss):
                return
            loudest = max(self.takes.dry_rms, self.takes.wet_rms)
            if self.is_narrow and self.takes.dry_rms < QUIET_RMS:  # These two gains cancel.
                self.input_gain, self.output_gain = USUAL_RMS / loudest, loudest / USUAL_RMS
            normalise = not self.is_narrow
        if normalise:
            self.input_gain, self.output_gain = self.recipe.level(self.takes)
            self.recipe.start(self)

    def weights(self) -> list[Any]:
        if not self.quick_scalars:
            return super().weights()
        rate, groups = self.optimiser.learning_rate, []
        for name, weight in self.network.named_parameters():
            is_gain = weight.numel() == 1 and "bias" not in name
            # No weight decay, which would pull the numbers from their true values.
            groups.append(
                {"params": [weight], "lr": rate * SCALAR_RATE**is_gain, "weight_decay": 0}
            )
        return groups

    def predict(self, batch: Batch) -> Tensor:
        try:
            with seeded(next(self._seeds)):  # for dropout
                return super().predict(batch)
        except NafxError as problem:
            if not self.pieces.steps:
                raise
            if not self._has_failed:
                notify(f"With the newest weights, {problem}")
            self._has_failed = True
            return (math.nan * batch.wet).requires_grad_()  # The loop then goes back a little.

    def played_by(self, network: Any, batch: Batch) -> Tensor:
        return super().played_by(Regular(network, self.reach, self._state, network), batch)

    def judge(self, effect: Any, loss: float) -> Verdict:
        """A fault that only the trained weights bring out does not cost the run."""
        if self._streamed and effect.why_not_live:
            self._streamed = False
            notify(f"The run is kept, but with its trained weights {effect.why_not_live}")
        try:
            return super().judge(effect, loss)
        except NafxError as problem:
            return Verdict(False, f"This run failed. {problem}", self.dry_loss)


def _check_for(network: nn.Module, takes: Takes) -> Check:
    """A stereo module that cannot take the dry's channels hears them as it would in playing."""
    try:
        check = Check(network, takes.controls, takes.sample_rate, takes.in_channels)
    except NafxError:
        check = Check(network, takes.controls, takes.sample_rate, None)
    reach, wet_channels = check.reach, max(take.pair.wet.n_channels for take in takes.takes)
    if takes.out_channels == 1 and max(reach.in_channels, reach.out_channels) > 1:
        raise NafxError(
            f"{check.name} takes {reach.in_channels} channel(s) and gives {reach.out_channels}, "
            f"and the wet has 1 channel. Give a stereo pair, and say stereo=True. {CONTRACT}"
        )
    if reach.out_channels < wet_channels:
        raise NafxError(
            f"{check.name} gives one channel and the wet has two, so it cannot learn the width. "
            "Give its last layer two outputs, or leave stereo=True out."
        )
    return check
