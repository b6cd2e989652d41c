"""Streaming the plain way, as the plugin of Steinmetz and Reiss (2020) does it."""

from collections.abc import Callable

import numpy as np


class LookBack:
    """Keep the last ``context`` input frames, and run the whole network again for every block.

    It is exact, and its cost grows with the receptive field. ``network`` takes (channels, frames)
    and returns ``context`` frames fewer.

    >>> difference = LookBack(np.diff, context=1)
    >>> [difference.process(np.array([block])).tolist() for block in ([1.0, 3.0], [6.0])]
    [[[1.0, 2.0]], [[3.0]]]
    """

    def __init__(self, network: Callable[[np.ndarray], np.ndarray], context: int) -> None:
        self.network, self.context = network, context
        self.past: np.ndarray | None = None

    def process(self, block: np.ndarray) -> np.ndarray:
        if self.past is None:
            self.past = np.zeros((len(block), self.context), block.dtype)
        window = np.concatenate([self.past, block], axis=1)
        self.past = window[:, block.shape[1] :]
        return self.network(window)
