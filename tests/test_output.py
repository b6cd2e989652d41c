"""Notices and progress bars, in a kernel and outside one."""

import nbclient
import nbformat
import pytest

import nafx_lab as nafx
from nafx_lab.output import progress_bar

CELL = """
import warnings
from nafx_lab.errors import notify
from nafx_lab.output import progress_bar

notify("<b>.wav is quiet.")
with warnings.catch_warnings(record=True) as caught:
    notify("Caught.")
assert len(caught) == 1
with progress_bar(total=4, desc="Training") as bar:
    bar.update(4)
with progress_bar(total=4, disable=True) as bar:
    bar.update(4)
"""


@pytest.mark.slow
def test_in_a_notebook_they_are_styled_output_and_notices_can_be_caught():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    nbclient.NotebookClient(notebook, timeout=300).execute()
    notice, bar = (output.data["text/html"] for output in notebook.cells[0].outputs)
    assert "&lt;b&gt;.wav is quiet." in notice
    assert '<progress value="4" max="4">' in bar


def test_elsewhere_a_bar_is_text(capsys):
    with progress_bar(total=4, desc="Training") as bar:
        bar.update(4)
    assert "Training: 100%" in capsys.readouterr().err


def test_a_log_gets_few_updates_and_the_last_one(capsys):
    with progress_bar(total=100) as bar:
        for bar.n in range(101):
            bar.set_postfix_str(f"step {bar.n}")
    log = capsys.readouterr().err
    assert log.count("%|") == 5 and "step 50" in log and "step 100" in log


def test_a_notice_names_the_users_own_line():
    with pytest.warns(nafx.NafxWarning) as caught:
        nafx.measure.loudness(nafx.signals.sine(1000, seconds=0.1))
    assert caught[0].filename == __file__
