"""An effect that is a trace of a torch module. It plays, and its file opens, without the class."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from nafx_lab.effects.effect import Control, Effect, Saved
from nafx_lab.effects.rendering import Process
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.program import Program
from nafx_lab.engine.stream import Stream, fit_channels
from nafx_lab.errors import check_count, check_number
from nafx_lab.tracing.trace import MAX_PARAMETERS, Trace

WEIGHTS = "weights/"  # In a file, the module's state_dict lies under this prefix.
MAX_WEIGHTS_BYTES = 24 * 2**20  # Above this, a file has room for the trace's copy alone.


class TracedEffect(Effect):
    """``output_gain * network(input_gain * x)``.

    The gains undo the scaling of training, so that the effect has the recordings' own levels.
    """

    kind = "traced"
    trace: Trace
    weights: dict[str, np.ndarray]  # the module's own, from which training can go on
    _parameter_count: int

    def __init__(
        self,
        *,
        sample_rate: int,
        name: str,
        controls: Sequence[Control],
        input_gain: float,
        output_gain: float,
    ) -> None:
        super().__init__(sample_rate=sample_rate, name=name, controls=controls)
        self.input_gain = check_number("input_gain", input_gain)
        self.output_gain = check_number("output_gain", output_gain)

    @property
    def receptive_field(self) -> int | None:
        return None if self.trace.recurrent else self.trace.past + self.trace.future + 1

    @property
    def parameter_count(self) -> int:
        return self._parameter_count

    def lower(self, p: Program, x: Signal, controls: Signal, ended: Signal | None = None) -> Signal:
        y = self.trace.lower(p, p.gain(x, self.input_gain), controls, ended)
        return p.gain(y, self.output_gain)

    def _renderer(self, controls: np.ndarray, seconds: float) -> tuple[Process, int]:
        """A module that looks ahead pads the end of a clip, so one more channel marks that end."""
        if not self._looks_ahead():
            return super()._renderer(controls, seconds)
        n = self.in_channels
        p = Program(self.sample_rate, n + 1, len(self.controls))
        y = self.lower(p, p.slice(p.input, 0, n), p.controls, p.slice(p.input, n, n + 1))
        streams: list[Stream] = []
        frames_left = round(seconds * self.sample_rate)

        def process(block: np.ndarray) -> np.ndarray:
            nonlocal frames_left
            ended = np.arange(block.shape[1], dtype=np.float32) >= frames_left
            frames_left -= block.shape[1]
            lanes = fit_channels(block, n, self.out_channels).reshape(-1, n, block.shape[1])
            streams.extend(Stream(p, y, controls) for _ in lanes[len(streams) :])
            pairs = zip(streams, lanes, strict=True)
            return np.vstack([stream.process(np.vstack([lane, ended])) for stream, lane in pairs])

        return process, self.trace.future

    def _looks_ahead(self) -> bool:
        return self.trace.future > 0

    def to_saved(self) -> Saved:
        trace, arrays = self.trace.to_saved()
        if sum(array.nbytes for array in self.weights.values()) <= MAX_WEIGHTS_BYTES:
            # A buffer may hold infinity, as a mask does, which no file may.
            arrays |= {WEIGHTS + key: np.nan_to_num(x) for key, x in self.weights.items()}
        gains = {"input_gain": self.input_gain, "output_gain": self.output_gain}
        return Saved({"trace": trace, "parameter_count": self.parameter_count, **gains}, arrays)

    @classmethod
    def from_saved(cls, saved: Saved, sample_rate: int) -> Self:
        config, arrays = saved.config, saved.arrays
        own = {key: array for key, array in arrays.items() if not key.startswith(WEIGHTS)}
        trace = Trace.from_saved(config["trace"], own, sample_rate)
        effect = cls(
            sample_rate=sample_rate,
            name="Network",
            controls=numbered_controls(trace.n_controls),
            input_gain=config["input_gain"],
            output_gain=config["output_gain"],
        )
        effect.trace = trace
        effect.in_channels, effect.out_channels = trace.in_channels, trace.out_channels
        effect.weights = {k.removeprefix(WEIGHTS): x for k, x in arrays.items() if k not in own}
        count = config["parameter_count"]
        effect._parameter_count = check_count("The number of parameters", count, 0, MAX_PARAMETERS)
        return effect


def numbered_controls(count: int) -> list[Control]:
    return [Control(f"Control {n + 1}") for n in range(count)]
