"""Measure effects against one test recording, and list the results."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from nafx_lab.audio.blocks import excerpt
from nafx_lab.audio.clip import Audio
from nafx_lab.errors import NafxError
from nafx_lab.measure import esr, mrstft
from nafx_lab.tables import Table

if TYPE_CHECKING:
    from nafx_lab.effects.effect import Effect

TIMING_BLOCK = 512
TIMING_S = 0.15
MEASURES = {
    "real_time_factor": "Real-time factor",
    "mse": "MSE",
    "esr": "ESR",
    "mae": "MAE",
    "stft": "STFT",
}


@dataclass(frozen=True)
class Row:
    """One entry of a comparison. If it failed, only ``name`` and ``note`` are set."""

    name: str
    note: str = ""
    effect: "Effect | None" = None
    output: Audio | None = None
    real_time_factor: float | None = None  # time to play over time played: below 1 is real time
    mse: float | None = None
    esr: float | None = None
    mae: float | None = None
    stft: float | None = None


@dataclass(repr=False)
class Comparison(Table):
    """What ``compare`` returns. ``dry`` and ``wet`` are the test audio.

    ``rows`` keeps the order of the settings, and ``comparison[name]`` picks one of them.
    """

    dry: Audio
    wet: Audio
    rows: list[Row] = field(default_factory=list)

    def __getitem__(self, name: str) -> Row:
        for row in self.rows:
            if row.name == name:
                return row
        names = ", ".join(repr(row.name) for row in self.rows)
        raise NafxError(f"No row is called {name!r}. Choose from {names}.")

    __iter__ = None  # Iterate over `rows`.

    @property
    def clips(self) -> dict[str, Audio]:
        """The target, every output and the dry signal, for ``widgets.Player``."""
        outputs = {row.name: row.output for row in self.rows if row.output is not None}
        return {"Target": self.wet, **outputs, "Dry": self.dry}

    def _cells(self) -> list[list[str]]:
        cells = [["Model", "Parameters", "Training", *MEASURES.values(), "Note"]]
        for row in self.rows:
            figures = [""] * (2 + len(MEASURES))
            if row.effect is not None:
                info = row.effect.info
                trained = f"{info['steps']} steps" if "steps" in info else ""
                if trained and isinstance(info.get("seconds"), int | float):
                    trained += f", {info['seconds']:.0f} s"
                values = (getattr(row, measure) for measure in MEASURES)
                measured = ("Cannot stream" if x is None else f"{x:.3g}" for x in values)
                figures = [f"{row.effect.parameter_count:,}", trained, *measured]
            cells.append([row.name, *figures, row.note])
        return cells if any(row.note for row in self.rows) else [row[:-1] for row in cells]


def score(
    name: str,
    effect: "Effect",
    lead_and_dry: Audio,
    wet: Audio,
    note: str = "",
    match: tuple[int, int] = (0, 1),
) -> Row:
    """The dry audio starts earlier than the wet, so that the effect's memory is filled.

    ``match`` is how many samples later than the wet the effect plays, and its sign against it.
    """
    (lag, sign), lead = match, lead_and_dry.n_frames - wet.n_frames
    dry = lead_and_dry.with_samples(np.pad(lead_and_dry.samples, [(0, 0), (0, max(lag, 0))]))
    played = sign * excerpt(effect(dry).samples[: wet.n_channels], lead + lag, wet.n_frames)
    played = np.broadcast_to(played, wet.samples.shape)
    if not np.isfinite(played).all():
        raise NafxError("Its output is not finite.")
    output = Audio(played, wet.sample_rate, name=name)
    error = output.samples - wet.samples
    return Row(
        name,
        note,
        effect,
        output,
        real_time_factor=None if effect.why_not_live else real_time_factor(effect, lead_and_dry),
        mse=float(np.square(error).mean(dtype=np.float64)),
        esr=esr(output, wet),
        mae=float(np.abs(error).mean(dtype=np.float64)),
        stft=mrstft(output, wet),
    )


def real_time_factor(effect: "Effect", audio: Audio) -> float:
    """Streamed on this thread, by its own clock, so that trainings beside it do not count."""
    stream, samples = effect.stream(), np.resize(audio.samples[0], (64, 1, TIMING_BLOCK))
    stream.process(samples[0])  # This one compiles.
    blocks, started = 0, time.thread_time()
    while (spent_s := time.thread_time() - started) < TIMING_S:
        for _ in range(8):
            stream.process(samples[blocks % len(samples)])
            blocks += 1
    return spent_s / (blocks * TIMING_BLOCK / effect.sample_rate)
