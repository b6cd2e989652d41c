"""From a torch module to an effect."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import nn

from nafx_lab.effects.effect import Control, Effect
from nafx_lab.effects.neural import NeuralEffect, split_gains
from nafx_lab.errors import NafxError, check_choice, check_count, check_number
from nafx_lab.tracing.calling import name_of
from nafx_lab.tracing.reach import states_shapes

Controls = Sequence[Any] | Mapping[str, Sequence[float]] | str


def from_module(
    module: nn.Module,
    *,
    sample_rate: int,
    controls: Controls | None = None,
    name: str | None = None,
    channels: int | None = None,
) -> Effect:
    """Make an effect from a torch module, as it is now. The module is left as it was.

    ``forward(x)`` or ``forward(x, controls)`` gets sound as (batch, channels, frames) and controls
    as (batch, n_controls), and returns sound. A module that cannot stream gets a notice, and
    still plays whole clips.

    Args:
        sample_rate: The rate in Hz that the module is meant for.
        controls: Names, for knobs from 0 to 1: ``["drive", "tone"]``. Or ranges, with a default
            if it is not the middle: ``{"drive_db": (0, 36), "mix": (0, 1, 1)}``.
        name: By default that of the class.
        channels: 2 gives it both sides of a stereo sound at once, and 1 each side on its own. By
            default it gets both only if they affect each other.

    >>> import torch, nafx_lab as nafx
    >>> class Fuzz(torch.nn.Module):
    ...     def forward(self, x, controls):
    ...         return torch.tanh(30 * controls[..., None] * x)
    >>> nafx.from_module(Fuzz(), sample_rate=48_000, controls=["drive"])
    NeuralEffect('Fuzz', 48000 Hz, 0 parameters, controls: drive)
    """
    check_choice("channels", channels, (None, 1, 2))
    network, input_gain, output_gain = split_gains(module)
    knobs = None if controls is None else read_controls(controls)
    if knobs is not None and states_shapes(network) and len(knobs) != network.n_controls:
        raise NafxError(
            f"This network has {network.n_controls} controls, and {len(knobs)} are named. "
            f"Build it with n_controls={len(knobs)}."
        )
    effect = NeuralEffect(
        network,
        sample_rate=check_count("sample_rate", sample_rate, 1000, 768_000),
        name=name_of(network) if name is None else str(name),
        controls=knobs,
        input_gain=input_gain,
        output_gain=output_gain,
        in_channels=channels,
    )
    if not effect.network_kind:
        effect.check.for_playing()
    return effect


def read_controls(controls: Any) -> list[Control]:
    """Names, (name, low, high) or (name, low, high, default), or a mapping from name to range."""
    try:
        if isinstance(controls, Mapping):
            controls = [(name, *numbers) for name, numbers in controls.items()]
        read = [_control(one) for one in ([controls] if isinstance(controls, str) else controls)]
    except (TypeError, ValueError) as error:
        raise NafxError(
            'controls is a list of names, ["drive"], or a dict of ranges, {"drive_db": (0, 36)}, '
            f"not {controls!r}."
        ) from error
    check_count("The number of controls", len(read), 0, 256)
    if len({control.name for control in read}) < len(read):
        raise NafxError("Two controls have the same name. Give each its own.")
    return read


def _control(given: Any) -> Control:
    if isinstance(given, Control):
        return given
    name, *numbers = (given, 0, 1) if isinstance(given, str) else given
    numbers = list(np.ravel(numbers)) if len(numbers) == 1 else numbers
    low, high, *default = (check_number(f"The range of {name}", number) for number in numbers)
    if low >= high:
        raise NafxError(f"The range of {name} must rise, as (0, 1) does, and is ({low}, {high}).")
    (value,) = default or [(low + high) / 2]
    return Control(str(name), low, high, check_number(f"The default of {name}", value, low, high))
