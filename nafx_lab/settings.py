"""The door for a network's settings: they are checked here, so that constructors stay plain."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

import torch

from nafx_lab.cores import usable_cores
from nafx_lab.errors import NafxError, check_choice, check_count, check_number

MAX_PARAMETERS = 10_000_000
MAX_RECEPTIVE_FIELD_S = 30.0
MAX_LAYERS = 256

# What a setting of this name may be, however deep it lies. For a list, this bounds its length.
LIMITS: dict[str, Any] = {
    **dict.fromkeys(("layers", "dilations"), range(1, MAX_LAYERS + 1)),
    **dict.fromkeys(("channels", "hidden_size", "size", "kernel_size"), range(1, 4097)),
    **dict.fromkeys(("head_size", "head1x1_size", "head_taps"), range(1, 4097)),
    **dict.fromkeys(("dilation", "dilation_growth", "head_dilation", "taps"), range(1, 2**24 + 1)),
    **dict.fromkeys(("in_channels", "out_channels"), range(1, 3)),
    "arrays": range(1, 17),
    "after": range(MAX_LAYERS + 1),
    "n_controls": range(257),
    "memory": range(80, 2**25 + 1),
    "seed": range(2**63),
}


def limit_threads() -> None:
    """torch counts the host's cores. In a container, so many threads only wait for each other."""
    if torch.get_num_threads() > (cores := usable_cores()):
        torch.set_num_threads(cores)


limit_threads()


def checked_settings(**own_limits: Collection[Any]) -> Callable[[Any], Any]:
    """For ``__init__``: refuse settings past the limits, and keep them as ``self.config``.

    A limit is a range of whole numbers, a pair of floats, or a collection of choices.
    """

    def decorate(init: Any) -> Any:
        signature, limits = inspect.signature(init), LIMITS | own_limits

        @functools.wraps(init)
        def checked(self: Any, *unnamed: Any, **settings: Any) -> None:
            for name in settings:
                check_choice("A setting of this network", name, list(signature.parameters)[1:])
            given = signature.bind(self, *unnamed, **settings)
            given.apply_defaults()
            config = {name: _checked(name, value, limits) for name, value in given.kwargs.items()}
            init(self, **config)
            self.config = config

        return checked

    return decorate


def _checked(name: str, value: Any, limits: dict[str, Any]) -> Any:
    """The value as plain Python, which JSON can hold."""
    limit = limits.get(name)
    if isinstance(value, dict):
        return {key: _checked(key, item, limits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if isinstance(limit, range):
            check_count(f"The number of {name}", len(value), limit[0], limit[-1])
        return [_checked("dilation" if name == "dilations" else "", x, limits) for x in value]
    if isinstance(limit, range):
        return check_count(name, value, limit[0], limit[-1])
    if isinstance(limit, tuple) and isinstance(limit[0], float):
        return check_number(name, value, *limit)
    if limit is not None:
        check_choice(name, value, limit)
    return value.item() if hasattr(value, "item") else value


def parameter_count(module: torch.nn.Module) -> int:
    return sum(parameter.numel() for parameter in module.parameters())


def check_size(module: torch.nn.Module) -> None:
    if (count := parameter_count(module)) > MAX_PARAMETERS:
        raise NafxError(
            f"This network has {count:,} parameters and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer layers or channels."
        )


def check_receptive_field(frames: int | None, sample_rate: int) -> None:
    """Refuse a memory that is past the limit."""
    if frames is not None and frames > MAX_RECEPTIVE_FIELD_S * sample_rate:
        raise NafxError(
            f"This network looks back {frames // sample_rate:,} s and the limit is "
            f"{MAX_RECEPTIVE_FIELD_S:g} s. Use fewer layers, a shorter kernel or less dilation."
        )
