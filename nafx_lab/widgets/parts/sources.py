"""Choosing what to play through an effect."""

from pathlib import Path

import ipywidgets
import traitlets

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.examples import SOURCES, as_source, example
from nafx_lab.audio.io import AudioLike, load_audio
from nafx_lab.effects.names import free_name
from nafx_lab.widgets.parts.layout import menu, set_options
from nafx_lab.widgets.parts.notices import Notices
from nafx_lab.widgets.parts.uploader import Uploader


class SourcePicker(ipywidgets.HBox):
    """A list of the example loops, which any other ``value`` joins. That is the chosen Audio."""

    value = traitlets.Instance(Audio)

    def __init__(self, source: AudioLike = "guitar", *, notices: Notices) -> None:
        super().__init__()
        self.add_class("nafx-row").add_class("nafx-source")
        self._clips: dict[str, Audio | None] = dict.fromkeys(SOURCES)  # loaded when chosen
        self._listing = False
        self.menu = menu("Source", list(SOURCES))
        self.uploader = Uploader("Upload audio", self._load, notices=notices)
        self.children = [self.menu, self.uploader]
        is_example = isinstance(source, str) and source in SOURCES
        self.value = self._clip(str(source)) if is_example else as_source(source)
        self.offer(self.value)
        self.observe(lambda _: self.offer(self.value), "value")
        self.menu.observe(self._choose, "value")

    def offer(self, audio: Audio) -> None:
        """Add a clip to the list, unless it is there."""
        if audio not in self._clips.values():
            name = audio.name or "your audio"
            self._clips[free_name(name + " (yours)" * (name in SOURCES), self._clips)] = audio
        self._listing = True  # a new list makes the menu jump, which is no choice of the user's
        chosen = next(name for name, clip in self._clips.items() if clip is self.value)
        set_options(self.menu, list(self._clips), chosen)
        self._listing = False

    def _clip(self, name: str) -> Audio:
        self._clips[name] = clip = self._clips[name] or example(name)
        return clip

    def _load(self, path: Path) -> None:
        self.value = load_audio(path)

    def _choose(self, change: traitlets.Bunch) -> None:
        if not self._listing:
            self.value = self._clip(change.new)
