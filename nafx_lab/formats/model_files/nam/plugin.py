"""Make a .nam file sound in NAM's plugin as the effect does here, and measure how nearly."""

import copy
from typing import Any

import numpy as np
import torch

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import example
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.formats.model_files.nam import tuning
from nafx_lab.formats.model_files.nam.cells import Lstm
from nafx_lab.formats.model_files.nam.file import TUNED_BY
from nafx_lab.layers.activations import Shaper
from nafx_lab.measure.levels import active_level_db
from nafx_lab.models.recurrent import RecurrentNet

USUAL_LEVEL_DB = -20.0  # for an effect that does not know its own
SAME_ESR = 1e-8
# Excerpts: (example, start in s, length in s, level in dB against that of training)
TO_TUNE_ON = (
    ("guitar_long", 3.0, 0.5, 0),
    ("guitar_long", 20.0, 0.5, 6),
    ("bass", 1.0, 0.3, 0),
    ("acoustic", 1.0, 0.4, -6),
    ("guitar_long", 40.0, 0.5, -15),
    ("drums", 0.0, 0.3, 0),
    ("piano", 1.0, 0.2, -30),
)
TO_CHECK_ON = (("guitar_long", 11.0, 0.5, 0), ("guitar_long", 50.0, 0.5, -3))


def suit_the_plugin(
    document: dict[str, Any], effect: NeuralEffect, level_db: float | None, *, tune: bool
) -> float:
    """Change the weights of ``document``, if that helps. ``effect`` is that file, as read.

    Returns the ESR of the plugin's sound against the effect's, on playing that was not tuned on.
    """
    rate, level_db = effect.sample_rate, USUAL_LEVEL_DB if level_db is None else level_db
    x = _playing(TO_CHECK_ON, rate, level_db)
    if not isinstance(effect.network, RecurrentNet):
        return _wavenet_esr(effect, x)
    lstm = Lstm.of(effect.network)
    wanted = lstm.play(x, fast=False)
    error = _esr(lstm.play(x, fast=True), wanted)
    if not tune or error < SAME_ESR or lstm.start.shape[-1] > tuning.LARGEST:
        return error
    new = tuning.tuned(lstm, _playing(TO_TUNE_ON, rate, level_db), np.zeros(rate // 8))
    if not (new_error := _esr(new.play(x, fast=True), wanted)) < error:
        return error
    document["weights"] = new.in_file_order().tolist()
    document["metadata"][TUNED_BY] = min(_esr(new.play(x, fast=False), wanted), 1e6)
    return new_error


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


def _esr(got: np.ndarray, wanted: np.ndarray) -> float:
    error = float(np.mean((got - wanted) ** 2) / max(np.var(wanted), 1e-20))
    return error if np.isfinite(error) else np.inf
