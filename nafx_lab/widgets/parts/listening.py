"""The knobs of the steering paper's notebook: gain, mix, stereo width and tail."""

from dataclasses import dataclass
from typing import Any

import ipywidgets

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.chain.heard import PLAYER_KNOBS, player_knobs
from nafx_lab.effects.effect import Effect, check_effect
from nafx_lab.formats.page.browser import pack_controls
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.layout import checkbox, row, set_visible, slider
from nafx_lab.widgets.player import SETTINGS, Player


@dataclass(frozen=True)
class Playing:
    """The state of a widget that plays an effect: which, on what, and with the knobs where."""

    effect: Effect
    source: Audio
    controls: tuple[float, ...]
    input_gain_db: float = 0.0
    mix: float = 1.0
    width: float = 0.0
    tail: bool = False


def listening_knobs(editor: Editor[Any], player: Player) -> ipywidgets.HBox:
    """They change what the player plays, not the effect. The editor's state is a ``Playing``."""
    knobs = {
        key: slider(knob.name, knob.default, knob.low, knob.high, 0.5 if knob.high > 1 else 0.01)
        for key, knob in PLAYER_KNOBS.items()
    } | {"tail": checkbox("Let the tail ring out")}
    for name, knob in knobs.items():
        ipywidgets.jslink((knob, "value"), (player, name))  # in the browser: no wait for Python
    for name in SETTINGS:
        editor.bind(player, name, name)

    def name_knobs(change: Any) -> None:
        if effect := change.new:
            for key, knob in player_knobs(effect).items():
                knobs[key].description = knob.name
            set_visible(
                knobs["width"], effect.controls and effect.in_channels == effect.out_channels == 1
            )

    player.observe(name_knobs, "effect")
    return row(*knobs.values())


def checked_controls(effect: Effect, values: Any = None) -> tuple[float, ...]:
    """These values or the effect's defaults, as a player holds them."""
    return tuple(pack_controls(check_effect(effect).control_values(values)))
