"""What you hear is what you get. tests/browser holds the downloaded sound to the speakers."""

import shutil

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab import widgets
from nafx_lab.widgets.parts.keeping import Keeper
from tests.widgets.helpers import act, control, said

pytestmark = pytest.mark.usefixtures("no_figures")
PIANO = nafx.example("piano").crop(1, 2)


def steered():
    return nafx.example_effect("steered_compressor")


def corner(x, y, plane=0, **knobs):
    view = widgets.ControlMap(steered(), PIANO, points=2)
    view._draw_plane(plane)
    view.edit(controls=(x, y), **knobs)
    return view


def live(effect, source=PIANO, match=True, **knobs):
    view = widgets.Live(effect, source)
    view.edit(controls=tuple(knob.high for knob in effect.controls), **knobs)
    view.player.match_levels = match
    return view


def board(end):
    view = widgets.Pedalboard(
        [nafx.example_effect("captured_fuzz"), nafx.classic.Tremolo()], PIANO.gain(-20)
    )
    act(view, "turn", 0, key="gain_db", value=36 * end)
    act(view, "turn", 1, key="level_db", value=36 * end)
    act(view, "turn", 2, key="master_db", value=24)
    view._switches["limiter"].value = False
    return view


def picked():
    view = widgets.SeedMap(PIANO, 3, bias=True)
    view.ticker.finish()
    view.map.selected = 2
    return view


def trained(kind):
    view = kind(PIANO, nafx.classic.Fuzz()(PIANO).gain(-15), steps=2, architecture="tcn")
    view.start()
    view.ticker.finish()
    return view


WIDGETS = {
    "a corner": lambda: corner(5, -5),
    "a corner of plane 2": lambda: corner(-5, 5, 2),
    "all knobs up": lambda: corner(5, 5, input_gain_db=24.0, width=1.0),
    "all knobs down": lambda: corner(-5, -5, input_gain_db=-24.0, mix=0.0),
    "half mixed": lambda: live(nafx.classic.Fuzz(), input_gain_db=-24.0, mix=0.5),
    "true level": lambda: live(nafx.classic.Overdrive(), match=False, input_gain_db=24.0),
    "stereo, mixed": lambda: live(nafx.random_preset("wide stereo"), mix=0.3),
    "designer": lambda: widgets.Designer(
        source=PIANO, bias=True, input_gain_db=24, output_gain_db=24
    ),
    "seed map": picked,
    "board up": lambda: board(1),
    "board down": lambda: board(-1),
    "8 bits": lambda: widgets.Hardware("fuzz", PIANO),
    "steering": lambda: trained(widgets.Steering),
    "capture": lambda: trained(widgets.Capture),
}


def download(view, kind):
    return Keeper(view.player, view.notices).button("", kind).prepare()


def level_db(samples):
    return nafx.measure.loudness(nafx.Audio(samples, 44_100)) - 10 * np.log10(len(samples))


@pytest.mark.slow
@pytest.mark.parametrize("name", WIDGETS)
def test_the_plugin_in_a_host_sounds_as_the_downloaded_sound(name, tmp_path):
    pedalboard = pytest.importorskip("pedalboard")
    view = WIDGETS[name]()
    sound, dry = nafx.load_audio(download(view, "sound")).samples, view.player.clips["Dry"].samples
    shutil.unpack_archive(download(view, "vst3"), tmp_path)
    plugin = pedalboard.load_plugin(str(next(tmp_path.glob("*.vst3"))))
    hosted = plugin(np.tile(dry, (2, 1)), 44_100)
    assert max(abs(sound).max(), abs(hosted).max()) <= 1
    assert abs(hosted.mean()) < 0.05 * hosted.std()
    assert level_db(hosted) == pytest.approx(level_db(sound), abs=0.5)
    assert np.corrcoef(hosted[0], sound[0])[0, 1] > 0.9
    if view.player.match_levels and view.player.mix == 1 and abs(sound).max() < 0.99:
        assert level_db(sound) == pytest.approx(level_db(dry), abs=0.1)


def test_a_model_file_has_the_point_and_says_what_it_cannot_hold():
    view = corner(-5, 5, 2, mix=0.5)
    path = control(view, "Download this plane").prepare()
    assert path.name.startswith("Steered compressor, plane 2, at -5 5")
    assert np.array_equal(
        nafx.load_effect(path)(PIANO).samples, view.effect(PIANO, (-5, 5)).samples
    )
    assert "cannot hold Mix" in said(view) and "own level" in said(view)
    assert all("beside" in item for item in view.notices.items)


def test_different_sounds_get_different_names_and_one_sound_keeps_its_own():
    view = widgets.Designer(source=PIANO, seed=71)
    names = []
    for layers in (2, 3, 2):
        view.change(layers=layers)
        names.append(control(view, "Download the effect").prepare().name)
    assert names[0] == names[2] != names[1]


def test_a_control_called_mix_is_not_doubled():
    effect = nafx.classic.Chorus()
    assert "mix" in [knob.name.lower() for knob in effect.controls]
    view = live(effect, mix=0.5)
    names = [knob.name.lower() for knob in Keeper(view.player, view.notices).as_heard().controls]
    assert control(view, "Player mix") and not control(view, "Mix") and names.count("mix") == 1
