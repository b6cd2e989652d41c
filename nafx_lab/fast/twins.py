"""Run a plain module with the quicker twins of its operations. The module does not change."""

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.overrides import TorchFunctionMode

from nafx_lab.fast import fused_recurrent, operations

CELLS = {torch.lstm, torch.gru, torch.rnn_tanh, torch.rnn_relu}
CUDNN_FRAMES = 65_535  # the longest sequence that cuDNN's recurrent cells take


def _conv1d(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Tensor | None:
    stride, padding, dilation = (
        n[0] if isinstance(n, tuple | list) else n for n in (stride, padding, dilation)
    )
    span = (weight.shape[-1] - 1) * dilation
    left, right = {"valid": (0, 0), "same": (span // 2, span - span // 2)}.get(
        padding, (padding, padding)
    )
    fits = x.ndim == 3 and x.shape[1] == weight.shape[1] and x.shape[2] + left + right > span
    if not fits or stride != 1 or groups != 1:
        return None
    return operations.conv1d(F.pad(x, (left, right)) if right else x, weight, bias, dilation)


def _crop(x: Tensor, index: Any) -> Tensor | None:
    """``x[..., a:b]``, whose gradient keeps the order in memory that ``conv1d`` likes."""
    is_crop = type(index) is tuple and len(index) == 2 and index[0] is Ellipsis
    if is_crop and type(index[1]) is slice and x.ndim == 3 and x.stride(1) == 1:
        return x.mT[:, index[1]].mT
    return None


def _view(x: Tensor, *shape: Any) -> Tensor | None:
    """The twins leave channels side by side in memory, which ``view`` would refuse."""
    return None if x.is_contiguous() or isinstance(shape[0], torch.dtype) else x.reshape(*shape)


def _prelu(x: Tensor, slope: Tensor) -> Tensor | None:
    return operations.PReLU.apply(x, slope) if slope.shape == (1,) else None


def _in_pieces(cells: Any, x: Tensor, state: Any, *settings: Any) -> tuple[Tensor, ...]:
    """Recurrent cells on a GPU, with their state carried over pieces that cuDNN can take."""
    *_, bidirectional, batch_first = settings
    time = int(batch_first)
    if x.ndim != 3 or x.shape[time] <= CUDNN_FRAMES:  # A packed sequence has 2 axes.
        return cells(x, state, *settings)
    if bidirectional:
        with torch.backends.cudnn.flags(enabled=False):
            return cells(x, state, *settings)
    outputs = []
    for piece in x.split(CUDNN_FRAMES, time):
        output, *last = cells(piece.contiguous(), state, *settings)
        state = last if cells is torch.lstm else last[0]
        outputs.append(output)
    return torch.cat(outputs, time), *last


# A twin returns None for a case that it leaves to torch.
TWINS: dict[Any, Callable[..., Tensor | None]] = {
    F.conv1d: _conv1d,
    F.prelu: _prelu,
    Tensor.view: _view,
    Tensor.__getitem__: _crop,
}
# This tanh is off by 1e-7, which a very quiet sound would show. Training has no such sound.
TRAINING_TWINS = TWINS | dict.fromkeys((torch.tanh, Tensor.tanh), operations.Tanh.apply)
TRAINING_TWINS |= {torch.lstm: fused_recurrent.lstm, torch.gru: fused_recurrent.gru}


class Twins(TorchFunctionMode):
    """Inside ``with Twins():``, torch hands every call to this method first."""

    def __init__(self, twins: dict[Any, Any] = TWINS, on_any_device: bool = False) -> None:
        super().__init__()
        self.twins, self.on_any_device = twins, on_any_device

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func in CELLS and not kwargs and not args[0].is_cpu:
            return _in_pieces(func, *args)
        twin = self.twins.get(func)
        fits = args and (not kwargs or twin is _conv1d)
        if twin and fits and (self.on_any_device or args[0].is_cpu):
            result = twin(*args, **kwargs)
            if result is not None:
                return result
        return func(*args, **kwargs)
