"""The one clickable map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import traitlets
from numpy.typing import ArrayLike

from nafx_lab.formats.page.browser import pack_grid, pack_numbers
from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.part import Part

if TYPE_CHECKING:
    from nafx_lab.explore.control_map import ControlMap


class MapView(Part):
    """A heatmap with a free ``point``, or a scatter plot with a ``selected`` index."""

    _esm = widget_script("map_view.js")
    point = traitlets.List(traitlets.Float(), [0.0, 0.0]).tag(sync=True)
    selected = traitlets.Int(-1).tag(sync=True)
    touches = traitlets.Int(0).tag(sync=True)  # counts the user's clicks and key presses
    exact = traitlets.Dict().tag(sync=True)  # the "value" at a "point" between the grid's own
    _data = traitlets.Dict().tag(sync=True)

    def show_grid(self, grid: "ControlMap") -> None:
        self._data = pack_grid(grid)

    def show_scatter(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        x_label: str = "",
        y_label: str = "",
        names: Sequence[str] | None = None,
        values: ArrayLike | None = None,
        label: str = "",
        groups: Sequence[str] | None = None,
        log_x: bool = False,
        log_y: bool = False,
        x_line: float | None = None,
        x_line_label: str = "",
    ) -> None:
        """One mark for each ``(x, y)``, coloured by ``values`` and shaped by ``groups``."""
        self._data = {
            "kind": "scatter",
            "x": pack_numbers(x),
            "y": pack_numbers(y),
            "values": None if values is None else pack_numbers(values),
            "names": None if names is None else list(names),
            "groups": None if groups is None else list(groups),
            "x_label": x_label,
            "y_label": y_label,
            "label": label,
            "log_x": log_x,
            "log_y": log_y,
            "x_line": None if x_line is None else float(x_line),
            "x_line_label": x_line_label,
        }
