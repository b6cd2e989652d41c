import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab import plots

ANALYSES = [plots.transfer_curve, plots.harmonics, plots.aliasing, plots.impulse_response]


def test_a_memoryless_networks_transfer_curve_is_its_formula(ax):
    effect = nafx.random_effect(layers=2, kernel_size=1, channels=1, activation="tanh")
    inner, outer = (layer.conv.weight.item() for layer in effect.network.layers)
    x, y = plots.transfer_curve(effect, ax=ax).lines[0].get_data()
    assert np.ptp(x) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(y, outer * np.tanh(inner * x), atol=1e-5)


def test_a_symmetric_network_has_only_odd_harmonics(ax):
    odd, even = plots.harmonics(nafx.random_effect(activation="tanh"), ax=ax).containers
    assert odd[1].get_height() > 60 and max(bar.get_height() for bar in even) < 5


def test_one_layers_impulse_response_is_its_kernel(ax):
    effect = nafx.random_effect(layers=1, kernel_size=5, bias=True)
    drawn = plots.impulse_response(effect, level_db=0, ax=ax).lines[0].get_ydata()
    kernel = effect.network.layers[0].conv.weight.detach().numpy().ravel()
    np.testing.assert_allclose(drawn[:6], [*kernel[::-1], 0], atol=1e-6)


@pytest.mark.parametrize("plot", ANALYSES)
@pytest.mark.parametrize(
    "make",
    [
        lambda: nafx.random_preset("echoes", out_channels=2),
        lambda: nafx.random_effect(activation="softshrink", init="uniform_0.25"),  # silent
        lambda: nafx.classic.Overdrive(),
    ],
)
def test_any_effect_can_be_analysed(ax, plot, make):
    assert plot(make(), ax=ax).has_data()


@pytest.mark.parametrize("settings", [{}, {"layers": 8, "kernel_size": 9, "dilation_growth": 4}])
def test_the_networks_input_row_spans_its_receptive_field(ax, settings):
    effect = nafx.random_effect(**settings)
    times_ms = plots.network(effect, ax=ax).lines[-1].get_xdata()
    assert np.ptp(times_ms) == pytest.approx((effect.receptive_field - 1) / 44.1)


def test_layer_outputs_has_a_row_for_each_channel(ax):
    plots.layer_outputs(nafx.random_effect(channels=3), nafx.example("bass"), 2, ax=ax)
    assert len(ax.lines) == 1 + 3


def test_a_network_that_is_more_than_a_stack_is_not_drawn_as_one(ax):
    with pytest.raises(nafx.NafxError, match="no plain stack"):
        plots.network(nafx.example_effect("steered_compressor"), ax=ax)
