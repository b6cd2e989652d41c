import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import nafx_lab as nafx
from nafx_lab import Cabinet, Chain, Stage, classic
from nafx_lab.effects.chain.chain import with_steady_gains
from nafx_lab.effects.effect import Effect
from nafx_lab.measure import loudness
from nafx_lab.measure.levels import active_level_db, rms_db

RATE = 44_100
PLAIN = {"auto_drive": False, "match_loudness": False, "dc_block": False, "limiter": False}


class Lowered(Effect):
    def __init__(self, function, sample_rate=RATE, input_level_db=None):
        super().__init__(sample_rate=sample_rate, name="Test")
        self.lower = lambda p, x, controls: function(p, x)
        self.input_level_db = input_level_db


def wire(gain=1.0, **settings):
    return Lowered(lambda p, x: x * gain, **settings)


def assert_close(got, expected, tolerance=1e-4):
    assert np.ptp(expected) > 0
    assert_allclose(got, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def gain_db(board, frequency_hz):
    tone = nafx.signals.sine(frequency_hz, seconds=1, level_db=-20, sample_rate=RATE)
    return rms_db(board(tone).crop(0.6)) - rms_db(tone.crop(0.6))


@pytest.fixture(scope="module")
def guitar():
    return nafx.example("guitar").crop(0, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("take", "level_db"),
    [("di/mayer.flac", 0), ("di/power.flac", -30), ("steerable/drum_kit_clean.wav", 0)],
)
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
def test_five_stages_of_very_different_gain_keep_the_loudness(shared, take, level_db):
    stages = [
        nafx.load_effect(shared / "models" / "neuralpi_ts9.json"),
        nafx.random_effect(init="normal", seed=1),  # about +50 dB
        nafx.load_effect(shared / "models" / "nam_wavenet_standard.nam"),  # at 48 kHz
        wire(1e-4),
        classic.Fuzz(),
    ]
    dry = nafx.load_audio(shared / "audio" / take).channel(0).crop(0, 5).gain(level_db)
    taps = Chain(stages).taps(dry)
    assert len(taps) == 7
    assert_allclose([loudness(tap) for tap in taps.values()], loudness(dry), atol=0.5)


def test_a_stage_that_makes_stereo_is_matched_as_a_loudness_meter_reads_it():
    dry = nafx.example("guitar").crop(0, 8)
    board = Chain([classic.Fuzz(), nafx.random_preset("wide stereo"), classic.Delay()])
    assert_allclose([loudness(tap) for tap in board.taps(dry).values()], loudness(dry), atol=0.5)


def test_a_calibrated_board_matches_exactly_and_keeps_its_gains(guitar):
    board = Chain([classic.Fuzz(), wire(300.0)], dc_block=False).calibrated(guitar)
    assert_allclose([loudness(x) for x in board.taps(guitar).values()], loudness(guitar), atol=0.1)
    linear = Chain([wire(300.0, input_level_db=-5)]).calibrated(guitar)
    swell = np.hstack([guitar.gain(-30).samples, guitar.samples])
    wet = linear(nafx.Audio(swell, RATE))
    assert loudness(wet.crop(2)) - loudness(wet.crop(0, 2)) == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("level_db", [-45, -10])
def test_each_stage_hears_the_level_it_was_trained_at(level_db):
    def spy(trained_db):
        return Lowered(lambda p, x: p.meter(x, "heard") or 50 * x, input_level_db=trained_db)

    dry = nafx.signals.noise(seconds=3, sample_rate=RATE)
    dry = dry.gain(level_db - active_level_db(dry))
    board = Chain([spy(-30), Stage(spy(-12), gain_db=6)])
    stream = with_steady_gains(board, dry).stream()
    stream.process(dry.samples)
    heard = [meter.rms_db for meter in stream.meters() if meter.label == "heard"]
    assert_allclose(heard, [-30, -6], atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["captured_distortion", "steered_compressor"])
def test_a_chain_of_one_effect_is_that_effect_between_two_constant_gains(name):
    effect, dry = nafx.example_effect(name), nafx.example("guitar").crop(0, 6).gain(-12)
    driven = effect(dry.gain(effect.input_level_db - active_level_db(dry)))
    expected = driven.gain(loudness(dry) - loudness(driven))
    assert_close(Chain([effect], dc_block=False)(dry).samples, expected.samples, 1e-3)
    alone, chained = effect(dry), Chain([effect], auto_drive=False)(dry)
    assert nafx.measure.dynamics(chained) == pytest.approx(nafx.measure.dynamics(alone), abs=0.5)


def test_a_bare_stream_has_steady_gains_for_the_level_of_training():
    board = Chain([wire(50.0, input_level_db=-30)], dc_block=False)
    swell = np.geomspace(1e-4, 0.5, 2 * RATE) * np.sin(np.arange(2 * RATE) / 10)
    assert_allclose(board.gains_db(), [0, -20 * np.log10(50)], atol=0.01)
    assert_allclose(board.stream().process(swell)[0], swell, rtol=1e-3)


def test_a_chain_inside_a_chain_is_measured_on_what_reaches_it(guitar):
    pedal = Lowered(lambda p, x: p.activation(9 * x, "tanh"), input_level_db=-15)
    nested = Chain([wire(0.01), Chain([pedal])], **PLAIN)
    assert_close(nested(guitar).samples, Chain([pedal])(guitar.gain(-40)).samples, 1e-3)


def test_a_clip_is_measured_at_the_controls_that_play_it(guitar):
    board = Chain([wire()])
    values = board.control_values(None)
    values[board.control_index(0, "gain_db")] = -50  # beyond its knob, which ends at -36
    assert loudness(board(guitar, values)) == pytest.approx(loudness(guitar) - 14, abs=0.2)


@pytest.mark.parametrize("silent_s", [0, 200])
def test_a_long_clip_is_measured_on_pieces_from_all_of_it(silent_s):
    phrase, rate = nafx.example("guitar").resample(4000), 4000
    parts = [phrase.gain(gain_db).samples for gain_db in (-9, -9, -6, -6, -3, 0, 0, 3)]
    hiss = 1e-4 * np.random.default_rng(0).standard_normal((1, silent_s * rate))
    dry = nafx.Audio(np.hstack([hiss, *parts]), rate)
    pedal = Lowered(lambda p, x: p.activation(9 * x, "tanh"), rate, input_level_db=-15)
    board = Chain([pedal]).calibrated(dry)
    assert board.gains_db()[0] == pytest.approx(-15 - active_level_db(dry), abs=0.01)
    assert loudness(board(dry)) == pytest.approx(loudness(dry), abs=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frames", [1, 500])
def test_a_very_short_clip_plays_without_a_notice(frames):
    wet = Chain([wire(100.0)], dc_block=False)(nafx.Audio(np.full(frames, 0.1), RATE))
    assert_allclose(wet.samples, 0.1, rtol=1e-3)


def test_automatic_levels_leave_the_playing_s_dynamics_alone():
    phrase = nafx.example("guitar").crop(0, 3)
    parts = [phrase.samples, np.zeros((1, 3 * RATE)), phrase.gain(-15).samples]
    wet = Chain([Lowered(lambda p, x: p.clip(x, -9, 9), input_level_db=-10)])(
        nafx.Audio(np.hstack(parts), RATE)
    )
    assert loudness(wet.crop(0, 3)) - loudness(wet.crop(6)) == pytest.approx(15, abs=0.5)


def test_the_first_note_after_hiss_neither_bursts_nor_fades_in(guitar):
    hiss = 3e-4 * np.random.default_rng(0).standard_normal((1, 3 * RATE))
    board = Chain([classic.Distortion(), classic.Fuzz()]).calibrated(guitar)
    after_hiss = board(nafx.Audio(np.hstack([hiss, guitar.samples]), RATE))
    alone = board(guitar)
    assert rms_db(after_hiss.crop(3, 3.3)) == pytest.approx(rms_db(alone.crop(0, 0.3)), abs=0.5)


def test_a_stage_s_faint_noise_does_not_dull_the_first_attack():
    def hissing(p, x):
        return x + 1e-9 * p.dither(x, keys=[1], scale=0, taps=[1], shift=0, low=-255, high=255)

    tone = nafx.signals.sine(1000, seconds=0.1, level_db=-20, sample_rate=RATE).samples
    wet = Chain([Lowered(hissing)])(nafx.Audio(np.pad(tone, [(0, 0), (RATE, 0)]), RATE))
    assert rms_db(wet.crop(1, 1.003)) == pytest.approx(-23, abs=1)


def test_with_everything_off_it_is_one_effect_after_another(guitar, network_of_kind):
    lstm, wide = network_of_kind("recurrent"), nafx.random_effect(out_channels=2, activation="tanh")
    board = Chain([Stage(lstm, controls=[0.5]), wide, lstm], **PLAIN)
    # Only the start differs: on a board, a stage begins settled on the offset of the one before.
    expected = lstm(wide(lstm(guitar, [0.5])))
    assert_close(board(guitar).samples[:, 500:], expected.samples[:, 500:])


@pytest.mark.slow
def test_each_channel_has_its_own_state(guitar, network_of_kind):
    board = Chain([network_of_kind("recurrent"), classic.Delay()])
    stereo = nafx.Audio(np.vstack([guitar.samples, guitar.samples[:, ::-1]]), RATE)
    fixed = board.calibrated(stereo)
    assert_array_equal(board(stereo).samples[1:], fixed(stereo.channel(1)).samples)
    assert_array_equal(board.taps(stereo)["Output"].samples, board(stereo).samples)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_a_stream_equals_the_whole_clip_after_its_latency(guitar, rate):
    board = Chain([classic.Overdrive(), classic.Fuzz(sample_rate=rate), classic.Reverb()])
    stream = board.calibrated(guitar).stream()
    blocks = np.split(guitar.samples, [1, 77, 5000, 5001, 40_000], axis=1)
    live = np.hstack([stream.process(block) for block in blocks])[:, stream.latency_samples :]
    assert stream.latency_samples == (0 if rate == RATE else 64)
    assert_array_equal(live, board(guitar).samples[:, : live.shape[1]])


def test_a_stage_at_another_rate_runs_at_that_rate_and_blends_in_phase(guitar):
    late = Lowered(lambda p, x: p.delay(x, 480), sample_rate=48_000)
    board = Chain([Stage(late, blend=0.25)], sample_rate=RATE, **PLAIN)
    (x,) = guitar.samples
    assert_close(board(guitar).samples[0], 0.75 * x + 0.25 * np.pad(x, (441, 0))[:-441], 1e-3)
    assert "48000 Hz" in board.summary()[0]


@pytest.mark.slow
def test_bypass_and_order(guitar):
    fuzz, reverb = classic.Fuzz(), classic.Reverb()
    board = Chain([fuzz, reverb])
    without = board.replace(stages=[Stage(fuzz, bypass=True), reverb])
    assert_array_equal(without(guitar).samples, Chain([reverb])(guitar).samples)
    assert nafx.measure.esr(board.replace(stages=board.stages[::-1])(guitar), board(guitar)) > 0.1
    assert_array_equal(Chain([], **PLAIN)(guitar).samples, guitar.samples)


def test_the_filters_and_levels_are_what_their_knobs_say():
    assert gain_db(Chain(), 35) == pytest.approx(-3.01, abs=0.05)
    assert gain_db(Chain(), 18_000) == pytest.approx(0, abs=0.01)
    assert gain_db(Chain(tone_hz=2000, tone_q=0.1, master_db=6), 2000) == pytest.approx(
        -14, abs=0.05
    )
    stage = Stage(wire(), lowpass_hz=1000, gain_db=5, level_db=-2)
    assert gain_db(Chain([stage], **PLAIN), 1000) == pytest.approx(-0.01, abs=0.05)
    assert gain_db(Chain([stage, wire(9.0)]), 1000) == pytest.approx(-2, abs=0.5)


def test_controls_equal_settings_and_each_one_changes_the_sound(guitar):
    board = Chain([classic.Overdrive()], tone_hz=5000).calibrated(guitar)
    clip, usual = guitar.crop(0, 0.5), [control.default for control in board.controls]
    assert board.controls[board.control_index(0, "blend")].name == "1. Overdrive: Blend"
    for n, control in enumerate(board.controls):
        values = [*usual[:n], control.low + 0.1 * (control.high - control.low), *usual[n + 1 :]]
        moved = board(clip, values)
        assert nafx.measure.esr(moved, board(clip)) > 1e-3, control.name
        assert_array_equal(board.with_controls(values)(clip).samples, moved.samples)


def test_offsets_and_thumps_are_not_heard(network_of_kind):
    board = Chain([Lowered(lambda p, x: x + 10), network_of_kind("recurrent")])
    assert np.abs(board(nafx.Audio(np.zeros(RATE), RATE)).samples).max() < 1e-4


def test_the_limiter_holds_full_scale_and_a_broken_stage_is_muted(guitar):
    loud = Chain([wire(1000.0)], match_loudness=False)(guitar).samples
    assert 0.9 < np.abs(loud).max() <= 1
    broken = Lowered(lambda p, x: (x - x) / (x - x))
    with pytest.warns(nafx.NafxWarning, match="Stage 1, Test, gives only silence"):
        assert not Chain([broken, classic.Reverb()])(guitar).samples.any()


def test_meters_read_the_level_at_every_point():
    stream = Chain([wire(0.1), Stage(wire(), level_db=6)], **PLAIN).stream()
    stream.process(nafx.signals.sine(1000, seconds=3, level_db=0, sample_rate=RATE).samples)
    labels, rms, peaks = zip(*stream.meters(), strict=True)
    assert labels == ("Input", "1. Test", "2. Test", "Output")
    assert_allclose(rms, [-3, -23, -17, -17], atol=0.1)
    assert_allclose(peaks, [0, -20, -14, -14], atol=0.1)


def test_a_cabinet_convolves_each_side_with_its_own_response(guitar):
    response = np.random.default_rng(0).standard_normal((2, 5000))
    wet = Cabinet(nafx.Audio(response, RATE))(guitar, tail=True)
    assert_close(wet.samples, scipy.signal.fftconvolve(guitar.samples, response, axes=1))


@pytest.mark.parametrize("taps", [[1.0], [0.5, 0.3, 0.2]])
@pytest.mark.parametrize("rates", [(48_000, 96_000), (48_000, RATE), (RATE, 48_000)])
def test_a_response_that_starts_on_its_peak_is_the_same_filter_at_another_rate(taps, rates):
    board = Chain([Cabinet(nafx.Audio(taps, rates[0]))], sample_rate=rates[1], **PLAIN)
    played = board.stream().process(np.eye(1, 1000))[0]
    hertz = np.geomspace(20, 16_000, 50)
    expected = scipy.signal.freqz(taps, worN=hertz, fs=rates[0])[1]
    assert_allclose(scipy.signal.freqz(played, worN=hertz, fs=rates[1])[1], expected, rtol=0.03)


def test_a_real_cabinet_keeps_its_response_at_the_board_s_rate(shared):
    cabinet = Cabinet(shared / "audio" / "di" / "ir_celestion.flac")
    board, (taps, *_) = Chain([cabinet], **PLAIN), cabinet.impulse_response.samples
    assert (cabinet.sample_rate, board.sample_rate) == (48_000, RATE)
    assert board.stream().latency_samples == 0
    _, response = scipy.signal.freqz(taps, worN=[100, 1000, 4000], fs=48_000)
    gains_db = [gain_db(board, hz) for hz in (100, 1000, 4000)]
    assert_allclose(gains_db, 20 * np.log10(np.abs(response)), atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
def test_a_board_saves_as_one_file(tmp_path, guitar, network_of_kind, fixed):
    lstm = network_of_kind("recurrent")
    lstm.input_level_db = -14.0
    stages = [
        Stage(lstm, controls=[0.3], gain_db=np.float32(3), blend=0.8),
        Stage(classic.Fuzz(), bypass=True),
        Chain([classic.Delay(sample_rate=48_000)], name="<img src=x>"),
        Cabinet(nafx.Audio([0.5, 0.3, -0.1], RATE)),
    ]
    board = Chain(stages, tone_hz=4000, name="Mine")
    board = board.calibrated(guitar) if fixed else board
    nafx.save_effect(board, tmp_path / "board.nafx")
    loaded = nafx.load_effect(tmp_path / "board.nafx")
    assert (loaded.summary(), loaded.controls) == (board.summary(), board.controls)
    assert_array_equal(loaded(guitar).samples, board(guitar).samples)


def test_nesting_stops_at_eight():
    effect = classic.Fuzz()
    for _ in range(7):
        effect = Chain([effect])
    with pytest.raises(nafx.NafxError, match="8 deep"):
        Chain([effect])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Chain(classic.Fuzz()), "list of effects"),
        (lambda: Chain(["fuzz.nafx"]), "load_effect"),
        (lambda: Chain([wire(), wire(sample_rate=44)]).stream(), "too far apart"),
        (lambda: Chain(tone_q=5), "tone_q"),
        (lambda: Stage(wire(), blend=2), "blend"),
        (lambda: Stage(wire(), controls=[1]), "no controls"),
        (lambda: Chain().control_index(0, "blend"), "no knob"),
        (lambda: Chain().calibrated(nafx.Audio(np.zeros(99), RATE)), "silent"),
        (lambda: Cabinet(nafx.Audio(np.zeros(99), RATE, name="cab.wav")), "cab.wav is silent"),
        (lambda: Cabinet(nafx.Audio(np.ones(31_000), 1000)), "crop"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(nafx.NafxError, match=message):
        make()
