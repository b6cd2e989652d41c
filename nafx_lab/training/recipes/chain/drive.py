"""Finding a drive: from just touching the loud notes to flattening them."""

from collections.abc import Iterator
from typing import Any

from torch import Tensor

from nafx_lab.layers import Drive
from nafx_lab.training.recipes.chain.clues import Clues, loud_db


def guesses(clues: Clues, heard: Tensor, present: Any) -> Iterator[list[Drive]]:
    top_db = loud_db(heard)
    yield [
        Drive(sample_rate=clues.sample_rate).turn(drive_db=over_db - top_db)
        for over_db in (-10, -2, 6, 14, 26)
    ]


def describe(drive: Drive) -> str:
    knobs = drive.knobs()
    kind = "hard" if knobs["hardness"] > 0.5 else "soft"
    return f"{kind} clipping at {knobs['drive_db']:.0f} dB of drive".replace("-", "−")
