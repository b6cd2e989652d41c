"""A fresh player in our own host (host.c), both built by GCC with its address and behaviour checks.

The host also fails if a block of sound touches the heap or changes the floating-point mode.
"""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nafx_lab as nafx
from nafx_lab.engine.graph import Code
from nafx_lab.engine.table import assemble

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        platform.system() != "Linux" or not shutil.which("gcc"), reason="Needs Linux and gcc"
    ),
    pytest.mark.filterwarnings("ignore:.*exported as it is"),
]
PACKAGE = Path(nafx.__file__).parent
SOURCES = [PACKAGE / "engine/c", PACKAGE / "formats/vst3/c"]
# A damaged file may ask for gigabytes, which the player must do without.
ASAN_OPTIONS = "allocator_may_return_null=1:max_allocation_size_mb=32"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sanitized")
    gcc = ["gcc", "-O1", "-g", "-Wall", "-Werror", "-fno-strict-aliasing", "-fwrapv"]
    gcc += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    gcc += [f"-I{folder}" for folder in SOURCES]
    sources = [file for folder in SOURCES for file in folder.glob("*.c")]
    subprocess.run([*gcc, "-shared", "-fPIC", *sources, "-o", folder / "player"], check=True)
    subprocess.run([*gcc, Path(__file__).with_name("host.c"), "-o", folder / "host"], check=True)
    return folder


@pytest.fixture
def host(built):
    def run(bundle, *arguments):
        player = bundle / "Contents/x86_64-linux/Test.so"
        shutil.copy(built / "player", player)
        variables = {**os.environ, "PLAYER": str(player), "ASAN_OPTIONS": ASAN_OPTIONS}
        command = [built / "host", *map(str, arguments)]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-4000:]
        return [int(word) for word in done.stdout.split()]

    return run


@pytest.fixture
def play(host, export, playing, tmp_path):
    """The sound; then the answers to setting up, switching on and playing, the latency and tail."""

    def play(effect, rate, *automation, x=playing):
        x.tofile(tmp_path / "sound")
        told = host(export(effect), "play", rate, *[tmp_path / "sound"] * 2, *automation)
        return np.fromfile(tmp_path / "sound", np.float32).reshape(2, -1), told

    return play


@pytest.mark.slow
def test_every_kind_of_effect(play, any_effect, playing, only_rates):
    only_rates()
    x = playing[:, :5000].copy()
    got, told = play(any_effect, any_effect.sample_rate, x=x)
    stream = any_effect.stream()
    expected = np.broadcast_to(stream.process(x), got.shape)
    assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())
    assert told[:4] == [0, 0, 0, stream.latency_samples]


def test_automation_begins_at_its_own_frame(play, playing):
    effect = nafx.classic.Overdrive()
    got, _ = play(effect, 44_100, 4, 333, 1.0)  # The drive, in the middle of the second block.
    stream, (_, tone, level) = effect.stream(), effect.control_values(None)
    parts = stream.process(playing[:, :333]), stream.process(playing[:, 333:], [45, tone, level])
    assert_allclose(got, np.hstack(parts), atol=1e-5)


@pytest.mark.parametrize("rate", [44_100, 22_050, 192_000])
def test_the_tail_holds_all_that_rings_on(play, rate):
    click = np.zeros((2, 3000), np.float32)
    click[:, 0] = 1
    got, (*_, tail) = play(nafx.Cabinet(nafx.Audio(np.ones(441), 44_100)), rate, x=click)
    last_sound = np.flatnonzero(np.abs(got[0]) > 1e-6)[-1]
    assert 0.8 * tail < last_sound <= tail


def test_a_recurrent_effect_s_tail_is_endless(play):
    assert play(nafx.classic.Reverb(), 44_100)[1][-1] == 2**32 - 1


def test_at_an_odd_rate_it_says_no_and_leaves_the_sound_alone(play, playing):
    got, told = play(nafx.classic.Fuzz(), 50_000)
    assert told == [1, 0, 1, 0, 0]
    assert_array_equal(got, playing)


