"""Write an effect for another program to play."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from inspect import signature
from typing import Any

from nafx_lab.effects.effect import Effect
from nafx_lab.errors import NafxError, check_choice, notify
from nafx_lab.files import PathLike, as_path, check_destination, check_folder
from nafx_lab.formats.credits import lost_notes
from nafx_lab.formats.hazards import find_hazards

MODEL_TARGETS = ("nam", "proteus", "aida-x", "lstm-gear")
# Target -> "module.function" in this package, called as function(effect, path, **options).
WRITERS = {
    "vst3": "vst3.export.export_vst3",
    "html": "page.html.write_page",
    "c": "c_source.export.export_source",
}
EIGHT_BIT_C = "max78000.export.export_c"
# The extensions of each target that is one file, the usual one first.
SUFFIXES = {
    "nam": (".nam", ".json"),
    "proteus": (".json",),
    "aida-x": (".json", ".aidax"),
    "lstm-gear": (".json",),
    "html": (".html", ".htm"),
    "vst3": (".zip",),
}


def export_effect(
    effect: Effect,
    path: PathLike,
    target: str | None = None,
    *,
    controls: Sequence[float] | None = None,
    **options: Any,
) -> None:
    """Write ``effect`` for another program to play.

    With no ``target``, the extension chooses: .vst3 or .zip, .html, .aidax, or else NAM. A path
    with another format's extension is refused, and a file of another kind is never replaced.

    Three targets take any effect, with its knobs starting at ``controls``:

    - ``"vst3"``: a plugin for Linux, Windows and macOS. The path is its name and ".vst3", or
      ".zip" for a zip that also says how to install it. A DAW's projects know a plugin by its
      identity, which comes from the name and the effect, or from the plugin that it replaces.
      Exports with the same text as ``identity=`` count as one plugin.
    - ``"c"``: a folder of C source with a self-test. ``sample_rate=`` is the board's rate.
      A MAX78000 capture is written in integers instead, and has no options.
    - ``"html"``: a page that plays it on ``audio=``.

    The first two sound like ``effect.stream()``. To set a chain's gains for your own playing,
    export ``chain.calibrated(audio)``. An effect that goes far over full scale, has DC or starts
    with a click gets a notice.

    ``"nam"``, ``"proteus"``, ``"aida-x"`` and ``"lstm-gear"`` write a model file for that plugin.
    The file is read back and played against the effect before it is kept. An LSTM for NAM is
    then tuned for that plugin's approximate tanh, which takes some seconds. Knobs stay
    knobs where the plugin has them; give ``controls`` to fix them at one setting. If the plugin
    cannot hold the network, the error says how to capture one that fits.

    >>> import tempfile, nafx_lab as nafx
    >>> fuzz = nafx.example_effect("captured_fuzz")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nafx.export_effect(fuzz, f"{folder}/Fuzz.vst3", target="vst3")
    ...     nafx.export_effect(fuzz, f"{folder}/fuzz.nam", target="nam")
    """
    if not isinstance(effect, Effect):
        raise NafxError("export_effect takes an Effect first, and then the path to write.")
    target = _checked_target(path, target)
    options |= {} if controls is None else {"controls": controls}
    write = _writer(effect, target)
    keywords = [p.name for p in signature(write).parameters.values() if p.kind is p.KEYWORD_ONLY]
    if unknown := [option for option in options if option not in keywords]:
        raise NafxError(f"The target {target!r} has no option {', '.join(unknown)}. Leave it out.")
    write(effect, as_path(path), **options)
    notices = list(dict.fromkeys(lost_notes(effect, target)))
    if target != "html":  # A page has a player, which sets the level and limits.
        notices += find_hazards(effect, controls, plays_itself=target in WRITERS)
    for notice in notices:
        notify(notice)


def _checked_target(path: PathLike, target: str | None) -> str:
    """The target, once it is clear that it may be written at ``path``."""
    name = as_path(path)
    suffix = name.suffix.lower()
    if suffix == ".nafx":
        raise NafxError(f"To write {name.name}, use nafx.save_effect(effect, path).")
    owners = [key for key, known in SUFFIXES.items() if suffix in known]
    owners += ["vst3"] * (suffix == ".vst3")
    if target is None:
        target = owners[0] if owners else "nam"
    check_choice("target", target, [*MODEL_TARGETS, *WRITERS])
    if owners and target not in owners and not os.path.isdir(name):
        raise NafxError(
            f'{name.name} has the extension of the target "{owners[0]}", not of "{target}". '
            f'Change the name, or say target="{owners[0]}".'
        )
    if target == "c" or (target == "vst3" and suffix != ".zip"):
        check_folder(path, *[".vst3"] * (target == "vst3"))
    else:
        check_destination(path, *SUFFIXES[target])
    return target


def _writer(effect: Effect, target: str) -> Callable[..., object]:
    """Each is imported only when it is wanted, because some need torch."""
    if target in MODEL_TARGETS:
        from nafx_lab.formats.model_files.export import export_model

        return partial(export_model, target)
    in_integers = target == "c" and getattr(effect, "kind", "") == "max78000"
    module, name = (EIGHT_BIT_C if in_integers else WRITERS[target]).rsplit(".", 1)
    return getattr(import_module(f"nafx_lab.formats.{module}"), name)
