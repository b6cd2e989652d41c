"""The live player: what reaches the speakers, and what comes back to Python."""

import os
import re
import signal
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.signal import lfilter

import nafx_lab as nafx

SETUP = '''
import os
import nafx_lab as nafx
from nafx_lab.effects.effect import Control

class Formula(nafx.Effect):
    """An effect whose right output is plain to see."""

    def __init__(self, formula, *controls, sample_rate=44_100):
        super().__init__(sample_rate=sample_rate, name="Formula", controls=controls)
        self.formula = formula

    def lower(self, program, x, controls):
        return self.formula(program, x, *(program.split(controls) if self.controls else ()))

tone = nafx.signals.sine(441, seconds=10, level_db=-20, sample_rate=44_100)
'''
NOTE_STREAMS = """
const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
window.tracks = [];
window.refusals = 1;
navigator.mediaDevices.getUserMedia = async (wanted) => {
  if (refusals-- > 0) throw new DOMException("", "NotAllowedError");
  const stream = await open(wanted);
  tracks.push(...stream.getTracks());
  return stream;
};
"""
# In place of the microphone: a sine whose level the test sets.
PLAYER = """
window.MediaStreamAudioSourceNode = function (context) {
  const sine = new OscillatorNode(context, { frequency: 441 });
  sine.start();
  return sine.connect((window.playing = new GainNode(context, { gain: 0 })));
};
"""
# A context begins suspended, and can be resumed only while a click is being handled.
AS_WEBKIT = """
window.AudioContext = class extends AudioContext {
  constructor(options) { super(options); this.suspend(); }
  resume() { return window.event?.type === "click" ? super.resume() : new Promise(() => {}); }
  get state() {
    return window.event?.type === "click" && !this.currentTime ? "suspended" : super.state;
  }
};
"""
NO_OUTPUT = """
window.AudioContext = class extends AudioContext {
  resume() { return new Promise(() => {}); }
  get state() { return "suspended"; }
};
"""
AS_FIREFOX_AND_IPHONE = """
Object.defineProperty(navigator, "userAgent", { value: "Gecko/20100101 Firefox/153.0" });
Object.defineProperty(navigator, "audioSession", { value: { type: "auto" } });
Object.defineProperty(AudioContext.prototype, "outputLatency", { get() { throw Error(); } });
"""
# The audio thread reports that it needed all of its time, as when other programs interrupt it.
ALWAYS_LATE = """
const { set } = Object.getOwnPropertyDescriptor(MessagePort.prototype, "onmessage");
Object.defineProperty(MessagePort.prototype, "onmessage", { set(hear) {
  set.call(this, ({ data }) => hear({ data: data.load >= 0 ? { ...data, load: 1 } : data }));
} });
"""
TONE = nafx.signals.sine(441, level_db=-20, sample_rate=44_100)
REFUSE_WORKLETS = "Worklet.prototype.addModule = () => Promise.reject(new Error('blocked'));"
# In place of the sound card: what is played comes back 2,400 samples later, inverted and clipped.
PEDAL = """
const plainConnect = AudioNode.prototype.connect;
let pedal;
window.MediaStreamAudioSourceNode = function (context) {
  pedal = new DelayNode(context, { delayTime: 2400 / context.sampleRate });
  const curve = Float32Array.from({ length: 2001 }, (_, n) => -0.5 * Math.tanh(n / 250 - 4));
  return pedal.connect(new WaveShaperNode(context, { curve }));
};
AudioNode.prototype.connect = function (target, ...rest) {
  if (target instanceof AudioDestinationNode) plainConnect.call(this, pedal);
  return plainConnect.call(this, target, ...rest);
};
"""


def peak(samples):
    return np.abs(samples).max()


def harmonics(samples, sample_rate, frequency_hz=441):
    """The levels of the first five harmonics, as shares of the first."""
    time_s = np.arange(len(samples)) / sample_rate
    probes = np.exp(2j * np.pi * frequency_hz * np.outer(np.arange(1, 6), time_s))
    levels = np.abs(probes @ (np.hanning(len(samples)) * samples))
    return levels / levels[0]


