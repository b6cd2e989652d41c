import numpy as np
import pytest
from scipy.signal import freqz, welch

import nafx_lab as nafx
from nafx_lab.hardware.dither import FRACTION_BITS, dither_noise, high_pass_taps

TAPS = high_pass_taps(44_100)


def test_the_dither_has_the_papers_level_and_spectrum():
    noise = dither_noise(TAPS, 4, 0, 0, 100_000) / 2**FRACTION_BITS
    assert noise.std() == pytest.approx(0.403, abs=0.003)
    hz, density = welch(noise, 44_100, nperseg=128, detrend=False)
    paper = freqz(0.08453895 * np.array([1, -2, 1]), [1, 1.02610892, 0.36426472], hz, fs=44_100)[1]
    expected = np.abs(paper) ** 2 * 0.816**2 / 22_050
    np.testing.assert_allclose(density.mean(axis=0)[12:-1], expected[12:-1], rtol=0.08)


def test_channels_and_seeds_are_independent():
    noise = np.vstack([dither_noise(TAPS, 16, seed, 0, 50_000) for seed in (0, 1)])
    assert np.abs(np.corrcoef(noise) - np.eye(32)).max() < 0.04  # Chance is 0.009 a pair.


def test_the_noise_depends_only_on_the_samples_number():
    whole = dither_noise(TAPS, 2, 5, 0, 1000)
    np.testing.assert_array_equal(whole[:, 7:], dither_noise(TAPS, 2, 5, 7, 993))
    np.testing.assert_array_equal(whole[:, :10], dither_noise(TAPS, 2, 5, 2**32 - 5, 15)[:, 5:])


@pytest.mark.parametrize("dither", ["white", "high-passed"])
def test_a_tone_under_half_a_step_survives_only_with_dither(dither):
    tone = nafx.signals.sine(441, seconds=4, level_db=-52)
    assert not nafx.hardware.quantise(tone).samples.any()
    kept = nafx.hardware.quantise(tone, dither=dither).samples[0]
    assert kept @ tone.samples[0] / np.sum(tone.samples**2) == pytest.approx(1, abs=0.1)


def test_rounding_noise_follows_theory():
    signal = nafx.signals.noise(seconds=2, level_db=-1)
    for dither, twelfths in ((None, 1), ("white", 3)):
        error = (nafx.hardware.quantise(signal, 10, dither=dither).samples - signal.samples) * 512
        assert error.var() == pytest.approx(twelfths / 12, rel=0.02)
