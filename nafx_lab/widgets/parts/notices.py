"""The one way for a widget to report a problem: in place, never as a traceback."""

import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Self

import ipywidgets
import traitlets

from nafx_lab.errors import NafxError, NafxWarning
from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.part import Part
from nafx_lab.widgets.parts.wording import name_controls

SHOWN_BY_THE_PLAYER = "so the audio is resampled"  # in the line under its picture


class Notices(Part):
    """``with notices:`` clears the area, then shows what the block warns of or refuses.

    >>> notices = Notices()
    >>> with notices:
    ...     raise NafxError("take.wav is empty.")
    >>> notices.items
    [{'kind': 'error', 'text': 'take.wav is empty.'}]
    """

    _esm = widget_script("notices.js")
    items = traitlets.List(traitlets.Dict()).tag(sync=True)

    def __init__(self) -> None:
        super().__init__()
        self.labels: Collection[str] | None = None  # of the controls that a message may name
        self.choices: dict[str, str] = {}  # a keyword's value -> what its menu calls it
        self.about_code = False  # Messages about a user's own module stay in Python.
        self._open: list[AbstractContextManager[None]] = []
        self._causes: list[str | None] = []  # one for each open block: what its lines go beside

    @property
    def failed(self) -> bool:
        return any(item["kind"] == "error" for item in self.items)

    def add(self, text: str, kind: str = "info") -> None:
        """Show a line once. The kinds are "info", "good", "warning" and "error"."""
        if not self.about_code:
            text = name_controls(text, self.labels or (), self.choices)
        item = {"kind": kind, "text": text}
        if self._causes and self._causes[-1]:
            item["beside"] = self._causes[-1]
        if item not in self.items:
            self.items = [*self.items, item]

    def clear(self) -> None:
        self.items = []

    def withdraw(self, button: ipywidgets.DOMWidget) -> None:
        """Take away the lines beside one button, as when it is pressed again."""
        self.items = [item for item in self.items if item.get("beside") != _mark(button)]

    @contextmanager
    def adding(
        self, beside: ipywidgets.DOMWidget | None = None, catch: bool = True
    ) -> Iterator[None]:
        """Like ``with notices:``, but what is shown already stays.

        With ``beside``, a button from ``as_cause``, new lines go into that button's row.
        Without ``catch``, a refusal is left for the caller.
        """
        cause = _mark(beside) if beside else self._causes[-1] if self._causes else None
        show_elsewhere = warnings.showwarning
        thread = threading.current_thread()  # JupyterLab can run a cell beside a widget's work

        def show(message: Any, category: type[Warning], *place: Any, **keywords: Any) -> None:
            if issubclass(category, NafxWarning) and threading.current_thread() is thread:
                if SHOWN_BY_THE_PLAYER not in str(message):
                    self.add(str(message), "warning")
            else:
                show_elsewhere(message, category, *place, **keywords)

        self._causes.append(cause)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", NafxWarning)
                warnings.showwarning = show
                yield
        except NafxError as error:
            if not catch:
                raise
            self.add(str(error), "error")
        except Exception as error:  # Jupyter would hide a callback's traceback in its log
            if catch:
                self.add(f"Unexpected {type(error).__name__}: {error}", "error")
            raise
        finally:
            self._causes.pop()

    def afresh(
        self, beside: ipywidgets.DOMWidget | None = None, catch: bool = True
    ) -> AbstractContextManager[None]:
        """``with notices:``, with the choice of a button for the lines to go beside."""
        if not self._causes:
            self.clear()
        return self.adding(beside, catch)

    def __enter__(self) -> Self:
        self._open.append(self.afresh())
        self._open[-1].__enter__()
        return self

    def __exit__(self, *exception: Any) -> bool | None:
        return self._open.pop().__exit__(*exception)


def as_cause(button: ipywidgets.DOMWidget) -> ipywidgets.DOMWidget:
    """Mark a button so that the browser can find it, and put a message beside it."""
    return button.add_class(_mark(button))


def _mark(button: ipywidgets.DOMWidget) -> str:
    return f"nafx-cause-{id(button)}"
