import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve, lfilter
from torch import nn

import nafx_lab as nafx
from nafx_lab.audio.pairing.channels import side_to_mid_db
from nafx_lab.effects.networks import build_network
from nafx_lab.training.width import four_views, is_deaf_to_width

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
RATE = 16_000
QUICK = {"stereo": True, "progress": False}


def width_db(audio):
    left, right = audio.samples
    return 10 * np.log10(np.var(left - right) / np.var(left + right))


def error(output, target):
    return np.mean((output.samples - target.samples) ** 2) / np.mean(target.samples**2)


def hall(audio, width=1.0):
    """Two tails of one decay, which at a width of 1 have nothing else in common."""
    mid, side = np.random.default_rng(0).standard_normal((2, 4000)) * np.exp(-np.arange(4000) / 600)
    x = audio.samples.mean(axis=0)
    tails = [fftconvolve(x, 0.05 * (mid + sign * width * side))[: len(x)] for sign in (1, -1)]
    return audio.with_samples(audio.samples + np.array(tails))


def two_clippers(audio):
    x = audio.samples[0] / 0.1
    return audio.with_samples(0.1 * np.array([np.tanh(2 * x), np.tanh(-0.7 * x)]))


@pytest.fixture(scope="module")
def duet(dry):
    """Guitar on the left and drums on the right."""
    drums = nafx.example("drums").crop(0, 4).resample(RATE).samples[0]
    return dry.with_samples(0.1 * np.array([x / x.std() for x in (dry.samples[0], drums)]))


@pytest.fixture(scope="module")
def reverb(dry):
    return nafx.steer(dry, hall(dry), steps=4, architecture="long_conv", memory=4000, **QUICK)


@pytest.mark.parametrize("in_channels", [1, 2])
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("long_conv", {"memory": 600}),
        ("sidechain", {"memory": 300, "channels": 4, "layers": 2}),
        ("tcn", {"layers": 2, "channels": 4}),
        ("recurrent", {"hidden_size": 4, "n_controls": 1}),
        ("conv_lstm", {"channels": 3, "hidden_size": 4}),
        ("wavenet", {"arrays": [{"channels": 4, "dilations": [1, 2], "head_size": 2}]}),
        ("stereo_modulation", {"sides": [{"n_controls": 5}, {"sweeps": "gain"}], "late": [0, 3]}),
    ],
)
def test_a_stereo_network_streams_and_saves_as_it_computes(kind, settings, in_channels, tmp_path):
    torch.manual_seed(0)
    outputs = {} if kind == "stereo_modulation" else {"out_channels": 2}
    network = build_network(kind, {**settings, **outputs, "in_channels": in_channels})
    for weight in network.parameters():
        weight.data += 0.01 * torch.randn_like(weight)
    x, knobs = 0.1 * torch.randn(1, in_channels, 1500), torch.full((1, network.n_controls), 0.6)
    padded = nn.functional.pad(x, (network.context, 0))
    wanted = network(padded, knobs if network.n_controls else None)[0].detach().numpy()
    nafx.save_effect(nafx.from_module(network, sample_rate=44_100), tmp_path / "wide.nafx")
    stream = nafx.load_effect(tmp_path / "wide.nafx").stream()
    played = stream.process(x[0], knobs[0])
    late = 400 * (kind == "conv_lstm")  # Its cells have heard more silence in a stream.
    assert wanted.shape == (2, 1500) and np.abs(wanted[0] - wanted[1]).max() > 1e-3
    np.testing.assert_allclose(played[:, late:], wanted[:, late:], atol=2e-4)


