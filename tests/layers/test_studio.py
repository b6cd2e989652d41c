"""The studio layers against SciPy, theory, plain torch loops and their own streams."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import signal

import nafx_lab as nafx
from nafx_lab import layers
from nafx_lab.effects.file import effect_from_bytes, effect_to_bytes, read_metadata
from nafx_lab.layers.biquad import KINDS, state_variable
from nafx_lab.layers.delay_lines import circulate
from nafx_lab.layers.smoother import follow
from tests.layers.studio import MODULES, NOISE, RATE, ChannelStrip, effect_of, forward, turned

CLICK = torch.eye(1, 4096)[None]


def analogue(kind, a, q):
    """The cookbook's prototypes: numerator and denominator in s, with the corner at s = j."""
    r = a**0.5 / q
    return {
        "peak": ([1, a / q, 1], [1, 1 / (a * q), 1]),
        "lowshelf": ([a, a * r, a * a], [a, r, 1]),
        "highshelf": ([a * a, a * r, a], [1, r, a]),
        "lowpass": ([1], [1, 1 / q, 1]),
        "highpass": ([1, 0, 0], [1, 1 / q, 1]),
        "bandpass": ([1 / q, 0], [1, 1 / q, 1]),
        "lowpass1": ([1], [1, 1]),
        "highpass1": ([1, 0], [1, 1]),
    }[kind]


@pytest.mark.parametrize("kind", KINDS)
def test_a_biquad_is_the_cookbooks(kind):
    knobs = {
        k: v for k, v in {"frequency_hz": 900, "gain_db": -9, "q": 2}.items() if k in KINDS[kind]
    }
    b, a = signal.bilinear(*analogue(kind, 10 ** (-9 / 40), 2), 0.5 / np.tan(np.pi * 900 / RATE))
    got = forward(layers.Biquad(kind, sample_rate=RATE, **knobs), NOISE)
    assert_allclose(got, signal.lfilter(b, a, NOISE), atol=1e-5)


def plain_filter(x, g, k, high, band, low):
    s1, s2, y = 0, 0, []
    for x_t, g_t in zip(x.unbind(-1), g.expand_as(x).unbind(-1), strict=True):
        highpass = (x_t - (g_t + k[..., 0]) * s1 - s2) / (1 + g_t * (g_t + k[..., 0]))
        bandpass = s1 + g_t * highpass
        lowpass = s2 + g_t * bandpass
        s1, s2 = bandpass + g_t * highpass, lowpass + g_t * bandpass
        y.append(high[..., 0] * highpass + band[..., 0] * bandpass + low[..., 0] * lowpass)
    return torch.stack(y, -1)


def plain_follower(x, rising, falling):
    y = [0 * x[..., 0]]
    for x_t, up in zip(x.unbind(-1), rising.expand_as(x).unbind(-1), strict=True):
        y.append(y[-1] + (x_t - y[-1]) * up.where(x_t > y[-1], falling[..., 0]))
    return torch.stack(y[1:], -1)


TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def lines(x, delay, *loop):
    return circulate(x, 3 + delay, *loop, TURN, 0.2, 8)


def plain_lines(x, delay, feedback, speed, bass):
    line, y, low = [0 * x[..., 0]] * 5, [0], 0
    for x_t, d in zip(x.unbind(-1), delay.expand_as(x).unbind(-1), strict=True):
        # Lagrange's polynomial through the frames that are 2, 3, 4 and 5 ago.
        shares = [[(3 + d - m) / (n - m) for m in range(2, 6) if m != n] for n in range(2, 6)]
        echo = sum(a * b * c * line[-n] for n, (a, b, c) in enumerate(shares, 2))
        y.append(y[-1] + speed[..., 0] * (echo - y[-1]))
        low = low + 0.2 * (y[-1] - low)
        line.append(x_t + (feedback[..., 0] * y[-1] + bass[..., 0] * low) @ x.new_tensor(TURN).T)
    return torch.stack(y[1:], -1)


