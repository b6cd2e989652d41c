import numpy as np
import pytest

import nafx_lab as nafx


@pytest.fixture(scope="session")
def dry():
    """Four seconds of guitar at a low rate, which keeps training quick."""
    return nafx.example("guitar").crop(0, 4).resample(16_000)


@pytest.fixture(scope="session")
def clipped(dry):
    return dry.with_samples(0.2 * np.tanh(2 * dry.samples / dry.samples.std()))
