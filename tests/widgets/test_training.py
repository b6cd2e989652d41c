"""The training and map widgets, with no browser."""

import numpy as np
import pytest

import nafx_lab as nafx

DRY, WET = (nafx.example(name).crop(0, 3) for name in ("drums", "drums_compressor"))


def test_the_widget_trains_what_the_function_trains():
    steering = nafx.widgets.Steering(DRY, WET, steps=6, seed=3)
    steering.start()
    steering.ticker.finish()
    direct = nafx.steer(DRY, WET, steps=6, seed=3, progress=False)
    assert np.array_equal(steering.effect(DRY).samples, direct(DRY).samples)
    assert list(steering.player.clips) == ["Dry", "Result", "Target"]
    assert steering.notices.items[-1]["text"] == direct.info["verdict"]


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
