"""The paper's whole signal path, around a network for the MAX78000, as an ordinary effect."""

import copy
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.io import AudioLike, as_audio
from nafx_lab.effects.effect import Effect, Saved
from nafx_lab.effects.networks import to_numpy
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.errors import NafxError, check_choice, check_count
from nafx_lab.hardware.costs import Cost, cost
from nafx_lab.hardware.dither import FRACTION_BITS, channel_keys
from nafx_lab.hardware.layer import HIGH, LOW, Layer
from nafx_lab.hardware.signal_path import EMPHASIS, FULL_SCALE, SignalPath
from nafx_lab.measure.spectra import a_weighted_level_db
from nafx_lab.models.quantised import QuantisedNet
from nafx_lab.tracing.tracer import record

PATH_SWITCHES = ("sixteen_bit", "emphasis", "dither", "seed")
NETWORK_SWITCHES = ("input_channels", "weight_bits", "rounding", "wide_output")


class QuantisedEffect(Effect):
    """16 bits in, pre-emphasis, dithered 8-bit channels, the network, de-emphasis.

    The chip takes ``buffer_size`` samples at a time and keeps nothing in between, so the buffer
    sets cost and latency, and never the sound. That latency is not added here.
    """

    kind = "max78000"

    def __init__(
        self,
        network: QuantisedNet,
        path: SignalPath,
        *,
        buffer_size: int = 192,
        name: str = "8 bits",
    ) -> None:
        super().__init__(sample_rate=path.sample_rate, name=name)
        self.network, self.path = network.eval(), path
        self.buffer_size = check_count("buffer_size", buffer_size)

    @cached_property
    def module(self) -> QuantisedNet:  # type: ignore[override]
        """The network on the chip, without the gains, emphasis and dither around it."""
        return copy.deepcopy(self.network).requires_grad_()

    @property
    def receptive_field(self) -> int:
        """That of the network. The emphasis filters around it are not counted."""
        return self.network.context + 1

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.network.convs.parameters())

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of ``capture`` and ``changed`` that describe this effect."""
        switches = {name: getattr(self.path, name) for name in PATH_SWITCHES}
        return {**self.network.settings, **switches, "buffer_size": self.buffer_size}

    @property
    def layers(self) -> list[Layer]:
        """The network in integers, for ``nafx.hardware.run`` and ``check``."""
        return self.network.integer_layers()

    def cost(self) -> Cost:
        """What it would cost on the chip."""
        net = self.network
        sizes = net.in_channels, net.hidden_channels, self.buffer_size
        return cost(
            *sizes,
            weight_bits=net.weight_bits,
            sample_rate=self.sample_rate,
            dither=self.path.dither,
        )

    def integers(self, audio: AudioLike) -> np.ndarray:
        """The 8-bit input (channels, 512 + frames) for the first channel, after a silent past."""
        signal = as_audio(audio).channel(0).resample(self.sample_rate).samples[0]
        past = self.network.context
        return self.path.encode(signal, self.network.in_channels, -past, past + len(signal))

    def silence(self) -> Audio:
        """A second of what comes out when nothing goes in, without its DC."""
        output = self(Audio(np.zeros(self.sample_rate * 5 // 4), self.sample_rate)).crop(0.25)
        return output.with_samples(output.samples - np.median(output.samples))

    def noise_floor_db(self) -> float:
        """The hiss with no input, in A-weighted dBFS; -200 if there is none. ESR hardly sees it."""
        return a_weighted_level_db(self.silence())

    def changed(self, **switches: Any) -> "QuantisedEffect":
        """A copy with steps switched, and no more training.

        ``sixteen_bit``, ``emphasis``, ``dither`` and ``wide_output`` are True or False.
        ``rounding=False`` plays the same weights in float, with no dither or 8-bit signals. Also
        ``input_channels``, ``weight_bits``, ``buffer_size`` and the dither's ``seed``.

        >>> import nafx_lab as nafx
        >>> effect = nafx.example_effect("max78000_overdrive")
        >>> effect.changed(weight_bits=4, dither=False).cost().weight_bytes
        7500
        """
        for name in switches:
            check_choice("A switch", name, (*PATH_SWITCHES, *NETWORK_SWITCHES, "buffer_size"))
        network = self.network.changed(
            **{k: switches[k] for k in NETWORK_SWITCHES if k in switches}
        )
        path = replace(self.path, **{k: switches[k] for k in PATH_SWITCHES if k in switches})
        if path.emphasis != self.path.emphasis:
            # Drive the network as hard as before at 1 kHz.
            at_1_khz = float(abs(1 - EMPHASIS * np.exp(-2j * np.pi * 1000 / self.sample_rate)))
            gain = 1 / at_1_khz if path.emphasis else at_1_khz
            path = replace(
                path, input_gain=path.input_gain * gain, output_gain=path.output_gain / gain
            )
        buffer_size = switches.get("buffer_size", self.buffer_size)
        other = QuantisedEffect(network, path, buffer_size=buffer_size, name=self.name)
        other.input_level_db = self.input_level_db
        return other

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        path, channels = self.path, self.network.in_channels
        if path.sixteen_bit:
            limits = {"low": -FULL_SCALE, "high": FULL_SCALE - 1}
            scale = 2 * FULL_SCALE * path.trim
            x = program.dither(x, keys=[0], scale=scale, taps=(), shift=1, **limits)
        else:
            x = x * (FULL_SCALE * path.trim)
        x = program.conv(x, np.array([[path.emphasis_taps]]))
        if self.network.rounding:
            x = program.dither(
                x,
                keys=channel_keys(path.seed, channels),
                scale=path.steps_per_unit * 2**FRACTION_BITS,
                taps=path.dither_taps,
                shift=FRACTION_BITS,
                low=LOW,
                high=HIGH,
            )
        else:
            x = program.mix(
                program.clip(x * path.steps_per_unit, LOW, HIGH), np.ones((channels, 1))
            )
        trace = record(
            lambda: self.network.from_steps, self.name, channels, 0, self.network.context
        )
        y = trace.lower(program, x, controls)
        return program.biquad(y, np.array([path.output_gain, 0, 0, 1, -path.pole, 0]))

    def to_saved(self) -> Saved:
        arrays = {key: to_numpy(value) for key, value in self.network.state_dict().items()}
        for n, conv in enumerate(self.network.convs):
            if conv.is_rounded:  # A quarter of the size.
                arrays[f"convs.{n}.weight"] = to_numpy(conv.integers()[0]).astype(np.int8)
        path = {key: value for key, value in asdict(self.path).items() if key != "sample_rate"}
        config = {"network": self.network.settings, "path": path, "buffer_size": self.buffer_size}
        return Saved(config, arrays)

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        with torch.random.fork_rng(devices=[]):
            network = QuantisedNet(**saved.config["network"])
        network.load_state_dict({key: torch.tensor(value) for key, value in saved.arrays.items()})
        network.integer_layers()  # Refuses a shift that the chip does not have.
        for n, conv in enumerate(network.convs):
            if saved.arrays[f"convs.{n}.weight"].dtype == np.int8:
                conv.weight.data *= conv.step
        path = SignalPath(sample_rate, **saved.config["path"])
        return cls(network, path, buffer_size=saved.config["buffer_size"])


def as_quantised(effect: Any, purpose: str) -> QuantisedEffect:
    """Return the effect if it was made for the MAX78000, and otherwise say how to make one."""
    if not isinstance(effect, QuantisedEffect):
        name = getattr(effect, "name", effect)
        raise NafxError(
            f"{purpose} needs a network for the MAX78000, which {name!r} "
            'is not. Capture one with nafx.capture(dry, wet, architecture="max78000").'
        )
    return effect
