import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nafx_lab as nafx
from nafx_lab.hardware import Layer, check, cost, run

CASES = json.loads((Path(__file__).parent / "max78000_vectors.json").read_text())["cases"]


def ones(outputs=1, inputs=1, taps=1, **fields):
    return Layer(np.ones((outputs, inputs, taps), int), **fields)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_vendors_simulator_gives_the_same_integers(case):
    assert len(CASES) == 27
    layers = [Layer(**fields) for fields in case["layers"]]
    result = run(layers, np.array(case["input"], np.int8))
    assert result.dtype.kind == "i"
    assert result.tolist() == case["expected"]
    sums = [run(layers[: n + 1], case["input"]).sum() for n in range(len(layers))]
    assert sums == case["layer_sums"]


@given(st.integers(0, 999), st.sampled_from([8, 4, 2, 1]), st.integers(-15, 15))
def test_long_signals_equal_a_sum_in_python_integers(seed, bits, total_shift):
    rng, half = np.random.default_rng(seed), 2 ** (bits - 1)
    weight, bias = rng.integers(-half, half, (1, 3, 3)), rng.integers(-128, 128, 1)
    x = rng.integers(-128, 128, (3, 9000))
    y = run([Layer(weight, bias, bits, total_shift - 8 + bits, dilation=50)], x)
    for t in (0, 4095, 4096, 8899):
        total = 128 * int(bias[0]) + int((weight[0] * x[:, t : t + 101 : 50]).sum())
        rounded = (total * 2 ** (total_shift + 16) + 2**22) // 2**23
        assert y[0, t] == min(max(rounded, -128), 127)


def test_the_largest_layer_loses_no_bit():
    weight = np.full((1, 1024, 9), -128)
    weight[0, 0, 0] = 1
    x = np.full((1024, 9), -127)
    assert run([Layer(weight, wide=True)], x).item() == 9215 * 128 * 127 - 127


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: Layer([[[8]]], weight_bits=4), "from -8 to 7"),
        (lambda: Layer([[[1]]], weight_bits=1), "from -1 to 0"),
        (lambda: Layer([[[0.5]]]), "whole numbers"),
        (lambda: Layer([1, 2]), "out, in, taps"),
        (lambda: ones(weight_bits=3), "8, 4, 2, 1"),
        (lambda: ones(weight_bits=4, output_shift=12), "-19 to 11"),
        (lambda: ones(activation="tanh"), "relu"),
        (lambda: ones(bias=[1, 2]), "2 biases for 1"),
        (lambda: run([ones()], [[128]]), "-128 to 127"),
        (lambda: run([ones()], [[0.25]]), "whole numbers"),
        (lambda: run([ones(inputs=2)], [[1]]), "takes 2 channels"),
        (lambda: run([ones(taps=3)], [[1, 2]]), "longer input"),
        (lambda: run([ones(wide=True), ones()], [[1]]), "is wide"),
        (lambda: run([ones(outputs=2), ones()], [[1]]), "layer 0 gives 2"),
        (lambda: cost(buffer_size=0), "buffer_size"),
    ],
)
def test_mistakes_are_refused(work, message):
    with pytest.raises(nafx.NafxError, match=message):
        work()


@pytest.mark.parametrize(
    ("layers", "buffer_size", "message"),
    [
        ([ones(taps=10)], 1, "kernel length: 10 is 1 over"),
        ([ones(taps=4, dilation=3)], 1, "span over 8: 4 is 1 over"),
        ([ones(taps=3, dilation=5, padding=1)], 9, "padding with a span over 8: 1 is 1 over"),
        ([ones(taps=2, padding=2)], 9, "padding: 2 is 1 over"),
        ([ones(dilation=2)], 1, "dilation with one tap"),
        ([ones(taps=2, dilation=1030)], 1, "dilation: 1,030 is 7 over"),
        ([ones(inputs=1030)], 1, "input channels: 1,030 is 6 over"),
        ([ones(outputs=520, bias=[0] * 520)], 1, "with a bias: 520 is 8 over"),
        ([ones()] * 35, 1, "Layers: 35 is 3 over"),
        ([ones()], 1024, "1,024 is 1 over"),
        ([ones(256, 256, 9)], 1, "weight memory: 589,824 is 147,456 over"),
        ([ones(1000, 1, 9)], 1, "fullest processor: 1,000 is 232 over"),
        ([ones(400, 400, bias=[0] * 400)] * 6, 1, "bias memory: 2,400 is 352 over"),
        ([ones(300, 300, bias=[0] * 300)] * 5, 1, "bank of bias memory: 600 is 88 over"),
        ([ones(outputs=512)], 1000, "data memory: 36,000 is 3,232 over"),
        ([ones(wide=True, activation="relu")], 1, "no activation"),
    ],
)
def test_each_limit_is_named_with_its_excess(layers, buffer_size, message):
    assert message in " ".join(check(layers, buffer_size))


def test_networks_at_the_limits_fit():
    assert check([ones(taps=5, dilation=2, padding=2), ones(taps=3, dilation=255)], 509) == []
    assert check([ones(64, 64, 9)] * 12, 1) == []
    assert not cost(buffer_size=511).broken_limits
    assert cost(buffer_size=512).broken_limits


def test_the_papers_network_costs_what_the_paper_measured():
    paper = cost(input_channels=16, hidden_channels=24, buffer_size=192)
    counts = paper.receptive_field, paper.weight_bytes, paper.macs, paper.cycles
    assert counts == (513, 15_000, 8_782_848, 156_055)
    assert paper.weight_memory_bytes == 36_888
    figures = paper.time_ms, paper.latency_ms, paper.energy_uj, paper.power_mw
    assert figures == pytest.approx((3.95, 8.3, 399, 91.8), rel=0.003)
    assert paper.real_time and not paper.estimated and "estimate" not in repr(paper)


@pytest.mark.parametrize(("width", "cycles"), [(12, 85_567), (16, 109_063), (32, 203_047)])
def test_other_widths_are_labelled_estimates(width, cycles):
    other = cost(hidden_channels=width)
    assert (other.cycles, other.real_time) == (cycles, width < 32)
    assert other.estimated and repr(other).count("estimate") == 2


def test_fewer_bits_save_memory_and_no_time():
    assert (cost(weight_bits=2).weight_bytes, cost(weight_bits=2).time_ms) == (3750, cost().time_ms)
