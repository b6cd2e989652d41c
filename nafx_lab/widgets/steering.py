"""The steering widget: two recordings in, an effect to explore out."""

from typing import Any

import ipywidgets

from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.effect import Effect
from nafx_lab.widgets.control_map import ControlMap
from nafx_lab.widgets.parts.pair_picker import OWN
from nafx_lab.widgets.parts.training import Result, Training


class Steering(Training):
    """Pick or upload a pair, steer an effect, listen on the way, explore it and download it.

    ``dry`` and ``wet`` are Audio, paths or names of examples; further keywords are those of
    ``nafx.steer``, or with ``module=`` those of ``nafx.train``, where the loss is then spectral.
    ``.effect`` is the best effect so far, or None before any training. ``simple`` hides all but
    the controls that a first try needs.

    >>> import nafx_lab as nafx
    >>> nafx.widgets.Steering(seconds=15).effect is None
    True
    """

    job, first_example = "steer", "Compressor on drums"

    def __init__(
        self,
        dry: AudioLike | None = None,
        wet: AudioLike | None = None,
        *,
        seconds: float = 30,
        simple: bool = False,
        **options: Any,
    ) -> None:
        self.map: ControlMap | None = None
        super().__init__("Steer an effect", (dry, wet), seconds, options, simple)
        self.arrange(self.picker, "Explore")
        self.steps.only_in(self.undo_buttons, *self.steps.names[:2])  # The map has its own.

    def result(self, result: Result, effect: Effect) -> list[ipywidgets.Widget]:
        if not effect.controls:
            return []
        pair = self.state.pair
        if self.map is None:
            # Not loudness, which the player evens out: the colour should show what is heard.
            measure = "decay_time" if pair and pair.memory_s > 0.2 else "brightness"
            self.map = ControlMap(effect, "piano", measure, simple=self._simple)
        elif self.map.state.first is not effect:
            self.map.show(effect)
        self.map.ticker.start()
        if self.state.example == OWN and self.state.dry:
            self.map._source.offer(self.state.dry)
        return [self.map]

    def pause_result(self) -> None:
        if self.map is not None:
            self.map.ticker.stop()
