"""The one table of architectures. Training, saved files, menus and the manual all read it.

A row gives its code as "module:name", which is imported on first use. So a menu is drawn without
waiting for torch, and the file reader does not load the recipes. A saved file gives only a row's
``kind``, and never names code.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from nafx_lab.errors import check_choice

MODELS, RECIPES = "nafx_lab.models.", "nafx_lab.training.recipes."


@dataclass(frozen=True)
class Architecture:
    """``name`` is what ``architecture=`` takes, and ``label`` is what a menu shows."""

    name: str
    label: str
    network: str  # its torch class
    recipes: Mapping[str, str] = field(default_factory=dict)  # by job: "capture", "steer", "match"
    about: str = ""  # for the manual
    builder: str = ""  # a function with simpler settings than the class has
    kind: str | None = ""  # what a file calls the class, if not ``name``; None if it has no name
    fits: Callable[[Any], bool] = lambda network: True  # for a class that several rows share
    choices: Mapping[str, dict[str, Any]] = field(default_factory=lambda: {"": {}})  # for menus

    @property
    def network_class(self) -> Any:
        return resolve_name(self.network)

    @property
    def build(self) -> Callable[..., Any]:
        return resolve_name(self.builder or self.network)

    def recipe(self, job: str) -> Any:
        return resolve_name(self.recipes[job])


ARCHITECTURES = [
    Architecture(
        "lstm",
        "LSTM",
        MODELS + "recurrent:RecurrentNet",
        {"capture": RECIPES + "capture:RECURRENT"},
        "A recurrent network: it carries a state from each sample to the next",
        builder=MODELS + "recurrent:lstm",
        kind="recurrent",
        fits=lambda network: network.config["cell"] == "lstm",
        choices={", 32 units": {"hidden_size": 32}, ", 96 units": {"hidden_size": 96}},
    ),
    Architecture(
        "gru",
        "GRU",
        MODELS + "recurrent:RecurrentNet",
        {"capture": RECIPES + "capture:RECURRENT"},
        "A simpler recurrent network",
        builder=MODELS + "recurrent:gru",
        kind="recurrent",
        fits=lambda network: network.config["cell"] == "gru",
        choices={", 32 units": {"hidden_size": 32}},
    ),
    Architecture(
        "a2",
        "A2, Neural Amp Modeler's WaveNet",
        MODELS + "wavenet:WaveNet",
        {"capture": RECIPES + "capture:A2"},
        "The WaveNet that Neural Amp Modeler's trainer makes, with 8 channels or 3",
        builder=MODELS + "wavenet:a2",
        kind="wavenet",
        fits=lambda network: network.is_a2,
    ),
    Architecture(
        "wavenet",
        "WaveNet",
        MODELS + "wavenet:WaveNet",
        {"capture": RECIPES + "capture:WAVENET"},
        "A stack of dilated convolutions, whose outputs are summed",
        builder=MODELS + "wavenet:stacked",
        choices={"": {"channels": 8, "stacks": 2}},
    ),
    Architecture(
        "conv_lstm",
        "Conv-LSTM",
        MODELS + "recurrent:ConvLSTM",
        {"capture": RECIPES + "capture:GUARDED"},
        "Two convolutions, and then an LSTM",
    ),
    Architecture(
        "sidechain",
        "Side chain: dynamics and drive",
        MODELS + "sidechain:SidechainNet",
        {"steer": RECIPES + "steer:SIDECHAIN", "match": RECIPES + "match:SIDECHAIN"},
        "Envelope followers set a gain, as in a compressor, and a short TCN colours the sound",
    ),
    Architecture(
        "long_conv",
        "Long convolution: reverb and echo",
        MODELS + "long_conv:LongConvNet",
        {"steer": RECIPES + "steer:LONG_CONV"},
        "One impulse response of 0.5 to 5 s, whose decay the controls stretch, and a soft clipper",
    ),
    Architecture(
        "tcn",
        "The steering paper's TCN",
        MODELS + "tcn:TCN",
        {
            "capture": RECIPES + "capture:TCN",
            "steer": RECIPES + "steer:TCN",
            "match": RECIPES + "match:TCN",
        },
        "The steering paper's temporal convolutional network. A wet with a tail gets 5 layers",
    ),
    Architecture(
        "max78000",
        "8 bits, for the MAX78000",
        MODELS + "quantised:QuantisedNet",
        {"capture": RECIPES + "eight_bit:FAST"},
        "An 8-bit network for a small chip: see [The 8-bit lab](hardware.md)",
        builder=RECIPES + "eight_bit:new_effect",
        kind=None,  # With its signal path, it is saved as an effect of its own kind.
        choices={},  # It has a widget of its own.
    ),
    Architecture(
        "modulation",
        "Modulation: tremolo, chorus, flanger, phaser",
        MODELS + "modulation:Modulation",
        dict.fromkeys(("capture", "steer"), RECIPES + "modulation.choosing:SEARCH"),
        "A tremolo, chorus, flanger or phaser: see [Effects that move](modulation.md)",
        builder=MODELS + "modulation:standing_still",
    ),
    # These have no label, as they are not asked for by name. They are made in other ways.
    Architecture(
        "stereo_modulation",
        "",
        MODELS + "modulation:StereoModulation",
        dict.fromkeys(("capture", "steer"), RECIPES + "modulation.choosing:SEARCH"),
    ),
    Architecture("random", "", MODELS + "random_net:RandomNet"),
    Architecture("aimed", "", MODELS + "aimed:AimedNet"),
    Architecture("stack", "", MODELS + "stack:Stack"),
]


def offered(job: str) -> dict[str, Architecture]:
    """The rows that a job can be asked for, by name."""
    return {row.name: row for row in ARCHITECTURES if row.label and job in row.recipes}


def menu(job: str) -> dict[str, dict[str, Any]]:
    """What a widget offers for a job: labels, and the keywords that each stands for."""
    entries: dict[str, dict[str, Any]] = {"Chosen for the pair": {}}
    for row in offered(job).values():
        for ending, settings in row.choices.items():
            entries[row.label + ending] = {"architecture": row.name, **settings}
    return entries


def kinds() -> dict[str, Architecture]:
    """The rows by the name that a saved file gives their class."""
    return {row.kind or row.name: row for row in ARCHITECTURES if row.kind is not None}


def class_of(kind: str) -> Any:
    check_choice("The kind of network", kind, kinds())
    return kinds()[kind].network_class


def row_of(network: Any) -> Architecture | None:
    """The first row that has this network's class. A subclass has none."""
    fitting = (r for r in ARCHITECTURES if type(network) is r.network_class and r.fits(network))
    return next(fitting, None)
