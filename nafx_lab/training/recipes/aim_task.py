"""The recipe for aiming: try a setting, measure what moved, and correct the control weights."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.pairing.channels import channel_powers
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.planes import plane_weights
from nafx_lab.errors import NafxError
from nafx_lab.fast.twins import Twins
from nafx_lab.measure.decay import energy_decay
from nafx_lab.measure.levels import active_level_db
from nafx_lab.models.aimed import FOLLOW_INPUT, FOLLOW_OUTPUT, GAIN, SHELVES_HZ, SPAN, Trimmed
from nafx_lab.training.recipe import Optimiser
from nafx_lab.training.recipes import attributes as measures
from nafx_lab.training.recipes.attributes import TONE_CYCLES, TONE_FRAMES, Attribute
from nafx_lab.training.task import Task
from nafx_lab.training.verdict import Verdict

CLIP_S, LEAD_S = 1.0, 0.15  # what is measured, after a lead-in for the trim's filters
PRACTICE_CLIPS, CHECK_CLIPS = 15, 3
USUAL_LEVEL_DB = -22.0
LOUDNESS_SPAN_DB = 10.0  # a change of loudness by this counts as much as missing a whole range
ALIVE_SHARE = 0.25  # a control that covers less of its range is not given the name
SHORTEST_TAIL_S = 0.12


@dataclass
class Clip:
    """What the network is given for each kind of probe, and what is measured at zero."""

    probes: dict[str, Tensor]
    at_zero: Tensor


class Plane(nn.Module):
    """The weights that aiming trains, each in units that change the sound about equally."""

    def __init__(self, units: dict[str, Tensor]) -> None:
        super().__init__()
        self.units = units
        self.values = nn.ParameterList(torch.zeros_like(unit) for unit in units.values())

    def weights(self) -> dict[str, Tensor]:
        return {
            name: v * unit for (name, unit), v in zip(self.units.items(), self.values, strict=True)
        }


class _Listener(nn.Module):
    """Gives the inner network's output and the final one from a single pass."""

    def __init__(self, network: Trimmed) -> None:
        super().__init__()
        self.aimed = network.requires_grad_(False)

    def forward(self, x: Tensor, controls: Tensor | None, trimmed: bool) -> Tensor:
        with Twins():
            y = self.aimed.inner(x, controls)
        y = self.aimed.trimmed(x, y, controls) if trimmed else y
        return (y[0, 0] / self.aimed.levels[1]).cpu()


