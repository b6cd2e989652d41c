import runpy

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.audio.examples import EXAMPLES, PAIRS, SOURCES
from nafx_lab.files import data_folder


def test_the_names_are_the_files_and_they_are_small():
    files = list((data_folder("assets") / "audio").iterdir())
    assert sorted(file.stem for file in files) == sorted(EXAMPLES)
    assert sum(file.stat().st_size for file in files) < 12e6


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_is_a_healthy_recording_that_loops_without_a_click(name):
    audio = nafx.example(name)
    samples = audio.samples[0]
    assert (audio.n_channels, audio.sample_rate) == (1, 44_100)
    assert 0.1 < abs(samples).max() < 0.99
    assert -30 < nafx.measure.loudness(audio) < -16
    assert abs(samples.mean()) < 1e-4
    assert abs(samples[0] - samples[-1]) < 0.03


@pytest.mark.parametrize("name", SOURCES)
def test_dry_loops_have_loud_and_soft_moments(name):
    assert nafx.measure.dynamics(nafx.example(name)) > 10


@pytest.mark.slow
def test_wet_examples_are_exactly_what_their_effects_make():
    effects = runpy.run_path(str(data_folder("assets") / "make_wet_examples.py"))["EFFECTS"]
    for dry, wet in PAIRS.values():
        assert nafx.example(dry).n_frames == nafx.example(wet).n_frames
        if wet not in ("piano_as_guitar", "guitar_long_stompbox"):
            made = effects[wet](nafx.example(dry).crop(0, 2)).samples
            np.testing.assert_allclose(nafx.example(wet).crop(0, 2).samples, made, atol=2e-4)


@pytest.mark.slow
def test_the_stompbox_comes_back_late_and_tells_networks_apart():
    dry, wet = (nafx.example(name).crop(0, 6) for name in ("guitar", "guitar_stompbox"))
    assert 311 <= nafx.align(dry, wet).delay_samples <= 316
    assert -69 < 20 * np.log10(wet.samples[0, :200].std()) < -63  # hiss, before the sound arrives
    endings = ("", "_wavenet", "_conv_lstm", "_tcn")
    models = [nafx.example_effect(f"captured_stompbox{ending}") for ending in endings]
    errors = [row.esr for row in nafx.compare(dry, wet, models).rows]
    assert 0.02 < min(errors) < max(errors) / 2 < 0.25


def test_a_wrong_name_lists_the_right_ones():
    with pytest.raises(nafx.NafxError, match=r"'banjo'.*guitar, acoustic"):
        nafx.example("banjo")
