"""Guesses at what moves and how, made before any gradient step.

The error has a narrow dip at the true rate and is flat elsewhere, so no gradient leads there.
Instead, every few milliseconds are compared with the dry sound at every setting of a gain, a
delay or an all-pass chain. The best path through those scores is a rough track of the sweep.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from nafx_lab.fast.compiling import compiled
from nafx_lab.models.modulation import Modulation
from nafx_lab.training.recipes.modulation.guess import Guess
from nafx_lab.training.recipes.modulation.joined_takes import JoinedTakes
from nafx_lab.training.recipes.modulation.lfo import Lfo, Track, added, find_lfos

SEARCH_HZ = 11_025  # A guitar has little above half of this.
WINDOW, HOP = 256, 64  # of the short-time spectra, at that rate
BLOCK = 32  # frames over which a swept delay counts as still
EARLIEST_S, LATEST_S = -0.03, 0.11  # Aligning may have taken a vibrato's delay for latency.
WIDEST_S = 0.018  # how far a delay may swing from its usual value
CUTOFFS_HZ = np.geomspace(30, 16_000, 64)
GAINS = np.linspace(-0.2, 3.0, 65)


class Search:
    """The pair at a low sample rate, whitened so that every partial has about the same say."""

    def __init__(self, recording: JoinedTakes) -> None:
        self.recording = recording
        self.factor = max(1, round(recording.sample_rate / SEARCH_HZ))
        self.sample_rate = recording.sample_rate / self.factor
        pair = np.array([recording.dry, recording.wet], np.float32)
        self.pair = signal.resample_poly(pair, 1, self.factor, axis=1)
        self.pair *= recording.trains[:: self.factor] | np.array([[True], [False]])
        dry, wet = _spectra(self.pair, WINDOW)
        self.frames = np.arange(len(dry)) * HOP * self.factor
        trains = ndimage.minimum_filter1d(recording.trains[self.frames], WINDOW // HOP + 1)
        self.whitening = _whitening(dry, wet) * trains[:, None]
        self.dry, self.wet = dry * self.whitening, wet * self.whitening
        self.power = np.abs(self.dry) ** 2
        self.cross = self.wet * self.dry.conj()
        self.fixed = self.cross.sum(0) / (self.power.sum(0) + 1e-9)
        self.fixed_error = _energy(self.wet - self.fixed * self.dry) + 1e-9
        self.still_error_share = self.fixed_error / (_energy(self.wet) + 1e-3)
        self.level = np.sum(np.abs(dry) ** 2, axis=1) / (_energy(dry) / len(dry) + 1e-9)
        fullness = self.power.sum(1)
        self.weights = np.minimum(fullness / (np.quantile(fullness[trains], 0.6) + 1e-9), 1)

    @cached_property
    def first_guesses(self) -> list[Guess]:
        """One of each kind. Four stages track any phaser well enough to find its LFO."""
        return [self.gain(), self.delay(1), self.delay(-1), self.all_pass(4)]

    @property
    def likeliest(self) -> Guess:
        """The best of those."""
        return max(self.first_guesses, key=lambda guess: guess.explained)

    @cached_property
    def guesses(self) -> list[Guess]:
        """The best first, with other numbers of stages too unless it is clearly no phaser."""
        guesses = list(self.first_guesses)
        if guesses[-1].explained > 0.35 * self.likeliest.explained:
            guesses += [self.all_pass(stages) for stages in (2, 6, 8, 10, 12)]
        return sorted(guesses, key=lambda guess: -guess.explained)

    def like(self, network: Modulation) -> Guess:
        """The best guess of this network's kind."""
        if network.sweeps == "all-pass":
            return self.all_pass(network.swept.stages)
        same = [guess for guess in self.first_guesses if guess.sweeps == network.sweeps]
        return max(same, key=lambda guess: guess.explained)

    def gain(self) -> Guess:
        """A tremolo."""
        responses = np.outer(GAINS, np.ones(self.dry.shape[1])).astype(np.complex64)
        path = self._follow(responses, 0 * self.fixed, self.fixed, rounds=1)[1]
        track = self._track(GAINS[path])
        lfos = find_lfos(track)
        moving = self.dry * added(lfos, track.seconds, track.takes)[:, None]
        return self._guess("gain", lfos, track, moving)

    def all_pass(self, stages: int) -> Guess:
        """A phaser with this many stages."""
        level = np.full(len(self.fixed), np.sqrt(_energy(self.wet) / _energy(self.dry) / 2))
        responses = self._all_pass(CUTOFFS_HZ, stages, 0.0)
        polarities = [(a * level, b * level) for a in (1, -1) for b in (1, -1)]
        _, _, still, moved = min(
            (self._follow(responses, *start) for start in polarities), key=lambda found: found[0]
        )
        tried = {
            feedback: self._follow(self._all_pass(CUTOFFS_HZ, stages, feedback), still, moved)
            for feedback in (-0.6, -0.3, 0.0, 0.3, 0.6)
        }
        feedback = min(tried, key=lambda each: tried[each][0])
        path = tried[feedback][1]
        track = self._track(np.log(CUTOFFS_HZ[path]))
        lfos = find_lfos(track)
        cutoffs_hz = np.exp(added(lfos, track.seconds, track.takes).clip(0, 11))
        moving = self.dry * self._all_pass(cutoffs_hz, stages, feedback)
        return self._guess("all-pass", lfos, track, moving, stages, feedback)

    def delay(self, sign: int) -> Guess:
        """A flanger, chorus or vibrato, whose delayed sound has this polarity."""
        scores, lags = self._correlations
        frames = (np.arange(len(scores)) * BLOCK + BLOCK // 2) * self.factor
        seconds, takes = self.recording.when(frames)
        weights = np.interp(frames, self.frames, self.weights)
        # A held note matches at many lags, so look again, near where the path mostly was.
        middle = np.median(lags[best_path(scores, sign, 4, 0.1, 30.0)][weights > 0])
        near = np.abs(lags - middle) < WIDEST_S * self.recording.sample_rate
        scores, lags = np.ascontiguousarray(scores[:, near]), lags[near]
        path = best_path(scores, sign, 6, 0.1, 30.0).clip(1, len(lags) - 2)
        a, b, c = (sign * scores[np.arange(len(path)), path + k] for k in (-1, 0, 1))
        peak = np.clip((c - a) / (2 * np.maximum(2 * b - a - c, 1e-6)), -0.5, 0.5)  # of a parabola
        track = Track(lags[path] + peak * self.factor, weights, seconds, takes)
        lfos = find_lfos(track)
        when = self.recording.when(np.arange(self.pair.shape[1]) * self.factor)
        sweep = added(lfos, *when) / self.factor
        places = np.arange(len(sweep)) - sweep
        moving = ndimage.map_coordinates(self.pair[0], [places])
        guess = self._guess("delay", lfos, track, _spectra(moving, WINDOW) * self.whitening)
        return guess if guess.lag is not None else replace(guess, lag=self._dry_before(guess))

    def _dry_before(self, guess: Guess) -> int | None:
        """The lag of a copy of the dry that stands still, and that aligning has missed."""
        scores, lags = self._correlations
        steady = np.abs(scores.mean(axis=0)) * (lags < guess.lowest - 8 * self.factor)
        stands_out = steady.max() > max(0.25, 12 * np.median(np.abs(scores.mean(axis=0))))
        return int(lags[steady.argmax()]) if stands_out else None

    @cached_property
    def _correlations(self) -> tuple[np.ndarray, np.ndarray]:
        """(blocks, lags): how like the dry sound of that long ago is what a fixed filter leaves."""
        size = 4 * WINDOW  # long enough to tell a guitar's partials apart
        dry, wet = _spectra(self.pair, size)
        fixed = fft.irfft(self.fixed)
        short = np.concatenate([fixed[:12], np.zeros(size - 24), fixed[-12:]])
        rest = (wet - fft.rfft(short) * dry) * _whitening(dry, wet)
        x, rest = (_sound(each, size) for each in (dry * _whitening(dry, wet), rest))
        blocks = self.pair.shape[1] // BLOCK
        rest = rest[: blocks * BLOCK] * self.recording.trains[:: self.factor][: blocks * BLOCK]
        rest = rest.reshape(blocks, BLOCK)
        first, last = (int(s * self.sample_rate) for s in (EARLIEST_S, LATEST_S))
        past = sliding_window_view(np.pad(x, (last, -first)), last - first + BLOCK)[::BLOCK]
        size = fft.next_fast_len(past.shape[1], real=True)
        product = fft.rfft(past[:blocks], size) * fft.rfft(rest, size).conj()
        scores = np.ascontiguousarray(fft.irfft(product, size)[:, last - first :: -1])
        spread = np.sqrt(np.mean(scores**2, axis=1, keepdims=True))
        scores /= spread + 0.3 * spread.mean() + 1e-9
        return scores, np.arange(first, last + 1) * self.factor

    def _all_pass(self, cutoffs_hz: np.ndarray, stages: int, feedback: float) -> np.ndarray:
        rate = self.recording.sample_rate
        half_angle = np.pi * fft.rfftfreq(WINDOW, 1 / self.sample_rate) / rate
        tangent = np.tan(np.pi * np.minimum(cutoffs_hz / rate, 0.49))[:, None]
        chain = np.exp(-2j * stages * np.arctan(np.tan(half_angle) / tangent))
        return (chain / (1 - feedback * chain * np.exp(-2j * half_angle))).astype(np.complex64)

    def _follow(
        self, responses: np.ndarray, still: np.ndarray, moving: np.ndarray, rounds: int = 2
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """By turns, the best response for each moment and the best fixed filters around them."""
        for _ in range(rounds):
            whole = (still + moving * responses).astype(np.complex64)
            scores = 2 * self.cross.view(np.float32) @ whole.view(np.float32).T
            scores -= self.power @ np.abs(whole.T) ** 2
            scores *= len(scores) / self.fixed_error
            path = best_path(scores, 1, 6, 0.003, 1.0)
            error, still, moving = self._filters(self.dry * responses[path])
        return error, path, still, moving

    def _filters(self, moving: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Least squares at each frequency: wet = a * dry + b * moving. The error, a and b."""
        power = self.power.sum(0) + 1e-9
        shared = np.einsum("tf,tf->f", moving, self.dry.conj()) / power
        total = np.einsum("tf,tf->f", *[moving.view(np.float32)] * 2).reshape(-1, 2).sum(1)
        own = total * 1.001 - np.abs(shared) ** 2 * power + 1e-9
        b = (
            np.einsum("tf,tf->f", self.wet, moving.conj()) - self.fixed * shared.conj() * power
        ) / own
        return self.fixed_error - np.sum(np.abs(b) ** 2 * own), self.fixed - b * shared, b

    def _track(self, values: np.ndarray) -> Track:
        return Track(values, self.weights, *self.recording.when(self.frames))

    def _guess(
        self,
        sweeps: str,
        lfos: list[Lfo],
        track: Track,
        moving: np.ndarray,
        stages: int = 0,
        feedback: float = 0.0,
    ) -> Guess:
        error, a, b = self._filters(moving.astype(np.complex64))
        heard = self.power.sum(0)
        wet = np.abs(a * self.dry + b * moving)
        steady = np.abs(self.dry) * np.sqrt(np.sum(wet**2, axis=0) / (heard + 1e-9))
        explained = self.fixed_error - error + 1e-9
        # The latency is that of the dry sound in the wet or, without any, that of the moved sound.
        has_dry = sweeps != "gain" and heard @ np.abs(a) > 0.25 * heard @ np.abs(b)
        path = self.fixed if sweeps == "gain" else a if has_dry else b
        size = WINDOW * self.factor
        peak = np.abs(fft.irfft(heard * path / (np.abs(path) + 1e-9), size)).argmax()
        lag = int(peak + size // 2) % size - size // 2 if has_dry or sweeps != "delay" else None
        level_share = float(_energy(wet - steady) / explained)
        explained = float(explained / self.fixed_error)
        return Guess(sweeps, stages, feedback, lfos, track, explained, level_share, lag)


@compiled
def best_path(scores: np.ndarray, sign: int, reach: int, bend: float, jump: float) -> np.ndarray:
    """Viterbi: one column for each row, with the highest sum of ``sign * scores``.

    Moving by k columns, up to ``reach``, costs ``bend * k**2``. Any move can be had for ``jump``.
    """
    rows, width = scores.shape
    totals = np.zeros((rows + 1, width), np.float32)
    for t in range(rows):
        before, now = totals[t], totals[t + 1]
        top = before.max()
        now[:] = top - jump
        for k in range(-reach, reach + 1):
            cost = np.float32(bend * k * k)
            source, target = before[max(k, 0) :], now[max(-k, 0) :]
            for j in range(width - abs(k)):
                target[j] = max(target[j], source[j] - cost)
        for j in range(width):
            now[j] += sign * scores[t, j] - top
    path = np.empty(rows, np.int64)
    here = int(totals[rows].argmax())
    for t in range(rows - 1, -1, -1):
        path[t], before = here, totals[t]
        here = int(before.argmax())
        best = before[here] - jump
        for j in range(max(path[t] - reach, 0), min(path[t] + reach + 1, width)):
            if before[j] - bend * (j - path[t]) ** 2 > best:
                here, best = j, before[j] - bend * (j - path[t]) ** 2
    return path


def _spectra(x: np.ndarray, size: int) -> np.ndarray:
    """(..., windows, frequencies), with a window centred on every ``size // 4``-th frame."""
    padded = np.pad(x.astype(np.float32), [(0, 0)] * (x.ndim - 1) + [(size // 2, size // 2 - 1)])
    windows = sliding_window_view(padded, size, axis=-1)[..., :: size // 4, :]
    return fft.rfft(windows * signal.get_window("hann", size).astype(np.float32))


def _sound(spectra: np.ndarray, size: int) -> np.ndarray:
    """The way back from ``_spectra``, but for a constant gain."""
    pieces = fft.irfft(spectra.astype(np.complex64)) * np.float32(signal.get_window("hann", size))
    quarters = pieces.reshape(len(pieces), 4, -1)
    summed = sum(np.pad(quarters[:, k], [(k, 3 - k), (0, 0)]) for k in range(4))
    return np.ravel(summed)[size // 2 :]


def _whitening(dry: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """A gain for each time and frequency that evens out all but the faintest sound."""
    power = ndimage.uniform_filter1d(np.abs(dry) ** 2 + np.abs(wet) ** 2, 3, axis=0)
    gain = (np.abs(power) + 1e-3 * power.mean() + 1e-20) ** -0.5
    gain[:, : gain.shape[1] // 100 + 1] = gain[:, int(0.85 * gain.shape[1]) :] = 0
    return gain


def _energy(spectra: np.ndarray) -> float:
    return float(np.vdot(spectra, spectra).real)
