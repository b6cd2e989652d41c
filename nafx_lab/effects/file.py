"""The .nafx file: safetensors, with the effect described in JSON in its metadata."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from nafx_lab.effects.effect import Control, Effect, Saved
from nafx_lab.effects.plausible import check_description, check_weights
from nafx_lab.engine.table import assemble
from nafx_lab.errors import NafxError, check_choice, check_count, check_number
from nafx_lab.files import (
    MAX_MODEL_FILE_BYTES,
    PathLike,
    as_path,
    check_destination,
    data_folder,
    write_atomically,
)
from nafx_lab.tracing.trace import SINCE_VERSION_3
from nafx_lab.version import __version__

FORMAT_VERSION = 3
MAX_NESTING = 8
WEIGHTS_ONLY = "nafx_weights"  # marks the autosave of a module that no .nafx file can hold

# A file names one of these kinds. It never names code.
KINDS = {
    "neural": "neural.NeuralEffect",
    "traced": "traced.TracedEffect",
    "max78000": "quantised.QuantisedEffect",
    "classic": "classic.base.ClassicEffect",
    "cabinet": "cabinet.Cabinet",
    "chain": "chain.chain.Chain",
}


def save_effect(effect: Effect, path: PathLike) -> None:
    """Save any effect, chains included, as one file that ``load_effect`` opens.

    Its extension is .nafx. Another format's is refused, and no other kind of file is replaced.

    >>> import tempfile, nafx_lab as nafx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nafx.save_effect(nafx.random_effect(seed=7), f"{folder}/seven.nafx")
    ...     nafx.load_effect(f"{folder}/seven.nafx").name
    'Random relu network, seed 7'
    """
    data = effect_to_bytes(effect)
    with write_atomically(check_destination(path, ".nafx")) as temporary:
        temporary.write_bytes(data)


def example_effect(name: str) -> Effect:
    """One of the ready-trained effects. A wrong name gets the list of the right ones.

    >>> example_effect("steered_reverb").name
    'Steered reverb'
    """
    files = {path.stem: path for path in sorted((data_folder("assets") / "effects").glob("*.nafx"))}
    check_choice("The example effect", name, files)
    return read_effect(files[name])


def read_effect(path: PathLike) -> Effect:
    """Open a .nafx file. The rooms above this one also read other tools' files."""
    return effect_from_bytes(read_model_file(path), path)


def read_model_file(path: PathLike) -> bytes:
    """The content of a file that is within the limit for a model."""
    path = as_path(path)
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_MODEL_FILE_BYTES
            data = b"" if too_large else file.read(MAX_MODEL_FILE_BYTES)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise NafxError(f"Cannot open {path}: {cause}. Check the path.") from error
    if too_large:
        raise NafxError(f"{path.name} is over the 64 MB limit for a model. Is it audio?")
    if not data:
        raise NafxError(f"{path.name} is empty. Save or download it again.")
    return data


def effect_to_bytes(effect: Effect) -> bytes:
    if not isinstance(effect, Effect):
        raise NafxError(f"Only an Effect can be saved this way, not a {type(effect).__name__}.")
    arrays: dict[str, np.ndarray] = {}
    tree = _describe(effect, arrays, prefix="", depth=1)
    check_description(tree)
    try:
        text = json.dumps(
            {"version": _oldest_version(tree), "saved_by": __version__, "effect": tree}
        )
    except (TypeError, ValueError) as error:
        raise NafxError(f"The notes in effect.info must be plain JSON values: {error}.") from error
    data = safetensors.numpy.save(arrays, metadata={"nafx": text})
    if len(data) > MAX_MODEL_FILE_BYTES:  # never write what could not be opened again
        raise NafxError(f"{effect.name} needs more than the 64 MB of a file. Save it in parts.")
    return data


