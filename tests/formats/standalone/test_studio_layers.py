"""The studio layers in a real plugin host, against torch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nafx_lab as nafx
from tests.layers.studio import MODULES, NOISE, RATE, ChannelStrip, effect_of, forward

pedalboard = pytest.importorskip("pedalboard")
pytestmark = pytest.mark.filterwarnings("ignore:.*exported as it is")


def assert_same(got, expected):
    assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["equaliser", "ping-pong", "stereo reverb"])
def test_a_layer_in_the_plugin(export, name):
    module = MODULES[name]()
    plugin = pedalboard.load_plugin(str(export(effect_of(module))))
    assert_same(plugin(NOISE, RATE), forward(module, NOISE))


def test_a_students_channel_strip_with_its_knobs_turned_in_the_host(export):
    module = ChannelStrip(1400, ratio=5)
    effect = nafx.from_module(module, sample_rate=RATE, controls=module.CONTROLS)
    plugin = pedalboard.load_plugin(str(export(effect)))
    plugin.parameters["gain_db"].raw_value = 0.75
    plugin.parameters["threshold_db"].raw_value = 0.25
    assert_same(plugin(NOISE, RATE), forward(module, NOISE, [6, -37.5]))
