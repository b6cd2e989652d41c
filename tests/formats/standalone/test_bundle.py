"""The bundle's files: where they are, what they may replace, and their macOS signature."""

import hashlib
import plistlib
import shutil
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

import nafx_lab as nafx
from nafx_lab.effects.effect import Control
from nafx_lab.formats.vst3.export import PLAYERS

pytestmark = pytest.mark.filterwarnings("ignore:.*exported as it is")
FUZZ = nafx.classic.Fuzz()


def files_in(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


@pytest.mark.slow
def test_the_shipped_players_are_what_the_sources_build(request, tmp_path):
    pytest.importorskip("ziglang")
    if not shutil.which("make"):
        pytest.skip("Building needs make")
    command = [
        "make",
        "-j2",
        "players",
        f"PLAYERS={tmp_path}",
        f"BIN={Path(sys.executable).parent}",
    ]
    subprocess.run(command, cwd=request.config.rootpath, check=True)
    same = files_in(tmp_path) == files_in(PLAYERS)
    assert same, "The players are stale. Run `make players`, with the ziglang of constraints.txt."
    assert sum(len(zlib.compress(data)) for data in files_in(PLAYERS).values()) < 1.5e6


def test_each_system_finds_its_own_kind_of_program(export):
    files = files_in(export(FUZZ, "My fuzz") / "Contents")
    for place, machine in ("x86_64-linux", 62), ("aarch64-linux", 183):
        assert struct.unpack_from("<4s14xH", files[f"{place}/My fuzz.so"]) == (b"\x7fELF", machine)
    windows = files["x86_64-win/My fuzz.vst3"]
    (header,) = struct.unpack_from("<I", windows, 60)
    assert struct.unpack_from("<4sH", windows, header) == (b"PE\0\0", 0x8664)
    assert all(name in windows for name in (b"GetPluginFactory\0", b"InitDll\0", b"ExitDll\0"))
    info = plistlib.loads(files["Info.plist"])
    assert (info["CFBundleName"], info["CFBundlePackageType"]) == ("My fuzz", "BNDL")
    assert f"MacOS/{info['CFBundleExecutable']}" in files


def test_the_macos_signature_covers_every_file(export):
    """Read with macholib, and checked as Apple's published code signing format lays it out."""
    reader = pytest.importorskip("macholib.MachO")
    contents = export(FUZZ) / "Contents"
    files, headers = files_in(contents), reader.MachO(str(contents / "MacOS/player")).headers
    universal, info = files.pop("MacOS/player"), files.pop("Info.plist")
    seal, _ = files.pop("_CodeSignature/CodeResources"), files.pop("PkgInfo")

    def sha(data):
        return hashlib.sha256(data).digest()

    assert plistlib.loads(seal)["files2"] == {name: {"hash2": sha(d)} for name, d in files.items()}
    assert [header.header.cputype for header in headers] == [0x01000007, 0x0100000C]
    for header in headers:
        program = universal[header.offset : header.offset + header.size]
        assert header.offset % 2**14 == 0
        assert all(name in program for name in (b"GetPluginFactory", b"bundleEntry", b"bundleExit"))
        assert 32 + header.header.sizeofcmds <= header.low_offset
        (place,) = [command for kind, command, _ in header.commands if kind.cmd == 0x1D]
        *_, last = [command for kind, command, _ in header.commands if kind.cmd == 0x19]
        assert place.dataoff + place.datasize == last.fileoff + last.filesize == len(program)
        assert last.vmsize >= last.filesize

        signature = program[place.dataoff :]
        magic, _, count = struct.unpack_from(">3I", signature)
        blobs = {
            slot: signature[at : at + struct.unpack_from(">I", signature, at + 4)[0]]
            for slot, at in struct.iter_unpack(">II", signature[12 : 12 + 8 * count])
        }
        directory = blobs[0]
        kind, _, _, flags, hashes, name, special, pages, limit = struct.unpack_from(
            ">9I", directory
        )
        assert (magic, kind, flags, limit) == (0xFADE0CC0, 0xFADE0C02, 2, place.dataoff)
        assert directory[36:40] == bytes([32, 2, 0, 12])  # SHA-256, of pages of 4 kB
        identifier = directory[name:].split(b"\0")[0].decode()
        assert identifier == plistlib.loads(info)["CFBundleIdentifier"]
        code = [program[:limit][at : at + 4096] for at in range(0, limit, 4096)]
        assert (special, pages) == (3, len(code))
        assert directory[hashes - 96 :] == b"".join(map(sha, [seal, blobs[2], info, *code]))


@pytest.mark.slow
def test_the_identity_and_the_parameter_ids_never_change(export):
    """Every saved DAW project holds these numbers."""
    data = (export(FUZZ, identity="Fuzz") / "Contents/Resources/effect.bin").read_bytes()
    assert data[16:32].hex() == "902d6eee45c3a35fec895edfc022b027"
    drive = data.index("Drive".encode("utf-16-le")) - 40
    assert struct.unpack_from("<I", data, drive) == (1201493583,)
    composed, decomposed = (export(FUZZ, name) for name in ("Caf\u00e9", "Cafe\u0301"))
    place = "Contents/Resources/effect.bin"
    assert files_in(composed)[place] == files_in(decomposed)[place]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".vst3", ".zip"])
