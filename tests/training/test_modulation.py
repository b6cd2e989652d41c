"""Learning effects that move. The targets are written here, apart from the engine."""

import re
import warnings

import numpy as np
import pytest
import torch
from scipy import interpolate, signal

import nafx_lab as nafx
from nafx_lab.training.jobs import begin
from nafx_lab.training.recipes.modulation.learning import ModulationTask

RATE, TRAINING_S = 22_050, 6
QUIET = {"progress": False, "steps": 10}


@pytest.fixture(scope="module")
def guitar():
    return nafx.example("guitar").resample(RATE).crop(0, 9)


def wave(dry, rate_hz, shape="sine", phase=0.3, drift=0.0):
    time_s = np.arange(dry.n_frames) / RATE
    turned = 2 * np.pi * (rate_hz * time_s + phase + drift * np.sin(0.7 * time_s))
    shapes = {"sine": np.sin, "saw": signal.sawtooth, "triangle": lambda x: signal.sawtooth(x, 0.5)}
    return shapes[shape](turned)


def tremolo(dry, lfo):
    return dry.with_samples(dry.samples * (0.7 + 0.3 * lfo))


def chorus(dry, delay_ms, dry_level=0.6):
    frames, x = np.arange(dry.n_frames), dry.samples[0]
    late = interpolate.CubicSpline(frames, x)(np.maximum(frames - delay_ms * RATE / 1000, 0))
    return dry.with_samples(dry_level * x + 0.6 * late)


def learn(dry, wet, **keywords):
    return nafx.capture(dry.crop(0, TRAINING_S), wet.crop(0, TRAINING_S), **QUIET | keywords)


def error_afterwards(effect, dry, wet, controls=None):
    """On the seconds after the take, with the LFO running on."""
    return nafx.measure.esr(effect(dry, controls).crop(TRAINING_S), wet.crop(TRAINING_S))


@pytest.fixture(scope="module")
def learned_chorus(guitar):
    return learn(guitar, chorus(guitar, 12 + 2 * wave(guitar, 1.3, "triangle")))


PEDALS = {
    "a tremolo at 11.30 Hz, dipping by (5[789]|6[01]) %": lambda x: tremolo(
        x, wave(x, 11.3, "saw")
    ),
    "a vibrato at 5.10 Hz, sweeping 6.5 to 7.5 ms": lambda x: chorus(x, 7 + wave(x, 5.1) / 2, 0),
    "a flanger at 0.35 Hz, sweeping .* with a feedback of -0.80": nafx.classic.Flanger(
        feedback=-0.8, sample_rate=RATE
    ),
    "a phaser at 0.80 Hz, sweeping 4 stages from 2[67].": nafx.classic.Phaser(sample_rate=RATE),
}
STEPS = {"vibrato": 40, "flanger": 40}


@pytest.mark.learns
@pytest.mark.parametrize("verdict", PEDALS, ids=lambda text: text.split()[1])
def test_capture_learns_it_unasked(guitar, verdict):
    wet = PEDALS[verdict](guitar)
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always", nafx.NafxWarning)
        effect = learn(guitar, wet, steps=STEPS.get(verdict.split()[1], 10))
    assert [str(each.message) for each in notices if each.category is nafx.NafxWarning] == []
    assert effect.info["takes"][0]["shift_samples"] == 0
    assert effect.name == f"Learned {verdict.split()[1]}"
    assert error_afterwards(effect, guitar, wet) < 0.003
    assert re.search(verdict, effect.info["verdict"]), effect.info["verdict"]
    assert effect.info["steps"] < 40  # Those that are given so many stop when done.


@pytest.mark.learns
def test_its_knobs_do_what_the_pedals_would(guitar, learned_chorus):
    knobs = {control.name: control.default for control in learned_chorus.controls}
    assert list(knobs) == ["rate_hz", "depth", "phase", "feedback", "mix"]
    for turned, wet in [
        ({}, chorus(guitar, 12 + 2 * wave(guitar, 1.3, "triangle"))),
        ({"rate_hz": 4}, chorus(guitar, 12 + 2 * wave(guitar, 4, "triangle"))),
        ({"depth": 0.5, "phase": 0.4}, chorus(guitar, 12 + wave(guitar, 1.3, "triangle", 0.7))),
        ({"mix": 1}, chorus(guitar, 12 + 2 * wave(guitar, 1.3, "triangle"), 0)),
    ]:
        assert error_afterwards(learned_chorus, guitar, wet, [*(knobs | turned).values()]) < 0.003


