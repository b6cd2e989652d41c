"""Checking an answer, and saying what is wrong with it without giving it away."""

import html
from dataclasses import dataclass
from typing import Any

# Importing these fills EXERCISES.
from nafx_lab.classroom import (  # noqa: F401
    paper_questions,
    questions,
    studio_questions,
    torch_questions,
)
from nafx_lab.classroom.judging import EXERCISES, NotYet, Unanswered
from nafx_lab.errors import NafxError, check_choice

# status -> (sign, words, colour). The sign and the words say it too, not the colour alone.
LOOKS = {
    "open": ("○", "Not answered yet.", "#777777"),
    "wrong": ("✗", "Not yet.", "#D55E00"),
    "right": ("✓", "Correct.", "#0072B2"),
}


@dataclass(frozen=True, repr=False)
class Feedback:
    """What `check_answer` found. It shows itself in a notebook."""

    number: str
    status: str  # "open", "wrong" or "right"
    text: str
    hint: str

    def __repr__(self) -> str:
        hint = f" Hint: {self.hint}" if self.status == "wrong" else ""
        return f"Exercise {self.number}: {LOOKS[self.status][1]} {self.text}{hint}"

    def _repr_html_(self) -> str:
        sign, words, colour = LOOKS[self.status]
        if self.status == "open":  # Run All reaches every exercise, and that is no fault.
            words = "Your turn."
        hint = f"<details><summary>Hint</summary>{html.escape(self.hint)}</details>"
        return (
            f'<div class="tex2jax_ignore mathjax_ignore" style="border-left: 4px solid {colour}; '
            f'padding: 4px 10px"><b>{sign} Exercise {self.number}: {words}</b> '
            f"{html.escape(self.text)}{'' if self.status == 'right' else hint}</div>"
        )


def check_answer(number: str, answer: Any) -> Feedback:
    """Check the answer to a lesson's exercise, and offer a hint. A wrong answer stops nothing.

    >>> import nafx_lab as nafx
    >>> nafx.check_answer("2.1", 0.5).status
    'wrong'
    """
    number = str(number)
    check_choice("The exercise's number", number, sorted(EXERCISES))
    exercise = EXERCISES[number]
    try:
        if answer is ...:
            raise Unanswered
        return Feedback(number, "right", exercise.judge(answer), exercise.hint)
    except Unanswered:
        text = "Replace the three dots, and run the cell again."
        return Feedback(number, "open", text, exercise.hint)
    except (NotYet, NafxError) as fault:
        return Feedback(number, "wrong", str(fault), exercise.hint)
