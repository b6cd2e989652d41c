"""Calling a module that we did not write, without changing it and with errors that explain."""

import copy
import inspect
from typing import Any

import torch
from torch import Tensor, nn

from nafx_lab.errors import NafxError
from nafx_lab.fast.twins import Twins
from nafx_lab.tracing.holdings import holdings, leaves, move_to
from nafx_lab.tracing.lines import place_of, place_of_name

CONTRACT = "forward gets sound as (batch, channels, frames), and must return it in that shape."


def snapshot(module: Any) -> nn.Module:
    """A copy in float32 on the CPU, in evaluation mode."""
    if isinstance(module, type) and issubclass(module, nn.Module):
        raise NafxError(f"{module.__name__} is a class. Make one first: {module.__name__}().")
    if not isinstance(module, nn.Module):
        raise NafxError(
            f"This needs a torch.nn.Module, not a {type(module).__name__}. Write a class that "
            "derives from it, with a method forward(self, x)."
        )
    module = getattr(module, "_orig_mod", module)  # what torch.compile wraps
    try:
        twin = move_to(copy_of(module).float(), "cpu")
        for layer in leaves([each.value for each in holdings(twin)]):
            if isinstance(layer, nn.Module):  # It is in a plain list, which eval() does not reach.
                layer.eval()
        return twin.eval()
    except Exception as error:
        raise NafxError(
            f"{type(module).__name__} cannot be copied ({error}). Keep only layers, tensors and "
            "plain values in it."
        ) from error


@torch.no_grad()  # Or else TorchScript ties the copy's gradients to the original.
def copy_of(module: nn.Module) -> nn.Module:
    # deepcopy refuses lazy buffers, and results that were kept: a state, or a normalised weight.
    copies: dict[int, Any] = {}
    for x in leaves([held.value for held in holdings(module)], depth=5):
        if isinstance(x, nn.UninitializedBuffer):
            copies[id(x)] = nn.UninitializedBuffer()
        elif isinstance(x, Tensor) and not x.is_leaf:
            copies[id(x)] = x.clone()
    twin = copy.deepcopy(module, copies)
    for ours, theirs in zip(twin.parameters(), module.parameters(), strict=True):
        ours.requires_grad = theirs.requires_grad
    return twin


def check_signature(module: nn.Module, n_controls: int) -> None:
    name = name_of(module)
    if getattr(module.forward, "__func__", None) is nn.Module.forward:
        raise NafxError(f"{name} has no method called forward. Add one: def forward(self, x).")
    if not forward_takes(module, 2 if n_controls else 1):
        raise NafxError(
            f"{name}.forward must take the controls too: def forward(self, x, controls)."
            if n_controls
            else f"{name}.forward wants more than the sound. If it is forward(self, x, controls), "
            'name the controls: controls=["drive"] in from_module, or knobs= in train.'
        )


def forward_takes(module: nn.Module, count: int) -> bool:
    """Whether ``forward`` can be called with so many arguments."""
    if schema := getattr(module.forward, "schema", None):  # as TorchScript has, with self first
        needed = sum(not argument.has_default_value() for argument in schema.arguments)
        return needed <= count + 1 <= len(schema.arguments)
    try:
        return bool(inspect.signature(module.forward).bind(*[None] * count))
    except TypeError:
        return False


def play(module: Any, x: Tensor, controls: Tensor | None = None) -> Any:
    """``forward``, with controls if there are any. Of (sound, state), only the sound."""
    y = module(x) if controls is None else module(x, controls)
    return y[0] if isinstance(y, tuple | list) and y else y


@torch.no_grad()
def call(module: nn.Module, x: Tensor, controls: Tensor) -> Any:
    """The sound for ``x``, which ``forward`` may change in place. ``controls`` may be empty."""
    with Twins():
        return play(module, x.clone(), controls.clone() if controls.numel() else None)


def call_a_copy(module: nn.Module, x: Tensor, controls: Tensor) -> Any:
    """A module may keep a state from one call to the next, or use up random numbers."""
    with torch.random.fork_rng(devices=[]):
        return call(copy_of(module), x, controls)


def failure(module: nn.Module, x: Tensor, controls: Tensor | None, error: Exception) -> NafxError:
    """The refusal for a module whose ``forward`` raised ``error``."""
    lines = str(error).strip().splitlines() or [repr(error)]
    at, says = place_of(error), lines[-1 if "TorchScript" in lines[0] else 0].rstrip(".")
    states = [
        held.name
        for held in holdings(module)
        if any(isinstance(x, Tensor) for x in leaves(held.value))
        and f"self.{held.name}" in at
        and place_of_name(held.part, held.name, sets=True)
    ]
    if "device" in says:
        advice = 'Make a new tensor in forward with device=x.device, or train with device="cpu".'
    elif states:
        advice = (
            f"It keeps self.{states[0]} from one call to the next, and that state may be for "
            "another number of clips. Set it back to its first value before you pass the module, "
            "and let forward make it anew whenever len(x) differs."
        )
    else:
        advice = (
            f"{CONTRACT} Conv1d takes that shape; Linear, and an LSTM with batch_first=True, want "
            "x.transpose(1, 2)."
        )
        if controls is not None and controls.numel():
            advice += " Controls are (batch, n): controls[:, 0, None, None] is the first, shaped "
            advice += "like sound."
    return NafxError(
        f"{name_of(module)} failed on sound of shape {tuple(x.shape)}{at}. torch says: {says}. "
        f"{advice}"
    )


def name_of(module: nn.Module) -> str:
    return str(getattr(module, "original_name", type(module).__name__))  # TorchScript has the first
