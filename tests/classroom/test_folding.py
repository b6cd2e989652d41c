"""What a cell shows is folded away, in a real kernel."""

import nbclient
import nbformat
import pytest

CELLS = [
    """
import ipywidgets, matplotlib.pyplot as plt, nafx_lab as nafx
from IPython.display import HTML, display
with nafx.folded():
    print("<b>42")
    plt.plot([1, 2])
    display(HTML("<table></table>"), ipywidgets.IntSlider())
""",
    "with nafx.folded():\n    print('so far')\n    1 / 0",
    "print('later')",
]


@pytest.mark.slow
def test_text_figures_and_tables_fold_while_widgets_and_errors_show(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in CELLS])
    nbclient.NotebookClient(notebook, timeout=300, allow_errors=True).execute()
    (fold, widget), (printed, error), (later,) = (cell.outputs for cell in notebook.cells)
    page = fold.data["text/html"]
    assert page.startswith("<details><summary") and page.endswith("</details>")
    assert "&lt;b&gt;42" in page and "<table>" in page and "base64,iVBOR" in page
    assert "application/vnd.jupyter.widget-view+json" in widget.data
    assert (printed.text, error.ename, later.text) == ("so far\n", "ZeroDivisionError", "later\n")
