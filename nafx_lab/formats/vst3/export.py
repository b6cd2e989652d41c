"""Write a VST3 bundle: the shipped players under the plugin's name, and the effect as data."""

import plistlib
import shlex
import stat
import time
import unicodedata
import zipfile
from collections.abc import Sequence
from pathlib import Path
from string import Template

from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError
from nafx_lab.files import PathLike, replace_folder, write_atomically
from nafx_lab.formats.standalone import first_values
from nafx_lab.formats.vst3 import signing
from nafx_lab.formats.vst3.data import effect_data
from nafx_lab.formats.vst3.identity import (
    DATA,
    IDENTIFIER_PREFIX,
    identity_at,
    identity_of_effect,
    identity_of_text,
)
from nafx_lab.formats.vst3.parameters import parameters

PLAYERS = Path(__file__).parent / "players"  # `make players` builds them from c/.
# Where a host looks inside Contents -> the player that it finds there.
PLACES = {
    "x86_64-linux/{}.so": "x86_64-linux.bin",
    "aarch64-linux/{}.so": "aarch64-linux.bin",
    "x86_64-win/{}.vst3": "x86_64-windows.bin",
}
MAC_PLAYERS = ("x86_64-macos.bin", "aarch64-macos.bin")
MAX_CONTROLS = 4000
UNIX = 3  # A zip entry that says it comes from there keeps its permissions.


def export_vst3(
    effect: Effect,
    path: PathLike,
    *,
    controls: Sequence[float] | None = None,
    identity: str | None = None,
) -> None:
    """Write the folder ``Name.vst3``, or ``Name.zip`` with that folder and how to install it."""
    path = Path(path)
    zipped = path.suffix.lower() == ".zip"
    name = path.stem.removesuffix(".vst3") if zipped else path.stem
    legible = name.strip() and not any(unicodedata.category(c) in ("Cc", "Cs") for c in name)
    if not legible or not (zipped or path.suffix == ".vst3"):
        raise NafxError(f'A plugin\'s path is its name and ".vst3" or ".zip", not {path.name!r}.')
    if max(effect.in_channels, effect.out_channels) > 2 or len(effect.controls) > MAX_CONTROLS:
        raise NafxError(
            f"A plugin is mono or stereo, with at most {MAX_CONTROLS} controls. {effect.name} has "
            f"{effect.in_channels} channels in, {effect.out_channels} out and "
            f'{len(effect.controls)} controls. Try target="c".'
        )
    if identity is not None and not isinstance(identity, str):
        raise NafxError(f"identity must be text, such as the plugin's name, not {identity!r}.")
    replaced = identity_at(path, name)
    if not replaced and _holds_anything(path):
        raise NafxError(f"{path} is there already, and nafx-lab did not make it. Use another name.")
    values = first_values(effect, controls)
    # Projects that use the plugin which is replaced must find this one in its place.
    chosen = identity_of_text(identity) if identity else replaced
    files = bundle_files(effect, name, chosen or identity_of_effect(effect, name), values)
    if zipped:
        _write_zip(path, name, files)
        return
    with replace_folder(path) as folder:
        for place, data in files.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(data)
            (folder / place).chmod(_permissions(place))


def bundle_files(
    effect: Effect, name: str, identity: bytes, values: Sequence[float]
) -> dict[str, bytes]:
    """Every file of the bundle, by its place there."""
    title = unicodedata.normalize("NFC", name)  # Systems spell an accent in different ways.
    identifier = IDENTIFIER_PREFIX + identity.hex()
    files = {place.format(name): (PLAYERS / file).read_bytes() for place, file in PLACES.items()}
    files[DATA] = effect_data(effect, title, identity, parameters(effect.controls, values))
    info = {
        "CFBundleExecutable": "player",
        "CFBundleIdentifier": identifier,
        "CFBundleInfoDictionaryVersion": "6.0",
        "CFBundleName": title,
        "CFBundlePackageType": "BNDL",
        "CFBundleShortVersionString": "1.0.0",
        "CFBundleSignature": "????",
        "CFBundleVersion": "1.0.0",
    }
    info_plist, seal = plistlib.dumps(info), signing.seal(files)
    for_macs = [(PLAYERS / file).read_bytes() for file in MAC_PLAYERS]
    player = signing.universal([signing.signed(p, identifier, info_plist, seal) for p in for_macs])
    files |= {"MacOS/player": player, "Info.plist": info_plist, "PkgInfo": b"BNDL????"}
    return {f"Contents/{place}": data for place, data in {**files, signing.SEAL: seal}.items()}


def _holds_anything(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else path.exists() and path.stat().st_size > 0


def _permissions(place: str) -> int:
    return 0o755 if place.endswith((".so", ".vst3", "/player")) else 0o644


def _write_zip(path: Path, name: str, files: dict[str, bytes]) -> None:
    text = Template((Path(__file__).parent / "install.txt").read_text(encoding="utf-8"))
    advice = text.substitute(name=name, quoted=shlex.quote(f"{name}.vst3"))
    entries = {f"{name}.vst3/{place}": data for place, data in files.items()}
    with write_atomically(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for place, data in {"How to install.txt": advice.encode(), **entries}.items():
            entry = zipfile.ZipInfo(place, date_time=time.localtime()[:6])
            entry.create_system = UNIX
            entry.external_attr = (stat.S_IFREG | _permissions(place)) << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
