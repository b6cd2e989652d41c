"""Rules for operations that move samples without changing them: reshapes, crops, joins, pads."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nafx_lab.tracing.stand_in import (
    FOR_A_LOOP,
    LONG,
    OFFSET,
    TIMELESS,
    Traced,
    Unstreamable,
    rule,
    traced_in,
    walk,
    with_func,
)

MAX_SHORT_CROPS = 1000  # More than this many are a loop over frames, or over blocks of them.
MIXES_TIME = (
    "It reorders or regroups the frames in time, and a stream gets them one by one. To swap axes "
    "use transpose, not view or reshape. To crop, use a slice such as x[..., 10:]."
)
WHY_NOT = {
    "interpolate": "It resamples, and a stream runs at one rate. Use dilation to reach further.",
    **dict.fromkeys(
        ("unbind", "split", "chunk", "select"),
        f"It takes the frames apart, as a loop over time does. {FOR_A_LOOP}",
    ),
}


@rule("size", "dim", "ndimension", "len", "numel", "dtype", "device", "is_cuda", "is_cpu", "layout")
@rule("requires_grad", "is_floating_point", "is_complex", "is_nested", "is_contiguous", "grad_fn")
@rule("new_zeros", "new_ones", "new_full", "new_empty", "new_tensor", "is_meta", "is_leaf")
@with_func
def ask(func: Any, x: Traced, *args: Any, **kwargs: Any) -> Any:
    return func(x.blank, *args, **kwargs)


@rule("repr", "format")
def describe(x: Traced, *_: Any, **__: Any) -> str:
    return f"<a tensor of shape {tuple(x.shape)} that is being traced>"


@rule("clone", "detach", "data", "contiguous", "float", "double", "cpu", "requires_grad_", "pos")
def same(x: Traced, *_: Any, **__: Any) -> Traced:
    return x.shifted(0, x.frames)


@rule("copy")
def copy_into(x: Tensor, value: Tensor) -> Any:
    return traced_in((x, value))[0].recorder.lift(value).expand(x.shape)


@rule("to", "type", "type_as")
def convert(x: Tensor, *args: Any, **kwargs: Any) -> Tensor:
    dtypes = [kind for kind in (*args, *kwargs.values()) if isinstance(kind, torch.dtype)]
    if torch.bool in dtypes:
        return x != 0
    if not all(dtype.is_floating_point for dtype in dtypes):
        return x.trunc()
    return same(x) if isinstance(x, Traced) else x.float()


@rule("zeros_like", "ones_like", "full_like", "empty_like", "zero", "fill")
@with_func
def constant_like(func: Any, x: Traced, *args: Any, **kwargs: Any) -> Traced:
    value = func(torch.zeros(()), *args, **kwargs).nan_to_num()
    return x.recorder.lift(value.expand(x.shape), x.time)


@rule("view", "reshape", "flatten", "unflatten", "squeeze", "unsqueeze", "view_as", "reshape_as")
@rule("transpose", "permute", "movedim", "moveaxis", "swapaxes", "swapdims", "T", "mT", "t")
@rule("expand", "expand_as", "broadcast_to", "broadcast_tensors", "repeat", "tile")
@rule("repeat_interleave", "stack", "chunk", "split", "tensor_split", "split_with_sizes", "unbind")
@rule("flip", "select", "index_select", "hstack", "vstack", "column_stack", "interpolate")
@with_func
def move(func: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Let torch do it to a few frames of numbered lanes, and see where each lane went."""
    recorder = traced_in((args, kwargs))[0].recorder
    args, kwargs = walk(
        lambda x: recorder.lift(x) if isinstance(x, Tensor) and x.is_floating_point() else x,
        (args, kwargs),
    )
    tensors, numbers = traced_in((args, kwargs)), {0, 1}
    walk(lambda x: type(x) is int and numbers.add(x), (args, kwargs))  # type: ignore[func-returns-value]
    numbers.update(size for x in tensors for size in x.shape)
    lengths = [x.frames for x in tensors if x.time is not None] or [n for n in numbers if n >= LONG]
    frames = max(lengths, default=0)
    few = frames if 0 < frames < 1000 else next(n for n in range(5, 999, 2) if _is_new(n, numbers))
    lanes: list[np.ndarray] = []
    timed: list[bool] = []

    def numbered(x: Any) -> Any:
        if not isinstance(x, Traced):
            return few if type(x) is int and x == frames > 0 else x
        ids = len(timed) + torch.arange(x.lanes.size // 3).reshape(x.lanes.shape[:-1])
        lanes.append(x.lanes.reshape(-1, 3))
        timed.extend([x.time is not None] * ids.numel())
        ticks = 0 if x.time is None else torch.arange(few).view(-1, *[1] * (x.ndim - x.time - 1))
        return (ids * few + ticks).double()

    def followed(moved: Tensor) -> Traced:
        ids, ticks = np.divmod(moved.long().numpy(), few)
        table = np.concatenate(lanes)
        if not frames:
            return Traced.of(recorder, table[ids], None, 0)
        for axis in reversed(range(ids.ndim)):
            if ids.shape[axis] == few:
                in_order = np.moveaxis(ticks, axis, -1) == np.arange(few)
                first = ids.take([0], axis)
                has_time = np.array(timed)[np.moveaxis(ids, axis, -1)]
                if (ids == first).all() and in_order[has_time].all():
                    return Traced.of(recorder, table[first], axis, frames)
        raise Unstreamable(why)

    why = WHY_NOT.get(func.__name__, MIXES_TIME)
    small_args, small_kwargs = walk(numbered, (args, kwargs))
    try:
        return walk(followed, func(*small_args, **small_kwargs))
    except (RuntimeError, IndexError) as error:
        raise Unstreamable(why) from error


def _is_new(n: int, taken: set[int]) -> bool:
    """A prime that is no other size, so that the axis of that size must be time."""
    return n not in taken and all(n % divisor for divisor in range(3, n))


def _crop_of(x: Traced, index: Any) -> tuple[int, int, tuple[Any, ...]]:
    """The frames that ``index`` takes, and the index with all frames in their place."""
    items = list(index) if isinstance(index, tuple) else [index]
    axes = sum(item is not None and item is not Ellipsis for item in items)
    dots = next((n for n, item in enumerate(items) if item is Ellipsis), len(items))
    items[dots : dots + 1] = [slice(None)] * (x.ndim - axes)
    if x.time is None:
        return 0, 0, tuple(items)
    place = [n for n, item in enumerate(items) if item is not None][x.time]
    crop, items[place] = items[place], slice(None)
    is_slice = isinstance(crop, slice)
    x.recorder.short_crops += is_slice and len(range(x.frames)[crop]) < LONG <= x.frames
    if not is_slice or x.recorder.short_crops > MAX_SHORT_CROPS:
        raise Unstreamable(
            f"It picks single frames, as a loop over time does. {FOR_A_LOOP} For the past, use a "
            "convolution or a slice such as x[..., :-1]."
        )
    start, stop, step = crop.indices(x.frames)
    if step != 1:
        raise Unstreamable("It skips frames, and an effect gives every frame. Use dilation.")
    return start, max(start, stop), tuple(items)


@rule("getitem")
def get_item(x: Traced, index: Any) -> Traced:
    if not isinstance(x, Traced):
        return look_up(index, x)
    if isinstance(index, Traced):  # as in x[x > 0] *= 2, which ``set_item`` completes
        return same(x)
    start, stop, lanes = _crop_of(x, index)
    y = x.shifted(start, stop - start)
    if all(isinstance(item, slice) for item in lanes):
        y = Traced.of(x.recorder, y.lanes[lanes], x.time, y.frames)
    else:
        y = move(lambda ids: ids[lanes], y)
    if y.frames == x.frames and all(item is None or type(item) in (int, slice) for item in lanes):
        y.part_of = x, index
    return y


@rule("embedding")
def look_up(index: Any, table: Tensor, *_: Any, **__: Any) -> Any:
    """Each row of the table, times 1 if it is the one that is asked for and else 0."""
    chosen = (index % len(table))[..., None] == torch.arange(len(table))
    return (chosen @ table.float().reshape(len(table), -1)).reshape(*index.shape, *table.shape[1:])


@rule("setitem")
def set_item(x: Any, index: Any, value: Any) -> Any:
    if isinstance(index, Traced):
        return torch.where(index, value, x)
    x = traced_in((x, value))[0].recorder.lift(x)
    start, stop, index = _crop_of(x, index)

    def assign(ids: Tensor, new: Tensor) -> Tensor:
        ids[index] = new
        return ids

    middle = move(assign, x.shifted(start, stop - start), x.recorder.lift(value))
    if x.time is None:
        return middle
    return cat([x.shifted(0, start), middle, x.shifted(stop, x.frames - stop)], x.time)


@rule("narrow")
def narrow(x: Traced, dim: int, start: int, length: int) -> Any:
    start %= x.shape[dim]
    return x[(*[slice(None)] * (dim % x.ndim), slice(start, start + length))]


@rule("unfold")
def unfold(x: Traced, dimension: int, size: int, step: int) -> Any:
    if not x.is_time(dimension):
        return move(Tensor.unfold, x, dimension, size, step)
    if step != 1:
        raise Unstreamable("It skips frames, and an effect gives every frame. Use a step of 1.")
    lanes = x.lanes[..., None, :].repeat(size, axis=-2)
    lanes[..., OFFSET] += np.arange(size)
    return Traced.of(x.recorder, lanes, x.time, x.frames - size + 1)


@rule("roll")
def roll(x: Traced, shifts: Any, dims: Any = -1) -> Any:
    (shift,), (dim,) = np.ravel(shifts).tolist(), np.ravel(dims).tolist()
    if not x.is_time(dim):
        return move(torch.roll, x, shift, dim)
    x.recorder.exact_edges = False  # A stream has no other end to wrap around from.
    return x.shifted(-shift, x.frames)


def _offset(x: Traced) -> int:
    """That of its newest lane. A constant is taken to end where the clip does."""
    offset = int(x.lanes[..., OFFSET].max())
    return offset if offset > TIMELESS // 2 else x.recorder.frames - x.frames


def switch(x: Traced, frame: int) -> Traced:
    """A gain for ``x``, which is 0 before this frame of it and 1 from then on."""
    recorder, offset = x.recorder, _offset(x)
    signal = recorder.add("start", [], 1, frames=recorder.starts_at(offset + frame))
    shape = [x.frames if x.is_time(axis) else 1 for axis in range(x.ndim)]
    return recorder.tensor(signal, offset, shape, x.time)


def pad_time(x: Any, left: int, right: int, value: float = 0.0) -> Any:
    """Padding is a mute: what the signal held before its first frame, or after its last, goes."""
    x = x.shifted(max(-left, 0), x.frames + min(left, 0) + min(right, 0))
    left, right, recorder = max(left, 0), max(right, 0), x.recorder
    y: Any = x - value if value else x
    if left:
        bare, offset = recorder.gather(y.lanes)
        y = y * switch(y, 0)
        if offset == recorder.origin:
            recorder.mutes[recorder.gather(y.lanes)[0]] = bare
    late = _offset(x) + x.frames - recorder.frames  # its last frame, against the clip's
    if right and late >= 0:
        signal, offset = recorder.gather(y.lanes)
        signal = recorder.add("end", [signal], recorder.channels[signal], frames=late)
        y = recorder.tensor(signal, offset, y.shape, y.time)
    elif right:
        recorder.exact_edges = False
    return (y + value if value else y).shifted(-left, left + x.frames + right)


@rule("pad", "constant_pad_nd")
def pad(x: Any, pad: Any, mode: Any = "constant", value: float | None = None) -> Any:
    mode, value = (mode, value or 0.0) if isinstance(mode, str) else ("constant", mode)
    for n, (left, right) in enumerate(zip(pad[::2], pad[1::2], strict=True), 1):
        if not left and not right:
            continue
        if x.is_time(-n) and mode == "constant":
            x = pad_time(x, left, right, value)
        elif x.is_time(-n):
            x.recorder.exact_edges = False  # A stream begins in silence.
            x = x.shifted(-left, left + x.frames + right)
        else:
            one = torch.full_like(x.narrow(-n, 0, 1), value)
            x = torch.cat([*[one] * left, x, *[one] * right], -n)
    return x


@rule("cat", "concat", "concatenate")
def cat(tensors: Any, dim: int = 0, axis: int | None = None) -> Any:
    dim = dim if axis is None else axis
    tensors = [x for x in tensors if x.numel()]
    if len(tensors) == 1:
        return same(tensors[0])
    if not any(x.is_time(dim) for x in traced_in(tensors)):
        return move(torch.cat, tensors, dim)
    # Along time, the longest piece is the sound, and the others are padding of some kind.
    recorder, sizes = traced_in(tensors)[0].recorder, [x.shape[dim] for x in tensors]
    starts, main = [0, *accumulate(sizes)], sizes.index(max(sizes))
    if sorted(sizes)[-2] > recorder.frames // 2:
        raise Unstreamable("It puts two clips end to end. To join channels, use dim=1.")
    y = pad_time(recorder.lift(tensors[main], dim), starts[main], starts[-1] - starts[main + 1])
    for n, piece in enumerate(tensors):
        if n == main or not (isinstance(piece, Traced) or piece.any()):
            continue
        piece = recorder.lift(piece, dim)
        if n > main or piece.lanes[..., OFFSET].max() > recorder.frames // 2:
            recorder.exact_edges = False  # It lies at the end of the clip, or comes from there.
            continue
        piece = piece.shifted(-starts[n], starts[-1])
        y = y + piece * (switch(y, starts[n]) - switch(y, starts[n + 1]))
    return y
