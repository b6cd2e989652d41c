import warnings

import numpy as np
import pyloudnorm
import pytest
import torch
from scipy import signal

import nafx_lab as nafx
from nafx_lab.audio.signals import impulse, noise
from nafx_lab.effects import neural
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.explore import probes, responses
from nafx_lab.explore.control_map import ControlMap

RATE = 8000
NOISE = noise(seconds=2.5, sample_rate=RATE)


class Known(Effect):
    """An effect whose output is a formula, so that theory gives its map."""

    receptive_field = 2 * RATE

    def __init__(self, formula, controls=("a", "b")):
        knobs = [Control(c) if isinstance(c, str) else c for c in controls]
        super().__init__(sample_rate=RATE, name="Known", controls=knobs)
        self.formula, self.lengths = formula, []

    def __call__(self, audio, controls=None):
        self.lengths.append(audio.duration_s)
        return audio.with_samples(self.formula(audio.samples, *self.control_values(controls)))


def gain(x, a, b):
    return x * 10 ** ((2 * a + b) / 20)


def reverb(x, a, b):
    fade = 1000 ** (-np.arange(2 * RATE) / RATE / (0.6 + 0.08 * a))
    kernel = np.random.default_rng(0).normal(size=2 * RATE) * fade
    return signal.fftconvolve(x[0], kernel)[: x.shape[1]] + b


def test_the_first_index_is_the_first_control():
    grid = nafx.control_map(Known(gain), NOISE, points=4, span=3)
    assert grid.axis.tolist() == [-3, -1, 1, 3]
    expected = nafx.measure.loudness(NOISE) + 2 * grid.axis[:, None] + grid.axis
    np.testing.assert_allclose(grid.values, expected, atol=1e-3)


@pytest.mark.parametrize("name", ["loudness", "brightness", "crest_factor", "dynamics"])
def test_a_map_filled_in_slices_equals_direct_measurement(small_tcn, name):
    effect, measure = small_tcn(), getattr(nafx.measure, name)
    grid = ControlMap(effect, NOISE, name, points=3)
    while not grid.done:
        grid.advance(0)
    direct = [[measure(effect(NOISE, (a, b))) for b in grid.axis] for a in grid.axis]
    np.testing.assert_array_equal(grid.values, direct)
    np.testing.assert_array_equal(grid.preview(), direct)


def test_many_small_renders_are_one_job_for_the_engine(small_tcn, monkeypatch):
    effect, in_torch = small_tcn(), []
    effect.network.register_forward_hook(
        lambda _, x, y: in_torch.extend([1] * (type(y) is torch.Tensor))
    )
    monkeypatch.setattr(neural, "SMALL_JOB", 2 * effect.parameter_count * NOISE.n_frames)
    grid = nafx.control_map(effect, NOISE, points=3)
    assert not in_torch
    direct = [[nafx.measure.loudness(effect(NOISE, (a, b))) for b in grid.axis] for a in grid.axis]
    assert in_torch
    np.testing.assert_allclose(grid.values, direct, atol=1e-4)


def test_normalised_loudness_follows_the_paper_and_ignores_gain_and_dc():
    effect = Known(lambda x, a, b: x * 10 ** (a / 5) + 0.1 * b)
    grid = nafx.control_map(effect, NOISE, "normalised_loudness", points=3)
    heard = signal.sosfilt(
        signal.butter(8, 20, "highpass", fs=RATE, output="sos"), NOISE.samples[0]
    )
    expected = pyloudnorm.Meter(RATE).integrated_loudness(heard / np.abs(heard).max())
    np.testing.assert_allclose(grid.values, expected, atol=0.1)


@pytest.mark.parametrize("audio", [None, NOISE, impulse(seconds=0.01, sample_rate=RATE)])
def test_t60_is_measured_on_an_impulse_whatever_the_audio(audio):
    grid = nafx.control_map(Known(reverb), audio, "T60", points=3)
    np.testing.assert_allclose(grid.values, np.tile(0.6 + 0.08 * grid.axis, (3, 1)).T, rtol=0.06)


@pytest.mark.parametrize("measure", ["loudness", "normalised_loudness", "brightness", "t60"])
@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_what_cannot_be_measured_is_a_gap(measure, fault):
    effect = Known(lambda x, a, b: reverb(x, a, 0) * (fault if a > 0 else 1))
    values = nafx.control_map(effect, NOISE, measure, points=2).values
    assert np.isnan(values).tolist() == [[False, False], [True, True]]


def test_a_map_that_is_all_gaps_says_why():
    with pytest.warns(nafx.NafxWarning, match="No point.*silent"):
        nafx.control_map(Known(lambda x, a, b: 0 * x), NOISE, points=2)


def test_a_notice_comes_once_a_map():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nafx.control_map(Known(gain), NOISE.crop(0, 0.1), points=3)
    assert len(caught) == 1


def test_the_first_picture_is_whole_and_costs_little_audio():
    effect = Known(gain)
    grid = ControlMap(effect, noise(seconds=20, sample_rate=RATE))
    for _ in range(9):
        grid.advance(0)
    assert sum(effect.lengths) < 5
    assert np.ptp(grid.preview()) == pytest.approx(30, abs=0.01)
    assert not grid.measured.any() and np.isnan(grid.values).all()


@pytest.mark.parametrize("points", [2, 7, 21, 44])
def test_points_come_coarse_to_fine_and_once_each(points):
    effect = Known(gain)
    grid = ControlMap(effect, NOISE.crop(0, 0.01), lambda audio: 1, points=points)
    for _ in range(9):
        grid.advance(0)
    assert grid.measured[[0, 0, -1, -1], [0, -1, 0, -1]].all()
    assert grid.finish().progress == 1 and len(effect.lengths) == points**2


