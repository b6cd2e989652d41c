"""The control plane: the weights that decide what the controls do, and nothing else.

Steering holds the controls at zero, so these weights never get a gradient. They are drawn. They
are those of a network's FiLM layers, and any that it names in ``other_plane_weights``.
"""

from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError
from nafx_lab.layers import FiLM


def films_of(network: nn.Module) -> dict[str, FiLM]:
    return {name: part for name, part in network.named_modules() if isinstance(part, FiLM)}


def plane_weights(network: nn.Module) -> dict[str, Tensor]:
    """The weights that multiply the controls, by name."""
    names = [f"{name}.adaptor.weight" for name in films_of(network)]
    names += getattr(network, "other_plane_weights", ())
    return {name: network.get_parameter(name) for name in names}


@torch.no_grad()
def draw_plane(network: Any, seed: int) -> None:
    """Draw anew what the controls do. The sound with all controls at zero stays."""
    if getattr(network, "is_aimed", False):
        raise NafxError("These controls are aimed. Draw a new plane for the effect before aiming.")
    if not films_of(network):
        raise NafxError("This network has no control plane to draw. Steer an effect first.")
    generator = torch.Generator().manual_seed(seed)
    for film in films_of(network).values():
        weight = film.adaptor.weight
        draws = 2 * torch.rand(weight.shape, generator=generator) - 1
        weight.copy_(draws / weight.shape[1] ** 0.5)
        for half, depth in zip(weight.chunk(2), film.plane_depths, strict=True):
            half *= depth
    for name, reach in getattr(network, "other_plane_weights", {}).items():
        weight = network.get_parameter(name)
        direction = torch.randn(weight.shape[1], generator=generator.manual_seed(seed + 1))
        # Every plane reaches both ends of what this weight moves, at its corners.
        weight.copy_(direction / direction.abs().sum() * reach / 5)
