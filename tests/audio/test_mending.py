"""Spoil a clean take in a known way. What comes back must be the clean take."""

import json
import warnings

import numpy as np
import pytest
import soxr
from scipy.interpolate import CubicSpline

import nafx_lab as nafx
from nafx_lab.audio.pairing.pair import prepare_pair

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.errors.NafxWarning")

RATE = 22_050
DRY, WET = (
    nafx.example(n).crop(0, 9).resample(RATE).samples[0] for n in ("guitar", "guitar_overdrive")
)
TIME_S = np.arange(len(DRY)) / RATE


def prepare(wet, dry=DRY, **options):
    return prepare_pair(nafx.Audio(dry, RATE), nafx.Audio(wet, RATE, name="amp.wav"), **options)


def error(pair, clean=WET, shift=0):
    """The ESR of what trains, against the clean wet, where the pair's dry came from."""
    start = (pair.dry.samples.ctypes.data - DRY.ctypes.data) // 4 + shift
    used = np.concatenate(pair.parts)
    made, wanted = pair.wet.samples[0, used], np.pad(clean, (0, 99))[used + start]
    return np.sum((made - wanted) ** 2) / np.sum(wanted**2)


def only_fault(pair):
    (fault,) = json.loads(json.dumps(pair.record()))["faults"]
    return fault


def without(samples, at_s, lost):
    return np.delete(samples, np.s_[round(at_s * RATE) : round(at_s * RATE) + lost])


@pytest.mark.slow
@pytest.mark.parametrize("ppm", [20, -100, 500, -1000])
def test_drift_is_resampled_away(ppm):
    pair = prepare(soxr.resample(WET, RATE, RATE * (1 + ppm / 1e6)))
    assert pair.record()["drift_ppm"] == pytest.approx(ppm, abs=1)
    assert f"(amp.wav) drifts by {ppm:+d} ppm" in pair.notices[0]
    assert error(pair) < 1e-3 and pair.record()["faults"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("at_s", "lost"), [(0.4, 64), (0.3, 2400), (4.0, 3), (4.6, 256), (8.4, 32), (8.3, 4800)]
)
def test_a_dropout_is_named_and_both_sides_train(at_s, lost):
    pair = prepare(without(WET, at_s, lost))
    fault = only_fault(pair)
    assert (fault["kind"], fault["amount"]) == ("dropout", -lost)
    assert fault["time_s"] == pytest.approx(at_s, abs=0.1)
    assert error(pair) < 1e-9 and len(pair.parts) == 2 and pair.record()["used_s"] > 8.4
    assert not pair.time_varying


@pytest.mark.slow
@pytest.mark.parametrize("gap", [100, 2 * RATE])
def test_a_gap_is_closed(gap):
    pair = prepare(np.insert(WET, 4 * RATE, np.zeros(gap)))
    assert (only_fault(pair)["kind"], only_fault(pair)["amount"]) == ("gap", gap)
    assert error(pair) < 1e-9 and pair.record()["used_s"] > 8.5


def test_dropouts_that_come_like_clockwork_are_no_chorus():
    wet = WET
    for at_s in (7.5, 6, 4.5, 3, 1.5):
        wet = without(wet, at_s, 128)
    pair = prepare(wet)
    assert [fault["amount"] for fault in pair.record()["faults"]] == [-128] * 5
    assert error(pair) < 1e-9


def test_a_cable_that_is_turned_over_in_mid_take():
    pair = prepare(np.where(TIME_S < 6, WET, -WET))
    assert only_fault(pair)["kind"] == "polarity" and error(pair) < 1e-9


HISS = 1e-4 * np.random.default_rng(0).standard_normal(len(WET))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start_s", "stop_s", "instead", "kind"),
    [
        (6, 9, HISS, "dead"),
        (0, 2, 0 * WET, "dead"),
        (3, 9, HISS, "dead"),
        (4, 5, 0 * WET, "dead"),
        (4.5, 9, WET / 2, "level"),
        (0, 3, WET * 1.5, "level"),
        (3, 5, WET / 2, "level"),
        (5, 7, WET * 0.708, "level"),
        (4, 4.003, 0 * WET, "silent dropout"),
        (6, 9, np.roll(WET[::-1], 999), "mismatch"),
    ],
    ids=lambda value: "" if isinstance(value, np.ndarray) else None,
)
def test_a_spoilt_stretch_is_left_out(start_s, stop_s, instead, kind):
    pair = prepare(np.where((start_s <= TIME_S) & (stop_s > TIME_S), instead, WET))
    assert only_fault(pair)["kind"] == kind
    assert only_fault(pair)["time_s"] == pytest.approx(start_s, abs=0.3)
    assert error(pair) < 1e-9 and pair.record()["used_s"] > 9 - (stop_s - start_s) - 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("start_s", "stop_s"), [(2, 5), (8, 10)])
