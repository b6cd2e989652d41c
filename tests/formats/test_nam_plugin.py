"""A .nam file, played by the plain reader with the fast tanh of NAM's plugin."""

import json
import re

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.formats.model_files.export import write_document
from nafx_lab.formats.model_files.nam import tuning
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.models.wavenet import WaveNet, a2_array

pytestmark = pytest.mark.filterwarnings("ignore:.*exported as it is")


@pytest.fixture
def export(tmp_path):
    def export(effect):
        nafx.export_effect(effect, tmp_path / "a.nam")
        return json.loads((tmp_path / "a.nam").read_text())

    return export


@pytest.fixture
def esr_in_the_plugin(plain_play):
    dry = nafx.example("guitar").crop(1, 1.15)  # which the export has not heard

    def esr(model, effect):
        here = effect(dry).samples[0]
        return np.mean((plain_play(model, dry.samples[0], fast=True) - here) ** 2) / here.var()

    return esr


def untuned(effect):
    return write_document(effect, "nam", 0, np.zeros(0))[0]


def sensitive_lstm(**config):
    """With large weights and a long memory, as training leaves them."""
    torch.manual_seed(0)
    network = RecurrentNet(hidden_size=6, **config)
    for name, weights in network.rec.named_parameters():
        weights.data[6:12] += 3 * ("bias_ih" in name)
        weights.data *= 20 if name == "weight_ih_l0" else 1
    network.lin.bias.data -= network(torch.zeros(1, 1, 2000))[0, 0, -1]
    network.settle_on_silence(4000)
    return NeuralEffect(network, sample_rate=44_100)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NAM's plugin approximates")
def test_a_capture_keeps_its_error_against_the_pedal_in_the_plugin(export, plain_play):
    effect, dry = nafx.example_effect("captured_stompbox"), nafx.example("guitar").crop(0, 0.5)
    wet = nafx.example("guitar_stompbox").samples[0, 308:][: dry.n_frames]  # less its latency
    outputs = [plain_play(m, dry.samples[0], fast=True) for m in (untuned(effect), export(effect))]
    before, after, here = (np.sum((y - wet) ** 2) for y in (*outputs, effect(dry).samples[0]))
    assert after < 1.1 * here < before


@pytest.mark.slow
def test_a_nearly_perfect_capture_is_polished(export, esr_in_the_plugin):
    effect, errors = sensitive_lstm(skip=False), []
    for effect.info["loss"] in (0.1, 1e-9):
        errors.append(esr_in_the_plugin(export(effect), effect))
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.slow
@pytest.mark.parametrize("config", [{"skip": True}, {"skip": False, "layers": 2}])
def test_a_skip_and_a_stack_are_tuned_too(config, export, esr_in_the_plugin):
    effect = sensitive_lstm(**config)
    model = export(effect)
    assert esr_in_the_plugin(model, effect) < esr_in_the_plugin(untuned(effect), effect) / 5
    assert export(effect) == model


@pytest.mark.slow
def test_what_is_not_tuned_away_is_told_as_a_number(export, esr_in_the_plugin, monkeypatch):
    monkeypatch.setattr(tuning, "LARGEST", 0)
    effect = nafx.example_effect("captured_stompbox")
    with pytest.warns(nafx.NafxWarning, match="by an ESR of") as caught:
        model = export(effect)
    told = float(re.search(r"ESR of (\S+)\. ", str(caught[0].message))[1])
    assert 0.2 < told / esr_in_the_plugin(model, effect) < 5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NAM's plugin approximates")
def test_a_tuned_file_says_so_when_loaded_and_goes_back_as_it_was(export, tmp_path):
    model = export(nafx.example_effect("captured_stompbox"))
    with pytest.warns(nafx.NafxWarning, match="was tuned for the approximate tanh"):
        again = export(nafx.load_effect(tmp_path / "a.nam"))
    gates = 4 * model["config"]["hidden_size"] * (model["config"]["hidden_size"] + 2)
    assert again["weights"][:gates] == model["weights"][:gates]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:NAM's plugin approximates")
def test_a_wavenet_needs_no_tuning(export, esr_in_the_plugin):
    effect = nafx.example_effect("captured_distortion_wavenet")
    assert 0 < esr_in_the_plugin(export(effect), effect) < 0.01 * effect.info["loss"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*TONE3000")
def test_a2_at_another_rate_than_tone3000_s_gets_a_notice(export):
    network = WaveNet(arrays=[a2_array(3)])
    assert export(NeuralEffect(network, sample_rate=48_000))["sample_rate"] == 48_000
    with pytest.warns(nafx.NafxWarning, match="TONE3000.*sample_rate=48000"):
        export(NeuralEffect(network, sample_rate=44_100))
