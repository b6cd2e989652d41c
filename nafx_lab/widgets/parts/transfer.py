"""Python's side of web/transfer.js: temporary files that arrive or leave in pieces."""

import re
import tempfile
import uuid
from functools import cache
from pathlib import Path

from nafx_lab.errors import NafxError
from nafx_lab.widgets.parts.part import Reply, Request

PIECE_BYTES = 512 * 1024  # to the browser; the other direction needs smaller pieces


def safe_filename(name: str) -> str:
    """A name that every file system takes, and that leads to no other folder.

    >>> safe_filename("../my <fuzz>.nafx")
    '_my _fuzz_.nafx'
    """
    name = re.sub(r'[\x00-\x1f\ud800-\udfff/\\:*?"<>|]', "_", name).strip(". ") or "file"
    stem, suffix = Path(name).stem, Path(name).suffix[:12]
    return stem.encode()[:200].decode(errors="ignore") + suffix


def temporary_path(name: str) -> Path:
    """A place for a file of this name, which lasts until the kernel ends."""
    return Path(tempfile.mkdtemp(dir=_temporary_folder().name)) / safe_filename(name)


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="nafx-")


def answer_about_file(path: Path | None, request: Request) -> Reply | None:
    """Answer ``receiveFile``, which asks for the file's name and size, and then for its pieces."""
    if path is None:
        return None
    if request["request"] == "prepare":
        return {"name": path.name, "size": path.stat().st_size, "path": str(path)}
    with path.open("rb") as file:
        file.seek(request["offset"])
        piece = file.read(PIECE_BYTES)
    return {"buffers": [piece]} if piece else None


class Receiver:
    """Puts together one file at a time, on disk, from the requests of ``sendFile``."""

    def __init__(self) -> None:
        self.details: Request = {}
        self._transfer = ""
        self._path: Path | None = None

    def begin(self, request: Request) -> Reply:
        self.discard()
        self.details = request
        self._transfer = uuid.uuid4().hex
        self._path = temporary_path(request["name"])
        self._path.touch()
        return {"transfer": self._transfer}

    def add(self, request: Request, piece: memoryview) -> Path:
        """Append a piece, and return the file as far as it has come."""
        path = self._current(request, request["offset"])
        try:
            with path.open("ab") as file:
                file.write(piece)
        except OSError as error:
            self.discard()
            raise NafxError(
                f"Cannot store {self.details['name']}: {error.strerror}. Free some disk space."
            ) from error
        return path

    def end(self, request: Request) -> Path:
        path = self._current(request, self.details.get("size", 0))
        self._path = None
        return path

    def expects(self, request: Request) -> bool:
        """False for the pieces that were on their way when their file was given up."""
        return self._path is not None and request.get("transfer") == self._transfer

    def discard(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)
        self._path = None

    def _current(self, request: Request, size: int) -> Path:
        if self._path is None or not self.expects(request) or self._path.stat().st_size != size:
            self.discard()
            raise NafxError(f"Part of {self.details.get('name')} was lost on the way. Try again.")
        return self._path
