import numpy as np
import pytest

import nafx_lab as nafx


@pytest.mark.slow
def test_the_first_notch_of_a_flanger_follows_its_delay(ax):
    flanger = nafx.from_module(nafx.models.Modulation(n_controls=3), sample_rate=44_100)
    mesh = nafx.plots.modulation(flanger, (4, 0.5, 0.25), ax=ax).collections[0]
    times_s, delays_ms = ax.figure.axes[-1].lines[0].get_data()
    np.testing.assert_allclose(delays_ms, 3 + np.cos(2 * np.pi * 4 * times_s), atol=1e-3)
    hz = mesh.get_coordinates()[1:, 0, 1]
    notches_hz = hz[mesh.get_array()[hz < 300].argmin(axis=0)]
    np.testing.assert_allclose(notches_hz, 500 / np.asarray(delays_ms), atol=6)


def test_an_effect_without_an_lfo_is_refused():
    with pytest.raises(nafx.NafxError, match="no learned LFO"):
        nafx.plots.modulation(nafx.classic.Fuzz())
