"""Find the line of the user's code that a message is about. Each place ends a clause."""

import dis
import inspect
import linecache
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from nafx_lab import errors

LIBRARIES = tuple(str(Path(each.__file__ or "").parent) for each in (errors, np, torch))


def place(code: CodeType, line: int | None) -> str:
    if not line or code.co_filename.startswith(LIBRARIES):
        return ""
    text = linecache.getline(code.co_filename, line).strip()
    return f", at line {line} of {Path(code.co_filename).name}" + (f": `{text}`" if text else "")


def place_of(error: BaseException) -> str:
    """The user's own line that led to the error, and the layer that it called."""
    layer = line = ""
    for frame, number in traceback.walk_tb(error.__traceback__):
        if own := place(frame.f_code, number):
            line, layer = own, ""
        elif isinstance(frame.f_locals.get("self"), nn.Module):
            layer = f" in its {type(frame.f_locals['self']).__name__}"
    return layer + line


def _steps(part: nn.Module, *, in_init: bool) -> Iterator[tuple[dis.Instruction, str]]:
    """Python's steps in the user's ``__init__``, or else in ``forward`` and the other methods."""
    named = [item for owner in (part, *type(part).__mro__) for item in vars(owner).items()]
    for name, value in sorted(named, key=lambda item: item[0] != "forward"):
        if inspect.isfunction(value) and (name == "__init__") == in_init:
            code = getattr(inspect.unwrap(value), "__code__", value.__code__)
            if not code.co_filename.startswith(LIBRARIES):
                for step in dis.get_instructions(code):
                    yield step, place(code, step.positions and step.positions.lineno)


def place_of_name(part: nn.Module, *names: str, in_init: bool = False, sets: bool = False) -> str:
    """The first line that sets one of these attributes, or failing that the last that names it."""
    found = [(step, at) for step, at in _steps(part, in_init=in_init) if step.argval in names]
    stores = [at for step, at in found if step.opname == "STORE_ATTR"]
    return stores[0] if stores else found[-1][1] if found and not sets else ""


def place_of_return(part: nn.Module) -> str:
    steps = _steps(part, in_init=False)
    return next((at for step, at in steps if step.opname.startswith("RETURN_")), "")


def watch(call: Callable[[], Any], test: Callable[[str, Any, Any], Any]) -> list[tuple[Any, str]]:
    """Run ``call``, and give ``test`` the name, arguments and result of each torch function in it.

    Returns each answer of ``test`` that is true, with the user's line at that moment.
    """
    found, outermost = [], inspect.currentframe()

    class Watch(TorchFunctionMode):
        def __torch_function__(self, func: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
            result = func(*args, **kwargs or {})
            if answer := test(func.__name__, [*args, *(kwargs or {}).values()], result):
                frame: Any = inspect.currentframe()
                while frame is not outermost and not place(frame.f_code, frame.f_lineno):
                    frame = frame.f_back
                found.append((answer, place(frame.f_code, frame.f_lineno)))
            return result

    with suppress(Exception), Watch():  # A module that fails is reported elsewhere.
        call()
    return found