@pytest.mark.slow
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize(
    ("tuned", "plain", "count"),
    [(state_variable, plain_filter, 5), (follow, plain_follower, 2), (lines, plain_lines, 4)],
)
def test_a_compiled_loop_has_the_sound_and_gradients_of_a_plain_one(tuned, plain, count, moving):
    torch.manual_seed(0)
    shapes = [(3, 2, 30), (3, 2, 30) if moving else (3, 1, 1), *[(1, 2, 1)] * (count - 1)]
    inputs = [(0.1 + 0.6 * torch.rand(shape)).requires_grad_() for shape in shapes]
    weights = torch.randn(3, 2, 30)
    results = []
    for function in (tuned, plain):
        y = function(*inputs)
        results.append([y, *torch.autograd.grad((weights * y).sum(), inputs)])
    torch.testing.assert_close(*results, atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize("detector", ["peak", "rms", "gain"])
@pytest.mark.parametrize(("level_db", "gain_db"), [(-40, 3), (-20, 3 - 0.75), (0, 3 - 15)])
def test_the_compressors_curve(detector, level_db, gain_db):
    knobs = {"threshold_db": -20, "ratio": 4, "knee_db": 8, "makeup_db": 3}
    compressor = layers.Compressor(detector=detector, sample_rate=RATE, **knobs)
    steady = torch.full((1, 1, 4000), 10 ** (level_db / 20))
    assert compressor.gain_db(steady)[0, 0, -1].item() == pytest.approx(gain_db, abs=0.01)


def test_a_ping_pong_echo_changes_sides():
    echo = layers.Echo(time_ms=50, feedback=0.5, mix=1, ping_pong=True, sample_rate=RATE)
    assert_allclose(
        echo(CLICK).detach()[0, :, 800:2401:800], [[1, 0, 0.25], [0, 0.5, 0]], atol=1e-3
    )


@pytest.mark.parametrize(
    ("band_hz", "t60_s"), [((30, 60), 1.5), ((850, 1150), 1.0), ((5500, 6500), 0.4)]
)
def test_a_reverb_decays_as_its_knobs_say(band_hz, t60_s):
    knobs = {"decay_s": 1, "bass_decay": 1.5, "treble_decay": 0.4, "mix": 1}
    response = forward(layers.Reverb(sample_rate=32_000, **knobs), np.eye(1, 64_000))
    band = signal.sosfilt(signal.butter(4, band_hz, "band", fs=32_000, output="sos"), response)
    assert nafx.measure.decay_time(nafx.Audio(band, 32_000)) == pytest.approx(t60_s, rel=0.12)


@pytest.mark.parametrize("name", MODULES)
def test_every_knob_has_a_gradient_and_changes_the_sound(name):
    module = MODULES[name]()
    setting = torch.tensor([turned(module)], requires_grad=True)
    module(torch.from_numpy(NOISE)[None], setting).square().sum().backward()
    assert setting.grad.isfinite().all() and setting.grad.ne(0).all()


@pytest.mark.parametrize("name", MODULES)
def test_saved_and_streamed_it_is_forward_at_any_setting(name):
    module = MODULES[name]()
    effect = effect_from_bytes(effect_to_bytes(effect_of(module)), "mine.nafx")
    for setting in (None, turned(module)):
        stream, expected = effect.stream(), forward(module, NOISE, setting)
        got = np.hstack([stream.process(x, setting) for x in np.split(NOISE, [1, 300], axis=1)])
        assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("name", MODULES)
def test_no_setting_is_unstable(name):
    module, random = MODULES[name](), np.random.default_rng(0)
    ends = random.choice([-1e6, 1e6], (8, len(module.ranges))).astype(np.float32)
    x = torch.nn.functional.pad(torch.from_numpy(NOISE[:1, :1000]), (0, 15_000)).expand(8, 1, -1)
    with torch.no_grad():
        y = module(x, torch.from_numpy(ends)).abs()
    assert (y[..., -2000:].amax((1, 2)) <= y[..., :-2000].amax((1, 2)) + 1e-9).all()


@pytest.mark.slow
def test_a_filter_may_follow_the_playing_behind_a_convolution():
    class AutoWah(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.before = torch.nn.Conv1d(1, 1, 9, padding=2)
            self.level = layers.Smoother(sample_rate=RATE)
            self.filter = layers.Biquad("bandpass", q=4, sample_rate=RATE)

        def forward(self, x):
            x = self.before(x)
            return self.filter(x, frequency_hz=300 + 4000 * self.level(x.abs()))

    assert not nafx.from_module(AutoWah(), sample_rate=RATE).why_not_live


def test_only_a_file_with_new_operations_asks_for_a_newer_reader():
    def version(effect):
        return read_metadata(effect_to_bytes(effect))["nafx"][:13]

    assert version(nafx.Chain([effect_of(MODULES["echo"]())])) == '{"version": 3'
    assert version(nafx.Chain([effect_of(MODULES["drive"]())])) == '{"version": 2'


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: layers.Echo(feedback=1.2, sample_rate=RATE), "feedback must be from 0 to 0.98"),
        (lambda: layers.Biquad("lowpass", gain_db=3, sample_rate=RATE), "'frequency_hz', 'q'"),
        (lambda: layers.Drive(sample_rate=RATE)(CLICK, torch.ones(1, 2)), "5 knobs, and got 2"),
    ],
)
def test_a_wrong_knob_is_named(call, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        call()


@pytest.mark.learns
@pytest.mark.slow
def test_a_students_channel_strip_learns_what_no_control_sets():
    dry, teacher = nafx.example("guitar").crop(0, 2).resample(RATE), ChannelStrip(1400, ratio=8)
    knobs = {"gain_db": [9, -6], "threshold_db": [-30, -40]}
    wets = [dry.with_samples(forward(teacher, dry.samples, row)) for row in ([9, -30], [-6, -40])]
    options = {"controls": ChannelStrip.CONTROLS, "normalise": False, "delay_samples": 0}
    effect = nafx.train(ChannelStrip(), dry, wets, knobs=knobs, steps=60, progress=False, **options)
    before = nafx.from_module(ChannelStrip(), sample_rate=RATE, controls=ChannelStrip.CONTROLS)
    errors = [nafx.measure.esr(each(dry, [9, -30]), wets[0]) for each in (effect, before)]
    assert errors[0] < errors[1] / 10
