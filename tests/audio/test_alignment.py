import numpy as np
import pytest
from scipy.signal import butter, fftconvolve, lfilter, sosfilt

import nafx_lab as nafx

pytestmark = pytest.mark.filterwarnings("ignore::nafx_lab.errors.NafxWarning")

# Dry, wet, the delay by GCC-PHAT, and the tolerance in samples.
DIRECT = {
    "ds1": ("ds1/ds1_dry.wav", "ds1/ds1_wet.wav", -9, 3),
    "cl1b": ("cl1b/clip01_dry.flac", "cl1b/clip01_wet.flac", 5, 3),
    "cl1b note": ("cl1b/guitar_dry.flac", "cl1b/guitar_heavy_wet.flac", -1, 3),
    "drums": ("steerable/drum_kit_clean.wav", "steerable/drum_kit_comp_agg.wav", 0, 0),
    "tape 70": ("tape/clip70_dry.flac", "tape/clip70_wet.flac", 7070, 15),
    "tape 98": ("tape/clip98_dry.flac", "tape/clip98_wet.flac", 7076, 15),
    "phaser": ("egfx/note8_dry.wav", "egfx/note8_phaser_wet.wav", -7, 3),
    "chorus": ("egfx/note7_dry.wav", "egfx/note7_chorus_wet.wav", -3, 3),
}
REVERBS = [
    ("steerable/acgtr_clean.wav", "steerable/acgtr_reverb.wav"),
    *[(f"spring/notes_{take}_dry.flac", f"spring/notes_{take}_wet.flac") for take in "abc"],
]


def load(shared, *names, seconds=5):
    return [nafx.load_audio(shared / "audio" / name).crop(0, seconds) for name in names]


def late(signal, frames):
    return np.pad(signal, (frames, 0))[: len(signal)]


@pytest.fixture(scope="module")
def guitar(shared):
    return nafx.load_audio(shared / "audio/di/mayer.flac").crop(0, 6)


@pytest.mark.slow
@pytest.mark.parametrize("name", DIRECT)
def test_real_pairs_also_when_either_has_lost_its_start(shared, name):
    *files, delay, tolerance = DIRECT[name]
    dry, wet = load(shared, *files)
    lost = dry.sample_rate // 10
    for pair, shift in [
        ((dry, wet), 0),
        ((dry.crop(0.1), wet), lost),
        ((dry, wet.crop(0.1)), -lost),
    ]:
        found = nafx.align(*pair)
        assert abs(found.delay_samples - shift - delay) <= tolerance
        assert found.inverted == (name == "ds1") or name == "chorus"
        assert found.memory_s == 0
        assert found.confidence > 0.45
        assert found.time_varying == name.startswith(("tape", "phaser", "chorus"))
        assert not found.mending


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ds1", "cl1b", "drums", "tape 70"])
def test_two_seconds_either_way(shared, name):
    *files, delay, tolerance = DIRECT[name]
    dry, wet = load(shared, *files)
    shift = 2 * dry.sample_rate
    assert abs(nafx.align(dry.crop(2), wet).delay_samples - delay - shift) <= tolerance
    assert abs(nafx.align(dry, wet.crop(2)).delay_samples - delay + shift) <= tolerance


@pytest.mark.slow
@pytest.mark.parametrize("files", REVERBS)
def test_real_reverbs_are_left_alone_unless_the_wet_is_ahead(shared, files):
    dry, wet = load(shared, *files, seconds=32 if "notes_b" in files[0] else 12)
    with pytest.warns(nafx.NafxWarning, match="left as they are"):
        found = nafx.align(dry, wet)
    assert (found.delay_samples, found.inverted, found.time_varying) == (0, False, False)
    assert found.confidence < 0.5 < found.memory_s < 1.5 and not found.mending
    np.testing.assert_array_equal(found.wet.samples, wet.samples)
    assert nafx.align(dry.crop(0.1), wet).delay_samples == 0  # It could be the pre-delay.
    ahead = nafx.align(dry, wet.crop(0.1))
    assert -0.125 < (ahead.delay_samples - ahead.margin_samples) / dry.sample_rate <= -0.1


@pytest.mark.slow
def test_the_wet_is_left_a_little_late_and_inverted(shared):
    found = nafx.align(*load(shared, *DIRECT["ds1"][:2]))
    again = nafx.align(found.dry, found.wet)
    assert 1 <= again.delay_samples == found.margin_samples <= 8
    assert again.inverted
    np.testing.assert_array_equal(again.wet.samples, found.wet.samples)


