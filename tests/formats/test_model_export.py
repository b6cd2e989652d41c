import json

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab import NafxError, NafxWarning
from nafx_lab.effects.effect import Control
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.formats.model_files import export as nam_export
from nafx_lab.formats.model_files import rtneural
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.models.wavenet import WaveNet

TARGETS = ["nam", "proteus", "aida-x", "lstm-gear"]
NOISE = np.random.default_rng(0).uniform(-1, 1, 1000)

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")


def recurrent(gains=(1.0, 1.0), rate=44_100, **config):
    torch.manual_seed(0)
    network = RecurrentNet(**{"hidden_size": 7, **config})
    controls = [Control(f"Knob {n}", 2, 10, 5) for n in range(network.n_controls)]
    return NeuralEffect(
        network, sample_rate=rate, controls=controls, input_gain=gains[0], output_gain=gains[1]
    )


@pytest.fixture
def export(tmp_path, monkeypatch):
    """These tests judge the layout, with the exact tanh. test_nam_plugin.py has the tuning."""
    monkeypatch.setattr(nam_export, "suit_the_plugin", lambda *_, **__: 0.0)

    def export(effect, target, **options):
        nafx.export_effect(effect, tmp_path / "out.json", target=target, **options)
        return json.loads((tmp_path / "out.json").read_text())

    return export


@pytest.fixture
def check(plain_play):
    def check(effect, model, controls=None, knobs=(), silence=300):
        x = np.pad(NOISE, (silence, 0))
        ours = effect(nafx.Audio(x, effect.sample_rate), controls).samples[0, silence:]
        theirs = plain_play(model, NOISE if "architecture" in model else x, knobs)
        np.testing.assert_allclose(theirs[-len(NOISE) :], ours, rtol=0, atol=1e-4)

    return check


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(("skip", "gains"), [(0, (5, 0.3)), (1, (4, 0.25)), (1, (3, -0.5))])
def test_gains_and_skip_are_folded_for_every_plugin(target, skip, gains, export, check):
    effect = recurrent(gains, skip=skip)
    check(effect, export(effect, target))


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_a_real_model_is_the_same_in_every_plugin(target, shared, export, check):
    effect = nafx.load_effect(shared / "models" / "wright_ht1_lstm32.json")
    check(effect, export(effect, target), silence=20_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "version"),
    [("nam_lstm", "0.5.4"), ("nam_wavenet_standard", "0.5.4"), ("nam_a2_container", "0.7.0")],
)
def test_nam_files_go_out_in_the_oldest_form_that_holds_them(name, version, shared, export, check):
    effect = nafx.load_effect(shared / "models" / f"{name}.nam")
    model = export(effect, "nam")
    assert (model["version"], model["sample_rate"]) == (version, 48_000)
    if model["architecture"] == "WaveNet":  # NAM's core 0.5.2 wants this for its fast A2 code.
        assert model["config"]["head_scale"] == model["weights"][-1] == 0.01
    check(effect, model, silence=48_000)


def test_each_plugin_gets_the_layout_that_it_demands(export):
    effect = recurrent(skip=False, hidden_size=5)
    about = export(effect, "proteus")["model_data"]
    assert about == {
        "model": "SimpleRNN", "input_size": 1, "skip": 1, "output_size": 1,
        "unit_type": "LSTM", "num_layers": 1, "hidden_size": 40, "bias_fl": True,
    }  # fmt: skip
    assert {key: np.shape(value) for key, value in export(effect, "lstm-gear").items()} == {
        "lstm.weight_ih_l0": (32, 1), "lstm.weight_hh_l0": (32, 8), "lstm.bias_ih_l0": (32,),
        "lstm.bias_hh_l0": (32,), "dense.weight": (1, 8), "dense.bias": (1,),
    }  # fmt: skip
    model = export(recurrent(hidden_size=25), "aida-x")
    layers = [(layer["type"], layer["activation"], layer["shape"]) for layer in model["layers"]]
    assert layers == [("lstm", "", [None, None, 32]), ("dense", "", [None, None, 1])]
    assert type(model["in_skip"]) is int
    assert model["metadata"]["samplerate"] == "44100"


@pytest.mark.parametrize("gains", [(3, 0.5), (3, -0.5)])
def test_a_gru_goes_to_aida_x(gains, export, check):
    effect = recurrent(gains, cell="gru")
    check(effect, export(effect, "aida-x"))


def test_a_skip_is_carried_through_a_stack(export, check):
    effect = recurrent((2, 0.7), layers=3)
    check(effect, export(effect, "nam"))


