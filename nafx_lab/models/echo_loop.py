"""A recurrent path for random networks, which cannot blow up."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from nafx_lab.models import draws
from nafx_lab.models.network import to_numpy

if TYPE_CHECKING:
    from nafx_lab.engine.program import Program, Signal

MAX_FEEDBACK = 0.95
UNITS = 4
ROTATION = 0.5 * np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


class EchoLoop(nn.Module):
    """Four units that hear the input and each other's past, and add their echoes to the input.

    ``h[t] = tanh(into @ x[t] + feedback * turn @ h[t - delays])``

    The tanh keeps every unit within ±1. ``turn`` is a rotation, which adds no energy, so with
    ``feedback`` below 1 each round is quieter than the last and the loop always dies away.
    """

    turn: Tensor

    def __init__(self, channels: int, feedback: float, longest_frames: int, seed: int) -> None:
        super().__init__()

        def signs(name: str, rows: int, columns: int) -> np.ndarray:
            return np.sign(draws.uniform(seed, f"loop/{name}", (rows, columns, 1))[..., 0])

        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, dtype=torch.float32)

        self.feedback = float(feedback)
        # One delay from each quarter of the range from half the longest to the longest.
        within = (draws.uniform(seed, "loop/delays", (UNITS, 1, 1)).ravel() + 1) / 2
        shares = 0.5 + 0.5 * (np.arange(UNITS) + within) / UNITS
        self.delays: list[int] = (longest_frames * shares).astype(int).tolist()
        self.into = nn.Parameter(tensor(signs("into", UNITS, channels)))
        self.out_of = nn.Parameter(tensor(0.5 * feedback * signs("out of", channels, UNITS)))
        # Not a parameter: training could turn it into something that amplifies.
        self.register_buffer("turn", tensor(signs("turn", UNITS, 1) * ROTATION), persistent=False)

    def forward(self, x: Tensor, past: Tensor | None, *, overlap: int = 0) -> tuple[Tensor, Tensor]:
        """Return the output, and the units' past for a call that repeats ``overlap`` frames."""
        memory, step = max(self.delays), min(self.delays)
        history = [x.new_zeros(len(x), UNITS, memory) if past is None else past]
        recent, echoes = history[0], []
        # Within the shortest delay no frame depends on another, so that many go at once.
        for drive in (self.into @ x).split(step, dim=-1):
            frames = drive.shape[-1]
            delayed = [
                recent[:, n, memory - delay :][:, :frames] for n, delay in enumerate(self.delays)
            ]
            echoes.append(torch.stack(delayed, dim=1))
            history.append(torch.tanh(drive + self.feedback * self.turn @ echoes[-1]))
            recent = torch.cat([recent[..., frames:], history[-1]], dim=-1)
        resume = x.shape[-1] - overlap
        past = torch.cat(history, dim=-1)[..., resume : resume + memory]
        return x + self.out_of @ torch.cat(echoes, dim=-1), past

    def lower(self, program: "Program", x: "Signal") -> "Signal":
        echoes = program.feedback_delay(
            program.mix(x, to_numpy(self.into)),
            np.array(self.delays),
            self.feedback,
            ceiling=1.0,
            matrix=to_numpy(self.turn),
        )
        return program.add(x, program.mix(echoes, to_numpy(self.out_of)))
