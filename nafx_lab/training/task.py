"""What the one loop needs to know about a job: a network, a loss, and what the result is."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor

from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, check_count, notify
from nafx_lab.training.recipe import Optimiser
from nafx_lab.training.verdict import Verdict

_drawing = threading.RLock()  # torch has one random generator for all threads


class Task:
    """Most tasks learn from a pair (``PairTask``). Matching and aiming have no wet to copy."""

    network: Any  # a torch module; the loop trains those of its parameters that want a gradient
    optimiser: Optimiser | None  # None for a task that takes its own ``step``
    checks = 16  # how often in a budget the held-out loss is taken
    phase = 0  # raise it when earlier losses stop being comparable: the best is then forgotten
    converged = False  # set it to end the run before its budget does

    def step(self, progress: float) -> float:
        """Improve the weights by some other way than down the gradient, and return the loss."""
        raise NotImplementedError

    def loss(self, progress: float) -> Tensor:
        """The loss on the next batch. ``progress`` runs from 0 to 1 over the budget."""
        raise NotImplementedError

    def held_out_loss(self) -> float:
        """The loss that picks the best weights. The loop turns gradients and dropout off for it."""
        raise NotImplementedError

    def to_effect(self, network: Any) -> Effect:
        """Make the effect from a copy of the network, which is on the CPU."""
        raise NotImplementedError

    def judge(self, effect: Effect, loss: float) -> Verdict:
        """Say how good ``effect`` is, whose held-out loss is ``loss``."""
        raise NotImplementedError

    def weights(self) -> list[Any]:
        """What the optimiser is given: weights, or groups of them with rates of their own."""
        return [weight for weight in self.network.parameters() if weight.requires_grad]

    def restart(self) -> None:
        """Forget what is carried from batch to batch, after a step that was not finite."""


def pick_device(device: str | None) -> torch.device:
    """The device asked for, or else a GPU where there is one that works."""
    name = device or ("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return (torch.zeros(1, device=name) + 1).device
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        if device:
            raise NafxError(f"Cannot train on {device!r} here. Try device='cpu'.") from error
        notify(f"The GPU cannot be used, so training runs on the CPU. {error}".splitlines()[0])
        return torch.device("cpu")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed what is drawn inside, on a GPU too, and leave the user's random numbers as they were."""
    check_count("seed", seed, low=0, high=2**63 - 1)
    in_use = {torch.cuda: torch.cuda.is_initialized(), torch.mps: torch.mps.is_available()}
    with _drawing, torch.random.fork_rng(devices=[]), ExitStack() as afterwards:
        torch.default_generator.manual_seed(seed)
        for gpu in filter(in_use.get, in_use):
            afterwards.callback(gpu.set_rng_state, gpu.get_rng_state())
            gpu.manual_seed(seed)
        yield
