"""Capture for the MAX78000: a float phase, then training with the chip's own rounding."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from nafx_lab import losses
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.quantised import QuantisedEffect
from nafx_lab.errors import NafxError, notify
from nafx_lab.fast.tuned import tuned
from nafx_lab.hardware.dither import dither_noise
from nafx_lab.hardware.layer import HIGH, LOW
from nafx_lab.hardware.signal_path import SignalPath
from nafx_lab.layers import fft_convolve
from nafx_lab.measure import distances
from nafx_lab.models.quantised import QuantisedNet
from nafx_lab.tracing.reach import Reach
from nafx_lab.training.paired import PairTask
from nafx_lab.training.recipe import Crop, Optimiser, Recipe, leave
from nafx_lab.training.recipes.eight_bit_starts import (
    fill_the_range,
    fit_gains,
    start_near_identity,
)
from nafx_lab.training.takes import Batch, Takes
from nafx_lab.training.verdict import Verdict

DE_EMPHASIS_TAPS = 96  # 0.9 ** 96 is -88 dB.
NOISE_FRAMES = 1 << 15


class FastEightBit(PairTask):
    """SOAP on small batches, with the error taken where it is heard: after de-emphasis."""

    network: QuantisedNet
    float_share = 0.4
    freeze_from = 0.8

    def __init__(self, new: Any, takes: Takes, recipe: Recipe, earlier: Any) -> None:
        """``new`` is what ``new_effect`` built: the network within its signal path."""
        if takes.controls or takes.out_channels > 1:
            raise NafxError("The max78000 network plays mono only, and has no knobs.")
        effect = earlier.changed() if earlier else new
        self.network, self.path, self.buffer_size = effect.network, effect.path, effect.buffer_size
        self.for_chip = self.network.rounding  # False asks for the float model.
        for limit in effect.cost().broken_limits if self.for_chip else ():
            notify(f"This network trains and plays here, but would not fit the chip. {limit}")
        self.network.rounding = False
        taps, channels = self.path.dither_taps, self.network.in_channels
        self.noise = dither_noise(taps, channels, self.path.seed, 0, NOISE_FRAMES)
        self.de_emphasis = self.path.pole ** torch.arange(DE_EMPHASIS_TAPS, device=takes.device)
        past = self.network.context + DE_EMPHASIS_TAPS
        reach = Reach(1, 1, 0, context=past, past=past, future=0, recurrent=False)
        # The signal path has the gains, so the task's own stay at one.
        recipe = replace(recipe, start=leave) if earlier else recipe
        super().__init__(self.network, takes, recipe, reach=reach)
        self.forward = tuned(self.network.from_steps)
        if earlier:
            self.go_on()

    def go_on(self) -> None:
        """Round at once. The better the network is, the smaller the steps that it can bear."""
        if self.for_chip:
            self.start_rounding()
        with torch.no_grad():
            error = super().held_out_loss()
        rate = float(np.clip(0.01 * error**0.5, 3e-4, self.optimiser.learning_rate))
        self.optimiser = replace(self.optimiser, learning_rate=rate)

    def weights(self) -> list[Any]:
        # De-emphasis raises DC tenfold, so the biases take smaller steps.
        weights = [conv.weight for conv in self.network.convs]
        biases = [conv.bias for conv in self.network.convs] + [self.network.offset]
        return [{"params": weights}, {"params": biases, "lr": 0.1 * self.optimiser.learning_rate}]

    def start_rounding(self) -> None:
        if not self.network.convs[1].is_rounded:  # Else it has trained with rounding before.
            self.prepare_weights()
        self.network.rounding, self.phase = True, 1

    def prepare_weights(self) -> None:
        dry = self.takes.draw(48, self.takes.fit(1024), self.network.context + 1).dry
        fill_the_range(self.network, self.encode(dry, np.zeros(len(dry), int)))
        self.choose_shifts()

    def choose_shifts(self) -> None:
        for conv in self.network.convs:
            conv.choose_shift(allow_clipping=True)

    def advance_rounding(self, progress: float) -> None:
        """Towards the end, fix one layer after another, so that the later ones make up for it.

        Left free, a weight near the middle of two steps flips between them to the very last.
        """
        convs = self.network.convs
        fixed = len(convs) * (progress - self.freeze_from) / (0.99 - self.freeze_from)
        for n, conv in enumerate(convs):
            conv.requires_grad_(n >= fixed - 1)

    def encode(self, dry: Tensor, offsets: np.ndarray) -> Tensor:
        """The network's input, with the dither of each example starting at its offset."""
        emphasised = self.path.emphasise(dry.cpu().numpy())
        if self.for_chip:
            places = offsets[:, None] + np.arange(emphasised.shape[-1])
            noise = np.take(self.noise.T, places, axis=0, mode="wrap")
            steps = self.path.to_eight_bits(emphasised.swapaxes(1, 2), noise).swapaxes(1, 2)
        else:
            steps = (emphasised * self.path.steps_per_unit).clip(LOW, HIGH)
        x = torch.from_numpy(steps.astype(np.float32)).to(dry.device)
        return x.expand(-1, self.network.in_channels, -1)

    def error(self, output: Tensor, target: Tensor) -> Tensor:
        """The loss. Both signals are as the network sees them, before de-emphasis."""
        error = output - target
        heard = fft_convolve(F.pad(error, (DE_EMPHASIS_TAPS - 1, 0)), self.de_emphasis)
        # A little of the error before de-emphasis keeps the treble, and the hiss, in check.
        treble = error.square().mean() / self.emphasis_ratio
        # De-emphasis raises DC tenfold, and on unheard notes it wanders, so it counts twice.
        dc = heard.mean(-1).square().mean()
        wet_power = (self.takes.wet_rms / self.path.output_gain) ** 2
        return (heard.square().mean() + 0.1 * treble + dc) / wet_power

    @cached_property
    def emphasis_ratio(self) -> float:
        """How much of the wet's power is left after pre-emphasis."""
        wet = self.takes.draw(64, 2048, 0).wet
        emphasised = losses.pre_emphasis(wet, self.path.pole)
        return float(emphasised.square().mean() / wet.square().mean().clamp(min=1e-30)) or 1.0

    def loss(self, progress: float) -> Tensor:
        if self.for_chip and not self.phase and progress >= self.float_share:
            self.start_rounding()
        if self.phase:
            self.advance_rounding(progress)
        if self.recipe.loss_rms:  # A caller's loss hears what a listener would.
            return super().loss(progress)
        count, frames = self.crop.count, self.takes.fit(self.crop.frames)
        batch = self.takes.draw(count, frames, self.network.context + 1)
        offsets = self.takes.random.integers(NOISE_FRAMES, size=count)
        output = self.forward(self.encode(batch.dry, offsets))[..., 1:]
        target = losses.pre_emphasis(batch.wet / self.path.output_gain, self.path.pole)
        return self.error(output, target)

    def predict(self, batch: Batch, forward: Any = None) -> Tensor:
        output = (forward or self.forward)(self.encode(batch.dry, np.zeros(len(batch.dry), int)))
        return self.path.output_gain * fft_convolve(output, self.de_emphasis)

    @torch.no_grad()
    def played_by(self, network: Any, batch: Batch) -> Tensor:
        return self.predict(batch, tuned(copy.deepcopy(network).to(self.takes.device).from_steps))

    def held_out_loss(self) -> float:
        if not self.phase:  # These weights may be the ones kept, and then need their shifts.
            self.choose_shifts()
        return super().held_out_loss()

    def to_effect(self, network: Any) -> Effect:
        network.rounding = self.for_chip
        for conv in network.convs if self.for_chip else ():
            conv.snap()
        effect = QuantisedEffect(network, self.path, buffer_size=self.buffer_size, name=self.name)
        effect.input_level_db = 20 * math.log10(self.takes.dry_rms)
        effect.info["takes"] = self.takes.record()
        return effect

    @torch.no_grad()
    def judge(self, effect: Any, loss: float) -> Verdict:
        # Stopped in the float phase, ``loss`` would flatter the effect, which does round.
        loss = self.mean_distance(lambda batch: self.played_by(effect.network, batch))
        verdict = super().judge(effect, loss)
        dry, wet = self.takes.held_out_audio()
        text = verdict.text
        if verdict.ok:
            text += f" A-weighted, the ratio is {distances.esr(effect(dry), wet, 'A'):.3g}."
        if verdict.ok and self.for_chip and self.path.dither:
            text += f" Its noise floor is {effect.noise_floor_db():.0f} dBFS, A-weighted."
        if self.for_chip and not self.phase:
            text += " It has not yet trained with rounding, which matters: go on training."
        return replace(verdict, text=text)


