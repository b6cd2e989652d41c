import tracemalloc
import warnings

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.audio.pairing.pair import prepare_pair, prepare_pairs

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.errors.NafxWarning")

RATE = 16_000
DRY = nafx.signals.capture_signal(seconds=8, sample_rate=RATE).samples[0]
WET = 0.3 * np.arctan(9 * DRY)


def prepare(dry=DRY, wet=WET, **options):
    dry, wet = nafx.Audio(dry, RATE, name="di.wav"), nafx.Audio(wet, RATE, name="amp.wav")
    return prepare_pair(dry, wet, **options)


def said(pair):
    return " ".join(pair.notices)


def test_a_clean_pair_passes_untouched_and_in_silence():
    pair = prepare()
    assert pair.notices == ()
    np.testing.assert_array_equal(pair.wet.samples[0], WET)
    assert "8.0 s" in pair.summary()[0]


@pytest.mark.parametrize(
    ("gains", "side", "sign"), [((1, 1), "left", 1), ((0, 1), "right", 1), ((-1, 1), "left", -1)]
)
def test_stereo_keeps_its_duration_and_never_cancels(gains, side, sign):
    with pytest.warns(nafx.NafxWarning, match=rf"{side} channel of the wet recording \(amp\.wav\)"):
        pair = prepare(wet=np.outer(gains, WET))
    np.testing.assert_allclose(pair.wet.samples, [sign * WET])
    assert pair.alignment.inverted == (sign < 0)


def test_the_channel_can_be_chosen():
    np.testing.assert_allclose(prepare(wet=np.outer([1, 2], WET), channel=1).wet.samples, [2 * WET])
    with pytest.raises(nafx.NafxError, match=r"Channel 1 of .*amp\.wav.* is silent"):
        prepare(wet=np.outer([1, 0], WET), channel=1)


def test_rates_are_matched_and_named():
    wet = nafx.Audio(WET, RATE, name="amp.wav").resample(44_100)
    pair = prepare_pair(nafx.Audio(DRY, RATE), wet)
    assert "(amp.wav) is at 44100 Hz and was resampled to 16000 Hz" in said(pair)
    assert nafx.measure.esr(pair.wet, nafx.Audio(WET, RATE)) < 0.01
    faster = prepare(sample_rate=32_000, delay_samples=-5)
    assert (faster.dry.sample_rate, faster.alignment.delay_samples) == (32_000, -10)


