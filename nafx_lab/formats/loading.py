"""Open a model file, ours or another tool's, telling the formats apart by content."""

from pathlib import Path

from nafx_lab.effects.effect import Effect
from nafx_lab.effects.file import effect_from_bytes
from nafx_lab.files import PathLike


def load_effect(path: PathLike) -> Effect:
    """Open a ``.nafx`` file or a steerable-nafx checkpoint."""
    data = Path(path).read_bytes()
    if data.startswith(b"PK"):
        from nafx_lab.formats.steerable import read_checkpoint

        effect = read_checkpoint(data)
        effect.name = Path(path).stem
        return effect
    return effect_from_bytes(data, path)
