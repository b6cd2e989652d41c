"""Wrong answers are told apart from right ones. The right ones run in test_lessons.py."""

import numpy as np
import pytest
import torch
from torch import nn

import nafx_lab as nafx
from nafx_lab.classroom.checking import EXERCISES


class OneMixForAll(nn.Module):
    def forward(self, x, controls):
        return x + controls[0] * (torch.tanh(20 * x) - x)


NEAR_MISSES = {
    "0.1": lambda: nafx.example_effect("steered_amplifier")(nafx.example("bass")),
    "0.2": lambda: lambda weight, loss_of, rate: weight + rate * torch.func.grad(loss_of)(weight),
    "0.3": lambda: nn.Hardtanh(-0.5, 0.5),
    "0.4": lambda: nn.Conv1d(1, 1, 5, dilation=3, padding="same"),
    "0.5": lambda: OneMixForAll(),
    "0.6": lambda: lambda x, drive: drive * torch.tanh(x),
    "1.4": lambda: lambda x, w, d: torch.conv1d(x, w, dilation=d, padding="same").tanh(),
    "2.3": lambda: lambda output, target: (20 * torch.log10(output.std() / target.std())).abs(),
    "3.4": lambda: lambda x, controls, w: x * (1 + controls @ w[:4].T)[..., None],
    "4.3": lambda: lambda x, gate: (1 - gate.sigmoid()) * x,
    "5.3": lambda: lambda block, state: (block - 0.9 * torch.cat([state, block[:-1]]), state),
    "6.3": lambda: lambda x, bits: torch.round(x * 2 ** (bits - 1)) / 2 ** (bits - 1),
    "1.1": lambda: 62,
    "1.2": lambda: nafx.random_effect(activation="tanh"),
    "1.3": lambda: nafx.random_effect(layers=8, kernel_size=9, dilation_growth=4),
    "2.1": lambda: 0.5,
    "2.2": lambda: 4,
    "3.1": lambda: 1.2,
    "3.2": lambda: (0, 0),
    "3.3": lambda: lambda audio: audio.samples.mean(),
    "4.1": lambda: lambda output, target: ((output - target) ** 2).sum() / (output**2).sum(),
    "4.2": lambda: 4 * 32 * 32,
    "5.1": lambda: 345,
    "5.2": lambda: nafx.Chain([nafx.classic.Fuzz()]),
    "6.1": lambda: -13,
    "6.2": lambda: 32,
    "7.1": lambda: 11,
    "7.2": lambda: (
        lambda samples, rate: nafx.measure.crest_factor(nafx.Audio(samples.detach(), rate))
    ),
    "8.1": lambda: 500,
    "8.2": lambda: 0.01,
    "9.1": lambda: -10 / 4,
    "9.2": lambda: 6,
    "9.3": lambda: lambda level, threshold, ratio: (level - threshold).clamp(min=0) / ratio,
    "8.3": lambda: (
        lambda x, hz, depth, rate: (
            x * (1 - depth * torch.sin(2 * np.pi * hz * torch.arange(len(x)) / rate) ** 2)
        )
    ),
}


@pytest.mark.parametrize("number", EXERCISES)
def test_a_likely_mistake_gets_the_hint(number):
    feedback = nafx.check_answer(number, NEAR_MISSES[number]())
    assert feedback.status == "wrong" and EXERCISES[number].hint in repr(feedback)


@pytest.mark.parametrize("number", EXERCISES)
def test_nonsense_gets_feedback_and_no_traceback(number):
    for answer in ("text", None, np.ones(3), float("nan"), lambda *_: 1 / 0, lambda *_: None):
        assert nafx.check_answer(number, answer).status == "wrong"


@pytest.mark.parametrize(
    ("number", "fault"),
    [
        ("0.2", "uphill"),
        ("0.3", "0 parameters"),
        ("0.4", "at frame 44"),
        ("0.5", "mix is 1 is"),
        ("0.6", "last step"),
        ("1.4", "looks 1 ahead"),
        ("2.3", "should be 10"),
        ("3.4", "the shifts"),
        ("4.3", "the last c"),
        ("5.3", "at sample 8"),
        ("6.3", "slope is 0"),
    ],
)
def test_a_mistake_in_torch_is_named(number, fault):
    torch.manual_seed(0)
    assert fault in nafx.check_answer(number, NEAR_MISSES[number]()).text


def test_a_students_text_stays_text():
    def answer(audio):
        raise ValueError("<img src=x>")

    assert "&lt;img" in nafx.check_answer("3.3", answer)._repr_html_()


def test_an_unknown_exercise_is_refused():
    with pytest.raises(nafx.NafxError, match="number"):
        nafx.check_answer("9.9", 1)