@pytest.mark.learns
def test_a_saved_one_plays_the_same_and_can_be_gone_on_from(guitar, learned_chorus, tmp_path):
    nafx.save_effect(learned_chorus, tmp_path / "chorus.nafx")
    loaded = nafx.load_effect(tmp_path / "chorus.nafx")
    np.testing.assert_array_equal(loaded(guitar).samples, learned_chorus(guitar).samples)
    assert loaded.controls == learned_chorus.controls
    # One cycle of a new take, at another phase, is too little to learn from afresh.
    dry = guitar.crop(2, 9)
    wet = chorus(dry, 12 + 2 * wave(dry, 1.3, "triangle", 0.85))
    short = {"architecture": "modulation", "steps": 1, "progress": False}
    again, afresh = (
        nafx.capture(dry.crop(0, 0.9), wet.crop(0, 0.9), start_from=start, **short)
        for start in (loaded, None)
    )
    assert nafx.measure.esr(again(dry), wet) < 0.02 < nafx.measure.esr(afresh(dry), wet)


@pytest.mark.learns
def test_each_take_has_its_own_phase_and_may_drift(guitar):
    drys = [guitar.crop(0, 4.5), guitar.crop(4.5, 9)]
    waves = [wave(drys[0], 2.2), wave(drys[1], 2.2, phase=0.9, drift=0.02)]
    wets = [chorus(dry, 9 + 1.5 * lfo) for dry, lfo in zip(drys, waves, strict=True)]
    effect = nafx.capture(drys, wets, **QUIET | {"steps": 20})
    assert effect.info["loss"] < 0.01
    assert nafx.measure.esr(effect(drys[0]), wets[0]) < 0.02


@pytest.mark.learns
def test_two_lfos_at_once(guitar):
    wet = chorus(guitar, 8 + wave(guitar, 3.3) + 0.4 * wave(guitar, 0.47, "triangle"))
    effect = learn(guitar, wet)
    assert "3.30 and 0.47 Hz" in effect.info["verdict"]
    assert error_afterwards(effect, guitar, wet) < 0.003


@pytest.mark.learns
@pytest.mark.parametrize(("latency", "dry_level"), [(-300, 0.6), (700, 0.25)])
def test_latency_is_left_out_and_the_moving_delay_kept(guitar, latency, dry_level):
    wet = chorus(guitar, 5 + 2 * wave(guitar, 0.6), dry_level)
    made = learn(guitar, wet.with_samples(np.roll(wet.samples, latency)), steps=5)(guitar)
    # Aligning leaves the wet a few frames late, to be safe.
    errors = [nafx.measure.esr(made, wet.with_samples(np.roll(wet.samples, n))) for n in range(8)]
    assert min(errors) < 0.003


@pytest.mark.learns
def test_less_than_one_cycle_is_said_and_a_sine_still_runs_on(guitar):
    wet = chorus(guitar, 4 + 2 * wave(guitar, 0.13))
    effect = learn(guitar, wet)
    assert "less than one cycle" in effect.info["verdict"]
    assert error_afterwards(effect, guitar, wet) < 0.01


@pytest.mark.learns
def test_a_delay_that_jumps(guitar):
    wet = chorus(guitar, 4 + wave(guitar, 2.1, "saw"))
    assert error_afterwards(learn(guitar, wet), guitar, wet) < 0.02


