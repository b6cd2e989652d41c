"""Choosing a dry and a wet recording, and seeing their checks before any time is spent."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import ipywidgets

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import PAIRS, example
from nafx_lab.audio.io import load_audio
from nafx_lab.audio.pairing.pair import Pair, is_wide, prepare_pair
from nafx_lab.errors import NafxError, NafxWarning
from nafx_lab.plots.waveforms import draw_attack, draw_mending
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.figure_view import FigureView
from nafx_lab.widgets.parts.layout import Text, checkbox, menu, row, set_options, set_visible
from nafx_lab.widgets.parts.notices import Notices
from nafx_lab.widgets.parts.uploader import Uploader

OWN = "Your own recordings"
AUTOMATIC, APART = -1, -2
CHANNELS = {AUTOMATIC: "Automatic", 0: "Left", 1: "Right", APART: "Dry left, wet right"}
BY_HAND = ("example", "channel", "stereo", "rate", "by_hand", "delay")
ROLES = ("dry", "wet")


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """The recordings and how to read them. ``dry`` and ``wet`` are the user's own."""

    example: str
    dry: Audio | None = None
    wet: Audio | None = None
    channel: int = AUTOMATIC
    stereo: bool = False
    rate: int = 0  # 0 is as recorded
    by_hand: bool = False
    delay: int = 0
    pair: Pair | None = None  # None while a recording is missing or refused
    said: tuple[tuple[str, str], ...] = ()  # what the checks said, and of which kind

    def takes(self) -> dict[str, Audio]:
        if self.example != OWN:
            return dict(zip(ROLES, map(example, PAIRS[self.example]), strict=True))
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}

    def checked(self) -> Self:
        takes, pair, said = self.takes(), None, []
        if self.channel == APART and len(takes) == 2:
            sides = enumerate(takes.items())
            takes = {role: take.channel(min(n, take.n_channels - 1)) for n, (role, take) in sides}
        with warnings.catch_warnings(record=True) as noticed:
            warnings.simplefilter("always", NafxWarning)
            try:
                if len(takes) == 2:
                    pair = prepare_pair(
                        **takes,
                        delay_samples=self.delay if self.by_hand else None,
                        channel=None if self.channel < 0 else self.channel,
                        sample_rate=self.rate or None,
                        stereo=self.stereo and takes["wet"].n_channels > 1,
                    )
            except NafxError as error:
                said = [(str(error), "error")]
        said[:0] = [(str(one.message), "warning") for one in noticed if one.category is NafxWarning]
        delay = self.delay  # Setting it by hand starts from what was found.
        if pair and not self.by_hand:
            delay = round(
                pair.alignment.delay_samples * takes["dry"].sample_rate / pair.dry.sample_rate
            )
        return replace(self, pair=pair, said=tuple(said), delay=delay)


class PairPicker(ipywidgets.VBox):
    """The controls for an editor whose state is a ``Pairing``.

    Its ``figure`` is for the owner to place. ``simple`` leaves out what can be set by hand.
    """

    def __init__(self, editor: Editor[Any], simple: bool) -> None:
        self._editor, self.notices = editor, Notices()
        self.example = menu("Pair", [*PAIRS, OWN])
        self.uploaders = {
            role: Uploader(f"Upload {role}", partial(self._load, role), notices=self.notices)
            for role in ROLES
        }
        self.channel, self.rate = menu("Channel", [0]), menu("Rate", [0])
        self.stereo, self.by_hand = checkbox("Learn in stereo"), checkbox("Set the delay by hand")
        looks = {"style": {"description_width": "initial"}, "layout": {"width": "250px"}}
        self.delay = ipywidgets.IntText(description="Wet is late by (samples)", **looks)
        self._swap = editor.button("Swap dry and wet", self._swap_takes)
        self._summary, self.figure = Text(), FigureView(size=(4.5, 2.0))
        editor.watch(self.example, lambda label: self._change_pair(example=label))
        for field in ("stereo", "by_hand"):
            editor.bind(getattr(self, field), field)
        for field in ("channel", "rate", "delay"):
            editor.watch(getattr(self, field), partial(self._set, field))
        settings = row(self.rate, self.channel, self.stereo, self.by_hand, self.delay)
        lines = [row(self.example, self._swap), *map(row, self.uploaders.values()), self._summary]
        super().__init__([*lines, *[settings] * (not simple), self.notices])
        self.add_class("nafx-column")
        self.controls = [self._swap, *self.uploaders.values(), *(getattr(self, n) for n in BY_HAND)]

    @property
    def pair(self) -> Pair | None:
        return self._editor.state.pair

    def use(self, **takes: Audio | None) -> None:
        """Take the user's own ``dry=``, ``wet=`` or both."""
        self._change_pair(example=OWN, **takes)

    def _set(self, field: str, value: int) -> None:
        self._editor.edit(**{field: value})

    def _load(self, role: str, path: Path) -> None:
        self.use(**{role: load_audio(path)})

    def _swap_takes(self) -> None:
        self.use(dry=self._editor.state.wet, wet=self._editor.state.dry)

    def _change_pair(self, **changes: Any) -> None:
        # What was set by hand was meant for the last pair.
        self._editor.edit(**changes, by_hand=False, channel=AUTOMATIC)

    def show(self, state: Pairing, changed: set[str]) -> None:
        pair, takes = state.pair, state.takes()
        channels = CHANNELS | {
            state.channel: CHANNELS.get(state.channel, f"Channel {state.channel}")
        }
        set_options(self.channel, [(label, n) for n, label in channels.items()], state.channel)
        rates = [(f"{rate} Hz", rate) for rate in sorted({44_100, 48_000, state.rate or 48_000})]
        set_options(self.rate, [("As recorded", 0), *rates], state.rate)
        self.example.value, self.delay.value = state.example, state.delay
        stereo = state.stereo and "wet" in takes and takes["wet"].n_channels > 1
        set_visible(self.stereo, stereo or ("wet" in takes and is_wide(takes["wet"])))
        set_visible(self.channel, not stereo and any(x.n_channels > 1 for x in takes.values()))
        set_visible(self.by_hand, len(takes) == 2)
        set_visible(self.delay, state.by_hand)
        set_visible(self._swap, state.example == OWN and len(takes) == 2)
        for role, uploader in self.uploaders.items():
            uploader.filename = takes[role].name if state.example == OWN and role in takes else ""
        with self.notices:
            for text, kind in state.said:
                self.notices.add(text, kind)
        if pair is None:
            missing = " and the ".join(role for role in ROLES if role not in takes)
            self.figure.clear()
            self._summary.text = (
                f"Upload the {missing} recording: the same playing without the effect (dry) and "
                "with it (wet)."
            ) * bool(missing)
        elif "pair" in changed:
            self._summary.text = "\n".join(pair.summary())
            if mending := pair.alignment.mending:
                alt = "The wet's delay along the take, before and after alignment, and its faults"
                self.figure.draw(lambda ax: draw_mending(mending, ax), alt=alt)
            else:
                alt = "The dry and the wet around one attack, after alignment"
                self.figure.draw(lambda ax: draw_attack(pair.dry, pair.wet, ax), alt=alt)
