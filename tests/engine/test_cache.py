import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nafx_lab

PLAY = """
from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import Stream
p = Program(44_100)
print(Stream(p, p.conv(p.input, [[[1.0] * {taps}]] * 9)).process([1.0, 2.0])[8].tolist())
"""


@pytest.mark.slow
def test_kernels_are_cached_for_any_shape_even_if_the_package_cannot_be_written(tmp_path):
    package = tmp_path / "nafx_lab"
    shutil.copytree(
        Path(nafx_lab.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "engine" / "kernels" / "__pycache__").touch()  # Not even root can write into a file.
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path),
        "NUMBA_DEBUG_CACHE": "1",
    }
    environment |= {"NUMBA_CPU_NAME": "generic"}  # Which also tries the tiles for narrow vectors.

    def play(taps):
        command = [sys.executable, "-c", PLAY.format(taps=taps)]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    first, second = play(taps=2), play(taps=5)
    assert "data saved" in first and "data saved" not in second and "data loaded" in second
    assert "[1.0, 3.0]" in first and "[1.0, 3.0]" in second
