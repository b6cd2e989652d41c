"""Keep an effect within the range of its recordings, on playing that is unlike them.

A network can copy clipping by letting large terms cancel. On input that is hotter, lower or
brighter than any in the takes they may not, and the output can be hundreds of times too loud.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.layers.activations import Shaper
from nafx_lab.tracing.calling import play, snapshot
from nafx_lab.tracing.reach import Reach
from nafx_lab.training.takes import BLOCK, Batch, Takes

HOT = 4.0  # 12 dB above the takes
FRAMES = 2048
TRIALS = {  # the gain of each, and how many times slower it is played
    "input 12 dB hotter than the recording": (HOT, 1),
    "playing two octaves lower": (HOT / 2, 4),
    "very quiet input": (0.01, 1),
    "silence": (0.0, 1),
}
TRIED_AT = (0.25, 0.5, 0.7, 0.85)  # shares of the budget; a repair needs what is left
REPAIR_DB, NOTICE_DB = 1.5, 3.0  # above the range
CELLS_LEEWAY_DB = (
    1.5  # Recurrent cells are bounded, so a small overshoot is not worth a worse copy.
)
EVERY_STEPS = (14, 6, 2)  # when it was last in range, a little over, and far over
LEAST_PRESSURE, MOST_PRESSURE = 0.3, 10.0  # what one dB counts, as a share of the loss itself


def has_no_ceiling(network: nn.Module) -> bool:
    huge = torch.tensor([[[-1e6, 1e6]]])
    shapers = (part for part in network.modules() if isinstance(part, Shaper))
    return any(f(huge.expand(1, len(f.numbers) or 1, 2)).abs().max() > 100 for f in shapers)


class Restraint:
    """Knows from the recordings how loud the device would get, and holds a network to that."""

    def __init__(self, takes: Takes) -> None:
        self.takes, self.trials_made, self.is_repairing = takes, 0, False
        self._pressure, self._next_step = LEAST_PRESSURE, EVERY_STEPS[1]
        dry, wet = np.concatenate([_block_peaks(take) for take in takes.takes], axis=1)
        self.dry_peak, self.wet_peak = float(dry.max()), float(wet.max())
        # A clipper is as loud on soft notes as on the loudest, and a filter falls with them.
        softer = np.maximum(dry, np.roll(dry, 1)) <= self.dry_peak / 2
        dry_fall, wet_fall = (math.log(x.max() / x[softer].max(initial=1e-20)) for x in (dry, wet))
        self.growth = 1.0 if takes.memory_s > 0.05 else min(wet_fall / dry_fall, 1.0)  # dB for a dB
        # Unlike a compressor, it also flattens the waveform of each loud note.
        loud = dry > self.dry_peak / 4
        dry_power, wet_power = np.hstack([(t.dry.powers, t.wet.powers) for t in takes.takes])[
            :, loud
        ]
        crests = wet[loud] / dry[loud] * np.sqrt(dry_power / (wet_power + 1e-30))
        self.clips = self.growth < 0.3 and np.median(crests) < 0.8
        firsts = np.cumsum([0, *(len(take.good) for take in takes.takes)])
        # The loudest moments, some way apart, as (take, frame).
        spread = [n for n in np.argsort(-dry)[:200] if dry[n] == dry[max(n - 8, 0) : n + 8].max()]
        found = [(int(np.searchsorted(firsts, n, "right")) - 1, int(n)) for n in spread[:8]]
        self.loudest = [(take, int(n - firsts[take] - 1) * BLOCK) for take, n in found]

    @torch.no_grad()
    def worst_trial(self, reach: Reach, predict: Callable[[Batch], Tensor]) -> tuple[float, str]:
        """By how many dB the output leaves the range at most, and on what."""
        ways = [*TRIALS, *[next(iter(TRIALS))] * len(self.loudest[1:3])]
        places = self.loudest[:1] * len(TRIALS) + self.loudest[1:3]
        batch = self.takes.batch(places, 2 * FRAMES, reach.past + FRAMES * reach.recurrent)
        rows = [
            TRIALS[w][0] * _slowed(x, TRIALS[w][1]) for w, x in zip(ways, batch.dry, strict=True)
        ]
        batch = replace(batch, dry=torch.stack(rows))
        excess_db = self._excess_db(batch.dry, predict(batch)).amax((1, 2)).nan_to_num(math.inf)
        return float(excess_db.max()), ways[int(excess_db.argmax())]

    def warning(self, reach: Reach, predict: Callable[[Batch], Tensor]) -> str:
        """A sentence for the verdict, if the finished effect fails a trial."""
        excess_db, trial = self.worst_trial(reach, predict)
        if excess_db <= NOTICE_DB:
            return ""
        return (
            f"Take care: on {trial}, it peaks {min(excess_db, 200):.0f} dB above the range of the "
            "recordings. Train for longer, or put it on a pedalboard, which has a limiter."
        )

    def penalty(self, task: Any, loss: Tensor, progress: float) -> Tensor | float:
        """Now and then a step also plays wild input, and counts the output that is too loud."""
        if task.pieces.steps < self._next_step:
            return 0.0
        batch = self._wild(task.reach.past)
        excess_db = self._excess_db(batch.dry, task.predict(batch))
        over_db = (excess_db - CELLS_LEEWAY_DB * task.reach.recurrent).clamp(min=0)
        # Press harder and more often while it is out of range, and ease off once it is inside.
        worst_db = float(over_db.detach().max().nan_to_num().clamp(max=10))
        most = LEAST_PRESSURE + MOST_PRESSURE * progress**2  # First it has to learn the sound.
        pressure = self._pressure * 1.03 ** (worst_db - 1.5)
        self._pressure = float(np.clip(pressure, LEAST_PRESSURE, most))
        self._next_step = task.pieces.steps + EVERY_STEPS[(worst_db > 0.5) + (worst_db > 6)]
        peaky = (over_db.pow(4).mean((1, 2)) + 1e-8) ** 0.25  # nearer to the peak than an RMS is
        return self._pressure * loss.abs() * peaky.mean() / 2

    def _excess_db(self, dry: Tensor, output: Tensor) -> Tensor:
        """Each sample of the output, over the most that the device would give."""
        peaks = dry.abs().amax((1, 2), keepdim=True) / self.dry_peak
        most = self.wet_peak * torch.where(peaks > 0, peaks.clamp(min=1) ** self.growth, 0.2)
        return 20 * (output.abs() / most + 1e-9).log10()

    def _wild(self, context: int) -> Batch:
        """A loud moment and any other: hotter, perhaps lower or sudden, with bursts of noise."""
        takes, random = self.takes, self.takes.random
        loud, other = self.loudest[random.integers(len(self.loudest))], takes.draw(1, FRAMES, 0)
        batch, rows = takes.batch([loud, (int(other.take), int(other.start))], FRAMES, context), []
        for dry in batch.dry:
            dry = _slowed(dry, random.choice([1, 1, 2, 4])) + self._burst(dry.shape).to(dry)
            if random.random() < 0.4:  # A sudden note catches an envelope follower unprepared.
                dry[..., : -int(random.integers(FRAMES // 4, FRAMES))] *= 0.02
            peak = 1.25 * self.dry_peak * HOT ** random.uniform(0.3, 1)
            rows.append(peak * dry / dry[..., -FRAMES:].abs().max().maximum(dry.abs().max() / 2))
        return replace(batch, dry=torch.stack(rows))

    def _burst(self, shape: torch.Size) -> Tensor:
        """Noise of any colour from white to brown, which starts again and again and dies away."""
        random, frames = self.takes.random, shape[-1]
        white = torch.from_numpy(random.standard_normal(shape, "f"))
        slope = torch.arange(1, frames // 2 + 2) ** -random.uniform(0, 1)
        noise = torch.fft.irfft(slope * torch.fft.rfft(white), frames)
        period = int(random.integers(frames // 8, frames))
        decay = torch.exp(-random.uniform(0, 8) * (torch.arange(frames) % period) / period)
        return self.takes.dry_rms * 10 ** random.uniform(-2.5, 0) * decay * noise / noise.std()


def _block_peaks(take: Any) -> np.ndarray:
    """(2, blocks), of the dry and of the wet. A part that is not trained on counts as silent."""
    tracks = take.dry, take.wet
    starts, each = np.arange(0, take.frames, BLOCK), []
    for track in tracks:
        ends = (f.reduceat(track.audio.samples, starts, axis=1) for f in (np.minimum, np.maximum))
        each.append(np.abs([end - track.offsets[:, None] for end in ends]).max(axis=(0, 1)))
    return take.good * np.array(each)


def _slowed(dry: Tensor, times: int) -> Tensor:
    """The end of (channels, frames), stretched over all of its length."""
    frames = dry.shape[-1]
    return F.interpolate(dry[None, :, -frames // times :], frames, mode="linear")[0]


@torch.no_grad()
def played_by(network: Any, gains: tuple[float, float], batch: Batch) -> Tensor:
    """What a finished network on the CPU gives for the frames of ``batch.wet``."""
    knobs = None if batch.knobs is None else batch.knobs.cpu()
    output = play(snapshot(network), gains[0] * batch.dry.cpu(), knobs)
    return gains[1] * output[..., -batch.wet.shape[-1] :].to(batch.wet.device)


def hold_in_range(task: Any, loss: Tensor, progress: float) -> Tensor | float:
    """The penalty for a network whose waveshapers have no ceiling."""
    return task.restraint.penalty(task, loss, progress)


def repair_if_needed(task: Any, loss: Tensor, progress: float) -> Tensor | float:
    """The same penalty for a network that seldom needs it: only once it has failed a trial."""
    restraint, due = task.restraint, sum(progress >= share for share in TRIED_AT)
    if due > restraint.trials_made and not restraint.is_repairing:
        excess_db, _ = restraint.worst_trial(task.reach, task.predict)
        restraint.is_repairing = excess_db > REPAIR_DB + CELLS_LEEWAY_DB * task.reach.recurrent
        task.phase += restraint.is_repairing  # The weights that failed must not be kept.
    restraint.trials_made = due
    return restraint.penalty(task, loss, progress) if restraint.is_repairing else 0.0
