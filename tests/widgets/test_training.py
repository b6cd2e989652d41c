"""The training and map widgets, with no browser."""

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.widgets.capture import ONE_RATE
from tests.widgets.helpers import control, said

pytestmark = pytest.mark.usefixtures("no_figures")
DRY, WET = (nafx.example(name).crop(0, 3) for name in ("drums", "drums_compressor"))


@pytest.mark.slow
def test_the_widget_trains_what_the_function_trains():
    steering = nafx.widgets.Steering(DRY, WET, steps=6, seed=3)
    steering.start()
    steering.ticker.finish()
    direct = nafx.steer(DRY, WET, steps=6, seed=3, progress=False)
    assert np.array_equal(steering.effect(DRY).samples, direct(DRY).samples)
    assert list(steering.player.clips) == ["Dry", "Result", "Target"]
    assert said(steering)[:80] == direct.info["verdict"][:80]


@pytest.mark.slow
def test_stereo_is_offered_for_a_wide_wet_only():
    wide = WET.with_samples([WET.samples[0], np.roll(WET.samples[0], 20)])
    view = nafx.widgets.Capture(DRY, WET.with_samples(WET.samples[[0, 0]]), hidden_size=2, steps=2)
    assert view.picker.stereo.layout.display == "none"
    view.picker.use(wet=wide)
    assert view.picker.stereo.layout.display != "none" and view.picker.pair.wet.n_channels == 1
    view.picker.stereo.value = True
    view.start()
    view.ticker.finish()
    assert view.effect.out_channels == 2
    assert "side-to-mid" in view.notices.items[-1]["text"]


def test_a_silent_take_is_refused_in_place():
    steering = nafx.widgets.Steering(DRY, nafx.Audio(np.zeros(44_100), 44_100, name="hush.wav"))
    assert "hush.wav" in steering.picker.notices.items[-1]["text"]
    with pytest.raises(nafx.NafxError, match="no pair"):
        steering.start()


@pytest.mark.slow
def test_a_delay_by_hand_holds_for_one_pair_only():
    picker = nafx.widgets.Capture(DRY, WET, delay_samples=100).picker
    assert np.array_equal(picker.pair.wet.samples[0, :500], WET.samples[0, 100:600])
    picker.example.value = "Fuzz on guitar"
    assert abs(picker.pair.alignment.delay_samples) < 20


def test_a_finished_map_equals_the_functions():
    effect, audio = nafx.classic.Compressor(), DRY.crop(0, 1)

    def peak(audio):
        return np.abs(audio.samples).max()

    view = nafx.widgets.ControlMap(effect, audio, peak, points=3)
    view.ticker.finish()
    assert np.allclose(view.grid.values, nafx.control_map(effect, audio, peak, points=3).values)
    assert view.map._data["x_label"] == effect.controls[0].name


def test_a_map_needs_an_effect_with_controls():
    with pytest.raises(nafx.NafxError, match="Train one first"):
        nafx.widgets.ControlMap(None)
    with pytest.raises(nafx.NafxError, match="no controls"):
        nafx.widgets.ControlMap(nafx.random_effect())


@pytest.mark.slow
@pytest.mark.parametrize("widget", ["Capture", "Steering"])
def test_a_widget_trains_a_module_as_train_does(widget):
    import torch

    module = torch.nn.Sequential(
        torch.nn.Conv1d(1, 4, 3), torch.nn.Tanh(), torch.nn.Conv1d(4, 1, 1)
    )
    view = getattr(nafx.widgets, widget)(DRY, WET, module=module, steps=6)
    view.start()
    view.ticker.finish()
    loss = nafx.losses.mrstft if widget == "Steering" else None
    direct = nafx.train(module, DRY, WET, steps=6, loss=loss, progress=False)
    assert np.array_equal(view.effect(DRY).samples, direct(DRY).samples)


def test_an_architecture_in_the_call_is_not_overruled_by_the_menu():
    view = nafx.widgets.Capture(DRY, WET, architecture="gru", hidden_size=2, steps=1)
    view.start()
    assert view.run.task.network.config["cell"] == "gru"


@pytest.mark.learns
def test_a_capture_is_offered_less_aliasing_and_can_go_back():
    view = nafx.widgets.Capture(DRY, WET, hidden_size=8, steps=60)
    view.start()
    view.ticker.finish()
    captured = view.effect(DRY).samples
    view._less_aliasing.click()
    view.ticker.finish()
    assert "It aliases less" in view.notices.items[-1]["text"]
    assert not np.array_equal(view.effect(DRY).samples, captured)
    assert view.effect.name.endswith("less aliasing")
    view._back.click()
    assert not view.ticker.running
    assert np.array_equal(view.effect(DRY).samples, captured)


def trained(dry=DRY, wet=WET, network="GRU, 32 units", kind=nafx.widgets.Capture):
    view = kind(dry, wet, steps=2)
    control(view, "Network").value = network
    control(view, "Start").click()
    view.ticker.finish()
    return view


@pytest.fixture(scope="module")
def captured():
    return trained(wet=WET.with_samples(WET.samples[[0, 0]] * [[1], [0.5]]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "value"), [("Pair", "Fuzz on guitar"), ("Rate", 48_000), ("Channel", 1)]
)
def test_another_pair_puts_the_result_aside_and_undo_brings_it_back(captured, label, value):
    effect, before = captured.effect, control(captured, label).value
    control(captured, label).value = value
    assert captured.effect is None and captured.download.disabled and "Undo" in said(captured)
    captured.undo()
    assert captured.effect is captured.player.effect is effect
    assert control(captured, label).value == before and not captured.download.disabled


