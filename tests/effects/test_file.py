import json
import re
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

import nafx_lab as nafx
from nafx_lab.effects.file import effect_from_bytes, effect_to_bytes, read_metadata
from nafx_lab.files import data_folder

SAVED = Path(__file__).parent / "saved"
SHIPPED = sorted(path.stem for path in (data_folder("assets") / "effects").glob("*.nafx"))


def probe(effect):
    """A fixed chirp through the effect, a little off its default setting."""
    chirp = 0.3 * np.sin(np.arange(3000) ** 2 / 20_000)
    controls = [c.default + 0.1 * (c.high - c.default) for c in effect.controls]
    return effect(nafx.Audio(chirp, effect.sample_rate), controls).samples


def rewritten(change):
    data = effect_to_bytes(nafx.random_effect(layers=2))
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    document, arrays = json.loads(header["__metadata__"]["nafx"]), safetensors.numpy.load(data)
    change(document, arrays)
    return safetensors.numpy.save(arrays, {"nafx": json.dumps(document)})


@pytest.mark.parametrize("name", SHIPPED)
def test_save_then_load_is_the_same_effect(name, tmp_path):
    effect = nafx.example_effect(name)
    effect.name = '<img src=x> "é" =1+1'
    nafx.save_effect(effect, tmp_path / "Mañana.NAFX")
    loaded = nafx.load_effect(tmp_path / "Mañana.NAFX")
    for field in ("name", "sample_rate", "controls", "info", "input_level_db", "receptive_field"):
        assert getattr(loaded, field) == getattr(effect, field)
    assert (probe(loaded) == probe(effect)).all()


@pytest.mark.parametrize("version", [1, 2])
def test_files_of_each_version_keep_their_sound(version):
    """These files stand for users' own. Never write them again: add a migration instead."""
    sounds = np.load(SAVED / f"version_{version}.npz")
    assert len(sounds) >= 8
    for name, expected in sounds.items():
        if name == "chain":  # That sound has moving gains in it. The next test holds the file.
            continue
        found = probe(nafx.load_effect(SAVED / f"{name}.nafx"))
        np.testing.assert_allclose(
            found, expected, atol=1e-3 * np.abs(expected).max(), err_msg=name
        )


@pytest.mark.parametrize("path", sorted(SAVED.glob("release_2/*.nafx")), ids=lambda path: path.stem)
def test_every_kind_of_effect_from_the_second_release_keeps_its_sound(path):
    """Saved by 192e40c. Every 16th frame is kept of the answer to a chirp for each side."""
    effect, time = nafx.load_effect(path), np.arange(8000)
    chirps = 0.3 * np.sin(time**2 / np.array([[20_000], [33_000]])) * (time < 6000)
    controls = [c.default + 0.1 * (c.high - c.default) for c in effect.controls]
    found = effect(nafx.Audio(chirps[: effect.in_channels], 16_000), controls).samples[:, ::16]
    expected = np.load(path.with_name("sounds.npz"))[path.stem]
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["chain", "chain_calibrated"])
def test_a_board_of_version_1_sounds_as_it_did_with_its_gains_set_on_the_clip(name):
    chirp = nafx.Audio(0.3 * np.sin(np.arange(16_000) ** 2 / 200_000), 16_000)
    expected = np.load(SAVED / "chain_calibrated.npz")["sound"]
    found = nafx.load_effect(SAVED / f"{name}.nafx")(chirp).samples[:, :6000]
    # Its cabinet is at another rate, where version 1 cut off the start of the response.
    np.testing.assert_allclose(found, expected, atol=5e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d, a: d.update(version=4), "newer nafx-lab"),
        (lambda d, a: d["effect"].update(kind="os.system"), "kind of effect"),
        (lambda d, a: d["effect"]["config"]["settings"].update(layers=10**9), "layers"),
        (
            lambda d, a: d["effect"]["config"]["settings"].update(channels=4000, layers=3),
            "parameters",
        ),
        (lambda d, a: a.popitem(), "damaged"),
        (lambda d, a: a.update({key: value * np.nan for key, value in a.items()}), "NaN"),
    ],
)
def test_a_wrong_file_is_refused_by_name(change, cause):
    with pytest.raises(nafx.NafxError, match=rf"mine\.nafx.*{cause}"):
        effect_from_bytes(rewritten(change), "mine.nafx")


@given(st.data())
@settings(max_examples=150)
def test_a_trace_with_any_number_changed_is_refused_or_plays(data):
    name = data.draw(st.sampled_from(sorted(SAVED.glob("traced_*.nafx"))))
    content = name.read_bytes()
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
    text = header["__metadata__"]["nafx"]
    numbers = list(re.finditer(r"\b\d+\b", text))
    found = data.draw(st.sampled_from(numbers))
    new = data.draw(st.sampled_from(["-1", "0", "1", "2", "7", "1000", "0.5", "99999999999", "[]"]))
    text = text[: found.start()] + new + text[found.end() :]
    try:
        effect = effect_from_bytes(
            safetensors.numpy.save(safetensors.numpy.load(content), {"nafx": text}), "x"
        )
    except nafx.NafxError as error:
        assert str(error).startswith(("Cannot load x", "x is damaged"))
    else:
        assert probe(effect).shape == (effect.out_channels, 3000)


@given(st.floats(0, 0.999))
def test_a_file_cut_anywhere_is_refused(share):
    data = effect_to_bytes(nafx.random_effect(layers=2))
    with pytest.raises(nafx.NafxError, match="cut off"):
        effect_from_bytes(data[: int(share * len(data))], "cut.nafx")


def test_a_file_says_which_version_of_the_package_saved_it():
    notes = json.loads(read_metadata(effect_to_bytes(nafx.classic.Fuzz()))["nafx"])
    assert notes["saved_by"] == nafx.__version__ and re.fullmatch(
        r"\d+\.\d+\.\d+", nafx.__version__
    )


def test_a_failed_save_leaves_the_old_file(tmp_path):
    effect, path = nafx.random_effect(), tmp_path / "keep.nafx"
    nafx.save_effect(effect, path)
    before = path.read_bytes()
    effect.info["note"] = object()
    with pytest.raises(nafx.NafxError, match="JSON"):
        nafx.save_effect(effect, path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
