import numpy as np
import pytest
import torch

import nafx_lab as nafx
from nafx_lab.explore.responses import impulse_response
from nafx_lab.training.jobs import begin


@pytest.fixture(scope="module")
def network():
    return nafx.random_effect(layers=3, activation="tanh", init="xavier_normal", sample_rate=16_000)


@pytest.fixture(scope="module")
def aimed(network):
    return nafx.aim(network, ("brightness", "dynamics"), steps=60)


@pytest.mark.learns
def test_each_control_moves_its_attribute_on_unheard_music(network, aimed, shared):
    piano = nafx.load_audio(shared / "audio/steerable/piano_clean.wav").channel(0).resample(16_000)
    dull, bright, flat, lively = (aimed(piano, c) for c in [(-5, 0), (5, 0), (0, -5), (0, 5)])
    octaves = np.log2(nafx.measure.brightness(bright) / nafx.measure.brightness(dull))
    spread_db = nafx.measure.dynamics(lively) - nafx.measure.dynamics(flat)
    assert octaves > 1 and spread_db > 4
    # The trim stage does much of that from its start, so training is held against the start.
    start = begin(nafx.aim, network, ("brightness", "dynamics")).effect()
    ends = [(-5, 0), (5, 0), (0, -5), (0, 5)]
    spans_db = [np.ptp([nafx.measure.loudness(e(piano, c)) for c in ends]) for e in (start, aimed)]
    assert spans_db[1] < 0.8 * spans_db[0]
    assert abs(nafx.measure.dynamics(bright) - nafx.measure.dynamics(dull)) < spread_db / 4
    assert np.ptp([nafx.measure.loudness(x) for x in (dull, bright, flat, lively)]) < 6


def test_the_sound_at_zero_stays_and_the_names_are_saved(network, aimed, dry, tmp_path):
    plain = network(dry).samples
    np.testing.assert_allclose(aimed(dry).samples, plain, atol=1e-5 * np.abs(plain).max())
    nafx.save_effect(aimed, tmp_path / "aimed.nafx")
    loaded = nafx.load_effect(tmp_path / "aimed.nafx")
    assert [control.name for control in loaded.controls] == ["brightness", "dynamics"]
    assert (loaded(dry, (2, -3)).samples == aimed(dry, (2, -3)).samples).all()
    assert not network.controls


@pytest.mark.slow
def test_a_published_checkpoint_keeps_its_sound(shared):
    effect = nafx.load_effect(shared / "models/steerable_compressor.pt")
    drums = nafx.example("drums").crop(0, 1)
    aimed = nafx.aim(effect, "brightness", steps=1)
    np.testing.assert_allclose(aimed(drums).samples, effect(drums).samples, atol=1e-5)


@pytest.mark.learns
def test_film_alone_can_follow_a_measure_of_the_users(network, dry):
    def peakiness(samples, sample_rate):
        samples = samples - samples.mean()
        return (samples.std() / samples.abs().mean()).log()

    aimed = nafx.aim(network, [peakiness], steps=120, trim=False, ranges={"peakiness": 0.1})
    assert not aimed.network.trim.weight.any()
    low, high = (aimed(dry, [c]).samples for c in (-5, 5))
    assert aimed.controls[0].name == "peakiness"
    assert (
        high.std() / np.abs(high - high.mean()).mean() > low.std() / np.abs(low - low.mean()).mean()
    )


@pytest.mark.learns
def test_decay_is_aimed_where_there_is_a_tail():
    aimed = nafx.aim(nafx.example_effect("steered_reverb"), "decay", steps=8)
    short, long = (nafx.measure.decay_time(impulse_response(aimed, [c])) for c in (-5, 5))
    assert aimed.controls[0].name == "decay" and long > 2 * short
    # The start alone does that much. Training brings it nearer to the range that was asked for.
    assert aimed.info["loss"] < 0.9 * aimed.info["dry_loss"]


@pytest.mark.slow
def test_a_dead_knob_is_not_named(network):
    with pytest.warns(nafx.NafxWarning, match="cannot move decay: it has no tail"):
        aimed = nafx.aim(network, ("brightness", "decay"), steps=2)
    assert [control.name for control in aimed.controls] == ["brightness", "Control 2"]


def test_a_short_run_does_not_say_what_the_effect_cannot_do(network, dry):
    with pytest.warns(nafx.NafxWarning, match="So far, distortion moves by only.*Aim for longer"):
        nafx.aim(network, "distortion", steps=1, audio=dry)


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        (("warmth",), "'brightness'"),
        (("decay", "decay"), "different"),
        ((), "1 to 4"),
        ({"mine": lambda x, rate: x.detach().std()}, "No gradient"),
        ({"mine": lambda x: x}, "mine failed"),
    ],
)
def test_bad_attributes_are_refused(network, attributes, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        nafx.aim(network, attributes, steps=1)


def test_a_decay_that_aiming_cannot_keep_gets_a_notice():
    network = nafx.models.LongConvNet(memory=300)
    effect = nafx.from_module(network, sample_rate=8000, controls=["a", "b"])  # both rest at 0.5
    with pytest.warns(nafx.NafxWarning, match="decays as at controls of zero"):
        begin(nafx.aim, effect, "brightness", audio=nafx.signals.noise(sample_rate=8000))


def test_an_effect_without_film_is_refused():
    with pytest.raises(nafx.NafxError, match="no FiLM"):
        nafx.aim(nafx.classic.Fuzz(), steps=1)


class Students(torch.nn.Module):
    """Its one knob is a gain, and reaches FiLM through a layer of its own."""

    def __init__(self):
        super().__init__()
        self.before, self.after = torch.nn.Conv1d(1, 6, 9), torch.nn.Conv1d(6, 1, 1)
        self.embed, self.film = torch.nn.Linear(1, 3), nafx.layers.FiLM(3, 6)

    def forward(self, x, controls):
        x = self.before(torch.nn.functional.pad(20 * controls[..., None] * x, (8, 0)))
        return self.after(torch.tanh(self.film(x, self.embed(controls))))


@pytest.mark.learns
def test_a_students_module_with_film_is_aimed_and_saved(dry, tmp_path):
    torch.manual_seed(0)
    effect = nafx.from_module(Students(), sample_rate=16_000, controls=["drive"])
    aimed = nafx.aim(
        effect, "brightness", steps=30, trim=False, audio=dry, ranges={"brightness": 0.3}
    )
    nafx.save_effect(aimed, tmp_path / "aimed.nafx")
    loaded = nafx.load_effect(tmp_path / "aimed.nafx")
    np.testing.assert_allclose(loaded(dry).samples, effect(dry).samples, atol=1e-4)
    dull, bright = (nafx.measure.brightness(loaded(dry, [end])) for end in (-5, 5))
    assert bright > 1.04 * dull
