"""The exercises of the lesson on white, grey and black boxes."""

import math
from typing import Any

from nafx_lab.classroom.judging import call, exercise, expect, expect_number


@exercise("9.1", "Only what lies above the threshold is divided by the ratio.")
def level_after_a_compressor(answer: Any) -> str:
    expect_number(answer, -30 + (-10 + 30) / 4)
    return "It is turned down by 15 dB, which make-up gain can give back."


@exercise("9.2", "Each round loses -20 * log10(0.5) dB. How many rounds lose 60 dB?")
def decay_of_an_echo(answer: Any) -> str:
    expect_number(answer, 0.3 * 60 / (-20 * math.log10(0.5)), 0.02)
    return "Each line of a reverb is such an echo, with its feedback worked out from the decay."


@exercise("9.3", "(level_db - threshold_db).clamp(min=0) is how far the level is over.")
def gain_computer(answer: Any) -> str:
    import torch

    threshold_db = torch.tensor(-30.0, requires_grad=True)
    gain_db = call(answer, torch.tensor([-50.0, -30.0, -10.0]), threshold_db, 4.0)
    expect(getattr(gain_db, "shape", None) == (3,), "It should give a gain for each level.")
    expect(gain_db[0] == 0, "It changes a level that lies below the threshold.")
    expect(gain_db[2] < 0, "It should turn a loud level down, with a gain below 0 dB.")
    expect(abs(gain_db[2] + 15) < 1e-4, "20 dB over the threshold should come out 5 dB over.")
    expect(gain_db.requires_grad, "No gradient reaches the threshold.")
    return "Put a nafx.layers.Smoother before it, and you have a compressor."