class AimingTask(Task):
    """Only weights that multiply a control are trained, so the sound at zero cannot change."""

    optimiser = Optimiser(0.06, partial(torch.optim.Adam, betas=(0.8, 0.98)))
    checks = 4

    def __init__(
        self,
        effect: NeuralEffect,
        aims: Sequence[Attribute],
        recordings: Sequence[Audio],
        trim: bool,
        seed: int,
    ) -> None:
        self.effect, self.aims = effect, list(aims)
        self.aimed = cast(Any, effect.network)
        self.listener = _Listener(self.aimed)
        self.random = np.random.default_rng(seed)
        self.rate_hz, self.trim = effect.sample_rate, trim
        level_db = USUAL_LEVEL_DB if effect.input_level_db is None else effect.input_level_db
        self.level = effect.input_gain * 10 ** (level_db / 20)
        self.moves: dict[float, Tensor] = {}  # held-out loss -> what the controls moved then
        with torch.no_grad():
            music = self._music(recordings)
            self._set_levels(music)
            self.no_tail = [self._has_no_tail(one) for one in aims]
            clips = [self._clip(x) for x in music]
            self.checking, self.practice = clips[:CHECK_CLIPS], clips[CHECK_CLIPS:]
            self._check_measures(music[0])
            self.spans = torch.tensor([*self._spans(clips), LOUDNESS_SPAN_DB])
            self.network = Plane(self._units(music[0]))
            self._start()
        self.network.requires_grad_()

    # Setting up

    def _music(self, recordings: Sequence[Audio]) -> list[Tensor]:
        """Lively excerpts from each recording in turn, near the level that the effect expects."""
        frames, context = round((CLIP_S + LEAD_S) * self.rate_hz), self.aimed.context
        tracks = []
        for audio in recordings:
            mono = audio.channel(int(channel_powers(audio, "audio").argmax()))
            mono = mono.crop(0, 60).resample(self.rate_hz)
            samples = torch.from_numpy(mono.gain(-active_level_db(mono)).samples[0])
            tracks.append(F.pad(samples, (context, max(0, frames - len(samples)))))
        if not tracks:
            raise NafxError("audio= holds no recording to practise on. Leave it out, or add one.")
        music = []
        for n in range(CHECK_CLIPS + PRACTICE_CLIPS):
            # Every second recording, so that the first clips, which are the checks, differ more.
            # Of an even number, each round starts one further on, so that none is left out.
            track = tracks[(2 * n + n // len(tracks) * (1 - len(tracks) % 2)) % len(tracks)]
            starts = self.random.integers(len(track) - context - frames + 1, size=3)
            start = max(
                starts, key=lambda s: track[s + context : s + context + frames].abs().median()
            )
            gain = self.level * 10 ** (self.random.uniform(-5, 3) / 20)
            music.append(self._as_input(gain * track[start : start + context + frames]))
        return music

    def _as_input(self, samples: Tensor) -> Tensor:
        return samples.expand(1, self.aimed.in_channels, -1)

    def _set_levels(self, music: list[Tensor]) -> None:
        output_rms = float(np.median([self._play(x, None, {}).std() for x in music[:3]]))
        if not 1e-12 < output_rms < 1e12:
            fault = "silent" if output_rms <= 1e-12 else "broken: its output is not finite"
            raise NafxError(
                f"{self.effect.name} is {fault}, so there is nothing to aim. Try another seed."
            )
        self.aimed.levels.copy_(torch.tensor([abs(self.level), output_rms]))

    def _probe(self, kind: str) -> Tensor:
        context = self.aimed.context
        if kind == "click":
            click = torch.zeros(2 * context + self.rate_hz // 4)
            click[context] = self.effect.input_gain
            return self._as_input(click)
        phase = (
            2 * math.pi * TONE_CYCLES / TONE_FRAMES * torch.arange(context + TONE_FRAMES).double()
        )
        return self._as_input(self.level * 2**0.5 * phase.sin().float())

    def _has_no_tail(self, attribute: Attribute) -> bool:
        if attribute.probe != "click":
            return False
        response = self._play(self._probe("click"), None, {})
        return (energy_decay(Audio(response.numpy(), self.rate_hz)).t60_s or 0) < SHORTEST_TAIL_S

    def _clip(self, music: Tensor) -> Clip:
        probes = {one.probe: self._probe(one.probe) for one in self.aims if one.probe != "music"}
        probes["music"] = music
        return Clip(probes, self._measure(probes, None, {}))

    def _check_measures(self, music: Tensor) -> None:
        """A measure that leaves torch on the way would aim at nothing, and in silence."""
        with torch.enable_grad():
            sound = self._play(music, None, {}).requires_grad_()
            for one in self.aims:
                if not self._value(one, sound).requires_grad:
                    raise NafxError(f"No gradient passes through {one.name}. Write it in torch.")

    def _spans(self, clips: list[Clip]) -> list[float]:
        """A measure with no range of its own should move as much as it does between clips."""
        values = torch.stack([clip.at_zero for clip in clips])
        if not values.isfinite().all():
            raise NafxError(
                "A measure gives NaN or infinity for this effect. Guard it with a floor."
            )
        return [
            one.span or max(2 * float(values[:, n].std()), 1e-9) for n, one in enumerate(self.aims)
        ]

    def _units(self, music: Tensor) -> dict[str, Tensor]:
        """Nudge each weight, and scale it so that a unit changes the output by about a third."""
        short = music[..., : self.aimed.context + 4096]
        controls = torch.full((1, len(self.aims)), SPAN)
        plain, units = self._play(short, None, {}), {}
        for name, weight in plane_weights(self.aimed.inner).items():
            name, unit = f"aimed.inner.{name}", torch.full(weight.shape, 0.4)
            for half in range(2 * (len(weight) > 1)):  # a FiLM's scales, and then its shifts
                nudge, size = torch.zeros_like(unit), 1e-3
                nudge.chunk(2)[half].normal_()
                for _ in range(2):
                    moved = self._play(short, controls, {name: size * nudge}) - plain
                    change = float(moved.std() / (plain.std() + 1e-20))
                    size *= min(0.1 / (change + 1e-9), 30.0)
                largest = 0.04 if half == 0 else 0.04 * float(self.aimed.levels.max())
                unit.chunk(2)[half].fill_(min(3 * size, largest))
            units[name] = unit
        if self.trim:
            units["aimed.trim.weight"] = torch.full(self.aimed.trim.weight.shape, 0.15)
            if not any(one.measure is measures.dynamics or not one.unit for one in self.aims):
                # A gate would pass for a shorter decay, and pumping for nothing that was asked.
                units["aimed.trim.weight"][[FOLLOW_OUTPUT, FOLLOW_INPUT]] = 0
        return units

    def _start(self) -> None:
        """Start each weight that suits an attribute at about the right strength."""
        values = dict(zip(self.network.units, self.network.values, strict=True))
        trim, stretch = values.get("aimed.trim.weight"), values.get("aimed.inner.stretch.weight")
        for n, one in enumerate(self.aims):
            if one.measure is measures.decay and stretch is not None:
                stretch[0, n] = 0.45 * self.spans[n]
            elif one.measure is measures.brightness and trim is not None:
                trim[: len(SHELVES_HZ), n] = 2.0 * self.spans[n]
            elif one.measure is measures.dynamics and trim is not None:
                usual_db = float(np.mean([clip.at_zero[n] for clip in self.practice]))
                # An effect that flattens the dynamics can only get them back from its input.
                handle = FOLLOW_OUTPUT if usual_db > 8 else FOLLOW_INPUT
                trim[handle, n] = 0.22 * self.spans[n]
                trim[GAIN, n] = 0.1 * self.spans[n]

    # Measuring

    def _play(
        self, x: Tensor, controls: Tensor | None, weights: dict[str, Tensor], trimmed: bool = True
    ) -> Tensor:
        device = self.aimed.levels.device
        weights = {name: weight.to(device) for name, weight in weights.items()}
        inputs = x.to(device), None if controls is None else controls.to(device), trimmed
        return torch.func.functional_call(self.listener, weights, inputs)

    def _value(self, attribute: Attribute, sound: Tensor) -> Tensor:
        try:
            return attribute.measure(sound, self.rate_hz).reshape(())
        except Exception as error:  # the user's own function may fail in any way
            raise NafxError(
                f"The measure {attribute.name} failed: {error}. It is called as f(samples, "
                "sample_rate) with a 1-D torch tensor, and must return one torch number."
            ) from error

    def _measure(
        self, probes: dict[str, Tensor], controls: Tensor | None, weights: dict[str, Tensor]
    ) -> Tensor:
        """Every attribute, and then the loudness."""
        # Overtones count before the trim, or a treble boost would pass for distortion.
        sounds = {
            kind: self._play(x, controls, weights, kind != "tone") for kind, x in probes.items()
        }
        sounds["music"] = sounds["music"][round(LEAD_S * self.rate_hz) :]
        values = [self._value(one, sounds[one.probe]) for one in self.aims]
        return torch.stack([*values, measures.loudness(sounds["music"], self.rate_hz)])

    def _moved(self, clip: Clip, setting: Tensor) -> Tensor:
        """How far each measure is from where it was, in half ranges, at a setting from -1 to 1."""
        values = self._measure(clip.probes, SPAN * setting[None], self.network.weights())
        return (values - clip.at_zero) / (self.spans / 2)

    def _miss(self, moved: Tensor, setting: Tensor) -> Tensor:
        wanted = F.pad(setting * ~torch.tensor(self.no_tail), (0, 1))
        counts = F.pad(~torch.tensor(self.no_tail), (0, 1), value=True)
        return (F.huber_loss(moved, wanted, reduction="none", delta=0.5) * counts).sum()

    # The recipe

    def loss(self, progress: float) -> Tensor:
        clip = self.practice[self.random.integers(len(self.practice))]
        # The edges of the plane are the hardest part, so they come up most.
        setting = torch.tensor(
            np.clip(self.random.uniform(-1.5, 1.5, len(self.aims)), -1, 1)
        ).float()
        return self._miss(self._moved(clip, setting), setting)

    def held_out_loss(self) -> float:
        """Each control to both ends, on clips that were not practised."""
        ends = torch.eye(len(self.aims))
        losses, moves = [], []
        for clip in self.checking:
            high, low = (torch.stack([self._moved(clip, s * end) for end in ends]) for s in (1, -1))
            moves.append((high - low) / 2)
            losses += [
                self._miss(m[n], s * ends[n])
                for m, s in ((high, 1), (low, -1))
                for n in range(len(ends))
            ]
        loss = float(torch.stack(losses).mean())
        self.moves[loss] = torch.stack(moves).mean(0)
        return loss

    def to_effect(self, network: Plane) -> Effect:
        aimed = copy.deepcopy(self.aimed).cpu()
        with torch.no_grad():
            for name, weight in network.weights().items():
                aimed.get_parameter(name.removeprefix("aimed.")).copy_(weight)
        return self.effect._with_network(aimed, controls=None)

    def judge(self, effect: Effect, loss: float) -> Verdict:
        """Name the controls that work, and say what each one does."""
        moves = self.moves.get(loss, torch.zeros(len(self.aims), len(self.aims) + 1))
        lines, controls, ranges, advice = [], [], {}, ""
        for n, one in enumerate(self.aims):
            moved = float(moves[n, n] * self.spans[n])
            amount = f"{moved:.3g} {one.unit}".strip()
            alive = moves[n, n] >= ALIVE_SHARE and not self.no_tail[n]
            controls.append(Control(one.name if alive else f"Control {n + 1}"))
            if alive:
                ranges[one.name] = moved
                level_db = abs(float(moves[n, -1])) * LOUDNESS_SPAN_DB
                lines.append(
                    f"Control {n + 1} moves {one.name} by {amount}, "
                    f"and loudness by {level_db:.1f} dB."
                )
            else:
                why = f"This effect cannot move {one.name}: it has no tail"
                if not self.no_tail[n]:  # A short run says little about what the effect can do.
                    why = f"So far, {one.name} moves by only {amount}"
                    advice = "Aim for longer. If that does not help, this effect cannot move it."
                lines.append(f"{why}, so control {n + 1} is not named after it.")
        effect.controls = tuple(controls)
        effect.info["aim"] = ranges
        text = " ".join([*lines, advice]).strip()
        return Verdict(len(ranges) == len(self.aims), text, next(iter(self.moves), loss))
