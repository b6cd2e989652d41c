import re

import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.training.jobs import begin
from nafx_lab.training.recipes.starts import spread_memories


@pytest.mark.parametrize(
    "settings",
    [
        {"architecture": "lstm", "hidden_size": 8},
        {"architecture": "lstm", "hidden_size": 8, "skip": True},
        {"architecture": "gru", "hidden_size": 8, "steps": 200},
        {"architecture": "conv_lstm", "channels": 4, "hidden_size": 8},
        {"architecture": "wavenet", "channels": 4, "layers": 3},
        {"architecture": "tcn", "channels": 8, "layers": 3, "dilation_growth": 2},
    ],
    ids=str,
)
@pytest.mark.learns
def test_every_architecture_copies_an_inverted_late_clipper(dry, clipped, settings):
    target = clipped.with_samples(-clipped.samples)
    late = target.with_samples(np.pad(target.samples, ((0, 0), (321, 0))))
    effect = nafx.capture(dry, late, **{"steps": 400, **settings})
    assert nafx.measure.esr(effect(dry), target) < 0.04
    silence = dry.with_samples(0 * dry.samples)
    assert np.ptp(effect(silence).samples) < 0.05 * target.samples.std()  # no thump at the start


def test_the_verdicts_loss_is_the_esr_of_the_held_out_audio(dry, clipped):
    run = begin(nafx.capture, dry, clipped, architecture="lstm", hidden_size=8, steps=40)
    effect, held = run.finish(), run.task.takes.takes[0].held_out
    output, target = (x.samples[:, held.start : held.stop] for x in (effect(dry), clipped))
    esr = np.square(output - target).sum() / np.square(target).sum()
    assert effect.info["loss"] == pytest.approx(esr, rel=0.01)


@pytest.mark.parametrize(
    "settings", [{"hidden_size": 16}, {"architecture": "wavenet", "channels": 6, "layers": 3}]
)
@pytest.mark.learns
def test_takes_at_several_settings_give_a_knob(dry, settings):
    def pedal(drive):
        return dry.with_samples(
            0.2 * np.tanh((0.4 + 1.6 * drive) * dry.samples / dry.samples.std())
        )

    drives = [0.0, 0.5, 1.0]
    effect = nafx.capture(
        dry, [pedal(d) for d in drives], knobs={"drive": drives}, steps=450, **settings
    )
    (knob,) = effect.controls
    assert (knob.name, knob.low, knob.high, knob.default) == ("drive", 0, 1, 0.5)
    for drive in (0.0, 0.75, 1.0):  # one of them was never recorded
        assert nafx.measure.esr(effect(dry, [drive]), pedal(drive)) < 0.02


def test_takes_at_different_rates_train_at_the_first_ones(dry, clipped):
    drys, wets = ([x, x.resample(22_050)] for x in (dry, clipped))
    with pytest.warns(nafx.NafxWarning, match="16000"):
        assert nafx.capture(drys, wets, hidden_size=4, steps=2).sample_rate == 16_000


