"""The main job, and capturing a pedal, from the first upload to the last download."""

import numpy as np
from playwright.sync_api import expect

import nafx_lab as nafx


def test_upload_steer_stop_explore_and_download(lab, shared):
    notebook = lab(
        "import nafx_lab as nafx\nsteering = nafx.widgets.Steering(seconds=600)\nsteering"
    )
    expect(notebook.area).to_contain_text("to train on")
    notebook.upload("Upload dry", shared / "audio/steerable/drum_kit_clean.wav")
    expect(notebook.area).to_contain_text("Upload the wet recording")
    expect(notebook.button("Start")).to_be_disabled()
    notebook.upload("Upload wet", shared / "audio/README.md")
    expect(notebook.area.locator(".nafx-error")).to_contain_text("README.md")
    notebook.upload("Upload wet", shared / "audio/steerable/drum_kit_comp_agg.wav")
    expect(notebook.area).to_contain_text("11.5 s to train on")
    expect(notebook.area.locator(".nafx-warning").first).to_contain_text("left channel")

    notebook.button("Start").click()
    expect(notebook.button("Result")).to_be_visible()
    notebook.button("Play").click()
    notebook.wait_for_sound()
    notebook.wait_for("steering.player.live and steering.player.effect.info['steps'] > 20")
    assert notebook.page.evaluate("speakerTap.contexts.length") == 1  # Snapshots come in live.
    notebook.button("Stop").click()
    expect(notebook.button("Go on")).to_be_enabled()
    steps = notebook.value("steering.run.steps")
    notebook.button("Pause").click()
    notebook.wait_for_silence()

    notebook.button("Next: explore").click()
    notebook.area.get_by_role("application").click(position={"x": 90, "y": 60})
    notebook.wait_for_sound()
    notebook.wait_for("steering.map.controls[0] < -2 and steering.map.controls[1] > 2")
    assert notebook.value("steering.run.steps") == steps
    expect(notebook.area.get_by_label("Source")).to_contain_text("drum_kit_clean.wav")
    notebook.show_tab("Training")
    effect = nafx.load_effect(notebook.download("Download effect"))
    assert effect.info["steps"] == steps
    played = notebook.value("steering.effect(nafx.example('drums').crop(1, 1.1)).samples")
    assert np.allclose(effect(nafx.example("drums").crop(1, 1.1)).samples, played, atol=1e-5)

    notebook.button("Go on").click()
    notebook.wait_for(f"steering.run.steps > {steps} and not steering.map.ticker.running")


def test_capture_shows_alignment_before_and_errors_after(lab, shared):
    notebook = lab(
        "import nafx_lab as nafx\n"
        f"ds1 = {str(shared / 'audio/ds1/ds1')!r}\n"
        "capture = nafx.widgets.Capture(ds1 + '_dry.wav', ds1 + '_wet.wav', steps=10)\n"
        "capture",
    )
    expect(notebook.area).to_contain_text("has been lined up")
    expect(notebook.area.get_by_alt_text("after alignment")).to_be_visible()
    notebook.area.get_by_label("Set the delay by hand").check()
    notebook.area.get_by_label("Wet is late by").fill("-14")
    notebook.page.keyboard.press("Enter")
    expect(notebook.area).to_contain_text("The wet was 14 samples")

    notebook.show_tab("Record a pedal of your own")
    notebook.area.get_by_label("Signal").select_option("10 s")
    signal = nafx.load_audio(notebook.download("Download the capture signal"))
    assert np.allclose(signal.samples, nafx.signals.capture_signal(seconds=10).samples, atol=1e-6)

    notebook.area.get_by_label("Network").select_option("LSTM, 32 units")
    notebook.button("Start").click()
    notebook.wait_for("capture.run and capture.run.done and not capture.ticker.running")
    expect(notebook.area).to_contain_text(notebook.value("capture.effect.info['verdict']")[:90])
    notebook.area.get_by_label("Listen to").select_option("The held-out part")
    notebook.button("Play").click()
    notebook.wait_for_sound()
    notebook.show_tab("Check and export")
    expect(notebook.area.get_by_alt_text("the spectrogram of their difference")).to_be_visible()
    exported = nafx.load_effect(notebook.download("Export"))
    notebook.show_tab("Training")
    saved = notebook.download("Download effect")
    guitar = nafx.example("guitar").crop(1, 2).resample(exported.sample_rate)
    assert nafx.measure.esr(exported(guitar), nafx.load_effect(saved)(guitar)) < 1e-4

    notebook.show_tab("1 · Recordings")
    notebook.show_tab("Use recordings")
    expect(notebook.area).to_contain_text("Proteus and LSTM GEAR play only at 44100 Hz")
    notebook.area.get_by_label("Rate").select_option("44100 Hz")
    expect(notebook.area).to_contain_text("Undo brings both back")
    notebook.button("Undo").click()
    notebook.show_tab("Training")
    assert notebook.download("Download effect").read_bytes() == saved.read_bytes()