@pytest.mark.parametrize(("rate", "drive"), [(16_000, 2), (44_100, 20), (48_000, 300)])
def test_a_late_waveshaper_needs_no_margin(rate, drive):
    dry = nafx.example("guitar").crop(0, 4).resample(rate)
    wet = -0.2 * np.tanh(drive * dry.samples[0] / dry.samples.std() + 0.2)
    found = nafx.align(dry, dry.with_samples(np.pad(wet, (321, 0))))
    assert (found.delay_samples, found.margin_samples, found.inverted) == (321, 0, True)


def test_a_software_delay_needs_no_margin(guitar):
    found = nafx.align(guitar, guitar.with_samples(late(guitar.samples[0], 1234)))
    np.testing.assert_array_equal(found.wet.samples, found.dry.samples)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "hz", "order"), [("low", 800, 2), ("low", 300, 4), ("low", 3000, 4), ("high", 700, 2)]
)
def test_a_tone_filter_is_neither_latency_nor_inversion(guitar, kind, hz, order):
    wet = sosfilt(butter(order, hz, kind, fs=48_000, output="sos"), np.tanh(5 * guitar.samples))
    found = nafx.align(guitar, guitar.with_samples(wet))
    assert (found.wet.n_frames, found.inverted) == (guitar.n_frames, False)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["neuralpi_ts9", "wright_ht1_lstm32", "statedict_lstm_stack"])
def test_what_a_model_rendered_is_not_moved(shared, guitar, model):
    effect = nafx.load_effect(shared / f"models/{model}.json")
    dry = guitar.resample(effect.sample_rate)
    assert nafx.align(dry, effect(dry)).wet.n_frames == dry.n_frames


@pytest.mark.slow
@pytest.mark.parametrize(
    ("direct", "echo", "latency"), [(1, 0.4, 0), (0.3, 1, 0), (0.1, 1, 0), (0, 1, 0), (0.4, 1, 500)]
)
def test_an_echo_keeps_its_own_delay(guitar, direct, echo, latency):
    x = guitar.samples[0]
    wet = direct * x + sum(echo * 0.5**k * late(x, 14_400 * (k + 1)) for k in range(8))
    found = nafx.align(guitar, guitar.with_samples(late(wet, latency)))
    assert found.delay_samples == latency
    assert 0.6 < found.memory_s < 2.5


def test_a_light_reverb_is_noticed_but_a_cabinet_is_not(shared, guitar):
    x = guitar.samples[0]
    spring, cabinet = (
        a.samples[0] for a in load(shared, "di/ir_spring.flac", "di/ir_celestion.flac")
    )
    room = x + 0.3 * fftconvolve(x, spring / np.linalg.norm(spring))[: len(x)]
    assert nafx.align(guitar, guitar.with_samples(room)).memory_s > 0.3
    amplifier = fftconvolve(np.tanh(60 * x), cabinet)[: len(x)]
    assert nafx.align(guitar, guitar.with_samples(amplifier)).memory_s == 0


def test_a_click_through_a_reverb_shows_its_tail():
    click = np.zeros(96_000)
    click[10_000] = 1
    tail = 0.01 * np.random.default_rng(0).standard_normal(48_000) * np.geomspace(1, 1e-3, 48_000)
    wet = click + fftconvolve(click, tail)[: len(click)]
    found = nafx.align(nafx.Audio(click, 48_000), nafx.Audio(wet, 48_000))
    assert found.memory_s == pytest.approx(0.5, abs=0.1)  # 30 of its 60 dB a second.


def test_a_loop_is_not_taken_for_an_echo(guitar):
    loop = np.tile(guitar.samples[0, 48_000:72_000], 12)
    found = nafx.align(guitar.with_samples(loop), guitar.with_samples(np.tanh(20 * late(loop, 99))))
    assert (found.delay_samples, found.memory_s) == (99, 0)


def test_a_tremolo_varies_with_time(guitar):
    swing = 1 + 0.6 * np.sin(2 * np.pi * 5 * np.arange(guitar.n_frames) / 48_000)
    assert nafx.align(guitar, guitar.with_samples(guitar.samples * swing)).time_varying


