"""Control maps as figures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from nafx_lab.explore.control_map import ControlMap
from nafx_lab.plots.style import BLUE, GREY, axes_or_new, finish, plain

GAP_STYLE: dict[str, Any] = {
    "hatch": "////",
    "facecolor": "none",
    "edgecolor": GREY,
    "linewidth": 0,
}


def control_map(
    grid: ControlMap, *, limits: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a map from `nafx.control_map`. Gaps are hatched, and a cross marks the default.

    Give two plots the same ``limits`` (lowest, highest) to compare their colours. The map of
    a single control is a curve.

    >>> import nafx_lab as nafx
    >>> grid = nafx.control_map(nafx.example_effect("steered_reverb"), measure="t60", points=2)
    >>> ax = nafx.plots.control_map(grid)
    """
    ax = axes_or_new(ax, 5.2, 4.0)
    values, labels = grid.preview(), [plain(label) for label in grid.axis_labels]
    if values.ndim == 1:
        ax.plot(grid.axis, values, "o-", color=BLUE, markersize=4)
        ax.set_ylim(limits)
        return finish(ax, labels[0], plain(grid.label))

    x, y = grid.axes
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values.T), cmap="viridis", shading="nearest")
    if limits is not None:
        mesh.set_clim(*limits)
    if np.isnan(values).any():
        ax.axhspan(*ax.get_ylim(), zorder=0, **GAP_STYLE)
        gap = Patch(label="Not measurable", **GAP_STYLE)
        ax.legend(handles=[gap], loc="upper right", fontsize="small", framealpha=0.95)
    default = [grid.effect.controls[index].default for index in grid.plane]
    cross: dict[str, Any] = {
        "markerfacecolor": "white",
        "markeredgecolor": "black",
        "markersize": 8,
    }
    ax.plot(*default, "P", scalex=False, scaley=False, **cross)
    ax.set(xlabel=labels[0], ylabel=labels[1], xlim=x[[0, -1]], ylim=y[[0, -1]])
    ax.set_box_aspect(1)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=plain(grid.label))
    return ax
