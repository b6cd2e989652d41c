"""A plain module sounds as its ``forward`` does, or else says why it cannot stream."""

import copy
import subprocess
import sys
import warnings
from contextlib import nullcontext

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

import nafx_lab as nafx
from nafx_lab.effects.file import effect_from_bytes, effect_to_bytes
from tests.tracing import zoo
from tests.tracing.cases import CASES, RATE, case, forward
from tests.tracing.zoo import Written

NOISE = 0.3 * np.random.default_rng(1).standard_normal((1, 1500), np.float32)
ONE_CLIP_ONLY = {"filter_from_controls": r"failed on sound of shape \(2,"}


def effect_of(module, **options):
    return nafx.from_module(module, sample_rate=RATE, **options)


def played(effect, x=NOISE, controls=None):
    return effect(nafx.Audio(x, RATE), controls).samples


def assert_close(got, expected):
    np.testing.assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


def reloaded(effect):
    return effect_from_bytes(effect_to_bytes(effect), "mine.nafx")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_whole_and_streamed_it_is_forward(name):
    c = case(name)
    c.assert_whole(played(c.effect, c.x, c.controls))
    stream, blocks = c.effect.stream(), np.split(c.x, [1, 2, 130, 131, 700, 5001], axis=1)
    got = np.hstack([stream.process(block.copy(), c.controls) for block in blocks])
    c.assert_streamed(got, stream.latency_samples)


