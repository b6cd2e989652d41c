"""An export that could hurt ears or speakers gets a notice whose advice works. Others get none."""

import numpy as np
import pytest
import torch

import nafx_lab as nafx

pytestmark = pytest.mark.filterwarnings("error::nafx_lab.errors.NafxWarning")


class Padded(torch.nn.Module):
    """The second layer hears zeros before the start, where later it hears the first one's bias."""

    def forward(self, x):
        y = torch.nn.functional.pad(x + 0.2, (40, 0))
        return y[..., 40:] - y[..., :-40]


def offset():
    return nafx.random_effect(layers=2, activation="sigmoid", init="xavier_normal", seed=1)


def trained_but_loud():
    effect = nafx.example_effect("captured_fuzz")
    effect.output_gain *= 100
    return effect


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "hazard"),
    [
        (lambda: nafx.random_effect(seed=1), "dB above full scale"),
        (trained_but_loud, "dB above full scale"),
        (lambda: nafx.Cabinet(nafx.Audio([100.0], 44_100)), "dB above full scale"),
        (offset, "DC offset"),
        (lambda: nafx.from_module(Padded(), sample_rate=44_100), "click of -14 dBFS"),
    ],
)
def test_the_notice_and_its_advice(make, hazard, tmp_path):
    effect = make()
    with pytest.warns(nafx.NafxWarning, match=f"{hazard}.*nafx.Chain"):
        nafx.export_effect(effect, tmp_path, target="c")
    nafx.export_effect(nafx.Chain([effect]), tmp_path / "Safe.vst3")


def test_an_imported_lstm_starts_from_zeros_and_a_chain_settles_it(tmp_path):
    nafx.export_effect(nafx.example_effect("captured_fuzz"), tmp_path / "a.json", target="proteus")
    effect = nafx.load_effect(tmp_path / "a.json")
    with pytest.warns(nafx.NafxWarning, match="starts with a click"):
        nafx.export_effect(effect, tmp_path / "Fuzz.vst3")
    assert np.abs(nafx.Chain([effect]).stream().process(np.zeros(4096))).max() < 1e-3


@pytest.mark.slow
def test_the_setting_that_is_exported_is_the_one_that_is_tried(tmp_path):
    effect = nafx.example_effect("steered_amplifier")
    nafx.export_effect(effect, tmp_path / "Amp.vst3")
    with pytest.warns(nafx.NafxWarning, match="above full scale"):
        nafx.export_effect(effect, tmp_path / "Amp.vst3", controls=[100, 0])


def test_a_model_file_is_tried_too(tmp_path):
    with pytest.warns(nafx.NafxWarning, match="above full scale.*before you play it"):
        nafx.export_effect(trained_but_loud(), tmp_path / "loud.json", target="proteus")


@pytest.mark.parametrize("name", nafx.classic.__all__)
def test_a_classic_gets_no_notice(name, tmp_path):
    nafx.export_effect(getattr(nafx.classic, name)(), tmp_path / "Classic.vst3")
    assert (tmp_path / "Classic.vst3/Contents/Info.plist").exists()
