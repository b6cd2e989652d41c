"""Write a model file for NAM, Proteus, AIDA-X or LSTM GEAR, and check it by playing it."""

import json
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.effects.effect import Effect
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.errors import NafxError, NafxWarning, notify
from nafx_lab.files import MAX_MODEL_FILE_BYTES, PathLike, write_atomically
from nafx_lab.formats.credits import is_untouched_nam, notes_to_keep
from nafx_lab.formats.model_files import rtneural, state_dict
from nafx_lab.formats.model_files.fields import Unsupported
from nafx_lab.formats.model_files.fitting import dry_gain, fit_recurrent, fit_wavenet, needs_wire
from nafx_lab.formats.model_files.importing import import_effect
from nafx_lab.formats.model_files.nam import file as nam
from nafx_lab.formats.model_files.nam.metadata import level_metadata
from nafx_lab.formats.model_files.nam.plugin import suit_the_plugin
from nafx_lab.models.recurrent import RecurrentNet
from nafx_lab.models.wavenet import WaveNet

TOLERANCE = 1e-4  # of full scale, or of the output's peak if that is higher
NOTICEABLE_ESR = 1e-4  # a tenth of the error of an excellent capture of a real pedal


@dataclass(frozen=True)
class Plugin:
    """What a plugin can hold."""

    name: str
    holds: str
    advice: str  # keywords of capture that give a network that fits
    cells: tuple[str, ...] = ("lstm",)
    sizes: tuple[int, ...] = ()  # none: any size
    layers: int = 1
    knobs: int = 0
    sample_rate: int | None = None


PLUGINS = {
    "nam": Plugin(  # TONE3000's plugin reads the same files, but only A2 at 48 kHz.
        "NAM", "a WaveNet or an LSTM", 'architecture="a2", sample_rate=48000', layers=32
    ),
    "proteus": Plugin(
        "Proteus",
        "one LSTM layer of up to 40 units",
        'architecture="lstm", hidden_size=40, skip=True, sample_rate=44100',
        sizes=(40,),
        knobs=1,
        sample_rate=44_100,
    ),
    "aida-x": Plugin(
        "AIDA-X",
        "one LSTM or GRU layer of up to 80 units",
        'architecture="lstm", hidden_size=32, sample_rate=48000',
        cells=("lstm", "gru"),
        sizes=(8, 12, 16, 20, 24, 32, 40, 64, 80),
        knobs=2,
    ),
    "lstm-gear": Plugin(
        "LSTM GEAR",
        "one LSTM layer",
        'architecture="lstm", hidden_size=8, skip=False, sample_rate=44100',
        sample_rate=44_100,
    ),
}


def export_model(target: str, effect: Effect, path: PathLike, *, controls: Any = None) -> None:
    plugin = PLUGINS[target]
    if max(effect.in_channels, effect.out_channels) > 1:
        raise NafxError(
            f"Cannot export {effect.name} for {plugin.name}: the effect is stereo, and that format "
            'holds only mono. The targets "vst3", "html" and "c" play stereo. For this one, '
            f"capture in mono: nafx.capture(dry, wet, {plugin.advice})."
        )
    fixed = effect.control_values(controls)
    knobs = min(plugin.knobs, len(fixed)) if controls is None else 0
    try:
        document, notices = write_document(effect, target, knobs, fixed)
    except Unsupported as error:
        raise NafxError(
            f"Cannot export {effect.name} for {plugin.name}: {error}. Capture one that fits with "
            f"nafx.capture(dry, wet, {plugin.advice}). If you have no recordings, use "
            'dry = nafx.example("guitar_long") and wet = effect(dry).'
        ) from error
    if target == "nam":
        document["metadata"] |= level_metadata(effect, fixed)
    if "metadata" in document:
        document["metadata"] |= notes_to_keep(effect, target)
    with warnings.catch_warnings(action="ignore", category=NafxWarning):
        copy = import_effect(as_json(document, effect.name), Path(path))
    check_copy(effect, copy, knobs, fixed)
    if target == "nam":
        notices += suit_nam(document, effect, copy)
    data = as_json(document, effect.name)
    with write_atomically(path) as temporary:
        temporary.write_bytes(data)
    if controls is None and knobs < len(fixed):
        held = ", ".join(f"{c.name} at {c.default:g}" for c in effect.controls[knobs:])
        notices.append(
            f"{plugin.name} has no knob for it, so the file holds {held}. Pass controls=."
        )
    for notice in notices:
        notify(notice)


def as_json(document: dict[str, Any], name: str) -> bytes:
    data = json.dumps(document, default=str).encode()
    if len(data) > MAX_MODEL_FILE_BYTES:
        raise NafxError(f"{name} needs over 64 MB as JSON. Capture a smaller network.")
    return data