def test_any_function_is_a_measure():
    def peak(audio):
        return audio.samples.max()

    grid = nafx.control_map(Known(gain), NOISE, peak, points=3)
    assert grid.label == "peak" and grid.values[1, 1] == NOISE.samples.max()


def test_one_knob_gives_a_curve_between_its_end_stops():
    effect = Known(lambda x, level: x * level, [Control("Level", 0.1, 1, 0.5)])
    grid = nafx.control_map(effect, NOISE, points=5)
    assert grid.axis[[0, -1]].tolist() == [0.1, 1]
    assert grid.values[-1] - grid.values[0] == pytest.approx(20, abs=0.01)


def test_any_two_of_many_controls(small_tcn):
    effect = small_tcn(4)
    grid = nafx.control_map(effect, NOISE, points=2, plane=(3, 1), controls=(1, 0, 2, 0))
    assert grid.values[0, 1] == nafx.measure.loudness(effect(NOISE, (1, 5, 2, -5)))
    assert grid.axis_labels == ("Control 4", "Control 2")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"points": 102}, "101"),
        ({"points": 2.5}, "points"),
        ({"span": float("nan")}, "span"),
        ({"measure": "warmth"}, "brightness"),
        ({"measure": lambda audio: audio.samples}, "one number"),
        ({"measure": lambda audio: None}, "one number"),
        ({"plane": (0, 2)}, "0 to 1"),
        ({"audio": None}, "needs audio"),
        ({"effect": Known(gain, ())}, "no controls"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(nafx.NafxError, match=message):
        nafx.control_map(**{"effect": Known(gain), "audio": NOISE, "points": 2, **keywords})


def test_a_new_plane_keeps_the_centre_and_the_original(small_tcn):
    effect = small_tcn()
    before = effect(NOISE, (2, 1)).samples
    drawn = nafx.new_plane(effect, seed=1)
    np.testing.assert_array_equal(drawn(NOISE).samples, effect(NOISE).samples)
    np.testing.assert_array_equal(effect(NOISE, (2, 1)).samples, before)
    after = drawn(NOISE, (2, 1)).samples
    assert np.abs(after - before).max() > 0.1
    np.testing.assert_array_equal(nafx.new_plane(effect, seed=1)(NOISE, (2, 1)).samples, after)


def test_a_new_plane_keeps_a_modules_channels_and_rests_within_its_ranges():
    film = nafx.layers.FiLM(n_controls=2, channels=1)
    ranges = {"a": (-1, 3), "b": (1, 2)}
    effect = nafx.from_module(film, sample_rate=RATE, controls=ranges, channels=2)
    drawn = nafx.new_plane(effect)
    assert [control.default for control in drawn.controls] == [0, 1]
    np.testing.assert_array_equal(drawn(NOISE, (0, 0)).samples, effect(NOISE, (0, 0)).samples)


@pytest.mark.parametrize(
    "use", [nafx.control_map, nafx.new_plane, probes.tone_test, responses.impulse_response]
)
def test_a_module_in_place_of_an_effect_is_refused(use):
    with pytest.raises(nafx.NafxError, match=r"not Tanh.*from_module"):
        use(torch.nn.Tanh())


def test_orderliness_of_a_tilted_plane():
    grid = nafx.control_map(Known(lambda x, a, b: gain(x, -a, 0.01 * b)), NOISE, points=5)
    first, second = grid.orderliness()
    assert (first.range, second.range) == pytest.approx((20, 0.1), rel=1e-3)
    assert (first.cross_talk, second.cross_talk) == pytest.approx((0.005, 200), rel=1e-3)
    # The first control sorts the 25 points into five runs: the variances of the ranks say the rest.
    assert first.rank_correlation == pytest.approx(-((50 / 52) ** 0.5))
    assert second.rank_correlation == pytest.approx((2 / 52) ** 0.5)
    assert "Cross-talk" in repr(grid.orderliness())


def test_a_bowl_has_range_but_no_order_and_gaps_are_left_out():
    bowl = Known(lambda x, a, b: gain(x, abs(a), 0) * (b < 5))
    first, second = nafx.control_map(bowl, NOISE, points=5).orderliness()
    assert (first.rank_correlation, first.range) == pytest.approx((0, 10), abs=1e-3)
    assert (first.cross_talk, second.range, second.cross_talk) == (0, 0, np.inf)


def test_a_dead_control_has_no_figures():
    (only,) = nafx.control_map(Known(lambda x, a: x, ["a"]), NOISE, points=3).orderliness()
    assert only.range == 0 and np.isnan([only.rank_correlation, only.cross_talk]).all()


def test_a_map_of_distortion_gives_a_cubic_s_third_harmonic():
    class Cubic(nafx.Effect):
        def lower(self, program, x, controls):
            return x + controls * x * x * x

    effect = Cubic(sample_rate=16_000, name="Cubic", controls=[Control("Amount", 1, 10, 1)])
    grid = nafx.control_map(effect, measure="distortion", points=2)
    cubed = grid.axis * np.abs(grid.audio.samples).max() ** 2
    assert grid.values == pytest.approx(20 * np.log10(cubed / 4 / (1 + 3 * cubed / 4)), abs=0.05)


def test_a_measure_that_was_written_for_aiming_can_be_mapped():
    def peak(samples, sample_rate):
        return samples.abs().max() * sample_rate

    effect, tone = nafx.classic.Overdrive(), nafx.signals.sine(441, seconds=0.1, sample_rate=44_100)
    grid = nafx.control_map(effect, tone, peak, points=2)
    assert grid.values[1, 0] == pytest.approx(44_100 * np.abs(grid.render(1, 0).samples).max())