def test_it_switches_on_after_a_refused_rate(host, export):
    assert host(export(nafx.classic.Fuzz()), "rates", 10) == [0, 1, 1, 0, 1] * 2


@pytest.mark.slow
@pytest.mark.parametrize("rate", [44_100, 96_000])
@pytest.mark.parametrize("in_a_chain", [False, True])
def test_an_lfo_follows_the_song_from_any_start_and_round_a_loop(
    play, monkeypatch, rate, in_a_chain
):
    effect = nafx.classic.Tremolo(rate_hz=11.3, depth=1)
    if in_a_chain:  # which has a warm-up
        slow = nafx.classic.Tremolo(rate_hz=3, sample_rate=16_000)
        effect = nafx.Chain([effect, slow], match_loudness=False, sample_rate=44_100)
    tone = np.tile(0.5 * np.sin(2 * np.pi * np.arange(12_000) / 50), (2, 1)).astype(np.float32)
    whole, _ = play(effect, rate, x=tone)
    monkeypatch.setenv("SONG", "7000 5000")
    looped, _ = play(effect, rate, x=tone)
    assert np.abs(whole[:, 9000:] - whole[:, 2000:5000]).max() > 0.1
    for start in (2000, 7000):  # Filters take a moment to forget the jump.
        assert_allclose(looped[:, start : start + 3000], whole[:, 9000:], atol=2e-3)


def test_a_rate_that_is_automated_at_the_start_gives_its_own_phase(play, monkeypatch):
    ones = np.ones((2, 2000), np.float32)
    monkeypatch.setenv("SONG", "4410000 1000")  # 100 s in, and a whole number of cycles at 12 Hz
    got, _ = play(nafx.classic.Tremolo(rate_hz=1.234), 44_100, 4, 1000, 1.0, x=ones)
    expected = nafx.classic.Tremolo(rate_hz=12).stream().process(ones[:, :1000])
    assert_allclose(got[:, 1000:], expected, atol=1e-3)


def test_an_effect_s_own_odd_rate_plays(play):
    assert play(nafx.classic.Fuzz(sample_rate=50_000), 50_000)[1][:4] == [0, 0, 0, 0]


def test_denormal_numbers_count_as_zero(play):
    tiny = np.full((2, 100), 1e-30, np.float32)
    got, _ = play(nafx.Cabinet(nafx.Audio([1e-10], 44_100)), 44_100, x=tiny)
    assert not got.view(np.uint32).any()


@pytest.mark.slow
def test_calls_in_any_order(host, export):
    (blocks_played,) = host(export(nafx.classic.Flanger()), "shuffle", 10_000)
    assert blocks_played > 250


@pytest.mark.slow
def test_damaged_data_is_refused_or_harmless(host, export, only_rates):
    """The checksum is mended after each damage, so the check of bounds stands alone."""
    only_rates()
    ramp = nafx.Cabinet(nafx.Audio(np.linspace(1, 0, 200), 22_050))
    makers = [getattr(nafx.classic, name) for name in nafx.classic.__all__]
    effects = [make(sample_rate=16_000) for make in makers]
    effects += [nafx.example_effect(name) for name in ("captured_fuzz", "max78000_fuzz")]
    echo = nafx.layers.Echo(time_ms=3, max_ms=5, ping_pong=True, sample_rate=16_000)
    effects.append(nafx.from_module(echo, sample_rate=16_000, controls=echo.controls()))
    codes, trials = set(), int(os.environ.get("NAFX_LAB_DAMAGES", 200))
    for effect in [*effects, ramp, nafx.random_effect(layers=2, out_channels=2)]:
        codes |= set(assemble(*effect.program()).operations["code"].tolist())
        bundle = export(effect)
        (loaded,) = host(bundle, "damage", trials, bundle / "Contents/Resources/effect.bin")
        assert 0.1 * trials < loaded < 0.7 * trials
    assert codes == set(Code) - {Code.INPUT, Code.METER}
