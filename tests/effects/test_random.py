import hashlib
import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import nafx_lab as nafx
from nafx_lab.effects.networks import build_network
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.random import PRESETS, LayerTap
from nafx_lab.explore.probes import tone_test
from nafx_lab.explore.responses import impulse_response
from nafx_lab.layers.draws import INITIALISATIONS
from nafx_lab.measure.levels import remove_dc
from nafx_lab.models.random_net import ACTIVATIONS

RATE = 44_100
NOISE = nafx.signals.noise(seconds=0.05, level_db=-3)
STEREO = NOISE.with_samples([NOISE.samples[0], NOISE.samples[0, ::-1]])


def in_torch(effect, samples):
    x = torch.nn.functional.pad(torch.tensor(samples)[None], (effect.network.context, 0))
    return effect.network(x)[0].detach().numpy()


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("settings", "digest"),
    [
        ({"init": "normal"}, "5b04a465960c1fae"),
        ({"init": "uniform_0.25"}, "490e908f450cd97e"),
        ({"init": "uniform_1"}, "26255575444fb22d"),
        ({"init": "xavier_normal"}, "c5ea6d6650153b4f"),
        ({"init": "xavier_uniform"}, "3f91f67782549ae0"),
        ({"init": "kaiming_normal"}, "965431528ce8dd99"),
        ({"init": "kaiming_uniform"}, "2ee4e40ae7551a01"),
        (
            {
                "seed": 1099511627776,
                "bias": True,
                "depthwise": True,
                "recurrent": True,
                "out_channels": 2,
            },
            "c257847b0ea1ac31",
        ),
    ],
)
def test_a_seed_has_the_same_weights_for_ever(settings, digest):
    """If this fails, every seed that anyone has written down has changed its sound."""
    weights = nafx.random_effect(**settings).network.state_dict().values()
    content = b"".join(w.numpy().astype("<f4").tobytes() for w in weights)
    assert hashlib.sha256(content).hexdigest()[:16] == digest


def test_the_users_random_numbers_are_neither_used_nor_disturbed():
    torch.manual_seed(1)
    before = torch.get_rng_state()
    first = nafx.random_effect(bias=True)
    assert torch.equal(torch.get_rng_state(), before)
    torch.manual_seed(2)
    np.testing.assert_array_equal(
        first(NOISE).samples, nafx.random_effect(bias=True)(NOISE).samples
    )


def test_it_is_filters_and_waveshapers_and_nothing_else():
    effect = nafx.random_effect(layers=3, channels=2, activation="tanh", bias=True)
    x = np.pad(NOISE.samples.astype(float), ((0, 0), (100, 0)))
    for n, layer in enumerate(effect.network.layers):
        taps = np.zeros((*layer.conv.weight.shape[:2], 2 * 2**n + 1))
        taps[..., :: 2**n] = layer.conv.weight.detach().numpy()[..., ::-1]
        x = np.array([sum(map(signal.lfilter, bank, [1] * len(x), x)) for bank in taps])
        x += layer.conv.bias.detach().numpy()[:, None]
        x = np.tanh(x) if n < 2 else x
    assert_close(effect(NOISE).samples, x[:, 100:])


def test_sizes():
    large = nafx.random_effect(layers=8, kernel_size=9, dilation_growth=4)
    assert (large.receptive_field, large.parameter_count) == (174_761, 2 * 72 + 6 * 576)
    assert nafx.random_effect(depthwise=True, bias=True).parameter_count == 6 * 24 + 5 * 8 + 1
    assert nafx.random_effect(layers=1, kernel_size=1).receptive_field == 1


@pytest.mark.parametrize(
    ("name", "choices"), [("init", INITIALISATIONS), ("activation", ACTIVATIONS)]
)
def test_no_two_choices_differ_by_a_gain_alone(name, choices):
    assert len(choices) == {"init": 7, "activation": 13}[name]
    outputs = [nafx.random_effect(**{name: choice})(NOISE).samples[0] for choice in choices]
    for a, b in itertools.combinations(outputs, 2):
        assert abs(np.corrcoef(a, b)[0, 1]) < 0.9999


@given(
    activation=st.sampled_from(sorted(set(ACTIVATIONS) - {"sin30"})),
    layers=st.integers(1, 4),
    kernel_size=st.integers(1, 5),
    channels=st.integers(1, 9),
    switches=st.tuples(*[st.booleans()] * 3),
    widths=st.tuples(*[st.integers(1, 2)] * 2),
    cuts=st.lists(st.integers(0, NOISE.n_frames), max_size=5),
)
def test_streaming_equals_torch(activation, layers, kernel_size, channels, switches, widths, cuts):
    effect = nafx.random_effect(
        **dict(zip(("bias", "depthwise", "recurrent"), switches, strict=True)),
        **dict(zip(("in_channels", "out_channels"), widths, strict=True)),
        activation=activation,
        layers=layers,
        kernel_size=kernel_size,
        channels=channels,
        init="kaiming_normal",
        feedback_ms=5,
    )
    samples, stream = STEREO.samples[: widths[0]], effect.stream()
    blocks = [stream.process(block) for block in np.split(samples, sorted(cuts), axis=1)]
    assert_close(np.hstack(blocks), in_torch(effect, samples))


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_each_layer_of_the_engine_equals_torch_on_the_same_input(activation):
    effect = nafx.random_effect(layers=4, activation=activation, init="xavier_normal", bias=True)
    before = NOISE
    for n, layer in enumerate(effect.network.layers):
        after = LayerTap(effect, n + 1)(NOISE)
        expected = layer(torch.tensor(before.samples)[None])[0].detach().numpy()
        assert_close(after.samples[:, -expected.shape[1] :], expected)
        before = after


