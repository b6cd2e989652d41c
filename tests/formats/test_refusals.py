"""Model files that are damaged, absurd or of an unknown kind: each is refused with its cause."""

import io
import json
import os
import pickle
import random
import zipfile

import numpy as np
import pytest
import safetensors.numpy

import nafx_lab as nafx
from nafx_lab import NafxError
from nafx_lab.effects.file import effect_to_bytes, read_metadata


def test_exotic_nam_options_are_refused_by_name(models):
    with pytest.raises(NafxError, match=r"all_options\.nam.*condition_dsp.*FiLM.*conv_pre_film"):
        nafx.load_effect(models / "nam_wavenet_all_options.nam")


def changed(model, path, value):
    *parents, last = path
    node = model
    for key in parents:
        node = node[key]
    node[last] = value
    return model


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("nam_lstm.nam", ["version"], "0.8.0", "version is '0.8.0'"),
        ("nam_lstm.nam", ["architecture"], "ConvNet", "'ConvNet'"),
        ("nam_lstm.nam", ["config", "hidden_size"], 4, "70 weights where its config needs 109"),
        ("nam_lstm.nam", ["weights", 3], float("nan"), "not finite"),
        ("nam_lstm.nam", ["weights", 3], "0.5", "table of numbers"),
        ("nam_wavenet_standard.nam", ["config", "layers", 0, "activation"], "Sine", "'Sine'"),
        ("nam_wavenet_standard.nam", ["config", "layers", 0, "new_idea"], 2, "'new_idea'"),
        ("nam_wavenet_standard.nam", ["config", "layers", 0, "dilations", 0], 10**6, "30 s"),
        ("nam_wavenet_standard.nam", ["config", "layers", 1, "kernel_size"], 4000, "weights"),
        ("neuralpi_ts9.json", ["model_data", "model"], "RecNet", "'RecNet'"),
        ("neuralpi_ts9.json", ["model_data", "unit_type"], "GRU", "not those of the weights"),
        ("neuralpi_ts9.json", ["state_dict", "lin.bias"], None, "bias_fl"),
        ("statedict_lstm_stack.json", ["lstm.weight_hh_l0_reverse"], [[1]], "_reverse"),
        ("statedict_lstm_stack.json", ["conv.weight"], [[[1]]], "how they are wired"),
        ("rtneural_lstm.json", ["layers", 1, "type"], "conv2d", "'conv2d'"),
        ("rtneural_lstm.json", ["layers", 0, "shape", 2], 12, r"shape \[1, 32\] where \[1, 48\]"),
        ("rtneural_lstm.json", ["in_skip"], 2, "in_skip is 2"),
        ("rtneural_conv_gru.json", ["layers", 1, "dilation"], [10**6], "30 s"),
    ],
)
def test_nothing_is_misread_in_silence(name, path, value, message, parsed, load):
    with pytest.raises(NafxError, match=rf"model\.bin.*{message}"):
        load(changed(parsed(name), path, value))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"RIFF1234WAVE", "load_audio"),
        (b"\n<!DOCTYPE html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1", "LFS"),
        (b'```json\n{"a": 1}\n```', "code fence"),
        (b"hello", "not a model file"),
        (b'{"a": 1}', "not a model of a known kind"),
        (b'{"a": 1,\n}', "line [12], column"),
        (b'{"residual_channels": 5, "filter_width": 3, "variables": []}', "SmartAmp"),
        (b'{"a":' + b"[" * 100_000, "nested too deeply"),
        (b'{"a":[' + b"[]," * 2_100_000, "limit"),
        (b"PK\3\4", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(data, message, load):
    with pytest.raises(NafxError, match=rf"model\.bin.*{message}"):
        load(data)


def test_bad_paths_and_limits(tmp_path, load, gated_nam):
    with (tmp_path / "huge.nam").open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    for name, message in [
        ("huge.nam", "64 MB"),
        ("gone.nam", "Check the path"),
        ("", "Check the path"),
    ]:
        with pytest.raises(NafxError, match=message):
            nafx.load_effect(tmp_path / name)
    model, (array,) = gated_nam, gated_nam["config"]["layers"]
    with pytest.raises(NafxError, match="10,000,000"):
        load(model | {"config": {"layers": [array | {"channels": 4096}]}})

    def contained(inner):
        config = {"submodels": [{"max_value": 1, "model": inner}]}
        return {"version": "0.7.0", "architecture": "SlimmableContainer", "config": config}

    for _ in range(7):
        model = contained(model)
    assert load(model).receptive_field == 17
    with pytest.raises(NafxError, match="nested more than 8"):
        load(contained(model))


def rezipped(path, change):
    """The checkpoint with ``change`` applied to its pickle, and valid checksums."""
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, change(data) if name.endswith("data.pkl") else data)
    return packed.getvalue()


