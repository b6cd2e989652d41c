"""The table, the plot and the player of a comparison."""

from typing import TYPE_CHECKING

import ipywidgets

from nafx_lab import plots
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.layout import Panel, Text, column, columns, menu, row, scrolling
from nafx_lab.widgets.player import Player

if TYPE_CHECKING:
    from nafx_lab.training import scoring


class Comparison(Panel):
    """Show what ``nafx.compare`` found, and play every model against the target.

    >>> import nafx_lab as nafx
    >>> pedals = [nafx.classic.Overdrive(), nafx.classic.Distortion()]
    >>> results = nafx.compare(nafx.example("guitar"), nafx.example("guitar_fuzz"), pedals)
    >>> list(nafx.widgets.Comparison(results).player.clips)
    ['Target', 'Overdrive', 'Distortion', 'Dry']
    """

    def __init__(self, results: "scoring.Comparison") -> None:
        super().__init__("Comparison")
        self.results = results
        self._measure = menu(
            "Plot", [(name.upper(), name) for name in ("esr", "mse", "mae", "stft")]
        )
        self._figure = FigureView(size=(4.6, 2.8))
        self._draw()
        self.watch(self._measure, lambda _: self._draw())
        self.player = Player(results.clips)
        table = ipywidgets.HTML(results._repr_html_()).add_class("nafx-table")
        about = f"Measured on {results.wet.duration_s:.1f} s of test audio. Lower is better."
        self.lay_out(
            scrolling(table, 230),
            columns(column(row(self._measure), self._figure), self.player),
            header=[Text(about, muted=True)],
        )

    def _draw(self) -> None:
        measure = self._measure.value
        self._figure.draw(
            lambda ax: plots.comparison(self.results, measure=measure, ax=ax),
            alt=f"Each model's {measure.upper()} against its real-time factor, as in the table",
        )
