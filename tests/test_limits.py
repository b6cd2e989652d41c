"""The limits of docs/limits.md, tried under a cap on memory and processor time.

Every other row of that page names the tests that hold it, and those must exist.
"""

import json
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import nafx_lab as nafx

ROOT = Path(__file__).parents[1]

# What is tried, and what its refusal must say. None: it is just within the limit, and works.
ATTEMPTS = {
    "nafx.load_audio('long.wav')": r"long\.wav.*200 million",
    "nafx.steer('long.wav', 'long.wav')": r"long\.wav.*200 million",
    "nafx.signals.noise(seconds=5000)": "200 million",
    "nafx.load_effect('large.nam')": r"large\.nam.*64 MB",
    "nafx.load_effect('wide.nafx')": r"wide\.nafx.*10,000,000",
    "nafx.load_effect('slow.nafx')": r"slow\.nafx.*30 s",
    "nafx.load_effect('deep.nafx')": r"deep\.nafx.*8 deep",
    "nafx.load_effect('deep.json')": r"deep\.json",
    "nafx.capture(dry, wet, architecture='lstm', hidden_size=4000)": "10,000,000|hidden_size",
    "nafx.capture(dry, wet, architecture='wavenet', channels=4000)": "10,000,000",
    "nafx.capture(dry, wet, architecture='wavenet', layers=23)": "30 s",
    "nafx.capture(dry, wet, architecture='max78000', hidden_channels=9000)": "256",
    "nafx.steer(dry, wet, architecture='tcn', channels=1000)": "10,000,000",
    "nafx.random_effect(layers=24, kernel_size=64, channels=256, dilation_growth=1)": "10,000,000",
    "nafx.random_effect(layers=24, dilation_growth=4)": "30 s",
    "nafx.control_map(nafx.example_effect('steered_compressor'), dry, points=102)": "101",
    "nafx.control_map(nafx.example_effect('steered_compressor'), dry, points=10**9)": "101",
    "nafx.random_effect(layers=19, dilation_growth=2)": None,
    "bytearray(100_000_000)": None,
}

CHILD = """
import json, re, resource, sys, time, warnings
import nafx_lab as nafx

warnings.simplefilter("ignore", nafx.NafxWarning)
dry = nafx.signals.noise(seconds=0.5)
wet = dry.with_samples(dry.samples**3)
# Libraries first: the caps are on the work, not on importing torch.
nafx.steer, nafx.capture, nafx.load_effect, nafx.random_effect(), nafx.align(dry, wet)
with open("/proc/self/status") as status:
    used = 1024 * int(re.search(r"VmData:\\s+(\\d+)", status.read())[1])
resource.setrlimit(resource.RLIMIT_DATA, (used + 300_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 60,) * 2)

results = {}
for attempt in json.loads(sys.argv[1]):
    try:
        eval(attempt)
        results[attempt] = None
    except Exception as error:
        results[attempt] = f"{type(error).__name__}: {error}"
print(json.dumps(results))
"""
OVER_THE_CAP = "bytearray(400_000_000)"


def write_sparse(path, header, size):
    with path.open("wb") as file:
        file.write(header)
        file.truncate(size)


def write_edited(path, effect, edit):
    """A .nafx file whose description is changed by ``edit``."""
    nafx.save_effect(effect, path)
    with safetensors.safe_open(path, "numpy") as file:
        document = json.loads(file.metadata()["nafx"])
    edit(document["effect"])
    arrays = {key: np.array(value) for key, value in safetensors.numpy.load_file(path).items()}
    path.write_bytes(safetensors.numpy.save(arrays, {"nafx": json.dumps(document)}))


def nest(tree):
    for _ in range(8):
        tree["parts"] = [dict(tree, arrays=[])]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the caps need Linux")
    folder = tmp_path_factory.mktemp("limits")
    size = 2 * 200_000_001
    layout = struct.pack("<IHHIIHH", 16, 1, 1, 48_000, 96_000, 2, 16)
    sizes = struct.pack("<I", size + 36), struct.pack("<I", size)
    write_sparse(
        folder / "long.wav", b"RIFF%sWAVEfmt %sdata%s" % (sizes[0], layout, sizes[1]), size + 44
    )
    write_sparse(folder / "large.nam", b'{"version": "0.5.4"', 64 * 2**20 + 1)
    (folder / "deep.json").write_text('{"layers": ' + "[" * 100_000 + "]" * 100_000 + "}")
    small = nafx.random_effect()

    def resized(**settings):
        return lambda tree: tree["config"]["settings"].update(settings)

    write_edited(folder / "wide.nafx", small, resized(channels=256, layers=24, kernel_size=64))
    write_edited(folder / "slow.nafx", small, resized(dilation_growth=20))
    write_edited(folder / "deep.nafx", small, nest)
    command = [sys.executable, "-c", CHILD, json.dumps([*ATTEMPTS, OVER_THE_CAP])]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.slow
def test_the_cap_bites(results):
    assert results[OVER_THE_CAP].startswith("MemoryError")


@pytest.mark.parametrize("attempt", ATTEMPTS)
def test_past_a_limit_is_refused_before_memory_is_spent(results, attempt):
    if ATTEMPTS[attempt] is None:
        assert results[attempt] is None
    else:
        assert re.match(f"NafxError: .*({ATTEMPTS[attempt]})", results[attempt] or "It worked.")


def test_every_row_of_the_manual_names_tests_that_exist():
    rows = [line for line in (ROOT / "docs/limits.md").read_text().splitlines() if "::" in line]
    assert len(rows) >= 20
    for file, name in re.findall(r"`([\w/]+\.py)::(\w+)`", "\n".join(rows)):
        assert f"def {name}" in (ROOT / "tests" / file).read_text(), f"{file}::{name}"
