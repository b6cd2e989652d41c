"""Using a widget with no browser."""

import itertools

import ipywidgets

from nafx_lab.widgets.parts.download import Download

_grips = itertools.count()


def offered(widget):
    """The widget, and all inside it that is neither hidden nor greyed out."""
    if widget.layout.display != "none" and getattr(widget, "disabled", False) is not True:
        yield widget
        for child in getattr(widget, "children", ()):
            yield from offered(child)


def control(widget, label):
    """The offered control with this label, or None."""
    kinds = (ipywidgets.Button, ipywidgets.ValueWidget, Download)
    names = ("description", "label")
    parts = (
        part for part in offered(widget) if isinstance(part, kinds) or hasattr(part, "receive")
    )
    return next((p for p in parts if label in (getattr(p, name, None) for name in names)), None)


def said(widget):
    parts = (part for part in offered(widget) if hasattr(part, "withdraw"))
    return " ".join(item["text"] for notices in parts for item in notices.items)


def act(pedals, request, place=None, **more):
    """Do to the card at ``place`` what the browser would."""
    card = None if place is None else pedals.rack.cards[place]["id"]
    pedals.rack.answer({"request": request, "card": card, "grip": next(_grips), **more}, [])