@pytest.mark.filterwarnings("error::nafx_lab.NafxWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_check_before_training_finds_no_slip_in_a_good_module(name):
    effect = case(name).effect
    settings = np.random.default_rng(0).random((3, len(effect.controls)))
    refusal = "no parameters" if not effect.parameter_count else ONE_CLIP_ONLY.get(name)
    with pytest.raises(nafx.NafxError, match=refusal) if refusal else nullcontext():
        effect.check.for_training(settings)


@pytest.mark.slow
def test_each_opens_in_a_new_process_that_has_neither_its_class_nor_torch(tmp_path):
    for name in CASES:
        nafx.save_effect(case(name).effect, tmp_path / f"{name}.nafx")
        np.savez(tmp_path / f"{name}.npz", x=case(name).x, controls=case(name).controls)
    code = """
import pathlib, sys, numpy as np, nafx_lab as nafx
for path in pathlib.Path(sys.argv[1]).glob("*.nafx"):
    effect, given = nafx.load_effect(path), np.load(path.with_suffix(".npz"))
    np.save(path.with_suffix(".npy"), effect(nafx.Audio(given["x"], 48_000), given["controls"]).samples)
    assert effect.module is None
assert "torch" not in sys.modules
"""  # noqa: E501
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    for name in CASES:
        case(name).assert_whole(np.load(tmp_path / f"{name}.npy"))


def test_a_loaded_file_keeps_its_facts_and_saves_again():
    effect = case("MicroTCN").effect
    again = reloaded(reloaded(effect))
    for fact in ("name", "controls", "receptive_field", "parameter_count"):
        assert getattr(again, fact) == getattr(effect, fact)
    assert (
        effect.receptive_field == 61 and again.weights.keys() == effect.module.state_dict().keys()
    )
    assert (played(again) == played(effect)).all()


@pytest.mark.parametrize("name", nafx.models.__all__)
def test_our_networks_take_the_same_road(name):
    torch.manual_seed(0)
    module = getattr(nafx.models, name)()
    effect = effect_of(module)
    x = 0.3 * np.random.default_rng(0).standard_normal((1, 3000), np.float32)
    padded = F.pad(torch.from_numpy(x)[None], (module.context, 0))
    assert_close(reloaded(effect).stream().process(x), module(padded)[0].detach().numpy())


def test_looking_ahead_is_latency_in_a_stream_and_in_a_chain():
    effect = effect_of(Written(lambda self, x: F.pad(x, (0, 30))[..., 30:]))
    assert effect.stream().latency_samples == 30
    assert_close(played(effect, np.vstack([NOISE, -NOISE]))[1, :-30], -NOISE[0, 30:])
    off = dict.fromkeys(("auto_drive", "match_loudness", "dc_block", "limiter"), False)
    chain = nafx.Chain([nafx.Stage(effect, blend=0.5)], sample_rate=RATE, **off)
    assert_close(played(chain)[:, :-30], (NOISE[:, 30:] + NOISE[:, :-30]) / 2)


def test_a_subclass_of_a_classic_effect_is_saved_only_if_its_sound_can_be():
    class MyFuzz(nafx.classic.Fuzz):
        pass

    class Louder(MyFuzz):
        def lower(self, p, x, controls):
            return 2 * super().lower(p, x, controls)

    assert (played(reloaded(MyFuzz(sample_rate=RATE))) == played(MyFuzz(sample_rate=RATE))).all()
    with pytest.raises(nafx.NafxError, match="Louder changes the sound"):
        effect_to_bytes(Louder())


def test_a_mono_module_plays_each_side_alone_unless_told():
    x, module = np.vstack([NOISE, NOISE[:, ::-1]]), Written(lambda self, x: x.mean(1, True).tanh())
    assert_close(played(effect_of(module), x), np.tanh(x))
    assert_close(played(effect_of(module, channels=2), x), np.tanh(x.mean(0, keepdims=True)))


def test_the_effect_is_a_snapshot_and_the_module_is_left_as_it_was():
    module = zoo.build("normalised")[0].double().train()
    before, random_state = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    effect = effect_of(module)
    sound = played(effect)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert module.training and torch.equal(torch.get_rng_state(), random_state)
    for weight in [*module.parameters(), *effect.module.parameters()]:
        weight.data += 1
    assert (played(effect) == sound).all() and (played(reloaded(effect)) == sound).all()


class Quieter(nafx.models.TCN):
    def forward(self, x, controls=None):
        return 0.1 * super().forward(x, controls)


def altered():
    network = nafx.models.TCN(layers=2, channels=4)
    network.blocks[0].act = nn.Tanh()
    return network


@pytest.mark.parametrize("make", [lambda: Quieter(layers=2, channels=4), altered])
def test_a_changed_network_of_ours_keeps_its_own_sound_at_any_length(make):
    module, x = make(), np.resize(NOISE, (1, 21 * RATE))
    effect, expected = effect_of(module), forward(module, NOISE)
    for each in (effect, reloaded(effect)):
        assert_close(played(each), expected)
        assert_close(played(each, x)[:, : NOISE.size], expected)


@pytest.mark.parametrize("name", ["captured_fuzz", "steered_compressor"])
def test_an_effects_module_sounds_as_the_effect_and_makes_it_again(name):
    effect = nafx.example_effect(name)
    expected = effect(nafx.Audio(NOISE, effect.sample_rate)).samples
    assert effect.input_gain != 1 and type(effect.module).__name__ in nafx.models.__all__
    padded = F.pad(torch.from_numpy(NOISE)[None], (effect.module.context, 0))
    assert_close(effect.module(padded)[0].detach().numpy(), expected)
    again = reloaded(effect_of(effect.module))
    assert_close(played(again), expected)
    assert type(again.module) is type(effect.module)


def test_a_modulation_model_gets_the_knobs_at_which_it_plays_as_it_has_learned():
    network = nafx.models.Modulation(n_controls=5, sample_rate=8000)
    effect, dry = nafx.from_module(network, sample_rate=8000), nafx.signals.noise(sample_rate=8000)
    assert [control.name for control in effect.controls][:3] == ["rate_hz", "depth", "phase"]
    wanted = network(torch.from_numpy(dry.samples)[None])[0].detach()
    np.testing.assert_allclose(effect(dry).samples, wanted, atol=1e-4)


def test_which_effects_have_a_module():
    assert isinstance(nafx.random_effect().module, nafx.models.RandomNet)
    assert isinstance(nafx.example_effect("max78000_fuzz").module, nafx.models.QuantisedNet)
    assert nafx.classic.Fuzz().module is None and nafx.Chain([nafx.classic.Fuzz()]).module is None


def test_controls_have_ranges_and_reach_forward_in_their_own_units():
    module = Written(lambda self, x, controls: x * 10 ** (controls[:, :1, None] / 20))
    effect = effect_of(module, controls={"gain_db": (-20, 40), "mix": (0, 1, 1)})
    assert [(c.name, c.low, c.high, c.default) for c in effect.controls] == [
        ("gain_db", -20, 40, 10),
        ("mix", 0, 1, 1),
    ]
    assert_close(played(effect, controls=[20, 0]), 10 * NOISE)


def loop_over_time(self, x):
    y = [x[..., 0]]
    for t in range(1, x.shape[-1]):
        y.append(0.9 * y[-1] + x[..., t])
    return torch.stack(y, -1)


def changes_a_slice(self, x):
    y = x.clone()
    y[..., 5:].mul_(2)
    return y


UNSTREAMABLE = {
    "mean.*x - x.mean.*moving average": lambda self, x: x - x.mean(-1, keepdim=True),
    "max.*whole clip": lambda self, x: x / (x.abs().max() + 1),
    "bool.*torch.where": lambda self, x: x if x[0, 0, -1] > 0 else -x,
    "matmul.*attention": lambda self, x: x @ (x.mT @ x).softmax(-1),
    "getitem.*loop over time.*nn.LSTM": loop_over_time,
    "flip.*reorders": lambda self, x: x.flip(-1),
    "mul.*as long as the clip": lambda self, x: x * torch.linspace(0, 1, x.shape[-1]),
    "avg_pool1d.*stride=1": lambda self, x: F.avg_pool1d(x, 2).repeat_interleave(2, -1),
    "lstm in its LSTM.*bidirectional=False": lambda self, x: self.both(x.mT)[0][..., :1].mT,
    "group_norm.*BatchNorm1d": lambda self, x: F.group_norm(x, 1),
    "numpy": lambda self, x: torch.from_numpy(np.tanh(x.numpy())),
    "differs from forward": lambda self, x: x * 1000 / x.shape[-1],
    "differs from forward.*slice in place": changes_a_slice,
}


@pytest.mark.parametrize("why", UNSTREAMABLE)
def test_what_cannot_stream_says_why_and_still_renders(why, tmp_path):
    module = Written(UNSTREAMABLE[why], both=nn.LSTM(1, 1, batch_first=True, bidirectional=True))
    with pytest.warns(nafx.NafxWarning, match=why) as notices:
        effect = effect_of(module)
    assert "differs" in why or "of test_from_module.py: `" in str(notices[0].message)
    assert_close(played(effect), forward(module, NOISE))
    for refused in (effect.stream, lambda: nafx.save_effect(effect, tmp_path / "x.nafx")):
        with pytest.raises(nafx.NafxError, match=why):
            refused()
    assert not list(tmp_path.glob("*.nafx"))


@pytest.mark.slow
@pytest.mark.parametrize("whole_clip", [False, True])
def test_it_plots_maps_and_goes_into_widgets_and_a_page(whole_clip, tmp_path):
    def shaped(self, x, controls):
        y = torch.tanh(x * (1 + 9 * controls[:, :1, None])) * controls[:, 1:, None]
        return y - y.mean(-1, keepdim=True) if whole_clip else y

    with warnings.catch_warnings(action="ignore", category=nafx.NafxWarning):
        effect, dry = (
            effect_of(Written(shaped), controls=["drive", "level"]),
            nafx.Audio(np.tile(NOISE, 16), RATE),
        )
        grid = nafx.control_map(effect, dry, points=3)
        assert np.ptp(grid.values[np.isfinite(grid.values)]) > 3
        for plot in ("transfer_curve", "harmonics", "impulse_response", "aliasing"):
            assert getattr(nafx.plots, plot)(effect).has_data()
        plt.close("all")
        assert effect(dry.resample(44_100), tail=True).n_frames == 22_050
        player = nafx.widgets.Live(effect, dry).player
    assert ("refusal" in player._effect) == whole_clip
    assert_close(player.output().samples, effect(dry).samples)
    if whole_clip:
        with pytest.raises(nafx.NafxError, match="whole clip"):
            nafx.export_effect(effect, tmp_path / "page.html", target="html")
    else:
        nafx.export_effect(effect, tmp_path / "page.html", target="html")
        assert "drive" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("mode", ["reflect", "replicate", "circular"])
def test_padding_from_the_clip_itself_gets_a_notice_and_differs_only_at_the_ends(mode):
    module = nn.Conv1d(1, 1, 9, padding=4, padding_mode=mode)
    with pytest.warns(nafx.NafxWarning, match="8 frames at either end"):
        effect = effect_of(module)
    expected = forward(module, NOISE)
    assert_close(played(effect), expected)
    assert_close(effect.stream().process(NOISE)[:, 8:], expected[:, 4:-4])


@pytest.mark.parametrize(
    ("module", "options", "message"),
    [
        (nn.Tanh, {}, r"is a class.*Tanh\(\)"),
        (torch.tanh, {}, "torch.nn.Module"),
        (nn.Module(), {}, "no method called forward"),
        (nn.Linear(1, 1), {}, r"shape \(1, 1, \d+\) in its Linear.*transpose"),
        (nn.Conv1d(1, 8, 3), {}, r"into \(1, 8, \d+\).*one channel"),
        (nn.Conv1d(1, 1, 3, stride=2), {}, "stride=1"),
        (nn.Flatten(), {}, r"into \(1, \d+\)"),
        (Written(lambda self, x: None), {}, "returned None"),
        (Written(lambda self, x: x / x.abs()), {}, "NaN.*silence"),
        (nn.Tanh(), {"controls": ["drive"]}, "must take the controls"),
        (zoo.MicroTCN(), {}, "name the controls"),
        (zoo.MicroTCN(), {"controls": ["a", "a"]}, "same name"),
        (zoo.MicroTCN(), {"controls": {"a": (1, 0), "b": (0, 1)}}, "must rise"),
        (zoo.MicroTCN(), {"controls": 2}, "list of names"),
        (nafx.models.TCN(), {"controls": ["one"]}, "n_controls=1"),
        (nn.Conv1d(1, 1, 2, dilation=31 * RATE), {}, "limit is 30 s"),
    ],
)
def test_a_mistake_gets_a_message_to_act_on(module, options, message):
    with pytest.raises(nafx.NafxError, match=message):
        effect_of(module, **options)


def test_settings_of_our_networks_are_checked_at_the_door():
    for settings, message in [({"layers": 0}, "layers"), ({"colour": 1}, "channels")]:
        with pytest.raises(nafx.NafxError, match=message):
            nafx.models.TCN(**settings)
