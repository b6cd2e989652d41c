"""A pedalboard to build by hand and by ear."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.chain.chain import Chain
from nafx_lab.effects.chain.stage import Stage
from nafx_lab.effects.effect import Effect
from nafx_lab.explore.responses import loudest_part
from nafx_lab.formats.loading import load_effect, read_impulse_response
from nafx_lab.formats.page.browser import pack_controls, pack_knobs
from nafx_lab.measure import loudness
from nafx_lab.training.unfinished import Unfinished
from nafx_lab.widgets.parts.earlier import EarlierWork
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.keeping import Keeper
from nafx_lab.widgets.parts.layout import Text, checkbox, column, columns, row, scrolling
from nafx_lab.widgets.parts.rack import Rack
from nafx_lab.widgets.parts.shelf import shelf
from nafx_lab.widgets.parts.sources import SourcePicker
from nafx_lab.widgets.parts.tabs import Tabs
from nafx_lab.widgets.parts.ticker import Ticker
from nafx_lab.widgets.parts.uploader import Uploader
from nafx_lab.widgets.player import Player

METERED_S = 4.0
SWITCHES = {
    "auto_drive": "Drive as trained",
    "match_loudness": "Match each stage's loudness",
    "dc_block": "DC blocker",
    "limiter": "Limiter",
}
Stages = Effect | Iterable[Effect | Stage]


@dataclass(frozen=True)
class Board:
    """Turning a knob changes ``controls`` alone, so that the chain plays on and its echoes ring."""

    source: Audio
    chain: Chain
    controls: tuple[float, ...] = ()
    ids: tuple[str, ...] = ()  # one for each stage, which it keeps wherever it is moved
    loaded: Chain = field(default_factory=Chain)  # Its calibration is used whenever it fits.


class Pedalboard(Editor[Board]):
    """Add, order, bypass and adjust effects, with a loudness meter after each.

    It starts from a ``nafx.Chain`` or a list of effects. ``.board`` is the chain as it stands.
    Its gains are measured on the source, and again whenever a knob comes to rest.

    >>> import nafx_lab as nafx
    >>> pedals = nafx.widgets.Pedalboard([nafx.classic.Fuzz()], source="bass")
    >>> pedals.add(nafx.classic.Delay())
    >>> len(pedals.board)
    2
    """

    def __init__(self, board: Stages = (), source: AudioLike = "guitar") -> None:
        super().__init__("Pedalboard")
        self._source = SourcePicker(source, notices=self.notices)
        self._shelf, self._earlier = shelf(), EarlierWork(self, "board", self._open)
        self._switches = {key: checkbox(label) for key, label in SWITCHES.items()}
        self._summary = Text(muted=True)
        # The chain looks after the level itself, and matching it again would undo the master.
        self.player = Player(match_levels=False).picture_height(110)
        self.rack = Rack(self._on_action, shelf=list(self._shelf), player_key=self.player._key)
        self.ticker = Ticker(self._measure, notices=self.notices)

        self.bind(self._source, "source")
        for key, switch in self._switches.items():
            self.watch(switch, partial(self._switch, key))
        upload, keeper = partial(Uploader, notices=self.notices), Keeper(self.player, self.notices)
        own = row(
            upload("Add a model file", lambda path: self.add(load_effect(path)), kind="model"),
            upload("Add an impulse response", lambda path: self.add(read_impulse_response(path))),
        )
        files = row(
            keeper.button("Save the board", "effect"),
            keeper.button("Download the audio", "sound"),
            keeper.button("Download as a plugin", "vst3"),
            keeper.button("Download as a web page", "html"),
            upload("Load a board", self._load, kind="model"),
        )
        keeper.rings_out = True
        output = row(*self._switches.values())
        tabs = Tabs({"Output": output, "Gains": scrolling(self._summary, 130), "Files": files})
        left = column(self._earlier, self.rack, own.add_class("nafx-pair"))
        self.lay_out(
            columns(left, column(self.player, tabs, tabs.pages, self.notices), shares=(3, 2)),
            self.ticker,
            header=[self._source],
        )
        self.begin(Board(self._source.value, **_fields_of(board)))

    @property
    def board(self) -> Chain:
        """The chain, with every knob where it stands now."""
        chain, controls = self.state.chain, self.state.controls
        return chain if controls == _standing(chain) else chain.with_controls(controls)

    @board.setter
    def board(self, board: Stages) -> None:
        self.edit(**_fields_of(board))

    def add(self, effect: Effect | Stage) -> None:
        """Put an effect at the end of the board."""
        self._rewire([*self.state.ids, uuid.uuid4().hex], stages=[*self.board.stages, effect])

    def _rewire(self, ids: Iterable[str], **changes: Any) -> None:
        chain = self.board.replace(**changes)
        chain._keep_gains_of(self.state.loaded)
        self.edit(chain=chain, controls=_standing(chain), ids=tuple(ids))

    def _switch(self, key: str, on: bool) -> None:
        self._rewire(self.state.ids, **{key: on})

    def _on_action(self, action: dict[str, Any]) -> None:
        """What rack.js reports. A card that a quicker click has removed takes no more actions."""
        with self.notices:
            kind, card, ids = action["request"], action.get("card"), list(self.state.ids)
            place = ids.index(card) if card in ids else None
            if kind == "add":
                self.add(self._shelf[action["label"]]())
            elif kind == "turn" and (card in ids or card == "output"):
                controls, index = list(self.state.controls), self.state.chain.control_index
                controls[index(place, action["key"])] = action["value"]
                self.edit((card, action["key"], action["grip"]), controls=tuple(controls))
            elif place is not None:
                stages = list(self.board.stages)
                stage, _ = stages.pop(place), ids.pop(place)
                if kind != "remove":
                    place = max(0, place + action.get("by", 0))
                    stages.insert(place, replace(stage, bypass=action.get("bypass", stage.bypass)))
                    ids.insert(place, action["card"])
                self._rewire(ids, stages=stages)

    def _load(self, path: Path) -> None:
        effect = load_effect(path)
        if isinstance(effect, Chain):
            self.board = effect
        else:
            self.add(effect)
            self.notices.add(f"{path.name} is one effect, not a board, so it was added at the end.")

    def _open(self, work: Unfinished) -> None:
        self.edit(**_fields_of(load_effect(work.path)), **work.recordings())

    def show_state(self, state: Board, changed: set[str]) -> None:
        values = pack_controls(state.controls)
        if changed & {"chain", "source"}:
            self.player.play_effect(state.chain, state.source, values, name="Board", knobs=False)
        self.player.controls = values
        for key, switch in self._switches.items():
            switch.value = getattr(state.chain, key)
        cards = zip((*state.ids, "output"), pack_knobs(state.chain), strict=True)
        self.rack.cards = [
            {**card, "id": name, "values": [values[knob["index"]] for knob in card["knobs"]]}
            for name, card in cards
        ]
        self.ticker.start()

    def _measure(self) -> bool:
        """Fill the meters from the loudest seconds of the source, and keep the board on disk."""
        state, chain = self.state, self.player.steady_effect()
        assert isinstance(chain, Chain)
        taps = chain.taps(loudest_part(state.source, METERED_S), state.controls)
        # A mono sound fills both speakers, so a stage that makes it stereo has not made it louder.
        levels = [float(loudness(x) - 10 * np.log10(x.n_channels)) for x in taps.values()]
        self.rack.meters = dict(zip(("input", *state.ids, "output"), levels, strict=True))
        self._summary.text = "\n".join(chain.with_controls(state.controls).summary())
        if state.ids:
            title = " → ".join(stage.effect.name for stage in chain.stages)
            self._earlier.keep(self.board, title, state.source)
        return False


def _standing(chain: Chain) -> tuple[float, ...]:
    return tuple(pack_controls(control.default for control in chain.controls))


def _fields_of(board: Stages) -> dict[str, Any]:
    if not isinstance(board, Chain):
        board = Chain([board] if isinstance(board, Effect) else board)
    ids = tuple(uuid.uuid4().hex for _ in board.stages)
    return {"chain": board, "controls": _standing(board), "ids": ids, "loaded": board}
