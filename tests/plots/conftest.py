import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that are really drawn at the end, which is when a bad label fails."""
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()