class OwnChorus(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.lfo = nafx.layers.Oscillator(1.5, phase=0.26, sample_rate=RATE)
        self.lfo.rate_hz.requires_grad = self.lfo.shape.requires_grad = False
        self.delay = nafx.layers.VariableDelay(5, sample_rate=RATE)
        self.level = torch.nn.Parameter(torch.tensor(0.4))

    def forward(self, x):
        return self.level * (x + self.delay(x, 3 + 0.5 * self.lfo(x)))


@pytest.mark.learns
def test_a_students_oscillator_knows_the_time_in_training(guitar):
    dry = guitar.crop(0, 3)
    wet = chorus(dry, 3 + 0.5 * wave(dry, 1.5))
    effect = nafx.train(OwnChorus(), dry, wet, steps=60, progress=False)
    untrained = nafx.from_module(OwnChorus(), sample_rate=RATE)
    assert nafx.measure.esr(effect(dry), wet) < 0.005 < 0.1 < nafx.measure.esr(untrained(dry), wet)
    assert effect.info["loss"] < 0.005


def chosen_task(dry, wet):
    return type(begin(nafx.capture, dry, wet, steps=1).task)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Compressor", "Fuzz", "Delay", "Reverb"])
def test_a_loop_through_a_pedal_that_stands_still_never_gets_it(guitar, name):
    loop = guitar.with_samples(np.tile(guitar.crop(0, 0.6).samples, 7))
    assert (
        chosen_task(loop, getattr(nafx.classic, name)(sample_rate=RATE)(loop)) is not ModulationTask
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dry", "wet", "moves"),
    [
        ("steerable/drum_kit_clean.wav", "steerable/drum_kit_comp_agg.wav", False),
        ("cl1b/clip01_dry.flac", "cl1b/clip01_wet.flac", False),
        ("tape/clip70_dry.flac", "tape/clip70_wet.flac", False),
        ("tape/clip98_dry.flac", "tape/clip98_wet.flac", False),
        ("egfx/note7_dry.wav", "egfx/note7_chorus_wet.wav", True),
        ("egfx/note8_dry.wav", "egfx/note8_phaser_wet.wav", True),
    ],
)
def test_real_recordings_get_it_only_if_they_move(shared, dry, wet, moves):
    dry, wet = (nafx.load_audio(shared / "audio" / name) for name in (dry, wet))
    times = (3.1, 8.56) if dry.duration_s > 9 else (0, 9)  # One slow cycle fits the CL 1B here.
    assert (chosen_task(dry.crop(*times), wet.crop(*times)) is ModulationTask) == moves


@pytest.mark.slow
def test_forced_on_a_pair_that_stands_still_it_says_so(guitar):
    dry = guitar.crop(0, 3)
    wet = nafx.classic.Overdrive(sample_rate=RATE)(dry)
    effect = nafx.capture(dry, wet, architecture="modulation", steps=3, progress=False)
    assert "may not move" in effect.info["verdict"]


@pytest.mark.learns
def test_steer_leads_to_it(guitar):
    dry = guitar.crop(0, 4)
    wet = chorus(dry, 15 + wave(dry, 0.9))
    with pytest.warns(nafx.NafxWarning, match='architecture="modulation"'):
        assert len(nafx.steer(dry, wet, steps=1, progress=False).controls) == 2
    effect = nafx.steer(dry, wet, architecture="modulation", steps=4, progress=False)
    assert nafx.measure.esr(effect(dry), wet) < 0.01


@pytest.mark.slow
def test_what_it_cannot_honour_is_refused(guitar, learned_chorus):
    wet = tremolo(guitar, wave(guitar, 4))
    for keywords, cause in [
        ({"hidden_size": 8}, "no setting 'hidden_size'"),
        ({"recipe": "paper"}, "no published recipe"),
        ({"loss": nafx.losses.mae}, "no loss="),
        ({"architecture": "lstm", "start_from": learned_chorus}, "brings its own network"),
    ]:
        with pytest.raises(nafx.NafxError, match=cause):
            nafx.capture(guitar, wet, **{"architecture": "modulation"} | keywords)
    with pytest.raises(nafx.NafxError, match="takes no knobs="):
        nafx.capture(guitar, [wet, wet], architecture="modulation", knobs={"speed": [0, 1]})
    with pytest.raises(nafx.NafxError, match="too short"):
        nafx.capture(guitar.crop(0, 0.3), wet.crop(0, 0.3), architecture="modulation")


def slow_compressor():
    dry = nafx.example("bass").crop(3, 8).resample(RATE)
    settings = {"threshold_db": -35, "attack_ms": 60, "release_ms": 900}
    return dry, nafx.classic.Compressor(**settings, sample_rate=RATE)(dry)


@pytest.mark.slow
def test_a_slow_compressor_gets_no_lfo_and_no_name_if_one_is_forced():
    assert chosen_task(*slow_compressor()) is not ModulationTask
    effect = nafx.capture(*slow_compressor(), architecture="modulation", steps=2, progress=False)
    assert "may not move by itself" in effect.info["verdict"]
    assert not re.search("excellent|good|tremolo", effect.info["verdict"])


def test_a_slapback_echo_is_no_chorus(guitar):
    dry = guitar.crop(0, 3)
    assert chosen_task(dry, chorus(dry, 61.3)) is not ModulationTask


@pytest.mark.slow
def test_a_poor_fit_names_no_kind(guitar):
    dry = guitar.crop(0, 3)
    wet = tremolo(nafx.classic.Fuzz(sample_rate=RATE)(dry), wave(dry, 4))
    effect = nafx.capture(dry, wet, architecture="modulation", steps=3, progress=False)
    assert not re.search("It is a|tremolo|phaser|flanger|chorus", effect.info["verdict"])
