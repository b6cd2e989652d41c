"""From a fitted board to a ``Chain`` with live knobs and notes that can be read, and back."""

import math
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.cabinet import Cabinet
from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.chain.stage import STAGE_KNOBS, Stage
from nafx_lab.effects.effect import Control, Effect
from nafx_lab.effects.traced import TracedEffect
from nafx_lab.errors import NafxError
from nafx_lab.layers import Compressor
from nafx_lab.settings import parameter_count
from nafx_lab.tracing.tracer import record
from nafx_lab.training.recipes.chain.board import Board, knobs_of
from nafx_lab.training.recipes.chain.kinds import KINDS, kind_of
from nafx_lab.training.recipes.chain.playing import LAGRANGE_TAPS, delay_taps
from nafx_lab.training.recipes.chain.response import Response

PATH_POINTS = 40


class Trimmed(nn.Module):
    """The last stage, then what no knob holds: the polarity, the pan and a few frames of delay."""

    def __init__(self, stage: nn.Module, taps: np.ndarray) -> None:
        super().__init__()
        self.stage, self.kernel = stage, torch.tensor(taps[:, None, ::-1].copy()).float()

    def forward(self, x: Tensor, *controls: Tensor) -> Tensor:
        y = self.stage(x, *controls).expand(-1, len(self.kernel), -1)
        return F.conv1d(F.pad(y, (self.kernel.shape[-1] - 1, 0)), self.kernel, groups=y.shape[1])


def to_chain(board: Board, sample_rate: int, in_channels: int) -> Chain:
    """This turns the make-up knob of a compressor on the board."""
    gains, stages = board.gains.double().numpy(), list(board.stages)
    level_db = 20 * math.log10(np.abs(gains).mean() + 1e-30)
    taps = _fine_delay(board.latency) * gains / 10 ** (level_db / 20)
    bent = [stage for stage in stages if not kind_of(stage).linear]
    if bent and isinstance(bent[-1], Compressor):  # The level is then its make-up gain.
        level_db += bent[-1].knobs()["makeup_db"]
        level_db -= bent[-1].turn(makeup_db=level_db).knobs()["makeup_db"]
    knob = STAGE_KNOBS["level_db"]
    shown_db = float(np.clip(round(level_db, 4), knob.low, knob.high))
    taps *= 10 ** ((level_db - shown_db) / 20)

    effects, channels = [], in_channels
    for stage in stages:
        effects.append(_effect(stage, taps if stage is stages[-1] else None, sample_rate, channels))
        channels = max(channels, effects[-1].out_channels)
    if not effects:
        effects = [Cabinet(Audio(taps, sample_rate, name="Level"))]
    return Chain(
        [*effects[:-1], Stage(effects[-1], level_db=shown_db)],
        auto_drive=False,
        match_loudness=False,
        dc_block=False,
        limiter=False,
        sample_rate=sample_rate,
        name="Fitted chain",
    )


def _fine_delay(frames: float) -> np.ndarray:
    if frames == round(frames):
        return np.eye(1, round(frames) + 1, round(frames))
    first = max(math.floor(frames) - LAGRANGE_TAPS // 2 + 1, 0)
    return np.pad(delay_taps(frames, first), (first, 0))[None]


def _effect(stage: Any, taps: np.ndarray | None, sample_rate: int, channels: int) -> Effect:
    name = kind_of(stage).name
    effect: Any
    if isinstance(stage, Response):
        own = stage.taps.detach().numpy()
        if taps is not None:
            own = np.array([np.convolve(*pair) for pair in zip(own, taps, strict=True)])
        effect = Cabinet(Audio(own, sample_rate, name=name.title()))
    else:
        is_plain = taps is None or (taps.size == len(taps) and np.allclose(taps, 1, atol=1e-3))
        module = stage if is_plain else Trimmed(stage, taps)  # type: ignore[arg-type]
        ranges = stage.controls() if knobs_of(stage) else {}
        controls = [Control(key, *numbers) for key, numbers in ranges.items()]
        gains = {"input_gain": 1.0, "output_gain": 1.0}
        effect = TracedEffect(
            sample_rate=sample_rate, name=name.title(), controls=controls, **gains
        )
        # Tests hold the layers' traces to their forward, so they need no trying out here.
        effect.trace = record(lambda: module, name, channels, len(controls), 0)
        effect.in_channels, effect.out_channels = channels, effect.trace.out_channels
        effect.weights, effect._parameter_count = {}, parameter_count(stage)
    effect.info["kind"] = name
    return effect


def notes_on(board: Board) -> list[dict[str, Any]]:
    """For ``info["stages"]``. The paths are of one length, and end at the same step."""
    longest = max(map(len, board.paths), default=0)
    steps = np.unique(np.linspace(-longest, -1, min(longest, PATH_POINTS)).round().astype(int))
    notes = []
    for stage, path in zip(board.stages, board.paths, strict=True):
        kind, knobs = kind_of(stage), knobs_of(stage)
        points = [path[max(step, -len(path))] if path else knobs for step in steps]
        notes.append(
            {
                "kind": kind.name,
                "knobs": knobs,
                "settings": {key: getattr(stage, key) for key in kind.settings},
                "path": {key: [point[key] for point in points] for key in knobs},
            }
        )
    return notes


def from_chain(chain: Effect, latency: float) -> Board:
    """The stages with knobs, as they were fitted. A tail or a network is learned again."""
    if "stages" not in chain.info:
        raise NafxError(f"{chain.name} is not from fit_chain, so it cannot go on. Start afresh.")
    stages = [
        KINDS[note["kind"]].layer(
            sample_rate=chain.sample_rate, **note["settings"], **note["knobs"]
        )
        for note in chain.info["stages"]
        if note["kind"] not in ("reverb", "response", "network")
    ]
    return Board(stages, latency)
