"""Other tools' model files, read rightly. test_refusals.py has the files that cannot be."""

import json

import numpy as np
import pytest
import soundfile
import torch

import nafx_lab as nafx
from nafx_lab import NafxError, NafxWarning

# File -> (controls, tolerance, rate)
REAL = {
    "steerable_compressor.pt": ((-1.4, 3.0), 1e-4, 44_100),
    "steerable_reverb.pt": ((0.5, -1.0), 1e-4, 44_100),
    "statedict_lstm_stack.json": ((), 1e-6, 44_100),
    "wright_ht1_lstm32.json": ((), 1e-4, 44_100),
    "wright_muff_gru32.json": ((), 1e-4, 44_100),
    "proteus_ts9_knob.json": ((0.7,), 1e-4, 44_100),
    "neuralpi_ts9.json": ((), 1e-4, 44_100),
    "rtneural_lstm.json": ((), 1e-6, 48_000),
    "rtneural_conv_gru.json": ((), 1e-6, 48_000),
    "nam_lstm.nam": ((), 1e-6, 48_000),
    "nam_wavenet_standard.nam": ((), 1e-4, 48_000),
    "nam_a2_container.nam": ((), 1e-4, 48_000),
}
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 700).astype(np.float32)


def play(effect, samples, controls=None):
    return effect(nafx.Audio(samples, effect.sample_rate), controls).samples[0]


def every_way(effect, samples, controls=()):
    """The output as a clip, streamed in odd blocks, and from the torch module."""
    stream = effect.stream()
    blocks = [stream.process(block[None], controls) for block in np.array_split(samples, 7)]
    x = torch.tensor(np.pad(samples, (effect.network.context, 0)))[None, None] * effect.input_gain
    knobs = torch.tensor([controls]) if controls else None
    by_torch = effect.network(x, knobs)[0, 0].detach().numpy() * effect.output_gain
    return play(effect, samples, controls), np.hstack(blocks)[0], by_torch


