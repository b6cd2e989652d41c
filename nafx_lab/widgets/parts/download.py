"""The one download button."""

from collections.abc import Callable
from pathlib import Path

import traitlets

from nafx_lab.web.bundle import widget_script
from nafx_lab.widgets.parts.notices import Notices, as_cause
from nafx_lab.widgets.parts.part import Part, Reply, Request
from nafx_lab.widgets.parts.transfer import answer_about_file, temporary_path


class Download(Part):
    """At a click, has ``write(path)`` make a file, and sends it to the browser in pieces."""

    _esm = widget_script("download.js")
    label = traitlets.Unicode().tag(sync=True)
    disabled = traitlets.Bool(False).tag(sync=True)

    def __init__(
        self,
        label: str,
        filename: str | Callable[[], str],
        write: Callable[[Path], object],
        *,
        notices: Notices,
    ) -> None:
        super().__init__(label=label)
        as_cause(self)
        self._filename = filename
        self._write = write
        self._notices = notices
        self._path: Path | None = None

    def prepare(self) -> Path | None:
        """Write the file. None if that was refused, and the notices then say why."""
        self._path = None
        self._notices.withdraw(self)
        with self._notices.adding(beside=self):
            path = temporary_path(self._filename() if callable(self._filename) else self._filename)
            self._write(path)
            self._path = path
        return self._path

    def answer(self, request: Request, buffers: list[memoryview]) -> Reply | None:
        if request["request"] == "prepare":
            self.prepare()
        return answer_about_file(self._path, request)
