"""The control map, with each of its controls."""

import numpy as np
from playwright.sync_api import expect

import nafx_lab as nafx

CELL = """
import nafx_lab as nafx
effect = nafx.example_effect("steered_compressor")
piano = nafx.example("piano").crop(1, 3)
view = nafx.widgets.ControlMap(effect, piano, points=5)
view
"""


def set_slider(notebook, label, value):
    """Type into the readout of an ipywidgets slider."""
    readout = notebook.area.locator(".widget-slider", has_text=label).locator(".widget-readout")
    readout.fill(str(value))
    readout.press("Enter")


def test_every_control_of_the_map(lab):
    notebook = lab(CELL)
    notebook.wait_for("view.grid.done")
    expect(notebook.area).to_contain_text("25 of 25 points")
    notebook.show_tab("Orderliness")
    expect(notebook.area.get_by_role("table")).to_contain_text("Control 2")
    direct = notebook.value("nafx.measure.loudness(effect(piano, (2.5, -5)))")
    assert np.isclose(notebook.value("view.grid.values[3, 0]"), direct)

    expect(notebook.area).to_contain_text("Match levels evens out the loudness")
    expect(notebook.area.get_by_role("tab", name="Decay")).to_have_count(0)
    notebook.area.get_by_role("application").click(position={"x": 150, "y": 150})
    notebook.wait_for_sound()
    notebook.page.keyboard.press("ArrowUp")
    notebook.wait_for("view.controls[1] == 2.5")
    notebook.show_tab("Downloads")
    saved = nafx.load_audio(notebook.download("Download this sound"))
    assert np.allclose(saved.samples, notebook.value("view.player.heard().samples"))

    notebook.show_tab("Gain and mix")
    set_slider(notebook, "Stereo width", 1)
    set_slider(notebook, "Mix", 0.8)
    set_slider(notebook, "Input gain", -6)
    notebook.area.get_by_label("Let the tail ring out").check()
    notebook.wait_for("view.player.rendered_for['tail']")
    assert notebook.value("[view.player.mix, view.player.input_gain_db]") == [0.8, -6]
    assert notebook.value("view.player.output().duration_s") > 2
    left, right = notebook.sound(1.0, channel=None)
    assert np.std(left - right) > 0.01 * np.std(left)
    notebook.button("Pause").click()

    notebook.area.get_by_label("Colour").select_option("Brightness (Hz)")
    notebook.button("New plane").click()
    expect(notebook.area).to_contain_text("plane 1")
    expect(notebook.area).to_contain_text("Brightness (Hz):")
    notebook.show_tab("Downloads")
    assert nafx.load_effect(notebook.download("Download this plane")).info["plane_seed"] == 1
    notebook.button("First plane").click()
    notebook.button("Reset controls").click()
    notebook.wait_for("view.effect is effect and view.controls == (0, 0)")
    for _ in range(2):
        notebook.button("Undo").click()
    expect(notebook.area).to_contain_text("plane 1")
    expect(notebook.area).to_contain_text("Control 2 = 2.5")

    notebook.area.get_by_label("Points a side").select_option("101")
    notebook.area.get_by_label("Source").select_option("drums")
    expect(notebook.area).to_contain_text("of 10201 points, on the loudest 3 s")
    notebook.button("Pause mapping").click()
    expect(notebook.button("Go on mapping")).to_be_visible()
    assert notebook.value("view.notices.items") == []

    notebook.area.get_by_label("Points a side").select_option("5")
    notebook.area.get_by_label("Colour").select_option("T60 (s)")
    expect(notebook.area.get_by_alt_text("decay curve")).to_be_visible()
    first_decay = notebook.value("hash(view._decay.png)")
    notebook.area.get_by_role("application").click(position={"x": 250, "y": 50})
    notebook.wait_for(f"hash(view._decay.png) != {first_decay}")
