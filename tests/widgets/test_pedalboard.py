import json
import re

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.widgets.parts.shelf import shelf
from tests.widgets.helpers import act, control, said

GUITAR = nafx.example("guitar").crop(0, 1.5)


@pytest.fixture
def pedals():
    return nafx.widgets.Pedalboard([nafx.classic.Fuzz(), nafx.classic.Delay()], GUITAR)


def names(pedals):
    return [stage.effect.name for stage in pedals.board.stages]


def test_knobs_travel_with_their_stage(pedals):
    act(pedals, "turn", 0, key="gain_db", value=6)
    act(pedals, "turn", 1, key=1, value=0.8)
    act(pedals, "move", 0, by=1)
    assert names(pedals) == ["Delay", "Fuzz"]
    assert pedals.board.stages[1].gain_db == 6
    assert pedals.board.stages[0].controls[1] == pytest.approx(0.8)
    np.testing.assert_allclose(
        pedals.player.output().samples, pedals.board(GUITAR).samples, atol=1e-4
    )


def test_actions_on_cards_that_have_moved_or_gone_all_hold(pedals):
    fuzz, delay, _ = (card["id"] for card in pedals.rack.cards)
    for action in (
        {"request": "move", "card": delay, "by": -1},
        {"request": "add", "label": "Classic tremolo"},
        {"request": "turn", "card": fuzz, "key": "blend", "value": 0.5, "grip": 0},
        {"request": "remove", "card": delay},
        {"request": "remove", "card": delay},
        {"request": "turn", "card": delay, "key": "blend", "value": 0.1, "grip": 0},
        {"request": "bypass", "card": fuzz, "bypass": True},
    ):
        pedals.rack.answer(action, [])
    stages = [(stage.effect.name, stage.blend, stage.bypass) for stage in pedals.board.stages]
    assert stages == [("Fuzz", 0.5, True), ("Tremolo", 1, False)] and not said(pedals)


def test_a_turned_knob_gets_new_gains_in_the_same_program(pedals):
    player = pedals.player
    program, before = player._effect, player._gains_db
    act(pedals, "turn", 1, key="gain_db", value=12)  # The delay is all but linear.
    heard = player.output()
    assert player._effect is program
    np.testing.assert_allclose(np.subtract(player._gains_db, before), [0, 0, 0, -12], atol=0.3)
    live = player.live_chain.stream().process(GUITAR.samples, player.controls + player._gains_db)
    np.testing.assert_allclose(live, heard.samples, atol=1e-4)


def test_a_chain_on_a_page_has_the_gains_of_its_loop(tmp_path):
    board, quiet = nafx.Chain([nafx.classic.Fuzz()]), GUITAR.gain(-30)
    for name, effect in (("a.html", board), ("b.html", board.calibrated(quiet))):
        nafx.export_effect(effect, tmp_path / name, target="html", audio=quiet, points=2)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


@pytest.mark.slow
def test_a_board_s_page_maps_knobs_that_work_and_lets_the_master_be_heard(pedals):
    act(pedals, "bypass", 0, bypass=True)
    page = control(pedals, "Download as a web page").prepare().read_text()
    state = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert state["map"]["x_label"].startswith("2. Delay") and not state["player"]["match_levels"]
    cards = [(card["title"], card.get("bypass")) for card in state["player"]["_knobs"]]
    assert cards == [("1. Fuzz", True), ("2. Delay", False), ("Output", None)]


def test_each_knob_moves_its_own_control(pedals):
    act(pedals, "move", 1, by=-1)
    for place, card in enumerate(pedals.rack.cards):
        for knob in card["knobs"]:
            before, value = list(pedals.player.controls), 0.23 * knob["low"] + 0.77 * knob["high"]
            act(pedals, "turn", place, key=knob["key"], value=value)
            (index,) = np.flatnonzero(np.subtract(pedals.player.controls, before))
            moved = pedals.board.controls[index]
            assert moved.name.lower().endswith(knob["name"].lower().removeprefix("stage "))
            assert moved.default == pytest.approx(value) and index == knob["index"]


def test_the_meters_show_what_matching_prevents():
    pedals = nafx.widgets.Pedalboard([nafx.random_effect()], GUITAR)
    for matched, (least, most) in ((True, (-3, 3)), (False, (20, 100))):
        pedals._switches["match_loudness"].value = matched
        pedals.ticker.finish()
        lufs = pedals.rack.meters[pedals.state.ids[0]]
        assert least < lufs - nafx.measure.loudness(GUITAR) < most


def test_bypass_on_and_off_keeps_a_calibration(pedals):
    pedals.board = calibrated = pedals.board.calibrated(GUITAR.gain(-30))
    for bypass in (True, False):
        act(pedals, "bypass", 0, bypass=bypass)
        assert pedals.player._gains_db == calibrated.gains_db()
    act(pedals, "move", 0, by=1)
    assert sorted(pedals.player._gains_db) != pytest.approx(sorted(calibrated.gains_db()), abs=1)


def test_no_file_takes_the_board_away(pedals, tmp_path):
    (tmp_path / "bad.nam").write_text("{}")
    control(pedals, "Load a board").receive(tmp_path / "bad.nam")
    assert "bad.nam" in said(pedals) and names(pedals) == ["Fuzz", "Delay"]
    nafx.save_audio(GUITAR, tmp_path / "song.wav")
    control(pedals, "Add an impulse response").receive(tmp_path / "song.wav")
    assert "does not die away" in said(pedals) and "nafx." not in said(pedals)
    nafx.save_audio(nafx.Audio([0.5, 0.3, 0.1], 44_100), tmp_path / "cab.wav")
    control(pedals, "Load a board").receive(tmp_path / "cab.wav")
    assert names(pedals) == ["Fuzz", "Delay", "cab.wav"] and "added at the end" in said(pedals)
    nafx.save_effect(nafx.Chain([]), tmp_path / "empty.nafx")
    control(pedals, "Load a board").receive(tmp_path / "empty.nafx")
    pedals.ticker.finish()
    assert names(pedals) == [] and not said(pedals)
    pedals.undo()
    assert len(pedals.board) == 3


def test_a_new_widget_offers_the_board_of_a_dead_kernel(pedals):
    assert not control(pedals, "Open it")
    act(pedals, "turn", 2, key="tone_hz", value=5000)
    pedals.ticker.finish()
    again = nafx.widgets.Pedalboard()
    assert control(again, "Earlier work").label.startswith("Fuzz → Delay")
    control(again, "Open it").click()
    assert again.board.tone_hz == 5000
    assert np.array_equal(again.player.clips["Dry"].samples, GUITAR.samples)


@pytest.mark.parametrize("label", shelf())
def test_all_that_is_on_the_shelf_makes_sound(label):
    assert np.ptp(shelf()[label]()(GUITAR.crop(0, 0.2).resample(44_100)).samples) > 0.01