def test_the_four_views_tell_width_and_sides_apart():
    a, b = torch.randn(2, 1, 1, 8192, generator=torch.Generator().manual_seed(0))

    def heard(output, target):
        return nafx.losses.mrstft(*(four_views(torch.cat(x, 1)) for x in (output, target)))

    assert nafx.losses.mrstft(torch.cat([a, a], 1), torch.cat([a, -a], 1)) == 0
    assert heard([a, a], [a, -a]) > 1 and heard([a, 0 * a], [0 * a, a]) > 1
    assert heard([a + 1e-4 * b, a], [a, a]) < 0.01  # a width that nobody could hear
    assert is_deaf_to_width(nafx.losses.mrstft, "cpu")
    assert not is_deaf_to_width(nafx.losses.esr, "cpu")


@pytest.mark.slow
def test_echoes_land_on_their_own_sides(dry):
    kernels = np.zeros((2, 3000))
    kernels[:, 0], kernels[0, 1200], kernels[1, 2400] = 1, 0.6, 0.4
    wet = dry.with_samples(fftconvolve(dry.samples, kernels, axes=1)[:, : dry.n_frames])
    effect = nafx.steer(dry, wet, steps=2, **QUICK)
    noise = nafx.Audio(0.02 * np.random.default_rng(0).standard_normal(RATE), RATE)
    x, y = noise.samples[0], effect(noise).samples
    echoes = np.array([y[:, lag:] @ x[:-lag] / (x @ x) for lag in (1200, 2400)])
    assert echoes[0, 0] > 5 * abs(echoes[0, 1]) and echoes[1, 1] > 5 * abs(echoes[1, 0])


@pytest.mark.learns
@pytest.mark.parametrize("network", [{"architecture": "wavenet", "layers": 2}])
def test_capture_learns_a_pedal_with_two_outputs(dry, network):
    effect = nafx.capture(dry, two_clippers(dry), steps=150, **network, **QUICK)
    assert error(effect(dry), two_clippers(dry)) < 0.05


@pytest.mark.learns
@pytest.mark.parametrize("other_side", ["a quarter of a cycle on", "dry"])
def test_each_side_of_a_chorus_has_its_own_lfo(other_side):
    dry = nafx.example("guitar_long").crop(0, 8).resample(RATE)
    x, frames = dry.samples[0], np.arange(dry.n_frames)
    delays = [120 + 30 * np.sin(2 * np.pi * (0.9 * frames / RATE + turn)) for turn in (0, 0.25)]
    sides = [x + 0.7 * np.interp(frames - delay, frames, x, left=0) for delay in delays]
    wet = dry.with_samples([x, sides[0]] if other_side == "dry" else sides)
    effect = nafx.capture(dry.crop(0, 6), wet.crop(0, 6), steps=25, **QUICK)
    assert error(effect(dry).crop(6), wet.crop(6)) < 0.01
    assert effect.controls[0].default == pytest.approx(0.9, abs=0.002)
    assert "On the right, it is a chorus" in effect.info["verdict"]
    if other_side == "dry":
        assert "On the left, it stands still" in effect.info["verdict"]
    else:
        assert len({side.lfos[0].rate_hz.item() for side in effect.network.sides}) == 1


class Widener(nn.Module):
    def __init__(self):
        super().__init__()
        self.side = nn.Parameter(torch.tensor(0.1))

    def forward(self, x):
        return torch.cat([x, self.side * x], 1)


@pytest.mark.slow
@pytest.mark.parametrize("in_channels", [1, 2])
def test_a_module_hears_any_dry_as_it_would_in_playing(dry, duet, in_channels):
    for source in (dry, duet):
        effect = nafx.train(nn.Conv1d(in_channels, 2, 1), source, hall(source), steps=1, **QUICK)
        assert (effect.in_channels, effect(source).n_channels) == (in_channels, 2)


def test_a_dry_that_is_nearly_mono_gives_an_effect_that_takes_mono(dry, duet):
    hiss = 0.01 * dry.samples.std() * np.random.default_rng(0).standard_normal((2, dry.n_frames))
    for source, channels in ((dry.with_samples(dry.samples + hiss), 1), (duet, 2)):
        x, y = next(nafx.batches(source, hall(source), stereo=True))
        assert (x.shape[1], y.shape[1]) == (channels, 2)
    with pytest.warns(nafx.NafxWarning, match="at the level of the right channel"):
        nafx.batches(dry.with_samples(dry.samples * [[0], [1]]), hall(dry), stereo=True)


