"""What a module holds beside its parameters. torch does not move, list or reset most of it."""

import copy
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

TORCHS_OWN = {*vars(nn.Module()), "_flat_weights", "_flat_weight_refs"}


class Held(NamedTuple):
    """An attribute or a buffer. ``path`` leads to it from the outermost module."""

    path: str
    part: nn.Module
    name: str

    @property
    def value(self) -> Any:
        return self._home[self.name] if self.name in self._home else None  # noqa: SIM401

    def set(self, value: Any) -> None:
        self._home[self.name] = value

    @property
    def _home(self) -> dict[str, Any]:
        return self.part._buffers if self.name in self.part._buffers else vars(self.part)


def _attributes(part: nn.Module) -> dict[str, Any]:
    return {} if isinstance(part, torch.jit.ScriptModule) else vars(part)


def leaves(value: Any, depth: int = 4) -> Iterator[Any]:
    """All that lies inside lists, dicts and plain objects, or else the value itself."""
    if isinstance(value, list | tuple | set | deque | dict) and depth:
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item, depth - 1)
    elif hasattr(value, "__dict__") and not (callable(value) or torch.is_tensor(value)) and depth:
        yield from leaves(vars(value), 1)
    else:
        yield value


def holdings(module: nn.Module) -> list[Held]:
    """Those of the module and of its layers, even of layers that it keeps in a plain list."""
    found, seen = [], set()
    waiting = deque(module.named_modules())
    while waiting:
        prefix, part = waiting.popleft()
        if id(part) in seen:
            continue
        seen.add(id(part))
        buffers = [name for name, _ in part._buffers.items()]
        for name in buffers + [name for name in _attributes(part) if name not in TORCHS_OWN]:
            found.append(held := Held(f"{prefix}.{name}".lstrip("."), part, name))
            for layer in leaves(held.value):
                if isinstance(layer, nn.Module):
                    waiting.extend(layer.named_modules(prefix=held.path))
    return found


def move_to(module: nn.Module, device: torch.device | str) -> nn.Module:
    """``module.to(device)``, which takes its plain tensors and its lists of layers along."""

    def moved(value: Any) -> Any:
        if isinstance(value, Tensor) and (value.dtype, torch.device(device).type) == (
            torch.float64,
            "mps",
        ):
            return value  # Apple's GPU cannot hold it.
        if isinstance(value, Tensor | nn.Module):
            return value.to(device)
        if isinstance(value, list | dict):
            for key in value if isinstance(value, dict) else range(len(value)):
                value[key] = moved(value[key])
        return tuple(map(moved, value)) if type(value) is tuple else value

    for held in holdings(module.to(device)):
        if any(isinstance(x, Tensor | nn.Module) for x in leaves(held.value)):
            held.set(moved(held.value))
    return module


def changed(before: nn.Module, after: nn.Module) -> list[Held]:
    """What ``after``, a copy of ``before`` that has been called, holds differently."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, Tensor) and isinstance(b, Tensor):
            return a.shape == b.shape and bool(((a == b) | (a != a)).all())
        if isinstance(a, int | float | str | np.ndarray | np.number):
            return type(a) is type(b) and np.array_equal(a, b)
        return type(a) is type(b)

    old = {held.path: list(leaves(held.value)) for held in holdings(before)}
    pairs = [(held, old.get(held.path, []), list(leaves(held.value))) for held in holdings(after)]
    return [held for held, a, b in pairs if len(a) != len(b) or not all(map(same, a, b))]


@contextmanager
def forgetting(module: nn.Module, state: Sequence[str]) -> Iterator[None]:
    """A call inside leaves the module's attributes, and all that ``state`` names, as they were."""
    attributes = [(own, dict(own)) for own in map(_attributes, module.modules())]
    kept = [(held, held.value) for held in holdings(module) if held.path in state] if state else []
    for held, value in kept:  # The call may change it in place.
        held.set(value.detach().clone() if isinstance(value, Tensor) else copy.deepcopy(value))
    try:
        yield
    finally:
        for own, before in attributes:
            for name in own.keys() - before.keys():
                del own[name]
            own.update(before)
        for held, value in kept:
            held.set(value)
