"""The playground in JupyterLab."""

import re

import numpy as np
from playwright.sync_api import expect
from scipy.signal import correlate

IS_BELOW_RUN = """() => {
  const [notice, run] = [".nafx-warning", ".nafx-key-r"].map((s) => document.querySelector(s));
  const pixels = notice?.getBoundingClientRect().y - run.getBoundingClientRect().y;
  return 0 < pixels && pixels < 50;
}"""
PICTURES = "canvases => canvases.map(canvas => canvas.toDataURL())"


def likeness(heard, loop):
    """The correlation of what was heard with the stretch of the loop that is most like it."""
    twice = np.tile(loop - np.mean(loop), 2)
    start = correlate(twice, heard, "valid").argmax()
    return np.corrcoef(heard, twice[start : start + len(heard)])[0, 1]


def test_by_keyboard_it_learns_before_eyes_and_ears_and_then_diverges(lab):
    nb = lab("import nafx_lab as nafx\nview = nafx.widgets.Playground(target='Soft clipper')\nview")
    plots, press = nb.area.locator(".nafx-learning canvas"), nb.page.keyboard.press
    expect(plots.first).to_have_attribute("aria-label", re.compile("Training .* Held out"))
    cells, pictures = nb.cells(), plots.evaluate_all(PICTURES)
    first, target = (
        np.array(nb.value(f"view.player.clips['{name}'].samples[0]"))
        for name in ("Network", "Target")
    )
    nb.area.locator(".nafx-title").click()
    press("s")
    expect(nb.area).to_contain_text("Step 1 ·")
    press("r")
    nb.wait_for_sound()
    nb.wait_for("view.learner.curve[-1][2] < 0.1 and view.player.live")
    for key in "xddmr":  # To JupyterLab, the first four cut, delete and convert a cell.
        press(key)
    expect(nb.button("Run")).to_be_visible()
    assert all(a != b for a, b in zip(plots.evaluate_all(PICTURES), pictures, strict=True))
    heard = nb.wait_to_hear(lambda x: likeness(x, target) > max(0.9, likeness(x, first)), 1.0)
    assert nb.cells() == cells

    nb.area.get_by_label("Learning rate").select_option("10")
    with nb.listening(1.0) as blown_up:
        nb.button("Step").click()
        notice = nb.area.locator(".nafx-warning")
        expect(notice).to_contain_text("Lower the learning rate")
    nb.page.wait_for_function(IS_BELOW_RUN)
    assert np.abs(blown_up[0]).max() <= 1
    assert (
        blown_up[0].std() < 3 * np.std(nb.value("view.player.clips['Dry'].samples")) + heard.std()
    )
    nb.area.get_by_label("Learning rate").select_option("0.003")
    expect(notice).to_be_hidden()
    assert nb.value("view.learner.curve[-1][2]") < 0.2
