"""Playing a program block by block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nafx_lab.audio.samples import as_samples
from nafx_lab.engine.builder import Builder
from nafx_lab.engine.graph import Signal
from nafx_lab.engine.table import aligned_zeros, assemble
from nafx_lab.errors import NafxError

NOT_FINITE = "The sound holds NaN or infinite samples. Remove them and try again."


class Meter(NamedTuple):
    """The level at one point of an effect, over the last 300 ms or so, in dBFS."""

    label: str
    rms_db: float
    peak_db: float


class Stream:
    """An effect that is playing: it remembers its past between blocks of any size.

    Get one from ``effect.stream()``. A mono effect gives each channel a memory of its own.

    A ``live`` stream must go on whatever happens, as the plugin does. It clips its input 80 dB
    above full scale. If it overflows all the same, it is silent for at most 128 frames and then
    starts again. Any other stream hands the NaN on, so that its caller can tell.
    """

    def __init__(
        self,
        program: Builder,
        output: Signal,
        controls: Sequence[float] | np.ndarray | None = None,
        *,
        live: bool = False,
    ) -> None:
        from nafx_lab.engine.kernels import runner  # numba is slow to import

        so_far = output, len(program.steps), program.warm_up_s
        if so_far not in program.tables:
            program.tables[so_far] = assemble(program, output)
        self._table = table = program.tables[so_far]
        self._runner, self._live = runner.compiled_runner(), live
        self._fixed = (
            table.operations,
            runner.kernel_addresses(table.operations),
            table.weights,
            aligned_zeros(table.signals_size),
            np.zeros(table.clock_count, np.int64),
            table.input,
            table.output,
        )
        self.sample_rate, self.out_channels = table.sample_rate, table.out_channels
        self.latency_samples = table.latency_samples  # Above 0 only where rates differ inside.
        self._controls = np.zeros(table.control_count, np.float32)
        if controls is not None:
            self._controls = check_controls(controls, table.control_count)
        self.reset()

    def reset(self) -> None:
        """Forget all that has been played."""
        self._channels: int | None = None
        self._overflowed = False
        self._state = np.zeros((0, self._table.state_size), np.float32)

    def process(self, block: ArrayLike, controls: ArrayLike | None = None) -> np.ndarray:
        """The effect's answer to the next ``block`` of (channels, frames); 1-D is mono.

        The first block starts at its ``controls``. After that they glide to new values in 20 ms,
        and stay where they are when left out. A block is read as ``Audio`` reads samples, and
        one that is refused changes nothing.
        """
        table = self._table
        x = as_samples(block, channels=self._channels or table.in_channels)
        wanted = self._controls
        if controls is not None:
            wanted = check_controls(controls, table.control_count)
        channels = len(x)
        x = fit_channels(x, table.in_channels, table.out_channels)
        if self._channels is None:
            if not np.isfinite(x).all():
                raise NafxError(NOT_FINITE)
            self._start(len(x), wanted)
            self._channels = channels
        elif channels != self._channels:
            raise NafxError(
                f"This stream began with {self._channels} channel(s) and the block has {channels}. "
                "If its frames come first, pass block.T. Else start a new stream, or call reset()."
            )
        if self._overflowed and (wanted != self._first_controls).any() and np.isfinite(x).all():
            self._start(len(x), wanted)  # The controls that it started with may be to blame.
        y = self._run(x, wanted, settling=False)
        self._controls = wanted
        return y

    def meters(self) -> list[Meter]:
        """The levels inside the effect: for a chain, at its input and after every stage."""
        readings = []
        for label, place in self._table.meters:
            lanes = max(len(self._state), 1)
            power = max(self._state[:, place].sum() / lanes, 1e-12)
            peak = self._state[:, place + 1].max(initial=1e-6)
            readings.append(Meter(label, float(10 * np.log10(power)), float(20 * np.log10(peak))))
        return readings

    def _start(self, channels: int, controls: np.ndarray) -> None:
        """Find where every layer rests on silence, then play any warm-up that was asked for."""
        table = self._table
        lanes = channels // table.in_channels
        self._first_controls, self._new_state = controls, np.zeros(0, np.float32)
        self._state = aligned_zeros(lanes * table.state_size).reshape(lanes, table.state_size)
        self._run(np.zeros((channels, 1), np.float32), controls, settling=True)
        self._run(np.zeros((channels, table.warm_up_samples), np.float32), controls, settling=False)
        if self._live:
            self._new_state = self._state[0].copy()

    def _run(self, x: np.ndarray, controls: np.ndarray, *, settling: bool) -> np.ndarray:
        y = np.empty((len(self._state) * self._table.out_channels, x.shape[1]), np.float32)
        states = self._state, self._new_state
        overflows = self._runner(*self._fixed, *states, controls, x, y, settling)
        if overflows < 0:
            raise NafxError(NOT_FINITE)
        self._overflowed = overflows > 0
        return y


def check_controls(controls: ArrayLike, count: int) -> np.ndarray:
    """``count`` finite numbers as float32, or a refusal."""
    try:
        plain = controls.tolist() if hasattr(controls, "detach") else controls  # type: ignore[union-attr]
        values = np.array(plain, np.float32, ndmin=1)
    except (TypeError, ValueError, RuntimeError):
        values = np.full(count + 1, np.nan, np.float32)
    if values.shape != (count,) or not np.isfinite(values).all():
        wanted = f"{count} control(s), each a finite number" if count else "no controls"
        raise NafxError(f"This effect takes {wanted}, not controls={controls!r}.")
    return values


def fit_channels(x: np.ndarray, in_channels: int, out_channels: int) -> np.ndarray:
    """The channels that an effect is fed with.

    A mono effect takes any number, each on its own. A stereo one hears mono on both sides, and
    a mono-to-stereo one hears the mean of the channels.
    """
    if len(x) == in_channels or in_channels == out_channels == 1:
        return x
    if in_channels == 1:
        return x.mean(axis=0, keepdims=True)
    if len(x) == 1:
        return np.broadcast_to(x, (in_channels, x.shape[1]))
    raise NafxError(
        f"This effect takes 1 or {in_channels} channels, not {len(x)}. "
        "Pick one with audio.channel(0)."
    )
