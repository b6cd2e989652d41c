"""Truncated backpropagation through time, for any module that holds an LSTM, GRU or RNN.

A long stretch is cut into pieces. The cells' state goes on from each piece to the next, and its
gradient does not. The module's ``forward`` knows nothing of this.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import count, pairwise
from typing import Any

import torch
from torch import Tensor, nn

CELLS = (nn.LSTM.forward, nn.GRU.forward, nn.RNN.forward)


class Pieces:
    """Plays the next piece each time that it is called, from one stretch after another.

    ``draw(steps)`` gives a new stretch: its cuts, the frames of its warm-up, and ``play(a, b)`` for
    the piece between two cuts. The warm-up sets the cells' state, and is not trained on.
    """

    def __init__(self, module: nn.Module, future: int, draw: Callable[[int], Any]) -> None:
        self.module, self.future, self.draw = module, future, draw
        self.steps = 0
        self._rest: Iterator[Any] = iter(())

    def __call__(self) -> Any:
        while (played := next(self._rest, None)) is None:
            self._rest = self._stretch(*self.draw(self.steps))
        self.steps += 1
        return played

    def drop_stretch(self) -> None:
        self._rest = iter(())

    def _stretch(self, cuts: list[int], warm_up: int, play: Any) -> Iterator[Any]:
        state = CarriedState(self.module, self.future)
        for a, b in pairwise(cuts):
            with state.next_piece(b - a), torch.no_grad() if b <= warm_up else nullcontext():
                played = play(a, b)
            if b > warm_up:
                yield played


class CarriedState:
    """Pieces overlap by as much as the module's convolutions hear.

    So each cell runs on the new frames only, and repeats its earlier output for the overlap. The
    last ``future`` frames of a piece are heard again in the next, so the state is kept before them.
    """

    def __init__(self, module: nn.Module, future: int) -> None:
        found: Any = (part for part in module.modules() if isinstance(part, nn.RNNBase))
        self.cells = [c for c in found if type(c).forward in CELLS and not c.bidirectional]
        self.future = future
        self.kept: dict[int, tuple[Tensor, Any]] = {}  # by call: the overlap's output, the state

    @contextmanager
    def next_piece(self, new_frames: int) -> Iterator[None]:
        calls = count()
        for cell in self.cells:
            cell.forward = partial(self._run, cell, calls, new_frames)
        try:
            yield
        finally:
            for cell in self.cells:
                del cell.forward

    def _run(self, cell: Any, calls: Iterator[int], new: int, x: Tensor, hx: Any = None) -> Any:
        forward, call = partial(type(cell).forward, cell), next(calls)
        time = 1 if cell.batch_first and x.dim() == 3 else 0
        overlap = x.shape[time] - new - self.future
        earlier, state = self.kept.get(call, (None, hx))
        if overlap < 0 or (earlier is not None and earlier.shape[time] != overlap):
            return forward(x, hx)  # This cell does not run once for each frame.
        done = 0 if earlier is None else overlap
        y, state = forward(x.narrow(time, done, overlap + new - done), state)
        y = y if earlier is None or not done else torch.cat([earlier, y], time)
        detached = state.detach() if isinstance(state, Tensor) else [s.detach() for s in state]
        self.kept[call] = y.detach().narrow(time, new, overlap).clone(), detached
        if self.future:
            ahead, state = forward(x.narrow(time, overlap + new, self.future), state)
            y = torch.cat([y, ahead], time)
        return y, state
