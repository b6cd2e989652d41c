"""Where the shipped files are, and how to write one: whole, and never over another kind."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nafx_lab.errors import NafxError

PathLike = str | os.PathLike[str]

MAX_MODEL_FILE_BYTES = 64 * 2**20
LONGEST_NAME = 255
# A kind of file -> its extensions, and how its content begins. The first that matches counts.
KINDS = {
    "an effect of nafx-lab's": ("nafx", rb"....\0\0\0\0\{.*\"nafx(_weights)?\":"),
    "a recording": (
        "wav wave w64 rf64 flac aif aiff aifc caf ogg oga opus mp3 m4a mp4 aac webm wma amr",
        rb"RIFF|RF64|riff|FORM|fLaC|OggS|ID3|caff|\xff[\xe0-\xfd]|....ftyp|\x1aE\xdf\xa3",
    ),
    "a notebook or a program": ("ipynb py c h", rb'\s*\{\s*"cells"'),
    "another tool's model": (
        "nam json aidax",
        rb'.{0,3}\s*\{.*"(architecture|model_data|in_shape|\w+\.weight\w*)"',
    ),
    "a file of settings": ("toml yaml yml", rb'\s*[{[]\s*["{]'),
    "another program's weights": (
        "pt pth ckpt onnx npy npz",
        rb"PK.{28,200}/data\.pkl|....\0\0\0\0\{",
    ),
    "a zip archive": ("zip", rb"PK\x03\x04"),
    "a plugin": ("vst3 dll so", rb"MZ|\x7fELF"),
    "a web page": ("html htm", rb"(?i)\s*<(!doctype|html)"),
    "a picture or a document": ("png jpg jpeg svg pdf md docx xlsx", rb"\x89PNG|\xff\xd8|%PDF"),
    "a table or a text": ("csv tsv txt", rb"[^\0\n]*,[^\0\n]*\n"),
}


def data_folder(name: str) -> Path:
    """The "assets" or "notebooks" folder: inside an installed package, or beside a checkout's."""
    package = Path(__file__).parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def as_path(path: object) -> Path:
    """The path with ``~`` spelt out, or a refusal of what cannot name a file."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else path
    if not isinstance(text, str):
        raise NafxError(f"A file is named by its path, as text, not by a {type(text).__name__}.")
    if not text.strip() or re.search("[\0\ud800-\udc7f]", text):
        raise NafxError(f"{text!r} cannot be the name of a file. Choose another.")
    return Path(os.path.expanduser(text))


def check_destination(path: PathLike, *suffixes: str) -> Path:
    """Return the path if a file may be written there, and refuse it if not.

    ``suffixes`` are the extensions of that file's format, the usual one first. An extension that
    no format has will do as well. A file of another kind is never replaced.

    >>> try:
    ...     check_destination("wet.wav", ".nafx")
    ... except NafxError as error:
    ...     print(error)
    Cannot write wet.wav: .wav is the extension of a recording. End the name in .nafx.
    """
    target, wanted = as_path(path), _kind_by_name(suffixes[0])
    suffix = target.suffix.lower()
    if suffix not in suffixes and (other := _kind_by_name(suffix)):
        raise NafxError(
            f"Cannot write {target.name}: {suffix} is the extension of {other}. "
            f"End the name in {suffixes[0]}."
        )
    with _refusing(path):
        _check_room(target)
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise OSError("it is a folder, and a file needs a name of its own")
        if not target.exists():
            return target
        if not target.is_file():
            raise OSError("it is a device or a pipe, and not a file")
        with target.open("rb") as file:
            start = file.read(2**16)
    found = next((kind for kind, (_, mark) in KINDS.items() if re.match(mark, start, re.S)), None)
    # Under the format's own extension, content of no known kind is a damaged file of that format.
    if start and found != wanted and (found or suffix not in suffixes):
        raise NafxError(
            f"{target.name} is there already, and is {found or 'a file of another kind'}, "
            "so it was not replaced. Choose another name."
        )
    return target


def check_folder(path: PathLike, *suffixes: str) -> Path:
    """Return the path if a folder may be written there. It may have one of ``suffixes``."""
    target = as_path(path)
    suffix = target.suffix.lower()
    with _refusing(path):
        _check_room(target)
        if target.is_dir() and suffix != ".vst3":
            return target
        if suffix not in suffixes and (other := _kind_by_name(suffix)):
            raise OSError(f"this is to be a folder, and {suffix} is the extension of {other}")
        if target.exists() and not target.is_dir():
            raise OSError("a file of that name is there already, and nafx-lab did not make it")
    return target


@contextmanager
def write_atomically(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces ``path`` only once it is whole."""
    target = Path(os.path.realpath(as_path(path)))
    with _refusing(path), _temporary_beside(target) as temporary:
        yield temporary
        os.replace(temporary, target)


@contextmanager
def replace_folder(path: PathLike) -> Iterator[Path]:
    """Yield an empty folder to fill, which replaces the one at ``path`` only once it is whole."""
    target = Path(os.path.realpath(as_path(path)))
    advice = "Close any program that is using it, or choose another place."
    with _refusing(path, advice), _temporary_beside(target) as new:
        old = new.with_name(f"{new.name}-old")
        new.mkdir()
        yield new
        try:  # No system puts one full folder in the place of another in a single step.
            if target.exists():
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
        shutil.rmtree(old, ignore_errors=True)


def _kind_by_name(suffix: str) -> str | None:
    return next((kind for kind, (known, _) in KINDS.items() if suffix[1:] in known.split()), None)


def _check_room(target: Path) -> None:
    """Raise the error that the system would raise on writing there."""
    for place in (target, *target.absolute().parents):
        if len(place.name) > LONGEST_NAME:
            raise OSError(f"the name is too long, at over {LONGEST_NAME} letters")
        with suppress(FileNotFoundError):
            place.stat()
            if not os.access(place, os.W_OK):
                raise OSError(f"{place} is read-only")
            return


@contextmanager
def _refusing(path: PathLike, advice: str = "Choose another name or place.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "Make room on the disk, or choose another one."
        raise NafxError(f"Cannot write {path}: {error.strerror or error}. {advice}") from error


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """Yield an unused path. Afterwards it is gone, as are folders that were made for it in vain."""
    temporary = target.parent / f".nafx-{uuid.uuid4().hex[:12]}"
    missing = [folder for folder in target.parents if not os.path.exists(folder)]
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()  # only if it is empty
