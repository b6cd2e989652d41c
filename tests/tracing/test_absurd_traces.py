"""A traced file is judged by what its operations would do, before it can play."""

import numpy as np
import pytest

from nafx_lab.errors import NafxError
from nafx_lab.tracing.trace import Trace

RATE = 48_000
ONE, SECTION = np.ones(1), np.array([1.0, 0, 0, 1, 0, 0])


def load(operations, arrays=None, **claims):
    facts = {"in_channels": 1, "out_channels": 1, "n_controls": 0, "past": 0, "future": 0}
    facts |= {"warm_up": 0, "recurrent": True, "exact_edges": True, "output": len(operations) + 1}
    return Trace.from_saved({**facts, "operations": operations, **claims}, arrays or {}, RATE)


def widened(doublings, *operations):
    """Twice the channels, again and again; then ``operations`` in a row; then one channel."""
    steps = [("concat", 2, {})] * doublings + [*operations, ("slice", 1, {"start": 0, "stop": 1})]
    return [[name, [n and n + 1] * inputs, kw] for n, (name, inputs, kw) in enumerate(steps)]


def delay(seconds):
    return "delay", 1, {"frames": seconds * RATE}


ABSURD = {
    "all-pass stages": (widened(0, ("sweep", 3, {"stages": 2**25})), {}, "stages"),
    "stages as an array": (widened(0, ("sweep", 3, {})), {"0.stages": ONE * 2**25}, "0.stages"),
    "stages on many channels": (widened(12, ("sweep", 3, {"stages": 64})), {}, "work"),
    "sections": (widened(0, ("biquad", 1, {})), {"0.sos": np.tile(SECTION, 999)}, "0.sos"),
    "channels": (widened(40), {}, "work"),
    "operations on many channels": (
        widened(12, *[("unary", 1, {"function": "tanh"})] * 999),
        {},
        "work",
    ),
    "one delay": (widened(0, delay(31)), {}, "30 s"),
    "delays in a row": (widened(0, delay(20), delay(20)), {}, "40 s"),
    "a delay on many channels": (widened(10, delay(29)), {}, "2 GB"),
    "a swept delay": (widened(0, ("sweep", 3, {"max_frames": 2**25})), {}, "30 s"),
    "an echo": (
        widened(0, ("feedback_delay", 1, {"feedback": 0})),
        {"0.delay_frames": ONE * 1e8},
        "30 s",
    ),
    "a dilation": (
        widened(0, ("conv", 1, {"dilation": 2**20})),
        {"0.weight": np.ones((1, 1, 9))},
        "30 s",
    ),
    "an end": (widened(0, ("end", 1, {"frames": 2**25})), {}, "30 s"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_absurd_work_or_memory_is_refused(name):
    operations, arrays, cause = ABSURD[name]
    with pytest.raises(NafxError, match=cause):
        load(operations, arrays)


@pytest.mark.parametrize("claim", ["past", "future", "warm_up"])
def test_so_is_an_absurd_claim(claim):
    with pytest.raises(NafxError, match="30 s"):
        load(widened(0), **{claim: 31 * RATE})


def test_what_is_just_within_the_limits_opens():
    heavy = widened(6, ("sweep", 3, {"stages": 64}), delay(15), delay(15))
    assert len(load(heavy).operations) == len(heavy)
