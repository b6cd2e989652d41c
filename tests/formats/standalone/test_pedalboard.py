"""The shipped player in a real host. pedalboard takes the reported latency out of what it plays."""

import platform

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nafx_lab as nafx
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.engine.stream import Stream

pedalboard = pytest.importorskip("pedalboard")
pytestmark = pytest.mark.filterwarnings("ignore:.*exported as it is")
RATE = 44_100
USUAL_RATES = [22_050, 32_000, 44_100, 48_000, 88_200, 96_000, 176_400, 192_000]


class Knobs(Effect):
    """A gain, which is the sum of its controls."""

    def __init__(self, *controls):
        super().__init__(sample_rate=RATE, name="Knobs", controls=controls)

    def lower(self, p, x, controls):
        return x * p.mix(controls, np.ones((1, controls.channels)))


@pytest.fixture
def load(export):
    return lambda *args, **options: pedalboard.load_plugin(str(export(*args, **options)))


def streamed(effect, x, rate=None, controls=None):
    """Python's answer, without its latency."""
    rate = rate or effect.sample_rate
    stream = Stream(*effect.program(rate), effect.control_values(controls))
    late = stream.latency_samples
    return stream.process(np.pad(x, [(0, 0), (0, late)]))[:, late:]


def assert_same(got, expected):
    assert np.ptp(expected) > 0
    expected = np.broadcast_to(expected, got.shape)
    assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())


@pytest.mark.slow
def test_every_kind_of_effect_on_stereo_and_mono_tracks(load, any_effect, playing, only_rates):
    only_rates(96_000)
    playing = playing[:, :6000].copy()
    plugin, rate = load(any_effect), any_effect.sample_rate
    assert len(plugin.parameters) == 4 + len(any_effect.controls)
    assert_same(plugin(playing, rate, buffer_size=333), streamed(any_effect, playing))
    mono = streamed(any_effect, playing[:1]).mean(axis=0, keepdims=True)
    assert_same(plugin(playing[:1], rate, buffer_size=37), mono)
    if any_effect.kind != "max78000":  # There a resampler's last bit may tip an 8-bit step.
        fast = plugin(playing, 96_000, buffer_size=1001)
        assert_same(fast, streamed(any_effect, playing, 96_000))


