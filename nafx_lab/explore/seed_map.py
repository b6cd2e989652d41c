"""Many random effects on one clip, placed and ranked by how they sound."""

import math
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from nafx_lab.audio.blocks import to_db, window_powers
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.random import random_effect
from nafx_lab.errors import NafxError, NafxWarning, check_count
from nafx_lab.explore.control_map import MAX_POINTS
from nafx_lab.explore.responses import loudest_part
from nafx_lab.layers import draws
from nafx_lab.measure import brightness, crest_factor
from nafx_lab.measure.levels import peak_db, remove_dc, rms_db, with_sound
from nafx_lab.measure.spectra import spectrum
from nafx_lab.models.random_net import ACTIVATIONS, receptive_field

EXCERPT_S = 2.0
SILENT_DB = -100.0  # Below full scale, or below the output's own DC offset.
OVERFLOW_DB = 600.0  # Near the largest number that 32 bits hold.
HISS_FLATNESS = 0.8  # White noise has 1, and music nearly 0.
BANDS = 14
FLOOR_DB = -50.0  # Quieter bands and moments are masked, so their differences do not count.

ARCHITECTURES: dict[str, tuple[Any, ...]] = {
    "layers": (2, 3, 4, 5, 6, 8, 10),
    "kernel_size": (2, 3, 5, 9),
    "channels": (2, 4, 8, 12),
    "dilation_growth": (1, 2, 3, 4),
    "activation": tuple(ACTIVATIONS),
    "init": tuple(draws.INITIALISATIONS),
    "bias": (False, True),
}
LONGEST_DRAWN_FRAMES = 22_050


@dataclass(frozen=True)
class Candidate:
    """One random effect, and what it did to the clip."""

    settings: dict[str, Any]  # for random_effect
    status: str  # "ok", "silent", or "broken": it overflowed, or gave nothing but hiss
    brightness_hz: float = math.nan
    crest_factor_db: float = math.nan
    fingerprint: np.ndarray | None = None

    def effect(self) -> NeuralEffect:
        """Build the effect again from its settings."""
        return random_effect(**self.settings)


class SeedMap:
    """A seed map that fills in a slice of work at a time. `seed_map` returns a finished one.

    Attributes:
        candidates: Those rendered so far, in the order of their seeds.
        dry: The clip itself, measured in the same way.
    """

    def __init__(
        self, audio: AudioLike, count: int = 200, *, architectures: bool = False, **settings: Any
    ) -> None:
        self.count = check_count("count", count, high=MAX_POINTS**2)
        self.architectures, self.settings = architectures, settings
        random_effect(**settings)  # Refuse wrong settings now, not once for every seed.
        self.excerpt = loudest_part(with_sound(as_audio(audio), "seed map"), EXCERPT_S)
        self.dry = _measured({}, remove_dc(self.excerpt))
        self.candidates: list[Candidate] = []

    @property
    def done(self) -> bool:
        """Whether every seed has been rendered."""
        return len(self.candidates) == self.count

    def advance(self, seconds: float = 0.5) -> None:
        """Work for about ``seconds``, and on at least one seed."""
        deadline = time.monotonic() + seconds
        while not self.done:
            seed = self.settings.get("seed", 0) + len(self.candidates)
            drawn = _draw_architecture(seed) if self.architectures else {}
            self.candidates.append(self._try({**drawn, **self.settings, "seed": seed}))
            if time.monotonic() >= deadline:
                return

    def ranking(self) -> list[tuple[int, float]]:
        """Return (index, novelty in dB) of the working candidates, the most unusual first.

        The first is the furthest from the dry clip. Each next one is the furthest from the dry
        clip and from all before it. That is one guess at "interesting": it finds what is
        different, which is not always what is good.
        """
        working = [n for n, candidate in enumerate(self.candidates) if candidate.status == "ok"]
        if not working:
            return []
        prints = np.array([self.candidates[n].fingerprint for n in working])
        nearest_db = np.linalg.norm(prints - self.dry.fingerprint, axis=1)
        ranked = []
        for _ in working:
            best = int(nearest_db.argmax())
            ranked.append((working[best], float(nearest_db[best])))
            nearest_db = np.minimum(nearest_db, np.linalg.norm(prints - prints[best], axis=1))
            nearest_db[best] = -np.inf
        return ranked

    def __repr__(self) -> str:
        statuses = [candidate.status for candidate in self.candidates]
        counts = ", ".join(f"{statuses.count(name)} {name}" for name in ("ok", "silent", "broken"))
        return f"<SeedMap: {counts}>"

    def _try(self, settings: dict[str, Any]) -> Candidate:
        with warnings.catch_warnings():  # The status says what the notices would.
            warnings.simplefilter("ignore", NafxWarning)
            try:
                output = random_effect(**settings)(self.excerpt)
            except NafxError:
                return Candidate(settings, "broken")
            fault = find_fault(output, self.excerpt)
            status = "silent" if fault in ("silent", "gaps") else "broken" if fault else "ok"
            if fault in ("overflow", "silent"):
                return Candidate(settings, status)
            return _measured(settings, _as_heard(output), status)


