import pytest

from nafx_lab.widgets.parts.figure_view import FigureView


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of many edits, where matplotlib would take most of the time."""
    monkeypatch.setattr(FigureView, "_render", lambda self: None)