@pytest.mark.slow
def test_quiet_offset_and_mostly_silent_takes_align_as_well(guitar):
    x = np.pad(guitar.samples[0], 30 * 48_000)
    wet = lfilter([0.3], [1, -0.7], np.tanh(30 * late(x, 4000)))
    found = nafx.align(guitar.with_samples(1e-4 * x + 0.01), guitar.with_samples(1e-4 * wet - 0.02))
    assert (found.delay_samples, found.memory_s, found.notices) == (4000, 0, ())


def test_a_delay_given_by_hand_is_obeyed_and_checked(guitar):
    wet = guitar.with_samples(np.tanh(9 * late(guitar.samples[0], 100)))
    found = nafx.align(guitar, wet, delay_samples=90)
    assert (found.delay_samples, found.margin_samples, found.notices) == (90, 0, ())
    np.testing.assert_array_equal(found.wet.samples, wet.samples[:, 90:])
    with pytest.warns(nafx.NafxWarning, match="still 50 samples ahead"):
        nafx.align(guitar, wet, delay_samples=150)
    with pytest.raises(nafx.NafxError, match="delay_samples"):
        nafx.align(guitar, wet, delay_samples=10**7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dry", "wet", "rings"),
    [
        ("drums", "drums_compressor", False),
        ("guitar", "guitar_amplifier", False),
        ("guitar", "guitar_overdrive", False),
        ("guitar", "guitar_distortion", False),
        ("guitar", "guitar_fuzz", False),
        ("guitar", "guitar_delay", True),
        ("acoustic", "acoustic_reverb", True),
    ],
)
def test_the_examples_are_aligned_and_told_apart(dry, wet, rings):
    found = nafx.align(*(nafx.example(name).crop(0, 6) for name in (dry, wet)))
    assert found.delay_samples == found.margin_samples
    assert found.memory_s > 0.3 if rings else found.memory_s == 0
    assert not found.time_varying and not found.mending


@pytest.mark.slow
def test_a_signal_that_repeats_gets_no_confident_delay():
    loop = nafx.Audio(np.tile(nafx.example("guitar").samples[0, :22_050], 12), 44_100)
    with pytest.warns(nafx.NafxWarning, match=r"repeats every 0\.50 s"):
        found = nafx.align(loop, loop.with_samples(np.tanh(9 * late(loop.samples[0], 30_000))))
    assert found.confidence <= 0.4


def test_the_capture_signal_recorded_late():
    dry = nafx.signals.capture_signal(seconds=30, sample_rate=16_000)
    wet = dry.with_samples(np.pad(np.tanh(9 * dry.samples[0]), (48_000, 0)))
    assert nafx.align(dry, wet).delay_samples == 48_000


def test_clicks_whose_delays_disagree():
    dry, wet = np.zeros((2, 69_600))
    dry[[12_000, 36_000]] = wet[[12_020, 36_200]] = 0.9
    with pytest.warns(nafx.NafxWarning, match="jumps by 180 samples"):
        assert nafx.align(nafx.Audio(dry, 48_000), nafx.Audio(wet, 48_000)).delay_samples == 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["egfx/note8_dry.wav", "cl1b/guitar_dry.flac"])
def test_a_single_note_whose_wet_lacks_its_start(shared, name):
    (dry,) = load(shared, name)
    wet = nafx.classic.Fuzz(sample_rate=dry.sample_rate)(dry)
    with pytest.warns(nafx.NafxWarning, match="ends were lined up"):
        assert nafx.align(dry, wet.crop(0.1)).delay_samples == -dry.sample_rate // 10
    assert nafx.align(dry, wet.crop(0, wet.duration_s - 0.1)).delay_samples == 0


def test_a_steady_tone_is_left_as_it_is():
    dry = nafx.Audio(np.sin(2 * np.pi * 220 * np.arange(44_100) / 44_100), 44_100)
    with pytest.warns(nafx.NafxWarning, match="no clear delay"):
        found = nafx.align(dry, dry.with_samples(np.tanh(3 * dry.samples)))
    assert (found.delay_samples, found.confidence) == (0, 0)


def test_a_click_at_the_very_start():
    dry, wet = np.zeros((2, 16_000))
    dry[0], wet[[30, 8000]] = 1, (0.5, 0.1)
    assert nafx.align(nafx.Audio(dry, 16_000), nafx.Audio(wet, 16_000)).delay_samples == 30