def effect_from_bytes(data: bytes, file_name: PathLike) -> Effect:
    """Read the content of a .nafx file. ``file_name`` is for the error message."""
    try:
        arrays, metadata = safetensors.numpy.load(data), read_metadata(data)
        if WEIGHTS_ONLY in metadata:
            raise NafxError(
                "It holds only the weights of a module that cannot stream. Go on from them with "
                "nafx.train(module, dry, wet, start_from=...)."
            )
        if "nafx" not in metadata:
            raise NafxError("It is a safetensors file, but not one that nafx-lab saved.")
        document = json.loads(metadata["nafx"])
        if check_count("The format version", document["version"]) > FORMAT_VERSION:
            raise NafxError(f"A newer nafx-lab than {__version__} saved it. Upgrade to open it.")
        check_description(document["effect"])
        return _rebuild(document["effect"], arrays, prefix="", depth=1)
    except NafxError as error:
        raise NafxError(f"Cannot load {Path(file_name).name}. {error}") from error
    except Exception as error:  # a damaged file can fail in any constructor, in any way
        raise NafxError(
            f"{Path(file_name).name} is damaged or cut off ({str(error)[:200]}). "
            "Save or download it again."
        ) from error


def read_metadata(data: bytes) -> dict[str, str]:
    """safetensors itself gives a file's metadata only from a path."""
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    return header.get("__metadata__") or {}


def _oldest_version(tree: dict[str, Any]) -> int:
    """A file claims no newer version than it needs, so that older releases open what they can."""
    names = {name for name, _, _ in tree["config"].get("trace", {}).get("operations", [])}
    return max([3 if names & SINCE_VERSION_3 else 2, *map(_oldest_version, tree["parts"])])


def _check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise NafxError(f"Its effects are nested more than {MAX_NESTING} deep. Flatten the chain.")


def _class_of(kind: str) -> Any:
    module, name = KINDS[kind].rsplit(".", 1)
    return getattr(import_module(f"nafx_lab.effects.{module}"), name)


def _check_subclass(effect: Effect, saved: Saved) -> None:
    """A file holds no code, so a subclass comes back as our class. That must be the same sound."""
    tables = []
    with suppress(NafxError):
        for each in (effect, _class_of(effect.kind).from_saved(saved, effect.sample_rate)):
            table = assemble(*each.program())
            tables.append((table.operations.tobytes(), table.weights.tobytes()))
    if len(tables) < 2 or tables[0] != tables[1]:
        raise NafxError(
            f"{type(effect).__name__} changes the sound with code of its own, which a file cannot "
            "hold. Write it as a torch module, and use nafx.from_module."
        )


def _describe(
    effect: Effect, arrays: dict[str, np.ndarray], prefix: str, depth: int
) -> dict[str, Any]:
    _check_depth(depth)
    if getattr(effect, "kind", None) not in KINDS:
        raise NafxError(f"{effect.name} is a kind of effect that a file cannot hold.")
    saved = effect.to_saved()
    check_weights(saved.arrays, bounded=effect.kind != "traced")
    if not type(effect).__module__.startswith("nafx_lab."):
        _check_subclass(effect, saved)
    arrays.update({prefix + key: np.array(value, order="C") for key, value in saved.arrays.items()})
    return {
        "kind": effect.kind,
        "name": effect.name,
        "sample_rate": effect.sample_rate,
        "controls": [asdict(control) for control in effect.controls],
        "input_level_db": effect.input_level_db,
        "info": effect.info,
        "config": saved.config,
        "arrays": list(saved.arrays),
        "parts": [
            _describe(part, arrays, f"{prefix}{n}/", depth + 1)
            for n, part in enumerate(saved.parts)
        ],
    }


def _rebuild(
    tree: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str, depth: int
) -> Effect:
    _check_depth(depth)
    check_choice("The kind of effect", tree["kind"], KINDS)
    saved = Saved(
        config=tree["config"],
        arrays={key: arrays[prefix + key] for key in tree["arrays"]},
        parts=[
            _rebuild(part, arrays, f"{prefix}{n}/", depth + 1)
            for n, part in enumerate(tree["parts"])
        ],
    )
    check_weights(saved.arrays, bounded=tree["kind"] != "traced")
    effect: Effect = _class_of(tree["kind"]).from_saved(saved, tree["sample_rate"])
    controls = tuple(Control(**{**c, "name": str(c["name"])}) for c in tree["controls"])
    if len(controls) != len(effect.controls):
        raise NafxError("Its list of controls does not fit the effect. Save it again.")
    for control in controls:
        for value in (control.low, control.high, control.default):
            check_number(f"The range of {control.name}", value)
    level_db = tree["input_level_db"]
    effect.name, effect.controls, effect.info = str(tree["name"]), controls, dict(tree["info"])
    effect.input_level_db = None if level_db is None else check_number("Its level", level_db)
    return effect
