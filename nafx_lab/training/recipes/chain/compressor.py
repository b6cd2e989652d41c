"""Finding a compressor: a threshold somewhere below the loud notes, and each kind of detector."""

import itertools
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from nafx_lab.layers import Compressor
from nafx_lab.layers.compressor import DETECTORS
from nafx_lab.training.recipes.chain.clues import Clues, loud_db


def guesses(clues: Clues, heard: Tensor, present: Any) -> Iterator[list[Compressor]]:
    top_db = loud_db(heard)
    yield [
        _build(clues.sample_rate, "peak", False, threshold_db=top_db - down_db, **knobs)
        for down_db, ratio, attack_ms in itertools.product((6, 18), (1.3, 4), (1, 10))
        for knobs in [{"ratio": ratio, "attack_ms": attack_ms, "release_ms": 80}]
    ]


def variants(compressor: Compressor, stereo: bool) -> Iterator[Compressor]:
    rate, knobs = compressor.sample_rate, compressor.knobs()
    for detector in DETECTORS:
        if detector != compressor.detector:
            yield _build(rate, detector, compressor.linked, **knobs)
    if stereo:
        yield _build(rate, compressor.detector, not compressor.linked, **knobs)


def _build(sample_rate: int, detector: str, linked: bool, **knobs: float) -> Compressor:
    return Compressor(detector=detector, linked=linked, sample_rate=sample_rate).turn(**knobs)


def describe(compressor: Compressor) -> str:
    knobs = compressor.knobs()
    ratio = f"{knobs['ratio']:.{1 if knobs['ratio'] < 10 else 0}f}".removesuffix(".0")
    return f"{ratio}:1 above {knobs['threshold_db']:.0f} dB".replace("-", "−")