def test_stereo():
    left, right = nafx.random_effect(out_channels=2)(NOISE).samples
    assert abs(np.corrcoef(left, right)[0, 1]) < 0.99
    only_left = STEREO.with_samples(STEREO.samples * [[1], [0]])
    assert not nafx.random_effect()(only_left).samples[1].any()
    assert nafx.random_effect(in_channels=2, out_channels=2)(only_left).samples[1].any()


def test_gains_and_their_link():
    plain = nafx.random_effect(activation="tanh")
    driven = plain(NOISE.gain(12))
    settings = {"activation": "tanh", "input_gain_db": 12, "output_gain_db": 3}
    np.testing.assert_allclose(
        nafx.random_effect(**settings)(NOISE).samples, driven.gain(3).samples, atol=0.02
    )
    linked = nafx.random_effect(**settings, link_gains=True)
    np.testing.assert_allclose(linked(NOISE).samples, driven.gain(-9).samples, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_loop_is_bounded_and_dies_away(seed):
    settings = {"layers": 1, "kernel_size": 1, "seed": seed}
    looped = nafx.random_effect(**settings, recurrent=True, feedback=0.95, feedback_ms=5)
    blast = NOISE.with_samples(np.pad(1000 * NOISE.samples, ((0, 0), (0, 2 * RATE))))
    echoes = np.abs(looped(blast).samples - nafx.random_effect(**settings)(blast).samples)[0]
    weight = looped.network.layers[0].conv.weight.abs().item()
    assert looped.receptive_field is None
    assert 0.1 * weight < echoes[NOISE.n_frames :].max() <= echoes.max() <= 2 * weight
    assert echoes[-100:].max() < 1e-6 * weight


def test_controls_leave_the_centre_alone_and_get_a_gradient():
    effect = nafx.random_effect(bias=True, recurrent=True, init="kaiming_normal")
    network = build_network("random", {**effect.network.config, "n_controls": 2})
    with_controls = NeuralEffect(network, sample_rate=RATE)
    assert_close(with_controls(NOISE).samples, effect(NOISE).samples)
    assert nafx.measure.esr(with_controls(NOISE, (1, 0)), effect(NOISE)) > 0.01
    network(torch.tensor(NOISE.samples)[None], torch.ones(1, 2)).square().mean().backward()
    assert all(layer.film.adaptor.weight.grad.any() for layer in network.layers)


def test_it_is_saved_with_its_settings(tmp_path):
    effect = nafx.random_effect(seed=np.int64(5), layers=np.int32(3), recurrent=True, feedback_ms=9)
    nafx.save_effect(effect, tmp_path / "a.nafx")
    loaded = nafx.load_effect(tmp_path / "a.nafx")
    for again in (loaded, nafx.random_effect(**loaded.info["settings"])):
        np.testing.assert_array_equal(again(NOISE).samples, effect(NOISE).samples)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layers": 24, "kernel_size": 64, "dilation_growth": 4}, "30 s"),
        ({"layers": 256, "dilation_growth": 10**6}, "30 s"),
        ({"channels": 4000}, "10,000,000"),
        ({"layers": 10**9}, "layers"),
        ({"kernel_size": 0}, "kernel_size"),
        ({"channels": 2.5}, "channels"),
        ({"activation": "swish"}, "softshrink"),
        ({"init": "zeros"}, "kaiming_normal"),
        ({"out_channels": 3}, "out_channels"),
        ({"feedback": 1.0}, "feedback"),
        ({"input_gain_db": float("nan")}, "input_gain_db"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(nafx.NafxError, match=message):
        nafx.random_effect(**settings)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_keeps_the_guitars_loudness(name):
    guitar = nafx.example("guitar").crop(0, 2.6)
    heard = remove_dc(nafx.random_preset(name)(guitar))
    assert nafx.measure.loudness(heard) == pytest.approx(nafx.measure.loudness(guitar), abs=1.5)


def test_the_presets_earn_their_names():
    overdrive, fuzz = (tone_test(nafx.random_preset(n)).distortion for n in ("overdrive", "fuzz"))
    assert 0.1 < overdrive < 0.3 < 0.6 < fuzz
    echo, smear = (
        impulse_response(nafx.random_preset(n)).samples[0] ** 2 for n in ("delay-like", "smear")
    )
    early, late = (part.sum() / echo.sum() for part in np.split(echo, [round(0.3 * RATE)]))
    assert min(early, late) > 0.2 and np.sort(echo)[-20:].sum() > 0.8 * echo.sum()
    assert np.sort(smear)[-20:].sum() < 0.1 * smear.sum()
    wide = remove_dc(nafx.random_preset("wide stereo")(nafx.example("guitar").crop(0, 2.6)))
    assert abs(np.corrcoef(wide.samples)[0, 1]) < 0.3
