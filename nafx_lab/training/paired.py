"""A network learns to turn dry takes into wet ones, by any recipe."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.effects.effect import Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.errors import notify
from nafx_lab.fast.tuned import tuned
from nafx_lab.layers.modulation import Oscillator, starting_at
from nafx_lab.settings import check_receptive_field
from nafx_lab.tracing.calling import play
from nafx_lab.tracing.reach import Reach, reach_of
from nafx_lab.training.carrying import Pieces
from nafx_lab.training.recipe import Loss, Optimiser, Recipe
from nafx_lab.training.restraint import Restraint, played_by
from nafx_lab.training.takes import Batch, Takes
from nafx_lab.training.task import Task
from nafx_lab.training.verdict import VARIES_WITH_TIME, Verdict, by_setting
from nafx_lab.training.width import compare_widths

SILENT_RATIO = 0.01  # an output 40 dB under the target is silence
CHECK_PIECE, CHECK_WARM_UP = 8192, 4096  # frames, for recurrent networks


class PairTask(Task):
    """Trains ``output_gain * network(input_gain * dry)`` towards the wet.

    A network that goes on from an ``earlier`` effect keeps that effect's gains.
    """

    optimiser: Optimiser

    def __init__(
        self,
        network: nn.Module,
        takes: Takes,
        recipe: Recipe,
        earlier: Any = None,
        reach: Reach | None = None,
    ) -> None:
        self.reach = reach or reach_of(network, len(takes.controls))
        check_receptive_field(self.reach.past + 1, takes.sample_rate)
        self.network, self.takes = network.to(takes.device), takes
        self.recipe, self.optimiser, self.crop = recipe, recipe.optimiser, recipe.crop(self.reach)
        self.oscillators = [part for part in network.modules() if isinstance(part, Oscillator)]
        self.pairs = [take.pair for take in takes.takes]
        dry_name, wet_name = (Path(x.name).stem for x in (self.pairs[0].dry, self.pairs[0].wet))
        self.name = wet_name if wet_name not in ("", dry_name) else "Trained effect"
        self._each: dict[float, np.ndarray] = {}  # for each held-out loss so far, its parts
        self.forward = tuned(self.network)
        self.pieces = Pieces(self.network, self.reach.future, self._stretch)
        if earlier:
            self.input_gain = earlier.input_gain
            self.output_gain = takes.start_sign * earlier.output_gain
        else:
            self.input_gain, self.output_gain = recipe.level(takes)
            recipe.start(self)
        for doubt in filter(None, (self.too_short(), self.stands_still())):
            notify(doubt)

    def predict(self, batch: Batch) -> Tensor:
        """The output for the frames of ``batch.wet``, at the recordings' level."""
        context = batch.dry.shape[-1] - batch.wet.shape[-1]
        with starting_at(self.oscillators, batch.start - context):
            output = play(self.forward, self.input_gain * batch.dry, batch.knobs)
        return self.output_gain * output[..., -batch.wet.shape[-1] :]

    def compare(self, loss: Loss, rms: float | None, output: Tensor, wet: Tensor) -> Tensor:
        """``loss`` with the wet at ``rms``, without the last frames if the network looks ahead."""
        if future := min(self.reach.future, wet.shape[-1] - 2):
            output, wet = output[..., :-future], wet[..., :-future]
        scale = rms / self.takes.wet_rms if rms else 1.0
        return loss(scale * output, scale * wet)

    # Training

    def loss(self, progress: float) -> Tensor:
        loss = self.compare(self.recipe.loss, self.recipe.loss_rms, *self.pieces())
        penalties = [penalty(self, loss.detach(), progress) for penalty in self.recipe.penalties]
        return loss + sum(penalties)

    def restart(self) -> None:
        self.pieces.drop_stretch()

    def _stretch(self, steps: int) -> tuple[list[int], int, Callable[[int, int], Any]]:
        crop = self.crop.after(steps, self.takes.short_part)
        takes, past, future = self.takes, self.reach.past, self.reach.future
        frames = takes.fit(crop.length + future)
        batch = takes.first(frames, past) if crop.fixed else takes.draw(crop.count, frames, past)

        def play(a: int, b: int) -> tuple[Tensor, Tensor]:
            dry, wet = batch.dry[..., a : past + b + future], batch.wet[..., a : b + future]
            return self.predict(replace(batch, dry=dry, wet=wet, start=batch.start + a)), wet

        return crop.cuts(frames - future), crop.warm_up, play

    # Checking

    @cached_property
    def restraint(self) -> Restraint:
        return Restraint(self.takes)

    @cached_property
    def held_out(self) -> list[Batch]:
        return self.takes.held_out(self.reach.past + CHECK_WARM_UP * self.reach.recurrent)

    def distances(self, predict: Callable[[Batch], Tensor]) -> list[float]:
        distance, rms = self.recipe.measure.distance, self.recipe.measure.rms
        return [self.compare(distance, rms, predict(b), b.wet).item() for b in self.held_out]

    @cached_property
    def shares(self) -> np.ndarray:
        """How much each held-out part counts. A nearly silent take must not swamp a ratio."""
        energies = np.array([b.wet.square().sum().item() + 1e-30 for b in self.held_out])
        energies **= self.recipe.measure.is_a_ratio
        return energies / energies.sum()

    def mean_distance(self, predict: Callable[[Batch], Tensor]) -> float:
        return float(self.shares @ self.distances(predict))

    def held_out_loss(self) -> float:
        each = self.distances(self._predict_in_lanes if self.reach.recurrent else self.predict)
        self._each[loss := float(self.shares @ each)] = np.array(each)
        return loss

    def _predict_in_lanes(self, batch: Batch) -> Tensor:
        """One long lane is slow, so run pieces of it side by side, each after a warm-up."""
        frames, future = batch.wet.shape[-1], self.reach.future
        width = batch.dry.shape[-1] - frames + CHECK_PIECE + future
        dry = F.pad(batch.dry[0], (0, -frames % CHECK_PIECE + future))
        lanes = dry.unfold(-1, width, CHECK_PIECE).transpose(0, 1)  # (lanes, channels, width)
        knobs = None if batch.knobs is None else batch.knobs.expand(len(lanes), -1)
        wet, start = (
            lanes[..., -CHECK_PIECE - future :],
            batch.start + CHECK_PIECE * torch.arange(len(lanes), device=lanes.device),
        )
        output = self.predict(replace(batch, dry=lanes, wet=wet, knobs=knobs, start=start))
        return output[..., :CHECK_PIECE].transpose(0, 1).flatten(1)[None, :, :frames]

    @cached_property
    def hears_polarity(self) -> bool:
        """A spectral measure does not: to it, an output that is upside down is as good."""
        upright, inverted = (self.mean_distance(lambda b, g=g: g * b.wet) for g in (0.5, -0.5))  # type: ignore[misc]
        return not math.isclose(upright, inverted, rel_tol=1e-4)

    @cached_property
    def dry_loss(self) -> float:
        """The best that a plain gain does."""

        def scaled_dry(batch: Batch) -> Tensor:
            _, channels, frames = batch.wet.shape
            dry = batch.dry[:, :channels, -frames:].expand_as(batch.wet)
            if self.hears_polarity:
                return dry * (batch.wet * dry).sum() / dry.square().sum().clamp(min=1e-30)
            return dry * batch.wet.std() / dry.std().clamp(min=1e-20)

        return self.mean_distance(scaled_dry)

    # The result

    def to_effect(self, network: Any) -> Effect:
        effect = NeuralEffect(
            network,
            sample_rate=self.takes.sample_rate,
            name=self.name,
            controls=self.takes.controls,
            input_gain=self.input_gain,
            output_gain=self.output_gain,
            in_channels=self.reach.in_channels if max(self.takes.channels.values()) > 1 else None,
        )
        effect.input_level_db = 20 * math.log10(self.takes.dry_rms)
        effect.info["takes"] = self.takes.record()
        self.recipe.finish(effect)
        if not self.hears_polarity:
            # A TCN's residual path is a few samples late, which matters little at low frequencies.
            low = torch.cat([torch.avg_pool1d(x, 32).flatten(1) for x in self._excerpt(network)])
            effect.output_gain *= -1 if torch.corrcoef(low)[0, 1] < -0.1 else 1
        return effect

    def played_by(self, network: Any, batch: Batch) -> Tensor:
        return played_by(network, (self.input_gain, self.output_gain), batch)

    def _excerpt(self, network: nn.Module, frames: int = 16_384) -> tuple[Tensor, Tensor]:
        """The start of the held-out part: what the network makes of it, and the wet."""
        batch = self.held_out[0]
        end = batch.dry.shape[-1] - batch.wet.shape[-1] + frames
        batch = replace(batch, dry=batch.dry[..., :end], wet=batch.wet[..., :frames])
        return self.played_by(network, batch).cpu(), batch.wet.cpu()

    def too_short(self) -> str:
        """A sentence if the effect rings on for longer than the network can remember."""
        needed_s = self.takes.memory_s
        # Recurrent cells could remember for ever, but learn only some tens of milliseconds.
        has_s = max(0.05 * self.reach.recurrent, (self.reach.past + 1) / self.takes.sample_rate)
        if needed_s < max(0.2, 1.5 * has_s):
            return ""
        return (
            f"The effect rings on for about {needed_s:.1f} s, and this network remembers about "
            f"{1000 * has_s:.0f} ms. {self.recipe.measure.advice_for_long_effects}"
        )

    def stands_still(self) -> str:
        """A sentence if the effect moves, and the network has nothing to follow it with."""
        moves = any(pair.time_varying for pair in self.pairs)
        return VARIES_WITH_TIME if moves and not self.oscillators else ""

    def judge(self, effect: Any, loss: float) -> Verdict:
        causes = [self.too_short(), self.stands_still()]
        dry, wet = (audio.crop(0, 1.0) for audio in self.takes.held_out_audio())
        verdict = self.recipe.measure.verdict(
            loss,
            self.dry_loss,
            held_out=not self.takes.trains_on_all,
            silent=bool(effect(dry).samples.std() < SILENT_RATIO * wet.samples.std()),
            causes=" ".join(filter(None, causes)),
        )
        remarks = []
        if self.takes.knobs is not None and loss in self._each:
            settings = [batch.knobs[0].tolist() for batch in self.held_out]  # type: ignore[index]
            names = [control.name for control in self.takes.controls]
            remarks.append(by_setting(names, settings, self._each[loss], self.shares))
        if self.takes.out_channels > 1:
            output, target = self._excerpt(effect.network, self.held_out[0].wet.shape[-1])
            remarks.append(compare_widths(output[0], target[0]))
        if verdict.ok:
            remarks.append(
                self.restraint.warning(self.reach, partial(self.played_by, effect.network))
            )
        return replace(verdict, text=" ".join(filter(None, [verdict.text, *remarks])))