def wait_for_peak(tab, level, within=0.01):
    tab.wait_to_hear(lambda sound: peak(sound) == pytest.approx(level, rel=within))


def play_live(tab):
    tab.button("Play").click()
    expect(tab.area).to_contain_text("Live at")
    tab.sound(0.2)


def test_the_microphone_goes_through_a_board_and_back_into_python(lab):
    notebook = lab(
        "import nafx_lab as nafx\n"
        "stages = [nafx.classic.Overdrive(), nafx.classic.Amplifier(sample_rate=48_000)]\n"
        "board = nafx.Chain(stages)\n"
        "live = nafx.widgets.Live(board)\nlive",
        init_script=NOTE_STREAMS,
    )
    notebook.button("Microphone").click()
    expect(notebook.area).to_contain_text("Put on headphones first")
    assert notebook.page.evaluate("refusals") == 1
    notebook.button("I have headphones on").click()
    expect(notebook.area).to_contain_text("did not allow the microphone")
    notebook.button("Try again").click()
    expect(notebook.area.get_by_label("Input device")).to_be_visible()
    expect(notebook.area).to_contain_text("Live at")
    settings = notebook.page.evaluate("tracks[0].getSettings()")
    assert not any(settings[k] for k in ("echoCancellation", "noiseSuppression", "autoGainControl"))

    notebook.area.get_by_label("Match levels").uncheck()
    notebook.sound(0.5)
    notebook.button("Record").click()
    expect(notebook.area).to_contain_text(re.compile(r"([2-9]|\d\d) s of 180"))
    notebook.button("Stop recording").click()
    notebook.button("Hear it").click()
    notebook.page.wait_for_function("document.querySelector('.nafx-takes audio').currentTime > 0")
    dry = nafx.Audio(notebook.value("live.dry_take.samples"), notebook.sample_rate)
    strongest_hz = np.abs(np.fft.rfft(dry.samples[0])).argmax() / dry.duration_s
    assert strongest_hz == pytest.approx(440, abs=3)
    assert np.percentile(np.abs(dry.samples), 95) == pytest.approx(0.25, rel=0.05)
    notebook.run(
        "import numpy as np\n"
        "steady = board.calibrated(nafx.example('guitar'))\n"
        "expected = steady.stream().process(live.dry_take.samples)[0, 44_100:]\n"
        "heard = live.take.samples[0, 44_100:]"
    )
    assert notebook.value("np.sum((heard - expected) ** 2) / np.sum(expected**2)") < 0.005
    assert nafx.load_audio(notebook.download("Download the take")).n_frames == dry.n_frames

    notebook.wait_for_silence()  # The take has the speakers.
    assert notebook.page.evaluate("tracks.map(track => track.readyState)") == ["ended"]


def test_levels_are_set_by_playing_for_a_moment_and_then_hold(lab):
    notebook = lab(
        SETUP + "live = nafx.widgets.Live(Formula(lambda p, x: p.clip(9 * x, -1, 1)), tone)\nlive",
        init_script=PLAYER,
    )
    notebook.button("Microphone").click()
    notebook.button("I have headphones on").click()
    notebook.button("Set levels").click()
    expect(notebook.area).to_contain_text("Next to nothing came in")
    notebook.page.evaluate("playing.gain.value = 0.01")
    notebook.button("Set levels").press("Enter")
    expect(notebook.area).to_contain_text("microphone +20.0 dB")
    # At the loop's level it is as loud as the loop. Played harder, it clips and stays clipped.
    for played, heard in ((0.01, 0.1), (0.002, 0.02), (0.04, 1 / 9)):
        notebook.page.evaluate(f"playing.gain.value = {played}")
        wait_for_peak(notebook, heard, 0.05)
        assert peak(notebook.sound(0.6)[-4410:]) == pytest.approx(heard, rel=0.05)


