"""Each quick function equals its plain twin, in value and in gradient."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from nafx_lab.models import layers
from nafx_lab.models.sidechain import SidechainNet
from nafx_lab.models.tcn import TCN


def draw(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, generator=generator).requires_grad_() for shape in shapes]


def assert_twins(quick, plain, inputs):
    results = [function(*inputs) for function in (quick, plain)]
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)
    gradients = [torch.autograd.grad(result.sin().sum(), inputs) for result in results]
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)


@given(*[st.integers(1, 3)] * 5)
def test_conv1d(batch, n_in, n_out, taps, dilation):
    assert_twins(
        lambda *a: layers.conv1d(*a, dilation),
        lambda *a: F.conv1d(*a, dilation=dilation),
        draw((batch, n_in, 30), (n_out, n_in, taps), (n_out,)),
    )


def test_waveshapers():
    assert_twins(layers.prelu, F.prelu, draw((2, 3, 40), (1,)))
    assert_twins(layers.tanh, torch.tanh, draw((2, 3, 40)))


def test_fft_convolve():
    def plain(x, kernel):
        return F.conv1d(x, kernel.flip(0)[None, None])

    assert_twins(layers.fft_convolve, plain, draw((2, 1, 101), (17,)))


def test_one_pole():
    def plain(x):
        y = [x[..., 0]]
        for sample in x.unbind(-1):
            y.append(0.9 * y[-1] + 0.1 * sample)
        return torch.stack(y[1:], -1)

    assert_twins(lambda x: layers.one_pole(x, 0.9), plain, draw((2, 1, 40)))


@pytest.mark.parametrize("batch", [1, 2])
def test_the_folded_block_is_the_papers(batch):
    block = TCN(layers=3, channels=4, dilation_growth=2).blocks[1]
    assert_twins(block, block.plain, draw((2, 4, 60), (batch, 2)))


def test_the_papers_two_sizes():
    sizes = [(net.parameter_count, net.receptive_field) for net in (TCN(layers=4), TCN(layers=5))]
    assert sizes == [(21_803, 8_889), (32_268, 88_889)]


def test_envelopes_are_truncated_exponential_averages():
    network, (x,) = SidechainNet(memory=300), draw((1, 1, 900))
    for envelope, pole in zip(network.envelopes(x)[0], network.poles, strict=True):
        window = (1 - pole) * pole ** np.arange(300)
        expected = np.convolve(x.detach().abs()[0, 0], window, "valid")
        np.testing.assert_allclose(envelope, expected, rtol=1e-5)
