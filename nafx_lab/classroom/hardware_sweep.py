"""Many 8-bit captures of our three pedals, ready trained, to set beside the paper's results."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import example
from nafx_lab.effects import classic
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import read_effect
from nafx_lab.effects.quantised import QuantisedEffect
from nafx_lab.errors import NafxError, check_choice
from nafx_lab.files import data_folder
from nafx_lab.hardware.costs import Cost, cost
from nafx_lab.measure.distances import esr
from nafx_lab.measure.spectra import a_weighted_level_db
from nafx_lab.tables import Table
from nafx_lab.training.recipes.capture import capture

PEDALS = {"overdrive": classic.Overdrive, "distortion": classic.Distortion, "fuzz": classic.Fuzz}
TRAINING_AUDIO, TEST_AUDIO = "guitar_long", "guitar"
PAPER_SETTINGS = {
    "input_channels": 16,
    "hidden_channels": 24,
    "weight_bits": 8,
    "sixteen_bit": True,
    "emphasis": True,
    "dither": True,
    "rounding": True,
    "wide_output": True,
}
# The paper's Table I: kB, and ESR in % for the TS808, OD Glove and Big Muff Pi.
PAPER_TABLE = {
    "8 bits": (15, 0.44, 0.74, 12.58),
    "Float": (60, 0.15, 0.53, 11.96),
    "WaveNet1": (67, 0.19, 0.98, 9.63),
    "WaveNet3": (125, 0.11, 0.21, 8.26),
}
# One change at a time from the paper's network: label -> (model, settings).
STEPS: dict[str, tuple[str, dict[str, Any]]] = {
    "The paper's network": ("8 bits", {}),
    "No emphasis": ("8 bits", {"emphasis": False}),
    "No dither": ("8 bits", {"dither": False}),
    "1 input channel": ("8 bits", {"input_channels": 1}),
    "1 input channel, no dither": ("8 bits", {"input_channels": 1, "dither": False}),
    "Rounded only after training": ("Rounded after training", {}),
    "4-bit weights": ("8 bits", {"weight_bits": 4}),
    "2-bit weights": ("8 bits", {"weight_bits": 2}),
    "Float": ("Float", {"rounding": False}),
}


@dataclass(frozen=True)
class Point:
    """One trained model and its scores on playing that it never heard. Levels are dBFS(A)."""

    pedal: str
    model: str
    settings: dict[str, Any]
    parameters: int
    steps: int
    seconds: float
    esr: float
    esr_a: float
    noise_floor_db: float | None = None  # With no input.
    rounding_noise_db: float | None = None  # While playing; see the function of that name.
    file: str = ""
    effect: Effect | None = field(default=None, repr=False, compare=False)  # A user's own.

    @property
    def cost(self) -> Cost:
        s = self.settings
        return cost(
            s["input_channels"],
            s["hidden_channels"],
            weight_bits=s["weight_bits"],
            dither=s["dither"],
        )

    def load(self) -> Effect:
        return self.effect or read_effect(data_folder("assets") / self.file)


class Cells(Table):
    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self.rows = [list(row) for row in rows]

    def _cells(self) -> list[list[str]]:
        return self.rows


@cache
def recordings(pedal: str, name: str) -> tuple[Audio, Audio]:
    """An example, and the same through one of the pedals."""
    check_choice("pedal", pedal, PEDALS)
    dry = example(name)
    return dry, Audio(PEDALS[pedal]()(dry).samples, dry.sample_rate, name=pedal)


def rounding_noise_db(effect: QuantisedEffect, dry: Audio, output: Audio) -> float:
    """What rounding the signals adds to ``output``: its distance from the chip's weights in float.

    The twin's weights are rounded too. Otherwise a network that keeps unrounded weights would be
    charged for a change of tone, and one that stores them rounded would not.
    """
    twin = effect.changed(rounding=False)
    for conv in twin.network.convs:
        conv.snap()
    return a_weighted_level_db(output.with_samples(output.samples - twin(dry).samples))


def score(pedal: str, model: str, effect: Effect, **more: Any) -> Point:
    dry, wet = recordings(pedal, TEST_AUDIO)
    output, settings = effect(dry), {}
    parameters = effect.parameter_count
    if isinstance(effect, QuantisedEffect):
        settings = {name: effect.settings[name] for name in PAPER_SETTINGS}
        parameters = sum(layer.weight.size for layer in effect.layers)
        if effect.network.rounding:
            more["rounding_noise_db"] = rounding_noise_db(effect, dry, output)
            more["noise_floor_db"] = effect.noise_floor_db()
    more = {"steps": effect.info.get("steps"), "seconds": effect.info.get("seconds"), **more}
    more["effect"] = effect if model == "Yours" else None
    more.update(esr=esr(output, wet), esr_a=esr(output, wet, "A"))
    return Point(pedal, model, settings, parameters, **more)


class Sweep:
    """The ``points`` of the sweep, and its tables. ``retrain`` adds points of your own."""

    def __init__(self, points: list[Point]) -> None:
        self.points = points

    def find(self, pedal: str, model: str = "8 bits", **settings: Any) -> Point:
        """The point that differs from the paper's network by just these settings."""
        check_choice("pedal", pedal, PEDALS)
        wanted = {**PAPER_SETTINGS, **settings}
        for point in self.points:
            if (point.pedal, point.model) == (pedal, model) and point.settings in (wanted, {}):
                return point
        raise NafxError(f"The sweep has no {pedal} with {settings}. Train it with retrain().")

    def effect(self, pedal: str, **settings: Any) -> Effect:
        """The ready-trained effect with these settings, such as ``hidden_channels=8``."""
        return self.find(
            pedal, "8 bits" if settings.get("rounding", True) else "Float", **settings
        ).load()

    def retrain(self, pedal: str, **options: Any) -> Effect:
        """Train one point afresh, with the keywords of ``capture``, and add it as "Yours"."""
        dry, wet = recordings(pedal, TRAINING_AUDIO)
        effect = capture(dry, wet, architecture="max78000", delay_samples=0, **options)
        self.add(pedal, effect)
        return effect

    def add(self, pedal: str, effect: Effect, **totals: float) -> Point:
        """Score an effect as "Yours". ``steps`` and ``seconds`` replace those of its last run."""
        self.points.append(score(pedal, "Yours", effect, **totals))
        return self.points[-1]

    def figure_points(self, pedal: str) -> list[Point]:
        """The points of Figure 4: those that differ in their channels alone, and the user's."""
        check_choice("pedal", pedal, PEDALS)
        others = {k: v for k, v in PAPER_SETTINGS.items() if not k.endswith("_channels")}
        return [
            point
            for point in self.points
            if point.pedal == pedal
            and (point.model == "Yours" or others.items() <= point.settings.items())
            and point.model != "Rounded after training"
        ]

    def table(self) -> Table:
        """The paper's Table I, and ours below it. The pedals and the playing are different."""
        rows = [["Model", "Size", *(f"ESR, {pedal}" for pedal in PEDALS), "Steps"]]
        for model, (size_kb, *errors) in PAPER_TABLE.items():
            errors = [error / 100 for error in errors]
            rows.append(
                [f"Paper (other data): {model}", f"{size_kb} kB", *map(percent, errors), ""]
            )
        for model in PAPER_TABLE:
            ours = [self.find(pedal, model, rounding=model == "8 bits") for pedal in PEDALS]
            size_kb = round(ours[0].parameters * (1 if model == "8 bits" else 4) / 1000)
            cells = [*(percent(point.esr) for point in ours), f"{ours[0].steps:,}"]
            rows.append([f"Ours: {model}", f"{size_kb} kB", *cells])
        return Cells(rows)

    def steps(self, pedal: str) -> Table:
        """What each step gives: one change at a time, each trained with that change."""
        rows = [["Change", "ESR", "A-weighted ESR", "Noise floor", "Rounding noise", "Trained for"]]
        points = {label: self.find(pedal, model, **s) for label, (model, s) in STEPS.items()}
        for n, point in enumerate(p for p in self.points if (p.pedal, p.model) == (pedal, "Yours")):
            changes = [f"{k}={v}" for k, v in point.settings.items() if v != PAPER_SETTINGS[k]]
            points[" ".join([f"Yours {n + 1}", *changes])] = point
        for label, point in points.items():
            levels = [level(point.noise_floor_db), level(point.rounding_noise_db)]
            rows.append(
                [label, percent(point.esr), percent(point.esr_a), *levels, training_time(point)]
            )
        return Cells(rows)

    def __repr__(self) -> str:
        return f"Sweep({len(self.points)} trained models of {', '.join(PEDALS)})"


def percent(ratio: float) -> str:
    return f"{100 * ratio:.2f} %"


def level(level_db: float | None) -> str:
    return "none" if level_db is None or level_db <= -150 else f"{level_db:.0f} dBFS(A)"


def training_time(point: Point) -> str:
    return f"{point.steps:,} steps, {point.seconds:.0f} s"


def hardware_sweep() -> Sweep:
    """The results of ``assets/make_hardware_sweep.py``: the paper's experiments on our pedals.

    >>> import nafx_lab as nafx
    >>> sweep = nafx.hardware_sweep()
    >>> sweep.effect("fuzz", hidden_channels=8).cost().real_time
    True
    """
    rows = json.loads((data_folder("assets") / "hardware" / "sweep.json").read_text())
    return Sweep([Point(**row) for row in rows])