@pytest.mark.parametrize(("extra", "amount"), [(RATE // 10, "0.10 s of"), (3 * RATE, "3.00 s of")])
def test_lengths_are_trimmed_and_the_amount_is_told(extra, amount):
    pair = prepare(wet=np.pad(WET, (0, extra)))
    assert pair.dry.n_frames == pair.wet.n_frames == len(DRY)
    assert f"{amount} the wet recording (amp.wav)" in said(pair)


def test_a_trim_of_a_few_samples_gets_no_notice():
    pair = prepare(wet=np.pad(WET, (0, 13)))
    assert pair.wet.n_frames == len(DRY) and not pair.notices
    assert "took 13 samples of" in " ".join(pair.summary())


@pytest.mark.slow
def test_unrelated_takes_and_the_same_file_twice(shared):
    first, second = (
        nafx.load_audio(shared / f"audio/di/{n}.flac").crop(0, 6).resample(RATE)
        for n in ("mayer", "power")
    )
    pair = prepare_pair(first, second)
    assert "unrelated" in said(pair)
    assert (pair.alignment.delay_samples, pair.alignment.confidence, pair.memory_s) == (0, 0, 0)
    assert "same file" in said(prepare_pair(first, first))


@pytest.mark.slow
def test_the_same_notes_on_another_instrument_get_a_notice():
    pair = prepare_pair(nafx.example("piano"), nafx.example("piano_as_guitar"))
    assert "same notes on another instrument" in said(pair)
    assert pair.alignment.delay_samples == 0


@pytest.mark.slow
def test_only_runs_of_flat_samples_count_as_clipping():
    assert prepare(wet=WET / np.abs(WET).max()).notices == ()
    assert prepare(wet=9 * WET).notices == ()
    assert prepare(dry=np.round(DRY * 128) / 128).notices == ()
    assert "(amp.wav) is clipped flat" in said(prepare(wet=np.clip(3 * WET, -1, 1)))
    assert "(di.wav) is clipped flat" in said(prepare(dry=np.clip(DRY, -0.2, 0.2)))


@pytest.mark.parametrize(
    ("wet", "cause"),
    [(0 * WET, "silent"), (0 * WET + 0.1, "silent"), (WET * np.nan, "NaN"), (WET[:0], "0 samples")],
)
def test_refusals_name_the_file(wet, cause):
    with pytest.raises(nafx.NafxError, match=rf"amp\.wav.*{cause}"):
        prepare(wet=wet)


@pytest.mark.parametrize("frames", [64, 500, 3000])
def test_very_short_clips_get_a_notice(frames):
    pair = prepare(DRY[20_000:][:frames], WET[20_000:][:frames])
    assert "shorter windows" in said(pair)
    assert (pair.alignment.delay_samples, pair.memory_s) == (0, 0)


@pytest.mark.slow
def test_working_memory_does_not_grow_with_length():
    def peak_bytes(repeats):
        dry = nafx.signals.noise(seconds=25 * repeats, sample_rate=RATE).samples
        wet = np.tanh(9 * dry)
        tracemalloc.start()
        nafx.measure.esr(prepare(dry, wet).wet, nafx.Audio(dry, RATE), "A")
        nafx.measure.loudness(nafx.Audio(dry, RATE))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(5) < 1.2 * peak_bytes(1)


def takes(latencies, signs=(1, 1, 1)):
    guitar, pedal = nafx.example("guitar"), nafx.example("guitar_overdrive")
    drys = [guitar.crop(3 * n, 3 * n + 3) for n in range(3)]
    wets = [
        pedal.with_samples(sign * np.pad(pedal.crop(3 * n, 3 * n + 3).samples[0], (latency, 0)))
        for n, (latency, sign) in enumerate(zip(latencies, signs, strict=True))
    ]
    return prepare_pairs(drys, wets)


@pytest.mark.slow
@pytest.mark.parametrize("latencies", [(500, 500, 500), (500, 820, 500)])
def test_takes_with_one_latency_get_one_shift(latencies):
    shifts = [pair.record()["shift_samples"] for pair in takes(latencies)]
    (beyond_latency,) = set(np.subtract(shifts, latencies))
    assert abs(beyond_latency) <= 2


@pytest.mark.slow
def test_one_inverted_take_is_named_and_turned_over():
    with pytest.warns(nafx.NafxWarning, match="Take 1: .* is inverted against the other takes"):
        pairs = takes((0, 0, 0), signs=(-1, 1, 1))
    for pair, clean in zip(pairs, takes((0, 0, 0)), strict=True):
        np.testing.assert_array_equal(pair.wet.samples, clean.wet.samples)
        assert not pair.alignment.inverted
    assert [pair.record()["turned_over"] for pair in pairs] == [True, False, False]


def test_dry_left_and_wet_right_in_one_file():
    both = np.stack([DRY, WET])
    assert "both.channel(1)" in said(prepare(both, both))


@pytest.mark.slow
@pytest.mark.parametrize("files", [("guitar", "guitar_overdrive"), ("drums", "drums_compressor")])
def test_swapped_recordings_get_a_notice(files):
    dry, wet = (nafx.example(name).crop(0, 6) for name in files)
    assert "swapped" in said(prepare_pair(wet, dry))
    assert prepare_pair(dry, wet).notices == ()


def test_a_latency_alone_is_no_cause_for_a_notice():
    assert prepare(wet=np.pad(WET, (13, 0))[: len(WET)]).notices == ()


def test_stereo_keeps_both_sides_and_mends_them_alike():
    wide = np.stack([WET, np.tanh(3 * DRY)])
    assert "stereo=True" in said(prepare(wet=wide))
    pair = prepare(np.stack([DRY, DRY]), np.delete(wide, np.s_[60_000:60_100], 1), stereo=True)
    assert (pair.dry.n_channels, len(pair.parts)) == (1, 2)
    for part in pair.parts:
        np.testing.assert_allclose(pair.wet.samples[:, part], wide[:, part], atol=1e-6)


def test_a_knob_does_not_change_the_shift():
    dry, pedal = nafx.example("guitar").crop(0, 3), nafx.classic.Distortion()
    wets = [
        pedal(dry, controls=[c.low + turn * (c.high - c.low) for c in pedal.controls]).samples[0]
        for turn in (0.05, 0.95)
    ]
    first, second = prepare_pairs(dry, [dry.with_samples(np.pad(wet, (300, 0))) for wet in wets])
    assert first.record() == second.record()


@pytest.mark.slow
@pytest.mark.parametrize("feedback", [0, 0.5])
def test_an_echo_given_the_wrong_way_round_gets_a_notice(feedback):
    dry = nafx.example("guitar").crop(0, 6).resample(RATE)
    wet = nafx.classic.Delay(time_ms=230, feedback=feedback, sample_rate=RATE)(dry)
    assert "swapped" in said(prepare_pair(wet, dry))
    assert prepare_pair(dry, wet).notices == ()


def test_sides_with_different_delays_are_named():
    wide = np.stack([np.roll(WET, 340), np.roll(np.tanh(3 * DRY), 40)])
    pair = prepare(wet=wide, stereo=True)
    assert "left channel of the wet recording (amp.wav) is 300 samples" in said(pair)
    assert pair.record()["shift_samples"] == 40
    assert prepare(wet=np.stack([WET, np.tanh(3 * DRY)]), stereo=True).notices == ()


def prepare_many(drys, wets):
    """The pairs, and the one notice or none."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        pairs = prepare_pairs(*([nafx.Audio(x, RATE) for x in side] for side in (drys, wets)))
    assert len(caught) <= 1
    return pairs, "".join(str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 48])
def test_many_short_takes_share_a_shift_and_the_odd_ones_are_named(count):
    playing = nafx.example("guitar_long").crop(0, count * 0.75).resample(RATE)
    drys, pedal = np.split(playing.samples[0], count), nafx.classic.Overdrive(sample_rate=RATE)
    clean = [np.pad(x, (150, 0)) for x in np.split(pedal(playing).samples[0], count)]
    wets, hiss = clean.copy(), np.random.default_rng(0).standard_normal(len(clean[0]))
    wets[0], wets[2], wets[5] = 0 * hiss, -wets[2], 1e-3 * hiss
    wets[7], wets[9] = np.pad(wets[7], (90, 0)), wets[9][::-1]
    pairs, notice = prepare_many(drys, wets)
    shifts = [pair.record()["shift_samples"] for pair in pairs]
    assert shifts.pop(7) - 90 == pytest.approx(shifts[0], abs=1)
    assert len(set(shifts)) == 1 and abs(shifts[0] - 150) <= 3
    np.testing.assert_array_equal(pairs[2].wet.samples[0], clean[2][shifts[0] :][: len(drys[2])])
    hisses, inverted, stranger = notice.splitlines()
    assert hisses.startswith("Takes 1 and 6") and "only hiss" in hisses
    assert inverted.startswith("Take 3:") and "turned over" in inverted
    assert stranger.startswith("Take 10:") and "belong together" in stranger


@pytest.mark.slow
def test_single_notes_through_a_spring_are_one_rig(shared):
    drys, wets = (
        np.split(nafx.load_audio(shared / f"audio/spring/notes_a_{side}.flac").samples[0], 32)[:8]
        for side in ("dry", "wet")
    )
    pairs, notice = prepare_many(drys, [*wets[:-1], -wets[-1]])
    assert {pair.record()["shift_samples"] for pair in pairs} == {0}
    assert min(pair.memory_s for pair in pairs) > 0.5
    reverb, inverted = notice.splitlines()
    assert reverb.startswith("All 8 takes") and inverted.startswith("Take 8:")


def test_a_quiet_take_is_not_silent_and_all_silence_is_refused():
    dry, wet = DRY[: 3 * RATE], WET[: 3 * RATE]
    assert prepare_many([dry], [wet, 1e-3 * wet])[1] == ""
    with pytest.raises(nafx.NafxError, match="is silent"):
        prepare_many([dry], [0 * wet, 0 * wet])


@pytest.mark.slow
def test_neither_a_tone_knob_nor_an_echo_in_the_playing_is_a_fault(shared):
    dry = nafx.load_audio(shared / "audio/di/slide_lead.flac").crop(2, 5).resample(22_050)
    pedals = [
        nafx.classic.Distortion(drive_db=drive_db, tone_hz=tone_hz, sample_rate=22_050)
        for drive_db in (5, 25, 50)
        for tone_hz in (800, 7000)
    ]
    assert not any(pair.notices for pair in prepare_pairs(dry, [pedal(dry) for pedal in pedals]))
