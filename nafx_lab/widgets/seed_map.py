"""Hundreds of random networks as dots to click on and listen to."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ipywidgets
import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.explore import seed_map
from nafx_lab.widgets.designer import designers, keep_as_preset
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.layout import (
    Text,
    column,
    columns,
    menu,
    row,
    set_options,
    set_visible,
    text_field,
)
from nafx_lab.widgets.parts.map_progress import MapProgress
from nafx_lab.widgets.parts.map_view import MapView
from nafx_lab.widgets.parts.random_knobs import as_code
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.player import Player

SLICE_S = 0.3
LISTED = 15
VARY = {"Seeds only": False, "Seeds and architectures": True}
ONE_GUESS = "Most unusual first: unlike the dry sound and those above. That is not always good."


@dataclass(frozen=True)
class Search:
    source: Audio
    architectures: bool
    found: seed_map.SeedMap  # It fills in while it is shown.
    first_seed: int
    pick: seed_map.Candidate | None = None
    effect: NeuralEffect | None = None  # the pick's


class SeedMap(Editor[Search]):
    """Place many random networks by their sound. Click a dot or a name to hear it.

    The arguments are those of ``nafx.seed_map``; ``audio`` may also name an example.
    ``.effect`` is the chosen network, and ``.found`` the map as far as it has come. A pick
    can be kept in the designer's file of ``presets``, or sent to the newest designer.

    >>> import nafx_lab as nafx
    >>> view = nafx.widgets.SeedMap("guitar", 50, activation="tanh")
    """

    def __init__(
        self,
        audio: AudioLike = "guitar",
        count: int = 200,
        *,
        architectures: bool = False,
        presets: str | Path = "random_presets.json",
        **settings: Any,
    ) -> None:
        super().__init__("Seed map")
        self._source = SourcePicker(audio, notices=self.notices)
        found = seed_map.SeedMap(self._source.value, count, architectures=architectures, **settings)
        self._presets_path = Path(presets).absolute()
        self._vary = menu("Vary", list(VARY.items()))
        self._status, self._code = Text(muted=True), Text(muted=True)
        self._list = ipywidgets.Select(rows=5, layout={"width": "auto"})
        self._name = text_field("", "Its name", 100)
        self._sending = self.button("Send to the designer", self._send_to_designer)
        self._keeping = row(self._name, self.button("Keep preset", self._keep), self._sending)
        self.map, self.player = MapView(), Player().picture_height(100)
        self.ticker = Ticker(self._advance, notices=self.notices)
        self._progress = MapProgress(self, self.ticker)

        self.bind(self._source, "source")
        self.bind(self._vary, "architectures")
        self.watch(self.map, self._pick, "selected")
        self.watch(self._list, self._pick)
        self.ticker.observe(lambda _: self._show_progress(), "running")
        more = self.button(
            "Next seeds", lambda: self.edit(first_seed=self.state.first_seed + count)
        )
        self.lay_out(
            columns(
                column(
                    row(self._vary, more, self._progress.pause),
                    self.map,
                    row(self._progress.bar, self._status),
                ),
                column(
                    self.player,
                    Text(ONE_GUESS, muted=True),
                    self._list,
                    self._keeping,
                    self._code,
                    self.notices,
                ),
            ),
            Keeper(self.player, self.notices).buttons(),
            self.ticker,
            header=[self._source],
        )
        self.begin(Search(self._source.value, bool(architectures), found, settings.get("seed", 0)))

    @property
    def effect(self) -> NeuralEffect | None:
        return self.state.effect

    @property
    def found(self) -> seed_map.SeedMap:
        return self.state.found

    def complete(self, state: Search, changed: set[str]) -> Search:
        if "found" in changed or not changed & {"source", "architectures", "first_seed"}:
            return state
        settings = {**state.found.settings, "seed": state.first_seed}
        settings["architectures"] = state.architectures
        return replace(state, found=seed_map.SeedMap(state.source, state.found.count, **settings))

    def _pick(self, dot: int | None) -> None:
        if dot is not None and 0 < dot <= len(self.found.candidates):
            pick = self.found.candidates[dot - 1]
            self.edit(pick=pick, effect=pick.effect())
        if dot is not None:
            self.player.selected, self.player.playing = "Network" if dot else "Dry", True

    def _keep(self) -> None:
        assert self.effect is not None
        keep_as_preset(self, self._presets_path, self._name.value, self.effect.info["settings"])
        for designer in designers.values():
            designer.list_presets(read=True)

    def _send_to_designer(self) -> None:
        assert self.effect is not None
        for designer in designers.values():
            designer.change(**self.effect.info["settings"])
            self.notices.add("It is in the designer. Undo there brings back what that had.", "good")

    def show_state(self, state: Search, changed: set[str]) -> None:
        if state.effect is None:
            self.player.show({"Dry": state.source})
        elif changed & {"effect", "source"}:
            self.player.play_effect(state.effect, state.source, name="Network")
        self._code.text = as_code(state.pick.settings) if state.pick else ""
        if state.pick and state.pick.status != "ok":
            self.notices.add(f"This network is {state.pick.status}.", "warning")
        set_visible(self._keeping, state.pick)
        set_visible(self._sending, designers)
        self._show_map()
        if "found" in changed:
            self.ticker.start()

    def _advance(self) -> bool:
        self.found.advance(SLICE_S)
        with self.showing():
            self._show_map()
        return not self.found.done

    def _show_map(self) -> None:
        candidates = [self.found.dry, *self.found.candidates]  # in the order of the dots
        ranking = [index + 1 for index, _ in self.found.ranking()]
        x, y = np.transpose([(c.brightness_hz, c.crest_factor_db) for c in candidates])
        places = {dot: place for place, dot in enumerate(ranking, start=1)}
        names = ["The dry sound", *map(_name, candidates[1:])]
        groups = ["dry", *("" if c.status == "ok" else c.status for c in candidates[1:])]
        self.map.show_scatter(
            x,
            y,
            x_label="Brightness (Hz)",
            y_label="Crest factor (dB)",
            names=names,
            values=[len(places) + 1 - places.get(n, math.nan) for n in range(len(candidates))],
            label="More unusual",
            groups=groups,
            log_x=True,
        )
        dot = next((n for n, one in enumerate(candidates) if one is self.state.pick), -1)
        listed = [(f"{places[n]}. {names[n]}", n) for n in ranking[:LISTED]]
        set_options(self._list, listed, dot if dot in ranking[:LISTED] else None)
        if self.map.selected or dot >= 0:  # The dry sound's dot stays chosen.
            self.map.selected = dot
        self._show_progress()

    def _show_progress(self) -> None:
        statuses = [candidate.status for candidate in self.found.candidates]
        self._progress.show(len(statuses) / self.found.count, self.found.done)
        self._status.text = (
            f"{len(statuses)} of {self.found.count} networks: "
            f"{statuses.count('silent')} silent, {statuses.count('broken')} broken"
        )


def _name(candidate: seed_map.Candidate) -> str:
    settings = candidate.settings
    drawn = {"activation", "layers"} <= settings.keys()
    shape = f", {settings['activation']} × {settings['layers']}" if drawn else ""
    return f"Seed {settings['seed']}{shape}"
