"""Every writer: nothing of another kind is replaced, and a refusal has the true cause."""

import os
import signal
from contextlib import contextmanager
from functools import cache, partial

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.files import check_destination

NOISE = nafx.Audio(np.random.default_rng(0).uniform(-0.5, 0.5, 20_000), 44_100)


@cache
def fuzz():
    return nafx.example_effect("captured_fuzz")


def exporter(target):
    return lambda path: nafx.export_effect(fuzz(), path, target=target)


WRITERS = {
    ".nafx": lambda path: nafx.save_effect(fuzz(), path),
    **{suffix: partial(nafx.save_audio, NOISE) for suffix in (".wav", ".flac", ".ogg", ".mp3")},
    ".json": exporter("proteus"),
    ".zip": exporter("vst3"),
    ".vst3": exporter("vst3"),
    "": exporter("c"),
}
each_writer = pytest.mark.parametrize(("suffix", "write"), WRITERS.items(), ids=list(WRITERS))


def everything_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def disk_full_at(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    """A file of each kind."""
    folder = tmp_path_factory.mktemp("kinds")
    for suffix in (".nafx", ".wav", ".mp3", ".json", ".zip"):
        WRITERS[suffix](folder / f"a{suffix}")
    found = {path.suffix: path.read_bytes() for path in folder.iterdir()}
    return found | {".ipynb": b'{\n "cells": []}', ".cfg": b'{"gain": 1}', ".csv": b"a,b\n1,2\n"}


@each_writer
def test_no_other_kind_is_replaced_under_any_name(suffix, write, contents, tmp_path):
    own = (".wav", ".mp3") if suffix in (".wav", ".flac", ".ogg", ".mp3") else (suffix,)
    own += (".zip",) * (suffix == ".vst3")
    for kind, data in contents.items():
        for path in (tmp_path / f"a{kind}", tmp_path / f"b{suffix}", tmp_path / "c"):
            if kind not in own:
                path.write_bytes(data)
                with pytest.raises(nafx.NafxError):
                    write(path)
                assert path.read_bytes() == data


@each_writer
@pytest.mark.parametrize("other", [".nam", ".HTML", ".ipynb", ".m4a"])
def test_another_format_s_extension_is_refused(suffix, write, other, tmp_path):
    with pytest.raises(nafx.NafxError, match=r"extension|names no audio format"):
        write(tmp_path / f"new{other}")
    assert not everything_in(tmp_path)


@pytest.mark.parametrize("name", ["plain", "take 1.5", "fuzz.bin"])
@pytest.mark.parametrize("suffix", [".nafx", ".json"])
def test_an_extension_of_no_format_will_do_and_can_be_written_again(name, suffix, tmp_path):
    (tmp_path / name).touch()
    for _ in range(2):
        WRITERS[suffix](tmp_path / name)
    assert nafx.load_effect(tmp_path / name).sample_rate == 44_100


def test_the_extension_chooses_the_target(tmp_path):
    with pytest.warns(nafx.NafxWarning, match="AIDA-X does not resample"):
        nafx.export_effect(fuzz(), tmp_path / "a.aidax")
    nafx.export_effect(nafx.classic.Fuzz(), tmp_path / "a.HTML", audio=NOISE, points=2)
    assert (tmp_path / "a.HTML").read_text().lower().startswith("<!doctype html")
    with pytest.raises(nafx.NafxError, match="save_effect"):
        nafx.export_effect(fuzz(), tmp_path / "a.nafx")


@each_writer
def test_a_bad_path_gets_its_true_cause(suffix, write, tmp_path):
    (tmp_path / "file").write_text("mine")
    os.mkfifo(tmp_path / f"pipe{suffix}")
    before = everything_in(tmp_path)
    for path, cause in [
        (None, "path.*NoneType"),
        (3, "path.*int"),
        (b"bytes.wav", "path.*bytes"),
        ("", "cannot be the name"),
        (f"{tmp_path}/a\0b{suffix}", "cannot be the name"),
        (f"{tmp_path}/a\ud800{suffix}", "cannot be the name"),
        (tmp_path / f"{'z' * 300}{suffix}", "too long"),
        (tmp_path / "new" / f"{'é' * 200}{suffix}", "too long"),
        (tmp_path / "file" / f"a{suffix}", "Not a directory"),
        (tmp_path / f"pipe{suffix}", "a pipe|there already"),
    ]:
        with pytest.raises(nafx.NafxError, match=cause):
            write(path)
    assert everything_in(tmp_path) == before


def test_a_folder_is_no_place_for_a_file(tmp_path):
    for path in (tmp_path, f"{tmp_path}/new/"):
        with pytest.raises(nafx.NafxError, match="it is a folder"):
            check_destination(path, ".nafx")


@each_writer
def test_a_full_disk_leaves_all_as_it_was(suffix, write, tmp_path, capfd):
    old = tmp_path / f"old{suffix}"
    write(old)
    if not suffix:  # The first headers would fit, and differ.
        nafx.export_effect(nafx.classic.Tremolo(), old, target="c")
    before = everything_in(tmp_path)
    for path in (old, tmp_path / "new" / f"new{suffix}"):
        with (
            pytest.raises(nafx.NafxError, match="Make room"),
            disk_full_at(2000 if suffix else 60_000),
        ):
            write(path)
    assert everything_in(tmp_path) == before
    assert not capfd.readouterr().err
