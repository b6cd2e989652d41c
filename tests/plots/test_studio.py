import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab import layers
from nafx_lab.training.recipes.chain.board import Board
from nafx_lab.training.recipes.chain.result import to_chain

RATE = 8000


@pytest.fixture(scope="module")
def dry():
    return nafx.example("guitar").crop(0, 2).resample(RATE)


def test_each_picture_shows_its_stages_knobs(dry):
    board = Board(
        [
            layers.Equaliser(["peak"], peak_frequency_hz=1400, peak_gain_db=7, sample_rate=RATE),
            layers.Drive(drive_db=30, hardness=1, sample_rate=RATE),
            layers.Compressor(threshold_db=-20, ratio=4, sample_rate=RATE),
            layers.Echo(time_ms=100, feedback=0.5, mix=0.4, sample_rate=RATE),
            layers.Reverb(decay_s=0.8, treble_decay=1, sample_rate=RATE),
        ]
    )
    with torch.no_grad():
        axes = nafx.plots.stages(to_chain(board, RATE, 1), dry)
    curve, clipping, levels, gain, taps = (np.array(ax.lines[-1].get_data()) for ax in axes[:5])
    assert curve[:, curve[1].argmax()] == pytest.approx([1400, 7], rel=0.02)
    assert clipping[1].max() == pytest.approx(1)
    assert levels[:, -1] == pytest.approx([0, -15], abs=0.1)
    assert np.nanmin(gain[1]) == pytest.approx(-15, abs=1)
    assert taps[:, :3].ravel() == pytest.approx([0, 100, 200, 0.6, 0.4, 0.2], abs=0.01)
    assert float(axes[5].lines[0].get_label().split()[-2]) == pytest.approx(0.8, rel=0.1)
    plt.close(axes[0].figure)


@pytest.mark.slow
def test_the_error_is_least_where_the_path_ends(dry, ax):
    wet = nafx.from_module(layers.Echo(time_ms=150, sample_rate=RATE), sample_rate=RATE)(dry)
    chain = nafx.fit_chain(dry, wet, steps=500, progress=False)
    nafx.plots.knob_errors(chain, dry, wet, (0, "time_ms"), (0, "mix"), points=5, ax=ax)
    errors, corners = ax.collections[0].get_array(), ax.collections[0].get_coordinates()
    row, column = np.unravel_index(errors.argmin(), errors.shape)
    end = ax.lines[0].get_xydata()[-1]
    assert end == pytest.approx([150, 0.3], abs=0.01)
    assert (corners[row, column] < end).all() and (end < corners[row + 1, column + 1]).all()
    with pytest.raises(nafx.NafxError, match=r"'feedback'.*not 'ratio'"):
        nafx.plots.knob_errors(chain, dry, wet, (0, "ratio"), (0, "mix"))


def test_a_fit_that_found_nothing_has_no_picture(dry):
    with pytest.warns(nafx.NafxWarning, match="nothing to draw"):
        assert nafx.plots.stages(nafx.fit_chain(dry, dry, steps=1, progress=False), dry) == []


def test_another_effect_is_refused(dry):
    with pytest.raises(nafx.NafxError, match="fit_chain"):
        nafx.plots.stages(nafx.classic.Fuzz(), dry)
