"""The designer and the seed map, used as a student would."""

import numpy as np
from playwright.sync_api import expect

import nafx_lab as nafx

TONE = """
import numpy as np
import nafx_lab as nafx
tone = nafx.Audio(0.25 * np.sin(2 * np.pi * 441 * np.arange(44_100) / 44_100), 44_100)
designer = nafx.widgets.Designer("overdrive", tone)
designer.player.match_levels = False
designer
"""
SEED_MAP = """
import nafx_lab as nafx
view = nafx.widgets.SeedMap(nafx.example("guitar").crop(0, 1), 8, architectures=True)
view
"""


def slider(notebook, label):
    row = notebook.area.locator(".widget-slider", has=notebook.page.get_by_text(label, exact=True))
    return row.get_by_role("slider")


def harmonics_db(sound):
    """The levels of the tone's first harmonics."""
    tones = np.exp(2j * np.pi * np.outer(np.arange(4400) / 100, np.arange(1, 8)))
    return 20 * np.log10(np.abs(sound[:4400] * np.hanning(4400) @ tones) / 4400 + 1e-4)


def test_sliders_presets_and_undo_change_what_reaches_the_speakers(lab):
    notebook = lab(TONE)
    area = notebook.area
    notebook.button("Play").click()
    notebook.wait_for_sound()

    def wait_for_the_effect():
        clip = np.array(notebook.value("designer.player.heard().samples[0, 20_000:30_000]"))
        notebook.wait_to_hear(
            lambda x: np.allclose(harmonics_db(x), harmonics_db(clip), atol=0.3), 0.15
        )
        return harmonics_db(clip)

    first = wait_for_the_effect()
    slider(notebook, "Layers").press("ArrowRight")
    area.get_by_label("Activation").select_option("elu")
    notebook.wait_for("designer.settings['activation'] == 'elu'")
    assert notebook.value("designer.settings['layers']") == 4
    assert np.abs(wait_for_the_effect() - first).max() > 1
    notebook.button("Undo").click()
    notebook.page.keyboard.press("Control+z")
    expect(area.get_by_label("Preset", exact=True)).to_have_value("overdrive")
    assert np.allclose(wait_for_the_effect(), first)

    notebook.show_tab("Keep")
    area.get_by_placeholder("Its name").press_sequentially("<i>typed very fast</i>")
    notebook.button("Keep preset").click()
    expect(area.get_by_text('Kept "<i>typed very fast</i>"')).to_be_visible()
    notebook.show_tab("Inside")
    area.get_by_label("Hear this layer").click()
    slider(notebook, "Layer").press("ArrowRight")
    notebook.wait_for("designer._layer.value == 2 and designer.player.selected == 'Inside'")


def test_a_click_on_the_seed_map_plays_that_network(lab):
    notebook = lab(SEED_MAP)
    expect(notebook.area.get_by_text("8 of 8 networks")).to_be_visible()
    notebook.area.locator(".nafx-map-canvas").click(position={"x": 250, "y": 80})
    notebook.wait_for_sound()
    notebook.area.locator("select[size]").select_option(index=1)
    second = notebook.value("view.found.ranking()[1][0]")
    expect(notebook.area.get_by_text(f"seed={second})")).to_be_visible()
    assert (
        nafx.load_effect(notebook.download("Download the effect")).info["settings"]["seed"]
        == second
    )
