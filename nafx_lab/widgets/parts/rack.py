"""A board's cards. The browser draws them, and reports what is done to them."""

from collections.abc import Callable

import traitlets

from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.part import Part, Reply, Request


class Rack(Part):
    """``cards`` are those of ``pack_knobs``, each with an "id" that lasts as long as its stage.

    An action names its card by that id, so it still holds when earlier ones have moved the card.
    """

    _esm = widget_script("rack.js")
    cards = traitlets.List(traitlets.Dict()).tag(sync=True)
    meters = traitlets.Dict().tag(sync=True)  # a card's id, or "input" -> its loudness in LUFS
    shelf = traitlets.List(traitlets.Unicode()).tag(sync=True)
    player_key = traitlets.Unicode().tag(sync=True)  # This player hears a knob before Python does.

    def __init__(self, on_action: Callable[[Request], object], **traits: object) -> None:
        super().__init__(**traits)
        self._on_action = on_action

    def answer(self, request: Request, buffers: list[memoryview]) -> Reply:
        self._on_action(request)
        return {}