def test_a_dip_of_3_db_is_found_in_a_real_distortion(shared, start_s, stop_s):
    dry, wet = (
        nafx.load_audio(shared / f"audio/ds1/ds1_{side}.wav").crop(0, 14) for side in ("dry", "wet")
    )
    wet.samples[:, start_s * 48_000 : stop_s * 48_000] *= 0.708
    fault = only_fault(prepare_pair(dry, wet))
    assert (fault["kind"], round(fault["time_s"])) == ("level", start_s)
    assert fault["amount"] == pytest.approx(-3, abs=0.7)


def test_a_compressor_on_a_change_of_playing_is_no_level_step(shared):
    dry, wet = (nafx.load_audio(shared / f"audio/cl1b/clip01_{n}.flac") for n in ("dry", "wet"))
    assert not prepare_pair(dry.crop(2.41, 6.79), wet.crop(2.41, 6.79)).alignment.mending


def test_a_fuzz_that_rests_at_zero_has_no_dropouts(shared):
    fuzz = nafx.load_effect(shared / "models/wright_muff_gru32.json")
    dry = nafx.load_audio(shared / "audio/di/pop_punk.flac").crop(20, 23)
    assert not prepare_pair(dry, fuzz(dry)).alignment.mending


@pytest.mark.slow
def test_all_at_once_gets_one_notice():
    wet = soxr.resample(np.where(TIME_S < 7, WET, 0), RATE, RATE * 1.0002)
    with warnings.catch_warnings(record=True, action="always") as caught:
        pair = prepare(np.pad(without(wet, 3, 512), (10 * RATE, 0)))
    (notice,) = (str(each.message) for each in caught)
    for finding in ("drifts by +200 ppm", "512 samples at 13.0 s", "dead from 1"):
        assert finding in notice
    assert error(pair, shift=pair.record()["shift_samples"] - 10 * RATE) < 5e-3


def test_mending_can_be_turned_off():
    wet = without(WET, 4, 256)
    found = nafx.align(nafx.Audio(DRY, RATE), nafx.Audio(wet, RATE), delay_samples=0, mend=False)
    np.testing.assert_array_equal(found.wet.samples[0], wet)


@pytest.mark.slow
def test_a_clock_that_wanders_in_a_long_take():
    dry = nafx.signals.capture_signal(seconds=90, sample_rate=8000)
    wet, n = soxr.resample(dry.samples[0], 8000, 64_000), np.arange(dry.n_frames)
    slip = 50e-6 * n + 3 * (n / len(n)) ** 2
    found = nafx.align(dry, dry.with_samples(np.interp(8 * (n - slip), np.arange(len(wet)), wet)))
    assert np.ptp(found.timing.slip(n[8000:-8000]) - slip[8000:-8000]) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("cut_s", [30, -6.5])
def test_any_offset_is_found(cut_s):
    cut = round(cut_s * RATE)
    wet = np.pad(WET, (cut, 0)) if cut > 0 else WET[-cut:]
    found = nafx.align(nafx.Audio(DRY, RATE), nafx.Audio(wet, RATE))
    assert 0 <= found.delay_samples - cut <= 6 and found.confidence > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate_hz", "depth_ms", "mix"),
    [(5, 0.5, 0), (0.5, 3, 0), (0.05, 2, 0), (0.2, 2, 0.3), (0.1, 1, 1)],
)
def test_a_swept_delay_is_not_latency_drift_or_a_dropout(rate_hz, depth_ms, mix):
    delay_s = (5 + depth_ms * np.sin(2 * np.pi * rate_hz * TIME_S)) / 1000
    pair = prepare(mix * DRY + CubicSpline(TIME_S, DRY)((TIME_S - delay_s).clip(0)))
    assert not pair.alignment.mending and pair.record()["shift_samples"] == 0
    assert pair.time_varying or mix == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate_hz", "depth", "square"),
    [(5, 0.8, False), (0.1, 1, False), (0.5, 0.6, True), (1, 1, True)],
)
def test_a_tremolo_is_not_a_level_step(rate_hz, depth, square):
    wave = np.sin(2 * np.pi * rate_hz * TIME_S)
    pair = prepare(DRY * (1 - depth * (1 - (np.sign(wave) if square else wave)) / 2))
    assert not pair.alignment.mending and (pair.time_varying or rate_hz < 0.2)


def test_a_dropout_in_a_chorus_is_still_found():
    wet = nafx.classic.Chorus(sample_rate=RATE)(nafx.Audio(DRY, RATE)).samples[0]
    pair = prepare(without(wet, 5, 1000))
    assert only_fault(pair)["amount"] == -1000


def test_the_alignment_plot_shows_the_dropout():
    from matplotlib.figure import Figure

    pair = nafx.Audio(DRY, RATE), nafx.Audio(without(WET, 4, 256), RATE)
    ax = nafx.plots.alignment(*pair, ax=Figure().subplots())
    recorded, mended = (line.get_ydata() for line in ax.lines)
    assert np.ptp(recorded) == pytest.approx(256, abs=3) and np.ptp(mended) < 3
    (label,) = ax.texts
    assert (label.get_text(), round(label.get_position()[0])) == ("dropout", 4)
