from playwright.sync_api import expect

SETUP = """
import nafx_lab as nafx
dry, wet = (nafx.example(name).crop(0, 3) for name in ("guitar", "guitar_fuzz"))
models = {"<b>Overdrive</b>": nafx.classic.Overdrive(), "LSTM": {"architecture": "lstm"}}
view = nafx.widgets.Comparison(nafx.compare(dry, wet, models, steps=150, progress=False))
view
"""


def test_a_comparison_shows_its_table_and_plot_and_plays_each_row(lab):
    nb = lab(SETUP)
    panel = nb.area.locator(".nafx-panel")
    expect(panel.locator("table")).to_contain_text("<b>Overdrive</b>")
    expect(panel.locator("table")).to_contain_text(f"{nb.value('view.results.rows[1].esr'):.3g}")
    panel.get_by_label("Plot").select_option("STFT")
    expect(panel.get_by_alt_text("Each model's STFT")).to_be_visible()
    nb.button("LSTM").click()
    nb.button("Play").click()
    nb.wait_for_sound()
    assert nb.value("view.player.selected") == "LSTM"
