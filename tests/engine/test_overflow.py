"""A live stream outlasts any sample and any setting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nafx_lab as nafx
from nafx_lab.effects.effect import Control, Effect

TONE = 0.1 * np.sin(0.05 * np.arange(8000, dtype=np.float32))[None]


class Fragile(Effect):
    """Its filter overflows on any sample above 340."""

    def __init__(self):
        super().__init__(sample_rate=16_000, name="Fragile", controls=[Control("Gain", 0, 2, 1)])

    def lower(self, p, x, gain):
        return p.filter((x + 0.01) * gain * 1e36, "lowpass", 5000) * 1e-36


def bare_chain(effect):
    return nafx.Chain([effect], auto_drive=False, match_loudness=False, dc_block=False)


@pytest.mark.parametrize("name", nafx.classic.__all__)
@pytest.mark.parametrize("huge", [1e38, -1e20])
def test_a_huge_sample_is_clipped_and_dies_away(name, huge):
    effect = getattr(nafx.classic, name)(sample_rate=16_000)
    struck, clean = effect.stream(), effect.stream()
    assert np.isfinite(struck.process([huge])).all()
    clean.process([0.0])
    for _ in range(10):
        got, expected = struck.process(TONE), clean.process(TONE)
        assert np.isfinite(got).all()
    assert_allclose(got, expected, atol=1e-3)


@pytest.mark.parametrize("wrap", [lambda effect: effect, bare_chain], ids=["alone", "in a chain"])
def test_an_overflow_silences_one_block_of_one_side(wrap):
    """A chain turns NaN into silence, which must not hide a stage that is stuck."""
    effect, x = wrap(Fragile()), np.vstack([TONE, TONE])
    x[0, 100] = 1000
    y = effect.stream().process(x)
    assert_array_equal(y[0, :128], 0)
    assert_array_equal(y[:1, 128:], effect.stream().process(TONE[:, 128:]))
    assert_array_equal(y[1:], effect.stream().process(TONE))


@pytest.mark.parametrize("settings", [[3e38], [1, 3e38, -3e38]])
def test_it_comes_back_after_an_absurd_control(settings):
    stream = Fragile().stream()
    for gain in [*settings, 1]:
        y = stream.process(TONE, [gain])
        assert np.isfinite(y).all()
    assert_allclose(y[:, -1000:], Fragile().stream().process(TONE)[:, -1000:], atol=1e-6)


def test_a_whole_clip_shows_its_overflow():
    assert np.isnan(Fragile()(nafx.Audio(1e4 * TONE, 16_000)).samples[0, -1])
