"""Effects of every kind, and some playing, for the tests of the plugin and of the C source."""

import functools

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab.formats.vst3 import data


def cabinet(channels=2, frames=9000, sample_rate=44_100):
    noise = np.random.default_rng(0).standard_normal((channels, frames))
    return nafx.Cabinet(nafx.Audio(0.05 * noise * np.geomspace(1, 1e-3, frames), sample_rate))


def board():
    stages = [
        nafx.Stage(nafx.example_effect("captured_overdrive"), lowpass_hz=4000, blend=0.7),
        nafx.classic.Compressor(sample_rate=22_050),
        nafx.classic.Delay(time_ms=30),
        cabinet(sample_rate=48_000),
    ]
    return nafx.Chain(stages, tone_hz=6000)


class Student(torch.nn.Module):
    """It has a knob, looks ahead, and has a path around its recurrent cell."""

    def __init__(self):
        super().__init__()
        self.before = torch.nn.Conv1d(1, 5, 31, padding="same")
        self.cell = torch.nn.RNN(5, 3, nonlinearity="relu", batch_first=True)

    def forward(self, x, controls):
        driven = torch.tanh(10 ** (controls[..., None] / 20) * self.before(x))
        return x + 0.2 * self.cell(driven.mT)[0].mT.mean(1, keepdim=True)


def traced(make, **options):
    torch.manual_seed(0)
    return nafx.from_module(make(), sample_rate=48_000, **options)


EXAMPLES = (
    "aimed_compressor captured_fuzz captured_distortion_conv_lstm captured_distortion_tcn "
    "captured_distortion_wavenet max78000_fuzz steered_amplifier steered_compressor steered_reverb"
)
MODEL_FILES = "nam_a2_container.nam proteus_ts9_knob.json rtneural_conv_gru.json"
EFFECTS = {
    **{name: getattr(nafx.classic, name) for name in nafx.classic.__all__},
    **{name: lambda name=name: nafx.example_effect(name) for name in EXAMPLES.split()},
    **{name: lambda name=name: nafx.random_preset(name) for name in ("wide stereo", "echoes")},
    "stereo to mono": lambda: nafx.random_effect(
        in_channels=2, init="xavier_normal", depthwise=True
    ),
    "student": lambda: traced(Student, controls={"drive_db": (0, 24)}),
    "learned sweep": lambda: traced(lambda: nafx.models.Modulation(sample_rate=48_000)),
    "cabinet": cabinet,
    "board": board,
    "empty board": nafx.Chain,
}


@functools.cache
def made(name):
    return EFFECTS[name]()


@pytest.fixture
def only_rates(monkeypatch):
    """A plugin holds a program for each of ten rates. Most tests need few, and save the wait."""
    return lambda *rates: monkeypatch.setattr(data, "RATES", rates)


@pytest.fixture(params=[*EFFECTS, *MODEL_FILES.split()])
def any_effect(request):
    if request.param in EFFECTS:
        return made(request.param)
    return nafx.load_effect(request.getfixturevalue("shared") / "models" / request.param)


@pytest.fixture(scope="session")
def effects():
    return EFFECTS


@pytest.fixture(scope="session")
def playing():
    """A quarter of a second in stereo, with other notes on each side."""
    return nafx.example("guitar").samples[0, 44_100:66_100].reshape(2, -1).copy()


@pytest.fixture
def export(tmp_path):
    def export(effect, name="Test", **options):
        nafx.export_effect(effect, tmp_path / f"{name}.vst3", target="vst3", **options)
        return tmp_path / f"{name}.vst3"

    return export
