"""Keep a network whose waveshapers have no ceiling, such as A2, from exploding on new playing.

Such a network copies clipping by letting large terms cancel. On input that is louder or brighter
than any in the takes they may not, and the output can be hundreds of times too loud.
"""

from dataclasses import replace

import torch
from torch import Tensor, nn

from nafx_lab.layers.activations import Shaper
from nafx_lab.measure.levels import peak_db
from nafx_lab.training.paired import PairTask
from nafx_lab.training.takes import Takes

EVERY_STEPS = 8
HEADROOM = 2.0  # A device may answer new playing somewhat more loudly than it did in the takes.
LOUDEST_GAIN = 4.0
WEIGHT = 0.005


def has_no_ceiling(network: nn.Module) -> bool:
    huge = torch.tensor([[[-1e6, 1e6]]])
    shapers = (part for part in network.modules() if isinstance(part, Shaper))
    return any(
        part(huge.expand(1, len(part.numbers) or 1, 2)).abs().max() > 100 for part in shapers
    )


def stay_in_range(task: PairTask) -> Tensor | float:
    """Now and then a step also plays wild input, and counts the output that is far too loud."""
    if task.pieces.steps % EVERY_STEPS:
        return 0.0
    takes = task.takes
    peaks_db = torch.tensor([[peak_db(pair.dry), peak_db(pair.wet)] for pair in task.pairs])
    dry_peak, wet_peak = 10 ** (peaks_db.amax(0) / 20)
    batch = takes.draw(task.crop.count, takes.fit(task.crop.frames), task.reach.past)
    wild = torch.stack([_wild(takes, row) for row in batch.dry])
    louder = (wild.abs().amax((1, 2), keepdim=True) / dry_peak).clamp(min=1)
    output = task.predict(replace(batch, dry=wild))
    return WEIGHT * (output.abs() / (HEADROOM * louder * wet_peak)).clamp(min=1).log().mean()


def _wild(takes: Takes, dry: Tensor) -> Tensor:
    """The dry at another level, and bursts of noise of any colour from white to brown."""
    random, frames = takes.random, dry.shape[-1]
    white = torch.from_numpy(random.standard_normal(dry.shape, "f"))
    slope = torch.arange(1, frames // 2 + 2) ** -random.uniform(0, 1)
    noise = torch.fft.irfft(slope * torch.fft.rfft(white), frames)
    period = int(random.integers(frames // 8, frames))
    decay = torch.exp(-random.uniform(0, 8) * (torch.arange(frames) % period) / period)
    level = takes.dry_rms * LOUDEST_GAIN * 10 ** random.uniform(-2, 0)
    gain = LOUDEST_GAIN ** random.uniform(-1, 1)
    return gain * dry + (level * decay * noise / noise.std()).to(dry)
