"""All the takes of a job end to end, each frame knowing its take and its time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nafx_lab.training.holding_out import HELD_OUT_SHARE
from nafx_lab.training.takes import BLOCK, Takes

MOST_S, MOST_TAKES = 36.0, 5  # More would cost time and memory, and teach nothing new.
GAP_S = 0.2  # of silence after each take
EDGE_S = 0.12  # at a take's start, where the wet may hold sound from before the dry begins


@dataclass(frozen=True)
class JoinedTakes:
    """Dry and wet at an RMS of about 1."""

    dry: np.ndarray
    wet: np.ndarray
    trains: np.ndarray  # for each frame, whether it may be learned from
    held_out: np.ndarray  # and whether it judges
    starts: np.ndarray  # the first frame of each take
    sample_rate: int
    skipped_s: float = 0.0  # how much of the first dry file comes before frame 0
    seed: int = 0

    @classmethod
    def of(cls, takes: Takes, gains: tuple[float, float], seed: int, side: int = 0) -> Self:
        """``gains`` are those of the effect, before and after its network. ``side`` 0 is left."""
        rate = takes.sample_rate
        chosen = [n for n, t in enumerate(takes.takes) if t.training_parts() and not t.pair.silent]
        chosen = chosen[:MOST_TAKES]
        pieces, firsts = [], []
        for n in chosen:
            take = takes.takes[n]
            first = BLOCK * int(take.active.argmax())
            stop = min(take.frames, first + int(MOST_S * rate / len(chosen)))
            trains, held_out = np.zeros((2, stop), bool)
            for part in take.training_parts():
                trains[part.start : part.stop] = True
            # Each take has its own phase, so only a part of a take can judge, never a whole one.
            if not take.held_out or take.held_out.stop > stop:
                judged = slice(stop - int(HELD_OUT_SHARE * (stop - first)), stop)
                held_out[judged] = trains[judged]
                trains[judged] &= takes.trains_on_all
            else:
                held_out[take.held_out.start : take.held_out.stop] = True
            for mask in (trains, held_out):
                mask[: int(EDGE_S * rate)] = mask[-int(EDGE_S * rate / 3) :] = False
            batch = takes.batch([(n, first)], stop - first, 0)
            dry, wet = (x[0, side % x.shape[1]].cpu().numpy() for x in (batch.dry, batch.wet))
            dry, wet = dry * gains[0], wet / gains[1]
            piece = dry.astype(float), wet.astype(float), trains[first:], held_out[first:]
            pieces.append([np.pad(x, (0, int(GAP_S * rate))) for x in piece])
            firsts.append(first)
        starts = np.cumsum([0, *(len(piece[0]) for piece in pieces[:-1])])
        dry, wet, trains, held_out = map(np.concatenate, zip(*pieces, strict=True))
        found = takes.takes[chosen[0]].pair.alignment
        skipped = firsts[0] + max(found.margin_samples - found.delay_samples, 0)
        return cls(dry, wet, trains, held_out, starts, rate, skipped / rate, seed)

    @property
    def training_s(self) -> float:
        return np.count_nonzero(self.trains) / self.sample_rate

    def when(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For these frames: the seconds since their take began, and which take that is."""
        takes = np.searchsorted(self.starts, frames, "right") - 1
        return (frames - self.starts[takes]) / self.sample_rate, takes

    def some(self, mask: np.ndarray, most: int) -> np.ndarray:
        """A random choice of the marked frames, in order, and the same one every time."""
        frames = np.flatnonzero(mask)
        random = np.random.default_rng(self.seed)
        return np.sort(random.choice(frames, min(len(frames), most), replace=False))

    def earlier(self, frames: int) -> Self:
        """The same with the wet this many frames earlier."""
        return replace(self, wet=np.roll(self.wet, -frames))
