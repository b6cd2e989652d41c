"""The offer of work that an earlier widget left on disk."""

from collections.abc import Callable
from typing import Any

import ipywidgets

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.effect import Effect
from nafx_lab.formats.page.browser import playable
from nafx_lab.training.autosave import Autosave
from nafx_lab.training.unfinished import Unfinished, earlier, keep
from nafx_lab.widgets.parts.editor import Editor
from nafx_lab.widgets.parts.layout import menu, set_visible


class EarlierWork(ipywidgets.HBox):
    """A list of it by name, and a button. Where there is none, they are not shown."""

    def __init__(
        self, editor: Editor[Any], job: str, open_it: Callable[[Unfinished], object]
    ) -> None:
        self._editor, self._job, self._autosave = editor, job, Autosave(None)
        found = earlier(job)
        choice = menu("Earlier work", [(str(work), n) for n, work in enumerate(found)])
        super().__init__([choice, editor.button("Open it", lambda: open_it(found[choice.value]))])
        set_visible(self.add_class("nafx-row").add_class("nafx-earlier"), found)

    def keep(self, effect: Effect, title: str, source: Audio) -> None:
        """Leave this widget's work for a later one, if the user has done any."""
        if self._editor.history.past:
            self._autosave.write(effect)
            keep(self._job, title, self._autosave.path, {"source": playable(source)}, {})
