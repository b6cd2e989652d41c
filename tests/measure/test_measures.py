import numpy as np
import pyloudnorm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nafx_lab as nafx
from nafx_lab.measure.decay import energy_decay
from nafx_lab.measure.levels import active_level_db, remove_dc
from nafx_lab.measure.spectra import spectrum

RATE = 44_100
sine, noise = nafx.signals.sine, nafx.signals.noise
SILENCE = nafx.Audio(np.zeros(RATE), RATE)


@pytest.mark.parametrize(
    "name",
    ["steerable/drum_kit_clean.wav", "spring/notes_b_wet.flac", "cl1b/guitar_heavy_wet.flac"],
)
def test_loudness_agrees_with_pyloudnorm(shared, name):
    audio = nafx.load_audio(shared / "audio" / name)
    expected = pyloudnorm.Meter(audio.sample_rate).integrated_loudness(
        audio.samples.T.astype(float)
    )
    assert nafx.measure.loudness(audio) == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
@given(st.floats(-120, 20))
def test_loudness_follows_gain_even_below_the_gate(level_db):
    assert nafx.measure.loudness(sine(997, level_db=level_db)) == pytest.approx(
        level_db - 3.01, abs=0.1
    )


def test_short_clips_and_silence_stay_finite():
    with pytest.warns(nafx.NafxWarning, match="shorter"):
        assert nafx.measure.loudness(sine(997, seconds=0.1)) == pytest.approx(-15, abs=0.1)
    with pytest.warns(nafx.NafxWarning, match="shorter"):
        assert nafx.measure.dynamics(sine(5000, seconds=0.03)) < 0.5
    assert nafx.measure.loudness(SILENCE) == -200
    assert nafx.measure.brightness(sine(5000, seconds=0.01)) == pytest.approx(5000, rel=0.15)


@pytest.mark.parametrize("name", ["brightness", "crest_factor", "dynamics", "decay_time"])
def test_silence_has_no_character(name):
    with pytest.raises(nafx.NafxError, match="silent"):
        getattr(nafx.measure, name)(SILENCE)


@pytest.mark.parametrize("frames", [1025, 65_536, 65_537, 140_000])
def test_mrstft_equals_auraloss(frames):
    import auraloss
    import torch

    sizes = [32, 128, 512, 2048]
    loss = auraloss.freq.MultiResolutionSTFTLoss(sizes, [size // 2 for size in sizes], sizes)
    target = np.random.default_rng(0).standard_normal((2, frames)) * np.geomspace(1, 1e-6, frames)
    output, target = nafx.Audio(np.tanh(3 * target), RATE), nafx.Audio(target, RATE)
    expected = loss(*(torch.from_numpy(audio.samples)[None] for audio in (output, target)))
    assert nafx.measure.mrstft(output, target) == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.parametrize(
    ("hz", "standard_db"), [(100, -19.1), (1000, 0), (2500, 1.3), (16_000, -6.6)]
)
def test_a_weighting_follows_the_standard_table(hz, standard_db):
    target = sine(1000, seconds=4)
    output = target.with_samples(target.samples + 0.1 * sine(hz, seconds=4).samples)
    assert nafx.measure.esr(output, target) == pytest.approx(0.01, rel=1e-3)
    weighted_db = 10 * np.log10(nafx.measure.esr(output, target, "A") / 0.01)
    assert weighted_db == pytest.approx(standard_db, abs=0.15)


def test_esr_says_when_the_clips_do_not_match():
    assert nafx.measure.esr(SILENCE, sine()) == 1
    with pytest.warns(nafx.NafxWarning, match="first 22050"):
        assert nafx.measure.esr(sine(seconds=0.5), sine()) == 0
    with pytest.warns(nafx.NafxWarning, match="48000 Hz"):
        assert nafx.measure.esr(sine(sample_rate=48_000), sine()) < 1e-5
    with pytest.raises(nafx.NafxError, match="silent"):
        nafx.measure.esr(sine(), SILENCE)


def test_brightness_dynamics_and_level_on_known_signals():
    assert nafx.measure.brightness(noise()) == pytest.approx(RATE / 4, rel=0.02)
    offset = nafx.Audio(sine(3000, seconds=5).samples + 0.5, RATE)
    assert nafx.measure.brightness(offset) == pytest.approx(3000, rel=0.02)
    steps = nafx.Audio(
        np.hstack([sine(1000).samples, 0.1 * sine(1000).samples, [[0] * RATE]]), RATE
    )
    assert nafx.measure.dynamics(steps) == pytest.approx(20, abs=0.01)
    assert nafx.measure.crest_factor(offset) == pytest.approx(3.01, abs=0.01)
    assert nafx.measure.dynamics(steps.with_samples(steps.samples + 1)) == pytest.approx(
        20, abs=0.01
    )
    assert active_level_db(offset) == pytest.approx(-15.01, abs=0.01)
    assert spectrum(sine(RATE / 32, seconds=5))[1].max() == pytest.approx(-12, abs=0.1)


def test_dc_goes_without_a_thump():
    assert np.abs(remove_dc(nafx.Audio(np.full((2, 99_999), 0.5), RATE)).samples).max() < 1e-6


def decaying(t60_s, seconds, floor_db=-300.0):
    rng, times_s = np.random.default_rng(1), np.arange(round(seconds * RATE)) / RATE
    tail, hiss = rng.standard_normal((2, len(times_s)))
    return tail * 1000 ** (-times_s / t60_s) + 10 ** (floor_db / 20) * hiss


@pytest.mark.parametrize(
    ("t60_s", "seconds", "floor_db"),
    [
        (0.1, 2, -300),
        (0.5, 2, -300),
        (3, 4, -300),
        (3, 2, -300),
        (4, 1.6, -300),
        (1, 4, -45),
        (0.3, 3, -40),
    ],
)
def test_t60_of_synthetic_decays_cut_short_or_in_noise(t60_s, seconds, floor_db):
    response = nafx.Audio(decaying(t60_s, seconds, floor_db), RATE)
    assert nafx.measure.decay_time(response) == pytest.approx(t60_s, rel=0.05)


def test_t60_ignores_the_direct_sound_a_late_start_and_dc():
    samples = np.concatenate([np.zeros(9000), [1.0], 0.005 * decaying(1.2, 2)]) + 0.01
    assert nafx.measure.decay_time(nafx.Audio(samples, RATE)) == pytest.approx(1.2, rel=0.05)


def test_t60_of_echoes_and_of_no_tail():
    echoes = np.zeros(4 * RATE)
    echoes[:: RATE // 10] = 0.1 ** (np.arange(40) / 5)  # 4 dB every 0.1 s.
    assert nafx.measure.decay_time(nafx.Audio(echoes, RATE)) == pytest.approx(1.5, rel=0.05)
    assert 0 < nafx.measure.decay_time(nafx.signals.impulse()) < 0.001


@pytest.mark.parametrize("samples", [decaying(1e9, 1), decaying(20, 2), decaying(1, 1)[::-1]])
def test_what_does_not_fall_is_a_gap_not_a_number(samples):
    assert energy_decay(nafx.Audio(samples, RATE)).t60_s is None
    with pytest.raises(nafx.NafxError, match="does not fall"):
        nafx.measure.decay_time(nafx.Audio(samples, RATE))
