"""Each widget under 200 seeded random actions, with no pause between them."""

import random

import ipywidgets
import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab import widgets
from nafx_lab.classroom import hardware_sweep
from nafx_lab.effects.quantised import QuantisedEffect
from nafx_lab.widgets import control_map, hardware, playground, seed_map
from nafx_lab.widgets.parts import pair_picker, sources, training
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.map_view import MapView
from nafx_lab.widgets.parts.rack import Rack
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.player import Player
from tests.widgets.helpers import act, offered, said

ACTIONS = 200
CLIP = nafx.example("guitar").crop(1, 1.45)
# Each is tested elsewhere, and takes seconds.
TOO_SLOW = (
    "Download as a plugin",
    "Download as a web page",
    "Export",
    "Download the capture signal",
    "Use it as the dry",
    "Run the slow tests",
    "Open it",
)
MAKERS = {
    "Live": lambda: widgets.Live(nafx.classic.Overdrive(), CLIP),
    "ControlMap": lambda: widgets.ControlMap(
        nafx.example_effect("steered_compressor"), CLIP, points=2
    ),
    "Designer": lambda: widgets.Designer("overdrive", CLIP),
    "SeedMap": lambda: widgets.SeedMap(CLIP, 4, layers=2),
    "Pedalboard": lambda: widgets.Pedalboard([nafx.classic.Fuzz()], CLIP),
    "Hardware": lambda: widgets.Hardware("overdrive", CLIP, seconds=0.01),
    "ListeningTest": lambda: widgets.ListeningTest([CLIP, nafx.classic.Fuzz()], CLIP, trials=5),
    "Playground": lambda: widgets.Playground(target="Soft clipper"),
    "Steering": lambda: widgets.Steering(steps=2, architecture="sidechain", simple=True),
    "Capture": lambda: widgets.Capture(steps=2, hidden_size=4),
    "Comparison": lambda: widgets.Comparison(
        nafx.compare(CLIP, CLIP.gain(-3), [nafx.classic.Fuzz()], test=(CLIP, CLIP.gain(-3)))
    ),
}


@pytest.fixture(autouse=True)
def small(monkeypatch, tmp_path, no_figures):
    """Short clips, and one piece of work a slice."""
    monkeypatch.chdir(tmp_path)
    for module in (sources, pair_picker, playground, hardware_sweep):
        seconds = 0.45 if module is sources else 1.2
        monkeypatch.setattr(
            module, "example", lambda name, s=seconds: nafx.example(name).crop(1, 1 + s)
        )
    monkeypatch.setattr(
        QuantisedEffect, "silence", lambda self: self(CLIP.crop(0, 0.05).gain(-300))
    )
    monkeypatch.setattr(hardware_sweep, "recordings", hardware_sweep.recordings.__wrapped__)
    for module in (control_map, hardware, playground, seed_map, training):
        monkeypatch.setattr(module, "SLICE_S", 0.0)


def use_one_control(view, chance):
    kinds = (ipywidgets.Button, ipywidgets.Checkbox, ipywidgets.Dropdown, ipywidgets.Select)
    kinds += (ipywidgets.IntText, ipywidgets.IntSlider, ipywidgets.FloatSlider)
    kinds += (Download, MapView, Rack, Ticker, Player)
    parts = [part for part in offered(view) if isinstance(part, kinds)]
    often = [p for p in parts if isinstance(p, Rack | Ticker) or getattr(p, "button_style", "")]
    part = chance.choice(parts + 3 * often)
    if getattr(part, "description", "") in TOO_SLOW or getattr(part, "label", "") in TOO_SLOW:
        return
    if isinstance(part, ipywidgets.Button):
        part.click()
    elif isinstance(part, ipywidgets.Checkbox):
        part.value = not part.value
    elif isinstance(part, ipywidgets.Dropdown | ipywidgets.Select) and part.options:
        part.index = chance.randrange(len(part.options))
    elif isinstance(part, ipywidgets.IntText):
        part.value = chance.randrange(-20, 20)
    elif isinstance(part, ipywidgets.IntSlider):
        part.value = chance.randint(part.min, min(part.max, 4))
    elif isinstance(part, ipywidgets.FloatSlider):
        part.value = chance.choice([part.min, part.max])
    elif isinstance(part, Ticker) and part.running:
        part.tick()
    elif isinstance(part, MapView) and part._data.get("kind") == "scatter":
        part.selected = chance.randrange(len(part._data["x"]))
    elif isinstance(part, Player):
        use_player(view, part, chance)
    elif isinstance(part, Rack):
        use_rack(view, chance)
    elif isinstance(part, Download):
        check_download(view, part)


def use_player(view, player, chance):
    player.playing, player.selected = True, chance.choice([*player.clips, ""])
    if player.effect and hasattr(view, "controls"):  # as its knobs and the links to it do
        player.controls = [chance.choice([k.low, k.high]) for k in player.effect.controls]
        setattr(player, chance.choice(["mix", "width"]), chance.choice([0.0, 0.5, 1.0]))


