"""Every lesson runs from top to bottom, and its worked solutions pass its own checks."""

import ast
import os
import re
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
CHECK = re.compile(r'check_answer\("([\d.]+)"')
ANSWER = "<details><summary><b>Show the answer</b></summary>\n\n"
SHOWS = r"\b(print\(|display\(|plt\.|nafx\.plots\.)"

each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def solutions_to(path):
    text = (ROOT / "solutions" / f"{path.stem}.md").read_text(encoding="utf-8")
    return {CHECK.search(code)[1]: code for code in re.findall(r"```py\n(.*?)```", text, re.S)}


def is_folded(statement):
    """A function that is only defined shows nothing either."""
    source = ast.unparse(statement)
    return source.startswith(("with nafx.folded(", "def "))


def shown(cell):
    return "".join(output.get("data", {}).get("text/plain", "") for output in cell.outputs)


@each_lesson
def test_it_is_saved_without_outputs_and_its_links_lead_somewhere(path):
    cells = nbformat.read(path, 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []


@each_lesson
def test_it_opens_with_its_aims_and_ends_with_a_recap(path):
    opening, *_, ending = (cell.source for cell in nbformat.read(path, 4).cells)
    assert "**You need**" in opening and "**You will learn**" in opening
    assert "](https://" in opening or path.stem == "00b_build_your_own"  # It follows no paper.
    assert ending.startswith("## Recap")
    assert any(re.search(r"torch|\.chunk|\.abs\(", code) for code in solutions_to(path).values())


@each_lesson
def test_every_prediction_has_a_hidden_answer_and_no_result_in_sight(path):
    waiting = None
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "markdown" and cell.source.startswith(ANSWER):
            assert waiting and cell.source.endswith("</details>")
            waiting = None
        elif "**Predict.**" in cell.source:
            assert not waiting, waiting
            waiting = cell.source
        elif waiting and cell.cell_type == "code":
            in_sight = [line for line in ast.parse(cell.source).body if not is_folded(line)]
            assert not re.search(SHOWS, "\n".join(map(ast.unparse, in_sight))), cell.source
    assert not waiting, waiting


@pytest.mark.lessons
@each_lesson
def test_it_runs_and_its_solutions_are_right(path, tmp_path, monkeypatch):
    monkeypatch.setenv("NAFX_LAB_MAX_SECONDS", os.environ.get("NAFX_LAB_MAX_SECONDS", "0.5"))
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

    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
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
