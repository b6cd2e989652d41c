"""The ``nafx-lab`` command: put the lessons in the user's folder, and open JupyterLab there."""

import argparse
import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from nafx_lab.errors import NafxError
from nafx_lab.files import data_folder, write_atomically

FIRST_LESSON = "00_start_here.ipynb"
RECORD = ".nafx-lab.json"  # what each file held when it was copied, to tell whether it was changed


def copy_lessons(folder: Path) -> list[str]:
    """Copy the lessons that are missing or untouched. Return the names of the changed ones."""
    lessons = data_folder("notebooks")
    try:
        record = dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        record = {}
    kept = []
    for lesson in sorted(lessons.glob("*.ipynb")):
        target, content = folder / lesson.name, lesson.read_bytes()
        present = _digest(target.read_bytes()) if target.is_file() else None
        if present not in (None, _digest(content), record.get(lesson.name)):
            kept.append(lesson.name)
            continue
        if present != _digest(content):
            with write_atomically(target) as temporary:
                temporary.write_bytes(content)
        record[lesson.name] = _digest(content)
    with write_atomically(folder / RECORD) as temporary:
        temporary.write_text(json.dumps(record, indent=1))
    return kept


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="nafx-lab",
        description="Copy the lessons into a folder, never over a changed file, and open them.",
        epilog="Other options, written as --name=value, go to JupyterLab.",
        allow_abbrev=False,
    )
    parser.add_argument("folder", nargs="?", default="lessons", help="default: ./lessons")
    parser.add_argument("--copy-only", action="store_true", help="do not start JupyterLab")
    options, for_jupyter = parser.parse_known_args(arguments)
    folder = Path(options.folder).expanduser().absolute()
    try:
        kept = copy_lessons(folder)
    except (NafxError, OSError) as error:
        print(f"nafx-lab: {error}", file=sys.stderr)
        return 1
    print(f"The lessons are in {folder}.", flush=True)
    if kept:
        print(f"Kept your changed {', '.join(kept)}. Rename one to get a fresh copy.", flush=True)
    if options.copy_only:
        return 0

    command = [sys.executable, "-m", "jupyterlab", f"--LabApp.default_url=/lab/tree/{FIRST_LESSON}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")  # as in a container
    command += for_jupyter
    if os.name == "nt":
        return subprocess.call(command, cwd=folder)
    os.chdir(folder)
    os.execv(sys.executable, command)  # so that Ctrl-C reaches JupyterLab itself


if __name__ == "__main__":
    sys.exit(main())
