"""A board is built, reordered, saved and loaded again, as a guitarist would."""

import os
import signal

import numpy as np
from playwright.sync_api import expect

import nafx_lab as nafx

BOARD = """
import os
import nafx_lab as nafx
pedals = nafx.widgets.Pedalboard(source=nafx.signals.sine(441, seconds=1, level_db=-20))
pedals
"""


def test_edits_made_while_python_is_away_are_heard_at_once_and_all_hold(lab, tmp_path):
    notebook = lab(BOARD)
    area, cards = notebook.area, notebook.area.locator(".nafx-stage")
    titles = cards.locator(".nafx-stage-name")
    model = nafx.random_preset("overdrive")
    model.name = "<img src=x>"
    nafx.save_effect(model, tmp_path / "model.nafx")
    area.get_by_label("Effect", exact=True).select_option(label="Classic delay")
    notebook.button("Add").click()
    notebook.upload("Add a model file", tmp_path / "model.nafx")
    expect(titles).to_have_text(["1. Delay", "2. <img src=x>"])
    expect(cards.nth(1)).to_contain_text("LUFS")
    notebook.button("Play").click()
    expect(area).to_contain_text("Live at")

    kernel = notebook.value("os.getpid()")
    os.kill(kernel, signal.SIGSTOP)
    try:
        notebook.wait_to_hear(lambda sound: sound.std() > 0.03)
        area.get_by_role("slider", name="Master (dB)").press("Home")
        notebook.wait_to_hear(lambda sound: 0 < sound.std() < 3e-4)
        for label in ("Classic tremolo", "Classic fuzz", "Cabinet"):
            area.get_by_label("Effect", exact=True).select_option(label=label)
            notebook.button("Add").click()
        area.get_by_label("Tone (Hz), as a number").fill("5000")
        cards.first.get_by_label("Bypass").click()
        cards.first.get_by_role("button", name="Down").focus()
        for _ in range(2):
            notebook.page.keyboard.press("Enter")
    finally:
        os.kill(kernel, signal.SIGCONT)
    order = ["1. <img src=x>", "2. Tremolo", "3. Delay", "4. Fuzz", "5. Cabinet"]
    expect(titles).to_have_text(order)
    expect(cards.nth(2).get_by_role("button", name="Down")).to_be_focused()
    notebook.show_tab("Files")
    board = nafx.load_effect(notebook.download("Save the board"))
    assert (board.master_db, board.tone_hz) == (-60, 5000)
    assert [stage.bypass for stage in board.stages] == [0, 0, 1, 0, 0]

    cards.first.get_by_role("button", name="Remove").click()
    expect(cards).to_have_count(4)
    notebook.reload()
    expect(cards).to_have_count(4)
    notebook.button("Undo").click()
    expect(titles).to_have_text(order)
    notebook.button("Play").click()
    notebook.wait_to_hear(np.any)


def test_a_board_s_page_has_each_pedal_s_knobs_and_a_bypass_that_works(open_page, tmp_path):
    tone = nafx.signals.sine(441, seconds=1, level_db=-20, sample_rate=44_100)
    stages = [nafx.Stage(nafx.classic.Fuzz(), bypass=True, level_db=-20), nafx.classic.Overdrive()]
    nafx.export_effect(nafx.Chain(stages), tmp_path / "a.html", "html", audio=tone, points=2)
    tab = open_page(tmp_path / "a.html")
    fuzz, drive = (tab.area.get_by_role("group", name=name) for name in ("1. Fuzz", "2. Overdrive"))
    expect(fuzz.get_by_role("slider")).to_have_count(0)
    expect(drive.get_by_role("slider")).to_have_count(len(stages[1].controls) + 4)
    expect(tab.area).not_to_contain_text("Trust HTML")
    assert "Trust HTML" in (tmp_path / "a.html").read_text()

    def wait_for_level(level_db):
        tab.wait_to_hear(
            lambda x: abs(20 * np.log10(x.std() / tone.samples.std() + 1e-9) - level_db) < 1
        )

    tab.button("Play").click()
    drive.get_by_label("Bypass").check()
    wait_for_level(0)
    fuzz.get_by_label("Bypass").uncheck()
    wait_for_level(-20)
    tab.area.get_by_label("Master (dB), as a number").fill("9")
    tab.page.keyboard.press("Enter")
    wait_for_level(-11)