def use_rack(pedals, chance):
    place = chance.randrange(len(pedals.rack.cards))
    knob = chance.choice(pedals.rack.cards[place]["knobs"])
    request = chance.choice(
        ["add" if len(pedals.board) < 3 else "remove", "turn", "move", "bypass"]
    )
    details = {
        "add": {"label": chance.choice(["Classic fuzz", "Classic tremolo", "Cabinet"])},
        "turn": {"key": knob["key"], "value": chance.uniform(knob["low"], knob["high"])},
        "move": {"by": chance.choice([-1, 1])},
        "bypass": {"bypass": chance.random() < 0.5},
    }
    act(pedals, request, place, **details.get(request, {}))


def check_download(view, button):
    path = button.prepare()
    view = view.map if isinstance(view, widgets.Steering) and button is not view.download else view
    if path and path.suffix == ".nafx":
        mine = view.board if isinstance(view, widgets.Pedalboard) else view.effect
        saved, expected = nafx.load_effect(path), mine(CLIP, getattr(view, "controls", None))
        assert saved.name == mine.name and path.name.startswith(mine.name)
        np.testing.assert_allclose(saved(CLIP).samples, expected.samples, rtol=1e-4, atol=1e-5)
    elif path and path.suffix == ".wav":
        heard = view.player.heard().samples  # A board's file has the tail too.
        saved = nafx.load_audio(path).samples[:, : heard.shape[1]]
        np.testing.assert_allclose(saved, heard, atol=0.01 * abs(heard).max())
    elif path:
        assert nafx.pool_listening_tests(path).scores == (view.score,)


def check_labels(view):
    state = view.state
    for part, trait, field in view._bound:
        assert np.all(getattr(part, trait) == np.array(getattr(state, field), object)), field
    match view:
        case widgets.Live() | widgets.ControlMap():
            assert view.player.effect is view.effect and view.effect.name in view._title.text
            assert not hasattr(view, "grid") or (view.grid.effect, view.grid.label) == (
                view.effect,
                state.measure,
            )
        case widgets.Designer():
            assert eval(view._code.text).info["settings"] == view.settings
            assert all(
                k.value == pytest.approx(view.settings.get(name, k.value))
                for name, k in view.knobs.knobs.items()
            )
        case widgets.SeedMap():
            assert view.player.effect is view.effect
            assert not view.effect or eval(view._code.text).info == view.effect.info
        case widgets.Pedalboard():
            titles = [f"{n + 1}. {stage.effect.name}" for n, stage in enumerate(view.board.stages)]
            assert [card["title"] for card in view.rack.cards] == [*titles, "Output"]
            assert view.player.controls == pytest.approx([k.default for k in view.board.controls])
        case widgets.Hardware():
            assert (
                view.effect.name.lower().startswith(state.pedal)
                and view.player.effect is view.effect
            )
            assert all(view.effect.settings[name] == s.value for name, s in view.switches.items())
            assert view._gauges.alt == repr(view.effect.cost())
        case widgets.Playground():
            assert f"Step {view.learner.steps:,}" in view._status.text
        case widgets.Steering() | widgets.Capture() if state.result and state.result.effect:
            assert view.player.effect is state.result.effect
            assert state.result.effect.name.startswith(state.pair.wet.name.removesuffix(".flac"))
        case widgets.Steering() | widgets.Capture():
            assert view.download.disabled


def sound(view):
    player = getattr(view, "player", None) or view._player
    return [clip.samples for name, clip in player.clips.items() if name != "Inside"]


def test_every_widget_is_here():
    assert {*MAKERS, "Player"} == set(widgets.__all__)  # The player is in each of them.


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
@pytest.mark.parametrize("name", MAKERS)
def test_nothing_raises_labels_agree_and_undo_returns_the_sound(name):
    view, chance, undone = MAKERS[name](), random.Random(22), 0
    has_state = hasattr(view, "history")
    for _ in range(ACTIONS):
        at_rest = has_state and not (
            hasattr(view, "settle")
            and hasattr(view, "ticker")
            and view.ticker.running
            and name in ("Steering", "Capture", "Playground", "Hardware")
        )
        check_undo = at_rest and (chance.random() < 0.15 or name == "ListeningTest")
        if check_undo:
            view.end_gesture()
            state, before = view.state, sound(view)
        use_one_control(view, chance)
        assert "Unexpected" not in said(view)
        if has_state:
            check_labels(view)
        if check_undo and view.history.past and view.history.past[-1] is state:
            view.undo()
            for now, earlier in zip(sound(view), before, strict=True):
                np.testing.assert_allclose(now, earlier, rtol=1e-5, atol=1e-6)
            view.redo()
            undone += 1
    assert undone or not has_state
