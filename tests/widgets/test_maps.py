"""The control map and the 8-bit lab."""

import json
import re

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.widgets import ControlMap, Hardware
from tests.widgets.helpers import control, said

pytestmark = pytest.mark.usefixtures("no_figures")
PIANO = nafx.example("piano").crop(1, 1.5)


def test_a_point_between_those_of_the_grid_is_measured_itself():
    effect = nafx.classic.Overdrive()
    view = ControlMap(effect, PIANO, "brightness", points=2)
    view.controls = point = (7.3, *view.controls[1:])
    view.player.answer({"request": "render"}, [])
    assert view.map.exact["point"] == list(point)
    assert view.map.exact["value"] == pytest.approx(nafx.measure.brightness(effect(PIANO, point)))


def test_a_new_plane_is_offered_only_where_one_can_be_drawn(network_of_kind):
    for kind, can in (("tcn", True), ("recurrent", False), ("aimed", False)):
        view = ControlMap(network_of_kind(kind), PIANO, points=2)
        assert bool(control(view, "New plane")) == can, kind


def test_resampling_is_told_once_and_only_while_it_lasts():
    view = ControlMap(nafx.classic.Tremolo(sample_rate=48_000), PIANO, points=2)
    view.ticker.finish()
    assert "resampled from 44100" in view.player._clips[0]["note"]
    assert not said(view) and not view.player._notices
    view.show(nafx.classic.Tremolo())
    assert not view.player._clips[0]["note"]


def test_an_aimed_effect_s_page_maps_what_was_aimed_at(tmp_path):
    effect = nafx.classic.Overdrive()
    effect.info["aim"] = {"mine": [0, 1], "distortion": [0, 1]}
    nafx.export_effect(effect, tmp_path / "a.html", "html", audio=PIANO, points=2)
    state = re.search(r'application/json">(.*?)</script>', (tmp_path / "a.html").read_text())[1]
    assert json.loads(state)["map"]["label"] == "Distortion (dB)"


@pytest.mark.slow
def test_a_network_of_another_width_gives_way_to_the_next_pedal_s():
    sweep = nafx.hardware_sweep()
    sweep.retrain("fuzz", hidden_channels=12, steps=1, progress=False)
    lab = Hardware("fuzz", PIANO, sweep=sweep)
    lab.scatter.selected = len(lab._points) - 1
    assert lab.switches["hidden_channels"].value == 12
    lab._pedal.value = "overdrive"
    assert lab.effect.name.startswith("Overdrive") and not lab.notices.failed
    assert lab.switches["hidden_channels"].value == lab.effect.settings["hidden_channels"] != 12


@pytest.mark.slow
def test_every_switch_changes_what_is_heard_or_what_it_costs():
    lab = Hardware("overdrive", PIANO.gain(-1))  # off the 16-bit grid of its file
    changes = {"input_channels": 4, "dither": False, "hidden_channels": 8, "weight_bits": 4}
    for name, value in (
        changes | dict.fromkeys(("sixteen_bit", "emphasis", "wide_output"), False)
    ).items():
        sound, time_ms = lab.player.output().samples, lab.effect.cost().time_ms
        lab.switches[name].value = value
        assert not np.array_equal(lab.player.output().samples, sound), name
        assert (lab.effect.cost().time_ms < time_ms) == name.endswith(("dither", "channels")), name
    assert "Switched only after training" in lab.origin.text
    lab.switches["buffer_size"].value = 768
    assert "257 over the limit" in said(lab)


def test_silence_from_one_bit_weights_is_explained():
    lab = Hardware("overdrive", PIANO)
    for bits in (1, 8):
        lab.switches["weight_bits"].value = bits
        assert ("Nothing gets through" in said(lab)) == (bits == 1)