def test_knobs_are_kept_where_they_fit_and_fixed_where_not(export, check):
    effect = recurrent(n_controls=2)
    check(effect, export(effect, "aida-x"), controls=(4, 10), knobs=(0.25, 1))
    with pytest.warns(NafxWarning, match="holds Knob 1 at 5"):
        check(effect, export(effect, "proteus"), controls=(4, 5), knobs=(0.25,))
    check(effect, export(effect, "proteus", controls=(3, 9)), controls=(3, 9))


def test_a_wavenet_with_gains_and_a_knob_goes_to_nam(export, check):
    torch.manual_seed(0)
    first = {"channels": 4, "dilations": [1, 2], "head_size": 3, "gated": True}
    network = WaveNet(arrays=[first, {"channels": 3, "dilations": [4, 8]}], n_controls=1)
    effect = NeuralEffect(network, sample_rate=96_000, input_gain=3.0, output_gain=-0.4)
    check(effect, export(effect, "nam", controls=[0.8]), controls=[0.8])


def test_what_the_user_must_do_in_the_plugin_is_said(export):
    with pytest.warns(NafxWarning, match=r"change both 8s .* to 33"):
        export(recurrent(hidden_size=32), "lstm-gear")
    with pytest.warns(NafxWarning, match="host at 44100 Hz"):
        export(recurrent(), "aida-x")


@pytest.mark.parametrize(
    ("config", "target", "message"),
    [
        ({"cell": "gru"}, "nam", 'GRU.*architecture="a2", sample_rate=48000'),
        ({"rate": 48_000}, "proteus", "48000 Hz.*sample_rate=44100"),
        ({"rate": 48_000}, "lstm-gear", "48000 Hz.*sample_rate=44100"),
        ({"hidden_size": 40, "skip": False}, "proteus", "needs 41.*skip=True"),
        ({"hidden_size": 96}, "aida-x", "needs 96.*hidden_size=32"),
        ({"layers": 2}, "aida-x", "2-layer LSTM"),
        (None, "nam", r"not a single network.*wet = effect\(dry\)"),
        ({}, "vst", "'nam', 'proteus'"),
    ],
)
def test_a_refusal_says_how_to_capture_one_that_fits(config, target, message, export, tmp_path):
    with pytest.raises(NafxError, match=message):
        export(nafx.classic.Fuzz() if config is None else recurrent(**config), target)
    assert not (tmp_path / "out.json").exists()


def imported(tmp_path, export, **notes):
    model = export(recurrent(skip=False), "nam")
    model["metadata"] |= notes
    (tmp_path / "theirs.nam").write_text(json.dumps(model))
    nafx.save_effect(nafx.load_effect(tmp_path / "theirs.nam"), tmp_path / "kept.nafx")
    return nafx.load_effect(tmp_path / "kept.nafx")


@pytest.mark.filterwarnings("error:.*no place for")
def test_levels_and_credits_go_out_again(export, tmp_path):
    notes = {"input_level_dbu": 12, "output_level_dbu": 8.5, "modeled_by": "A. Player"}
    notes |= {"loudness": -11.0, "gear_type": "pedal", "date": {"year": 2024, "month": 5}}
    effect = imported(tmp_path, export, **notes)
    assert notes.items() <= export(effect, "nam")["metadata"].items()
    with pytest.warns(NafxWarning, match=r"\(input_level_dbu: 12; output_level_dbu: 8.5\)"):
        about = export(effect, "aida-x")["metadata"]
    assert (about["author"], about["samplerate"]) == ("A. Player", "44100")
    effect.info["steps"] = 100  # Training has changed the loudness, but not the maker.
    about = export(effect, "nam")["metadata"]
    assert (about["modeled_by"], about["loudness"] == -11) == ("A. Player", False)


def test_a_target_with_no_place_for_credits_says_so(export, tmp_path):
    effect = imported(tmp_path, export, modeled_by="A. Player")
    with pytest.warns(NafxWarning, match="modeled_by: A. Player"):
        export(effect, "lstm-gear")
    with pytest.warns(NafxWarning, match="modeled_by: A. Player"):
        nafx.export_effect(nafx.Chain([effect]), tmp_path / "Board.vst3")


def test_a_wrong_export_is_caught_and_leaves_the_old_file(export, monkeypatch, tmp_path):
    write = rtneural.write_aida_x
    monkeypatch.setattr(rtneural, "write_aida_x", lambda *given: write(*given) | {"out_gain": 0.1})
    (tmp_path / "out.json").write_text("old")
    with pytest.raises(NafxError, match="plays differently"):
        export(recurrent(), "aida-x")
    assert (tmp_path / "out.json").read_text() == "old"
