"""What a guess at a new stage may go by."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from nafx_lab.training.recipes.chain.playing import arrivals

LONGEST_ECHO_S = 2.0


@dataclass
class Clues:
    """The board's ``output`` and the ``wet``, both silent where they may not be trained on."""

    output: Tensor
    wet: Tensor
    sample_rate: int
    forced: bool = False  # Guess even if nothing points to the stage.

    @cached_property
    def spectra(self) -> tuple[Tensor, Tensor, Tensor]:
        """In narrow bands: their frequency, the output's power, and its product with the wet."""
        y, wet = torch.fft.rfft(self.output), torch.fft.rfft(self.wet)
        hz = torch.fft.rfftfreq(self.wet.shape[-1], 1 / self.sample_rate)
        band = (24 * (hz / 5).clamp(min=1).log2()).long()

        def summed(values: Tensor) -> Tensor:
            return values.new_zeros(int(band[-1]) + 1).index_add_(0, band, values)

        power = y.abs().square().expand_as(wet).sum((0, 1))
        centres = summed(hz * power) / (summed(power) + 1e-30)
        return centres, summed(power), summed((wet * y.conj()).sum((0, 1)))

    @cached_property
    def echoes(self) -> np.ndarray:
        """How clearly the error holds a copy of the output, at each lag from 0 on."""
        reach = min(round(LONGEST_ECHO_S * self.sample_rate), self.wet.shape[-1] * 3 // 4)
        return arrivals(self.output, self.wet - self.output, reach)[reach:]


def loud_db(x: Tensor) -> float:
    """The level that the louder notes peak at."""
    peaks = F.max_pool1d(x.abs(), min(2048, x.shape[-1])).flatten()
    return float(20 * (peaks[peaks >= peaks.max() / 30].quantile(0.8) + 1e-9).log10())
