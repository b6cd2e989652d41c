"""The offer of work that an earlier widget left on disk."""

from collections.abc import Callable

import ipywidgets

from nafx_lab.training.unfinished import Unfinished, earlier
from nafx_lab.widgets.parts.layout import Panel, menu, row, set_visible


def earlier_work(
    panel: Panel, job: str, open_it: Callable[[Unfinished], object]
) -> ipywidgets.HBox:
    """A list of it by name, and a button. Where there is none, they are not shown."""
    found = earlier(job)
    choice = menu("Earlier work", [(str(work), n) for n, work in enumerate(found)])
    offer = row(choice, panel.button("Open it", lambda: open_it(found[choice.value])))
    set_visible(offer, found)
    return offer.add_class("nafx-earlier")
