"""Streaming and whole clips, for every kind of effect."""

import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nafx_lab as nafx
from nafx_lab.architectures import kinds
from nafx_lab.effects import neural
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.explore.probes import tone_test
from nafx_lab.models.random_net import ACTIVATIONS

RATE = 44_100


class Lowered(Effect):
    """An effect from a function of (program, x, controls)."""

    def __init__(self, lower, controls=(), sample_rate=RATE):
        super().__init__(sample_rate=sample_rate, name="Test", controls=controls)
        self.lower = lower


def noise(frames, channels=1, seed=0):
    return 0.2 * np.random.default_rng(seed).standard_normal((channels, frames), np.float32)


@torch.no_grad()
def by_torch(effect, x, controls=None):
    padded = torch.nn.functional.pad(torch.from_numpy(x), (effect.network.context, 0))
    knobs = torch.tensor([controls]) if controls else None
    return effect.output_gain * effect.network(effect.input_gain * padded[None], knobs)[0].numpy()


def streamed(effect, x, cuts, controls=None):
    stream = effect.stream()
    blocks = np.split(x, sorted(cuts), axis=1)
    return np.concatenate([stream.process(block, controls) for block in blocks], axis=1)


def assert_close(got, expected):
    assert np.ptp(expected) > 0
    assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


any_cuts = st.lists(st.integers(0, 300) | st.integers(0, 12_000), max_size=30)


@pytest.mark.slow
@pytest.mark.parametrize("kind", kinds())
@settings(max_examples=5)
@given(any_cuts, st.floats(-2, 2, width=32))
def test_every_architecture_streams_as_torch_computes_it(network_of_kind, kind, cuts, knob):
    effect = network_of_kind(kind)
    x, controls = noise(12_000, effect.in_channels), [knob, -0.5][: len(effect.controls)]
    expected = by_torch(effect, x, controls)
    assert_close(streamed(effect, x, cuts, controls), expected)
    assert_close(effect(nafx.Audio(x, RATE), controls).samples, expected)


