"""The playground, without a browser."""

import copy
import json

import numpy as np
import pytest
import torch
from torch import nn

import nafx_lab as nafx
from nafx_lab.classroom.playground.choices import NETWORKS
from nafx_lab.widgets import playground as source


class Clipper(nn.Module):
    def __init__(self):
        super().__init__()
        self.drive, self.level = nn.Parameter(torch.tensor(5.0)), nn.Parameter(torch.tensor(1.0))

    def forward(self, x):
        return self.level * torch.tanh(self.drive * x)


class NeedsTheWholeClip(Clipper):
    def forward(self, x):
        return super().forward(x - x.mean(-1, keepdim=True))


@pytest.fixture(scope="module")
def shared_playground():
    return nafx.widgets.Playground(target="Soft clipper")


@pytest.fixture
def view(shared_playground):
    choose(shared_playground, network="Clippers only", size=8, loss="Squared error", rate=0.03)
    shared_playground._attempt(shared_playground.reset)
    return shared_playground


def choose(view, **choices):
    for name, value in choices.items():
        getattr(view, f"_{name}").value = value


def learn(view, steps):
    """By steps, not by the clock, and with the plots made only at the end."""
    for _ in range(steps - 1):
        view.learner._descent.step(0.0, view._rate.value)
    view.step()
    return view.learner.curve[-1][1:]


def messages(view):
    return [item["text"] for item in view.notices.items]


@pytest.mark.learns
def test_curves_spectrum_and_sound_come_to_match_the_target(view):
    def misses():
        ours, target, clips = view.plots.network, view.plots.target, view.player.clips
        return [
            np.abs(np.subtract(ours["output"], target["output"])).max(),
            abs(ours["harmonics_db"][2] - target["harmonics_db"][2]),
            nafx.measure.esr(clips["Network"], clips["Target"]),
            *ours["curve"][-1][1:],
        ]

    before = misses()
    learn(view, 150)
    assert np.all(np.array(misses()) < 0.25 * np.array(before))
    clips = view.player.clips
    assert nafx.measure.esr(view.effect(clips["Dry"]), clips["Network"]) < 1e-8


@pytest.mark.learns
def test_filters_alone_underfit_and_make_no_harmonics(view):
    with_clippers, _ = learn(view, 200)
    choose(view, network="Filters only")
    assert with_clippers < 0.03 and learn(view, 200)[0] > 0.1
    assert max(view.plots.network["harmonics_db"][1:]) < -100


@pytest.mark.learns
@pytest.mark.parametrize("network", NETWORKS)
def test_each_network_steps_plays_live_and_resets(view, network):
    choose(view, network=network, size=2)
    first, program = view.plots.network, view.player._effect["program"]["weights"]
    view._step.click()
    assert [point[0] for point in view.plots.network["curve"]] == [0, 1]
    assert view.plots.network["weights"] != first["weights"]
    assert view.player._effect["program"]["weights"] != program
    view.reset()
    assert view.plots.network == first and not view.notices.failed


@pytest.mark.slow
def test_a_new_loss_or_rate_goes_on_from_the_same_weights(view):
    choose(view, network="LSTM", size=2)
    view._run.click()
    view.ticker.tick()
    before, steps = view.plots.network, view.learner.steps
    choose(view, rate=0.001, loss="Spectral")
    after = view.plots.network
    assert after["weights"] == before["weights"] and after["changes"] == [(steps, "spectral")]
    assert after["curve"][-1][1] != before["curve"][-1][1]
    view.ticker.tick()
    assert view.ticker.running and view.learner.steps > steps and not messages(view)


@pytest.mark.learns
def test_too_high_a_rate_is_explained_beside_run_and_a_lower_one_mends_it(view):
    choose(view, network="Filter, clip, filter", rate=10.0)
    learn(view, 5)
    assert messages(view) == [source.DIVERGED] and view.notices.items[0]["beside"]
    assert view._about_sound.text == source.LEVELS

    choose(view, rate=0.003)  # as it says
    assert not messages(view) and learn(view, 30)[0] < view.learner.curve[0][1]

    choose(view, rate=10.0, network="TCN")
    view._run.click()
    for _ in range(5):
        view.ticker.tick()
    assert messages(view) == [source.OVERFLOWED] and not view.ticker.running
    assert not view.player.clips["Network"].samples.any()
    view.reset()
    assert not messages(view) and view.player.clips["Network"].samples.any()


def test_weights_that_are_not_numbers_can_still_be_sent_to_the_browser(view):
    view.learner.task.network.first.weight.data[0] = torch.nan
    view.step()
    assert "null" in json.dumps(view.plots.network, allow_nan=False)
    assert messages(view) == [source.OVERFLOWED]


def test_a_forgotten_run_stops(view, monkeypatch):
    monkeypatch.setattr(source, "LONGEST_RUN_S", 0.0)
    view._run.click()
    view.ticker.tick()
    assert not view.ticker.running and "Press Run to go on" in messages(view)[0]


@pytest.mark.learns
@pytest.mark.parametrize("module", [Clipper(), NeedsTheWholeClip()], ids=["streams", "does not"])
def test_a_copy_of_a_students_module_learns(module):
    weights = copy.deepcopy(module.state_dict())
    view = nafx.widgets.Playground(module, target="Soft clipper")
    choose(view, rate=0.03)
    first_loss, first_sound = view.learner.curve[0][2], view.player.clips["Network"]
    assert learn(view, 150)[1] < 0.5 * first_loss
    assert nafx.measure.esr(view.player.clips["Network"], first_sound) > 0.01
    assert module.state_dict() == weights and module.training
    streams = type(module) is Clipper
    assert ("program" in view.player._effect) == streams
    assert ("because of mean" in view._about_sound.text) != streams


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Tanh(), "no parameters to train"),
        (nn.Linear(3, 1), r"\(batch, channels, frames\)"),
        (Clipper, "is a class"),
    ],
)
def test_a_faulty_module_gets_the_usual_message(module, message):
    with pytest.raises(nafx.NafxError, match=message):
        nafx.widgets.Playground(module, target="Soft clipper")
