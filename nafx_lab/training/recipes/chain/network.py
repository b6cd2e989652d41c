"""A small network after the last stage, for a colour or a way of moving that no knob has."""

import copy
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.fast.soap import SOAP
from nafx_lab.layers.biquad import biquad
from nafx_lab.layers.smoother import smooth
from nafx_lab.training.recipes.chain.board import Board
from nafx_lab.training.recipes.chain.least_squares import Work
from nafx_lab.training.recipes.chain.playing import Playing
from nafx_lab.training.task import seeded

ATTACKS_MS = (0.1, 1, 1, 4, 3, 15, 10, 100)
RELEASES_MS = (2, 8, 60, 4, 300, 15, 100, 1000)
LOW_PASSES_HZ = (15, 100, 700)
RECENT_FRAMES, HIDDEN = 4, 24
FRAMES_A_STEP, STEPS_A_CHECK, MOST_STEPS, LEARNING_RATE = 4096, 150, 3000, 0.01


class Network(nn.Module):
    """Envelope followers and filters listen, and two tanh layers set a gain and add a little.

    Only the listeners remember, and they do not learn. So frames can be trained on in any order.
    It hears the sound against ``rms``, changes it by about ``reach`` of that, and starts as a wire.
    """

    def __init__(self, rms: float, reach: float, sample_rate: int) -> None:
        super().__init__()
        self.rms, self.reach, self.sample_rate = rms, reach, sample_rate
        heard = RECENT_FRAMES + len(LOW_PASSES_HZ) + len(ATTACKS_MS)
        hidden = nn.Linear(heard, HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, HIDDEN), nn.Tanh()
        self.layers = nn.Sequential(*hidden, last := nn.Linear(HIDDEN, 2))
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)

    def forward(self, x: Tensor) -> Tensor:
        sides = [self.answer(self.listen(side)).mT for side in x.split(1, dim=1)]
        return self.rms * torch.cat(sides, 1)

    def listen(self, x: Tensor) -> Tensor:
        """(batch, frames, features) for mono sound. The first feature is the sound itself."""
        x, rate = x / self.rms, self.sample_rate
        attacks, releases, cutoffs = (
            x.new_tensor(row)[:, None] for row in (ATTACKS_MS, RELEASES_MS, LOW_PASSES_HZ)
        )
        levels = (smooth(x.abs(), attacks, releases, rate) + 0.02).log()
        changes = [x - F.pad(x, (lag, -lag)) for lag in range(1, RECENT_FRAMES)]
        return torch.cat([x, *changes, biquad(x, "lowpass1", rate, cutoffs), levels], 1).mT

    def answer(self, heard: Tensor) -> Tensor:
        gain, added = (self.reach * self.layers(heard)).split(1, dim=-1)
        level = heard[..., -len(ATTACKS_MS), None].exp() - 0.02  # So silence stays silent.
        return heard[..., :1] * (1 + gain) + added * level


def describe(network: Network) -> str:
    return "a small network, where knobs did not reach"


def learn(board: Board, playing: Playing, seed: int, spent: Callable[[], float]) -> Work[Network]:
    """Train until the share of the time that is ``spent`` reaches 1, or the error stalls."""
    wet = playing.wet_earlier(board.latency) / board.gains
    x = board.signals(playing.dry)[-1].expand_as(wet)
    training, held_out = (
        mask.expand_as(wet).flatten().nonzero()[:, 0]
        for mask in (playing.training, playing.held_out)
    )
    rms = float(x.flatten()[training].square().mean().sqrt()) + 1e-20
    wanted, held_out = wet.reshape(-1, 1) / rms, held_out[:: len(held_out) // 50_000 + 1]
    before = float((wanted - x.reshape(-1, 1) / rms)[held_out].square().mean()) + 1e-20
    with seeded(seed):
        network = Network(rms, before**0.5, playing.sample_rate)
    heard = network.listen(x.reshape(-1, 1, x.shape[-1])).flatten(0, 1).contiguous()

    def error(frames: Tensor) -> Tensor:
        return (network.answer(heard[frames]) - wanted[frames]).square().mean() / before

    best, errors = copy.deepcopy(network), [1.0]
    optimiser = SOAP(network.parameters(), lr=LEARNING_RATE)
    random = torch.Generator().manual_seed(seed)
    for step in range(1, MOST_STEPS + 1):
        left = 1 - max(spent(), step / MOST_STEPS)
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * max(left, 0)
        optimiser.zero_grad()
        with torch.enable_grad():
            error(
                training[torch.randint(len(training), (FRAMES_A_STEP,), generator=random)]
            ).backward()
        optimiser.step()
        if step % STEPS_A_CHECK == 0 or left <= 0:
            errors.append(float(error(held_out)))
            if errors[-1] == min(errors):
                best = copy.deepcopy(network)
            if left <= 0 or (len(errors) > 3 and min(errors) > 0.85):
                break
        if step % 10 == 0:
            yield
    return best
