"""Run the lessons of the released commits, unchanged, on today's library. They count as programs.

python tools/run_released_lessons.py [COMMIT...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

RELEASES = ("fbbccf7f11a207c69b2270bfd774967bcf2c524e", "192e40c6712c616495507e4712777a7a7fd0e0d6")


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=Path(__file__).parents[1], text=True)


def main(commit: str) -> None:
    os.environ.setdefault("NAFX_LAB_MAX_SECONDS", "0.5")
    for name in git("ls-tree", "--name-only", commit, "notebooks/").split():
        notebook = nbformat.reads(git("show", f"{commit}:{name}"), 4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
        print(f"{name} of {commit[:7]} runs.", flush=True)


if __name__ == "__main__":
    for release in sys.argv[1:] or RELEASES:
        main(release)
