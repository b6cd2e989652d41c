import pytest
import torch

from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.models.tcn import TCN


@pytest.fixture
def small_tcn():
    def build(n_controls=2):
        torch.manual_seed(0)
        network = TCN(layers=2, channels=4, kernel_size=3, n_controls=n_controls)
        return NeuralEffect(network, sample_rate=8000)

    return build