@pytest.mark.parametrize("activation", ACTIVATIONS)
@settings(max_examples=4)
@given(any_cuts, st.integers(1, 9), st.integers(1, 12), st.booleans(), st.booleans())
def test_random_networks_stream_as_torch(activation, cuts, kernel_size, channels, bias, depthwise):
    effect = nafx.random_effect(
        layers=2 if activation == "sin30" else 4,  # Deeper, it is chaotic: one layer at a time.
        kernel_size=kernel_size,
        channels=channels,
        activation=activation,
        bias=bias,
        depthwise=depthwise,
    )
    x = 5 * noise(3000)
    expected = by_torch(effect, x)
    assert_allclose(streamed(effect, x, cuts), expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("small_job", [0, np.inf])
def test_torch_and_the_engine_render_a_long_clip_alike(monkeypatch, small_job):
    monkeypatch.setattr(neural, "SMALL_JOB", small_job)
    effect, x = nafx.random_effect(bias=True, activation="tanh"), noise(150_000)
    assert_close(effect(nafx.Audio(x, RATE)).samples, by_torch(effect, x))


def test_the_look_back_buffer_equals_the_stream():
    effect, x = nafx.random_effect(bias=True), noise(1000)
    look_back = effect.look_back()
    blocks = [look_back.process(block) for block in np.split(x, [1, 50, 600], axis=1)]
    assert_close(np.concatenate(blocks, axis=1), effect.stream().process(x))


def test_channels_and_streams_keep_their_own_state(network_of_kind):
    effect, x = network_of_kind("recurrent"), noise(700, channels=2)
    stream, other = effect.stream(), effect.stream()
    first = stream.process(x[:, :300])
    right = other.process(x[1])
    assert_array_equal(np.hstack([first, stream.process(x[:, 300:])])[1:], right)
    stream.reset()
    assert_array_equal(stream.process(x[1]), right)


def test_stereo_effects_take_mono_and_mono_to_stereo_takes_the_mean():
    x = noise(500, channels=2)
    stereo, wide = (nafx.random_effect(in_channels=n, out_channels=2) for n in (2, 1))
    assert_close(stereo(nafx.Audio(x[0], RATE)).samples, by_torch(stereo, x[[0, 0]]))
    assert_close(stereo.stream().process(x[0]), by_torch(stereo, x[[0, 0]]))
    assert_close(wide(nafx.Audio(x, RATE)).samples, by_torch(wide, x.mean(0, keepdims=True)))
    with pytest.raises(nafx.NafxError, match="1 or 2 channels, not 3"):
        stereo(nafx.Audio(noise(10, channels=3), RATE))


def test_a_control_glides_in_a_straight_line_for_20_ms_and_then_stays():
    stream = Lowered(lambda p, x, gain: x * gain, [Control("Gain")]).stream()
    assert_array_equal(stream.process(np.ones(10), [3]), 3)
    blocks = [stream.process(np.ones(100), [1]), stream.process(np.ones(900))]
    assert_allclose(
        np.hstack(blocks)[0], np.interp(np.arange(1, 1001), [0, 882], [3, 1]), atol=1e-6
    )


def test_controls_reach_an_inner_rate():
    def lower(p, x, gain):
        return p.at_rate(x, 48_000, lambda x: p.oversample(x, 2, lambda x: x * gain))

    stream = Lowered(lower, [Control("Gain")]).stream()
    assert stream.process(np.ones(500), [2])[0, -1] == pytest.approx(2, abs=1e-4)
    assert stream.process(np.ones(1500), [5])[0, -1] == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize("rate", [8000, 48_000, 96_000])
def test_audio_at_another_rate_comes_back_in_place_with_a_notice(rate):
    late = Lowered(lambda p, x, _: p.delay(x, 441))
    x = np.sin(0.1 * np.arange(100_001)) * np.hanning(100_001)
    with pytest.warns(nafx.NafxWarning, match=f"44100 Hz.*{rate} Hz"):
        wet = late(nafx.Audio(x, rate))
    assert (wet.sample_rate, wet.n_frames) == (rate, len(x))
    assert_allclose(wet.samples[0, rate // 100 :], x[: -rate // 100], atol=1e-4)


def test_a_tail_lasts_the_receptive_field():
    effect, x = nafx.random_effect(), noise(100)
    padded = np.pad(x, [(0, 0), (0, effect.receptive_field - 1)])
    assert_close(effect(nafx.Audio(x, RATE), tail=True).samples, by_torch(effect, padded))


@pytest.mark.parametrize(("feedback", "seconds"), [(0.03, 6), (1.0, 30)])
def test_a_recurrent_tail_waits_through_gaps_and_ignores_an_offset(feedback, seconds):
    echo = Lowered(lambda p, x, _: 2 + p.feedback_delay(x, 2 * RATE, feedback))
    assert echo(nafx.Audio([1.0], RATE), tail=True).duration_s == pytest.approx(seconds, abs=0.01)


def test_an_empty_clip_stays_empty():
    for effect in nafx.random_effect(), nafx.classic.Fuzz():
        assert effect(nafx.Audio(np.zeros((2, 0)), RATE)).samples.shape == (2, 0)


def test_working_memory_does_not_grow_with_length():
    effect = Lowered(lambda p, x, _: p.delay(x, 100))

    def working_bytes(seconds):
        audio = nafx.Audio(np.zeros(seconds * RATE), RATE)
        tracemalloc.start()
        result_bytes = effect(audio).samples.nbytes
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak - result_bytes

    working_bytes(1)
    assert working_bytes(100) < 1.1 * working_bytes(10)


@pytest.mark.parametrize(
    ("block", "controls", "message"),
    [
        ([0.0, np.nan], None, "NaN"),
        (np.zeros((512, 1)), None, "block.T"),
        (np.zeros((2, 8)), None, "began with 1 channel"),
        (nafx.Audio([0.0], RATE), None, ".samples"),
        ([0.0], [1, 2], "1 control"),
        ([0.0], [np.inf], "finite"),
        ([0.0], "loud", "finite"),
    ],
)
def test_a_bad_block_is_refused_and_leaves_the_stream_as_it_was(block, controls, message):
    stream = Lowered(lambda p, x, gain: p.delay(x, 1) * gain, [Control("Gain", default=1)]).stream()
    stream.process([0.5])
    with pytest.raises(nafx.NafxError, match=message):
        stream.process(block, controls)
    assert stream.process([0.0]).item() == 0.5


def test_playing_leaves_the_processor_s_handling_of_tiny_numbers_alone():
    nafx.classic.Delay().stream().process(np.zeros(10))
    assert np.float32(1e-30) * np.float32(1e-10) > 0


@pytest.mark.filterwarnings("error")
def test_playing_far_above_the_level_of_training_gets_one_notice():
    effect, guitar = nafx.example_effect("captured_fuzz"), nafx.example("guitar").crop(0, 1)
    effect(guitar.gain(6))
    nafx.Chain([effect])(guitar.gain(24))
    tone_test(effect, level_db=0)  # A test bench overdrives it on purpose.
    with pytest.warns(nafx.NafxWarning, match=r"\d\d dB louder than what Fuzz.*trained on"):
        effect(guitar.gain(24))
    effect(guitar.gain(24))


@pytest.mark.filterwarnings("error::nafx_lab.errors.NafxWarning")
def test_a_control_past_its_range_gets_a_notice_only_if_it_is_deafening():
    effect, dry = nafx.example_effect("steered_amplifier"), nafx.example("guitar").crop(0, 0.2)
    told = "dB above full scale with Control 1 at 100, outside its range of -5 to 5"
    with pytest.warns(nafx.NafxWarning, match=told):
        effect(dry, [100, 0])
    stream = effect.stream()
    with pytest.warns(nafx.NafxWarning, match=told):
        stream.process(dry.samples, [100, 0])
    stream.process(dry.samples)  # It has said so once.
    nafx.example_effect("steered_compressor")(dry, [5.1, 0])
    nafx.classic.Tremolo()(dry, [1e6, 1e6, 0])


def test_with_controls_gives_a_copy_that_keeps_them_when_saved(tmp_path):
    effect, dry = nafx.example_effect("steered_amplifier"), nafx.example("guitar").crop(0, 0.1)
    nafx.save_effect(effect.with_controls({"Control 2": 0.3}), tmp_path / "moved.nafx")
    moved = nafx.load_effect(tmp_path / "moved.nafx")
    assert [[c.default for c in each.controls] for each in (effect, moved)] == [[0, 0], [0, 0.3]]
    np.testing.assert_array_equal(moved(dry).samples, effect(dry, [0, 0.3]).samples)
    with pytest.raises(nafx.NafxError, match="'Control 1', 'Control 2', not 'Drive'"):
        effect.with_controls({"Drive": 1})
