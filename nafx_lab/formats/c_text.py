"""Numbers and names as C source, and writing that source."""

import textwrap
from collections.abc import Iterable, Mapping
from contextlib import ExitStack

import numpy as np

from nafx_lab.errors import NafxError
from nafx_lab.files import PathLike, check_folder, write_atomically


def float_literal(value: float) -> str:
    """Nine digits name a float32 exactly."""
    return f"{float(np.float32(value)):.8e}f"


def string_literal(text: str) -> str:
    """Anything but letters and digits goes in as an escape, so a name can never become code."""
    data = text[:100].encode(errors="replace")
    escaped = "".join(chr(b) if b == 32 or bytes([b]).isalnum() else f"\\{b:03o}" for b in data)
    return f'"{escaped}"'


def defines(**values: object) -> list[str]:
    return [
        f"#define NAFX_{name} "
        + (f"({float_literal(value)})" if isinstance(value, float) else str(value))
        for name, value in values.items()
    ]


def array(kind: str, name: str, values: Iterable[object]) -> str:
    body = textwrap.fill(
        ", ".join(map(str, values)),
        100,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    return f"static const {kind} {name}[] = {{\n{body}\n}};"


def write_sources(
    folder: PathLike, files: Mapping[str, str], headers: Mapping[str, list[str]]
) -> None:
    """Write whole ``files``, and ``headers`` from their lines: all of them, or none.

    The folder may hold the user's own files too, so it is not replaced as a whole.
    """
    note = "/* Written by nafx-lab. See nafx_effect.h. */"
    generated = {name: "\n".join([note, *lines, ""]) for name, lines in headers.items()}
    place = check_folder(folder)
    texts = {place / name: text for name, text in {**files, **generated}.items()}
    if taken := [path for path in texts if path.is_dir()]:
        raise NafxError(f"Cannot write {taken[0]}: it is a folder. Move it, or export elsewhere.")
    with ExitStack() as waiting:  # No file takes its place until the last one is written.
        for path, text in texts.items():
            waiting.enter_context(write_atomically(path)).write_text(text, encoding="utf-8")
