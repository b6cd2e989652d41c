"""The frame, rows and text from which the larger widgets are put together.

A laptop shows about 900 by 620 pixels of a cell, and each widget is laid out to fit in them.
"""

import html
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import ipywidgets

from nafx_lab.widgets.parts.notices import Notices, as_cause
from nafx_lab.widgets.parts.still import show, with_still

STACK_BELOW_PX = 720


class Text(ipywidgets.HTML):
    """Plain text, whatever it holds."""

    def __init__(self, text: str = "", *, muted: bool = False) -> None:
        super().__init__()
        self.add_class("nafx-text")
        if muted:
            self.add_class("nafx-muted")
        self.text = text

    @property
    def text(self) -> str:
        return self._text

    @text.setter
    def text(self, text: str) -> None:
        self._text = text
        self.value = f'<span class="tex2jax_ignore mathjax_ignore">{html.escape(text)}</span>'

    def still(self) -> str:
        return f"<p>{self.value}</p>" if self.text else ""


def row(*children: ipywidgets.Widget) -> ipywidgets.HBox:
    """Side by side, wrapping where the page is narrow."""
    return ipywidgets.HBox(children).add_class("nafx-row")


def column(*children: ipywidgets.Widget) -> ipywidgets.VBox:
    return ipywidgets.VBox(children).add_class("nafx-column")


def columns(*parts: ipywidgets.DOMWidget, shares: Sequence[float] = ()) -> ipywidgets.HBox:
    """Side by side, in these shares of the width or in equal ones. A narrow page stacks them."""
    shares = shares or [1] * len(parts)
    for part, share in zip(parts, shares, strict=True):
        part.layout.flex = f"{share} 1 {STACK_BELOW_PX * share / sum(shares):.0f}px"
    return ipywidgets.HBox(parts).add_class("nafx-columns")


def scrolling(child: ipywidgets.Widget, most_px: int) -> ipywidgets.VBox:
    """For what has no largest size, such as a list: it scrolls beyond that height."""
    box = ipywidgets.VBox([child], layout={"max_height": f"{most_px}px"})
    return box.add_class("nafx-scrolling")


def menu(label: str, options: Any, value: Any = None) -> ipywidgets.Dropdown:
    """A drop-down list that is as wide as its contents."""
    chosen = {} if value is None else {"value": value}
    return ipywidgets.Dropdown(options=options, description=label, **_snug(), **chosen)


def set_options(choice: ipywidgets.Widget, options: Sequence[Any], value: Any) -> None:
    """Change a menu's list only if it differs, as that would close it under the user's hand."""
    with choice.hold_sync():
        if list(choice.options) != list(options):
            choice.options = options
        choice.value = value


def text_field(label: str, placeholder: str, width_px: int) -> ipywidgets.Text:
    """It is sent whole when it is left. Letter by letter, a click could overtake the last ones."""
    looks = {**_snug(), "layout": {"width": f"{width_px}px"}}
    return ipywidgets.Text(
        "", description=label, placeholder=placeholder, continuous_update=False, **looks
    )


def checkbox(label: str, value: bool = False) -> ipywidgets.Checkbox:
    return ipywidgets.Checkbox(value, description=label, indent=False, **_snug())


def slider(
    label: str, value: float, low: float, high: float, step: float
) -> ipywidgets.FloatSlider:
    return ipywidgets.FloatSlider(
        value,
        min=low,
        max=high,
        step=step,
        description=label,
        style={"description_width": "108px"},
    )


def progress_bar() -> ipywidgets.FloatProgress:
    return ipywidgets.FloatProgress(max=1.0, layout={"width": "100px", "height": "12px"})


def _snug() -> dict[str, Any]:
    return {"style": {"description_width": "initial"}, "layout": {"width": "auto"}}


def set_visible(widget: ipywidgets.DOMWidget, visible: object) -> None:
    widget.layout.display = None if visible else "none"


class Panel(ipywidgets.VBox):
    """A framed widget with a title, whose callbacks report their problems in ``notices``."""

    def __init__(self, title: str = "") -> None:
        super().__init__()
        self.add_class("nafx-panel")
        self.notices = Notices()
        self._title = Text(title).add_class("nafx-title")
        self._showing = 0

    def lay_out(
        self, *children: ipywidgets.Widget, header: Sequence[ipywidgets.Widget] = ()
    ) -> None:
        """Show the title with ``header`` beside it, the children, and the notices if unplaced."""
        placed = any(self.notices in _family(child) for child in children)
        top = row(self._title, *header).add_class("nafx-header")
        self.children = [top, *children, *([] if placed else [self.notices])]
        family = list(_family(self))
        labels = {getattr(part, name, "") for part in family for name in ("description", "label")}
        for part in family:
            if isinstance(part, Notices) and part.labels is None:
                part.labels = labels

    def button(
        self, label: str, action: Callable[[], object], *, primary: bool = False, key: str = ""
    ) -> ipywidgets.Button:
        """Its messages appear in its own row. ``key`` presses it too, as in "r" or "ArrowLeft"."""
        button = ipywidgets.Button(description=label, button_style="primary" if primary else "")
        button.on_click(lambda _: self._attempt(action, beside=button))
        if key:
            button.add_class(f"nafx-key-{key.lower()}")
        return as_cause(button)

    def watch(
        self, widget: ipywidgets.Widget, action: Callable[[Any], object], name: str = "value"
    ) -> None:
        """Call ``action(value)`` whenever a trait of ``widget`` changes, unless by ``showing``."""

        def changed(change: Any) -> None:
            if not self._showing:
                self._attempt(lambda: action(change.new))

        widget.observe(changed, name)

    @contextmanager
    def showing(self) -> Iterator[None]:
        """What is done to the controls in here is the panel's own doing, and not the user's."""
        self._showing += 1
        try:
            yield
        finally:
            self._showing -= 1

    def _attempt(
        self, action: Callable[[], object], beside: ipywidgets.Button | None = None
    ) -> None:
        with self.notices.afresh(beside):
            action()

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return with_still(super()._repr_mimebundle_(**options), self)

    def _ipython_display_(self) -> None:
        show(self, getattr(super(), "_ipython_display_", None))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} widget: run this cell in Jupyter to use it>"


def _family(widget: ipywidgets.Widget) -> Iterator[ipywidgets.Widget]:
    yield widget
    for child in getattr(widget, "children", ()):
        yield from _family(child)