@pytest.mark.slow
def test_the_controls_keep_a_reverb_wide(dry, reverb):
    clip = dry.crop(0, 1)
    widths = [width_db(reverb(clip, corner)) for corner in ((0, 0), (4, 4), (-4, -4))]
    assert np.ptp(widths) < 6 and min(widths) > -10
    assert np.ptp(nafx.control_map(reverb, clip, points=2).values) > 0.1
    assert nafx.aim(reverb, "brightness", audio=dry, steps=1, progress=False)(clip).n_channels == 2


@pytest.mark.slow
def test_what_cannot_be_stereo_says_so(dry, clipped, reverb, tmp_path):
    wet, mono = hall(dry), nafx.capture(dry, clipped, hidden_size=2, steps=1, progress=False)
    for said, call in {
        "holds only mono": lambda: nafx.export_effect(reverb, tmp_path / "a.nam"),
        "plays mono only": lambda: nafx.capture(dry, wet, architecture="max78000", stereo=True),
        "only from a pair": lambda: nafx.steer(wet=wet, stereo=True),
        "gives mono, and the wet": lambda: nafx.capture(dry, wet, start_from=mono, stereo=True),
        "Give a stereo wet": lambda: nafx.steer(dry, clipped, start_from=reverb),
        "say stereo=True": lambda: nafx.train(Widener(), dry, wet),
        "two outputs": lambda: nafx.train(nn.Conv1d(1, 1, 3), dry, wet, stereo=True),
    }.items():
        with pytest.raises(nafx.NafxError, match=said):
            call()
    with pytest.warns(nafx.NafxWarning, match="no width"):
        nafx.batches(dry, clipped, stereo=True)


@pytest.mark.learns
@pytest.mark.parametrize("linked", [True, False])
def test_a_compressor_learns_whether_its_sides_are_linked(duet, linked):
    def compress(x):
        level = lfilter([0.005], [1, -0.995], np.abs(x))
        return x / (1 + 20 * (level.mean(axis=0) if linked else level))

    def ducks_db(play):
        """How far the left falls when the right plays louder."""
        left, right = duet.samples[:, :RATE]
        alone, beside = (play(np.array([left, gain * right]))[0] for gain in (0.1, 1.5))
        return 20 * np.log10(alone.std() / beside.std())

    wet, small = duet.with_samples(compress(duet.samples)), {"channels": 8, "layers": 2}
    effect = nafx.steer(
        duet, wet, architecture="sidechain", memory=2000, steps=300, **small, **QUICK
    )
    learned_db = ducks_db(lambda x: effect(duet.with_samples(x)).samples)
    assert learned_db == pytest.approx(ducks_db(compress), abs=0.4)  # 1.3 dB, or none
    assert effect.info["loss"] < 0.5 * effect.info["dry_loss"]


@pytest.mark.learns
def test_a_faint_reverb_that_the_network_cannot_copy_still_sets_its_width(dry):
    tail = np.random.default_rng(0).standard_normal(6000) * np.exp(-np.arange(6000) / 2000)
    side = np.convolve(dry.samples[0], tail)[: dry.n_frames]
    side *= 0.12 * dry.samples.std() / side.std()
    wet = dry.with_samples([dry.samples[0] + side, dry.samples[0] - side])
    small = {"architecture": "tcn", "layers": 2, "channels": 4, "delay_samples": 0}
    effect = nafx.steer(dry, wet, stereo=True, steps=80, progress=False, **small)
    assert side_to_mid_db(effect(dry).samples) == pytest.approx(side_to_mid_db(wet.samples), abs=2)
