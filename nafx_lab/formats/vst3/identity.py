"""The 16 bytes by which a DAW tells plugins apart, and its projects find theirs again."""

import hashlib
import re
import unicodedata
import zipfile
from contextlib import suppress
from pathlib import Path

from nafx_lab.effects.effect import Effect
from nafx_lab.engine.table import assemble
from nafx_lab.formats.vst3.data import MAGIC, PREFIX

IDENTIFIER_PREFIX = "nafx-lab.plugin."
DATA = "Resources/effect.bin"
# Each of two files holds the identity, so a bundle that has lost one is still known as ours.
_MARKS = {
    "Info.plist": re.escape(IDENTIFIER_PREFIX.encode()) + b"([0-9a-f]{32})",
    DATA: rb"(?s)\A%s.{%d}(.{16})" % (MAGIC, PREFIX.size - len(MAGIC)),
}


def identity_of_text(text: str) -> bytes:
    text = unicodedata.normalize("NFC", text)  # Systems spell an accent in different ways.
    return hashlib.sha256(f"nafx-lab plugin {text}".encode(errors="replace")).digest()[:16]


def identity_of_effect(effect: Effect, name: str) -> bytes:
    """The same for the same name, sound and knobs, and different if any of them differs."""
    table = assemble(*effect.program())
    knobs = [(c.name, *(f"{x:.6g}" for x in (c.low, c.high, c.default))) for c in effect.controls]
    sound = hashlib.sha256(table.operations.tobytes() + table.weights.tobytes()).hexdigest()
    return identity_of_text(f"{name}\n{sound} {table.sample_rate} {knobs}")


def identity_at(path: Path, name: str) -> bytes | None:
    """That of our plugin ``name``, if the bundle or the zip at ``path`` is one."""
    for place, mark in _MARKS.items():
        with suppress(OSError, KeyError, zipfile.BadZipFile):
            if found := re.search(mark, _start_of(path, name, place)):
                return found[1] if place == DATA else bytes.fromhex(found[1].decode())
    return None


def _start_of(path: Path, name: str, place: str) -> bytes:
    if path.is_dir():
        with (path / "Contents" / place).open("rb") as file:
            return file.read(1024)
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.vst3/Contents/{place}") as entry:
        return entry.read(1024)
