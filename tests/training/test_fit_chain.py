"""fit_chain on effects from an independent library, and on pairs with nothing to find."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import nafx_lab as nafx
from nafx_lab.training.jobs import begin

pedalboard = pytest.importorskip("pedalboard")
pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
RATE = 8000


@cache
def guitar(start_s=0, seconds=4):
    return nafx.example("guitar").crop(start_s, start_s + seconds).resample(RATE)


def through(dry, *effects):
    return dry.with_samples(pedalboard.Pedalboard(list(effects))(dry.samples, RATE))


def fit(dry, wet, **keywords):
    return nafx.fit_chain(dry, wet, **{"steps": 5000, "progress": False, **keywords})


def knobs(chain):
    return {stage["kind"]: stage["knobs"] for stage in chain.info["stages"]}


def kinds(chain):
    return [stage["kind"] for stage in chain.info["stages"]]


ECHO = pedalboard.Delay(0.288, 0.45, 0.3)


@cache
def echo_chain():
    return fit(guitar(), through(guitar(), ECHO).gain(-7))


@pytest.mark.slow
def test_it_reads_a_board_and_plays_it_on_other_playing(tmp_path):
    board = pedalboard.PeakFilter(1400, 7, 1), pedalboard.Compressor(-27, 5, 5, 150), ECHO
    chain = fit(guitar(), through(guitar(), *board, pedalboard.Gain(5)))
    assert chain.info["verdict"].startswith(
        "+7 dB at 1.4 kHz; 5:1 above −27 dB; an echo at 288 ms with 45 % feedback."
    )
    assert knobs(chain)["compressor"]["makeup_db"] == pytest.approx(5, abs=0.1)
    shares = [stage["share"] for stage in chain.info["stages"]]
    assert min(shares) > 0 and sum(shares) == pytest.approx(1, abs=0.01)
    nafx.save_effect(chain, tmp_path / "board.nafx")
    loaded, other = nafx.load_effect(tmp_path / "board.nafx"), guitar(6).gain(9)
    assert loaded.info["stages"] == chain.info["stages"]
    assert nafx.measure.esr(loaded(other), through(other, *board).gain(5)) < 1e-4


def test_it_comes_at_the_recordings_level_with_live_knobs_and_ends_early():
    chain, other = echo_chain(), guitar(6)
    assert not (chain.auto_drive or chain.match_loudness or chain.dc_block or chain.limiter)
    assert nafx.measure.esr(chain(other), through(other, ECHO).gain(-7)) < 1e-5
    assert chain.info["ok"] and chain.info["steps"] < 200
    controls = [100 if c.name == "1. Echo: time_ms" else c.default for c in chain.controls]
    sooner = through(other, pedalboard.Delay(0.1, 0.45, 0.3)).gain(-7)
    assert nafx.measure.esr(chain(other, controls), sooner) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_the_order_is_found_where_it_can_be_heard(order):
    board = [pedalboard.HighpassFilter(400), pedalboard.Distortion(24)][::order]
    assert kinds(fit(guitar(), through(guitar(), *board))) == ["equaliser", "drive"][::order]


@pytest.mark.parametrize(("gain", "hiss"), [(-0.5, 0), (2, 0.01)])
def test_a_change_of_level_gets_no_stage(gain, hiss):
    dry = guitar(0, 2)
    noise = hiss * np.random.default_rng(0).standard_normal(dry.n_frames)
    chain = fit(dry, dry.with_samples(gain * dry.samples + noise))
    assert kinds(chain) == [] and chain.info["verdict"].startswith("Nothing was done")
    assert_allclose(chain(dry).samples, gain * dry.samples, atol=2e-3)


@pytest.mark.slow
def test_unrelated_takes_get_no_stage():
    chain = fit(guitar(), nafx.example("piano").crop(0, 4).resample(RATE))
    assert kinds(chain) == [] and not chain.info["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("late", [0, 300])
def test_an_echo_louder_than_the_dry_is_not_latency(late):
    wet = through(guitar(), pedalboard.Delay(0.125, 0, 0.8))
    chain = fit(guitar(), wet.with_samples(-np.pad(wet.samples, [(0, 0), (late, 0)])))
    assert knobs(chain)["echo"]["time_ms"] == pytest.approx(125, abs=0.1)
    sooner = late - chain.info["takes"][0]["shift_samples"]
    assert 0 <= sooner <= 8
    assert_allclose(chain(guitar()).samples[0, sooner:][:9000], -wet.samples[0, :9000], atol=1e-3)


@pytest.mark.slow
def test_a_reverbs_decay_is_read():
    hall = pedalboard.Reverb(room_size=0.4, wet_level=0.2)
    tail = through(nafx.Audio(np.eye(1, 4 * RATE), RATE), hall).samples[:, 1:]
    octave = signal.sosfilt(signal.butter(3, [707, 1414], "band", fs=RATE, output="sos"), tail)
    chain = fit(guitar(0, 10), through(guitar(0, 10), hall))
    t60_s = nafx.measure.decay_time(nafx.Audio(octave, RATE))
    assert kinds(chain) == ["reverb"]
    assert knobs(chain)["reverb"]["decay_s"] == pytest.approx(t60_s, rel=0.15)


@pytest.mark.slow
def test_a_chirp_that_no_knob_reaches_gets_a_response_from_separate_takes():
    time_s = np.arange(RATE // 2) / RATE
    chirps = np.sin(2 * np.pi * 3000 * time_s**2) * np.exp(-8 * time_s)
    spring = nafx.Cabinet(nafx.Audio(np.pad(0.03 * chirps, (200, 0)), RATE))
    drys = [guitar(start_s, 2) for start_s in range(0, 10, 2)]
    chain = fit(drys, [spring(dry) for dry in drys])
    assert kinds(chain) == ["response"] and "measured response" in chain.info["verdict"]
    assert nafx.measure.esr(chain(guitar(10, 2)), spring(guitar(10, 2))) < 0.02


@pytest.mark.slow
def test_stereo_finds_a_ping_pong_echo_and_the_pan():
    echo = nafx.layers.Echo(time_ms=200, feedback=0.5, ping_pong=True, sample_rate=RATE)
    wet = nafx.from_module(echo, sample_rate=RATE)(guitar())
    wet = wet.with_samples(wet.samples * [[1], [0.6]])
    chain = fit(guitar(), wet, stereo=True)
    assert chain.info["verdict"].startswith("A ping-pong echo at 200 ms with 50 % feedback.")
    assert_allclose(chain(guitar()).samples, wet.samples, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stages", [["compressor", "equaliser", "echo"], ["echo", "reverb", "response"]]
)
def test_stages_fixes_the_list(stages):
    assert kinds(fit(guitar(0, 2), through(guitar(0, 2), ECHO), stages=stages)) == stages


@pytest.mark.slow
@pytest.mark.learns
def test_a_network_adds_what_no_knob_has():
    dry, other = guitar(), guitar(6)

    def folded(audio):
        return audio.with_samples(np.sin(8 * audio.samples) + 3 * audio.samples**2)

    chain = fit(dry, folded(dry), stages=["network"], steps=60)
    level = np.polyfit(other.samples[0], folded(other).samples[0], 1)[0]
    errors = [
        nafx.measure.esr(y, folded(other))
        for y in (chain(other), other.with_samples(level * other.samples))
    ]
    assert errors[0] < errors[1] / 5


@pytest.mark.slow
@pytest.mark.learns
def test_where_no_waveform_matches_the_knobs_are_set_by_ear():
    dry, frames = guitar(), np.arange(4 * RATE)
    dull = through(dry, pedalboard.PeakFilter(2500, -20, 0.7))
    wobble = frames - 6 * np.sin(2 * np.pi * 0.8 * frames / RATE) ** 2
    wet = dry.with_samples(
        signal.resample(dull.samples[0], 32 * RATE)[np.rint(8 * wobble).astype(int)]
    )
    chain = fit(dry, wet, stages=["equaliser"], delay_samples=0)
    assert chain.info["measure"] == "spectral loss"
    assert chain.info["loss"] < 0.9 * chain.info["dry_loss"]


@pytest.mark.slow
def test_a_run_that_is_cut_short_is_on_disk_and_can_go_on(tmp_path):
    wet, path = through(guitar(), ECHO), tmp_path / "so far.nafx"
    run = begin(nafx.fit_chain, guitar(), wet, steps=5000, save_to=path, progress=False)
    while not run.task.network.stages:
        run.advance(0)
    run.pause()
    assert "ran out of time" in run.effect().info["verdict"]
    assert kinds(fit(guitar(), wet, start_from=path)) == ["echo"]
    assert kinds(fit(guitar(), wet, start_from=echo_chain(), steps=1)) == ["echo"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"stages": "echo"}, "stages is a list"),
        ({"stages": ["delay"]}, "'echo'.*not 'delay'"),
        ({"device": "cuda"}, "'cpu'"),
        ({"start_from": nafx.classic.Fuzz()}, "not from fit_chain"),
    ],
)
def test_a_wrong_keyword_is_refused(keywords, cause):
    with pytest.raises(nafx.NafxError, match=cause):
        fit(guitar(0, 1), guitar(0, 1), **keywords)
