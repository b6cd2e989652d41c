"""The falling loss."""

from collections.abc import Sequence

import traitlets

from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.part import Part

Curve = Sequence[Sequence[float]]  # points of (seconds, loss)


class LossChart(Part):
    _esm = widget_script("loss_chart.js")
    curves = traitlets.List(traitlets.Dict()).tag(sync=True)

    def show(self, training: Curve, checks: Curve, held_out: bool) -> None:
        curves = {"Training": training, "Held out" if held_out else "Check": checks}
        self.curves = [{"name": name, "points": points} for name, points in curves.items()]
