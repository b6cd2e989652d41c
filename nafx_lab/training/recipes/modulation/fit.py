"""Levenberg-Marquardt on the modulation model: ten steps do what takes Adam many thousands.

A step asks how the output would change with each parameter (the Jacobian), and solves for the
change of all of them at once. Only some thousands of frames are compared, which is plenty for a
few hundred parameters. ``Fit._run`` is ``Modulation.forward`` at those frames, in NumPy, with a
phase for each take.
"""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from scipy import linalg, sparse
from scipy.special import expit

from nafx_lab.fast.sweeps import play
from nafx_lab.layers.modulation import MAX_FEEDBACK, POINTS
from nafx_lab.models.modulation import BIASES, KNOTS, SLOPES, Modulation
from nafx_lab.training.recipes.modulation.guess import Guess
from nafx_lab.training.recipes.modulation.joined_takes import JoinedTakes
from nafx_lab.training.recipes.modulation.lfo import read_shape

TRAINING_FRAMES, HELD_OUT_FRAMES = 20_000, 8_000
POLES = np.array([1.5, -6.0])  # the logits of the loop filter's two poles, at the start
OUTLINE, DETAIL = (12, 5), (200, 16)  # about how many harmonics the first and second LFO may have

Parameters = dict[str, np.ndarray]


@dataclass(frozen=True)
class Pass:
    """One run of the model, with what the Jacobian needs of its insides."""

    parameters: Parameters
    phases: np.ndarray  # (LFOs, training frames)
    wave: np.ndarray  # the LFOs' sum, at every frame
    columns: list[np.ndarray]  # for each path (frames, knots): what a knot adds to the output
    clean: np.ndarray  # the output before the colour
    error: np.ndarray


