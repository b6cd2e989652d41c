"""The states that a widget has been in, for Undo and Redo."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

State = TypeVar("State")
MOST_STEPS = 300


@dataclass(frozen=True)
class History(Generic[State]):
    """An edit after Undo throws nothing away: what was undone joins the past.

    >>> history = History("fuzz").then("echo").back().then("reverb")
    >>> history.past, history.now
    (('fuzz', 'echo', 'fuzz'), 'reverb')
    """

    now: State
    past: tuple[State, ...] = ()
    future: tuple[State, ...] = ()
    gesture: Hashable = None  # Edits in a row that share one, as in a drag, are one step.

    def then(self, state: State, gesture: Hashable = None) -> Self:
        past = self.past
        if gesture is None or gesture != self.gesture:
            past += (self.now, *self.future, self.now) if self.future else (self.now,)
        return type(self)(state, past[-MOST_STEPS:], (), gesture)

    def back(self) -> Self:
        if not self.past:
            return self
        return type(self)(self.past[-1], self.past[:-1], (self.now, *self.future))

    def forward(self) -> Self:
        if not self.future:
            return self
        return type(self)(self.future[0], (*self.past, self.now), self.future[1:])
