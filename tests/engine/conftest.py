import itertools

import numpy as np
import pytest

from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import Stream


@pytest.fixture
def play():
    """Run ``build(program, x)`` on samples, in blocks whose sizes cycle through ``sizes``."""

    def play(build, x, sizes=(1, 300, 0, 17, 128), sample_rate=44_100):
        x = np.atleast_2d(x)
        program = Program(sample_rate, len(x))
        stream = Stream(program, build(program, program.input))
        blocks, start = [], 0
        for size in itertools.cycle(sizes):
            if start >= x.shape[1]:
                return np.concatenate(blocks, axis=1)
            blocks.append(stream.process(x[:, start : start + size]))
            start += size

    return play


@pytest.fixture
def rng():
    return np.random.default_rng(0)
