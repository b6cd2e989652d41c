"""Every lesson runs from top to bottom, and its worked solutions pass its own checks."""

import os
import re
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
CHECK = re.compile(r'check_answer\("([\d.]+)"')

each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def solutions_to(path):
    text = (ROOT / "solutions" / f"{path.stem}.md").read_text(encoding="utf-8")
    return {CHECK.search(code)[1]: code for code in re.findall(r"```py\n(.*?)```", text, re.S)}


def shown(cell):
    return "".join(output.get("data", {}).get("text/plain", "") for output in cell.outputs)


@each_lesson
def test_it_is_saved_without_outputs_and_its_links_lead_somewhere(path):
    cells = nbformat.read(path, 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []


@pytest.mark.lessons
@each_lesson
def test_it_runs_and_its_solutions_are_right(path, tmp_path, monkeypatch):
    monkeypatch.setenv("NAFX_LAB_MAX_SECONDS", os.environ.get("NAFX_LAB_MAX_SECONDS", "2"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook, solutions = nbformat.read(path, 4), solutions_to(path)
    cells, exercises = [], {}
    for cell in notebook.cells:  # Each exercise runs as shipped, and then solved.
        cells.append(cell)
        if cell.cell_type == "code" and (found := CHECK.search(cell.source)):
            cells.append(nbformat.v4.new_code_cell(solutions[found[1]]))
            exercises[found[1]] = cells[-2:]
    notebook.cells = cells
    folder = {"metadata": {"path": tmp_path}}
    nbclient.NotebookClient(notebook, timeout=300, resources=folder).execute()

    assert exercises and exercises.keys() == solutions.keys()
    for unsolved, solved in exercises.values():
        assert "Not answered yet" in shown(unsolved) and "Correct" in shown(solved)
    # A widget shows a problem in place instead of raising it, so look inside them too.
    (widgets,) = notebook.metadata.widgets.values()
    states = [widget["state"] for widget in widgets["state"].values()]
    notices = [
        item for state in states for key in ("items", "_notices") for item in state.get(key, [])
    ]
    assert [notice["text"] for notice in notices if notice["kind"] == "error"] == []
