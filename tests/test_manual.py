"""The manual builds as a site that reads from disk. No lesson is run."""

import importlib
import re
from pathlib import Path

import nbformat
import pytest
from mkdocs.exceptions import Abort
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import nafx_lab as nafx


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "tools")
    return importlib.import_module


@pytest.mark.slow
def test_the_site_builds_with_no_broken_link_and_fetches_nothing(tool, tmp_path):
    builder, pages, site = tool("build_manual"), tmp_path / "pages", tmp_path / "site"
    builder.gather(pages, kept=tmp_path / "nothing")
    builder.make_site(pages, site)
    for page in site.rglob("*.html"):
        fetched = r'<(?:script|link)[^>]*"(?:https?:)?//'
        assert not re.search(fetched, page.read_text("utf-8")), page
    assert 'id="nafx.plots.spectrum"' in (site / "reference.html").read_text("utf-8")
    lesson = (site / "notebooks" / "03_control_spaces.html").read_text("utf-8")
    assert "$$" not in lesson and re.search(r'src="media/\w+\.svg"', lesson)


def test_a_link_to_a_missing_heading_stops_the_build(tool, tmp_path):
    builder = tool("build_manual")
    for name in re.findall(r"- (\S+\.md)", (builder.ROOT / "mkdocs.yml").read_text("utf-8")):
        (tmp_path / "pages" / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / "pages" / name).touch()
    (tmp_path / "pages" / "index.md").write_text("[A link](reference.md#nowhere)")
    with pytest.raises(Abort, match="1 warnings"):
        builder.make_site(tmp_path / "pages", tmp_path / "site")


def test_kept_outputs_are_shown_until_the_code_changes(tool, tmp_path):
    def page(text, code):
        nbformat.write(new_notebook(cells=[new_markdown_cell(text), new_code_cell(code)]), lesson)
        tool("manual.lessons").write_page(lesson, kept, tmp_path)
        return (tmp_path / "lesson.md").read_text("utf-8")

    lesson, kept = tmp_path / "lesson.ipynb", tmp_path / "kept"
    kept.mkdir()
    ran = new_code_cell("print(x)", outputs=[new_output("stream", text="<42>")])
    nbformat.write(new_notebook(cells=[ran]), kept / lesson.name)
    assert "&lt;42&gt;" in page("New words", "print(x)")
    stale = page("New words", "print(y)")
    assert "42" not in stale and "no outputs" in stale


def test_a_widget_leaves_its_sounds_and_its_finished_map(tool):
    still, tone = tool("manual.stills").still, nafx.signals.sine(220, seconds=0.5)
    assert still(nafx.widgets.Player({"A": tone, "B": tone}, pictures=False)).count("<audio") == 2
    view = nafx.widgets.ControlMap(nafx.classic.Tremolo(), tone, points=3)
    assert 'alt="The control map"' in still(view) and view.grid.done
