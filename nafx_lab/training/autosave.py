"""Where a run keeps its best weights on disk, so that a dead kernel loses seconds at most."""

import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import save_effect
from nafx_lab.errors import NafxError, notify
from nafx_lab.files import PathLike


class Autosave:
    """Saves to ``path``, or else to a new file in the folder nafx-autosave."""

    def __init__(self, path: PathLike | None) -> None:
        self.chosen = path is not None
        if path is None:
            name = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:4]}.nafx"
            path = Path(os.environ.get("NAFX_LAB_AUTOSAVE", "nafx-autosave")) / name
        self.path = Path(path).expanduser().absolute()
        self.failed = False

    def write(self, effect: Effect) -> None:
        try:
            save_effect(effect, self.path)
            self.failed = False
        except NafxError as error:  # a full disk is no reason to lose the run as well
            if not self.failed:
                notify(f"Training goes on, but its progress is not being saved. {error}")
            self.failed = True

    def discard(self) -> None:
        """Remove a file that nobody asked for, once the caller has the effect."""
        if not self.chosen:
            with suppress(OSError):
                self.path.unlink()
                self.path.parent.rmdir()  # only if no other run is in it
