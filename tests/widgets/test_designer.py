import itertools
import json

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.effects.random import PRESETS
from nafx_lab.widgets.parts.random_knobs import SHAPE, SLIDERS
from tests.widgets.helpers import control

GUITAR = nafx.example("guitar").crop(0, 0.6)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def notices(widget):
    return " ".join(item["text"] for item in widget.notices.items)


@pytest.mark.slow
@pytest.mark.parametrize("order", list(itertools.permutations(SHAPE)))
def test_sliders_pushed_to_their_ends_stay_within_the_limits(order):
    designer = nafx.widgets.Designer(
        source=GUITAR.crop(0, 0.01), layers=2, dilation_growth=1, channels=1
    )
    for name in order:
        designer.knobs.knobs[name].value = SLIDERS[name][2]
    assert designer.settings[order[0]] == SLIDERS[order[0]][2] and not designer.notices.failed
    assert designer.effect.receptive_field <= 30 * 44_100


def test_the_widest_sliders_stay_under_ten_million_parameters():
    layers, kernel_size, channels = (SLIDERS[n][2] for n in ("layers", "kernel_size", "channels"))
    assert layers * channels * (channels * kernel_size + 1) < 10_000_000


def test_it_plays_the_effect_that_its_line_of_code_makes():
    designer = nafx.widgets.Designer("fuzz", GUITAR, layers=30)
    designer.knobs.knobs["activation"].value = "tanh"
    written = eval(designer._code.text)
    assert written.info["settings"]["layers"] == 30
    np.testing.assert_array_equal(designer.player.clips["Network"].samples, written(GUITAR).samples)


def test_every_preset_reaches_the_sliders_unchanged():
    designer = nafx.widgets.Designer(source=GUITAR)
    for name in PRESETS:
        designer._preset.value = name
        assert designer.settings == nafx.random_preset(name).info["settings"]


def test_a_sliders_rounding_error_is_no_change():
    designer = nafx.widgets.Designer("overdrive", GUITAR)
    designer.knobs.knobs["output_gain_db"].value = -15.499999999999998
    assert designer._preset.value == "overdrive" and designer._undo.disabled


def test_linked_gains_move_against_each_other():
    designer = nafx.widgets.Designer(source=GUITAR, input_gain_db=6, link_gains=True)
    designer.knobs.knobs["input_gain_db"].value = 10
    assert designer.effect.input_gain * designer.effect.output_gain == pytest.approx(1)
    assert designer.settings["output_gain_db"] == -10


def test_a_drag_is_one_step_back_and_each_seed_is_one():
    designer = nafx.widgets.Designer(source=GUITAR)
    for layers in (5, 4, 3):
        designer.knobs.knobs["layers"].value = layers
    designer.change(seed=1)
    designer.change(seed=2)
    seen = []
    while not designer._undo.disabled:
        designer._undo.click()
        seen.append((designer.settings["layers"], designer.settings["seed"]))
    assert seen == [(3, 1), (3, 0), (6, 0)]


def test_a_live_browser_gets_the_new_network_before_python_renders_it():
    designer = nafx.widgets.Designer(source=GUITAR)
    player = designer.player
    player.live, program, clip = True, player._effect, player._rendered
    designer.change(seed=5)
    assert player._effect != program
    assert player._rendered is clip
    assert np.array_equal(player.output().samples, designer.effect(GUITAR).samples)


def test_a_kept_preset_outlives_the_widget():
    designer = nafx.widgets.Designer(source=GUITAR, seed=9, activation="sin")
    designer._name.value = "<b>é</b>"
    designer._keep()
    assert nafx.widgets.Designer("<b>é</b>", GUITAR).settings == designer.settings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Mine", "", "fuzz"])
def test_a_preset_never_replaces_another_sound(tmp_path, name):
    designer = nafx.widgets.Designer(source=GUITAR)
    designer._name.value = name
    for layers in (2, 3, 3):
        designer.change(layers=layers)
        designer._keep()
    kept = json.loads((tmp_path / "random_presets.json").read_text())
    assert list(kept.values()) == [{"layers": 2}, {"layers": 3}] and "fuzz" not in kept
    assert designer._preset.value == designer.effect.name == list(kept)[1]


def test_a_new_designer_offers_the_design_of_a_dead_kernel():
    designer = nafx.widgets.Designer(source=GUITAR)
    designer.change(seed=8, layers=2)
    designer.ticker.tick()
    again = nafx.widgets.Designer(source=GUITAR)
    control(again, "Open it").click()
    assert again.settings == designer.settings


def test_a_refused_change_leaves_the_design_and_its_sliders():
    designer = nafx.widgets.Designer("fuzz", GUITAR)
    with pytest.raises(nafx.NafxError, match="layers"):
        designer.change(layers=0)
    assert designer.knobs.knobs["layers"].value == 6 and designer._undo.disabled


@pytest.mark.parametrize("content", ["{", "[1]", '{"a": 1}', '{"a": {"depth": 1}}'])
def test_a_damaged_preset_file_is_named_and_left_alone(tmp_path, content):
    (tmp_path / "random_presets.json").write_text(content)
    designer = nafx.widgets.Designer(source=GUITAR)
    assert "random_presets.json" in notices(designer)
    designer._attempt(designer._keep)
    assert (tmp_path / "random_presets.json").read_text() == content


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"activation": "softshrink", "init": "uniform_0.25"}, "Nothing gets through"),
        ({"activation": "sin30"}, "hiss"),
        ({"activation": "linear", "layers": 70, "dilation_growth": 1}, "overflows"),
    ],
)
def test_a_useless_network_is_explained(settings, words):
    designer = nafx.widgets.Designer(source=GUITAR, **settings)
    designer.ticker.finish()
    assert words in notices(designer) and "Unexpected" not in notices(designer)


@pytest.mark.slow
def test_the_seed_map_plays_the_chosen_dot_and_goes_on_to_new_seeds():
    view = nafx.widgets.SeedMap(GUITAR, 6, activation="tanh")
    view.ticker.finish()
    view._list.index = 0
    best = view.found.candidates[view.found.ranking()[0][0]]
    np.testing.assert_array_equal(
        view.player.clips["Network"].samples, best.effect()(GUITAR).samples
    )
    designer = nafx.widgets.Designer("fuzz", GUITAR)
    view._sending.click()
    view._keep()
    assert designer.settings == best.effect().info["settings"]
    assert nafx.widgets.Designer(designer._preset.options[-1], GUITAR).settings == designer.settings
    view.edit(first_seed=6)
    view.ticker.tick()
    assert view.found.candidates[0].settings["seed"] == 6


def test_a_seed_map_of_silent_networks_still_draws():
    view = nafx.widgets.SeedMap(GUITAR, 3, activation="softshrink", init="uniform_0.25")
    view.ticker.finish()
    assert "3 silent" in view._status.text and view.map._data["groups"] == ["dry", *["silent"] * 3]


def test_a_seed_map_pauses_and_goes_on():
    view = nafx.widgets.SeedMap()
    button = view._progress.pause
    for running, label in ((False, "Go on mapping"), (True, "Pause mapping")):
        button.click()
        assert (view.ticker.running, button.description) == (running, label)
