import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve

import nafx_lab as nafx
from nafx_lab.explore.responses import impulse_response
from nafx_lab.training.jobs import begin
from nafx_lab.training.recipes.hiss import hiss_of
from nafx_lab.training.recordings import Recordings


def reverberated(dry, t60_s=0.8):
    time_s = np.arange(dry.sample_rate) / dry.sample_rate
    tail = 0.02 * np.random.default_rng(0).standard_normal(len(time_s)) * 1000 ** (-time_s / t60_s)
    tail[0] = 0.5
    return dry.with_samples(fftconvolve(dry.samples[0], tail)[: dry.n_frames])


@pytest.mark.learns
def test_a_short_effect_is_learned_at_the_recordings_level_and_polarity(dry, clipped):
    wet = clipped.with_samples(-0.1 * clipped.samples)
    effect = nafx.steer(dry, wet, steps=150)
    output = effect(dry)
    assert effect.info["ok"] and effect.network_kind == "sidechain"
    assert nafx.measure.loudness(output) == pytest.approx(nafx.measure.loudness(wet), abs=1)
    assert np.corrcoef(output.samples[0], wet.samples[0])[0, 1] > 0.5
    assert effect.info["loss"] < 0.7 * effect.info["dry_loss"]


@pytest.mark.slow
def test_a_reverb_starts_from_a_fit_whose_controls_change_its_decay():
    dry = nafx.example("drums").resample(16_000)
    effect = nafx.steer(dry, reverberated(dry), steps=1)

    def t60_s(controls):
        return nafx.measure.decay_time(impulse_response(effect, controls, level_db=-20))

    assert effect.network_kind == "long_conv"
    assert t60_s((0, 0)) == pytest.approx(0.8, rel=0.15)
    corners = [t60_s((a, b)) for a in (-5, 5) for b in (-5, 5)]
    assert max(corners) > 2 * min(corners)


@pytest.mark.learns
def test_training_betters_the_fit_of_a_reverb_that_is_not_linear():
    dry = nafx.example("drums").resample(16_000)
    wet = reverberated(dry, t60_s=0.3)
    wet = wet.with_samples(np.tanh(0.5 * wet.samples / wet.samples.std()))
    effect = nafx.steer(dry, wet, architecture="long_conv", memory=6000, steps=40)
    assert effect.info["loss"] < 0.9 * effect.info["held_out_losses"][0][1]


@pytest.mark.slow
def test_steps_repeat_exactly_and_seeds_differ(dry, clipped):
    first, again, other = (
        nafx.steer(dry, clipped, steps=5, seed=s)(dry, (1, 2)) for s in (0, 0, 1)
    )
    assert (first.samples == again.samples).all()
    assert not np.allclose(first.samples, other.samples, atol=1e-3)