@pytest.mark.parametrize("rate", USUAL_RATES)
def test_a_cabinet_has_its_own_response_and_no_delay_at_every_rate(load, rate):
    response = np.zeros(100)
    response[[0, 63]] = 1.0, 0.5
    plugin = load(nafx.Cabinet(nafx.Audio(response, RATE)))

    def tones(delay_s):
        time_s = np.arange(rate // 8) / rate - delay_s
        return 0.2 * (np.sin(2 * np.pi * 220 * time_s) + np.sin(2 * np.pi * 7000 * time_s))

    y = plugin(tones(0)[None].astype(np.float32), rate, buffer_size=501)[0]
    inside = slice(rate // 100, -rate // 100)
    assert_allclose(y[inside], (tones(0) + 0.5 * tones(63 / RATE))[inside], atol=1e-4)
    assert (plugin.reported_latency_samples == 0) == (rate == RATE)


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_gains_mix_and_bypass_are_in_line_with_the_effect(load, playing, rate):
    fuzz = nafx.example_effect("captured_fuzz")
    plugin = load(fuzz)
    plugin.input_gain_db, plugin.output_gain_db, plugin.mix = -12, 6, 25
    wet = streamed(fuzz, playing * 10 ** (-12 / 20), rate)
    expected = 10 ** (6 / 20) * (0.25 * wet + 0.75 * playing)
    assert_same(plugin(playing, rate, buffer_size=77), expected)
    plugin.bypass = True
    assert_array_equal(plugin(playing, rate, buffer_size=77), playing)


@pytest.mark.slow
def test_a_turned_knob_glides_as_in_python(load, playing):
    effect = nafx.example_effect("steered_compressor")
    plugin, stream = load(effect), effect.stream()
    got, expected = [], []
    for x, position in zip(np.split(playing, 4, axis=1), [0.7, 0.7, 0.1, 0.9], strict=True):
        plugin.parameters["control_1"].raw_value = position
        got.append(plugin.process(x, RATE, buffer_size=2750, reset=False))
        expected.append(stream.process(x, [10 * position - 5, 0]))
    assert_same(np.hstack(got), np.hstack(expected))


@pytest.mark.parametrize(
    ("name", "position", "end"),
    [("bypass", 1, 1), ("mix", 0, 1), ("input_gain_db", 0.25, 0.3), ("output_gain_db", 0.25, 0.3)],
)
def test_the_plugin_s_own_knobs_glide_in_a_straight_line(load, name, position, end):
    plugin, ones = load(Knobs(Control("Gain", 0, 4, 3))), np.ones((1, 2000), np.float32)
    knob = plugin.parameters[name]
    assert_array_equal(plugin.process(ones, RATE, reset=False), 3)
    knob.raw_value = position
    line = np.interp(np.arange(1, 2001), [0, 882], [3, end])
    assert_allclose(plugin.process(ones, RATE, reset=False)[0], line, atol=1e-5)


def test_names_units_ranges_and_tapers(load):
    controls = [
        Control("Tone (Hz)", 50, 20_000, 3000),
        Control("rate_hz", 1, 10, 2),
        Control("Mix", 0, 1, 0.3),
        Control("Gain (left) é <b>", -1, 1, 7),
        Control("twin", 0, 0, 0),
        Control("twin"),
    ]
    knobs = list(load(Knobs(*controls)).parameters.values())
    assert [(k.name, k.label or "", k.string_value) for k in knobs] == [
        ("Input gain", "dB", "0.00"),
        ("Output gain", "dB", "0.00"),
        ("Plugin mix", "%", "100.0"),
        ("Bypass", "", "Off"),
        ("Tone", "Hz", "3000.0"),
        ("rate", "Hz", "2.000"),
        ("Mix", "", "0.300"),
        ("Gain (left) é <b>", "", "7.000"),
        ("twin", "", "0.000"),
        ("twin 2", "", "0.00"),
    ]
    tone = knobs[4]
    assert [tone.get_text_for_raw_value(x) for x in (0, 0.5, 1)] == ["50.0", "1000.0", "20000.0"]
    for text in ("1000", " 1000,0 Hz", "+1k"):
        assert tone.get_raw_value_for_text(text) == pytest.approx(0.5)
    assert knobs[0].get_raw_value_for_text("-20 dB") == pytest.approx(0.25)


def test_controls_say_where_the_knobs_start(load, playing):
    delay, controls = nafx.classic.Delay(), [33.3, 0.6, 0.5]
    got = load(delay, controls=controls)(playing, RATE)
    assert_same(got, streamed(delay, playing, controls=controls))


def test_a_project_keeps_its_settings_after_an_export_with_other_knobs(load, playing):
    plugin = load(Knobs(Control("a", 0, 1, 0), Control("b", 0, 10, 0), Control("gone", 0, 1, 0)))
    plugin.a, plugin.b, plugin.gone, plugin.output_gain_db = 0.25, 2, 1, -20
    assert_same(plugin(playing, RATE), 0.325 * playing)
    saved, identifier = plugin.raw_state, plugin.identifier

    again = load(Knobs(Control("new", 0, 1, 0.5), Control("b", -5, 5, 0), Control("a", 0, 1, 0)))
    again.raw_state = saved
    assert (again.new, again.b, again.a, again.output_gain_db) == (0.5, 2, 0.25, -20)
    assert_same(again(playing, RATE), 0.275 * playing)
    assert again.identifier == identifier
    assert_same(plugin.process(playing, RATE, reset=False), 0.325 * playing)  # The old plays on.


def test_several_play_side_by_side_under_any_name(load, playing):
    names = ["Fuzz", "My fuzz v1.2", "Übersteuerung 歪み 🎸", "<img src=x> & " + "long " * 20 + "x"]
    plugins = [load(Knobs(Control("Gain", 0, 9, n + 1)), name) for n, name in enumerate(names)]
    assert [plugin.name for plugin in plugins] == [name[:63].strip() for name in names]
    assert len({plugin.identifier.split("-")[-1] for plugin in plugins}) == 4
    assert_same(pedalboard.Pedalboard(plugins)(playing, RATE), 24 * playing)


@pytest.mark.slow
def test_it_starts_settled_and_forgets_on_a_reset(load, playing):
    plugin = load(nafx.Chain([nafx.example_effect("captured_fuzz"), nafx.classic.Reverb()]))
    assert np.abs(plugin(playing, 48_000)).max() > 0.05
    assert np.abs(plugin(0 * playing, 48_000)).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("bad", [np.nan, np.inf, -3e38])
def test_a_bad_sample_passes(load, playing, bad):
    fuzz, x = nafx.example_effect("captured_fuzz"), playing.copy()
    x[:, 100] = bad
    y = load(fuzz)(x, RATE)
    assert np.isfinite(y).all()
    expected = streamed(fuzz, playing)
    assert_allclose(y[:, -2000:], expected[:, -2000:], atol=0.02 * np.abs(expected).max())


@pytest.mark.parametrize("in_a_chain", [False, True])  # which hides NaN from its output
def test_an_effect_that_overflows_comes_back(load, playing, in_a_chain):
    class Fragile(Knobs):
        def lower(self, p, x, controls):
            return p.filter(x * 1e36, "lowpass", 5000) * 1e-36

    x = playing.copy()
    x[:, 100] = 1000
    plain = {"auto_drive": False, "match_loudness": False, "dc_block": False}
    effect = nafx.Chain([Fragile()], **plain) if in_a_chain else Fragile()
    y = load(effect)(x, RATE, buffer_size=128)
    assert_array_equal(y[:, :128], 0)
    assert_same(y[:, 128:], streamed(effect, playing[:, 128:]))


@pytest.mark.skipif(platform.system() != "Linux", reason="Elsewhere the signature objects first")
@pytest.mark.parametrize(
    "damage",
    [
        None,
        lambda data: b"",
        lambda data: data[:-4],
        lambda data: data[:8] + b"\2" + data[9:],
        lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
    ],
    ids=["missing", "empty", "cut off", "newer", "one bit"],
)
def test_a_damaged_bundle_refuses_to_load(export, damage):
    bundle = export(nafx.classic.Fuzz())
    file = bundle / "Contents/Resources/effect.bin"
    file.write_bytes(damage(file.read_bytes())) if damage else file.unlink()
    with pytest.raises(ImportError):
        pedalboard.load_plugin(str(bundle))