def test_ticking_the_delay_keeps_the_result_and_start_can_be_undone(captured):
    effect = captured.effect
    for ticked in (True, False):
        control(captured, "Set the delay by hand").value = ticked
        assert captured.effect is effect
    captured.start()
    captured.undo()
    assert captured.effect is effect and not captured.ticker.running


@pytest.mark.slow
def test_go_on_never_trains_one_network_under_another_s_label():
    view = trained()
    control(view, "Network").value = "WaveNet"
    assert not control(view, "Go on") and view._status.text.startswith("GRU")
    assert "GRU" in view.download.prepare().name
    view.undo()
    first = view.effect
    for _ in range(2):  # The second time, the run itself is ahead of the result.
        control(view, "Go on").click()
        view.ticker.finish()
        assert view.effect.info["loss"] <= first.info["loss"] * 1.001
        view.undo()
        assert view.effect is first


@pytest.mark.slow
@pytest.mark.parametrize("how", ["list", "file"])
def test_a_new_widget_plays_exports_and_trains_on_from_a_dead_kernel_s_work(how):
    wet = nafx.Audio(WET.samples, 44_100, name="my squasher.wav")
    dead = trained(wet=wet)
    assert dead.run.save_path.name.startswith("my_squasher_RecurrentNet_")
    view = nafx.widgets.Capture(steps=2)
    assert control(view, "Earlier work").label.startswith("my squasher (GRU, 32 units)")
    if how == "list":
        control(view, "Open it").click()
    else:
        control(view, "Start from a saved effect").receive(dead.run.save_path)
    assert np.array_equal(view.player.clips["Target"].samples, dead.player.clips["Target"].samples)
    assert np.allclose(
        nafx.load_effect(view.download.prepare())(DRY).samples, dead.effect(DRY).samples
    )
    assert view._export.prepare().suffix == ".json" and not view.notices.failed
    control(view, "Go on").click()
    assert view.run.held_out_losses[0][1] == pytest.approx(dead.run.best_loss, rel=1e-3)


@pytest.mark.slow
def test_a_saved_effect_plays_at_once_and_is_not_trained_on_an_example(tmp_path):
    nafx.save_effect(nafx.example_effect("captured_fuzz"), tmp_path / "mine.nafx")
    view = nafx.widgets.Capture(steps=2)
    control(view, "Start from a saved effect").receive(tmp_path / "mine.nafx")
    assert view.player.output().samples.any() and view.download.prepare()
    assert not control(view, "Start") and not control(view, "Go on")
    view.picker.use(dry=DRY, wet=WET)
    assert control(view, "Go on") and view.effect.name == nafx.example_effect("captured_fuzz").name


def test_a_damaged_note_of_earlier_work_is_passed_over(autosave_folder):
    (autosave_folder / "notes/capture").mkdir(parents=True)
    for n, text in enumerate(("{", "[]", '{"path": "gone.nafx", "files": {}}')):
        (autosave_folder / f"notes/capture/{n}.json").write_text(text)
    assert not control(nafx.widgets.Capture(DRY, WET), "Open it")


def test_what_a_plugin_cannot_play_is_said_before_training_and_not_offered_after():
    view = nafx.widgets.Capture(DRY, WET, sample_rate=48_000, hidden_size=8, steps=1)
    assert view._rate_hint.text == ONE_RATE
    view.start()
    view.ticker.finish()
    assert "AIDA-X" in view._target.options and "Proteus" not in view._target.options
    assert "Not for Proteus: the plugin runs at 44100 Hz" in view._not_offered.text


@pytest.mark.slow
def test_a_flanger_shows_its_lfo_and_is_offered_only_what_can_play_it():
    dry = nafx.example("guitar").crop(0, 4)
    view = trained(
        dry, nafx.classic.Flanger(rate_hz=0.62)(dry), "Modulation: tremolo, chorus, flanger, phaser"
    )
    assert "LFO" in view._figure.alt and not view.notices.failed
    assert view._target.options == ("Any DAW, as a VST3 plugin", "A web page")
    assert not control(view, "Reduce aliasing") and "Capture one" not in view._not_offered.text


@pytest.mark.slow
def test_the_pair_s_notices_name_controls_that_mend_it():
    both = DRY.with_samples([DRY.samples[0], WET.samples[0]])
    view = nafx.widgets.Capture(both, both)
    assert "“Dry left, wet right”" in said(view) and "nafx." not in said(view)
    control(view, "Channel").label = "Dry left, wet right"
    assert np.array_equal(view.picker.pair.wet.samples[0, :999], WET.samples[0, :999])
    dry = nafx.example("guitar").crop(0, 4)
    view.picker.use(dry=nafx.classic.Fuzz()(dry), wet=dry)
    assert "press “Swap dry and wet”" in said(view)
    control(view, "Swap dry and wet").click()
    assert not said(view)


def test_a_spoilt_take_gets_one_notice_and_a_picture_of_its_faults():
    dry, wet = nafx.example("guitar"), nafx.example("guitar_overdrive")
    picker = nafx.widgets.Capture(
        dry, wet.with_samples(np.delete(wet.samples[0], np.s_[200_000:200_064]))
    ).picker
    (notice,) = picker.notices.items
    assert "64 samples at 4.5 s" in notice["text"] and "delay along the take" in picker.figure.alt