def test_without_python_the_matched_level_is_measured_and_then_holds(open_page, tmp_path):
    tone = nafx.signals.sine(441, seconds=1, level_db=-20, sample_rate=44_100)
    steps = nafx.Audio(np.hstack([tone.samples, tone.gain(-12).samples]), 44_100)
    nafx.export_effect(nafx.classic.Fuzz(), tmp_path / "a.html", "html", audio=steps, points=2)
    tab = open_page(tmp_path / "a.html")
    play_live(tab)
    tab.area.get_by_role("slider").first.press("End")
    tab.sound(3.5)
    windows = tab.sound(2.1)[: 2 * 44_100].reshape(20, -1)
    # The fuzz makes both halves equally loud. A follower would bring their difference back.
    assert np.ptp(20 * np.log10(windows.std(axis=1))) < 0.5
    assert 0.02 < windows.std() < 0.07


def test_with_no_output_device_it_says_so_and_firefox_is_not_asked_its_latency(open_page, tmp_path):
    nafx.export_effect(nafx.classic.Fuzz(), tmp_path / "a.html", "html", audio=TONE, points=2)
    tab = open_page(tmp_path / "a.html", init_script=NO_OUTPUT)
    tab.button("Play").click()
    expect(tab.area).to_contain_text("Connect headphones or speakers")
    tab = open_page(tmp_path / "a.html", init_script=AS_FIREFOX_AND_IPHONE)
    play_live(tab)
    assert tab.page.evaluate("navigator.audioSession.type") == "playback"


def test_a_light_effect_plays_on_while_the_machine_is_busy(open_page, tmp_path):
    nafx.export_effect(nafx.classic.Fuzz(), tmp_path / "a.html", "html", audio=TONE, points=2)
    tab = open_page(tmp_path / "a.html", init_script=ALWAYS_LATE)
    tab.button("Play").click()
    expect(tab.area).to_contain_text("the computer is busy")
    expect(tab.area).not_to_contain_text("too heavy")


def test_a_suspended_context_is_resumed(open_page, tmp_path):
    nafx.export_effect(nafx.classic.Fuzz(), tmp_path / "a.html", "html", audio=TONE, points=2)
    tab = open_page(tmp_path / "a.html", init_script=AS_WEBKIT)
    play_live(tab)
    tab.page.evaluate("speakerTap.contexts[0].suspend()")
    expect(tab.area).to_contain_text("click anywhere on the page")
    tab.area.get_by_role("heading").click()
    tab.wait_for_sound()
    expect(tab.area).to_contain_text("Live at")


def test_a_drag_changes_the_sound_while_the_kernel_sleeps(lab):
    notebook = lab(
        SETUP + "knobs = Control('Level', 0.5, 4, 1), Control('Unused', 0, 1, 0)\n"
        "effect = Formula(lambda p, x, level, _: x * level, *knobs)\n"
        "view = nafx.widgets.ControlMap(effect, tone, points=5)\nview"
    )
    notebook.wait_for("view.grid.done")
    notebook.area.get_by_label("Match levels").uncheck()
    play_live(notebook)
    wait_for_peak(notebook, 0.1)

    # A sleeping cell would not do: JupyterLab can serve widgets beside it, from another thread.
    kernel = notebook.value("os.getpid()")
    os.kill(kernel, signal.SIGSTOP)
    try:
        box = notebook.area.get_by_role("application").bounding_box()
        mouse, middle = notebook.page.mouse, box["y"] + box["height"] / 2
        mouse.move(box["x"] + 50, middle)
        mouse.down()
        wait_for_peak(notebook, 0.05)
        mouse.move(box["x"] + box["width"] - 84, middle, steps=10)
        wait_for_peak(notebook, 0.4)
        mouse.up()
        notebook.button("Dry").click()
        wait_for_peak(notebook, 0.1)
    finally:
        os.kill(kernel, signal.SIGCONT)
    notebook.wait_for("view.controls[0] == 4")