class Fit:
    """One kind of model on one recording."""

    def __init__(self, recording: JoinedTakes, guess: Guess) -> None:
        self.recording, self.sweeps, self.stages = recording, guess.sweeps, guess.stages
        lfos, sweeps = guess.lfos, guess.sweeps
        trains = recording.some(recording.trains, TRAINING_FRAMES)
        self.frames = np.append(trains, recording.some(recording.held_out, HELD_OUT_FRAMES))
        self.count, self.target = len(trains), recording.wet[self.frames]
        self.dry_columns = self._columns(recording.dry)
        self.seconds, self.takes = recording.when(np.arange(len(recording.dry)))
        # An analogue LFO drifts, so its phase may wander between knots, half a cycle apart or more.
        knot_s = max(0.5, 0.5 / lfos[0].rate_hz)
        counts = (np.bincount(self.takes) / recording.sample_rate // knot_s + 2).astype(int)
        self.knot_takes = np.repeat(np.arange(len(counts)), counts)
        self.knot_places = (np.cumsum(counts) - counts)[self.takes] + self.seconds / knot_s

        self.centre = sum(lfo.shape.mean() for lfo in lfos)
        self.swing = sum(np.ptp(lfo.shape) for lfo in lfos) / 2 + 1e-6
        self.lfos, self.paths = range(len(lfos)), 2 if sweeps == "gain" else 3
        parameters = {"filters": np.zeros(self.paths * (len(KNOTS) - 1))}
        for n, lfo in enumerate(lfos):
            parameters[f"shape {n}"] = (lfo.shape - lfo.shape.mean()) / self.swing
            parameters[f"timing {n}"] = np.array([lfo.rate_hz, *lfo.phases])
        self.free = {*parameters} if sweeps == "gain" else {*parameters, "loop"}
        if lfos[0].jumps:
            self.free.add("detail")
        parameters["loop"] = np.array([guess.feedback, 0.0, 0.0])  # and how far each pole has moved
        parameters |= {"drift": np.zeros(counts.sum()), "colour": np.zeros(len(SLOPES))}
        self.now = self._run(parameters)
        self.damping, self.noise = 1e-3, 0.05
        self.step({"filters"})

    @property
    def training_error(self) -> float:
        return _ratio(self.now.error[: self.count], self.target[: self.count])

    @property
    def held_out_error(self) -> float:
        return _ratio(self.now.error[self.count :], self.target[self.count :])

    @property
    def errors(self) -> np.ndarray:
        return np.array([self.training_error, self.held_out_error])

    def fixed_filter_errors(self) -> np.ndarray:
        """The training and held-out errors of the best filter that does not move."""
        columns, targets = (np.split(x, [self.count]) for x in (self.dry_columns, self.target))
        normal = columns[0].T @ columns[0] + 0.05 * self._prior("filters", 1)
        knots = np.linalg.solve(normal, targets[0] @ columns[0])
        return np.array([_ratio(y - x @ knots, y) for x, y in zip(columns, targets, strict=True)])

    def freer(self, name: str) -> Self:
        """A copy that may also learn "drift", "detail" in the LFO's shape, or "colour"."""
        other = copy.copy(self)
        other.free, other.damping = self.free | {name}, min(self.damping, 1e-3)
        return other

    def step(self, free: set[str] | None = None) -> None:
        """Move the free parameters, with more and more damping until the error falls."""
        old, error = self.now.parameters, self.now.error[: self.count]
        dense, thin = self._jacobian(free or self.free)
        names = [*dense, *thin]
        a = np.hstack(list(dense.values()))
        b = sparse.hstack([sparse.csr_array((self.count, 0)), *thin.values()], "csr")
        across = b.T @ a
        normal = np.block([[a.T @ a, across.T], [across, (b.T @ b).toarray()]])
        edges = np.cumsum([len(old[name]) for name in names])[:-1]
        scales = dict(zip(names, np.split(np.diag(normal), edges), strict=True))
        # The worse the fit, the more the priors count: they hold what the sound does not show.
        prior = linalg.block_diag(
            *(self.noise * self._prior(n, self.paths) + self._smooth(n, scales[n]) for n in names)
        )
        brake = linalg.block_diag(*(_brake(name, scales[name]) for name in names))
        start = np.concatenate([old[name] for name in names])
        downhill = np.append(error @ a, b.T @ error) - prior @ start
        for _ in range(5):
            new = start + np.linalg.solve(normal + prior + self.damping * brake, downhill)
            trial = old | dict(zip(names, np.split(new, edges), strict=True))
            trial["loop"][0] = np.clip(trial["loop"][0], -MAX_FEEDBACK, MAX_FEEDBACK)
            run = self._run(trial)
            left = run.error[: self.count]
            if left @ left + new @ prior @ new < error @ error + start @ prior @ start:
                self.now, self.noise = run, float(np.mean(left**2)) + 1e-7
                self.damping = max(self.damping / 8, 1e-7)
                return
            self.damping *= 10
        self.damping = 1e-3

    def network(self) -> Modulation:
        """The model as it stands, with its oscillators at the first take's phase."""
        p, rate = self.now.parameters, self.recording.sample_rate
        dry_path, moving_path = (self.now.columns[n] @ self._filters[n] for n in (0, 1))
        has_mix = np.std(dry_path) > 0.15 * np.std(moving_path)
        network = Modulation(
            sweeps=self.sweeps,
            stages=self.stages or 4,
            lfos=len(self.lfos),
            n_controls=3 if self.sweeps == "gain" else 4 + int(has_mix),
            sample_rate=rate,
        )
        unit = 1000 / rate if self.sweeps == "delay" else 1.0
        means = [p[f"shape {n}"].mean() for n in self.lfos]
        filters = np.pad(self._filters, [(0, 3 - self.paths), (0, 0)])
        filters[1] += sum(means) * filters[2]
        values = {"filters": filters, "colour": p["colour"], "swing": unit * self.swing}
        values["centre"] = unit * (self.centre + self.swing * sum(means))
        if self.sweeps == "gain":  # A dry path that is like the other is just more gain.
            like = self.dry_columns @ filters[1]
            share = dry_path @ like / (like @ like + 1e-12)
            filters[0] -= share * filters[1]
            values["centre"] += share
        else:
            values |= {"swept.feedback": p["loop"][0], "swept.poles": p["loop"][1:] + POLES}
        # The rate knob is that of the LFO that sweeps the most.
        for place, n in enumerate(sorted(self.lfos, key=lambda n: -p[f"shape {n}"].std())):
            rate_hz, phase = p[f"timing {n}"][:2]
            phase += p["drift"][self.knot_takes == 0].mean() * (n == 0)
            values[f"lfos.{place}.rate_hz"] = rate_hz
            values[f"lfos.{place}.phase"] = (phase - rate_hz * self.recording.skipped_s) % 1
            values[f"lfos.{place}.shape"] = p[f"shape {n}"] - means[n]
        for name, value in values.items():
            network.get_parameter(name).data[...] = torch.tensor(value)
        return network

    def going_on_from(self, network: Modulation) -> Self:
        """Take over the loop filter and the colour of a network whose LFOs this fit began with."""
        p = self.now.parameters | {"colour": network.colour.numpy(force=True)[0].astype(float)}
        if self.sweeps != "gain":
            p["loop"] = np.append(p["loop"][0], network.swept.poles.numpy(force=True) - POLES)
        self.now, self.free, self.noise = self._run(p), self.free | {"detail"}, self.training_error
        self.step({"filters"})
        return self

    @property
    def _filters(self) -> np.ndarray:
        return self.now.parameters["filters"].reshape(self.paths, -1)

    def _run(self, p: Parameters) -> Pass:
        timings = [p[f"timing {n}"] for n in self.lfos]
        phases = [timing[0] * self.seconds + timing[1:][self.takes] for timing in timings]
        if p["drift"].any():
            phases[0] += read_shape(p["drift"], self.knot_places / len(p["drift"]))
        wave: Any = sum(read_shape(p[f"shape {n}"], phases[n]) for n in self.lfos)
        columns = self._paths(wave, p["loop"])
        clean = _mixed(columns, p["filters"])
        error = self.target - clean - _bends(clean) @ p["colour"]
        chosen = np.array([phase[self.frames[: self.count]] for phase in phases])
        return Pass(p, chosen, wave, columns, clean, error)

    def _paths(self, wave: np.ndarray, loop: np.ndarray) -> list[np.ndarray]:
        x, setting = self.recording.dry, self.centre + self.swing * wave
        if self.sweeps == "gain":
            return [self.dry_columns, self._columns(x * setting)]
        if self.sweeps == "all-pass":
            share = np.exp(setting.clip(-9, 15), dtype=np.float32) / self.recording.sample_rate
            tangent = np.tan(np.pi * np.minimum(share, 0.49)).astype(float)
            setting = tangent / (1 + tangent)
        feedback, poles = np.full(len(x), loop[0]), expit(loop[1:] + POLES)
        moved = play(x, setting, feedback, *poles, self.stages, np.empty((0, 3)))
        return [self.dry_columns, self._columns(moved), self._columns(moved * wave)]

    def _columns(self, x: np.ndarray) -> np.ndarray:
        """``x`` through a triangle of taps around each knot, by differences of its double sum."""
        summed = np.append(np.zeros(KNOTS[-1] + 1), x).cumsum().cumsum()
        knots = np.array([-1, *KNOTS])
        ramps = summed[self.frames[:, None] + (KNOTS[-1] - knots)]
        return np.diff(np.diff(ramps) / np.diff(knots))

    def _jacobian(self, free: set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """How the training frames change with each parameter: dense blocks, and sparse ones."""
        now, p, rows = self.now, self.now.parameters, slice(self.count)
        bends = _bends(now.clean[rows])
        through = 1 + (1 - (bends + np.tanh(BIASES)) ** 2) @ (SLOPES * p["colour"])

        def slope(wave: np.ndarray, loop: np.ndarray, nudge: float) -> np.ndarray:
            return (
                through * (_mixed(self._paths(wave, loop), p["filters"]) - now.clean)[rows] / nudge
            )

        dense = {"filters": np.hstack(now.columns)[rows] * through[:, None], "colour": bends}
        thin = {}
        if "loop" in free:
            loops = p["loop"] + 1e-3 * np.eye(3)
            dense["loop"] = np.column_stack([slope(now.wave, loop, 1e-3) for loop in loops])
        if "shape 0" in free:
            # An LFO is slow, so a change of the wave at one moment acts as a lasting one would.
            nudge = (0.02 if self.sweeps == "delay" else 1e-3) / self.swing
            by_wave, frames = slope(now.wave + nudge, p["loop"], nudge), self.frames[rows]
            by_take = np.eye(len(self.recording.starts))[self.takes[frames]]
            for n in reversed(self.lfos):
                shape, phase = p[f"shape {n}"], now.phases[n]
                ahead, behind = (read_shape(shape, phase + d / POINTS) for d in (0.5, -0.5))
                by_phase = by_wave * (ahead - behind) * POINTS
                dense[f"timing {n}"] = by_phase[:, None] * np.c_[self.seconds[frames], by_take]
                thin[f"shape {n}"] = _between(phase * POINTS, by_wave, POINTS)
            thin["drift"] = _between(self.knot_places[frames], by_phase, len(p["drift"]))
        dense, thin = ({n: x for n, x in blocks.items() if n in free} for blocks in (dense, thin))
        return dense, thin

    def _prior(self, name: str, paths: int) -> np.ndarray:
        """What is unlikely: late taps, kinks in the shape, and a phase that wanders fast."""
        size = len(self.now.parameters[name])
        if name == "filters":
            lateness = 10 * np.diff(KNOTS) * (0.1 + KNOTS[:-1])
            return np.diag(np.concatenate([lateness, lateness, 10 * (10 + lateness)][:paths]))
        if name == "drift":
            steps = np.diff(np.eye(size), axis=0)[np.diff(self.knot_takes) == 0]
            return 3e5 * steps.T @ steps + np.eye(size)
        if name.startswith("shape"):
            return 1e3 * _roughness()
        return np.eye(size) * {"colour": 100.0, "loop": 10.0}.get(name, 0.0)

    def _smooth(self, name: str, scale: np.ndarray) -> np.ndarray | float:
        """A cost on a shape's roughness that outweighs the sound above some harmonic."""
        if not name.startswith("shape"):
            return 0.0
        turn = 2 * np.pi * (DETAIL if "detail" in self.free else OUTLINE)[int(name[-1])] / POINTS
        return scale.mean() / turn**4 * _roughness()


def _brake(name: str, scale: np.ndarray) -> np.ndarray:
    """What damping holds back. Of a shape it holds the detail most, so that the outline leads."""
    if name.startswith("shape"):
        return (scale.mean() + 1e-3) * (np.eye(POINTS) + 1e4 * _roughness())
    if name == "loop":  # Without feedback the poles do nothing, and would fly off.
        scale = scale + scale[0] * np.array([0, 0.1, 0.1])
    return np.diag(scale * (1e-3 if name == "filters" else 1.0) + 1e-3)


def _roughness() -> np.ndarray:
    """The matrix that sums the squared second differences around a cycle."""
    return linalg.circulant([6.0, -4, 1, *[0] * (POINTS - 5), 1, -4])


def _between(places: np.ndarray, values: np.ndarray, size: int) -> sparse.csr_array:
    """A row for each value, which is shared between the two points around its place."""
    below = np.floor(places)
    shares = np.column_stack([1 - (places - below), places - below]) * values[:, None]
    points = (below.astype(int)[:, None] + [0, 1]) % size
    starts = 2 * np.arange(len(places) + 1)
    return sparse.csr_array((shares.ravel(), points.ravel(), starts), (len(places), size))


def _mixed(columns: list[np.ndarray], filters: np.ndarray) -> Any:
    return sum(a @ b for a, b in zip(columns, np.split(filters, len(columns)), strict=True))


def _bends(x: np.ndarray) -> np.ndarray:
    return np.tanh(x[:, None] * SLOPES + BIASES) - np.tanh(BIASES)


def _ratio(error: np.ndarray, target: np.ndarray) -> float:
    return float(error @ error / (target @ target + 1e-12))
