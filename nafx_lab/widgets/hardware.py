"""The 8-bit lab: switch each step, hear what rounding does, and see what it costs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import ipywidgets
import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.audio.pairing.pair import prepare_pair
from nafx_lab.classroom import hardware_sweep as sweeps
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.quantised import QuantisedEffect, as_quantised
from nafx_lab.errors import check_choice, check_number
from nafx_lab.hardware.costs import cost
from nafx_lab.hardware.layer import WEIGHT_BITS
from nafx_lab.measure.distances import esr
from nafx_lab.measure.spectra import a_weighted_level_db
from nafx_lab.plots import hardware as plots
from nafx_lab.training.jobs import begin
from nafx_lab.training.recipes.capture import capture
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.layout import (
    Text,
    checkbox,
    column,
    columns,
    menu,
    progress_bar,
    row,
    set_options,
    set_visible,
)
from nafx_lab.widgets.parts.map_view import MapView
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.player import Player

if TYPE_CHECKING:
    from nafx_lab.training.loop import Run

LISTEN_S = 8.0
SLICE_S = 0.4
MENUS = {
    "input_channels": ("Input channels", (1, 2, 4, 8, 16, 32)),
    "hidden_channels": ("Hidden channels", (8, 16, 24, 32)),
    "weight_bits": ("Weight bits", WEIGHT_BITS),
    "buffer_size": ("Buffer", (32, 64, 128, 192, 256, 384, 511, 768)),
}
SWITCHES = {
    "sixteen_bit": "16-bit input",
    "emphasis": "Emphasis",
    "dither": "Dither",
    "wide_output": "Wide output",
}
LABELS = {name: label for name, (label, _) in MENUS.items()} | SWITCHES
# A network suffers most from a change that it did not train for in these, in this order.
HARDEST_FIRST = ("emphasis", "weight_bits", "wide_output", "dither", "input_channels")
SILENT = (
    "Nothing gets through. Cut to so few bits after training, the weights round every signal "
    "away. Choose more weight bits{}."
)


@dataclass(frozen=True)
class Chip:
    source: Audio
    pedal: str
    switches: dict[str, Any]
    point: sweeps.Point | None = None  # the trained network that plays, unless it is the user's
    effect: Any = None  # that network with the switches set


class Hardware(Editor[Chip]):
    """Hear a pedal in float and in 8 bits, switch its steps, and watch the chip's budget.

    ``effect`` is "overdrive", "distortion" or "fuzz", for the ready-trained sweep, or a
    ``"max78000"`` capture of your own. The attribute ``effect`` is what is playing.

    >>> import nafx_lab as nafx
    >>> lab = nafx.widgets.Hardware("fuzz", nafx.example("guitar").crop(0, 1))
    >>> lab.effect.cost().weight_bytes
    15000
    """

    def __init__(
        self,
        effect: str | Effect = "overdrive",
        source: AudioLike = "guitar",
        *,
        sweep: sweeps.Sweep | None = None,
        seconds: float = 20.0,
    ) -> None:
        super().__init__("The 8-bit lab")
        self._own = None if isinstance(effect, str) else as_quantised(effect, "The 8-bit lab")
        if self._own is None:
            check_choice("effect", effect, sweeps.PEDALS)
        self.sweep = sweep or sweeps.hardware_sweep()
        self._seconds = check_number("seconds", seconds, 0.001)
        self._run: Run | None = None
        self._pedal = menu("Pedal", list(sweeps.PEDALS), None if self._own else effect)
        start = self._own.settings if self._own else {**sweeps.PAPER_SETTINGS, "buffer_size": 192}
        self.switches: dict[str, Any] = {
            name: menu(label, values) for name, (label, values) in MENUS.items()
        } | {name: checkbox(label) for name, label in SWITCHES.items()}
        self.picker = SourcePicker(source, notices=self.notices)
        self.player = Player(match_levels=False).picture_height(130)
        self.scatter = MapView().picture_height(200)
        self.origin, self.figures = Text(muted=True), Text()
        self._gauges = FigureView((4.6, 1.6))
        self._noise, self._integers = FigureView((4.6, 2.5)), FigureView((4.6, 2.5))
        self._train = self.button(f"Train for {seconds:g} s", self._start_training)
        self._progress, self.ticker = progress_bar(), Ticker(self._advance, notices=self.notices)
        self._stop = self.button("Stop", self.ticker.stop)
        self.download = Keeper(self.player, self.notices).button("Download effect", "effect")

        self.bind(self._pedal, "pedal")
        self.bind(self.picker, "source")
        for name, switch in self.switches.items():
            self.watch(switch, partial(self._switch, name))
        self.watch(self.scatter, self._choose_point, "selected")
        self.ticker.observe(self._on_running, "running")
        for widget in (self._pedal, self._train):
            set_visible(widget, self._own is None)
        self.switches["hidden_channels"].disabled = self._own is not None
        self._show_training(False)
        controls: list[ipywidgets.Widget] = list(self.switches.values())
        tabs = Tabs({"Noise": self._noise, "Integers": self._integers, "Networks": self.scatter})
        tabs.hidden = ["Networks"] if self._own else []
        self.lay_out(
            row(self._pedal, *controls[: len(MENUS)]),
            row(*controls[len(MENUS) :], self._train, self._stop, self._progress, self.download),
            columns(
                column(self.player, self.figures, self.origin, self.notices),
                column(tabs, tabs.pages, self._gauges),
            ),
            self.ticker,
            header=[self.picker],
        )
        switches = {name: start[name] for name in self.switches}
        self.begin(Chip(self.picker.value, self._pedal.value, switches))

    @property
    def effect(self) -> QuantisedEffect:
        return self.state.effect

    def _switch(self, name: str, value: Any) -> None:
        self.edit(switches={**self.state.switches, name: value})

    def complete(self, state: Chip, changed: set[str]) -> Chip:
        point = None if self._own else _nearest(self.sweep, state)
        trained: Any = point.load() if point else self._own
        switches = {**state.switches, "hidden_channels": trained.settings["hidden_channels"]}
        changes = {k: v for k, v in switches.items() if v != trained.settings[k]}
        effect = trained.changed(**changes, rounding=True)
        told = [
            f"{LABELS[k].lower()} {'off' if v is False else 'on' if v is True else v}"
            for k, v in changes.items()
        ]
        effect.name = ", ".join([trained.name, *told])
        return replace(state, switches=switches, point=point, effect=effect)

    def show_state(self, state: Chip, changed: set[str]) -> None:
        point = state.point
        for name, value in state.switches.items():
            if name in MENUS:
                set_options(self.switches[name], sorted({*MENUS[name][1], value}), value)
            self.switches[name].value = value
        if changed & {
            "source",
            "pedal",
        }:  # Else they stay the same objects, and are not sent again.
            self._dry = state.source.crop(0, LISTEN_S).channel(0).resample(state.effect.sample_rate)
            self._real = {"Pedal": sweeps.PEDALS[state.pedal]()(self._dry)} if point else {}
        trained: Any = point.load() if point else self._own
        changes = {k: v for k, v in state.switches.items() if v != trained.settings[k]}
        changes.pop("buffer_size", None)
        origin = f"Trained for {sweeps.training_time(point)}" if point else "Your capture"
        untrained = ", ".join(LABELS[name].lower() for name in changes)
        self.origin.text = origin + (
            f". Switched only after training, which costs more than it need: {untrained}."
            if changes
            else ", with these settings."
        )
        # Few-bit weights are compared with the 8-bit ones that they were cut from.
        twin = {k: v for k, v in changes.items() if k != "weight_bits"}
        self._listen(trained.changed(**{**twin, "wide_output": True}, rounding=False))
        self._show_budget(point)

    def _listen(self, in_float: QuantisedEffect) -> None:
        dry, pedal = self._dry, self._real
        effect, floating = self.effect, in_float(dry)
        output, silence = effect(dry), effect.silence()
        difference = output.with_samples(output.samples - floating.samples)
        clips = {"8 bits": output, "Float": floating, "Difference": difference, **pedal}
        self.player.play_effect(effect, dry, clips=clips, name="8 bits", knobs=False)
        if dry.samples.any() and not np.ptp(output.crop(0.1).samples) > 1e-4:
            self.notices.add(SILENT.format("" if self._own else ", or train it so"), "warning")
        figures = [
            f"Noise floor: {sweeps.level(a_weighted_level_db(silence))}.",
            f"Difference from float: {sweeps.level(a_weighted_level_db(difference))}.",
        ]
        if pedal and dry.samples.any():
            plain, weighted = (sweeps.percent(esr(output, pedal["Pedal"], w)) for w in (None, "A"))
            figures.insert(0, f"ESR against the pedal: {plain}, A-weighted {weighted}.")
        self.figures.text = "\n".join(figures)
        self._noise.draw(
            lambda ax: plots.noise_spectra(output, difference, silence, ax),
            alt="The noise spectrum",
        )
        self._integers.draw(
            lambda ax: plots.layer_integers(effect, dry.crop(0, 1.0), ax=ax),
            alt="Each layer's integers",
        )

    def _show_budget(self, playing: sweeps.Point | None) -> None:
        costs = self.effect.cost()
        self._gauges.draw(lambda ax: plots.hardware_budget(costs, ax=ax), alt=repr(costs))
        for limit in costs.broken_limits:
            self.notices.add(f"This does not fit the chip. {limit}", "warning")
        if self._own:
            return
        self._points = points = self.sweep.figure_points(self.state.pedal)
        sizes = [(p.settings["input_channels"], p.settings["hidden_channels"]) for p in points]
        deadline_ms = cost().buffer_ms
        self.scatter.show_scatter(
            [point.cost.time_ms for point in points],
            [100 * point.esr for point in points],
            x_label="Estimated time for 192 samples (ms)",
            y_label="ESR (%)",
            names=[f"{inputs} in, {hidden} hidden" for inputs, hidden in sizes],
            groups=[
                "yours" if point.model == "Yours" else f"{inputs} in"
                for point, (inputs, _) in zip(points, sizes, strict=True)
            ],
            log_y=True,
            x_line=deadline_ms,
            x_line_label=f"{deadline_ms:.2f} ms",
        )
        self.scatter.selected = next((n for n, one in enumerate(points) if one is playing), -1)

    def _choose_point(self, index: int) -> None:
        if 0 <= index < len(self._points):
            point, switches = self._points[index], self.state.switches
            self.edit(
                point=point, switches={k: point.settings.get(k, switches[k]) for k in switches}
            )

    def settle(self) -> None:
        self.ticker.stop()

    def _start_training(self) -> None:
        if not self.ticker.running:
            takes = sweeps.recordings(self.state.pedal, sweeps.TRAINING_AUDIO)
            pair = prepare_pair(*takes, delay_samples=0)
            self._run = begin(
                capture, pair, start_from=self.effect, seconds=self._seconds, progress=False
            )
            self.ticker.start()

    def _advance(self) -> bool:
        assert self._run is not None
        self._run.advance(SLICE_S)
        self._progress.value = self._run.progress
        return not self._run.done

    def _on_running(self, change: Any) -> None:
        self._show_training(change.new)
        run, before = self._run, self.state.point
        if not change.new and run and before:
            with self.notices:
                run.pause()
                effect = run.finish() if run.done else run.effect()
                totals = {
                    "steps": before.steps + run.steps,
                    "seconds": before.seconds + run.seconds,
                }
                effect.name = f"{before.pedal.capitalize()}, yours after {totals['steps']} steps"
                self.edit(point=self.sweep.add(before.pedal, effect, **totals))

    def _show_training(self, running: bool) -> None:
        set_visible(self._stop, running)
        set_visible(self._progress, running)
        self._progress.value = 0
        if self._own is None:
            for widget in (self._pedal, self._train, *self.switches.values()):
                widget.disabled = running


def _nearest(sweep: sweeps.Sweep, state: Chip) -> sweeps.Point:
    """The trained model that needs the mildest changes; of equals, the one that is playing."""
    wanted, models = state.switches, ("8 bits", "Yours")
    return min(
        (point for point in sweep.points if point.pedal == state.pedal and point.model in models),
        key=lambda point: (
            abs(point.settings["hidden_channels"] - wanted["hidden_channels"]),
            [point.settings[name] != wanted[name] for name in HARDEST_FIRST],
            point.settings["weight_bits"] < wanted["weight_bits"],
            abs(point.settings["input_channels"] - wanted["input_channels"]),
            point is not state.point,
            point.model != "Yours",
        ),
    )
