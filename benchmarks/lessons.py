"""How long does each lesson's Run All take on one core, and how much memory? Linux only.

No browser takes part, so work that a widget does while it is on the page is not counted.
numba's cache starts empty, as after installing, so the times include compiling.
"""

import argparse
import os
import re
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat
from common import report

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
PEAK_MEMORY = "print(open('/proc/self/status').read())"


def run(path: Path) -> tuple[float, float, float]:
    """Return seconds in all, seconds until the first player is shown, and the peak in GB."""
    notebook = nbformat.read(path, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(PEAK_MEMORY))
    starts, players = [], []

    def note_player(cell: nbformat.NotebookNode, **_: object) -> None:
        if re.search(r"widgets\.(Player|Live)\(", cell.source):
            players.append(time.perf_counter())

    with tempfile.TemporaryDirectory() as folder:
        nbclient.NotebookClient(
            notebook,
            timeout=600,
            store_widget_state=False,
            resources={"metadata": {"path": folder}},
            on_cell_execute=lambda **_: starts.append(time.perf_counter()),
            on_cell_executed=note_player,
        ).execute(env={**os.environ, "NUMBA_CACHE_DIR": folder})
    peak_kb = re.search(r"VmHWM:\s*(\d+)", notebook.cells[-1].outputs[0].text)
    assert peak_kb is not None
    return starts[-1] - starts[0], players[0] - starts[0], int(peak_kb[1]) * 1024 / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the first lesson")
    lessons = sorted(NOTEBOOKS.glob("*.ipynb"))[: 1 if parser.parse_args().quick else None]
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # The kernels inherit it.
    os.environ.pop("NAFX_LAB_MAX_SECONDS", None)
    for lesson in lessons:
        seconds, first_sound_s, peak_gb = run(lesson)
        report(f"{lesson.stem}: Run All on one core (s)", seconds, "< 300")
        report(f"{lesson.stem}: peak memory of the kernel (GB)", peak_gb, "< 1.5")
        if lesson == lessons[0]:
            report(f"{lesson.stem}: from a started kernel to a player (s)", first_sound_s, "< 5")
