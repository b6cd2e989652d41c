"""An effect's control plane as a heatmap to click on and listen to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import ipywidgets
import numpy as np

from nafx_lab import plots
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.effect import Effect, check_effect
from nafx_lab.errors import NafxError
from nafx_lab.explore import control_map
from nafx_lab.explore.measures import MEASURES, find_measure, first_measure
from nafx_lab.explore.planes import new_plane
from nafx_lab.explore.responses import impulse_response, loudest_part
from nafx_lab.formats.page.browser import pack_numbers, playable
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.layout import (
    Text,
    checkbox,
    column,
    columns,
    menu,
    row,
    scrolling,
    set_options,
    set_visible,
)
from nafx_lab.widgets.parts.listening import Playing, checked_controls, listening_knobs
from nafx_lab.widgets.parts.map_progress import MapProgress
from nafx_lab.widgets.parts.map_view import MapView
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.player import Player

SLICE_S = 0.25
EXCERPT_S = 3.0
WHOLE_CLIP_S = 8.0  # a longer clip is measured on an excerpt, unless the user asks for all of it
KNOBS, DECAY, ORDER, DOWNLOADS = "Gain and mix", "Decay", "Orderliness", "Downloads"
MATCHED = "Match levels evens out the loudness that this map shows. Untick it to hear that."


@dataclass(frozen=True, kw_only=True)
class Place(Playing):
    """``effect`` is plane number ``seed`` of the ``first``, and ``controls`` the chosen point."""

    first: Effect
    seed: int = 0
    axes: tuple[int, int]  # which controls lie across and up
    measure: str  # its label
    points: int
    whole: bool = False


MAPPED = {"effect", "source", "axes", "measure", "points", "whole"}  # Each calls for a new map.


class ControlMap(Editor[Place]):
    """Map a measure over an effect's controls. Click, drag or use the arrow keys to listen.

    The arguments are those of ``nafx.control_map``; ``audio`` may also name an example.
    ``.effect`` is the effect with the plane now shown, ``.controls`` the chosen point, and
    ``.grid`` the map as far as it has come. ``simple`` leaves only the map and its player.

    >>> import nafx_lab as nafx
    >>> view = nafx.widgets.ControlMap(nafx.example_effect("steered_compressor"), "piano")
    >>> view.controls = (2, -1)
    """

    def __init__(
        self,
        effect: Effect,
        audio: AudioLike = "piano",
        measure: str | Callable[[Audio], float] | None = None,
        *,
        points: int = 21,
        span: float = 5.0,
        simple: bool = False,
    ) -> None:
        super().__init__()
        measure = measure or first_measure(check_effect(effect))
        self._source = SourcePicker(audio, notices=self.notices)
        # Wrong arguments are refused here, in the cell, and not inside a half-built widget.
        source, self._span = self._source.value, span
        self.grid = control_map.ControlMap(effect, source, measure, points=points, span=span)
        self._measures = {m.label: name for name, m in MEASURES.items()} | {
            self.grid.label: measure
        }
        self._measure = menu("Colour", list(self._measures))
        self._points = menu("Points a side", sorted({5, 11, 21, 44, 101, points}))
        self._whole = checkbox("Measure the whole clip")
        self._axes = [menu("Across", [0]), menu("Up", [0])]
        self._status, self._hint = Text(muted=True), Text(muted=True)
        self._orderliness = ipywidgets.HTML().add_class("nafx-table")
        self._original = self.button("First plane", lambda: self._draw_plane(0))
        self._new_plane = self.button("New plane", lambda: self._draw_plane(self.state.seed + 1))
        self.ticker = Ticker(self._advance, notices=self.notices)
        self._progress = MapProgress(self, self.ticker)
        self.map = MapView().picture_height(290)
        self.player = Player().picture_height(220 if simple else 100)
        self._decay = FigureView(size=(4.4, 1.35))
        self._keeper = keeper = Keeper(self.player, self.notices)
        self._more = Tabs(
            {
                KNOBS: listening_knobs(self, self.player),
                DECAY: self._decay,
                ORDER: scrolling(self._orderliness, 150),
                DOWNLOADS: row(
                    keeper.button("Download this sound", "sound"),
                    keeper.button("Download this plane", "effect"),
                    keeper.button("Download as a plugin", "vst3"),
                    keeper.button("Download as a web page", "html"),
                ),
            }
        )
        for field in ("source", "measure", "points", "whole"):
            self.bind(getattr(self, f"_{field}"), field)
        for index, axis in enumerate(self._axes):
            self.watch(axis, partial(self._choose_axis, index))
        self.map.observe(lambda _: self.end_gesture(), "touches")
        self.player.observe(lambda _: self._follow_point(), "rendered_for")
        self.player.observe(lambda _: self._show_hint(), "match_levels")
        self.ticker.observe(lambda _: self._show_progress(), "running")
        reset = self.button(
            "Reset controls", lambda: self.edit(controls=checked_controls(self.effect))
        )
        actions = row(self._new_plane, self._original, reset, self._progress.pause)
        more = column(self._more, self._more.pages)
        for extra in (self._points, actions, more):
            set_visible(extra, not simple)
        self.lay_out(
            row(self._measure, self._points, *self._axes, self._whole),
            columns(
                column(self.map, actions, row(self._progress.bar, self._status), self._hint),
                column(self.player, more, self.notices),
            ),
            self.ticker,
            header=[self._source],
        )
        self.begin(Place(source=source, measure=self.grid.label, points=points, **_centre(effect)))
        # Only now, as the browser at once copies the point to the player.
        ipywidgets.jslink((self.map, "point"), (self.player, "controls"))
        ipywidgets.jsdlink((self.map, "touches"), (self.player, "_touches"))

    @property
    def effect(self) -> Effect:
        return self.state.effect

    @property
    def controls(self) -> tuple[float, ...]:
        return self.state.controls

    @controls.setter
    def controls(self, values: tuple[float, ...]) -> None:
        self.edit(controls=checked_controls(self.effect, values))

    def show(self, effect: Effect) -> None:
        """Map another effect."""
        self.edit(**_centre(effect))

    def _draw_plane(self, seed: int) -> None:
        effect = first = self.state.first
        if seed:
            effect = new_plane(first, seed)
            effect.name = f"{first.name}, plane {seed}"
        self.edit(effect=effect, seed=seed)

    def _choose_axis(self, index: int, control: int) -> None:
        old, other = self.state.axes[index], self.state.axes[1 - index]
        other = old if other == control else other  # One control cannot be both: they swap.
        self.edit(axes=(other, control) if index else (control, other))

    def show_state(self, state: Place, changed: set[str]) -> None:
        effect = state.effect
        self._title.text = f"Control map of {effect.name}"
        set_visible(self._original, state.seed > 0)
        if "first" in changed:
            set_visible(self._new_plane, _has_other_planes(state.first))
        for axis, chosen in zip(self._axes, state.axes, strict=True):
            set_options(axis, [(knob.name, n) for n, knob in enumerate(effect.controls)], chosen)
            set_visible(axis, len(effect.controls) > 2)
        if changed & {"effect", "source"}:
            self.player.play_effect(effect, state.source, state.controls)
        if self.history.gesture != "controls":  # In a drag, the browser is ahead of Python.
            self.map.point = list(state.controls)
        if changed & MAPPED:
            self._restart()

    def _restart(self) -> None:
        state = self.state
        audio, measure = playable(state.source), self._measures[state.measure]
        probe = find_measure(measure).probe
        is_long = audio.duration_s > WHOLE_CLIP_S and not probe
        set_visible(self._whole, is_long)
        self._heard = probe or f"all {audio.duration_s:.0f} s"
        if is_long and not state.whole:
            audio, self._heard = loudest_part(audio, EXCERPT_S), f"the loudest {EXCERPT_S:g} s"
        plane = tuple(dict.fromkeys(state.axes))
        self._keeper.page_options = {"measure": measure, "plane": plane}
        self.grid = control_map.ControlMap(
            state.effect,
            audio,
            measure,
            points=state.points,
            span=self._span,
            plane=plane,
            controls=state.controls,
        )
        # The decay curve explains a map of decay times. Of a compressor it says nothing.
        wanted, was_hidden = probe == "an impulse", DECAY in self._more.hidden
        if (wanted and (was_hidden or not self.history.past)) or self._more.selected == DECAY:
            self._more.selected = DECAY if wanted else KNOBS
        self._more.hidden = [] if wanted else [DECAY]
        self._measured_at: tuple[float, ...] | None = None
        self._decay.clear()
        self.map.exact = {}
        self._show_hint()
        self.ticker.start()
        self.ticker.tick()  # the first picture does not wait for the browser to ask

    def _show_hint(self) -> None:
        cancelled = self._measures[self.state.measure] == "loudness" and self.player.match_levels
        self._hint.text = MATCHED if cancelled else ""

    def _advance(self) -> bool:
        grid = self.grid
        grid.advance(SLICE_S)
        self.map.show_grid(grid)
        self._show_progress()
        finished = grid.done and np.isfinite(grid.values).any()
        self._orderliness.value = grid.orderliness()._repr_html_() if finished else ""
        if self._measured_at is None and (grid.done or grid.measured.sum() > 1):
            self._measure_point()
        return not grid.done

    def _show_progress(self) -> None:
        grid = self.grid
        self._progress.show(grid.progress, grid.done)
        self._status.text = (
            f"{grid.measured.sum()} of {grid.measured.size} points, on {self._heard}"
        )

    def _follow_point(self) -> None:
        """The player renders its clip once the point rests, and that is the time for this too."""
        if self._showing or self._measured_at == self.controls or not self.player.rendered_for:
            return
        with self.notices.adding():
            mapped_at, plane = self.grid.controls_at(), self.grid.plane
            unmapped = [n for n in range(len(mapped_at)) if n not in plane]
            if not all(np.isclose(self.controls[n], mapped_at[n]) for n in unmapped):
                self._restart()
            self._measure_point()

    def _measure_point(self) -> None:
        self._measured_at = point = self.controls
        self.map.exact = {"point": list(point), "value": pack_numbers(self.grid.value_at(point))}
        if DECAY in self._more.hidden:
            return
        response = impulse_response(self.effect, point)
        try:
            self._decay.draw(
                lambda ax: plots.decay({"This point": response}, ax=ax).set_ylabel("dB"),
                alt="The energy decay curve at the chosen point",
            )
        except NafxError:  # some points are silent
            self._decay.clear()


def _centre(effect: Effect) -> dict[str, Any]:
    controls, axes = checked_controls(effect), (0, min(1, len(effect.controls) - 1))
    return {"effect": effect, "first": effect, "seed": 0, "controls": controls, "axes": axes}


def _has_other_planes(effect: Effect) -> bool:
    try:
        return hasattr(effect, "network") and bool(new_plane(effect))  # Others need not load torch.
    except NafxError:
        return False