class PaperEightBit(FastEightBit):
    """Adam on 64 examples of 100 ms, with each one's ESR taken before de-emphasis."""

    float_share = 0.9  # The paper does not say; its author's one published recipe has 100 of 110.

    def error(self, output: Tensor, target: Tensor) -> Tensor:
        return losses.regularised_esr(output, target)

    def go_on(self) -> None:
        if self.for_chip:
            self.start_rounding()

    def weights(self) -> list[Any]:
        return list(self.network.parameters())

    def choose_shifts(self) -> None:
        for conv in self.network.convs:
            conv.choose_shift()

    def prepare_weights(self) -> None:
        self.choose_shifts()

    def advance_rounding(self, progress: float) -> None:
        self.choose_shifts()  # The vendor's tools choose them anew in every pass.


def new_effect(
    *,
    sample_rate: int,
    input_channels: int = 16,
    hidden_channels: int = 24,
    weight_bits: int = 8,
    buffer_size: int = 192,
    sixteen_bit: bool = True,
    emphasis: bool = True,
    dither: bool = True,
    rounding: bool = True,
    wide_output: bool = True,
) -> QuantisedEffect:
    network = QuantisedNet(
        input_channels=input_channels,
        hidden_channels=hidden_channels,
        weight_bits=weight_bits,
        rounding=rounding,
        wide_output=wide_output,
    )
    switches = {"sixteen_bit": sixteen_bit, "emphasis": emphasis, "dither": dither}
    path = SignalPath(sample_rate, **switches, seed=torch.initial_seed())
    return QuantisedEffect(network, path, buffer_size=buffer_size)


def _start_as_wire(task: FastEightBit) -> None:
    task.path = fit_gains(task.path, task.takes, kept_share=0.9995)
    start_near_identity(task.network)


def _start_as_published(task: FastEightBit) -> None:
    task.path = fit_gains(task.path, task.takes, kept_share=1.0)
    for conv in task.network.convs:
        conv.bias.data /= 10


def _tenths_of_a_second(recipe: Recipe, new: Any, takes: Takes) -> Recipe:
    crop = Crop(64, round(0.1 * takes.sample_rate) - getattr(new, "network", new).context + 1)
    return replace(recipe, crop=lambda reach: crop)


PAPER = Recipe(
    optimiser=Optimiser(1e-3, torch.optim.Adam, schedule=lambda *_: 1.0, clip_norm=None),
    start=_start_as_published,
    adapt=_tenths_of_a_second,
    task=PaperEightBit,
)
FAST = Recipe(
    optimiser=Optimiser(6e-3),
    crop=lambda reach: Crop(8, 512),
    start=_start_as_wire,
    task=FastEightBit,
    paper=PAPER,
)
