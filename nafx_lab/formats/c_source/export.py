"""Write any effect as C: the engine, fixed sources from ``c/``, and three headers of numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nafx_lab import engine
from nafx_lab.effects.effect import Effect
from nafx_lab.engine.stream import Stream
from nafx_lab.engine.table import Table, assemble
from nafx_lab.errors import NafxError, check_count
from nafx_lab.files import PathLike
from nafx_lab.formats.c_text import array, defines, float_literal, string_literal, write_sources
from nafx_lab.formats.standalone import first_values

SOURCES = Path(__file__).parent / "c"
ENGINE = Path(engine.__file__).parent / "c"
TEST_FRAMES = 2000  # and the latency. nafx_selftest.c wants a multiple of 100.
TOLERANCE = 1e-4  # of the peak
_LOCAL_INCLUDE = re.compile(r'^#include "(\w+\.h)"\n', re.MULTILINE)


def export_source(
    effect: Effect,
    folder: PathLike,
    *,
    controls: Sequence[float] | None = None,
    sample_rate: int | None = None,
) -> None:
    """Write the effect and a self-test into ``folder``. At another ``sample_rate`` it resamples."""
    rate = effect.sample_rate if sample_rate is None else check_count("sample_rate", sample_rate)
    values = first_values(effect, controls)
    program, output = effect.program(rate)
    table = assemble(program, output)
    headers = {
        "nafx_config.h": _config(effect, table, values),
        "nafx_weights.h": _weights(table, values),
        "nafx_selftest_data.h": _test_data(effect, Stream(program, output, values), values),
    }
    files = {path.name: path.read_text() for path in SOURCES.glob("nafx_*.[ch]")}
    write_sources(folder, files | _engine_files(), headers)


def _engine_files() -> dict[str, str]:
    """The engine's headers joined into its source: few files, with names that clash with none."""
    included = {"engine.h"}

    def joined(name: str) -> str:
        def include(match: re.Match[str]) -> str:
            first_time = match[1] not in included
            included.add(match[1])
            return joined(match[1]) if first_time else ""

        text = (ENGINE / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _LOCAL_INCLUDE.sub(include, text) + "\n"

    return {
        "nafx_engine.h": "#pragma once\n" + joined("engine.h") + joined("denormals.h"),
        "nafx_engine.c": '#include "nafx_engine.h"\n\n' + joined("engine.c"),
        "nafx_avx2.c": (ENGINE / "avx2.c").read_text().replace('"engine.', '"nafx_engine.'),
    }


def _config(effect: Effect, table: Table, values: list[float]) -> list[str]:
    rows = [
        f"{{{string_literal(c.name)}, {', '.join(map(float_literal, (c.low, c.high, value)))}}}"
        for c, value in zip(effect.controls, values, strict=True)
    ]
    ram_kb = 4 * (table.signals_size + table.state_size) / 1000
    constants_kb = (table.weights.nbytes + table.operations.nbytes) / 1000
    return [
        *defines(
            NAME=string_literal(effect.name),
            SAMPLE_RATE=table.sample_rate,
            IN_CHANNELS=table.in_channels,
            OUT_CHANNELS=table.out_channels,
            LATENCY_FRAMES=table.latency_samples,
            CONTROLS=table.control_count,
        ),
        "\n/* Each control's name, lowest value, highest value and first value, by its index. */",
        " \\\n    ".join(["#define NAFX_CONTROL_LIST", *(f"{row}," for row in rows)]),
        f"\n/* A nafx_state takes {ram_kb:.0f} kB, and the constants {constants_kb:.0f} kB. */",
        *defines(
            SIGNALS_SIZE=table.signals_size, MEMORY_SIZE=table.state_size, CLOCKS=table.clock_count
        ),
    ]


def _weights(table: Table, values: list[float]) -> list[str]:
    # Some weights are doubles or whole numbers, so all are written as their bits.
    words = [f"{word:#x}" for word in table.weights.view(np.uint32).tolist()] or ["0"]
    rows = [f"    {{{', '.join(map(str, row))}}}," for row in table.operations.tolist()]
    return [
        f"enum {{ INPUT_PLACE = {table.input}, OUTPUT_PLACE = {table.output}, "
        f"WARM_UP_FRAMES = {table.warm_up_samples} }};",
        array("float", "first_controls", map(float_literal, values or [0])),
        "static const Operation table[] = {",
        *rows,
        "};",
        f"static const union {{ uint32_t bits[{len(words)}]; float floats[{len(words)}]; }}",
        "    __attribute__((aligned(64))) weights = {{",
        *("    " + ", ".join(words[n : n + 8]) + "," for n in range(0, len(words), 8)),
        "}};",
    ]


def _test_data(effect: Effect, stream: Stream, values: list[float]) -> list[str]:
    """A rising chirp that swells to a loud guitar's level, and Python's answer to it."""
    frames = TEST_FRAMES + -(-stream.latency_samples // 100) * 100
    phases = np.arange(frames) ** 2 / frames / 8 + np.arange(effect.in_channels)[:, None]
    x = (np.geomspace(0.02, 0.4, frames) * np.sin(phases)).astype(np.float32)
    turned = [v + 0.1 * (c.low - v) for c, v in zip(effect.controls, values, strict=True)]
    first, second = np.split(x, 2, axis=1)
    y = np.hstack([stream.process(first), stream.process(second, turned)])
    if not np.isfinite(y).all():
        raise NafxError(f"{effect.name} overflows on a test signal. Lower its gain.")
    return [
        f"#define TEST_FRAMES {frames}",
        f"#define TEST_TOLERANCE {float_literal(TOLERANCE * max(np.abs(y).max(), 1e-4))}",
        array("float", "test_controls", map(float_literal, turned or [0])),
        array("float", "test_input", map(float_literal, x.T.flat)),
        array("float", "test_output", map(float_literal, y.T.flat)),
    ]