def test_a_checkpoint_never_runs_code(models, load, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    payload = pickle.dumps(MakesAFolder(), protocol=2)
    with pytest.raises(NafxError, match="mkdir"):
        load(rezipped(models / "steerable_compressor.pt", lambda real: payload[:-1] + real[2:]))
    with pytest.raises(NafxError):
        load(payload)
    assert not (tmp_path / "ran").exists()


def test_a_flipped_bit_in_a_checkpoints_weights_is_noticed(models, load):
    data = bytearray((models / "steerable_compressor.pt").read_bytes())
    data[len(data) // 2] ^= 1
    with pytest.raises(NafxError, match="checksums"):
        load(bytes(data))


ODD_VALUES = [None, True, -1, 0, 1, 2, 3, 1.5, 10**9, 10**400, 1e300, "", "x", [], [[]], [1], {}]
ROUNDS = int(os.environ.get("NAFX_LAB_FUZZ_ROUNDS", 60))


def places(node, path=()):
    """Paths into a JSON tree, taking only the first entries of each list."""
    keys = node if isinstance(node, dict) else range(min(2, len(node)))
    for key in keys:
        yield (*path, key)
        if isinstance(node[key], dict | list):
            yield from places(node[key], (*path, key))


def refuses_or_plays(load, content):
    try:
        effect = load(content)
    except NafxError:
        return True
    assert effect(nafx.Audio(np.full(64, 0.1), effect.sample_rate)).n_frames == 64
    return False


def check_fuzzed_fields(model, load):
    text, paths, chance = json.dumps(model), list(places(model)), random.Random(0)
    damaged = (
        changed(json.loads(text), chance.choice(paths), chance.choice(ODD_VALUES))
        for _ in range(ROUNDS)
    )
    assert sum(refuses_or_plays(load, model) for model in damaged) > ROUNDS / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
def test_fuzzed_nam_fields_give_an_effect_or_a_refusal(any_nam, load):
    check_fuzzed_fields(any_nam, load)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
@pytest.mark.parametrize(
    "name", ["statedict_lstm_stack.json", "neuralpi_ts9.json", "rtneural_conv_gru.json"]
)
def test_fuzzed_fields_give_an_effect_or_a_refusal(name, parsed, load):
    check_fuzzed_fields(parsed(name), load)


@pytest.mark.parametrize("name", ["steerable_compressor.pt", "rtneural_lstm.json", "ours"])
def test_fuzzed_bytes_give_an_effect_or_a_refusal(name, models, load, tmp_path):
    chance, path = random.Random(0), models / name
    if name == "ours":
        path = tmp_path / "ours.nafx"
        nafx.save_effect(nafx.load_effect(models / "nam_lstm.nam"), path)

    def damage(data):
        at = chance.randrange(len(data))
        return data[:at] + chance.randbytes(1) + chance.choice([b"", data[at + 1 :], data[at:]])

    damaged = (
        rezipped(path, damage) if n % 2 and name.endswith(".pt") else damage(path.read_bytes())
        for n in range(ROUNDS)
    )
    assert sum(refuses_or_plays(load, data) for data in damaged) > ROUNDS / 2


def saved_with(effect, path, value):
    """The effect's .nafx file, with one entry of its description changed."""
    data = effect_to_bytes(effect)
    document = json.loads(read_metadata(data)["nafx"])
    changed(document["effect"], path, value)
    return safetensors.numpy.save(safetensors.numpy.load(data), {"nafx": json.dumps(document)})


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["parts", 0, "config", "output_gain"], 1e30, "output_gain must be from"),
        (["parts", 0, "input_level_db"], -4000, "input_level_db must be from -240 to 240"),
        (["parts", 0, "sample_rate"], 1, "sample rate"),
        (["parts", 0, "config", "settings", "hidden_size"], 4000, "10,000,000"),
        (["parts", 1, "controls", 0, "default"], 1e30, "default must be from"),
        (["config", "calibration", "makeup_db", 1], 4000, "makeup_db must be from"),
        (["parts", 1, "parts"], [{}] * 1000, "effects in one file"),
    ],
)
def test_absurd_numbers_in_our_own_files(path, value, message, load):
    board = nafx.Chain([nafx.example_effect("captured_fuzz"), nafx.classic.Delay()])
    with pytest.raises(NafxError, match=rf"model\.bin.*{message}"):
        load(saved_with(board, path, value))


def test_absurd_weights_are_neither_read_nor_written(gated_nam, load, tmp_path):
    with pytest.raises(NafxError, match="weights beyond"):
        load(changed(gated_nam, ["weights", 0], 1e30))
    with pytest.raises(NafxError, match="weights beyond"):
        nafx.save_effect(nafx.Cabinet(nafx.Audio([1e30], 44_100)), tmp_path / "loud.nafx")
