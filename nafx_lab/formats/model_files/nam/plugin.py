"""Make a .nam file sound in NAM's plugin as the effect does here, and measure how nearly."""

import copy
from typing import Any

import numpy as np
import torch

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import example
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.formats.model_files.nam import tuning
from nafx_lab.formats.model_files.nam.cells import Lstm
from nafx_lab.formats.model_files.nam.file import TUNED_BY
from nafx_lab.formats.model_files.nam.polishing import polished
from nafx_lab.layers.activations import Shaper
from nafx_lab.measure.levels import active_level_db
from nafx_lab.models.recurrent import RecurrentNet

USUAL_LEVEL_DB = -20.0  # for an effect that does not know its own
SAME_ESR = 1e-8
POLISH_ABOVE, POLISH_ROUNDS = 0.02, 4  # while the error is over this share of the capture's own ESR
# Excerpts: (example, start in s, length in s, level in dB against that of training)
TO_TUNE_ON = (
    *(
        ("guitar_long", 1 + 6.9 * n, 0.13, db)
        for n, db in enumerate((0, -6, 0, -24, 3, -3, -12, 3))
    ),
    ("bass", 1.0, 0.15, 0),
    ("bass", 3.0, 0.15, -6),
    ("acoustic", 1.0, 0.2, 0),
    ("acoustic", 2.5, 0.15, -6),
    ("drums", 0.0, 0.2, 0),
    ("piano", 1.0, 0.2, 0),
)
ATTACKS_DB = (0, 3, -3, 6, 0, -9) * 5
TO_CHECK_ON = (("guitar", 6.0, 0.5, 0), ("guitar", 10.4, 0.8, 3))


def suit_the_plugin(
    document: dict[str, Any], as_read: NeuralEffect, effect: Effect, *, tune: bool
) -> float:
    """Change the weights of the effect's file, ``document``, if that helps.

    Returns the ESR of the plugin's sound against the effect's, on playing that was not tuned on.
    """
    rate, own_esr = effect.sample_rate, effect.info.get("loss")
    level_db = USUAL_LEVEL_DB if effect.input_level_db is None else effect.input_level_db
    trial = _playing(TO_CHECK_ON, rate, level_db)
    if not isinstance(as_read.network, RecurrentNet):
        return _wavenet_esr(as_read, trial)
    exact = best = Lstm.of(as_read.network)
    wanted, (layers, _, units) = exact.play(trial, fast=False), exact.start.shape

    def error(lstm: Lstm) -> float:
        return _esr(lstm.play(trial, fast=True), wanted)

    if tune and error(exact) > SAME_ESR and units <= tuning.LARGEST:
        x = np.append(_playing(TO_TUNE_ON, rate, level_db), _attacks(rate, level_db))
        best = min(best, tuning.tuned(exact, x, np.zeros(rate // 8)), key=error)
        for _ in range(POLISH_ROUNDS if isinstance(own_esr, float) and layers == 1 else 0):
            if (before := error(best)) <= POLISH_ABOVE * float(own_esr or 0):
                break
            best = min(best, polished(best, x, exact.play(x, fast=False)), key=error)
            if error(best) > 0.8 * before:
                break
    if best is not exact:
        document["weights"] = best.in_file_order().astype(np.float32).tolist()
        document["metadata"][TUNED_BY] = min(_esr(best.play(trial, fast=False), wanted), 1e6)
    return error(best)


def _wavenet_esr(effect: NeuralEffect, x: np.ndarray) -> float:
    """A WaveNet feeds no error back, and the plugin leaves its sigmoids exact."""
    network = copy.deepcopy(effect.network)
    tanhs = [part for part in network.modules() if isinstance(part, Shaper) and part.name == "tanh"]
    if not tanhs:
        return 0.0
    for shaper in tanhs:
        shaper.name = "fasttanh"
    padded = torch.tensor(np.pad(x, (network.context, 0)))[None, None]
    with torch.no_grad():
        return _esr(network(padded).numpy(), effect.network(padded).numpy())


def _playing(excerpts: tuple[Any, ...], rate: int, level_db: float) -> np.ndarray:
    """The excerpts in a row, between two short silences."""
    sources: dict[str, Audio] = {name: example(name) for name in {name for name, *_ in excerpts}}
    parts = []
    for name, start_s, length_s, gain_db in excerpts:
        part = sources[name].crop(start_s, start_s + length_s).resample(rate)
        parts.append(part.gain(level_db + gain_db - active_level_db(part)).samples[0])
    return np.pad(np.concatenate(parts), rate // 10)


def _attacks(rate: int, level_db: float) -> np.ndarray:
    """The beginnings of a guitar's hardest notes, which drive the cells furthest."""
    guitar, block = example("guitar_long"), 2048
    x = guitar.gain(level_db - active_level_db(guitar)).samples[0]
    peaks = np.abs(x[: len(x) // block * block]).reshape(-1, block).max(axis=1)
    starts = block * np.argsort(-np.diff(peaks), kind="stable")[::2] + block // 2
    pairs = zip(starts, ATTACKS_DB, strict=False)
    notes = [x[start : start + 2 * block] * 10 ** (gain_db / 20) for start, gain_db in pairs]
    return guitar.with_samples(np.concatenate(notes)).resample(rate).samples[0]


def _esr(got: np.ndarray, wanted: np.ndarray) -> float:
    error = float(np.mean((got - wanted) ** 2) / max(np.var(wanted), 1e-20))
    return error if np.isfinite(error) else np.inf
