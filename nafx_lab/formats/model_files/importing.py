"""Make an effect of another tool's model file, whose format is told by its content."""

import json
from pathlib import Path

from nafx_lab.effects.effect import Control
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.effects.plausible import check_weights
from nafx_lab.errors import NafxError, notify
from nafx_lab.formats.model_files import rtneural, smartamp_pro, state_dict
from nafx_lab.formats.model_files.building import Imported
from nafx_lab.formats.model_files.fields import Fields, Unreadable, Unsupported
from nafx_lab.formats.model_files.nam import file as nam
from nafx_lab.formats.model_files.steerable import read_checkpoint
from nafx_lab.settings import check_receptive_field

FORMATS = (
    "nafx-lab reads .nafx, NAM, Wright/GuitarML, SmartAmpPro, RTNeural/AIDA-X, LSTM GEAR and "
    "steerable-nafx"
)
# Parsed JSON takes up to 25 times the memory of its text, so the items are counted first.
MAX_JSON_VALUES = 10_100_000
MAX_JSON_LISTS = 2_000_000
# What people pick by mistake: (how it starts, what it is and what to do).
MISTAKES = (
    ((b"version https://git-lfs",), "is a Git LFS pointer. Download the file that it stands for"),
    ((b"```", b"//"), "begins with a code fence or a comment. Delete all that is outside the { }"),
    ((b"<",), "is a web page. Download the raw file, not the page that shows it"),
    ((b"{\\rtf",), "was saved as rich text. Save it as plain text, or download it again"),
    ((b"\x80\x02\x8a",), "is a PyTorch file of the old kind, which is not safe to open"),
)


def import_effect(
    data: bytes, path: Path, *, size: float | None = None, sample_rate: int | None = None
) -> NeuralEffect:
    """Read the content of another tool's file. ``path`` names the effect and the errors."""
    for starts, mistake in MISTAKES:
        if data[:100].lstrip().startswith(starts):
            raise NafxError(f"{path.name} {mistake}.")
    try:
        found = read_checkpoint(data) if data.startswith(b"PK") else read_json(data, size)
        network, rate = found.network, sample_rate or found.sample_rate
        check_weights({name: x.numpy() for name, x in network.state_dict().items()})
        knobs = [
            Control(f"Knob {n + 1}", 0, 1, found.knob_default) for n in range(network.n_controls)
        ]
        effect = NeuralEffect(
            network,
            sample_rate=rate,
            name=str(found.metadata.get("name", "")).strip()[:200] or path.stem,
            controls=None if getattr(network, "offers_film", False) else knobs,
            input_gain=found.input_gain,
            output_gain=found.output_gain,
        )
        check_receptive_field(effect.reach.past, rate)
    except Unsupported as error:
        raise NafxError(
            f"Cannot load {path.name}: {error}. That is not supported. To bring it here, record "
            "its own plugin playing a dry clip, and capture that pair."
        ) from error
    except NafxError as error:
        raise NafxError(f"Cannot load {path.name}. {error}") from error
    except (Unreadable, ValueError) as error:  # torch's ValueError: sizes that cannot go together
        raise NafxError(
            f"Cannot load {path.name}: {error}. Export or download it again."
        ) from error
    effect.info |= {"format": found.format, "metadata": found.metadata}
    for notice in found.notices:
        notify(f"{path.name} {notice}")
    return effect


def read_json(data: bytes, size: float | None) -> Imported:
    document = Fields(parse_json(data))
    if "architecture" in document and "config" in document:
        found = nam.read_nam(document, 1.0 if size is None else size)
    elif "model_data" in document:
        found = state_dict.read_wright(document)
    elif "in_shape" in document and "layers" in document:
        found = rtneural.read_rtneural(document)
    elif any(key.endswith(state_dict.FIRST_WEIGHT) for key in document.values):
        found = state_dict.read_state_dict(document)
    elif "conv1d_stride" in document and "lstm" in document:
        found = smartamp_pro.read_smartamp_pro(document)
    elif "residual_channels" in document and "variables" in document:
        raise Unsupported("it is a GuitarML SmartAmp WaveNet")
    else:
        raise NafxError(f"It is JSON, but not a model of a known kind: {FORMATS} files.")
    if size is not None and not found.has_sizes:
        found.notices.append("has only one size, so size changes nothing.")
    return found


def parse_json(data: bytes) -> dict:
    """JSON as any editor may have saved it: UTF-8, 16 or 32, with a byte-order mark or without."""
    if data.count(b",") > MAX_JSON_VALUES or data.count(b"[") + data.count(b"{") > MAX_JSON_LISTS:
        raise NafxError("It holds more than the limit of 10,000,000 parameters. Use a smaller one.")
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # An old code page can only have changed names, never the sound.
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = text.strip("\ufeff\0\x1a \t\r\n")
    if not text.startswith("{"):
        raise NafxError(f"It is not a model file, or its start is damaged: {FORMATS} files.")
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise Unreadable(f"its JSON is damaged or cut off at {where} ({error.msg})") from error
    except RecursionError:
        raise Unreadable("its JSON is nested too deeply for a model") from None
