"""The manual's Python blocks run as they stand. Those that cannot are fenced as ``py``."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    for found in re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        # Blank lines in front make a traceback give the page's own line numbers.
        yield compile("\n" * text.count("\n", 0, found.start(1)) + found[1], str(page), "exec")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nafx_lab.NafxWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(blocks(p, "python"))], ids=lambda p: p.name
)
def test_its_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NAFX_LAB_MAX_SECONDS", "0.2")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(block, namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_table_of_architectures_is_up_to_date():
    from tools.architecture_table import MARKED, PAGE, table

    assert MARKED.search(PAGE.read_text("utf-8"))[0] == table(), "Run tools/architecture_table.py"
