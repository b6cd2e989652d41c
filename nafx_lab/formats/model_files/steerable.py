"""The checkpoints of Steinmetz and Reiss's steerable-nafx: whole modules, pickled by torch."""

import io
import pickletools
import warnings
import zipfile
from functools import reduce
from typing import Any

import torch
from torch import nn

from nafx_lab.effects.networks import rebuild_network
from nafx_lab.errors import NafxError
from nafx_lab.files import MAX_MODEL_FILE_BYTES
from nafx_lab.formats.model_files.building import Imported
from nafx_lab.formats.model_files.fields import Unreadable, Unsupported, shown

SAMPLE_RATE = 44_100  # Not in the files: it is the rate of the authors' recordings.
MAX_PICKLE_BYTES = 2**20  # The weights lie outside the pickle, which takes 2 kB a block.

# Empty stand-ins for the classes of the authors' notebook. None of their code is run.
STAND_INS = [
    (type(name, (nn.Module,), {}), f"__main__.{name}") for name in ("TCN", "TCNBlock", "FiLM")
]
LAYERS = [nn.ModuleList, nn.Conv1d, nn.Linear, nn.PReLU]
ALLOWED_NAMES = {
    *(name for _, name in STAND_INS),
    *(f"{layer.__module__}.{layer.__name__}" for layer in LAYERS),
    "__builtin__.set",
    "collections.OrderedDict",
    "torch.FloatStorage",
    "torch._utils._rebuild_parameter",
    "torch._utils._rebuild_tensor_v2",
}


def read_checkpoint(data: bytes) -> Imported:
    try:
        check_archive(data)
        allowed: list[Any] = [*STAND_INS, *LAYERS, set]
        with torch.serialization.safe_globals(allowed), warnings.catch_warnings(action="ignore"):
            saved = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        return rebuild(saved)
    except (Unreadable, NafxError):
        raise
    except Exception as error:  # zipfile, pickle and torch each have their own ways to fail.
        raise Unreadable("its archive or the checkpoint in it is damaged or cut off") from error


def check_archive(data: bytes) -> None:
    """Look before unpickling: torch's own list of safe names has some that can take any memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_MODEL_FILE_BYTES:
            raise Unsupported("it unpacks to more than the limit of 64 MB")
        pickles = [member for member in members if member.filename.lower().endswith("/data.pkl")]
        if len(pickles) != 1:
            raise NafxError("It is a zip archive. Unpack it and load the model file inside.")
        if archive.testzip() is not None:  # torch itself ignores the checksums
            raise Unreadable("its checksums show that it is damaged")
        if pickles[0].file_size > MAX_PICKLE_BYTES:
            raise Unsupported("it is a PyTorch file, but not a steerable-nafx checkpoint")
        names = {
            str(argument).replace(" ", ".")
            for opcode, argument, _ in pickletools.genops(archive.read(pickles[0]))
            if opcode.name == "GLOBAL"
        }
    if "__main__.TCN" not in names:
        raise Unsupported("it is a PyTorch file, but not a whole steerable-nafx model (*_full.pt)")
    if others := sorted(names - ALLOWED_NAMES):
        raise Unsupported(f"it asks for {shown(others[0])}, which no published checkpoint has")


def rebuild(saved: Any) -> Imported:
    """Copy the weights into our own TCN, which has the same names for them."""
    film = getattr(saved.blocks[0], "film", None)
    settings = {
        "layers": len(saved.blocks),
        "channels": saved.n_channels,
        "kernel_size": saved.kernel_size,
        "dilation_growth": saved.dilation_growth,
        "n_controls": 0 if film is None else film.adaptor.weight.shape[1],
    }
    network = rebuild_network("tcn", settings)
    for n, block in enumerate(saved.blocks):
        if tuple(block.conv.dilation) != (saved.dilation_growth**n,) or any(block.conv.padding):
            raise Unsupported(f"block {n} is not dilated and padded as the published ones are")
    for name, ours in network.state_dict().items():
        theirs: Any = reduce(getattr, name.split("."), saved)
        if theirs.shape != ours.shape:
            raise Unsupported(f"{name} has the shape {list(theirs.shape)}, not {list(ours.shape)}")
        ours.copy_(theirs.detach())
    return Imported(network, "steerable-nafx", SAMPLE_RATE)
