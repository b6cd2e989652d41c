"""A widget is a state and a view.

Its work is one frozen dataclass. An edit makes the next one, ``show_state`` brings the controls up
to date in place, and Undo goes back to the last. To add something to a widget, add a field to its
state, ``bind`` a control to it or ``edit`` it from a button, and show it in ``show_state``.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Generic

import ipywidgets

from nafx_lab.widgets.parts.history import History, State
from nafx_lab.widgets.parts.layout import Panel, row

PLAIN = (str, int, float, tuple, dict)  # compared by value; an effect or a sound by identity


class Editor(Panel, Generic[State]):
    """A panel with a ``state``, and Undo and Redo in its header."""

    def __init__(self, title: str = "") -> None:
        super().__init__(title)
        self.history: History[Any] = History(None)
        self._bound: list[tuple[ipywidgets.Widget, str, str]] = []
        self._undo = self.button("Undo", self.undo, key="undo")
        self._redo = self.button("Redo", self.redo, key="redo")
        self.undo_buttons = row(self._undo, self._redo).add_class("nafx-undo")

    @property
    def state(self) -> State:
        return self.history.now

    def complete(self, state: State, changed: set[str]) -> State:
        """Work out what follows from an edit of the ``changed`` fields, or refuse it."""
        return state

    def show_state(self, state: State, changed: set[str]) -> None:
        """Bring up to date all that shows the ``changed`` fields. Bound controls are already."""
        raise NotImplementedError

    def settle(self) -> None:
        """End any work that writes to the state, as another state is about to take its place."""

    def lay_out(
        self, *children: ipywidgets.Widget, header: Sequence[ipywidgets.Widget] = ()
    ) -> None:
        super().lay_out(*children, header=[*header, self.undo_buttons])

    def bind(self, control: ipywidgets.Widget, field: str, trait: str = "value") -> None:
        """Let a control show a field and edit it. The moves of a slider make one step."""
        self._bound.append((control, trait, field))
        is_choice = isinstance(control, ipywidgets.Dropdown | ipywidgets.Checkbox | ipywidgets.Box)

        def edit(value: Any) -> None:
            value = tuple(value) if isinstance(value, list) else value
            self.edit(None if is_choice else field, **{field: value})

        self.watch(control, edit, trait)

    def begin(self, state: State) -> None:
        """Show the first state, once the controls are laid out."""
        self.history = History(self.complete(state, set(vars(state))))
        with self.notices.adding():
            self._present(None)

    def edit(self, gesture: Hashable = None, /, **changes: Any) -> None:
        """Change some fields, as one step of Undo. If that is refused, the state stays."""
        self.settle()
        with self._or_as_before():
            state = replace(self.history.now, **changes)
            if changed := _differences(state, self.state):
                self._go(self.history.then(self.complete(state, changed), gesture))

    def amend(self, **changes: Any) -> None:
        """Change some fields within the present step, as training does while it goes on."""
        before = self.state
        self.history = replace(self.history, now=replace(self.history.now, **changes))
        self._present(before)

    def end_gesture(self) -> None:
        self.history = replace(self.history, gesture=None)

    def undo(self) -> None:
        self.settle()
        with self._or_as_before():
            self._go(self.history.back())

    def redo(self) -> None:
        self.settle()
        with self._or_as_before():
            self._go(self.history.forward())

    def _go(self, history: History[State]) -> None:
        before, self.history = self.state, history
        self._present(before)

    @contextmanager
    def _or_as_before(self) -> Iterator[None]:
        history = self.history
        with self.notices.afresh(catch=False):
            try:
                yield
            except BaseException:  # The control that asked for it has to jump back too.
                self.history = history
                self._present(None)
                raise

    def _present(self, before: State | None) -> None:
        state, changed = self.state, _differences(self.state, before)
        with self.showing():
            for control, trait, field in self._bound:
                if field in changed:
                    setattr(control, trait, getattr(state, field))
            self._undo.disabled = not self.history.past
            self._redo.disabled = not self.history.future
            self.show_state(state, changed)


def _differences(state: Any, before: Any) -> set[str]:
    def same(new: Any, old: Any) -> bool:
        return new is old or (isinstance(new, PLAIN) and new == old)

    fields = vars(state).items()
    return {name for name, new in fields if not (before and same(new, getattr(before, name)))}
