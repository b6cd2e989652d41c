"""Clips, effects and maps as the scripts in ``nafx_lab/web`` read them: JSON and bytes."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.chain.chain import OUTPUT_KNOBS, Chain
from nafx_lab.engine.table import assemble

if TYPE_CHECKING:
    from nafx_lab.effects.effect import Effect
    from nafx_lab.explore.control_map import ControlMap

MAX_CLIP_S = 60.0  # a player holds its clips in the browser's memory, several times over
MAX_LIVE_MEGABYTES = 64  # the audio thread has to copy this much when an effect comes in
STAGE_LABELS = {
    "gain_db": "Stage gain (dB)",
    "level_db": "Stage level (dB)",
}  # A pedal has its own.
BROWSER_RATES = (8_000, 96_000)  # the sample rates that every browser must accept


def playable(audio: Audio) -> Audio:
    """The part of a clip that a player takes: its first minute, and two channels."""
    part = audio.samples[:2, : round(MAX_CLIP_S * audio.sample_rate)]
    # The same object where nothing is cut, so that a player knows the clip that it has sent.
    return audio if part.shape == audio.samples.shape else audio.with_samples(part)


def playback_rate(sample_rate: int) -> int:
    low, high = BROWSER_RATES
    return sample_rate if low <= sample_rate <= high else 48_000


def pack_controls(values: Iterable[float]) -> list[float]:
    """To the seven digits that float32 holds, so that 0.1 does not become 0.10000000149."""
    return [float(f"{value:.7g}") for value in values]


def pack_clip(name: str, audio: Audio, sample_rate: int) -> dict[str, Any]:
    """For clip.js: 16 bits across the clip's own range, so any level keeps 96 dB of depth."""
    notes = []
    if audio.duration_s > MAX_CLIP_S:
        notes.append(f"the first {MAX_CLIP_S:.0f} s of {audio.duration_s:.0f} s")
    if audio.n_channels > 2:
        notes.append(f"the first 2 of {audio.n_channels} channels")
    if audio.sample_rate != sample_rate:
        notes.append(f"resampled from {audio.sample_rate} to {sample_rate} Hz")
    audio = playable(audio)
    if not np.isfinite(audio.samples).all():
        notes.append("muted, as some samples are not numbers")
        audio = audio.with_samples(np.zeros_like(audio.samples))
    samples = audio.resample(sample_rate).samples.astype(np.float64)
    if not samples.size:
        samples = np.zeros((1, 1))
    offsets = np.median(samples[:, ::16], axis=1, keepdims=True)
    step = float(np.abs(samples - offsets).max()) / 32_767 or 1.0
    return {
        "name": name,
        "sample_rate": sample_rate,
        "channels": len(samples),
        "offsets": offsets[:, 0].tolist(),
        "step": step,
        "data": np.rint((samples - offsets) / step).astype("<i2").tobytes(),
        "note": ", ".join(notes),
    }


def pack_program(
    effect: "Effect", sample_rate: int | None = None, controls: Sequence[float] | None = None
) -> dict[str, Any]:
    """For engine.js: the effect's ``Table``, and the ``controls`` at which it starts."""
    table = assemble(*effect.program(sample_rate))
    return {
        **vars(table),
        "operations": table.operations.tobytes(),
        "rows": len(table.operations),
        "weights": table.weights.tobytes(),
        "meters": [{"label": label, "place": place} for label, place in table.meters],
        "controls": effect.control_values(controls).tolist(),
    }


def pack_effect(name: str, effect: "Effect", sample_rate: int) -> dict[str, Any]:
    """For live.js: the effect's program, or a ``refusal`` that says why it cannot be live."""
    packed = {
        "name": name,
        "ranges": [[float(knob.low), float(knob.high)] for knob in effect.controls],
    }
    if effect.why_not_live:
        return {**packed, "refusal": effect.why_not_live}
    program = pack_program(effect, sample_rate)
    megabytes = (len(program["weights"]) + 4 * program["state_size"]) / 2**20
    if megabytes > MAX_LIVE_MEGABYTES:
        refusal = f"This effect is too large to play live: it needs {megabytes:.0f} MB."
        return {**packed, "refusal": refusal}
    return {**packed, "program": program}


def pack_knobs(effect: "Effect") -> list[dict[str, Any]]:
    """For cards.js: the knobs on one card, or for a chain on a card a stage and one for the output.

    A knob's "index" is its place among the effect's controls, and its "key" that in its stage.
    """
    if not isinstance(effect, Chain):
        knobs = [{**asdict(knob), "index": n} for n, knob in enumerate(effect.controls)]
        return [{"title": "", "knobs": knobs}] if knobs else []

    def card(title: str, stage: int | None, names: dict[Any, Any]) -> dict[str, Any]:
        knobs = []
        for key, knob in names.items():
            index, name = effect.control_index(stage, key), STAGE_LABELS.get(key, knob.name)
            knobs.append(
                {**asdict(effect.controls[index]), "name": name, "index": index, "key": key}
            )
        return {"title": title, "knobs": knobs}

    cards = [
        {**card(f"{n + 1}. {stage.effect.name}", n, stage.knobs()), "bypass": stage.bypass}
        for n, stage in enumerate(effect.stages)
    ]
    return [*cards, card("Output", None, OUTPUT_KNOBS)]


def pack_numbers(values: ArrayLike) -> Any:
    """Nested lists, with None for what is not finite, which JSON cannot hold."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def pack_grid(grid: "ControlMap") -> dict[str, Any]:
    """For heatmap.js: a control map as far as it has come. One control gives a strip."""
    x_label, y_label = [*grid.axis_labels, ""][:2]
    return {
        "kind": "heatmap",
        "x": pack_numbers(grid.axis),
        "y": pack_numbers(grid.axes[1]) if len(grid.axes) > 1 else [0.0],
        "values": pack_numbers(grid.preview().reshape(len(grid.axis), -1)),
        "x_label": x_label,
        "y_label": y_label,
        "label": grid.label,
        "dims": list(grid.plane),
        "pending": not grid.done,
    }