def wav(path):
    return soundfile.read(path, dtype="float32")[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_files_play_as_in_their_own_tools_and_survive_saving(name, models, tmp_path):
    controls, tolerance, rate = REAL[name]
    effect, x = nafx.load_effect(models / name), wav(models / "input.wav")
    assert effect.sample_rate == rate
    expected = wav((models / name).with_suffix(".expected.wav"))
    for output in every_way(effect, x, controls):
        np.testing.assert_allclose(output, expected, rtol=0, atol=tolerance)
    nafx.save_effect(effect, tmp_path / "again.nafx")
    again = nafx.load_effect(tmp_path / "again.nafx")
    np.testing.assert_allclose(play(again, x, controls), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", [name for name in REAL if not name.endswith(".pt")])
def test_the_plain_reader_of_these_tests_is_right(name, models, plain_play):
    controls, tolerance, _ = REAL[name]
    output = plain_play(models / name, wav(models / "input.wav")[:3000], controls)
    expected = wav((models / name).with_suffix(".expected.wav"))[:3000]
    np.testing.assert_allclose(output, expected, rtol=0, atol=tolerance)


def test_sizes_are_the_published_ones(models):
    compressor = nafx.load_effect(models / "steerable_compressor.pt")
    assert (compressor.parameter_count, compressor.receptive_field) == (21_803, 8_889)
    assert nafx.load_effect(models / "nam_wavenet_standard.nam").receptive_field == 4093


def test_size_chooses_from_a_container(models):
    small = nafx.load_effect(models / "nam_a2_container.nam", size=0.49)
    expected = wav(models / "nam_a2_container.slim0.expected.wav")
    np.testing.assert_allclose(play(small, wav(models / "input.wav")), expected, atol=1e-4)
    large = nafx.load_effect(models / "nam_a2_container.nam", size=0.5)
    assert large.parameter_count > 5 * small.parameter_count
    with pytest.warns(NafxWarning, match="size changes nothing"):
        nafx.load_effect(models / "nam_lstm.nam", size=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("size", "widths"), [(0, (4, 1)), (0.6, (8, 5)), (1, (16, 8))])
def test_size_keeps_the_first_channels_of_a_slimmable_wavenet(size, widths, parsed, load):
    model = parsed("nam_wavenet_standard.nam")
    expected = load(model)
    for array, width in zip(expected.network.arrays, widths, strict=True):
        for layer in array.layers:  # A channel that nothing is written to might as well be gone.
            for part in (array.rechannel, layer.conv, layer.mixin, layer.layer1x1):
                for weights in part.parameters():
                    weights.data[width:] = 0
    expected.network.arrays[0].head.weight.data[widths[1] :] = 0
    options = [{"allowed_channels": [4, 8, 16]}, {}]
    for entry, kwargs in zip(model["config"]["layers"], options, strict=True):
        entry["slimmable"] = {"method": "slice_channels_uniform", "kwargs": kwargs}
    slim = load(model, size=size)
    assert tuple(array.rechannel.out_channels for array in slim.network.arrays) == widths
    np.testing.assert_allclose(play(slim, NOISE), play(expected, NOISE), atol=1e-5)


@pytest.mark.parametrize("unknown", [-1, -1.0, "-1", 0])
def test_an_unknown_rate_is_nam_s_default_or_the_one_given(unknown, parsed, load):
    model = parsed("nam_lstm.nam") | {"sample_rate": unknown}
    assert [load(model, sample_rate=r).sample_rate for r in (None, 44_100)] == [48_000, 44_100]


def test_a_smartamp_pro_tone_is_its_network_run_afresh_on_every_window(load):
    chance = np.random.default_rng(0)
    shapes = {"conv1d": (12, 1, 4), "conv1d_1": (12, 4, 4), "lstm": (4, 20), "dense": (5, 1)}
    kernel = {name: chance.uniform(-0.5, 0.5, shape) for name, shape in shapes.items()}
    bias = {name: chance.uniform(-0.5, 0.5, shape[-1]) for name, shape in shapes.items()}
    tone = {n: {"kernel:0": kernel[n].tolist(), "bias:0": bias[n].tolist()} for n in shapes}
    tone |= {"input_size": 120, "conv1d_stride": 12, "conv1d_1_stride": 12}

    windows = np.lib.stride_tricks.sliding_window_view(np.pad(NOISE, (119, 0)), 120)
    first = windows.reshape(-1, 10, 12) @ kernel["conv1d"][:, 0] + bias["conv1d"]
    # Ten places under twelve taps: a zero is padded on either side.
    second = np.einsum("npc,pco->no", first, kernel["conv1d_1"][1:11]) + bias["conv1d_1"]
    i, _, g, o = np.split(second @ kernel["lstm"] + bias["lstm"], 4, axis=1)
    hidden = np.tanh(np.tanh(g) / (1 + np.exp(-i))) / (1 + np.exp(-o))
    expected = hidden @ kernel["dense"][:, 0] + bias["dense"]
    np.testing.assert_allclose(play(load(tone), NOISE), expected, atol=1e-5)
    with pytest.raises(NafxError, match="several steps"):
        load(tone | {"input_size": 240})


def test_an_impulse_response_is_a_cabinet_and_music_is_not(shared):
    path = shared / "audio" / "di" / "ir_celestion.flac"
    response = nafx.load_effect(path).impulse_response
    np.testing.assert_array_equal(response.samples, nafx.load_audio(path).samples)
    with pytest.raises(NafxError, match=r"mayer\.flac.*load_audio.*Cabinet"):
        nafx.load_effect(shared / "audio" / "di" / "mayer.flac")


def test_lstm_gear_has_no_skip(models, parsed, load):
    state = parsed("wright_ht1_lstm32.json")["state_dict"]
    renamed = {k.replace("rec.", "lstm.").replace("lin.", "dense."): v for k, v in state.items()}
    x, expected = wav(models / "input.wav"), wav(models / "wright_ht1_lstm32.expected.wav")
    np.testing.assert_allclose(play(load(renamed), x), expected - x, atol=1e-4)
    with pytest.warns(NafxWarning, match="no skip"):
        load(state)


def layer(kind, size, *shapes, **more):
    chance = np.random.default_rng(size + len(kind))
    weights = [chance.uniform(-1, 1, shape).tolist() for shape in shapes]
    return {"type": kind, "shape": [None, None, size], "activation": "", "weights": weights} | more


@pytest.mark.parametrize("skip", [0, 1])
def test_aida_x_gains_skip_knobs_and_rate(skip, load, plain_play):
    model = {
        "in_shape": [None, None, 3],
        "layers": [layer("gru", 8, (3, 24), (8, 24), (2, 24)), layer("dense", 1, (8, 1), 1)],
        "in_skip": skip,
        "in_gain": 6,
        "out_gain": -3.5,
        "metadata": {"samplerate": "44100", "name": "<img src=x>"},
    }
    effect = load(model)
    assert (effect.sample_rate, effect.name) == (44_100, "<img src=x>")
    assert [(c.low, c.high, c.default) for c in effect.controls] == [(0, 1, 0)] * 2
    for output in every_way(effect, NOISE, (0.3, 0.9)):
        np.testing.assert_allclose(output, plain_play(model, NOISE, (0.3, 0.9)), atol=1e-5)
    assert load(model, sample_rate=96_000).sample_rate == 96_000
    with pytest.warns(NafxWarning, match="in_skip as True"):
        assert not load(model | {"in_skip": True}).network.skip


def test_every_rtneural_layer(load, plain_play):
    norm = layer("batchnorm", 4, 4, 4, 4, epsilon=0.001)
    norm["weights"].append([0.5, 1, 2, 3])
    layers = [
        layer("time-distributed-dense", 6, (1, 6), activation="elu"),
        layer(
            "conv1d", 4, (3, 3, 4), 4, kernel_size=[3], dilation=[50], groups=2, activation="relu"
        ),
        norm,
        layer("prelu", 4, (1, 4)),
        layer("activation", 4, activation="softmax"),
        norm | {"weights": norm["weights"][2:]},
        layer("dense", 1, (4, 1), 1, activation="sigmoid"),
    ]
    model = {"in_shape": [None, None, 1], "layers": layers}
    effect = load(model)
    assert effect.receptive_field == 101
    for output in every_way(effect, NOISE):
        np.testing.assert_allclose(output, plain_play(model, NOISE), atol=1e-6)
    long = np.tile(NOISE, 200)  # across the chunks in which clips are rendered
    np.testing.assert_allclose(play(effect, long), plain_play(model, long), atol=1e-6)


@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
def test_nam_options_are_read_and_written(any_nam, load, plain_play, tmp_path):
    model = any_nam | {"sample_rate": 8000.0}
    effect, expected = load(model), plain_play(model, NOISE)
    for output in every_way(effect, NOISE):
        np.testing.assert_allclose(output, expected, atol=1e-5)
    if model["architecture"] != "Linear":
        nafx.export_effect(effect, tmp_path / "out.nam")
        np.testing.assert_allclose(plain_play(tmp_path / "out.nam", NOISE), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["statedict_lstm_stack.json", "nam_lstm.nam"])
def test_however_an_editor_saved_the_json(name, parsed, load):
    model = parsed(name)
    expected = play(load(model), NOISE)
    noted = model | {"note": "café"}
    text = "\r\n" + json.dumps(noted, indent="\t", ensure_ascii=False).replace("\n", "\r\n")
    encodings = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    for data in (
        *(text.encode(encoding) for encoding in encodings),
        json.dumps(model, sort_keys=True).encode() + b"\x1a",
        json.dumps(dict(reversed(model.items()))).encode(),
        json.dumps(json.loads(text, parse_int=float)).encode(),
    ):
        np.testing.assert_array_equal(play(load(data), NOISE), expected)
