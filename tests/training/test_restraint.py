"""No trained effect gets far louder than its recordings suggest, or else its verdict says so."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab.measure.levels import peak_db
from nafx_lab.models.wavenet import WaveNet, a2
from nafx_lab.training.jobs import begin
from nafx_lab.training.recordings import Recordings
from nafx_lab.training.restraint import Restraint, has_no_ceiling, repair_if_needed

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("device", "growth", "clips"),
    [
        (lambda x: np.clip(x, -0.03, 0.03), 0, True),
        (lambda x: np.sign(x) * abs(x) ** 0.5, 0.5, False),
        (lambda x: -3 * x, 1, False),
    ],
)
def test_the_recordings_tell_how_the_device_grows_with_its_input(dry, device, growth, clips):
    takes = Recordings(dry, dry.with_samples(device(dry.samples)), delay_samples=0).takes()
    found = Restraint(takes)
    assert found.growth == pytest.approx(growth, abs=0.1) and found.clips == clips


def test_a_limiter_is_not_taken_for_a_clipper(dry):
    limiter = nafx.classic.Compressor(threshold_db=-45, ratio=20, attack_ms=1, sample_rate=16_000)
    assert not Restraint(Recordings(dry, limiter(dry), delay_samples=0).takes()).clips


@pytest.mark.slow
@pytest.mark.learns
def test_a2_stays_in_range_on_hot_input_and_would_not_without_its_penalty(dry):
    pedal, module = nafx.classic.Distortion(sample_rate=dry.sample_rate), a2(channels=3)
    runs = [begin("train", module, dry, pedal(dry), steps=300) for _ in range(2)]
    runs[1].task.recipe = replace(runs[1].task.recipe, penalties=())
    held, free = (run.finish() for run in runs)
    assert held.info["loss"] < 0.3 * held.info["dry_loss"]
    hot = nafx.example("drums").crop(0, 2).resample(dry.sample_rate)
    hot = hot.gain(peak_db(dry) + 12 - peak_db(hot))
    assert peak_db(held(hot)) < min(peak_db(pedal(hot)) + 3, peak_db(free(hot)) - 2)


def rectifiers():
    """It can copy a clipper on the takes with lines that go on rising beyond them."""
    return torch.nn.Sequential(torch.nn.Conv1d(1, 8, 4), torch.nn.SiLU(), torch.nn.Conv1d(8, 1, 1))


@pytest.mark.learns
def test_a_network_that_fails_a_trial_is_repaired_or_named(dry, clipped):
    module = rectifiers()
    runs = [begin("train", module, dry, clipped, steps=300, learning_rate=0.1) for _ in range(2)]
    runs[0].task.recipe = replace(runs[0].task.recipe, penalties=(repair_if_needed,))
    repaired, free = (run.finish() for run in runs)
    assert peak_db(repaired(dry.gain(12))) < peak_db(free(dry.gain(12))) - 3
    assert "Take care: on input 12 dB hotter" in free.info["verdict"]


@pytest.mark.learns
def test_the_copy_of_a_filter_may_grow_with_its_input(dry):
    dull = dry.with_samples(np.convolve(dry.samples[0], np.ones(4) / 2)[: dry.n_frames])
    info = nafx.train(torch.nn.Conv1d(1, 1, 4), dry, dull, steps=300, delay_samples=0).info
    assert info["ok"] and "Take care" not in info["verdict"]


@pytest.mark.parametrize(
    ("activation", "unbounded"),
    [("tanh", False), ("softsign", False), ("elu", True), ("silu", True), ("gelu", True)],
)
def test_any_waveshaper_without_a_ceiling_is_known(activation, unbounded):
    network = WaveNet(arrays=[{"channels": 2, "dilations": [1], "activation": activation}])
    assert has_no_ceiling(network) == unbounded


@pytest.mark.learns
def test_the_modulation_model_forced_on_a_fuzz_says_that_it_gets_too_loud(dry):
    wet = nafx.classic.Distortion(sample_rate=dry.sample_rate)(dry)
    effect = nafx.capture(dry.crop(0, 2), wet.crop(0, 2), architecture="modulation", steps=2)
    assert "Take care: on input 12 dB hotter" in effect.info["verdict"]
