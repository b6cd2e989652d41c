"""The modulation recipe as a task for the one training loop."""

import copy
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from nafx_lab.effects.effect import Effect
from nafx_lab.effects.modulation import controls_of, describe
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.errors import NafxError
from nafx_lab.models.modulation import standing_still
from nafx_lab.training.recipes.modulation.fit import Fit
from nafx_lab.training.recipes.modulation.guess import Guess
from nafx_lab.training.recipes.modulation.joined_takes import JoinedTakes
from nafx_lab.training.recipes.modulation.noticing import doubt, moves
from nafx_lab.training.recipes.modulation.search import Search
from nafx_lab.training.restraint import Restraint, played_by
from nafx_lab.training.takes import Takes
from nafx_lab.training.task import Task
from nafx_lab.training.verdict import ESR, Verdict

SHORTEST_S = 0.5
RIVALS, TRIAL_STEPS, MOST_STEPS = 3, 3, 20
EXACT = 2e-6  # an ESR that is not worth improving
NAMED_ESR, NAMED_SHARE = 0.15, 0.35  # To name a kind: the most error, and of a fixed filter's.


class ModulationTask(Task):
    """Search, try the likeliest guesses, and refine the one with the least held-out error.

    ``start`` is an effect of this model to go on from. It competes with fresh guesses.
    """

    optimiser = None
    checks = 10**9  # after every step
    shift = 0  # frames of latency taken out, beyond what aligning took

    def __init__(self, takes: Takes, start: Any = None, side: int = 0) -> None:
        self.takes, self.start = takes, start
        if start:
            self.network, self.gains = start.network, (start.input_gain, start.output_gain)
        else:
            self.gains = (1 / takes.dry_rms, takes.wet_rms)
            self.network = standing_still(sample_rate=takes.sample_rate)
        self.recording = JoinedTakes.of(takes, self.gains, takes.seed, side)
        self.error = math.inf
        self.fit: Fit | None = None
        self._work = self._learn()

    @cached_property
    def search(self) -> Search:
        if self.recording.training_s < SHORTEST_S or not self.recording.held_out.any():
            raise NafxError(
                "The pair is too short to show how an effect moves. Record ten seconds or more."
            )
        return Search(self.recording)

    def pair_moves(self) -> bool:
        long_enough = self.recording.training_s >= SHORTEST_S and self.recording.held_out.any()
        return bool(long_enough and moves(self.search))

    def step(self, progress: float) -> float:
        fit = next(self._work, None)
        if fit is None:
            assert self.fit is not None
            fit, self.converged = self.fit, True
            self._work = self._refine(fit)  # should the run be given more time
        elif fit.held_out_error < self.error:
            network = fit.network()
            self.phase += network.config != self.network.config  # The loop must let go of the old.
            self.network, self.error, self.fit = network, fit.held_out_error, copy.copy(fit)
        return fit.training_error

    def _learn(self) -> Iterator[Fit]:
        best = self.search.likeliest
        rate, found = self.takes.sample_rate, self.takes.takes[0].pair.alignment
        if not self.takes.shifted_by_hand:
            self.shift = best.latency(found.delay_samples - found.margin_samples, rate)
        recording = self.recording.earlier(self.shift)
        fits: list[Fit] = []
        if self.start:
            old = self.start.network
            guess = self.search.like(old).earlier(self.shift, rate).with_lfos_of(old)
            yield (fit := Fit(recording, guess).going_on_from(old))
            fits.append(fit)
        for guess in self._rivals(best):
            yield (fit := Fit(recording, guess.earlier(self.shift, rate)))
            fits.append(fit)
        least = min(fit.training_error for fit in fits)
        fits = [fit for fit in fits if fit.training_error <= 5 * least]
        scores = []
        for fit in fits if len(fits) > 1 else []:
            yield from self._improve(fit, TRIAL_STEPS)
            drifting = fit.freer("drift")  # Drift would hide the differences between them.
            yield from self._improve(drifting, TRIAL_STEPS - 1)
            # A tremolo is also a poor phaser, so a simpler kind wins unless it is clearly worse.
            errors = drifting.held_out_error + drifting.training_error
            scores.append(errors * (1 + 0.05 * fit.stages))
        fit = fits[np.argmin(scores or [0])]
        self.error, self.phase = math.inf, self.phase + 1  # A rival may have been lucky so far.
        yield fit
        yield from self._refine(fit)

    def _rivals(self, best: Guess) -> Iterator[Guess]:
        yield best
        guesses = self.search.guesses
        close = [g for g in guesses if g.explained >= 0.7 * guesses[0].explained and g is not best]
        yield from sorted(close, key=lambda guess: guess.sweeps != "gain")[:RIVALS]

    def _refine(self, fit: Fit) -> Iterator[Fit]:
        """Allow drift, then a detailed shape, then colour. Keep each only if it helps."""
        yield from self._improve(fit, MOST_STEPS)
        for freedom in ("drift", "detail", "colour"):
            freer = fit.freer(freedom)
            yield from self._improve(freer, MOST_STEPS)
            if freer.held_out_error < 0.9 * fit.held_out_error:
                fit = freer

    def _improve(self, fit: Fit, most_steps: int) -> Iterator[Fit]:
        for _ in range(most_steps):
            if (before := fit.training_error) < EXACT:
                return
            fit.step()
            yield fit
            if fit.training_error > 0.98 * before:
                return

    @cached_property
    def dry_loss(self) -> float:
        """The best that a plain gain does."""
        dry, wet = (x[self.recording.held_out] for x in (self.recording.dry, self.recording.wet))
        return float(1 - (dry @ wet) ** 2 / (dry @ dry * (wet @ wet) + 1e-30))

    def held_out_loss(self) -> float:
        return self.dry_loss if self.fit is None else self.error

    def to_effect(self, network: Any) -> Effect:
        effect = NeuralEffect(
            network,
            sample_rate=self.takes.sample_rate,
            name=self._name(network),
            controls=controls_of(network),
            input_gain=self.gains[0],
            output_gain=self.gains[1],
        )
        effect.input_level_db = 20 * math.log10(self.takes.dry_rms)
        effect.info["takes"] = self.takes.record()
        for take in effect.info["takes"]:
            take["shift_samples"] += self.shift
        return effect

    def _name(self, network: Any) -> str:
        """The wet's, unless that was rendered from the dry and so has no name of its own."""
        pair = self.takes.takes[0].pair
        if pair.wet.name not in ("", pair.dry.name):
            return Path(pair.wet.name).stem
        kind = re.search(r"t is a (\w+)", " ".join(self.notes(network, self.held_out_loss())))
        return f"Learned {kind[1] if kind else 'effect'}"

    def notes(self, network: Any, loss: float) -> list[str]:
        """What kind of pedal it is, if the fit shows that, and any doubt."""
        if self.fit is None:
            return []
        share = loss / (self.fit.fixed_filter_errors()[1] + 1e-12)
        reason = "A filter that stands still does about as well" if share > 0.7 else ""
        if reason := reason or doubt(self.search):
            return [
                f"{reason}, so the pair may not move by itself, and this effect may be far off on "
                'other playing. For a compressor, a drive or an amplifier, use architecture="lstm".'
            ]
        rate_hz = min(lfo.rate_hz.item() for lfo in network.lfos)
        # Beside a distortion, a phaser with its many filters can fit a tremolo best.
        may_be_level = self.search.likeliest.is_of_level and network.sweeps != "gain"
        if loss > NAMED_ESR or share > NAMED_SHARE / (10 if may_be_level else 1):
            return [
                f"Something moves at about {network.lfos[0].rate_hz.item():.2f} Hz, but the fit is "
                "too poor to say what. If it also distorts or echoes, record each pedal alone."
            ]
        notes = [f"It is {describe(network)}."]
        frames = np.diff([*self.recording.starts, len(self.recording.dry)]).max()
        if frames * rate_hz < self.takes.sample_rate:
            notes.append(
                f"A take holds less than one cycle of about {1 / rate_hz:.0f} s, so the rate "
                "and the rest of the sweep are a guess. Record for two cycles or more."
            )
        return notes

    def judge(self, effect: Any, loss: float) -> Verdict:
        notes = self.notes(effect.network, loss)
        held_out = not self.takes.trains_on_all
        kinds = [note for note in notes if note.startswith(("It is", "On the"))]
        about, doubts = " ".join(kinds), " ".join(note for note in notes if note not in kinds)
        # A second of held-out audio can be matched by luck, which deserves no praise.
        measure = ESR if kinds or loss > NAMED_ESR else replace(ESR, grades=((math.inf, ""),))
        verdict = measure.verdict(
            loss, self.dry_loss, held_out=held_out, silent=False, causes=doubts, about=about
        )
        if kinds or not verdict.ok:  # A pedal that it really fits is as nearly linear as it is.
            return verdict
        play = partial(played_by, effect.network, self.gains)
        warning = Restraint(self.takes).warning(effect.reach, play)
        return replace(verdict, text=f"{verdict.text} {warning}".strip())
