"""Effects from networks that nobody trained: a seed and an architecture are the whole design."""

from functools import partial
from typing import Any

from nafx_lab.effects.effect import Effect
from nafx_lab.effects.networks import rebuild_network
from nafx_lab.effects.neural import NeuralEffect
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.errors import NafxError, check_choice, check_count, check_number
from nafx_lab.layers.echo_loop import MAX_FEEDBACK
from nafx_lab.models.random_net import RandomNet, receptive_field
from nafx_lab.settings import MAX_LAYERS, check_receptive_field
from nafx_lab.tracing.tracer import record

MAX_GAIN_DB = 120.0

# Each seed was picked by measurement, for a tone near the dry guitar's and for its name's trait.
# The output gains bring the guitar example back to about its own loudness.
PRESETS: dict[str, dict[str, Any]] = {
    "overdrive": {
        "layers": 3, "dilation_growth": 1, "activation": "tanh", "init": "kaiming_normal",
        "bias": True, "input_gain_db": 18, "output_gain_db": -15.5, "seed": 37,
    },
    "fuzz": {
        "layers": 6, "dilation_growth": 1, "activation": "relu", "init": "kaiming_uniform",
        "bias": True, "input_gain_db": 20, "output_gain_db": -23.5, "seed": 19,
    },
    "grit": {
        "layers": 4, "activation": "sigmoid",
        "input_gain_db": 24, "output_gain_db": -16, "seed": 27,
    },
    "delay-like": {
        "layers": 8, "kernel_size": 2, "channels": 1, "dilation_growth": 4, "activation": "tanh",
        "init": "xavier_normal", "output_gain_db": 8.5, "seed": 4,
    },
    "smear": {
        "layers": 7, "kernel_size": 9, "dilation_growth": 4, "activation": "tanh",
        "init": "xavier_normal", "output_gain_db": 2, "seed": 6,
    },
    "wide stereo": {
        "layers": 5, "dilation_growth": 4, "activation": "tanh", "init": "kaiming_normal",
        "out_channels": 2, "input_gain_db": 6, "output_gain_db": -19, "seed": 11,
    },
    "echoes": {
        "layers": 3, "dilation_growth": 1, "activation": "tanh", "init": "kaiming_normal",
        "recurrent": True, "feedback_ms": 350, "input_gain_db": 6, "output_gain_db": -10.5,
        "seed": 8,
    },
}  # fmt: skip


