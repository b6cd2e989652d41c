"""Fine-tune a network against its own aliasing, after Carson, Wright and Bilbao (DAFx 2025).

A network's answer to a steady sine should hold only harmonics. All else is aliasing, and is
trained away, while the network's own earlier answer to guitar keeps the rest of its sound.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nafx_lab.audio.examples import example
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.errors import NafxError
from nafx_lab.explore.probes import tone_test
from nafx_lab.fast.periodic import one_period, plays_by_the_period
from nafx_lab.fast.soap import SOAP
from nafx_lab.fast.stft_loss import power
from nafx_lab.fast.tuned import tuned
from nafx_lab.files import PathLike
from nafx_lab.measure import esr
from nafx_lab.measure.levels import active_level_db
from nafx_lab.tracing.calling import play
from nafx_lab.training.carrying import Pieces
from nafx_lab.training.loop import Budget, Run
from nafx_lab.training.recipe import Crop, Optimiser
from nafx_lab.training.recipes.capture import settle_cells
from nafx_lab.training.task import Task, pick_device, seeded
from nafx_lab.training.verdict import Verdict

TEST_TONES_HZ, TEST_PEAK_DB = (1247, 2099, 4187), -12.04  # the verdict's; a peak of 0.25
USUAL_LEVEL_DB = -20.0
PLAYING = ("guitar_long", "acoustic", "bass", "piano")
PIECE = 512  # frames: two periods of each tone's aliases, and a little to spare
LONG_PIECE, LONG_AFTER_STEPS = 2048, 250  # Short pieces let a cell's slow memories drift.
PERIODS = (211, 223, 227, 229, 233, 239, 241, 251)  # primes, so that no alias hides on a harmonic
TONES_HZ = (600.0, 6000.0)
GOAL_DB = 19.0  # less aliasing than the original's; to press on further would change the sound
INAUDIBLE = 1e-9  # aliasing at -90 dB
MOST_PRESSURE = 3e-3  # the error on guitar that one dB of aliasing may be worth
HARMONICS_WEIGHT = 0.003  # against the error on guitar
RATE, RECURRENT_RATE = 0.03, 0.006  # of a weight's usual size in one step; cells are touchier


def anti_alias(
    effect: Effect,
    *,
    seconds: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    save_to: PathLike | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Effect:
    """Return a network of the same size and kind that aliases less. It needs no recordings.

    Aliasing is the overtones that lie above half the sample rate, and fold back out of tune. The
    verdict gives it before and after, and says how far the sound of a guitar moved.

    Args:
        effect: Any network: captured, imported, random or your own. It is left as it was.
        seconds, steps: The budget; 60 seconds by default. ``steps`` repeats exactly.

    >>> import nafx_lab as nafx
    >>> pedal = nafx.example_effect("captured_distortion")
    >>> nafx.anti_alias(pedal, steps=40, progress=False).parameter_count == pedal.parameter_count
    True
    """
    budget = Budget(seconds, steps, save_to, progress)
    return begin_anti_alias(effect, budget, seed, device).finish()


def begin_anti_alias(effect: Effect, budget: Budget, seed: int, device: str | None) -> Run:
    if not isinstance(effect, NeuralEffect) or not effect.parameter_count:
        raise NafxError(
            f"{getattr(effect, 'name', effect)!r:.80} has no float network to train. anti_alias "
            "takes a capture, an imported model, a random network, or from_module(yours) with "
            "parameters. For a chain, pass each of its effects."
        )
    with seeded(seed):
        task = AntiAliasing(effect, np.random.default_rng(seed), pick_device(device))
    return Run(task, budget.or_else(seconds=60.0))


def aliasing_db(effect: Effect) -> float:
    """The power of all that is no harmonic against the harmonics', averaged over the tones."""
    scale = min(1.0, effect.sample_rate / 16_000)  # At a low rate the tones come down too.
    tests = (
        tone_test(effect, frequency_hz=scale * hz, level_db=TEST_PEAK_DB) for hz in TEST_TONES_HZ
    )
    return float(np.nan_to_num(np.mean([test.aliasing_db for test in tests]), nan=-200))


def _rms(weights: Sequence[Tensor]) -> float:
    return float(torch.cat([w.detach().flatten() for w in weights]).square().mean().sqrt())


@dataclass(frozen=True)
class Lesson:
    """Tones and then clips of guitar, with the original network's answers."""

    dry: Tensor  # (lanes, channels, past + frames + future)
    wet: Tensor  # (lanes, channels, frames)
    knobs: Tensor | None
    period: int
    is_harmonic: Tensor  # (tones, 1, bins)


