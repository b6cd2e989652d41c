"""Finding an equaliser, one band at a time, from the ratio of the wet's spectrum to ours."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from nafx_lab.layers import Compressor, Drive, Equaliser
from nafx_lab.layers.biquad import KINDS, design
from nafx_lab.training.recipes.chain.board import Board
from nafx_lab.training.recipes.chain.clues import Clues

Band = tuple[str, dict[str, float]]

MAX_BANDS = 8
FAMILIES = (["peak"], ["lowshelf"], ["highpass1", "highpass"], ["lowpass1", "lowpass"])
GRID = {
    "frequency_hz": torch.logspace(0.6, 4.2, 48),
    "gain_db": torch.tensor([-12, -6, -3, -1, -0.3, 0.3, 1, 3, 6, 12]),
    "q": torch.tensor([0.707, 1.5, 4]),
}
OTHER_SHELF = {"lowshelf": "highshelf", "highshelf": "lowshelf"}


def bands_of(equaliser: Any) -> list[Band]:
    knobs = equaliser.knobs()
    pairs = zip(equaliser.names, equaliser.bands, strict=True)
    return [(kind, {key: knobs[f"{name}_{key}"] for key in KINDS[kind]}) for name, kind in pairs]


def with_bands(bands: list[Band], sample_rate: int) -> Equaliser:
    bands = sorted(bands, key=lambda band: band[1]["frequency_hz"])
    equaliser = Equaliser([kind for kind, _ in bands], sample_rate=sample_rate)
    for name, (_, knobs) in zip(equaliser.names, bands, strict=True):
        equaliser.turn(**{f"{name}_{key}": value for key, value in knobs.items()})
    return equaliser


def guesses(clues: Clues, heard: Tensor, present: Any) -> Iterator[list[Equaliser]]:
    """The equaliser that is ``present``, with one more band: the three likeliest kinds of band."""
    bands = bands_of(present) if present else []
    if len(bands) < MAX_BANDS:
        found = [max((_best(kind, clues) for kind in family), key=_first) for family in FAMILIES]
        for _, band in sorted(found, key=_first, reverse=True)[:3]:
            yield [with_bands([*bands, band], clues.sample_rate)]


def _first(pair: tuple[float, Band]) -> float:
    return pair[0]


def _best(kind: str, clues: Clues) -> tuple[float, Band]:
    """How much of the wet's power the best filter of this kind on the grid explains, and which."""
    hz, power, cross = clues.spectra
    axes = [GRID[key][: 1 if key == "q" and kind != "peak" else None] for key in KINDS[kind]]
    grid = dict(
        zip(
            KINDS[kind],
            torch.cartesian_prod(*axes).reshape(-1, len(axes), 1).double().unbind(1),
            strict=True,
        )
    )
    for key, knob in KINDS[kind].items():
        grid[key] = grid[key].clamp(knob.low, knob.high)
    g, k, dry, high, band, low = design(kind, clues.sample_rate, **grid)
    s = 1j * (math.pi * (hz / clues.sample_rate).clamp(max=0.499)).tan() / g
    response = dry + (high * s * s + band * s + low) / (s * s + k * s + 1)
    matched = (response.conj() * cross).real.sum(1)
    explained = matched**2 / ((response.abs().square() * power).sum(1) + 1e-30)
    best = int(explained.argmax())
    return float(explained[best]), (kind, {key: float(axis[best]) for key, axis in grid.items()})


def variants(equaliser: Equaliser, stereo: bool) -> Iterator[Equaliser]:
    """With a pass filter of the other slope, or one in the place of a band that acts like one."""
    bands = bands_of(equaliser)
    for n, (kind, knobs) in enumerate(bands):
        hz, gain_db = knobs["frequency_hz"], knobs.get("gain_db", 0)
        if "pass" in kind:
            other = kind[:-1] if kind.endswith("1") else f"{kind}1"
        elif abs(gain_db) > 10:
            cuts_bass = hz < 500 if kind == "peak" else (kind == "lowshelf") == (gain_db < 0)
            spread = 10 ** (abs(gain_db) / 40) / knobs["q"] if kind == "peak" else 2
            other, hz = ("highpass1", hz * spread) if cuts_bass else ("lowpass1", hz / spread)
        else:
            continue
        changed = (other, {"frequency_hz": hz})
        yield with_bands([*bands[:n], changed, *bands[n + 1 :]], equaliser.sample_rate)


def simpler(equaliser: Equaliser) -> Iterator[Equaliser]:
    bands = bands_of(equaliser)
    for n in range(len(bands) if len(bands) > 1 else 0):
        yield with_bands(bands[:n] + bands[n + 1 :], equaliser.sample_rate)


def with_shelf_turned(board: Board, place: int, band: int) -> Board | None:
    """More bass is the same as less treble, but for a level, which later stages make up for."""
    bands = bands_of(board.stages[place])
    kind, knobs = bands[band]
    if kind not in OTHER_SHELF:
        return None
    quieter_db = knobs["gain_db"]
    bands[band] = (OTHER_SHELF[kind], knobs | {"gain_db": -quieter_db})
    board = board.edited(place, place + 1, with_bands(bands, board.stages[place].sample_rate))
    for stage in board.stages[place + 1 :]:
        if isinstance(stage, Compressor):
            stage.turn(threshold_db=stage.knobs()["threshold_db"] - quieter_db)
        elif isinstance(stage, Drive):
            stage.turn(drive_db=stage.knobs()["drive_db"] + quieter_db)
            break
    return board


def odd_shelves(equaliser: Equaliser) -> int:
    shelves = [band for band in bands_of(equaliser) if band[0] in OTHER_SHELF]
    return sum((kind == "lowshelf") != (knobs["frequency_hz"] < 900) for kind, knobs in shelves)


def describe(equaliser: Equaliser) -> str:
    said = []
    for kind, knobs in bands_of(equaliser):
        hz = knobs["frequency_hz"]
        place = f"{hz:.0f} Hz" if hz < 995 else f"{hz / 1000:.1f} kHz"
        if "gain_db" in knobs:
            where = {"peak": "at", "lowshelf": "below", "highshelf": "above"}[kind]
            digits = 0 if abs(knobs["gain_db"]) >= 2 else 1
            said.append(f"{knobs['gain_db']:+.{digits}f} dB {where} {place}".replace("-", "−"))
        else:
            said.append(f"a {kind.rstrip('1').removesuffix('pass')}-pass at {place}")
    return ", ".join(said)


def flat(sample_rate: int) -> Equaliser:
    return Equaliser(
        ["lowshelf", "peak", "peak", "peak", "highshelf", "highshelf"],
        highshelf_b_frequency_hz=12_000,
        sample_rate=sample_rate,
    )