def test_a_swap_makes_no_click_and_no_harm(lab):
    notebook = lab(SETUP + "live = nafx.widgets.Live(Formula(lambda p, x: x * 0.9), tone)\nlive")
    play_live(notebook)

    def swap_twice():
        notebook.area.locator(".nafx-scope-canvas").press("Home")  # far from the loop's end
        notebook.sound(0.2)
        with notebook.listening(0.5) as heard:
            notebook.run("live.effect = Formula(lambda p, x: p.delay(x, 30) * 100.0 + 3.0)")
            expect(notebook.area).to_contain_text("−40.0 dB to match Dry")
            notebook.run("live.effect = Formula(lambda p, x: x * -0.01, sample_rate=48_000)")
            expect(notebook.area).to_contain_text("+40.0 dB to match Dry")
        samples = heard[0][0]
        peaks.append(peak(samples))
        assert peak(samples[-4410:]) == pytest.approx(0.1, rel=0.02)
        # A click bends the wave more sharply than the tone itself does.
        assert peak(np.diff(samples, 2)) < 1.5 * 0.1 * (2 * np.pi / 100) ** 2

    peaks = []
    notebook.succeeds(swap_twice)
    assert max(peaks) < 0.12

    notebook.area.get_by_label("Match levels").uncheck()
    with notebook.listening(0.5) as heard:
        notebook.run(
            "knob = Control('Gain', 1, 100, 1)\n"
            "live.effect = Formula(lambda p, x, gain: x * gain, knob)"
        )
        notebook.area.get_by_role("slider", name="Gain", exact=True).press("End")
        expect(notebook.area).to_contain_text("limiter −")
    assert peak(heard[0]) <= 1

    notebook.run(
        "blow_up = lambda p, x, gain: x * (gain * 1e30) * (gain * 1e30) * 0.0 + x\n"
        "live.effect = Formula(blow_up, Control('Gain', 0, 1, 1))"
    )
    expect(notebook.area).to_contain_text("Muted")
    wait_for_peak(notebook, 0)
    notebook.area.get_by_role("slider", name="Gain", exact=True).press("Home")
    notebook.wait_for_sound()


def test_live_sound_equals_the_rendered_clip(lab):
    notebook = lab(
        "import nafx_lab as nafx\n"
        "effect = nafx.example_effect('steered_compressor')\n"
        "live = nafx.widgets.Live(effect, nafx.example('drums').crop(1, 2))\n"
        "live.controls = (1, -2)\n"
        "live.player.input_gain_db, live.player.width = -6, 0.5\n"
        "live"
    )
    notebook.wait_for("live.player.rendered_for['width'] == 0.5")
    play_live(notebook)
    # The loop played twice, so that the second time starts with the memory of the first.
    notebook.run(
        "import numpy as np\n"
        "from nafx_lab.effects.chain.heard import render\n"
        "twice = nafx.Audio(np.tile(live.player.clips['Dry'].samples, 2), 44_100)\n"
        "wet = render(effect, twice, **live.player.rendered_for).samples"
    )
    pole = np.exp(-2 * np.pi * 10 / 44_100)
    expected = lfilter([1, -1], [1, -pole], notebook.value("wet"))[:, 44_100:]

    def is_the_clip(heard):
        heard = heard[:, :44_100]
        spectra = np.fft.rfft(heard[0]) * np.fft.rfft(expected[0]).conj()
        heard = np.roll(heard, -np.fft.irfft(spectra).argmax(), axis=1)[:, 10_000:-1000]
        clip = expected[:, 10_000:-1000]
        gain = np.sum(heard * clip) / np.sum(clip**2)
        return np.std(heard - gain * clip) < 0.1 * np.std(heard[0] - heard[1])

    notebook.wait_to_hear(is_the_clip, 1.05, channel=None)