@pytest.mark.slow
def test_a_very_quiet_take_with_an_offset_trains_like_a_clean_one(dry, clipped):
    clean = begin(nafx.steer, dry, clipped).task
    quiet = [x.with_samples(1e-3 * x.samples + 2e-4) for x in (dry, clipped)]
    with pytest.warns(nafx.NafxWarning, match="DC offset"):
        faint = begin(nafx.steer, *quiet).task
    # The same losses on the same crops: training cannot tell the two apart.
    for _ in range(5):
        assert faint.loss(0).item() == pytest.approx(clean.loss(0).item(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["sidechain", "long_conv", "tcn"])
@pytest.mark.parametrize("n_controls", [0, 3])
def test_a_tiny_clip_trains_with_any_number_of_controls(dry, clipped, architecture, n_controls):
    pair = dry.crop(0.5, 0.6), clipped.crop(0.5, 0.6)
    effect = nafx.steer(*pair, steps=3, architecture=architecture, n_controls=n_controls)
    assert len(effect.controls) == n_controls
    assert np.isfinite(effect(dry).samples).all()
    assert "audio that it trained on" in effect.info["verdict"]


@pytest.mark.learns
def test_the_papers_recipe(dry, clipped):
    run = begin(nafx.steer, dry, clipped, recipe="paper", steps=2)
    plane = run.task.network.blocks[1].film.adaptor.weight.clone()
    effect = run.finish()
    assert (effect.parameter_count, effect.receptive_field) == (21_803, 8_889)
    assert run.best_loss < 0.95 * run.held_out_losses[0][1]
    assert isinstance(run.descent.optimizer, torch.optim.Adam)
    assert [run.descent.schedule(0, p, []) for p in (0.79, 0.8, 0.95)] == [1, 0.1, 0.01]
    assert torch.equal(run.task.network.blocks[1].film.adaptor.weight, plane)


def test_a_tail_longer_than_the_network_names_the_one_that_fits():
    dry = nafx.example("drums").resample(16_000)
    with pytest.warns(nafx.NafxWarning, match="long_conv"):
        begin(nafx.steer, dry, reverberated(dry), architecture="tcn", layers=2)


def test_the_same_file_twice_is_a_failed_run(dry):
    with pytest.warns(nafx.NafxWarning, match="no better than the dry"):
        assert not nafx.steer(dry, dry, steps=3).info["ok"]


def test_a_silent_result_is_a_failed_run(dry, clipped):
    run = begin(nafx.steer, dry, clipped)
    run.task.output_gain = 1e-9
    assert "failed: the result is silent" in run.effect().info["verdict"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"architecture": "lstm"}, "architecture"),
        ({"recipe": "slow"}, "recipe"),
        ({"chanels": 3}, "no setting 'chanels'"),
        ({"architecture": "tcn", "layers": 9}, "limit is 30 s"),
        ({"architecture": "tcn", "channels": 4000}, "parameters"),
        ({"seed": -1}, "seed"),
        ({"device": "abacus"}, "abacus"),
    ],
)
def test_bad_settings_are_refused(dry, clipped, options, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        nafx.steer(dry, clipped, steps=1, **options)


@pytest.mark.learns
def test_one_recording_lends_its_dynamics_and_the_source_keeps_its_notes(dry):
    other = nafx.example("guitar").crop(5, 10).resample(16_000)
    recording = other.with_samples(0.2 * np.tanh(4 * other.samples / other.samples.std()))
    effect = nafx.steer(wet=recording, source=dry, steps=350)
    output = effect(dry)
    # So hard a clipper is about half reached: seeds leave 0.46 to 0.52 of the gap in dynamics.
    for measure, share in ((nafx.measure.dynamics, 0.65), (nafx.measure.loudness, 0.2)):
        assert abs(measure(output) - measure(recording)) < share * abs(
            measure(dry) - measure(recording)
        )
    spectra = [np.abs(np.fft.rfft(x.samples[0])) for x in (output, dry, recording.crop(0, 4))]
    likeness = np.corrcoef(spectra)[0]
    assert likeness[1] > max(0.7, likeness[2])


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["sidechain", "tcn"])
def test_a_recording_of_a_fuzz_starts_as_a_clipper(dry, architecture):
    other = nafx.example("guitar_long").crop(0, 8).resample(16_000)
    fuzz = other.with_samples(np.clip(200 * other.samples, -0.2, 0.2))
    effect = nafx.steer(wet=fuzz, source=dry, steps=1, architecture=architecture)
    assert nafx.measure.crest_factor(effect(dry)) < nafx.measure.crest_factor(dry) - 8


@pytest.mark.slow
def test_one_recording_needs_no_source_but_does_need_sound(clipped):
    assert nafx.steer(wet=clipped, steps=2).sample_rate == 16_000
    with pytest.raises(nafx.NafxError, match=r"The wet recording.* is silent"):
        nafx.steer(wet=clipped.gain(-1000), steps=2)
    with pytest.raises(nafx.NafxError, match=r"The source recording.* is silent"):
        nafx.steer(wet=clipped, source=clipped.gain(-1000), steps=2)


def treble_db(audio):
    powers = np.abs(np.fft.rfft(audio.samples[0])) ** 2
    return 10 * np.log10(powers[len(powers) // 2 :].sum() / powers.sum())


@pytest.mark.learns
def test_a_wets_hiss_is_not_copied_as_treble():
    dry, drums = nafx.example("guitar").crop(0, 5), nafx.example("drums").crop(0, 2)
    clean = dry.with_samples(0.3 * np.tanh(dry.samples / 0.15))
    hiss = 0.03 * clean.samples.std() * np.random.default_rng(0).standard_normal(dry.n_frames)
    wet = clean.with_samples(clean.samples + hiss)
    run = begin(nafx.steer, dry, wet, steps=150, delay_samples=0)
    effect = run.finish()
    assert not run.task.hears_polarity  # so the result's polarity is still set from the waveform
    assert treble_db(effect(drums)) - treble_db(drums) < 4
    assert effect.info["loss"] < 0.9 * effect.info["held_out_losses"][0][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dry_file", "wet_file", "hiss_db"),
    [
        ("tape/clip98_dry.flac", "tape/clip98_wet.flac", -44),
        ("steerable/acgtr_clean.wav", "steerable/acgtr_reverb.wav", None),
        ("steerable/drum_kit_clean.wav", "steerable/drum_kit_comp_agg.wav", None),
    ],
)
def test_hiss_is_found_on_tape_and_not_in_a_reverb(shared, dry_file, wet_file, hiss_db):
    recordings = Recordings(shared / "audio" / dry_file, shared / "audio" / wet_file, channel=0)
    powers = hiss_of(recordings.takes())
    found_db = 10 * powers.mean().log10().item()
    assert found_db < -60 if hiss_db is None else found_db == pytest.approx(hiss_db, abs=3)