def random_effect(
    *,
    layers: int = 6,
    kernel_size: int = 3,
    channels: int = 8,
    dilation_growth: int = 2,
    activation: str = "relu",
    init: str = "normal",
    bias: bool = False,
    depthwise: bool = False,
    in_channels: int = 1,
    out_channels: int = 1,
    input_gain_db: float = 0.0,
    output_gain_db: float = 0.0,
    link_gains: bool = False,
    recurrent: bool = False,
    feedback: float = 0.7,
    feedback_ms: float = 150.0,
    seed: int = 0,
    sample_rate: int = 44_100,
) -> NeuralEffect:
    """Make an effect from a network with random weights, after Steinmetz and Reiss (2020).

    Its own level can be anything, and it may carry DC: listen through a player, which tames both.

    Args:
        layers: Filter banks in series. Each but the last is followed by a waveshaper.
        kernel_size: Taps in each filter.
        channels: Signals that pass from one layer to the next.
        dilation_growth: Each layer's taps are this many times further apart than the last's.
        activation: The waveshaper: "linear", "leaky_relu", "tanh", "sigmoid", "relu", "elu",
            "selu", "gelu", "rrelu", "softplus", "softshrink", "sin" or "sin30".
        init: How the weights are drawn: "normal", "uniform_0.25", "uniform_1", "xavier_normal",
            "xavier_uniform", "kaiming_normal" or "kaiming_uniform".
        bias: Add an offset before each waveshaper, which makes it lopsided.
        depthwise: In the middle layers, filter each channel alone. It is cheaper.
        in_channels: 2 lets the left and right of a stereo input affect each other.
        out_channels: 2 gives stereo, also from a mono input.
        input_gain_db: Drive.
        output_gain_db: Level.
        link_gains: Turn the output down by as much as the input is turned up.
        recurrent: Put a loop of echoes, which always dies away, before the first layer.
        feedback: The share of an echo that goes round again, up to 0.95.
        feedback_ms: The loop's longest delay, from 5 to 2000.
        seed: The same seed and settings give the same weights on every machine.
        sample_rate: The rate that it runs at, in Hz.

    >>> effect = random_effect(layers=4, kernel_size=5, activation="tanh", seed=3)
    >>> effect.receptive_field, effect.parameter_count
    (61, 720)
    """
    settings = dict(locals())
    sample_rate = check_count("sample_rate", sample_rate, 4000, 768_000)
    frames = receptive_field(
        check_count("layers", layers, high=MAX_LAYERS),
        check_count("kernel_size", kernel_size, high=2**24),
        check_count("dilation_growth", dilation_growth, high=2**24),
    )
    check_receptive_field(min(frames, 2**63), sample_rate)
    check_number("feedback", feedback, 0, MAX_FEEDBACK)
    check_number("feedback_ms", feedback_ms, 5, 2000)
    for name in ("input_gain_db", "output_gain_db"):
        check_number(name, settings[name], -MAX_GAIN_DB, MAX_GAIN_DB)

    for_network = ["layers", "kernel_size", "channels", "dilation_growth", "activation", "init"]
    for_network += ["bias", "depthwise", "in_channels", "out_channels", "seed"]
    config = {name: settings[name] for name in for_network}
    config["feedback"] = feedback if recurrent else 0.0
    config["feedback_frames"] = round(feedback_ms * sample_rate / 1000)
    effect = NeuralEffect(
        rebuild_network("random", config),
        sample_rate=sample_rate,
        name=f"Random {activation} network, seed {seed}",
        input_gain=10 ** (input_gain_db / 20),
        output_gain=10 ** ((output_gain_db - (input_gain_db if link_gains else 0)) / 20),
    )
    # As plain numbers, which a file can hold even if NumPy's were given.
    effect.info["settings"] = {name: type(DEFAULTS[name])(settings[name]) for name in DEFAULTS}
    return effect


DEFAULTS: dict[str, Any] = dict(random_effect.__kwdefaults__ or {})


def random_preset(name: str, **changes: Any) -> NeuralEffect:
    """Make one of the named random effects, with any of `random_effect`'s settings changed.

    The names are "overdrive", "fuzz", "grit", "delay-like", "smear", "wide stereo" and "echoes".

    >>> random_preset("wide stereo").out_channels
    2
    """
    check_choice("The preset", name, PRESETS)
    effect = random_effect(**{**PRESETS[name], **changes})
    effect.name = f"Random {name}"
    return effect


def random_network_of(effect: Effect) -> RandomNet:
    """Return the network inside a random effect, and refuse any other effect."""
    network = getattr(effect, "network", None)
    if not isinstance(network, RandomNet):
        raise NafxError(f"{effect.name} is not a random network. Make one with random_effect().")
    return network


class LayerTap(Effect):
    """What comes out of one layer (counted from 1) of a random effect: some channels, or all."""

    def __init__(self, effect: NeuralEffect, layer: int, channels: range | None = None) -> None:
        super().__init__(sample_rate=effect.sample_rate, name=f"Layer {layer}")
        self.network, self.input_gain = random_network_of(effect), effect.input_gain
        config = self.network.config
        self.layer = check_count("layer", layer, high=config["layers"])
        width = config["out_channels"] if layer == config["layers"] else config["channels"]
        self.channels = range(width) if channels is None else channels
        self.in_channels, self.out_channels = effect.in_channels, len(self.channels)
        self.controls = effect.controls
        self.context = receptive_field(layer, config["kernel_size"], config["dilation_growth"]) - 1

    @property
    def receptive_field(self) -> int | None:
        return None if self.network.loop else self.context + 1

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        layers, n_controls = partial(self.network, depth=self.layer), len(self.controls)
        trace = record(lambda: layers, self.name, self.in_channels, n_controls, self.context)
        output = trace.lower(program, program.gain(x, self.input_gain), controls)
        return program.slice(output, self.channels.start, self.channels.stop)
