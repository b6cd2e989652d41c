"""The quick optimiser and the compiled passes equal their plain twins."""

import pytest
import pytorch_optimizer
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from nafx_lab.fast.fused_wavenet import FusedWaveNet, can_fuse
from nafx_lab.fast.periodic import one_period
from nafx_lab.fast.soap import SOAP
from nafx_lab.fast.tuned import tuned
from nafx_lab.models.wavenet import WaveNet


def test_soap_takes_the_same_steps_as_the_librarys():
    generator = torch.Generator().manual_seed(0)
    # Gradients of full rank, for which the axes are well defined.
    shapes = [(4, 5, 3), (4, 5, 3), (4, 4), (4, 4, 1), (7,), (300, 2)]
    ours = [torch.randn(shape, generator=generator).double() for shape in shapes]
    theirs = [weight.clone() for weight in ours]
    optimizers = SOAP(ours), pytorch_optimizer.SOAP(theirs, lr=0.02, max_precondition_dim=256)
    optimizers[0].param_groups[0]["lr"] = 0.02
    for _ in range(25):
        for a, b in zip(ours, theirs, strict=True):
            a.grad = torch.randn(a.shape, generator=generator).double()
            b.grad = a.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=0)


@pytest.mark.slow
@given(
    channels=st.integers(1, 19),
    dilations=st.lists(st.sampled_from([1, 2, 7, 150]), min_size=1, max_size=4),
    kernel_size=st.integers(1, 4),
    n_controls=st.integers(0, 2),
    as_a2=st.booleans(),
    crops=st.integers(1, 3),
    frames=st.integers(1, 400),
)
def test_the_fused_pass_equals_torch(
    channels, dilations, kernel_size, n_controls, as_a2, crops, frames
):
    torch.manual_seed(0)
    array = {"channels": channels, "dilations": dilations, "kernel_size": kernel_size}
    if as_a2:
        each = [{"kernel_size": kernel_size + n} for n in range(len(dilations))]
        array = {"channels": channels, "dilations": dilations, "each": each, "head_taps": 3}
        array["activation"] = ["leaky_relu", 0.1]
    network = WaveNet(arrays=[array], n_controls=n_controls)
    assert can_fuse(network)
    fused, weights = FusedWaveNet(network), list(network.parameters())
    for _ in range(2):  # the second call finds the first one's numbers in its buffers
        x = torch.randn(crops, 1, network.context + frames)
        controls = torch.rand(crops, n_controls) if n_controls else None
        outputs = fused(x, controls), network(x, controls)
        torch.testing.assert_close(*outputs, atol=1e-5, rtol=1e-4)
        slopes = [
            torch.autograd.grad(y.sin().mean(), weights, materialize_grads=True) for y in outputs
        ]
        torch.testing.assert_close(*slopes, atol=1e-5, rtol=1e-3)
    with torch.no_grad():
        x = torch.randn(crops, 1, network.context + 50 * frames)
        outputs = fused.in_pieces(x, controls), network(x, controls)
        torch.testing.assert_close(*outputs, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("more", [{"bottleneck": 2}, {"gated": True}, {"activation": "relu"}])
def test_other_wavenets_are_left_to_torch(more):
    assert not can_fuse(WaveNet(arrays=[{"channels": 4, "dilations": [1], **more}]))


@given(
    cell=st.sampled_from([nn.LSTM, nn.GRU]),
    sizes=st.tuples(st.integers(1, 18), st.integers(1, 35), st.integers(1, 2)),
    crops=st.integers(1, 18),
    frames=st.integers(1, 20),
    batch_first=st.booleans(),
    input_learns=st.booleans(),
)
def test_the_recurrent_pass_equals_torch(cell, sizes, crops, frames, batch_first, input_learns):
    torch.manual_seed(0)
    cells, (inputs, units, layers) = cell(*sizes, batch_first=batch_first), sizes
    shape = (crops, frames) if batch_first else (frames, crops)
    x = torch.randn(*shape, inputs, requires_grad=input_learns)
    start = torch.randn(2, layers, crops, units, requires_grad=True)

    def results(forward):
        y, state = forward(x, tuple(start) if cell is nn.LSTM else start[0])
        loss = y.sin().sum() + sum(part.square().sum() for part in state)
        leaves = [start, *cells.parameters(), *[x] * input_learns]
        return y, state, torch.autograd.grad(loss, leaves)

    quick, plain = results(tuned(cells)), results(cells)
    assert "Layer" in str((quick[0].grad_fn, quick[0].grad_fn.next_functions))
    torch.testing.assert_close(quick, plain, atol=2e-4, rtol=1e-3)
    with torch.no_grad():
        torch.testing.assert_close(tuned(cells)(x), cells(x), atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("more", [{"bias": False}, {"bidirectional": True}, {"proj_size": 2}])
def test_other_lstms_are_left_to_torch(more):
    cells, x = nn.LSTM(1, 4, 2, **more), torch.randn(9, 2, 1)
    assert torch.equal(tuned(cells)(x)[0], cells(x)[0])


def test_joined_layers_step_as_one_matrix_would():
    torch.manual_seed(0)
    layer = nn.Conv1d(2, 7, 3).double()
    whole = torch.cat([layer.weight.flatten(1), layer.bias[:, None]], 1).detach()
    optimizers = SOAP(layer.parameters(), weight_decay=0), SOAP([whole], weight_decay=0)
    optimizers[0].join_layers(layer)
    first = whole.clone()
    for _ in range(25):
        whole.grad = torch.randn_like(whole)
        layer.weight.grad, layer.bias.grad = whole.grad[:, :6].reshape(7, 2, 3), whole.grad[:, 6]
        for optimizer in optimizers:
            optimizer.step()
    torch.testing.assert_close(torch.cat([layer.weight.flatten(1), layer.bias[:, None]], 1), whole)
    assert (whole - first).abs().mean() > 0.005


@pytest.mark.parametrize("more", [{}, {"gated": True, "groups": (2, 2, 0)}, {"head_taps": 3}])
def test_one_period_is_the_end_of_a_long_repetition(more):
    torch.manual_seed(0)
    network = WaveNet(arrays=[{"channels": 4, "dilations": [1, 9, 30], **more}], n_controls=1)
    x, knobs = torch.randn(3, 1, 17), torch.rand(3, 1)
    expected = network(x.repeat(1, 1, 8), knobs)[..., -17:]
    torch.testing.assert_close(one_period(network, x, knobs), expected)


def test_two_passes_of_a_fused_wavenet_may_share_one_backward_pass():
    from nafx_lab.fast.fused_wavenet import FusedWaveNet
    from nafx_lab.models.wavenet import stacked

    network, x = stacked(channels=4, layers=3), torch.randn(2, 2, 1, 100)
    gradients = [
        torch.autograd.grad(
            play(x[0]).square().sum() + play(x[1]).sum(), network.arrays[0].rechannel.weight
        )
        for play in (network, FusedWaveNet(network))
    ]
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-3)