def suit_nam(document: dict[str, Any], effect: Effect, copy: NeuralEffect) -> list[str]:
    """Tune the file for the plugin's arithmetic. Returns what its user has to know."""
    # A model that came from NAM goes back as it was: its players know it by its sound there.
    error = suit_the_plugin(document, copy, effect, tune=not is_untouched_nam(effect))
    notices = []
    if error > NOTICEABLE_ESR:
        notices.append(
            f"NAM's plugin approximates tanh, so there {effect.name} differs from what you hear "
            f'here by an ESR of {error:.2g}. The target "vst3" plays it exactly.'
        )
    if getattr(copy.network, "is_a2", False) and effect.sample_rate != nam.ASSUMED_RATE:
        notices.append(
            f"{effect.name} runs at {effect.sample_rate} Hz. NAM's own plugin resamples, but "
            "TONE3000's plays every model at 48 kHz. For that one, capture with sample_rate=48000."
        )
    return notices


def write_document(
    effect: Effect, target: str, knobs: int, fixed: np.ndarray
) -> tuple[dict[str, Any], list[str]]:
    """The file's JSON, and what its user has to know."""
    plugin, name, rate = PLUGINS[target], effect.name, effect.sample_rate
    if not isinstance(effect, NeuralEffect):
        raise Unsupported(f"the plugin plays {plugin.holds}, and this is not a single network")
    source = effect.network
    if target == "nam" and isinstance(source, WaveNet):
        return nam.write_wavenet(fit_wavenet(effect, fixed), name, rate), []
    if not isinstance(source, RecurrentNet):
        raise Unsupported(f"the plugin plays {plugin.holds}, not a {type(source).__name__}")
    cell, layers = source.config["cell"], source.config["layers"]
    if cell not in plugin.cells or layers > plugin.layers:
        raise Unsupported(f"the plugin plays {plugin.holds}, not a {layers}-layer {cell.upper()}")
    if plugin.sample_rate not in (None, rate):
        raise Unsupported(f"the plugin runs at {plugin.sample_rate} Hz and the effect at {rate} Hz")

    # Proteus always adds the input. AIDA-X can add it, and then scales the sum by its out_gain.
    added = {"proteus": 1.0, "aida-x": max(dry_gain(effect), 0.0)}.get(target, 0.0)
    wire = needs_wire(effect, added)
    needed = source.config["hidden_size"] + wire
    sizes = plugin.sizes or (max(needed, 8) if target == "lstm-gear" else needed,)
    if needed > sizes[-1]:
        why = ", one of them to correct for the plugin's skip connection" if wire else ""
        raise Unsupported(f"the plugin plays {plugin.holds}, and this needs {needed}{why}")
    size = min(size for size in sizes if size >= needed)
    network = fit_recurrent(effect, size=size, plugin_dry_gain=added, knobs=knobs, fixed=fixed)

    if target == "nam":
        return nam.write_lstm(network, name, rate), []
    if target == "proteus":
        return state_dict.write_wright(network, name), []
    if target == "aida-x":
        out_gain = added or 1.0
        for weights in network.lin.parameters():
            weights.data /= out_gain
        notice = f"AIDA-X does not resample: run its host at {rate} Hz for {name} to sound right."
        document = rtneural.write_aida_x(network, name, rate, 20 * math.log10(out_gain))
        return document, [notice] if rate != rtneural.ASSUMED_RATE else []
    notice = (
        f"This file has {size} units. LSTM GEAR as published is built for 8 and would play it "
        f"wrongly without a word: change both 8s in the model type in src/PluginProcessor.h to "
        f"{size} and rebuild, or capture again with {plugin.advice}."
    )
    return state_dict.write_state_dict(network), [notice] if size != 8 else []


def check_copy(effect: Effect, copy: Effect, knobs: int, fixed: np.ndarray) -> None:
    """Play both. The formats start from different states, so a silence comes first."""
    rate = effect.sample_rate
    time_s = np.arange(rate // 4) / rate
    rising = 2 * time_s * np.sin(2 * np.pi * (80 + 4000 * time_s) * time_s)
    # A NAM LSTM has heard some silence already: in the file, and then in the player.
    heard = nam.STORED_SILENCE + rate // 2 if copy.info["format"] == "NAM LSTM" else 0
    turned = np.array([0.7, 0.2][:knobs])
    values = fixed.copy()
    for n, control in enumerate(effect.controls[:knobs]):
        values[n] = control.low + turned[n] * (control.high - control.low)
    ours = effect(Audio(np.pad(rising, (rate + heard, 0)), rate), values.tolist())
    theirs = copy(Audio(np.pad(rising, (rate, 0)), copy.sample_rate), turned.tolist())
    wanted, got = (audio.samples[0, -len(rising) :] for audio in (ours, theirs))
    error = np.abs(got - wanted).max()
    if not error <= TOLERANCE * max(1.0, np.abs(wanted).max()):
        raise NafxError(
            f"The exported {effect.name} plays differently from the effect (by up to {error:.2g}), "
            "so nothing was written. The network may be unstable: capture it again."
        )
