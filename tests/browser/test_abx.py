import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import binomtest

import nafx_lab as nafx

SETUP = """
import nafx_lab as nafx
low, high = nafx.signals.sine(400, level_db=-6), nafx.signals.sine(800, level_db=-40)
test = nafx.widgets.ListeningTest({"<img src=x>": low, "High": high}, trials=6, seed=1)
test.notices.clear()
test
"""


def listen_to(nb, name):
    """The pitch and the level that reach the speakers."""
    nb.button(name).click()
    nb.sound(0.3)  # the crossfade
    heard = nb.sound(0.25)
    spectrum = abs(np.fft.rfft(heard * np.hanning(len(heard))))
    pitch_hz = 100 * round(spectrum.argmax() * nb.sample_rate / len(heard) / 100)
    return pitch_hz, 20 * np.log10(heard.std())


def test_a_listener_takes_the_test_by_ear_and_the_teacher_pools_it(lab):
    nb = lab(SETUP)
    panel = nb.area.locator(".nafx-panel")
    nb.button("Play").click()
    nb.wait_for_sound()
    (a_hz, a_db), (b_hz, b_db) = listen_to(nb, "A"), listen_to(nb, "B")
    assert {a_hz, b_hz} == {400, 800}
    assert a_db == pytest.approx(b_db, abs=0.7)  # equal loudness, from 34 dB apart

    with nb.listening() as heard:
        for name in "AXBXA":
            nb.button(name).click()
    middle = heard[0][0, : heard[0].shape[1] // 256 * 256].reshape(-1, 256).std(axis=1)
    assert np.mean(middle < 0.5 * np.median(middle)) < 0.02  # no gap, but for the loop's own end

    pages = set()
    for trial in range(6):
        expect(panel).to_contain_text(f"Trial {trial + 1} of 6")
        expect(nb.button("A")).to_have_attribute("aria-pressed", "true")
        x_hz, _ = listen_to(nb, "X")
        expect(nb.button("X is A")).to_be_enabled()
        pages.add(
            panel.inner_html().replace(f"Trial {trial + 1}", "").replace(" lm-mod-active", "")
        )
        nb.button("X is A" if (x_hz == a_hz) != (trial == 2) else "X is B").click()
    assert set(nb.value("test._test.draws")) == {"A", "B"}
    assert len(pages) == 1  # the page is the same whatever X is
    assert "High" not in pages.pop()

    expected = binomtest(5, 6, alternative="greater").pvalue
    expect(panel).to_contain_text("5 of 6 correct")
    expect(panel).to_contain_text(f"probability {expected:.3g}")
    expect(panel).to_contain_text("<img src=x>")
    assert nb.value("test.score.probability") == pytest.approx(expected, rel=1e-12)
    panel.get_by_label("Your name").fill("=Zoë")
    nb.wait_for("test.score.listener")
    (score,) = nafx.pool_listening_tests(nb.download("Save results")).scores
    assert (score.listener, score.correct, score.trials) == ("=Zoë", 5, 6)
    nb.button("Take it again").click()
    expect(panel).to_contain_text("Trial 1 of 6")
    expect(nb.button("X is A")).to_be_disabled()
