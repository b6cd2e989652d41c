"""A user's own presets for random effects, as a small JSON file."""

import json
from pathlib import Path
from typing import Any

from nafx_lab.effects.names import free_name
from nafx_lab.effects.random import DEFAULTS, PRESETS
from nafx_lab.errors import NafxError
from nafx_lab.files import write_atomically


def read_presets(path: Path) -> dict[str, dict[str, Any]]:
    """Return name -> keywords of `random_effect`. There are none if the file is not there."""
    try:
        presets = json.loads(path.read_bytes()) if path.exists() else {}
        if any(settings.keys() - DEFAULTS.keys() for settings in presets.values()):
            raise ValueError("it has settings that random_effect does not know")
    except (OSError, ValueError, AttributeError, RecursionError) as error:
        raise NafxError(
            f"Cannot read the presets in {path.name}: {error}. Mend, rename or delete that file."
        ) from error
    return presets


def keep_preset(path: Path, name: str, settings: dict[str, Any]) -> str:
    """Add a preset to the file, and return its name: "Mine 2" if "Mine" is another sound."""
    presets = read_presets(path)
    changed = {key: value for key, value in settings.items() if value != DEFAULTS[key]}
    name = free_name(name, [*PRESETS, *(key for key in presets if presets[key] != changed)])
    with write_atomically(path) as temporary:
        temporary.write_text(json.dumps({**presets, name: changed}, indent=2))
    return name
