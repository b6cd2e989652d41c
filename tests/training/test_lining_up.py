"""An effect that exists already has a latency and a polarity of its own."""

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab.audio.pairing.pair import prepare_pair
from nafx_lab.training.jobs import begin
from nafx_lab.training.lining_up import line_up

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.errors.NafxWarning")

RATE = 16_000


@pytest.fixture(scope="module")
def dry():
    return nafx.example("guitar").crop(0, 3).resample(RATE)


def late_clipper(frames):
    """A drive whose sound comes this many frames late."""
    delay = torch.nn.Conv1d(1, 1, frames + 1, bias=False)
    delay.weight.data = 20 * torch.eye(frames + 1)[None, :1]
    return torch.nn.Sequential(delay, torch.nn.Tanh())


def recorded(audio, latency, sign=1):
    return audio.with_samples(sign * np.pad(audio.samples[0], (latency, 0)))


@pytest.mark.slow
@pytest.mark.parametrize(("latency", "sign"), [(0, 1), (500, -1)])
def test_going_on_and_scoring_start_from_no_error(dry, latency, sign):
    module = late_clipper(40)
    effect = nafx.from_module(module, sample_rate=RATE)
    wet = recorded(effect(dry), latency, sign)
    run = begin("train", module, dry, wet, start_from=effect, steps=1, progress=False)
    assert run.task.takes.record()[0]["shift_samples"] == latency
    with torch.no_grad():
        assert run.task.held_out_loss() < 1e-4
    assert run.task.output_gain == sign and effect.output_gain == 1
    (row,) = nafx.compare(dry, wet, [effect]).rows
    assert row.esr < 1e-4 and ("inverted" in row.note) == (sign < 0)


def test_a_delay_by_hand_and_an_unlike_effect_move_nothing(dry):
    effect = nafx.from_module(late_clipper(40), sample_rate=RATE)
    pair = prepare_pair(dry, effect(dry))
    assert line_up(effect, [pair]) == (40, 1) and line_up(effect, [pair], by_hand=True)[0] == 0
    backwards = dry.with_samples(dry.samples[:, ::-1].copy())
    assert line_up(effect, [prepare_pair(dry, backwards)]) == (0, 1)


def test_a_darker_pedal_is_not_pulled_ahead_of_its_dry(dry):
    bright, dark = (nafx.classic.Overdrive(tone_hz=hz, sample_rate=RATE) for hz in (7000, 800))
    pair = prepare_pair(dry, recorded(dark(dry), 300))
    assert line_up(bright, [pair]).lag >= -pair.alignment.margin_samples


@pytest.mark.slow
def test_nams_standard_model_goes_on_from_its_own_output(shared):
    model = nafx.load_effect(shared / "models/nam_wavenet_standard.nam")
    dry = nafx.load_audio(shared / "audio/di/mayer.flac").crop(0, 2)
    run = begin("capture", dry, model(dry), start_from=model, steps=1, progress=False)
    with torch.no_grad():
        assert run.task.held_out_loss() < 1e-6
