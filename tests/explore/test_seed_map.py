import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.measure.levels import remove_dc

GUITAR = nafx.example("guitar").crop(0, 0.6)


def test_a_dot_stands_where_its_effect_measures():
    found = nafx.seed_map(GUITAR, 4, activation="tanh", seed=10)
    assert [c.settings["seed"] for c in found.candidates] == [10, 11, 12, 13]
    for candidate in found.candidates:
        heard = remove_dc(candidate.effect()(GUITAR))
        assert candidate.brightness_hz == pytest.approx(nafx.measure.brightness(heard), rel=1e-3)
        assert candidate.crest_factor_db == pytest.approx(
            nafx.measure.crest_factor(heard), abs=0.01
        )


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"activation": "softshrink", "init": "uniform_0.25"}, "silent"),
        (
            {"activation": "sigmoid", "init": "uniform_0.25", "layers": 12, "dilation_growth": 1},
            "silent",
        ),
        ({"activation": "sin30"}, "broken"),
        ({"activation": "linear", "layers": 70, "dilation_growth": 1}, "broken"),
    ],
)
def test_the_silent_and_the_broken_are_marked_and_not_ranked(settings, status):
    found = nafx.seed_map(GUITAR, 2, **settings)
    assert [c.status for c in found.candidates] == [status] * 2 and found.ranking() == []


def test_a_mere_gain_is_not_new():
    found = nafx.seed_map(GUITAR, 3, layers=1, kernel_size=1)
    assert [novelty_db < 0.01 for _, novelty_db in found.ranking()] == [True] * 3


def test_a_twin_of_the_best_comes_last():
    found = nafx.seed_map(GUITAR, 12, architectures=True)
    assert len({c.settings["activation"] for c in found.candidates}) > 3
    ranked = found.ranking()
    assert (np.diff([novelty_db for _, novelty_db in ranked]) <= 0).all()
    found.candidates.append(found.candidates[ranked[0][0]])
    assert found.ranking() == [*ranked, (12, 0.0)]


def test_refusals():
    with pytest.raises(nafx.NafxError, match="silent"):
        nafx.seed_map(GUITAR.with_samples(np.zeros(1000)))
    with pytest.raises(nafx.NafxError, match="activation"):
        nafx.seed_map(GUITAR, activation="swish")
    with pytest.raises(nafx.NafxError, match="count"):
        nafx.seed_map(GUITAR, 10**6)


def test_a_network_that_passes_only_the_peaks_is_not_ranked():
    guitar = nafx.example("guitar")
    found = nafx.seed_map(guitar, 2, architectures=True, seed=135)
    assert np.mean(np.abs(found.candidates[0].effect()(guitar).samples) > 1e-6) < 0.1
    assert [one.status for one in found.candidates] == ["silent", "ok"]