def test_without_a_worklet_rendered_clips_follow_the_knobs(lab):
    notebook = lab(
        SETUP + "effect = Formula(lambda p, x, level: x * level, Control('Level', 0.5, 4, 1))\n"
        "live = nafx.widgets.Live(effect, tone)\nlive",
        init_script=REFUSE_WORKLETS,
    )
    notebook.button("Play").click()
    expect(notebook.area).to_contain_text("would not run the effect live (blocked)")
    expect(notebook.button("Microphone")).to_be_disabled()
    notebook.area.get_by_role("slider", name="Level", exact=True).press("End")
    expect(notebook.area).to_contain_text("−12.0 dB to match Dry")
    notebook.area.get_by_label("Match levels").uncheck()
    wait_for_peak(notebook, 0.4)


def test_an_effect_that_is_too_heavy_falls_back(lab):
    notebook = lab(
        SETUP + "size = dict(layers=8, kernel_size=64, channels=64, dilation_growth=1)\n"
        "heavy = nafx.random_effect(**size)\n"
        "live = nafx.widgets.Live(heavy, tone.crop(0, 0.2))\nlive"
    )
    notebook.button("Play").click()
    expect(notebook.area).to_contain_text("too heavy to play live")
    notebook.wait_for_sound()
    notebook.run("live.effect = Formula(lambda p, x: x * 0.5)")
    expect(notebook.area).to_contain_text("Live at")
    expect(notebook.area).not_to_contain_text("too heavy")


def test_play_and_record_through_an_input_with_latency(lab):
    cell = "import nafx_lab as nafx\ncapture = nafx.widgets.Capture()\ncapture"
    notebook = lab(cell, init_script=PEDAL)
    notebook.show_tab("Record a pedal of your own")
    notebook.area.get_by_label("Signal").select_option("10 s")
    notebook.button("Open the input").click()
    notebook.button("Play and record").click()
    expect(notebook.area).to_contain_text("Recorded.")
    assert notebook.value("capture.picker.pair.alignment.delay_samples") == 2400
    expect(notebook.area).to_contain_text("The wet is inverted")
    notebook.run("import numpy as np\npair = capture.picker.pair")
    margin = notebook.value("pair.alignment.margin_samples")
    notebook.run(f"wet = np.roll(pair.wet.samples, -{margin})[:, :-100]")
    assert notebook.value("abs(wet + 0.5 * np.tanh(4 * pair.dry.samples[:, :-100])).max()") < 1e-3
    notebook.wait_for_silence()
    recording = nafx.load_audio(notebook.download("Download the recording"))
    assert recording.duration_s > 10 and 0.1 < peak(recording.samples) <= 0.5


@pytest.mark.parametrize("refused", [False, True])
def test_the_exported_page_plays_from_disk(open_page, tmp_path, refused):
    effect = nafx.classic.Overdrive()
    effect.name = "</script><img src=x onerror=alert(1)> $name"
    drive, *others = effect.controls
    effect.controls = (replace(drive, name="</script><!--"), *others)
    tone = nafx.signals.sine(441, seconds=8, level_db=-30, sample_rate=44_100)
    nafx.export_effect(effect, tmp_path / "fuzz.html", target="html", audio=tone, points=3)
    tab = open_page(tmp_path / "fuzz.html", dark=True, init_script=REFUSE_WORKLETS * refused)
    expect(tab.area.get_by_role("heading")).to_have_text(effect.name)
    assert tab.page.title() == effect.name
    assert tab.area.locator("img").count() == 0
    if refused:
        tab.button("Play").click()
        expect(tab.area).to_contain_text("a clip rendered at the first setting")
        tab.wait_for_sound()
        return
    play_live(tab)
    tab.area.get_by_role("slider", name="</script><!--").press("End")
    expect(tab.area).to_contain_text(f"</script><!-- = {drive.high:g}")
    controls = [drive.high, *effect.control_values(None)[1:]]
    expected = harmonics(effect(tone.crop(0, 1), controls).samples[0, 22_050:], 44_100)
    assert expected[2] > 0.02
    tab.wait_to_hear(lambda x: harmonics(x, 44_100) == pytest.approx(expected, abs=0.003), 0.3)
