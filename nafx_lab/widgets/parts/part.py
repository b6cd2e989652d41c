"""What all widgets with a view in ``nafx_lab/web`` have in common."""

from typing import Any, Self

import anywidget
import traitlets

from nafx_lab.web.bundle import stylesheet

Request = dict[str, Any]
Reply = dict[str, Any]


class Part(anywidget.AnyWidget):
    """A widget with our style sheet, which answers the requests of ``ask`` in transfer.js."""

    _css = stylesheet()
    _picture_px = traitlets.Int(0).tag(sync=True)  # the height of its canvas; 0 for the usual

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        self.add_class("nafx-part")
        self.on_msg(self._on_message)

    def picture_height(self, pixels: int) -> Self:
        """Set how tall a player's spectrogram, a map or a loss chart is."""
        self._picture_px = pixels
        return self

    def answer(self, request: Request, buffers: list[memoryview]) -> Reply | None:
        """The reply to a request, with any bytes under "buffers"; or None to refuse it."""
        return None

    def _on_message(self, _widget: Any, request: Request, buffers: list[memoryview]) -> None:
        reply = None
        try:
            reply = {} if request.get("request") == "ready" else self.answer(request, buffers)
        finally:  # the browser must never be left waiting
            if "id" in request:
                reply = {"refused": True} if reply is None else reply
                data = reply.pop("buffers", None)
                self.send({**reply, "id": request["id"]}, data)
