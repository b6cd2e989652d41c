import numpy as np
import pytest

from nafx_lab.effects.effect import Effect
from nafx_lab.explore.probes import tone_test


class Shaper(Effect):
    receptive_field = 1

    def __init__(self, curve):
        super().__init__(sample_rate=44_100, name="Shaper")
        self.curve = curve

    def __call__(self, audio, controls=None):
        return audio.with_samples(self.curve(audio.samples))


def test_a_cubic_has_the_third_harmonic_that_theory_gives():
    test = tone_test(Shaper(lambda x: x**3), level_db=0)  # sin³ = (3 sin x - sin 3x) / 4
    np.testing.assert_allclose(
        test.powers[test.harmonic_bins][:4], [9 / 16, 0, 1 / 16, 0], atol=1e-6
    )
    assert test.distortion == pytest.approx(1 / 3, rel=1e-4)
    assert test.aliasing_db < -120


def test_a_harmonic_past_half_the_rate_counts_as_aliasing():
    test = tone_test(Shaper(lambda x: x**3), frequency_hz=10_000)
    assert test.aliasing_db == pytest.approx(10 * np.log10(1 / 9), abs=0.01)


def test_silence_has_no_figures():
    test = tone_test(Shaper(lambda x: 0 * x + 1))
    assert np.isnan(test.distortion) and np.isnan(test.aliasing_db)