def find_fault(output: Audio, source: Audio) -> str | None:
    """Say whether an output is an "overflow", "silent", mostly "gaps" or mere "hiss", or None."""
    if not np.isfinite(output.samples).all() or peak_db(output) > OVERFLOW_DB:
        return "overflow"
    heard = _as_heard(output)
    if rms_db(heard) + min(peak_db(output), 0) <= SILENT_DB:
        return "silent"
    if _sounding_share(heard) < 2 / 3 * _sounding_share(source):
        return "gaps"
    return "hiss" if _flatness(heard) > HISS_FLATNESS > _flatness(source) else None


def seed_map(
    audio: AudioLike, count: int = 200, *, architectures: bool = False, **settings: Any
) -> SeedMap:
    """Play the loudest two seconds of ``audio`` through ``count`` random effects.

    Args:
        audio: What to play.
        count: How many seeds to try, from ``seed`` (or 0) upwards.
        architectures: Also draw the depth, kernel, activation and so on from each seed.
        settings: Keywords of `random_effect`, which hold for all of them.

    >>> import nafx_lab as nafx
    >>> found = nafx.seed_map(nafx.example("guitar"), 5, activation="tanh")
    >>> index, novelty_db = found.ranking()[0]
    >>> effect = found.candidates[index].effect()
    """
    found = SeedMap(audio, count, architectures=architectures, **settings)
    found.advance(math.inf)
    return found


def _as_heard(output: Audio) -> Audio:
    return remove_dc(output.gain(-peak_db(output)))


def _draw_architecture(seed: int) -> dict[str, Any]:
    drawn = {}
    for name, choices in ARCHITECTURES.items():
        share = (draws.uniform(seed, f"architecture/{name}", (1, 1, 1)).item() + 1) / 2
        drawn[name] = choices[int(share * len(choices))]
    shape = drawn["kernel_size"], drawn["dilation_growth"]
    while receptive_field(drawn["layers"], *shape) > LONGEST_DRAWN_FRAMES:
        drawn["layers"] -= 1
    return drawn


def _sounding_share(audio: Audio) -> float:
    """The share of its 10 ms windows that are within 20 dB of the mean level."""
    powers = window_powers(audio.samples, max(min(audio.sample_rate // 100, audio.n_frames), 1))
    return float(np.mean(powers > powers.mean() / 100))


def _flatness(audio: Audio) -> float:
    """The geometric over the arithmetic mean of the power spectrum."""
    levels_db = spectrum(audio, 256)[1][1:]
    return float(10 ** (levels_db.mean() / 10) / np.mean(10 ** (levels_db / 10)))


def _measured(settings: dict[str, Any], heard: Audio, status: str = "ok") -> Candidate:
    """Describe a sound apart from its level: its tone, its level over time, and its peaks.

    All three are in dB, and scaled so that a distance gives each the same say.
    """
    frequencies_hz, levels_db = spectrum(heard, 2048)
    edges = np.searchsorted(frequencies_hz, np.geomspace(60, heard.sample_rate / 2, BANDS + 1)[:-1])
    bands = np.add.reduceat(10 ** (levels_db / 10), edges)
    moments = window_powers(heard.samples, min(heard.sample_rate // 20, heard.n_frames))
    tone_db, shape_db = (to_db(x / x.mean(), FLOOR_DB) / len(x) ** 0.5 for x in (bands, moments))
    crest_db = crest_factor(heard)
    fingerprint = np.concatenate([tone_db, shape_db, [crest_db]])
    return Candidate(settings, status, brightness(heard), crest_db, fingerprint)
