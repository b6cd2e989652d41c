"""Every network takes one road into training, and the table of architectures is its only list."""

import pytest
import torch

import nafx_lab as nafx
from nafx_lab import architectures
from nafx_lab.architectures import ARCHITECTURES, Architecture
from nafx_lab.models.wavenet import a2_array
from nafx_lab.training.jobs import begin

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")

TOY = """
from torch import nn

from nafx_lab.layers import FiLM
from nafx_lab.settings import checked_settings


class Toy(nn.Module):
    states_shapes = True

    @checked_settings()
    def __init__(self, *, channels=4, n_controls=2):
        super().__init__()
        self.before, self.after = nn.Conv1d(1, channels, 5), nn.Conv1d(channels, 1, 1)
        self.film = FiLM(n_controls, channels) if n_controls else None
        self.n_controls, self.context = n_controls, 4

    def forward(self, x, controls=None):
        x = self.before(x)
        return self.after((self.film(x, controls) if self.film else x).tanh())
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """One file, and one row."""
    (tmp_path / "toy.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    recipes = {job: f"nafx_lab.training.recipes.{job}:FAST" for job in ("capture", "steer")}
    row = Architecture("toy", "A toy", "toy:Toy", recipes)
    monkeypatch.setattr(architectures, "ARCHITECTURES", [*ARCHITECTURES, row])


@pytest.mark.learns
@pytest.mark.parametrize(("job", "n_controls"), [(nafx.capture, 0), (nafx.steer, 2)])
def test_a_new_architecture_trains_saves_loads_and_plays(
    toy, dry, clipped, tmp_path, job, n_controls
):
    effect = job(dry, clipped, architecture="toy", channels=6, steps=60)
    assert effect.info["loss"] < 0.7 * effect.info["held_out_losses"][0][1]
    nafx.save_effect(effect, tmp_path / "toy.nafx")
    loaded = nafx.load_effect(tmp_path / "toy.nafx")
    assert loaded.module.config == {"channels": 6, "n_controls": n_controls}
    played = loaded.stream().process(dry.samples)
    assert nafx.measure.esr(dry.with_samples(played), effect(dry)) < 1e-9


def descendants(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from descendants(child)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Capture", "Steering"])
def test_a_new_architecture_is_in_both_menus(toy, dry, clipped, name):
    widget = getattr(nafx.widgets, name)(dry, clipped)
    assert any("A toy" in getattr(part, "_options_labels", ()) for part in descendants(widget))


@pytest.mark.parametrize("row", ARCHITECTURES, ids=lambda row: row.name)
def test_all_that_a_row_names_is_there(row):
    assert issubclass(row.network_class, torch.nn.Module) and callable(row.build)
    assert all(row.recipe(job).optimiser for job in row.recipes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "settings"),
    [
        (lambda: nafx.models.RecurrentNet(skip=False), {"architecture": "lstm"}),
        (lambda: nafx.models.RecurrentNet(), {"architecture": "lstm", "skip": True}),
        (lambda: nafx.models.WaveNet(arrays=[a2_array(3)]), {"architecture": "a2", "channels": 3}),
    ],
)
def test_train_and_capture_give_the_same_weights(dry, clipped, build, settings):
    torch.manual_seed(0)  # as capture's seed does
    trained = nafx.train(build(), dry, clipped, steps=18)
    captured = nafx.capture(dry, clipped, steps=18, **settings)
    torch.testing.assert_close(trained.weights, captured.weights, rtol=0, atol=0)
    assert (trained.input_gain, trained.output_gain) == (captured.input_gain, captured.output_gain)


@pytest.mark.learns
@pytest.mark.parametrize(
    ("job", "settings"),
    [
        (nafx.capture, {"hidden_size": 8}),
        (nafx.capture, {"architecture": "max78000", "hidden_channels": 4, "input_channels": 2}),
        (nafx.steer, {"channels": 4}),
    ],
)
def test_a_given_loss_trains_and_judges(dry, clipped, job, settings):
    trained_on = []

    def loss(output, target):
        trained_on.append(output.requires_grad)
        return nafx.losses.mae(output, target)

    info = job(dry, clipped, loss=loss, steps=30, **settings).info
    assert sum(trained_on) == 30 and "the loss is" in info["verdict"]
    assert info["loss"] < 0.97 * info["held_out_losses"][0][1]


@pytest.mark.slow
def test_another_tools_file_is_a_start_and_is_always_trained_gently(dry, clipped, tmp_path):
    ours = nafx.capture(dry, clipped, hidden_size=4, steps=1)
    nafx.export_effect(ours, tmp_path / "theirs.nam", target="nam")
    run = begin(nafx.capture, dry, clipped, start_from=tmp_path / "theirs.nam", steps=1)
    nafx.save_effect(tuned := run.finish(), tmp_path / "tuned.nafx")
    rates = [
        begin(nafx.capture, dry, clipped, start_from=start).descent.rates
        for start in (ours, tmp_path / "tuned.nafx", nafx.anti_alias(tuned, steps=1))
    ]
    rates.append(begin(nafx.train, tuned.module, dry, clipped, start_from=tuned).descent.rates)
    assert [run.descent.rates, *rates] == [[0.005], [0.02], [0.005], [0.005], [0.005]]


@pytest.mark.slow
def test_a_search_can_be_heard_after_a_first_step_of_any_length(dry):
    wet = nafx.classic.Flanger(sample_rate=dry.sample_rate)(dry)
    run = begin(nafx.capture, dry, wet, architecture="modulation", seconds=1000)
    run.advance(0)  # one step, which puts another kind of network in the first one's place
    effect = run.effect()
    assert effect.network.sweeps != "gain" and effect.info["loss"] < effect.info["dry_loss"]
