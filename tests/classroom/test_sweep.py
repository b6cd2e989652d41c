import matplotlib.pyplot as plt
import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.classroom.hardware_sweep import PEDALS, rounding_noise_db, score
from nafx_lab.plots.hardware import count_integers


@pytest.mark.slow
@pytest.mark.parametrize("pedal", PEDALS)
def test_the_shipped_scores_are_those_of_the_shipped_effects(pedal):
    point = nafx.hardware_sweep().find(pedal)
    again = score(pedal, point.model, nafx.example_effect(f"max78000_{pedal}"))
    figures = ("esr", "esr_a", "noise_floor_db", "rounding_noise_db")
    assert [getattr(again, f) for f in figures] == pytest.approx(
        [getattr(point, f) for f in figures], rel=0.02
    )


def test_rounding_noise_does_not_depend_on_how_the_weights_are_stored():
    rounded_on_use = nafx.hardware_sweep().effect("fuzz", rounding=False).changed(rounding=True)
    stored_rounded = rounded_on_use.changed()
    for conv in stored_rounded.network.convs:
        conv.snap()
    dry = nafx.example("guitar").crop(0, 1)
    first, second = (rounding_noise_db(e, dry, e(dry)) for e in (rounded_on_use, stored_rounded))
    assert -80 < first < -50 and first == pytest.approx(second, abs=0.01)


def test_every_file_has_the_settings_of_its_row():
    points = [point for point in nafx.hardware_sweep().points if point.file]
    assert len(points) > 36
    for point in points:
        assert point.settings.items() <= point.load().settings.items()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.errors.NafxWarning")
def test_a_retrained_point_joins_the_table_and_the_figure():
    sweep = nafx.hardware_sweep()
    assert "other data" in repr(sweep.table()) and "12.58 %" in repr(sweep.table())
    with pytest.raises(nafx.NafxError, match="retrain"):
        sweep.effect("fuzz", hidden_channels=5)
    sweep.retrain("fuzz", hidden_channels=5, steps=5, progress=False)
    assert "Yours 1 hidden_channels=5" in repr(sweep.steps("fuzz"))
    ax = nafx.plots.error_against_time(sweep, "fuzz")
    (yours,) = [line for line in ax.lines if line.get_label() == "Yours"]
    assert yours.get_xdata()[0] == nafx.hardware.cost(hidden_channels=5).time_ms
    assert "Estimated" in ax.get_xlabel()
    plt.close("all")


def test_saturation_counts_clipping_but_not_a_relus_zeros():
    double = nafx.hardware.Layer([[[64]]], output_shift=2, activation="relu")
    counts, clipped = count_integers([double], np.array([[-100, 10, 63, 64]]))
    assert (np.flatnonzero(counts[1]) - 128).tolist() == [0, 20, 126, 127]
    assert clipped == [0, 0.25]