@pytest.mark.learns
def test_wrights_recipe_learns_and_halves_its_rate_when_stuck(dry, clipped):
    run = begin(nafx.capture, dry, clipped, recipe="wright", hidden_size=8, steps=25)
    effect = run.finish()
    assert effect.network.skip and (effect.input_gain, effect.output_gain) == (1, 1)
    assert run.best_loss < run.held_out_losses[0][1]
    stuck = [[1.0, 0.5] + [0.6] * checks for checks in (5, 6, 11, 12)]
    assert [run.descent.schedule(0, 0, losses) for losses in stuck] == [1, 0.5, 0.5, 0.25]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["wright_ht1_lstm32.json", "proteus_ts9_knob.json", "nam_wavenet_standard.nam"]
)
def test_training_goes_on_from_another_tools_model_and_leaves_it_alone(shared, name):
    model = nafx.load_effect(shared / "models" / name)
    dry = nafx.example("guitar").crop(0, 2).resample(model.sample_rate)
    before = model(dry)
    tuned = nafx.capture(dry, before.gain(-2), start_from=model, steps=8, delay_samples=0)
    assert tuned.info["held_out_losses"][0][1] == pytest.approx((10**0.1 - 1) ** 2, rel=0.1)
    assert (model(dry).samples == before.samples).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"knobs": {"drive": [3, 7]}}, "from 0 to 1"),
        ({"knobs": {"drive": [0.5]}}, "each of 2 takes"),
        ({"knobs": {"drive": [0.5, 0.5]}}, "never moves"),
        ({"architecture": "lstm", "channels": 3}, "no setting 'channels'"),
        ({"hidden_size": 4000}, "parameters"),
        ({"start_from": nafx.classic.Fuzz()}, "not one network"),
    ],
)
def test_bad_settings_are_refused(dry, clipped, options, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        nafx.capture(dry, [clipped, clipped], steps=1, **options)


@pytest.mark.parametrize("cell", ["lstm", "gru"])
def test_a_recurrent_network_starts_with_short_and_long_memories(cell):
    torch.manual_seed(0)
    network = RecurrentNet(cell=cell)
    spread_memories(network)
    with torch.no_grad():
        network.rec.weight_hh_l0.zero_()  # each unit alone
        click = torch.zeros(2, 300, 1)
        click[0, 0] = 1
        hidden, _ = network.rec(click)
    trace = (hidden[0] - hidden[1]).abs()
    left = trace[200] / trace[1]
    assert left[0] < 1e-3
    assert left[-1] == pytest.approx(np.exp(-200 / 1000), abs=0.1)


@pytest.fixture(scope="module")
def two_knobs(dry, clipped):
    wets = [clipped, clipped.gain(-6), clipped.gain(-12)]
    knobs = {"drive": [0.2, 0.5, 0.8], "tone": [1.0, 0.0, 0.5]}
    return wets, knobs, nafx.capture(dry, wets, knobs=knobs, hidden_size=4, steps=30)


@pytest.mark.slow
def test_the_verdict_has_the_figure_of_each_setting(dry, two_knobs):
    wets, knobs, effect = two_knobs
    takes = begin(nafx.capture, dry, wets, knobs=knobs, hidden_size=4).task.takes.takes
    for take, wet, drive, tone in zip(takes, wets, *knobs.values(), strict=True):
        output, target = (x.samples[0, take.held_out] for x in (effect(dry, [drive, tone]), wet))
        said = re.search(rf"(\S+) at drive {drive:g} and tone {tone:g}", effect.info["verdict"])
        esr = np.square(output - target).sum() / np.square(target).sum()
        assert float(said[1]) == pytest.approx(esr, rel=0.05)


@pytest.mark.slow
def test_going_on_with_the_knobs_in_another_order_keeps_their_meaning(dry, two_knobs):
    wets, knobs, first = two_knobs
    same, swapped = (
        nafx.capture(dry, wets, knobs=order, start_from=first, steps=3)
        for order in (knobs, dict(reversed(knobs.items())))
    )
    assert swapped.controls == first.controls
    assert swapped.info["loss"] == same.info["loss"]
    with pytest.raises(nafx.NafxError, match=r"\['drive', 'tone'\].*\['gain', 'tone'\]"):
        renamed = {"gain": knobs["drive"], "tone": knobs["tone"]}
        nafx.capture(dry, wets, knobs=renamed, start_from=first, steps=1)


def test_going_on_from_one_recording_keeps_the_controls(dry, clipped, two_knobs):
    first = two_knobs[2]
    assert nafx.steer(wet=clipped, source=dry, start_from=first, steps=1).controls == first.controls


@pytest.mark.parametrize(
    ("job", "keyword"),
    [
        (nafx.capture, {"architecture": "gru"}),
        (nafx.capture, {"architecture": "wavenet"}),
        (nafx.capture, {"architecture": "max78000"}),
        (nafx.capture, {"hidden_size": 8}),
        (nafx.steer, {"architecture": "tcn"}),
        (nafx.steer, {"n_controls": 3}),
    ],
)
def test_a_keyword_that_contradicts_the_start_is_refused(dry, clipped, two_knobs, job, keyword):
    with pytest.raises(nafx.NafxError, match=f"not as {next(iter(keyword))} asks"):
        job(dry, clipped, start_from=two_knobs[2], steps=1, **keyword)


def test_keywords_that_agree_with_the_start_are_taken(dry, clipped, two_knobs):
    first = two_knobs[2]
    more = nafx.capture(dry, clipped, start_from=first, architecture="lstm", hidden_size=4, steps=1)
    assert more.parameter_count == first.parameter_count
