"""Where the shipped files are, and how to write a file without ever leaving half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nafx_lab.errors import NafxError

PathLike = str | os.PathLike[str]

MAX_MODEL_FILE_BYTES = 64 * 2**20


def data_folder(name: str) -> Path:
    """The "assets" or "notebooks" folder: inside an installed package, or beside a checkout's."""
    package = Path(__file__).parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


@contextmanager
def write_atomically(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces ``path`` only once it is whole."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    temporary = target.parent / f".nafx-{uuid.uuid4().hex[:12]}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        cause = error.strerror or error
        raise NafxError(f"Cannot write {path}: {cause}. Choose another place.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
