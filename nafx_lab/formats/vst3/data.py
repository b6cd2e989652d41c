"""The one file of a bundle that differs from effect to effect. c/effect.h describes it."""

import math
import struct
import zlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nafx_lab.effects.effect import Effect
from nafx_lab.engine.builder import MAX_RATE_RATIO
from nafx_lab.engine.graph import Code
from nafx_lab.engine.table import Table, assemble
from nafx_lab.formats.vst3.parameters import Parameter

MAGIC, VERSION = b"nafxplay", 1
RATES = (22_050, 24_000, 32_000, 44_100, 48_000, 64_000, 88_200, 96_000, 176_400, 192_000)
ENDLESS_TAIL = 2**32 - 1

PREFIX = struct.Struct("<8sII")  # The magic, the version, and the checksum of all that follows.
HEADER = struct.Struct("<16s6i8x64s128s")
PARAMETER = struct.Struct("<Ii4d256s16s")
PROGRAM = struct.Struct("<9iI")


def effect_data(
    effect: Effect, name: str, identity: bytes, parameters: Sequence[Parameter]
) -> bytes:
    """The effect at its own rate and at all of ``RATES``, which differ only in the resampling."""
    own = effect.sample_rate
    rates = [rate for rate in RATES if max(rate / own, own / rate) <= MAX_RATE_RATIO]
    weights, programs = _Weights(), []
    tables: list[np.ndarray] = []
    for rate in dict.fromkeys([own, *rates]):
        table = assemble(*effect.program(rate))
        operations = weights.share(table)
        programs.append(
            PROGRAM.pack(
                rate,
                sum(map(len, tables)),
                len(operations),
                table.signals_size,
                table.state_size,
                table.input,
                table.output,
                table.latency_samples,
                table.warm_up_samples,
                _tail(effect, table),
            )
        )
        tables.append(operations)
    header = HEADER.pack(
        identity,
        effect.in_channels,
        table.out_channels,
        weights.size,
        len(parameters),
        len(programs),
        sum(map(len, tables)),
        _text(name, "utf-8", 63),
        _text(name, "utf-16-le", 126),
    )
    knobs = [
        PARAMETER.pack(
            p.id,
            p.decimals,
            p.low,
            p.high,
            p.initial,
            p.taper,
            _text(p.name, "utf-16-le", 254),
            _text(p.unit, "utf-16-le", 14),
        )
        for p in parameters
    ]
    body = b"".join([header, *weights.places, *knobs, *programs, *(t.tobytes() for t in tables)])
    return PREFIX.pack(MAGIC, VERSION, zlib.crc32(body)) + body


class _Weights:
    """The weights of all rates' tables. What they have in common is stored once."""

    def __init__(self) -> None:
        self.places: dict[bytes, int] = {}
        self.size = 0

    def share(self, table: Table) -> np.ndarray:
        """The table's operations, pointing into these weights, and without its meters."""
        old_places = table.operations["weights"].tolist()
        moved = {len(table.weights): 0}
        for start, stop in pairwise(sorted({*old_places, len(table.weights)})):
            words = table.weights[start:stop].tobytes()
            if words not in self.places:
                self.places[words], self.size = self.size, self.size + stop - start
            moved[start] = self.places[words]
        operations = table.operations.copy()
        operations["weights"] = [moved[place] for place in old_places]
        return operations[operations["code"] != Code.METER]


def _tail(effect: Effect, table: Table) -> int:
    """Frames for which the output may go on after the input has stopped."""
    if effect.receptive_field is None:
        return ENDLESS_TAIL
    frames = math.ceil((effect.receptive_field - 1) * table.sample_rate / effect.sample_rate)
    return frames + 2 * table.latency_samples  # A resampler rings as long again as it delays.


def _text(text: str, encoding: str, most_bytes: int) -> bytes:
    """Cut short between two letters."""
    return text.encode(encoding, "replace")[:most_bytes].decode(encoding, "ignore").encode(encoding)
