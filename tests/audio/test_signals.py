import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.audio.blocks import to_db, window_powers


def test_a_sine_has_its_pitch_and_level():
    samples = nafx.signals.sine(1000, level_db=-20, sample_rate=16_000).samples[0]
    assert np.abs(np.fft.rfft(samples)).argmax() == 1000
    assert samples.max() == pytest.approx(0.1)


def test_a_sweep_is_at_the_geometric_mean_half_way():
    middle = nafx.signals.sweep(100, 10_000, seconds=10).crop(4.95, 5.05)
    assert np.abs(np.fft.rfft(middle.samples[0])).argmax() * 10 == pytest.approx(1000, abs=20)


def test_impossible_signals_are_refused():
    with pytest.raises(nafx.NafxError, match="22050 Hz"):
        nafx.signals.sine(30_000)
    for seconds in (0, 1e6, float("nan")):
        with pytest.raises(nafx.NafxError, match="cannot last"):
            nafx.signals.noise(seconds=seconds)


def test_the_capture_signal_repeats_and_covers_the_levels_in_each_half():
    signal = nafx.signals.capture_signal(seconds=16)
    np.testing.assert_array_equal(signal.samples, nafx.signals.capture_signal(seconds=16).samples)
    assert np.abs(signal.samples).max() == pytest.approx(10 ** (-3 / 20))
    for half in (signal.crop(1, 8), signal.crop(8, 15)):
        levels_db = to_db(window_powers(half.samples, 2400))
        assert np.histogram(levels_db, bins=[-50, -40, -30, -20, -10])[0].min() >= 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])  # Both end on notes below the guitar's range.
def test_the_capture_signal_aligns_through_a_fuzz(seed):
    signal = nafx.signals.capture_signal(seconds=8, seed=seed)
    found = nafx.align(
        signal, signal.with_samples(np.tanh(200 * np.pad(signal.samples[0], (777, 0))))
    )
    assert (found.delay_samples, found.memory_s, found.notices) == (777, 0, ())
