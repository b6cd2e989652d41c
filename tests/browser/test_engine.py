"""The WebAssembly executor in Chromium against Python's."""

import base64
import json

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import nafx_lab as nafx
from nafx_lab.architectures import kinds
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.quantised import QuantisedEffect
from nafx_lab.engine.graph import Unary
from nafx_lab.formats.page.browser import pack_program
from nafx_lab.hardware.signal_path import SignalPath
from nafx_lab.models.quantised import QuantisedNet
from nafx_lab.web import bundle
from tests.layers import studio
from tests.tracing.cases import CASES, case

RATE = 44_100
SIZES = [1, 128, 37, 3000, 128, 8706]

LOAD = """async ([source, wasm]) => {
  window.decode = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  window.Engine = (await import(URL.createObjectURL(new Blob([source], { type: "text/javascript" })))).Engine;
  window.module = await WebAssembly.compile(decode(wasm));
}"""  # noqa: E501
PLAY = """(job) => {
  const { program, x, sizes, later, handOver } = JSON.parse(job);
  for (const key of ["operations", "weights"]) program[key] = decode(program[key]);
  const inputs = x.map((row) => new Float32Array(decode(row).buffer));
  const outputs = Array.from({ length: program.out_channels }, () => inputs[0].slice());
  let engine = new Engine(module, program);
  const memory = engine.signals.buffer;
  let start = 0;
  for (const [n, size] of sizes.entries()) {
    if (n === 4 && later) engine.setControls(later);
    if (n === 4 && handOver) engine = new Engine(module, program, undefined, engine.snapshot());
    const rest = (rows) => rows.map((row) => row.subarray(start));
    engine.process(rest(inputs), rest(outputs), size);
    start += size;
  }
  if (!memory.byteLength) throw new Error("The memory grew while playing.");
  return JSON.stringify([outputs.map((row) => Array.from(row)), engine.meters()]);
}"""


def text(data):
    return base64.b64encode(data).decode()


@pytest.fixture(scope="module")
def in_chromium(browser):
    wasm = bundle.FOLDER / "engine.wasm"
    page = browser.new_page()
    page.evaluate(LOAD, [bundle.script("live/engine.js"), text(wasm.read_bytes())])

    def play(program, x, later=None, hand_over=False):
        job = {"program": program, "x": [row.tobytes() for row in x], "sizes": SIZES}
        job |= {"later": later, "handOver": hand_over}
        y, meters = json.loads(page.evaluate(PLAY, json.dumps(job, default=text)))
        return np.array(y, np.float32), meters

    yield play
    page.close()


def playing(channels=1):
    guitar = nafx.example("guitar").samples[0]
    return guitar[RATE : RATE + channels * sum(SIZES)].reshape(channels, -1)


def assert_same_sound(in_chromium, effect):
    """Also through a turn of every knob, which begins with the fifth block."""
    x, stream = playing(effect.in_channels), effect.stream()
    later = [knob.default + 0.1 * (knob.low - knob.default) for knob in effect.controls]
    first, second = np.split(x, [sum(SIZES[:4])], axis=1)
    expected = np.hstack([stream.process(first), stream.process(second, later)])
    got, meters = in_chromium(pack_program(effect), x, later)
    assert np.ptp(expected) > 0
    assert_allclose(got, expected, rtol=0, atol=1e-4 * np.abs(expected).max())
    assert [meter["label"] for meter in meters] == [meter.label for meter in stream.meters()]
    levels_db = [[meter["rms_db"], meter["peak_db"]] for meter in meters]
    assert_allclose(levels_db, [meter[1:] for meter in stream.meters()], atol=0.3)


class Lowered(Effect):
    def __init__(self, function):
        super().__init__(sample_rate=RATE, name="Test")
        self.lower = lambda p, x, controls: function(p, x)


@pytest.mark.parametrize("kind", kinds())
def test_every_architecture(in_chromium, network_of_kind, kind):
    assert_same_sound(in_chromium, network_of_kind(kind))


@pytest.mark.parametrize("name", CASES)
def test_a_traced_module_is_its_forward(in_chromium, name):
    c = case(name)
    got, _ = in_chromium(pack_program(c.effect, controls=c.controls), c.x)
    c.assert_streamed(got, c.effect.stream().latency_samples)