class AntiAliasing(Task):
    checks = 8
    optimiser = Optimiser(RATE, partial(SOAP, weight_decay=0.0), by_layer=True)

    def __init__(self, effect: NeuralEffect, random: np.random.Generator, device: Any) -> None:
        self.effect, self.reach, self.random, self.device = effect, effect.reach, random, device
        self.network = copy.deepcopy(effect.network).requires_grad_().to(device)
        self.forward = self._player(self.network)
        self.original = self._player(copy.deepcopy(effect.network).to(device))
        level_db = USUAL_LEVEL_DB if effect.input_level_db is None else effect.input_level_db
        self.level = 10 ** (level_db / 20)
        *playing, self.unheard = (
            clip.gain(level_db - active_level_db(clip)).resample(effect.sample_rate)
            for clip in (*map(example, PLAYING), example("guitar").crop(0, 4))
        )
        self.playing = np.concatenate([clip.samples[0] for clip in playing])
        # Every lane pays for the network's memory, so a long one gets few lanes.
        self.guitars = int(np.clip(8192 // (self.reach.past + PIECE), 1, 8))
        self.tones = 4 if plays_by_the_period(self.network) else self.guitars
        self.piece = max(PIECE, min(self.reach.past // 2, 4096))
        frames = self.piece + 4 * LONG_PIECE * self.reach.recurrent
        self.held_out = [self._draw(frames) for _ in range(max(4, 16 // self.tones))]
        self.wet_power = sum(float(x.wet[self.tones :].var()) for x in self.held_out) / len(
            self.held_out
        )
        if not 1e-20 < self.wet_power < 1e30:
            raise NafxError(
                f"{effect.name} is silent or far too loud, so there is nothing to keep."
            )
        self.before_db, self.pressure = aliasing_db(effect), MOST_PRESSURE / 100
        with torch.no_grad():
            self.first_loss = self.held_out_loss()
        self.pieces = Pieces(self.network, self.reach.future, self._stretch)

    def weights(self) -> list[Any]:
        """Networks from elsewhere have weights of any size, so steps are in proportion."""
        alike: dict[Any, list[Tensor]] = defaultdict(list)
        seen: set[Tensor] = set()
        for layer in self.network.modules():
            own = [w for w in layer.parameters(recurse=False) if w not in seen]  # Some are shared.
            alike[tuple(w.shape for w in own)] += own
            seen.update(own)
        rate = RECURRENT_RATE if self.reach.recurrent else RATE
        return [
            {"params": same, "lr": rate * max(_rms(same), 1e-3)} for same in alike.values() if same
        ]

    @torch.no_grad()
    def _draw(self, frames: int) -> Lesson:
        random, reach, count = self.random, self.reach, self.tones
        period = int(random.choice(PERIODS))
        time = np.arange(reach.past + frames + reach.future)

        def between(low: float, high: float, count: int = count) -> np.ndarray:
            return np.exp(random.uniform(math.log(low), math.log(high), (count, 1)))

        cycles = (
            (between(*TONES_HZ) * period / self.effect.sample_rate).round().clip(2, period // 3)
        )
        peaks = between(min(self.level, 0.1), max(3 * self.level, 0.4))
        tones = peaks * np.sin(2 * np.pi * (cycles * time / period + random.random((count, 1))))
        guitar = between(0.3, 2.5, self.guitars) * self._played_anew(self.guitars, len(time))
        dry = self._tensor(np.vstack([tones, guitar]) * self.effect.input_gain)[:, None]
        dry = dry.expand(-1, reach.in_channels, -1)
        knobs = self._knobs(len(dry))
        wet = self.original(dry, knobs, period)[..., -frames:]
        is_harmonic = self._tensor(np.arange(period // 2 + 1) % cycles == 0)[:, None]
        return Lesson(dry, wet, knobs, period, is_harmonic)

    def _played_anew(self, count: int, frames: int) -> np.ndarray:
        """Crops of the examples, each brighter or duller, so that no one guitar is learned."""
        starts = self.random.integers(len(self.playing), size=(count, 1))
        crops = self.playing.take(starts + np.arange(frames + 1), mode="wrap")
        treble = self.random.uniform(-0.5, 1, (count, 1)) * self.random.choice([1, 8], (count, 1))
        tilted = crops[:, 1:] + treble * np.diff(crops)
        return tilted * self.random.choice([-1, 1], (count, 1))

    def _knobs(self, count: int) -> Tensor | None:
        """Half of the lanes at the defaults, which are heard most, and half anywhere."""
        controls: Sequence[Any] = self.effect.controls
        if not controls:
            return None
        low, high, default = np.array([(c.low, c.high, c.default) for c in controls]).T
        anywhere = self.random.uniform(low, high, (count, len(controls)))
        return self._tensor(np.where(self.random.random((count, 1)) < 0.5, default, anywhere))

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values.astype(np.float32)).to(self.device)

    def _player(self, network: Any) -> Callable[[Tensor, Any, int], Tensor]:
        """Plays a lesson's dry, given its knobs and its tones' period."""
        forward, reach = tuned(network), self.reach

        def whole(dry: Tensor, knobs: Any, period: int) -> Tensor:
            output = play(forward, dry, knobs)[..., : dry.shape[-1] - reach.context]
            return output[..., : output.shape[-1] - reach.future]

        def tones_by_period(dry: Tensor, knobs: Any, period: int) -> Tensor:
            n = self.tones
            guitar = whole(dry[n:], None if knobs is None else knobs[n:], period)
            tones = one_period(network, dry[:n, :, -period:], None if knobs is None else knobs[:n])
            frames = guitar.shape[-1]
            return torch.cat([tones.repeat(1, 1, frames // period + 1)[..., -frames:], guitar])

        return tones_by_period if plays_by_the_period(network) else whole

    def _compare(self, lesson: Lesson, output: Tensor, wet: Tensor) -> tuple[Tensor, Tensor]:
        """How far the sound moved, and how many dB of aliasing are still to go."""
        n, size = self.tones, 2 * lesson.period
        # A window over two periods keeps a slow drift of the level from passing for aliasing.
        window = torch.hann_window(size, device=self.device)
        ours, theirs = (torch.fft.rfft(x[:n, :, -size:] * window)[..., ::2] for x in (output, wet))
        in_tune = (power(theirs) * lesson.is_harmonic)[..., 1:].sum(-1)
        in_tune = in_tune + 1e-6 * self.wet_power * size**2
        now, before = (
            (power(x) * (1 - lesson.is_harmonic)).sum(-1) / in_tune for x in (ours, theirs)
        )
        goal = before * 10 ** (-GOAL_DB / 10)
        to_go_db = 10 * torch.log10((now + goal / 2 + INAUDIBLE) / (1.5 * goal + INAUDIBLE))
        harmonics = (power(ours - theirs) * lesson.is_harmonic).sum(-1) / in_tune
        guitar = (output[n:] - wet[n:]).square().mean() / self.wet_power
        return guitar + HARMONICS_WEIGHT * harmonics.mean(), to_go_db.mean()

    def restart(self) -> None:
        self.pieces.drop_stretch()

    def _stretch(self, steps: int) -> tuple[list[int], int, Callable[[int, int], Any]]:
        reach, piece = self.reach, max(self.piece, LONG_PIECE * (steps >= LONG_AFTER_STEPS))
        crop = Crop(1, piece, 16, warm_up=4 * piece) if reach.recurrent else Crop(1, self.piece)
        lesson = self._draw(crop.length)

        def play(a: int, b: int) -> tuple[Lesson, Tensor, Tensor]:
            dry = lesson.dry[..., a : reach.past + b + reach.future]
            output = self.forward(dry, lesson.knobs, lesson.period)
            return lesson, output[..., a - b :], lesson.wet[..., a:b]

        return crop.cuts(crop.length), crop.warm_up, play

    def loss(self, progress: float) -> Tensor:
        moved, to_go_db = self._compare(*self.pieces())
        # Press harder while short of the goal, and ease off beyond it (a Lagrange multiplier).
        change = math.exp(0.003 * float(to_go_db.detach().nan_to_num().clamp(-10, 10)))
        self.pressure = min(self.pressure * change, MOST_PRESSURE)
        return moved + self.pressure * (to_go_db + 5)  # That is above 0, for a logarithmic plot.

    def held_out_loss(self) -> float:
        last = (..., slice(-self.piece, None))
        each = [
            self._compare(x, self.forward(x.dry, x.knobs, x.period)[last], x.wet[last])
            for x in self.held_out
        ]
        moved, to_go_db = torch.tensor(each).mean(0).tolist()
        return moved + MOST_PRESSURE * max(0.0, to_go_db - 2)  # Near the goal is near enough.

    def to_effect(self, network: Any) -> Effect:
        old = self.effect
        effect = old._with_network(network, old.controls)
        kept = ("format", "metadata", "takes", "trained_elsewhere")
        effect.info = {key: old.info[key] for key in kept if key in old.info}
        if any(name == "start" and state.any() for name, state in network.named_buffers()):
            settle_cells(effect)
        return effect

    def judge(self, effect: Effect, loss: float) -> Verdict:
        before, after = self.before_db, aliasing_db(effect)
        now, then = (each(self.unheard).crop(0.1) for each in (effect, self.effect))
        offset = then.samples.mean()  # A random network's DC is not heard.
        moved = esr(
            now.with_samples(now.samples - offset), then.with_samples(then.samples - offset)
        )
        effect.info.update(aliasing_before_db=before, aliasing_db=after, moved=moved)
        ok = after < before - 1
        opening = (
            "It aliases less."
            if ok
            else "This run failed: it aliases no less. There may be little to take away, or the "
            "run was too short."
        )
        text = (
            f"{opening} On three high tones, aliasing went from {before:.0f} dB to {after:.0f} dB. "
            f"On guitar that it did not train on, the sound moved by an error-to-signal ratio of "
            f"{moved:.2g}."
        )
        return Verdict(ok, text, self.first_loss)
