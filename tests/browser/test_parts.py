"""The shared parts of the widgets, used as a user would."""

import hashlib
import os
import re

import numpy as np
import pytest
from playwright.sync_api import expect

PLAYER = """
import numpy as np
import nafx_lab as nafx
time_s = np.arange(6 * 44_100) / 44_100
ramp = nafx.Audio(0.05 * (1 + time_s) * np.sin(2 * np.pi * 441 * time_s), 44_100)
quiet = ramp.with_samples(ramp.samples / 10 + 0.3)
player = nafx.widgets.Player({"Loud": ramp, "<img src=x>": quiet})
player
"""
DARK = "panel => panel.style.setProperty('--jp-ui-font-color1', 'white')"
PARTS = """
import hashlib
import numpy as np
from nafx_lab import NafxError
from nafx_lab.widgets.parts.download import Download
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.layout import Panel, row
from nafx_lab.widgets.parts.map_view import MapView
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.parts.uploader import Uploader
from types import SimpleNamespace

files, ticks = [], []

def take(path):
    if not path.stat().st_size:
        raise NafxError(f"{path.name} is <b>empty</b>.")
    files.append(path)

panel = Panel("Parts")
ticker = Ticker(lambda: ticks.append(1) or True, notices=panel.notices)
heatmap, scatter, figure = MapView(), MapView(), FigureView()
axis = np.linspace(-5, 5, 11)
values = np.add.outer(axis, 10 * axis)
values[0] = np.nan
heatmap.show_grid(SimpleNamespace(axis=axis, axes=(axis, axis), preview=lambda: values, done=True,
                                  axis_labels=("Across", "Up"), label="Sum", plane=(0, 1)))
scatter.show_scatter([1, 2, 3], [1, 30, 900], names="abc", groups=["", "", "broken"], log_y=True,
                     x_label="Time", y_label="Error", x_line=2.5, x_line_label="Deadline")
figure.draw(lambda ax: ax.plot(axis), alt="A line")
copy = lambda path: path.write_bytes(files[-1].read_bytes())
panel.lay_out(
    row(Uploader("Upload", take, notices=panel.notices),
        Download("Download", "a/copy.bin", copy, notices=panel.notices),
        panel.button("Start", ticker.start), panel.button("Stop", ticker.stop)),
    row(heatmap, scatter), figure, ticker,
)
panel
"""


def test_the_player_switches_in_place_and_matches_levels(lab):
    notebook = lab(PLAYER, "other = nafx.widgets.Player(ramp)\nother")
    notebook.button("Play").first.click()
    notebook.wait_for_sound()

    def switch():
        notebook.button("Loud").click()
        notebook.page.locator(".nafx-scope-canvas").first.press("Home")
        notebook.sound(0.2)
        with notebook.listening() as heard:
            notebook.button("<img src=x>").click()
        # The clips differ only in level and offset, so that a right switch cannot be heard at all.
        cycles = heard[0][0, : heard[0].shape[1] // 100 * 100].reshape(-1, 100)
        assert np.abs(np.diff(cycles, axis=0)).max() < 2e-3
        assert abs(cycles.mean()) < 1e-3

    notebook.succeeds(switch)
    expect(notebook.area).to_contain_text("+20.0 dB to match Loud")
    notebook.wait_for("player.selected == '<img src=x>'")

    notebook.area.get_by_label("Match levels").first.uncheck()
    notebook.wait_to_hear(lambda sound: 0.004 < np.abs(sound).max() < 0.036)

    notebook.button("Play").click()
    notebook.wait_for("other.playing and not player.playing")
    notebook.wait_for_sound()
    notebook.command("notebook:clear-all-cell-outputs")
    notebook.wait_for_silence()


def test_two_views_and_the_keyboard(lab):
    notebook = lab(
        "import nafx_lab as nafx\n"
        "bass, drums = nafx.example('bass'), nafx.example('drums').gain(-7)\n"
        "player = nafx.widgets.Player({'Bass': bass, 'Drums': drums})\n"
        "display(player, player)"
    )
    notebook.button("Play").first.press("Enter")
    notebook.wait_for_sound()
    notebook.page.keyboard.press("2")
    notebook.wait_for("player.selected == 'Drums'")
    assert notebook.page.evaluate("speakerTap.contexts.length") == 1
    shown_db = float(re.search(r"\+([\d.]+) dB to match Bass", notebook.area.inner_text())[1])
    expected_db = notebook.value("nafx.measure.loudness(bass) - nafx.measure.loudness(drums)")
    assert shown_db == pytest.approx(expected_db, abs=0.15)


def test_files_maps_and_slices_of_work(lab, tmp_path):
    notebook = lab(PARTS)
    large = tmp_path / "prise é 二.bin"
    large.write_bytes(os.urandom(11 * 2**20))  # more than Jupyter lets through in one message
    notebook.upload("Upload", large)
    notebook.wait_for("files")
    assert notebook.value("files[0].name") == large.name
    copy = notebook.download("Download")
    assert copy.name == "a_copy.bin"
    assert hashlib.sha1(copy.read_bytes()).digest() == hashlib.sha1(large.read_bytes()).digest()

    (tmp_path / "none.wav").touch()
    notebook.upload("Upload", tmp_path / "none.wav")
    expect(notebook.area.locator(".nafx-error")).to_contain_text("none.wav is <b>empty</b>.")
    path_field = notebook.area.get_by_label("Upload: type a path")
    path_field.fill(f'"{large}"')
    path_field.press("Enter")
    notebook.wait_for("len(files) == 2 and not panel.notices.items")

    dropped = notebook.page.evaluate_handle(
        "() => { const d = new DataTransfer(); d.items.add(new File(['abc'], 'd.wav')); return d; }"
    )
    expect(notebook.button("Upload")).to_be_enabled()
    path_field.dispatch_event("drop", {"dataTransfer": dropped})
    notebook.wait_for("files[-1].read_bytes() == b'abc'")

    notebook.button("Start").click()
    notebook.wait_for("len(ticks) > 5")
    notebook.button("Stop").click()
    notebook.wait_for("not ticker.running")

    heatmap, scatter = notebook.area.get_by_role("application").all()
    heatmap.click(position={"x": 50, "y": 10})
    notebook.wait_for("heatmap.point == [-5, 5]")
    expect(notebook.area).to_contain_text("Sum: cannot be measured here")
    notebook.page.keyboard.press("ArrowRight")
    notebook.page.keyboard.press("ArrowDown")
    notebook.wait_for("heatmap.point == [-4, 4]")
    expect(notebook.area).to_contain_text("Across = −4, Up = 4 · Sum: 36")
    heatmap.click(position={"x": 161, "y": 93})
    expect(notebook.area).to_contain_text("at the nearest measured point")
    scatter.click(position={"x": 60, "y": 290})
    notebook.wait_for("scatter.selected == 0")
    notebook.page.keyboard.press("ArrowUp")
    notebook.wait_for("scatter.selected == 1")
    notebook.area.locator(".nafx-panel").evaluate(DARK)
    notebook.wait_for("figure._dark")