@pytest.mark.parametrize("name", ["equaliser", "compressor", "drive", "ping-pong", "stereo reverb"])
def test_the_studio_layers_with_live_knobs(in_chromium, name):
    assert_same_sound(in_chromium, studio.effect_of(studio.MODULES[name]()))


def test_every_activation(in_chromium):
    names = [function.name.lower() for function in Unary]
    gains = np.array([1e-4, 1.0, 40.0])
    effect = Lowered(lambda p, x: p.concat(*(p.activation(x * gains, name) for name in names)))
    got, _ = in_chromium(pack_program(effect), playing())
    for n, (row, expected) in enumerate(zip(got, effect.stream().process(playing()), strict=True)):
        assert_allclose(row, expected, atol=1e-5 * np.abs(expected).max(), err_msg=names[n // 3])


def test_a_plain_recurrent_cell_and_a_depthwise_network(in_chromium):
    w = np.random.default_rng(0).uniform(-0.3, 0.3, (11, 13))
    assert_same_sound(in_chromium, Lowered(lambda p, x: p.rnn(x, w[:, :1], w[:, 2:], w[:, 1])))
    assert_same_sound(in_chromium, nafx.random_effect(depthwise=True, dilation_growth=4))


@pytest.mark.parametrize("name", nafx.classic.__all__)
def test_every_classic_effect(in_chromium, name):
    assert_same_sound(in_chromium, getattr(nafx.classic, name)())


def test_a_chain_with_three_rates_and_a_cabinet(in_chromium, network_of_kind):
    lstm = network_of_kind("recurrent")
    lstm.input_level_db = -12.0
    response = np.random.default_rng(0).standard_normal((2, 9000)) * np.geomspace(1, 1e-3, 9000)
    stages = [
        nafx.Stage(lstm, lowpass_hz=4000, blend=0.7),
        nafx.classic.Overdrive(sample_rate=48_000),
        nafx.classic.Compressor(sample_rate=22_050),
        nafx.Cabinet(nafx.Audio(response, 48_000)),
    ]
    assert_same_sound(in_chromium, nafx.Chain(stages, tone_hz=6000))


def test_a_board_of_three_high_gain_captures(in_chromium):
    names = "captured_overdrive", "captured_distortion", "captured_fuzz"
    assert_same_sound(in_chromium, nafx.Chain([nafx.example_effect(name) for name in names]))


@pytest.mark.parametrize("weight_bits", [8, 2])
def test_the_8_bit_path_is_exact(in_chromium, weight_bits):
    torch.manual_seed(0)
    network = QuantisedNet(weight_bits=weight_bits)
    for conv in network.convs:
        conv.weight.data.normal_(0, 0.2)
        conv.shift.fill_(0 if weight_bits == 8 else -1)
    effect = QuantisedEffect(network, SignalPath(RATE, emphasis=False, seed=3))
    got, _ = in_chromium(pack_program(effect), playing())
    integers = nafx.hardware.run(effect.layers, effect.integers(nafx.Audio(playing(), RATE)))
    assert len(np.unique(integers)) > 20
    assert_array_equal(got * 128 / network.convs[-1].step, integers)
    whole_path = QuantisedEffect(network, SignalPath(RATE, input_gain=7.3, trim=1.3))
    assert_array_equal(
        in_chromium(pack_program(whole_path), playing())[0], whole_path.stream().process(playing())
    )


def test_an_effect_is_resampled_to_the_context_s_rate(in_chromium):
    program = pack_program(Lowered(lambda p, x: p.delay(x, 441)), sample_rate=48_000)
    got, _ = in_chromium(program, playing())
    late = 480 + program["latency_samples"]
    assert_allclose(got[:, late + 100 :], playing()[:, 100:-late], atol=1e-4)


def test_a_snapshot_carries_the_sound_to_another_engine(in_chromium):
    program = pack_program(nafx.Chain([nafx.classic.Fuzz(), nafx.classic.Reverb()]))
    handed_over, _ = in_chromium(program, playing(), hand_over=True)
    assert_array_equal(handed_over, in_chromium(program, playing())[0])
