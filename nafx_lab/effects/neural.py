"""An effect made of a network and the gains around it."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import torch

from nafx_lab.effects.effect import Control, Effect, Saved
from nafx_lab.effects.rendering import CHUNK, Process
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.look_back import LookBack
from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import fit_channels
from nafx_lab.errors import NafxError, check_number
from nafx_lab.models.network import Network, build_network, check_receptive_field

# The engine is the faster of the two, once it has taken some seconds to compile. Torch finishes a
# small job long before that. The choice never depends on what ran earlier, so renders repeat.
SMALL_JOB = 3e9  # multiplications
SHORT_CLIP_S = 20.0


class NeuralEffect(Effect):
    """``output_gain * network(input_gain * x)``.

    The gains undo the scaling of training, so that the effect has the recordings' own levels.
    """

    kind = "neural"

    def __init__(
        self,
        network: Network,
        *,
        sample_rate: int,
        name: str = "Network",
        controls: Sequence[Control] | None = None,
        input_gain: float = 1.0,
        output_gain: float = 1.0,
    ) -> None:
        check_receptive_field(network.context + 1, sample_rate)
        if controls is None:
            controls = [Control(f"Control {n + 1}") for n in range(network.n_controls)]
        super().__init__(sample_rate=sample_rate, name=name, controls=controls)
        self.network = network.eval()
        self.in_channels, self.out_channels = network.in_channels, network.out_channels
        self.input_gain = check_number("input_gain", input_gain)
        self.output_gain = check_number("output_gain", output_gain)

    @property
    def receptive_field(self) -> int | None:
        return self.network.receptive_field

    @property
    def parameter_count(self) -> int:
        return self.network.parameter_count

    def look_back(self, controls: Sequence[float] | np.ndarray | None = None) -> LookBack:
        """Like ``stream()``, but torch computes the whole receptive field again for each block."""
        if self.network.recurrent:
            raise NafxError(f"{self.name} is recurrent: its past never ends. Use stream().")
        knobs = torch.from_numpy(self.control_values(controls))[None] if self.controls else None

        @torch.no_grad()
        def network(window: np.ndarray) -> np.ndarray:
            window = fit_channels(window, self.in_channels, self.out_channels)
            x = torch.tensor(window, dtype=torch.float32) * self.input_gain
            y = self.network(x.reshape(-1, self.in_channels, x.shape[-1]), knobs)
            return (y.flatten(0, 1) * self.output_gain).numpy()

        return LookBack(network, self.network.context)

    def _renderer(self, controls: np.ndarray, seconds: float) -> tuple[Process, int]:
        work = self.parameter_count * (seconds * self.sample_rate + self.network.context)
        small = work * self._renders <= SMALL_JOB and seconds <= SHORT_CLIP_S
        if not small or self.network.recurrent or self.network.context > CHUNK:
            return super()._renderer(controls, seconds)
        return self.look_back(controls).process, 0

    def lower(self, program: Program, x: Signal, controls: Signal) -> Signal:
        knobs = controls if self.controls else None
        y = self.network.lower(program, program.gain(x, self.input_gain), knobs)
        return program.gain(y, self.output_gain)

    def to_saved(self) -> Saved:
        config = {
            "network": self.network.kind,
            "settings": self.network.config,
            "input_gain": self.input_gain,
            "output_gain": self.output_gain,
        }
        return Saved(config, {k: v.cpu().numpy() for k, v in self.network.state_dict().items()})

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        config = saved.config
        with torch.random.fork_rng(devices=[]):  # loading leaves the user's random numbers alone
            network = build_network(config["network"], config["settings"])
        network.load_state_dict({k: torch.tensor(v) for k, v in saved.arrays.items()})
        return cls(
            network,
            sample_rate=sample_rate,
            input_gain=config["input_gain"],
            output_gain=config["output_gain"],
        )
