"""Where a run keeps its best weights on disk, so that a dead kernel loses seconds at most."""

import json
import os
import re
import time
import uuid
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import safetensors.numpy

from nafx_lab.effects.effect import Control
from nafx_lab.effects.file import (
    WEIGHTS_ONLY,
    effect_to_bytes,
    read_metadata,
    read_model_file,
)
from nafx_lab.errors import NafxError, notify
from nafx_lab.files import PathLike, write_atomically
from nafx_lab.formats.loading import load_effect

NOTES = ("name", "sample_rate", "input_gain", "output_gain")


def autosave_folder() -> Path:
    return Path(os.environ.get("NAFX_LAB_AUTOSAVE", "nafx-autosave")).expanduser().absolute()


class Autosave:
    """Saves to ``path``, or else to a new file in the folder nafx-autosave.

    That is named at its first save, as in "my_fuzz_RecurrentNet_2025-03-14_09-26-53_5f8e.nafx".
    """

    def __init__(self, path: PathLike | None) -> None:
        self.chosen = self._is_named = path is not None
        if path is None:
            name = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:4]}.nafx"
            path = autosave_folder() / name
        self.path = Path(path).expanduser().absolute()
        self.failed = False

    def write(self, effect: Any) -> None:
        if not self._is_named:
            network = type(effect.network).__name__ if hasattr(effect, "network") else ""
            words = re.findall(r"\w+", f"{effect.name[:40]} {network[:20]}")
            self.path, self._is_named = (
                self.path.with_name("_".join([*words, self.path.name])),
                True,
            )
        try:
            data = (_weights_to_bytes if effect.why_not_live else effect_to_bytes)(effect)
            with write_atomically(self.path) as temporary:
                temporary.write_bytes(data)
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


def _weights_to_bytes(effect: Any) -> bytes:
    """No .nafx file can hold a module that cannot stream, but training can go on from this."""
    notes = {name: getattr(effect, name) for name in NOTES}
    notes["controls"] = [asdict(control) for control in effect.controls]
    return safetensors.numpy.save(effect.weights, metadata={WEIGHTS_ONLY: json.dumps(notes)})


def read_weights(path: PathLike) -> Any:
    """What an autosave holds: an effect, or else its ``weights``, ``controls`` and ``NOTES``."""
    data = read_model_file(path)
    with suppress(Exception):  # It is some other file, and the reader below says which.
        notes = json.loads(read_metadata(data)[WEIGHTS_ONLY])
        return SimpleNamespace(
            **{name: notes[name] for name in NOTES},
            controls=[Control(**control) for control in notes["controls"]],
            weights=safetensors.numpy.load(data),
        )
    return load_effect(path)
