"""Between a network and what a file holds of it: its kind, its settings and its weights."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.architectures import class_of, row_of
from nafx_lab.settings import check_size
from nafx_lab.tracing.reach import states_shapes


def sized_first(build: Callable[..., Any], settings: dict[str, Any]) -> Any:
    """``build(**settings)``, but a network that is too large is refused before it takes memory."""
    with torch.device("meta"):
        built = build(**settings)
        check_size(getattr(built, "network", built))
    return build(**settings)


def build_network(kind: str, config: dict[str, Any]) -> Any:
    return sized_first(class_of(kind), config)


def rebuild_network(kind: str, config: dict[str, Any]) -> Any:
    """For weights that come from a file or a seed: the user's random numbers are left alone."""
    with torch.random.fork_rng(devices=[]):
        return build_network(kind, config)


def kind_of(module: Any) -> str | None:
    """The kind that builds this very network again. None for a subclass, or if it was altered."""
    row = states_shapes(module) and row_of(module)
    with torch.device("meta"):
        if row and _outline(row.network_class(**module.config)) == _outline(module):
            return row.kind or row.name
    return None


def _outline(module: nn.Module) -> list[Any]:
    """All that shapes the sound, but for the weights' values."""
    outline: list[Any] = [(name, x.shape) for name, x in module.state_dict().items()]
    for part in module.modules():
        outline += [type(part), len(part._forward_hooks), len(part._forward_pre_hooks)]
        for name, value in vars(part).items():
            if name[0] != "_" and name != "training" and not isinstance(value, Tensor):
                outline.append((name, repr(value)))
    return outline


def to_numpy(tensor: Tensor) -> Any:
    """A copy of a weight, as files take it."""
    return tensor.numpy(force=True).copy()
