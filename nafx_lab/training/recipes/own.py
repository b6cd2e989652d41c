"""The task for a module that the caller built: what level suits it, and what mistakes it has."""

import copy
import math
from dataclasses import replace
from itertools import count
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError, notify
from nafx_lab.tracing.calling import CONTRACT, place_of
from nafx_lab.tracing.reach import Reach, survey
from nafx_lab.tracing.tracer import CannotStream
from nafx_lab.training.paired import PairTask
from nafx_lab.training.recipe import Recipe, as_recorded, leave
from nafx_lab.training.takes import Batch, Takes
from nafx_lab.training.task import seeded

QUIET_RMS, USUAL_RMS = 0.01, 0.1
SCALAR_RATE = 10  # A lone gain has much further to go than one tap of a filter.
NAN_ADVICE = "Look for sqrt, log, a power or a division of what may be 0 or less, and add 1e-6."


class OwnTask(PairTask):
    """``normalise`` is as for ``train``. ``own_rates`` allows a learning rate for each weight."""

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
        self.label = type(network).__name__
        reach, trace = self._survey(network, takes, len(takes.controls))
        if not any(weight.requires_grad for weight in network.parameters()):
            raise NafxError(
                f"{self.label} has no parameters to train. In __init__, make each number that "
                "should learn a torch.nn.Parameter, and keep lists of layers in a "
                "torch.nn.ModuleList. To play it as it is, use nafx.from_module."
            )
        if isinstance(trace, CannotStream):  # Its memory is unknown, so allow for all its filters.
            notify(f"{trace} It trains all the same.")
            convs = [part for part in network.modules() if isinstance(part, nn.Conv1d)]
            span = sum((conv.kernel_size[0] - 1) * conv.dilation[0] for conv in convs)
            reach = replace(reach, past=max(reach.past, span))
        # Gains, filters and clippers in a row: few numbers, and each has a meaning.
        self.is_narrow = all(w.ndim < 2 or len(w) == 1 for w in network.parameters())
        self.is_narrow &= not any(isinstance(part, nn.RNNBase) for part in network.modules())
        self.quick_scalars = self.is_narrow and own_rates
        self._seeds = count(torch.initial_seed() % 2**31 << 31)
        self._attributes = [
            (part, {k: v for k, v in vars(part).items() if v is None or isinstance(v, Tensor)})
            for part in network.modules()
        ]
        takes = takes.for_channels(reach.in_channels, reach.out_channels)
        super().__init__(
            network, takes, replace(recipe, level=as_recorded, start=leave), earlier, reach
        )
        self.recipe = recipe
        if not earlier:
            self._choose_level(normalise)
        self._try_out()

    def _survey(self, network: nn.Module, takes: Takes, n_controls: int) -> tuple[Reach, Any]:
        """A stereo module that cannot take the dry's channels hears them as it would in playing."""
        try:
            found = survey(network, n_controls, takes.in_channels)
        except NafxError:
            found = survey(network, n_controls)
        reach, wet_channels = found[0], max(take.pair.wet.n_channels for take in takes.takes)
        if takes.out_channels == 1 and max(reach.in_channels, reach.out_channels) > 1:
            raise NafxError(
                f"{self.label} takes {reach.in_channels} channel(s) and gives "
                f"{reach.out_channels}, and the wet has 1 channel. Give a stereo pair, and say "
                f"stereo=True. {CONTRACT}"
            )
        if reach.out_channels < wet_channels:
            raise NafxError(
                f"{self.label} gives one channel and the wet has two, so it cannot learn the "
                "width. Give its last layer two outputs, or leave stereo=True out."
            )
        return found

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
                output = super().predict(batch)
        except Exception as error:  # The module may fail in any way.
            raise NafxError(
                f"{self.label} failed on a batch of shape {tuple(batch.dry.shape)}"
                f"{place_of(error)}. torch says: {error}. {CONTRACT}"
            ) from error
        finally:  # A state that it keeps for its next call would not fit the next batch.
            for part, attributes in self._attributes:
                vars(part).update(attributes)
        if output.shape[:2] != batch.wet.shape[:2]:
            raise NafxError(
                f"{self.label} turns a batch of shape {tuple(batch.dry.shape)} into "
                f"{tuple(output.shape)}, and the wet has {batch.wet.shape[1]} channel(s). "
                f"{CONTRACT}"
            )
        return output

    @torch.enable_grad()
    def _try_out(self) -> None:
        """Take the gradient of a few batches, to name a mistake before any time is spent."""
        before = copy.deepcopy(self.network.train().state_dict())
        draws = self.takes.random.bit_generator.state
        for _ in range(3):
            if not math.isfinite((loss := self.loss(0.0)).item()):
                raise NafxError(f"{self.label} or the loss gives NaN or infinity. {NAN_ADVICE}")
            try:
                if loss.requires_grad:
                    loss.backward()
            except RuntimeError as error:
                raise NafxError(
                    f"The gradient of {self.label} cannot be taken. If it changes a tensor in "
                    f"place, write x = x + y for x += y. torch says: {error!s:.300}"
                ) from error
        found = {name: w.grad for name, w in self.network.named_parameters() if w.requires_grad}
        gradients = {name: grad for name, grad in found.items() if grad is not None}
        if broken := [name for name, grad in gradients.items() if not grad.isfinite().all()]:
            raise NafxError(f"The gradient of {broken[0]} is NaN or infinite. {NAN_ADVICE}")
        if not any(grad.any() for grad in gradients.values()):
            raise NafxError(
                f"No gradient reaches the parameters of {self.label}, so it cannot learn. Does "
                "forward use them? item(), detach(), numpy(), sign and round all stop gradients, "
                "and so do two layers in a row that start at zero."
            )
        spare = getattr(self.network, "spare_weights", ())
        if unused := [name for name in found if name not in gradients and name not in spare]:
            notify(f"No gradient reaches {', '.join(unused)}, which will not change.")
        self.network.load_state_dict(before)
        self.network.zero_grad()
        self.restart()
        self.takes.random.bit_generator.state, self.pieces.steps = draws, 0  # It leaves no trace.
