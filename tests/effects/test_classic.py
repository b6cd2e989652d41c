import numpy as np
import pytest
from scipy import signal

import nafx_lab as nafx
from nafx_lab import classic
from nafx_lab.effects.classic import filters

RATE = 44_100
ALL = [getattr(classic, name) for name in classic.__all__]
PEDALS = [classic.Overdrive, classic.Distortion, classic.Fuzz]


def tone(hz, level_db, seconds=1.0, rate=RATE):
    time_s = np.arange(round(seconds * rate)) / rate
    return nafx.Audio(10 ** (level_db / 20) * np.sin(2 * np.pi * hz * time_s), rate)


def click(seconds, rate=RATE, height=0.01):
    return nafx.Audio(height * signal.unit_impulse(round(seconds * rate)), rate)


def spectrum_db(audio):
    """Of the last half second, indexed by hertz / 2. Even frequencies fall exactly on a bin."""
    last = audio.samples[0, -audio.sample_rate // 2 :].astype(float)
    return 20 * np.log10(2 * np.abs(np.fft.rfft(last)) / len(last) + 1e-15)


def gain_db(effect, hz, level_db=-80):
    return spectrum_db(effect(tone(hz, level_db, rate=effect.sample_rate)))[hz // 2] - level_db


@pytest.fixture(scope="module")
def riff():
    return nafx.example("guitar").crop(0, 1.5)


def test_filters_equal_scipys():
    for ours, theirs in [
        (filters.rc_lowpass(900, RATE), signal.butter(1, 900, fs=RATE, output="sos")),
        (filters.rc_highpass(90, RATE), signal.butter(1, 90, "high", fs=RATE, output="sos")),
        (filters.lowpass(900, 0.5**0.5, RATE), signal.butter(2, 900, fs=RATE, output="sos")),
        (filters.highpass(90, 0.5**0.5, RATE), signal.butter(2, 90, "high", fs=RATE, output="sos")),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    _, response = signal.sosfreqz(filters.bell(600, -5, 0.7, RATE), [0, 600], fs=RATE)
    assert 20 * np.log10(abs(response)) == pytest.approx([0, -5])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL)
def test_every_knob_changes_the_sound_and_stops_at_its_ends(kind, riff):
    effect = kind()
    usual = effect(riff).samples
    for index, knob in enumerate(effect.controls):
        at = {}
        for value in (knob.low, knob.high, knob.high + 1e6):
            controls = [control.default for control in effect.controls]
            controls[index] = value
            at[value] = effect(riff, controls).samples
        assert np.std(at[knob.high] - at[knob.low]) > 0.03 * np.std(usual), knob.name
        np.testing.assert_array_equal(at[knob.high + 1e6], at[knob.high])


@pytest.mark.parametrize("kind", ALL)
def test_silence_stays_silent_and_music_gains_no_dc(kind, riff):
    assert abs(kind()(nafx.Audio(np.zeros(4000), RATE)).samples).max() < 1e-5
    assert abs(kind()(riff).samples.mean()) < 5e-4


@pytest.mark.parametrize("kind", ALL)
def test_saves_with_its_settings(kind, riff, tmp_path):
    keyword, knob = next(iter(kind.KNOBS.items()))
    effect = kind(**{keyword: knob.low}, sample_rate=48_000)
    nafx.save_effect(effect, tmp_path / "e.nafx")
    loaded = nafx.load_effect(tmp_path / "e.nafx")
    assert type(loaded) is kind
    riff = riff.resample(48_000)
    np.testing.assert_array_equal(loaded(riff).samples, effect(riff).samples)


def test_wrong_settings_are_refused_with_the_right_ones():
    with pytest.raises(nafx.NafxError, match=r"'drive_db'.*not 'gain'"):
        classic.Fuzz(gain=3)
    with pytest.raises(nafx.NafxError, match=r"feedback must be from 0 to 0\.95"):
        classic.Delay(feedback=1.5)


@pytest.mark.parametrize(
    ("level_db", "threshold_db", "ratio", "makeup_db", "expected_db"),
    [(-40, -30, 4, 0, -40), (-10, -30, 4, 0, -25), (-10, -20, 2, 6, -9), (-30, -30, 4, 0, -30.56)],
)
def test_compressor_follows_its_static_curve(level_db, threshold_db, ratio, makeup_db, expected_db):
    effect = classic.Compressor(threshold_db=threshold_db, ratio=ratio, makeup_db=makeup_db)
    assert level_db + gain_db(effect, 1000, level_db) == pytest.approx(expected_db, abs=0.1)


@pytest.mark.parametrize("rate", [22_050, 96_000])
def test_compressor_attack_and_release_are_time_constants(rate):
    step = np.repeat([1.0, 0.001], rate // 2)
    settings = {"threshold_db": -20, "ratio": 2, "makeup_db": 0, "sample_rate": rate}

    def reduction_db(at_s, **times):
        wet = classic.Compressor(**settings, **times)(nafx.Audio(step, rate))
        return -20 * np.log10(wet.samples[0] / step)[round(at_s * rate)]

    assert reduction_db(0.02, attack_ms=20) == pytest.approx(10 * (1 - 1 / np.e), rel=0.02)
    assert reduction_db(0.7, attack_ms=0.1, release_ms=200) == pytest.approx(10 / np.e, rel=0.02)


@pytest.mark.parametrize(("rate", "time_ms", "feedback"), [(RATE, 200, 0.5), (96_000, 125, 0.8)])
def test_echoes_come_on_time_and_fall_by_the_feedback(rate, time_ms, feedback):
    effect = classic.Delay(time_ms=time_ms, feedback=feedback, mix=0.25, sample_rate=rate)
    frames = rate * time_ms // 1000
    dry, first, second = effect(click(1, rate)).samples[0, : 3 * frames].reshape(3, -1) / 0.01
    assert dry[0] == pytest.approx(1)
    assert abs(dry[1:-2]).max() < 1e-6
    assert np.argmax(first) / rate < 5e-4

    def at(hz, echo):
        return abs(signal.freqz(echo, worN=[hz], fs=rate)[1][0])

    assert at(800, first) == pytest.approx(0.5, rel=0.02)
    assert at(800, second) / at(800, first) == pytest.approx(feedback, rel=0.02)
    assert at(6400, second) / at(6400, first) < 0.3 * feedback


def test_loud_echoes_do_not_run_away():
    wet = classic.Delay(time_ms=20, feedback=0.95, mix=1)(tone(500, 0, seconds=3))
    assert abs(wet.samples).max() < 1


def t60_s(response, band_hz):
    sos = signal.butter(4, band_hz, "bandpass", fs=response.sample_rate, output="sos")
    energy = np.cumsum(signal.sosfilt(sos, response.samples[0])[::-1] ** 2)[::-1]
    start, end = (np.argmax(energy < energy[0] * 10**drop) for drop in (-0.5, -3.5))
    return 2 * (end - start) / response.sample_rate


@pytest.mark.parametrize(("rate", "decay_s"), [(RATE, 0.6), (RATE, 3.0), (96_000, 1.5)])
def test_reverb_decays_in_the_time_asked_and_sooner_in_the_treble(rate, decay_s):
    effect = classic.Reverb(decay_s=decay_s, mix=1, sample_rate=rate)
    response = effect(click(1.2 * decay_s, rate))
    assert t60_s(response, (200, 1000)) == pytest.approx(decay_s, rel=0.07)
    assert t60_s(response, (6000, 9000)) < 0.9 * decay_s


def test_reverb_waits_for_its_predelay_is_dense_and_keeps_its_level():
    short, long = (
        classic.Reverb(decay_s=decay_s, predelay_ms=50, mix=1)(click(4)).samples[0]
        for decay_s in (0.5, 5)
    )
    assert np.argmax(abs(long) > 1e-7) / RATE == pytest.approx(0.05, abs=0.001)
    assert abs(20 * np.log10(long.std() / short.std())) < 3
    # In Gaussian noise 32 % of the samples lie beyond one deviation; in a flutter, far fewer.
    stretch = long[round(0.12 * RATE) : round(0.14 * RATE)]
    assert np.mean(abs(stretch) > stretch.std()) > 0.27


@pytest.mark.parametrize("kind", [classic.Distortion, classic.Fuzz, classic.Amplifier])
def test_drive_and_level_are_plain_gains_for_quiet_signals(kind):
    usual = gain_db(kind(drive_db=0, level_db=0), 1000, -60)
    assert gain_db(kind(drive_db=10, level_db=-4), 1000, -60) - usual == pytest.approx(6, abs=0.1)


def test_quiet_overdrive_is_the_guitar_plus_its_amplified_middle():
    s = 1j  # at the corner of both filters
    expected = abs((1 + 10 * s / (s + 1)) / (s * 720 / 8000 + 1) ** 2)
    effect = classic.Overdrive(drive_db=20, tone_hz=8000, level_db=0)
    assert gain_db(effect, 720) == pytest.approx(20 * np.log10(expected), abs=0.1)


@pytest.mark.parametrize("kind", PEDALS)
def test_tone_is_6_db_down_at_its_frequency(kind):
    wide_open_db = -20 * np.log10(1 + (np.tan(np.pi / 44.1) / np.tan(np.pi * 8 / 44.1)) ** 2)
    change = gain_db(kind(tone_hz=1000), 1000) - gain_db(kind(tone_hz=8000), 1000)
    assert change == pytest.approx(-6.02 - wide_open_db, abs=0.05)


@pytest.mark.parametrize(
    ("keyword", "hz", "expected_db"),
    [("bass_db", 200, 3.96), ("middle_db", 700, 6), ("treble_db", 2500, 3.96)],
)
def test_amplifier_tone_controls(keyword, hz, expected_db):
    change = gain_db(classic.Amplifier(**{keyword: 6}), hz) - gain_db(classic.Amplifier(), hz)
    assert change == pytest.approx(expected_db, abs=0.1)


@pytest.mark.parametrize("kind", [*PEDALS, classic.Amplifier])
def test_clipping_adds_the_right_harmonics_and_few_aliases(kind):
    hz = 1318  # the top E of a guitar, played hard
    levels = spectrum_db(kind()(tone(hz, -14)))
    levels -= levels[hz // 2]
    assert levels[3 * hz // 2] > -25
    lopsided = kind in (classic.Fuzz, classic.Amplifier)
    assert levels[hz] > -45 if lopsided else levels[hz] < -80
    assert np.delete(levels, np.s_[:: hz // 2]).max() < -60