def test_an_identity_belongs_to_the_effect_or_to_the_plugin_that_is_replaced(tmp_path, suffix):
    def identity(effect, folder, name="Same", **options):
        path = tmp_path / folder / f"{name}{suffix}"
        nafx.export_effect(effect, path, **options)
        if suffix == ".zip":
            shutil.unpack_archive(path, path.parent)
        return (path.with_suffix(".vst3") / "Contents/Resources/effect.bin").read_bytes()[16:32]

    first = identity(FUZZ, "a")
    nafx.save_effect(FUZZ, tmp_path / "fuzz.nafx")
    assert identity(nafx.load_effect(tmp_path / "fuzz.nafx"), "b", controls=[20, 0.5, 0]) == first
    delay = nafx.classic.Delay()
    others = identity(delay, "c"), identity(delay.with_controls([40, 0, 1]), "d")
    assert len({first, *others, identity(FUZZ, "e", "Other")}) == 4
    assert identity(delay, "a") == first


def test_large_weights_are_stored_once_for_all_rates(export):
    def size(seconds):
        noise = np.random.default_rng(0).standard_normal(seconds * 44_100 + 1)
        return len(files_in(export(nafx.Cabinet(nafx.Audio(noise, 44_100))))[place])

    place = "Contents/Resources/effect.bin"
    assert size(5) - size(0) < 1.2 * 5 * 44_100 * 8  # A spectrum has two floats for each tap.


def test_the_zip_holds_the_bundle_and_advice(export, tmp_path):
    bundle = export(FUZZ, "It's $fuzz")
    nafx.export_effect(FUZZ, tmp_path / "It's $fuzz.zip", target="vst3")
    with zipfile.ZipFile(tmp_path / "It's $fuzz.zip") as archive:
        archive.extractall(tmp_path / "unpacked")
        mode = archive.getinfo(f"{bundle.name}/Contents/MacOS/player").external_attr >> 16
    assert files_in(tmp_path / "unpacked" / bundle.name) == files_in(bundle)
    assert mode == 0o100755
    advice = (tmp_path / "unpacked/How to install.txt").read_text()
    assert "com.apple.quarantine ~/Library/Audio/Plug-Ins/VST3/'It'\"'\"'s $fuzz.vst3'" in advice


def test_only_a_bundle_of_our_own_is_replaced(export, tmp_path):
    bundle = export(FUZZ)
    (bundle / "Contents/Resources/effect.bin").unlink()
    assert files_in(export(nafx.classic.Delay())) != files_in(export(FUZZ))
    (tmp_path / "Theirs.vst3/Contents").mkdir(parents=True)
    (tmp_path / "Theirs.vst3/Contents/Info.plist").write_text("theirs")
    (tmp_path / "File.vst3").write_text("a plugin for Windows may be one file")
    before = files_in(tmp_path)
    for name in ("Theirs", "File"):
        with pytest.raises(nafx.NafxError, match="did not make it"):
            export(FUZZ, name)
    assert files_in(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.slow
@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize(("step", "call"), [("write_bytes", 3), ("rename", 1), ("rename", 2)])
def test_a_failed_export_leaves_the_old_bundle(export, tmp_path, monkeypatch, error, step, call):
    bundle = export(FUZZ)
    before, calls, works = files_in(bundle), [], getattr(Path, step)

    def fails_once(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return works(*arguments)

    monkeypatch.setattr(Path, step, fails_once)
    with pytest.raises(nafx.NafxError if isinstance(error, OSError) else KeyboardInterrupt):
        export(nafx.classic.Delay())
    assert list(tmp_path.iterdir()) == [bundle]
    assert files_in(bundle) == before


def test_refusals_say_why_and_write_nothing(tmp_path):
    endless = nafx.classic.Delay()
    endless.controls = (Control("Time", 0, np.inf), *endless.controls[1:])
    for effect, name, options, cause in [
        (FUZZ, "Fuzz", {"target": "vst3"}, "its name and"),
        (FUZZ, "a\nb.vst3", {"target": "vst3"}, "its name and"),
        (FUZZ, "Fuzz.vst3", {"target": "nam"}, 'say target="vst3"'),
        (FUZZ, "Fuzz.vst3", {"target": "vst3", "colour": "red"}, "no option colour"),
        (FUZZ, "Fuzz.vst3", {"target": "vst3", "controls": [1]}, "3 control"),
        (endless, "Fuzz.vst3", {"target": "vst3"}, "'Time' goes from"),
    ]:
        with pytest.raises(nafx.NafxError, match=cause):
            nafx.export_effect(effect, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
