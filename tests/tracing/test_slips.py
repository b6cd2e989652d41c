"""One check names each slip and its line before the first step, and lets a good module be."""

import inspect
import re
import warnings
from itertools import accumulate

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

import nafx_lab as nafx
from nafx_lab.training.autosave import read_weights
from nafx_lab.training.jobs import begin
from tests.tracing import faulty
from tests.tracing.zoo import Written

RATE = 16_000
DRY = nafx.example("guitar").crop(0, 1).resample(RATE)
WET = DRY.with_samples(0.2 * np.tanh(9 * DRY.samples))

pytestmark = pytest.mark.filterwarnings("ignore:This run failed", "ignore:`torch.jit")


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def attempt(job):
    """The result, or None if it is refused, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, refusal = job(), ""
        except nafx.NafxError as error:
            result, refusal = None, str(error)
    notices = [str(each.message) for each in caught if each.category is nafx.NafxWarning]
    return result, " ".join([*notices, refusal]).strip()


def has_knob(module):
    return "controls" in inspect.signature(module.forward).parameters


def started(module, **options):
    """The run, before its first step."""
    if not isinstance(module, torch.jit.ScriptModule) and has_knob(module):
        options["knobs"] = {"drive": [0, 1]}
    wet = [WET, WET.gain(-3)] if "knobs" in options else WET
    return begin(nafx.train, module, DRY, wet, delay_samples=0, **{"steps": 2, **options})


def effect_of(module):
    return nafx.from_module(module, sample_rate=RATE)


def marked_line(cls):
    lines, first = inspect.getsourcelines(cls)
    number, text = next((n, text) for n, text in enumerate(lines, first) if "# here" in text)
    return f"at line {number} of faulty.py: `{text.strip()}`"


FINE, NOTICE, REFUSED = "fine", "notice", "refused"
SLIPS = [  # what from_module does, what train does, and what they say
    (faulty.InAList, FINE, NOTICE, "self.middle is a plain list.*nn.ModuleList"),
    (faulty.InADict, FINE, NOTICE, "self.bands is a plain dict.*nn.ModuleDict"),
    (faulty.AllInATuple, FINE, REFUSED, "no parameters.*self.layers is a plain tuple"),
    (faulty.GainsInAList, FINE, NOTICE, "nn.ParameterList"),
    (faulty.PlainTensor, FINE, NOTICE, r"self.drive is a plain tensor.*nn.Parameter\("),
    (faulty.MadeInForward, NOTICE, REFUSED, "forward makes a layer.*__init__"),
    (faulty.MadeAtTheFirstCall, NOTICE, REFUSED, "forward makes a layer.*__init__"),
    (faulty.SlopeMadeInForward, FINE, NOTICE, "will not train.*forward makes a layer"),
    (faulty.ViewForPermute, FINE, REFUSED, "mixes the clips.*permute"),
    (faulty.ViewOnTheWayOut, FINE, NOTICE, "mixes the clips.*permute"),
    (faulty.TimeWithChannels, NOTICE, NOTICE, "transpose, not view"),
    (faulty.NotBatchFirst, NOTICE, NOTICE, "batch_first=True"),
    (faulty.MeanOfTheBatch, FINE, NOTICE, "mixes the clips.*dim=-1"),
    (faulty.OneClipOnly, FINE, REFUSED, "turns a batch of shape"),
    (faulty.FirstClipsControls, FINE, REFUSED, "controls of another"),
    (faulty.TorchDraw, NOTICE, NOTICE, "draws a random number"),
    (faulty.NumpyDraw, NOTICE, NOTICE, "draws a random number"),
    (faulty.OwnGenerator, NOTICE, NOTICE, "draws a random number"),
    (faulty.CoinToss, NOTICE, NOTICE, "draws a random number"),
    (faulty.DropoutAlwaysOn, NOTICE, NOTICE, "draws a random number.*nn.Dropout"),
    (faulty.GivesAnArray, REFUSED, REFUSED, "returned a numpy.ndarray"),
    (faulty.GivesADict, REFUSED, REFUSED, "returned a dict"),
    (faulty.GivesComplexNumbers, REFUSED, REFUSED, "returned complex numbers"),
    (faulty.GivesIntegers, NOTICE, REFUSED, "returned torch.int64"),
    (faulty.NanOnSilence, REFUSED, REFUSED, "NaN.*silence"),
    (faulty.NanOnASilentClip, NOTICE, NOTICE, "NaN for a clip of silence"),
    (faulty.SmoothsItsKnob, NOTICE, NOTICE, "cannot be streamed.*keeps self.gain.*Smoother"),
    (faulty.FadesIn, NOTICE, NOTICE, "cannot be streamed.*keeps self.calls"),
    (faulty.WarmsUp, NOTICE, NOTICE, "cannot be streamed.*keeps self.calls"),
    (faulty.FollowsEachBlock, NOTICE, NOTICE, "cannot be streamed.*keeps self.level"),
    (faulty.StateForOneClip, FINE, REFUSED, r"keeps self.past.*len\(x\)"),
]


@pytest.mark.parametrize(
    ("cls", "playing", "training", "words"), SLIPS, ids=[row[0].__name__ for row in SLIPS]
)
def test_a_slip_is_named_with_its_line(cls, playing, training, words):
    module = cls()
    controls = ["drive"] if has_knob(module) else None
    jobs = [
        (playing, lambda: nafx.from_module(module, sample_rate=RATE, controls=controls)),
        (training, lambda: started(module)),
    ]
    for outcome, job in jobs:
        result, said = attempt(job)
        assert (REFUSED if result is None else NOTICE if said else FINE) == outcome, said
        if said:
            assert re.search(words, said) and marked_line(cls) in said


def test_a_slip_behind_a_layer_that_starts_at_zero_is_named_before_training():
    def gated(self, x):
        return x + self.gate * F.pad(self.inner(x), (2, 0))

    for cls, words in [(faulty.FadesIn, "keeps self.inner.calls"), (faulty.TorchDraw, "random")]:
        with pytest.warns(nafx.NafxWarning, match=words):
            started(Written(gated, gate=torch.zeros(1), inner=cls()))


def test_the_controls_of_the_first_clip_serve_all_if_no_knob_was_turned():
    module = faulty.FirstClipsControls()
    assert attempt(lambda: begin(nafx.train, module, DRY, WET, controls="drive"))[1] == ""


def used(module, clips=1):
    module(torch.randn(clips, 1, 100))
    return module


RESEARCH = {
    "cached padding": faulty.CachedPadding,
    "cached in place": faulty.CachedInPlace,
    "cached in a queue": faulty.CachedInAQueue,
    "cached, and used before": lambda: used(faulty.CachedPadding()),
    "cells behind a filter": faulty.CellsBehindAFilter,
    "noisy in training": faulty.NoisyInTraining,
    "lazy": faulty.lazy,
    "more frames out": lambda: nn.ConvTranspose1d(1, 1, 9),
}
WHOLE_CLIPS = {
    "strides": faulty.UNet,
    "in frames": faulty.InFrames,
    "spectral": faulty.Spectral,
    "TorchScript": lambda: torch.jit.script(faulty.Small()),
    "TorchScript with a state": lambda: torch.jit.script(faulty.CachedPadding()),
    "TorchScript inside": lambda: nn.Sequential(torch.jit.script(faulty.Small()), nn.PReLU()),
}


@pytest.mark.parametrize("name", RESEARCH | WHOLE_CLIPS)
def test_research_code_plays_what_it_was_trained_and_judged_on(name):
    module = (RESEARCH | WHOLE_CLIPS)[name]()
    run, said = attempt(lambda: started(module, normalise=True))
    assert said.count("cannot be streamed") == bool(said) == (name in WHOLE_CLIPS)
    effect, held_out = run.finish(), run.task.takes.takes[0].held_out
    assert bool(effect.why_not_live) == (name in WHOLE_CLIPS)
    assert all(nn.parameter.is_lazy(w) or w.grad is None for w in module.parameters())

    batch = run.task.held_out[0]
    run.task.network.load_state_dict(effect.network.state_dict())
    with torch.no_grad():
        run.task.network.eval()
        judged = run.task.predict(batch)[0].numpy()
        np.testing.assert_allclose(run.task.played_by(effect.network, batch)[0], judged, atol=1e-4)
        assert effect.module(torch.zeros(1, 1, 6000)).ndim == 3
    heard = effect(nafx.Audio(batch.dry[0, :, effect.reach.context :].numpy(), RATE)).samples
    frames = len(held_out) - 100
    np.testing.assert_allclose(heard[:, -frames:], judged[:, -frames:], atol=1e-4)


@pytest.mark.parametrize("cls", [faulty.CachedPadding, faulty.CachedInPlace, faulty.CachedInAQueue])
def test_cached_padding_streams_as_the_module_does_block_by_block(cls):
    module, blocks = cls(), np.split(DRY.samples[:, 3000:4000], 10, axis=1)
    stream = effect_of(module).stream()
    for block in blocks:
        expected = module(torch.tensor(block)[None])[0].detach()
        np.testing.assert_allclose(stream.process(block), expected, atol=1e-5)


def test_a_state_that_is_left_over_from_a_batch_is_named():
    with pytest.raises(nafx.NafxError, match=r"keeps self\.state.*Set it back"):
        effect_of(used(faulty.CellsBehindAFilter(), clips=8))


@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
@pytest.mark.parametrize(("cls", "block"), [(faulty.UNet, 15), (faulty.InFrames, 100)])
def test_a_module_with_strides_plays_a_clip_of_any_length(cls, block):
    module, x = cls(), DRY.samples[:, 3000:4207]
    expected = module(F.pad(torch.tensor(x)[None], (0, -1207 % block)))[0, :, :1207].detach()
    np.testing.assert_allclose(effect_of(module)(nafx.Audio(x, RATE)).samples, expected, atol=1e-6)


@pytest.mark.parametrize("taps", [[0, 300], [0, 20_000], range(5000)])
def test_a_filter_by_fft_rings_out_and_is_pointed_to_the_layers_that_stream(taps):
    def by_fft(self, x):
        n = x.shape[-1] + len(self.kernel)
        y = torch.fft.irfft(torch.fft.rfft(x, n) * torch.fft.rfft(self.kernel, n), n)
        return y[..., : x.shape[-1]]

    kernel = torch.zeros(taps[-1] + 1).index_fill(0, torch.tensor(taps), 0.01)
    with pytest.warns(nafx.NafxWarning, match="nafx.layers.Biquad or nafx.layers.Smoother"):
        effect = effect_of(Written(by_fft, kernel=kernel))
    x = np.array([0, 0, 1, 1], np.float32)
    rung = effect(nafx.Audio(x, RATE), tail=True).samples[0]
    assert effect.receptive_field is None
    np.testing.assert_allclose(rung, np.convolve(x, kernel), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "frames_of",
    [
        lambda x: (x[..., n] for n in range(x.shape[-1])),
        lambda x: x.unbind(-1),
        lambda x: (x[..., n : n + 1].squeeze(-1) for n in range(x.shape[-1])),
    ],
)
def test_a_loop_over_samples_is_pointed_to_the_layers_that_stream(frames_of):
    def smooth(self, x):
        return torch.stack([*accumulate(frames_of(x), lambda y, new: 0.9 * y + new)], -1)

    with pytest.warns(nafx.NafxWarning, match="nafx.layers.Biquad or nafx.layers.Smoother"):
        effect_of(Written(smooth))


def test_a_centre_crop_gets_its_delay_and_a_fix_that_works():
    with pytest.warns(nafx.NafxWarning, match=r"100 frames after the dry.*pad\(x, \(100, 100\)\)"):
        late = effect_of(faulty.Centred())
    fixed, said = attempt(lambda: effect_of(faulty.Centred(padding=(100, 100))))
    click = nafx.Audio(np.eye(1, 1000, 300, np.float32), RATE)
    assert [effect(click).samples.argmax() for effect in (late, fixed)] == [400, 300]
    assert fixed.stream().latency_samples == 100 and not said


@pytest.mark.parametrize(
    ("function", "late"),
    [
        (lambda self, x: self.conv(x) + x[..., :-200], "200"),
        (lambda self, x: self.conv(x) + x[..., 200:], ""),
        (lambda self, x: x[..., 200:] + x[..., 100:-100] + x[..., :-200], ""),  # two echoes
        (lambda self, x: x[..., :-200], ""),  # a plain delay
    ],
)
def test_only_a_crop_that_makes_the_direct_sound_late_gets_a_notice(function, late):
    said = attempt(lambda: effect_of(Written(function, conv=nn.Conv1d(1, 1, 201))))[1]
    assert f"comes {late} frames" in said if late else not said


def too_many():
    module = faulty.Small()
    module.spare = nn.Parameter(torch.empty(10_000_000))
    return module


@pytest.mark.parametrize(
    ("build", "limit"),
    [
        (too_many, "limit is 10,000,000"),
        (lambda: nn.Conv1d(1, 1, 3, dilation=2**21), "limit is 30 s"),
        (lambda: nn.Conv1d(1, 1, 3, dilation=31 * RATE, padding="same"), "limit is 30 s"),
    ],
)
def test_a_module_past_a_limit_is_refused_before_a_step(build, limit):
    for job in (effect_of, started):
        with pytest.raises(nafx.NafxError, match=limit):
            job(build())


def test_a_trace_that_fails_its_check_is_told_before_a_step():
    module = Written(lambda self, x: self.gain * x * 1000 / x.shape[-1], gain=torch.ones(1))
    with pytest.warns(nafx.NafxWarning, match="differs from forward.*trains all the same"):
        started(module)


def nan_on_silence_once_grown(self, x):
    return self.gain * x + 0 * (x.abs() + (1.02 - self.gain).clamp(min=0).detach()).log()


def fails_once_grown(self, x):
    assert self.gain < 1.2, "too much gain"
    return self.gain * x


@pytest.mark.learns
@pytest.mark.parametrize(
    ("function", "words"),
    [(nan_on_silence_once_grown, "trained weights.*NaN"), (fails_once_grown, "too much gain")],
)
def test_a_run_is_kept_if_only_its_trained_weights_fail(function, words, tmp_path):
    dry = DRY.with_samples(DRY.samples + 1e-4 * np.random.default_rng(0).standard_normal(RATE))
    module, path = Written(function, gain=torch.tensor(1.0)), tmp_path / "run.nafx"
    options = {"steps": 20, "delay_samples": 0, "save_to": path, "progress": False}
    effect, said = attempt(lambda: nafx.train(module, dry, dry.gain(9), **options))
    assert effect and re.search(words, said), said
    assert effect.module.gain > 1.02 and read_weights(path).weights["gain"] == effect.module.gain


def test_a_list_that_forward_returns_keeps_its_form_behind_the_gains():
    module = Written(lambda self, x: [self.small(x), "more"], small=faulty.Small())
    effect, x = started(module, normalise=True).finish(), torch.randn(1, 1, 50)
    sound, more = effect.module(x)
    expected = effect.output_gain * effect.network(effect.input_gain * x)[0]
    assert more == "more" and effect.output_gain != 1 and torch.equal(sound, expected)


@pytest.mark.parametrize("build", [nafx.models.SidechainNet, nafx.models.LongConvNet])
def test_a_network_that_states_a_long_context_may_be_a_layer_of_a_module(build):
    network = build(memory=1500)
    assert effect_of(nn.Sequential(network, nn.Tanh())).reach.context == network.context


def test_sides_that_are_linked_only_within_the_controls_range_play_together():
    module = nafx.layers.Compressor(linked=True, sample_rate=RATE)
    assert nafx.from_module(module, sample_rate=RATE, controls=module.controls()).in_channels == 2
