"""target="c": the folder builds with nothing else, tests itself, and plays like Python."""

import ctypes
import functools
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nafx_lab as nafx

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("gcc"), reason="Needs gcc"),
    pytest.mark.filterwarnings("ignore:.*exported as it is"),
]
GCC = ["gcc", "-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-fPIC"]


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Compiles an exported folder. The engine is the same in all, so it is compiled once."""

    @functools.cache
    def engine():
        folder = tmp_path_factory.mktemp("engine")
        nafx.export_effect(nafx.classic.Fuzz(), folder, target="c")
        subprocess.run([*GCC, "-c", "nafx_engine.c", "nafx_avx2.c"], cwd=folder, check=True)
        return list(folder.glob("*.o"))

    def build(folder, *flags):
        command = [*GCC, *flags, "nafx_effect.c", "nafx_selftest.c", *engine(), "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        return folder / "a.out"

    return build


def self_test(program):
    return subprocess.run([program], capture_output=True, encoding="utf-8").stdout


# The engine is the plugin's, whose tests play every effect. These cover each way of writing it out.
KINDS = "board, empty board, student, learned sweep, wide stereo, stereo to mono, max78000_fuzz"


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS.split(", "))
def test_every_kind_of_effect_passes_its_self_test(build, effects, name, tmp_path):
    any_effect = effects[name]()
    if any_effect.kind == "max78000":  # Alone it goes out in integers, as tests/hardware checks.
        any_effect = nafx.Chain([any_effect])
    nafx.export_effect(any_effect, tmp_path, target="c")
    assert self_test(build(tmp_path)) == f"{any_effect.name}: self-test passed\n"


@pytest.mark.slow
def test_the_self_test_can_fail_and_names_stay_text(build, tmp_path):
    effect = nafx.classic.Fuzz()
    effect.name = '*/ "%n ??/\n#error é'
    board = nafx.Chain([effect], name=effect.name)
    nafx.export_effect(board, tmp_path, target="c", sample_rate=48_000)
    assert self_test(build(tmp_path)) == f"{effect.name}: self-test passed\n"
    weights = tmp_path / "nafx_weights.h"
    weights.write_text(weights.read_text().replace("{\n    4.0", "{\n    3.9", 1))  # the drive
    assert "FAILED" in self_test(build(tmp_path))


@pytest.mark.slow
def test_interleaved_stereo_in_place_with_a_turned_knob_and_a_nan(
    build, effects, playing, tmp_path
):
    board = effects["board"]()
    nafx.export_effect(board, tmp_path, target="c")
    c = ctypes.CDLL(str(build(tmp_path, "-shared", "-DNAFX_NO_MAIN")))
    state, frames = np.full(2**20, np.nan, np.float32), playing.T.copy()
    frames[50, 1] = np.nan
    stream, controls = board.stream(), board.control_values(None)
    expected = [stream.process(np.nan_to_num(frames[:1001].T))]
    controls[-1] = -12
    expected.append(stream.process(frames[1001:].T, controls))

    c.nafx_init(state.ctypes)
    for block in np.split(frames, [1001]):
        c.nafx_process(state.ctypes, block.ctypes, block.ctypes, ctypes.c_size_t(len(block)))
        c.nafx_set_control(state.ctypes, len(controls) - 1, ctypes.c_float(-12))
    assert_allclose(frames.T, np.hstack(expected), atol=1e-4 * np.abs(expected[1]).max())
