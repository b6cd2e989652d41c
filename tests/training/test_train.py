import copy
import re
import warnings
from functools import partial

import auraloss
import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

import nafx_lab as nafx
from nafx_lab.training.jobs import begin
from nafx_lab.training.verdict import ESR, VARIES_WITH_TIME

pytestmark = pytest.mark.filterwarnings("ignore:This run failed")


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


class Lstm(nn.Module):
    def __init__(self):
        super().__init__()
        self.cells, self.out = nn.LSTM(1, 8, batch_first=True), nn.Linear(8, 1)

    def forward(self, x):
        return self.out(self.cells(x.mT)[0]).mT


class KeepsItsState(Lstm):
    def __init__(self):
        super().__init__()
        self.state = None

    def forward(self, x):
        y, self.state = self.cells(x.mT, self.state)
        return self.out(y).mT


class Formula(nn.Module):
    """``function(self, x)``, with one parameter."""

    def __init__(self, function, gain=1.0):
        super().__init__()
        self.function, self.gain = function, nn.Parameter(torch.tensor(gain))

    def forward(self, x):
        return self.function(self, x)


class Knob(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.film, self.last = nn.Conv1d(1, 8, 1), nn.Linear(1, 8), nn.Conv1d(8, 1, 1)

    def forward(self, x, controls):
        return self.last(torch.tanh(self.first(x) * self.film(controls)[..., None]))


def small(*middle, **conv):
    return nn.Sequential(nn.Conv1d(1, 8, 3, **conv), *middle, nn.Tanh(), nn.Conv1d(8, 1, 1))


def cannot_stream():
    return nn.Sequential(small(), Formula(lambda m, x: m.gain * x - 0.01 * x.mean(-1, True)))


MODULES = {
    "lstm": Lstm,
    "unpadded": small,
    "same": partial(small, padding="same"),
    "dropout and batch norm": lambda: small(nn.BatchNorm1d(8), nn.Dropout(0.02)),
    "weight norm": lambda: nn.Sequential(
        nn.utils.parametrizations.weight_norm(small()[0]), *small()[1:]
    ),
    "cannot stream": cannot_stream,
}


@pytest.mark.learns
@pytest.mark.parametrize("name", MODULES)
def test_a_copy_learns_and_the_verdict_is_about_the_effect(dry, clipped, name):
    module = MODULES[name]()
    before, random_state = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    run = begin(nafx.train, module, dry, clipped, steps=300 if name == "lstm" else 200)
    effect, held = run.finish(), run.task.takes.takes[0].held_out
    output, target = (x.samples[:, held.start : held.stop] for x in (effect(dry), clipped))
    esr = np.square(output - target).sum() / np.square(target).sum()
    assert esr < 0.5 * effect.info["dry_loss"]
    assert effect.info["loss"] == pytest.approx(esr, rel=0.05)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert module.training and all(weight.grad is None for weight in module.parameters())
    assert torch.equal(torch.get_rng_state(), random_state)


@pytest.mark.learns
@pytest.mark.parametrize(("gain", "gain_db"), [(0.3, 0), (5.0, -70), (-2.0, 0)])
def test_one_gain_reads_as_the_true_one(dry, gain, gain_db):
    dry = dry.gain(gain_db)
    wet = dry.with_samples(gain * dry.samples)
    with pytest.warns(nafx.NafxWarning, match="same sound"):
        effect = nafx.train(Formula(lambda m, x: m.gain * x), dry, wet, steps=200)
    assert effect.module.gain.item() == pytest.approx(gain, rel=0.01)


@pytest.mark.slow
def test_a_module_that_keeps_its_state_trains_as_one_that_does_not(dry, clipped):
    plain, keeping = Lstm(), KeepsItsState()
    keeping.load_state_dict(plain.state_dict())
    first, second = (nafx.train(each, dry, clipped, steps=20).info for each in (plain, keeping))
    assert [loss for _, loss in first["losses"]] == [loss for _, loss in second["losses"]]
    assert first["loss"] == second["loss"]


@pytest.mark.slow
def test_a_very_quiet_take_trains_like_a_loud_one(dry, clipped):
    module = Lstm()
    loud, quiet = (nafx.train(module, dry.gain(db), clipped.gain(db), steps=1) for db in (0, -70))
    assert quiet.info["losses"][0][1] == pytest.approx(loud.info["losses"][0][1], rel=1e-3)


@pytest.mark.parametrize("padding", [(300, 0), (150, 150)])
def test_padding_leaves_no_error_at_the_edges_of_a_crop(dry, padding):
    taps = torch.randn(1, 1, 4)
    module = Formula(lambda m, x: m.gain * F.conv1d(F.pad(x, padding), taps, dilation=100))
    wet = nafx.from_module(module, sample_rate=dry.sample_rate)(dry)
    effect = nafx.train(module, dry, wet, steps=5, learning_rate=0, delay_samples=0)
    assert max(loss for _, loss in effect.info["losses"] + effect.info["held_out_losses"]) < 1e-9


def test_dropout_is_on_for_steps_and_off_for_checks_and_a_seed_repeats(dry, clipped):
    module = nn.Sequential(Formula(lambda m, x: m.gain * x), nn.Dropout(0.5))
    first, again = (nafx.train(module, dry, dry, steps=4, learning_rate=0).info for _ in range(2))
    assert first["loss"] < 1e-9 and min(loss for _, loss in first["losses"]) > 0.01
    assert [loss for _, loss in first["losses"]] == [loss for _, loss in again["losses"]]


@pytest.mark.slow
def test_a_trained_module_goes_on_from_where_it_is(dry, clipped):
    effect = nafx.train(Lstm(), dry, clipped, steps=15)
    for module, start in ((effect.module, None), (Lstm(), effect)):
        more = nafx.train(module, dry, clipped, steps=1, start_from=start)
        assert more.info["held_out_losses"][0][1] == pytest.approx(effect.info["loss"], rel=1e-4)
    by_hand = small()
    wet = nafx.from_module(by_hand, sample_rate=dry.sample_rate)(dry.gain(20))
    by_hand[-1].bias.data -= float(wet.samples.mean())
    wet = nafx.from_module(by_hand, sample_rate=dry.sample_rate)(dry.gain(20))
    more = nafx.train(by_hand, dry.gain(20), wet, steps=1, delay_samples=0)
    assert more.info["held_out_losses"][0][1] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("build", [small, cannot_stream])
def test_training_goes_on_from_the_autosave_of_a_dead_kernel(dry, clipped, build):
    run = begin(nafx.train, build(), dry, clipped, steps=10_000)
    while run.steps < 10:
        run.advance(0)
    run.pause()
    more = nafx.train(build(), dry, clipped, steps=1, start_from=run.save_path)
    assert more.info["held_out_losses"][0][1] == pytest.approx(run.best_loss, rel=1e-4)
    with pytest.raises(nafx.NafxError, match="does not hold weights for this Lstm"):
        nafx.train(Lstm(), dry, clipped, steps=1, start_from=run.save_path)
    if build is cannot_stream:
        with pytest.raises(nafx.NafxError, match=r"only the weights.*nafx\.train"):
            nafx.load_effect(run.save_path)


@pytest.mark.learns
@pytest.mark.parametrize(
    ("build", "loss"),
    [
        (small, nn.L1Loss()),
        (small, nn.MSELoss),
        (small, lambda output, target: (output - target).abs()),
        (small, auraloss.time.SNRLoss()),
        (Lstm, auraloss.freq.MultiResolutionSTFTLoss()),
    ],
)
def test_other_losses_train_and_judge(dry, clipped, build, loss):
    info = nafx.train(build(), dry, clipped, steps=30, loss=loss).info
    untrained = info["held_out_losses"][0][1]
    assert info["loss"] < untrained - 0.1 * abs(untrained) and "the loss is" in info["verdict"]


@pytest.mark.learns
@pytest.mark.parametrize(
    ("given", "rate", "expected_rate"),
    [
        (lambda module: torch.optim.AdamW, None, 1e-2),
        (lambda module: torch.optim.AdamW, 0.03, 0.03),
        (lambda module: partial(torch.optim.AdamW, lr=0.02), None, 0.02),
        (lambda module: lambda weights, lr: torch.optim.AdamW(weights, lr), 0.03, 0.03),
        (lambda module: torch.optim.AdamW(module.parameters(), 0.02), None, 0.02),
        (lambda module: torch.optim.AdamW(module.parameters(), 0.02), 0.03, 0.03),
    ],
)
def test_an_optimiser_comes_in_any_form(dry, clipped, given, rate, expected_rate):
    module = small()
    before = module[0].weight.clone()
    run = begin(
        nafx.train, module, dry, clipped, steps=40, optimizer=given(module), learning_rate=rate
    )
    run.finish()
    assert isinstance(run.descent.optimizer, torch.optim.AdamW)
    assert run.descent.rates == [expected_rate]
    assert run.best_loss < 0.3 * run.held_out_losses[0][1]
    assert torch.equal(module[0].weight, before)


@pytest.mark.learns
def test_takes_at_several_settings_teach_a_knob(dry, clipped):
    wets = [clipped.gain(-6), clipped]
    effect = nafx.train(Knob(), dry, wets, knobs={"level": [0, 1]}, steps=250)
    assert [control.name for control in effect.controls] == ["level"]
    assert all(nafx.measure.esr(effect(dry, [n]), wets[n]) < 0.02 for n in (0, 1))


def test_with_one_take_the_controls_are_held_at_their_defaults(dry, clipped):
    run = begin(nafx.train, Knob(), dry, clipped, controls={"drive": (0, 10, 3)}, steps=1)
    assert run.task.takes.draw(2, 100, 0).knobs.tolist() == [[3], [3]]
    assert run.finish().controls[0].high == 10
    with pytest.warns(nafx.NafxWarning, match="stay at 0.5"):
        assert len(nafx.train(Knob(), dry, clipped, steps=1).controls) == 1
    tcn = nafx.models.TCN(layers=2, channels=2, n_controls=3)
    assert len(nafx.train(tcn, dry, clipped, steps=1).controls) == 3


def in_place(m, x):
    y = torch.exp(m.gain * x)
    y += x
    return y


@pytest.mark.parametrize(
    ("module", "options", "cause"),
    [
        (nn.Tanh(), {}, "no parameters to train.*nn.Parameter"),
        (Lstm, {}, r"is a class.*Lstm\(\)"),
        (nn.Conv1d(1, 4, 3), {}, "batch, channels, frames"),
        (nn.Conv1d(1, 2, 3), {}, "the wet has 1 channel"),
        (Formula(lambda m, x: m.gain.item() * x), {}, "No gradient reaches"),
        (Formula(lambda m, x: (m.gain * x).sign()), {}, "No gradient reaches"),
        (Formula(lambda m, x: (m.gain * x).log()), {}, "gives NaN.*sqrt, log"),
        (
            Formula(lambda m, x: m.gain * x * (x.log() if m.training else 1)),
            {},
            "loss gives NaN.*line",
        ),
        (Formula(lambda m, x: m.gain.sqrt() * x, 0.0), {}, "gradient of gain is NaN"),
        (Formula(in_place), {}, "in place"),
        (small(), {"loss": "l1"}, r"loss\(output, target\)"),
        (small(), {"loss": lambda a, b: (a - b).detach().mean()}, "has no gradient"),
        (small(), {"optimizer": "adam"}, "torch.optim.Adam"),
        (small(), {"optimizer": torch.optim.LBFGS}, "closure"),
        (small(), {"optimizer": torch.optim.SGD(small().parameters())}, "another module"),
        (small(), {"learning_rate": -1}, "learning_rate"),
        (small(), {"controls": ["drive"]}, "must take the controls"),
    ],
)
def test_a_beginners_mistake_is_named(dry, clipped, module, options, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        nafx.train(module, dry.crop(0, 1), clipped.crop(0, 1), steps=2, **options)


def test_a_layer_that_forward_forgets_is_named(dry, clipped):
    module = Lstm()
    module.forgotten = nn.Linear(1, 1, bias=False)
    with pytest.warns(nafx.NafxWarning, match="No gradient reaches forgotten.weight"):
        nafx.train(module, dry, clipped, steps=1)


def test_batches_are_aligned_crops_at_the_recordings_levels(dry):
    wet = dry.with_samples(np.pad(np.tanh(9 * dry.samples), ((0, 0), (200, 0))))
    options = {"frames": 500, "batch_size": 3, "steps": 7, "context": 20, "delay_samples": 200}
    drawn, again = (list(nafx.batches(dry, wet, **options)) for _ in range(2))
    assert len(drawn) == 7 and not torch.equal(drawn[0][0], drawn[1][0])
    torch.testing.assert_close(drawn, again)
    for x, y in drawn:
        assert x.shape == (3, 1, 520)
        torch.testing.assert_close(y, torch.tanh(9 * x[..., 20:]))
    with pytest.raises(nafx.NafxError, match="batch_size"):
        nafx.batches(dry, wet, batch_size=0)


@pytest.mark.parametrize("job", [nafx.capture, nafx.steer])
def test_going_on_from_a_students_module_leads_to_train(dry, clipped, job):
    with pytest.raises(nafx.NafxError, match=r"nafx\.train\(module"):
        job(dry, clipped, steps=1, start_from=nafx.from_module(small(), sample_rate=16_000))


@pytest.mark.slow
def test_a_state_dict_tells_of_the_gains_that_it_leaves_out(dry, clipped):
    effect, new = nafx.train(Lstm(), dry, clipped, steps=1), Lstm()
    with pytest.warns(nafx.NafxWarning, match="save_effect") as caught:
        new.load_state_dict(effect.module.state_dict())
    after, before = re.search(r"(\S+) \* module\((\S+) ", str(caught[0].message)).groups()
    x = torch.tensor(dry.samples[None, :, :2000])
    torch.testing.assert_close(float(after) * new(float(before) * x), effect.module(x))

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This state_dict")
        nafx.train(effect.module, dry, clipped, steps=1)
        around = nafx.train(nn.Sequential(effect.module), dry, clipped, steps=1, normalise=False)
        nafx.train(Lstm(), dry, clipped, steps=1, normalise=False).module.state_dict()
    with pytest.warns(nafx.NafxWarning, match="gains around Lstm"):
        around.module.state_dict()


@pytest.mark.slow
def test_controls_give_knobs_their_units_and_their_order(dry, clipped):
    knobs, wets = {"tone": [0, 1], "drive_db": [6, 30]}, [clipped, clipped.gain(-3)]
    ranges = {"drive_db": (0, 36, 12), "tone": (0, 1)}
    module = nafx.models.RecurrentNet(hidden_size=4, n_controls=2)
    run = begin(nafx.train, module, dry, wets, knobs=knobs, controls=ranges, steps=1)
    assert run.task.takes.knobs.tolist() == [[6, 0], [30, 1]]
    drive = run.finish().controls[0]
    assert (drive.name, drive.low, drive.high, drive.default) == ("drive_db", 0, 36, 12)
    for controls, message in (
        (None, r"from 0 to 1.*controls=\{'drive_db': \(6, 30\)\}"),
        ({**ranges, "drive_db": (0, 24)}, "from 0 to 24. Widen"),
        (["tone"], "the same names"),
    ):
        with pytest.raises(nafx.NafxError, match=message):
            nafx.train(module, dry, wets, knobs=knobs, controls=controls, steps=1)


@pytest.mark.slow
def test_a_modulation_model_trains_with_its_lfo_running(dry, clipped):
    module = nafx.models.Modulation(n_controls=3, sample_rate=dry.sample_rate)
    run = begin(nafx.train, module, dry, clipped, steps=1)
    assert [control.name for control in run.task.takes.controls] == ["rate_hz", "depth", "phase"]
    assert run.task.takes.knobs[0].tolist() == pytest.approx([module.lfos[0].rate_hz.item(), 1, 0])


def test_a_poor_run_with_a_known_cause_gets_no_guess_at_another():
    judge = partial(ESR.verdict, 0.5, 1.0, held_out=True, silent=False)
    assert "alignment" in judge(causes="").advice and not judge(causes=VARIES_WITH_TIME).advice
    described = judge(causes="", about="It is a chorus.")
    assert described.advice and described.text.endswith("level. It is a chorus.")
