"""The steering widget: two recordings in, an effect to explore out."""

from typing import Any

import ipywidgets

from nafx_lab.audio.io import AudioLike
from nafx_lab.effects.effect import Effect
from nafx_lab.widgets.control_map import ControlMap
from nafx_lab.widgets.parts.training import Training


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
        super().__init__(
            "steer",
            "Steer an effect",
            dry,
            wet,
            "Compressor on drums",
            seconds,
            options,
            simple,
        )
        self.arrange(self.picker, "Explore")

    def result(self, effect: Effect, run: Any) -> list[ipywidgets.Widget]:
        if not effect.controls:
            return []
        if self.map is None:
            rings_on = self.picker.pair is not None and self.picker.pair.memory_s > 0.2
            # Not loudness, which the player evens out: the colour should show what is heard.
            measure = "decay_time" if rings_on else "brightness"
            self.map = ControlMap(effect, "piano", measure, simple=self._simple)
        else:
            self.map.show(effect)
        return [self.map]

    def pause_result(self) -> None:
        if self.map is not None:
            self.map.ticker.stop()
