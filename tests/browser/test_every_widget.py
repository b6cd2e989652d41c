"""Every widget on a laptop's screen, with JupyterLab's file browser open, and by keyboard."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import nafx_lab as nafx

MOST_PX = 620
SETUP = """
import nafx_lab as nafx
from nafx_lab import classic, widgets
steered = nafx.example_effect("steered_compressor")
dry, wet = (nafx.example(name).crop(1, 2) for name in ("guitar", "guitar_fuzz"))
"""
WIDGETS = {
    "Player": "{'Dry': dry, 'Wet': wet}",
    "Live": "nafx.Chain([classic.Fuzz(), classic.Delay()]), dry",
    "ControlMap": "classic.Reverb(), dry, 'decay_time', points=3",
    "Designer": "'overdrive', dry",
    "SeedMap": "dry, 6",
    "Pedalboard": "[classic.Fuzz(), classic.Delay(), classic.Reverb(), classic.Overdrive()], dry",
    "Hardware": "'overdrive', dry",
    "Comparison": "nafx.compare(dry, wet, [classic.Fuzz(), classic.Overdrive()])",
    "ListeningTest": "{'Dry': dry, 'Wet': wet}",
    "Playground": "",
    "Steering": "dry, wet, steps=2",
    "Capture": "dry, wet, steps=2, architecture='lstm'",
}
# Controls at their ends, which then stay within the time of a loop.
TURNED = {
    "Live": "view.edit(effect=steered, controls=(5, -5), mix=0.5)",
    "ControlMap": "view.show(steered); view._draw_plane(2)\n"
    "view.edit(controls=(-5, 5), input_gain_db=24.0, width=1.0, measure='Loudness (LUFS)')",
    "Designer": "view.change(input_gain_db=24, output_gain_db=24)\n"
    "view.player.match_levels = False",
    "SeedMap": "view.map.selected = 1",
    "Pedalboard": "view.board = nafx.Chain([classic.Fuzz()], master_db=24, limiter=False)",
    "Hardware": "view.switches['weight_bits'].value = 2",
    "Steering": "",
    "Capture": "",
}
KEEP = """
from nafx_lab.widgets.parts.keeping import Keeper
path = Keeper(view.player, view.notices).button("", "sound").prepare()
view.player.selected, view.player.playing = view.player._effect["name"], True
"""


def check_every_tab(nb, name):
    widget = nb.area.locator(".nafx-panel, .nafx").first
    seen = set()
    while True:
        nb.wait_for("not (hasattr(view, 'ticker') and view.ticker.running)")
        nb.page.wait_for_function("[...document.images].every(image => image.complete)")
        assert widget.bounding_box()["height"] <= MOST_PX, (name, seen)
        assert widget.evaluate("node => node.scrollWidth <= node.clientWidth"), (name, seen)
        tabs = widget.locator("[role=tab]:visible:enabled").all_inner_texts()
        left = [tab for tab in tabs if tab not in seen]
        if not left:
            return
        seen.add(left[-1])
        widget.get_by_role("tab", name=left[-1], exact=True).click()


def level_db(samples):
    return nafx.measure.loudness(
        nafx.Audio(np.broadcast_to(samples, (2, samples.shape[1])), 44_100)
    )


def test_every_widget_is_here():
    assert set(WIDGETS) == set(nafx.widgets.__all__)


@pytest.mark.parametrize("name", WIDGETS)
def test_it_fits_one_screen_and_its_download_is_what_the_speakers_get(lab, name):
    nb = lab(f"{SETUP}view = widgets.{name}({WIDGETS[name]})\nview")
    nb.button("Play").click()
    nb.wait_for_sound()
    if name == "Playground":
        nb.area.get_by_label("Learning rate").select_option("10")
        nb.button("Step").click()
        expect(nb.area.locator(".nafx-warning")).to_be_visible()
    if name in ("Steering", "Capture"):
        check_every_tab(nb, name)
        nb.button("Start").click()
        expect(nb.button("Go on")).to_be_enabled()
    check_every_tab(nb, name)
    if name in ("Steering", "Capture"):
        nb.show_tab("Training")
    if name in TURNED:
        sound = nafx.load_audio(nb.run(f"{TURNED[name]}\n{KEEP}", "str(path)")).samples

        def is_that_sound(heard):
            heard = heard[:, : sound.shape[1]]  # one whole loop, from wherever it stands
            turn = np.fft.irfft(np.fft.rfft(heard[0]) * np.fft.rfft(sound[0]).conj()).argmax()
            heard = np.roll(heard, -turn, axis=1)
            is_alike = heard.any() and np.corrcoef(heard[0], sound[0])[0, 1] > 0.9
            return is_alike and abs(level_db(heard) - level_db(sound)) < 0.5

        nb.wait_to_hear(is_that_sound, 1.05, channel=None)


def test_a_listening_test_is_taken_by_ear_and_keyboard_and_the_notebook_is_unchanged(lab):
    low, high = "nafx.signals.sine(400, level_db=-6)", "nafx.signals.sine(800, level_db=-40)"
    tones = f"{{'<img src=x>': {low}, 'High': {high}}}"
    nb = lab(f"{SETUP}test = widgets.ListeningTest({tones}, trials=5, seed=1)\ntest", "1", "2")
    panel, before, press = nb.area.locator(".nafx-panel"), nb.cells(), nb.page.keyboard.press
    expect(nb.button("X")).to_be_visible()
    panel.scroll_into_view_if_needed()
    nb.page.evaluate("jupyterapp.shell.currentWidget.content.widgets[1].node.focus()")
    pitches = {"A": 400, "B": 800} if nb.value("test._test.b") == "High" else {"A": 800, "B": 400}

    def hear(key, which):
        press(key)
        return nb.wait_to_hear(lambda x: purity(x, pitches[which] / nb.sample_rate) > 0.999).std()

    assert 20 * np.log10(hear("a", "A") / hear("b", "B")) == pytest.approx(0, abs=0.7)
    press("a")
    nb.run("test.notices.clear()")  # The first answer would take them away.
    expect(panel.locator(".nafx-notice")).to_have_count(0)
    draws, pages = nb.value("test._test.draws"), []
    for trial, x in enumerate(draws):
        expect(panel).to_contain_text(f"Trial {trial + 1} of 5")
        expect(nb.button("X is A")).to_be_disabled()
        expect(nb.button("A")).to_have_attribute("aria-pressed", "true")
        hear("x", x)
        for answer in ("X is A", "X is B"):
            expect(nb.button(answer)).to_be_enabled()
        page = re.sub(r'Trial \d| lm-mod-active| class=""', "", panel.inner_html())
        pages.append(page.split("<"))
        press("ArrowLeft" if (x == "A") != (trial == 2) else "ArrowRight")
    assert set(draws) == {"A", "B"} and "High" not in page
    for other in pages:  # The page is the same whatever X is.
        assert other == pages[0]
    expect(panel).to_contain_text("4 of 5 correct")
    expect(panel).to_contain_text("<img src=x>")
    panel.get_by_label("Your name").press_sequentially("=Zoë, typed very fast")
    (score,) = nafx.pool_listening_tests(nb.download("Save results")).scores
    assert (score.listener, score.correct) == ("=Zoë, typed very fast", 4)
    for key in "xddm":
        press(key)
    assert nb.cells() == before


def purity(sound, cycles_a_frame):
    """The share of the sound's power that a tone of this frequency has."""
    window = np.hanning(len(sound))
    tone = np.exp(2j * np.pi * cycles_a_frame * np.arange(len(sound)))
    return 2 * abs(window * sound @ tone) ** 2 / window.sum() / (window @ sound**2 + 1e-12)


def test_shift_enter_runs_the_next_cell_and_leaving_stops_the_sound(lab):
    nb = lab(
        f"{SETUP}runs = []\nlive = widgets.Live(classic.Fuzz(), dry)\nlive", "runs.append(1)", ""
    )
    nb.button("Play").click()
    nb.wait_for_sound()
    nb.page.keyboard.press("Shift+Enter")
    nb.wait_for("len(runs) == 2")
    assert nb.value("live.player.playing")
    expect(nb.area.get_by_text("run this cell again")).to_be_hidden()
    nb.page.evaluate("window.lesson = jupyterapp.shell.currentWidget, null")
    nb.command("launcher:create")
    nb.wait_for_silence()
    nb.page.evaluate("jupyterapp.shell.activateById(lesson.id)")
