"""The operations that every effect is written in.

Weights are NumPy arrays in torch's layout. An ``Operand`` is a signal, a number, or an array
with one number for each channel, so any of them can follow a knob.

Where an operation has ``settled``, True starts it as if silence had always been playing into
the program (inner layers then hold the constants that their biases make), and False starts it
from zeros.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nafx_lab.engine import layouts
from nafx_lab.engine.builder import Builder, shared_channels
from nafx_lab.engine.graph import GROUP, Binary, Cell, Code, Operand, Signal, Unary

FILTER_KINDS = ("lowpass", "highpass", "bandpass")


class Program(Builder):
    """A streaming program under construction, starting from ``input`` and ``controls``.

    ``conv``, ``delay``, ``constant``, ``at_rate`` and ``oversample`` come from ``Builder``.

    >>> from nafx_lab.engine.stream import Stream
    >>> p = Program(44_100)
    >>> clipped = p.clip(4 * p.input, -1, 1)
    >>> Stream(p, clipped).process(np.array([[0.125, -0.5]])).tolist()
    [[0.5, -1.0]]
    """

    # Sample by sample

    def gain(self, x: Signal, gain: Operand) -> Signal:
        return x if isinstance(gain, float | int) and gain == 1 else x * gain

    def minimum(self, a: Operand, b: Operand) -> Signal:
        return self.binary(Binary.MINIMUM, a, b)

    def maximum(self, a: Operand, b: Operand) -> Signal:
        return self.binary(Binary.MAXIMUM, a, b)

    def clip(self, x: Signal, low: Operand, high: Operand) -> Signal:
        return self.minimum(self.maximum(x, low), high)

    def db_to_gain(self, level_db: Signal) -> Signal:
        return self.unary(Unary.EXP, level_db * (np.log(10) / 20))

    def gain_to_db(self, gain: Signal, floor_db: float = -120.0) -> Signal:
        return self.unary(Unary.LOG, self.maximum(gain, 10 ** (floor_db / 20))) * (20 / np.log(10))

    def activation(self, x: Signal, name: str) -> Signal:
        """One of ``graph.Unary``, by its name in lower case."""
        return self.unary(Unary[name.upper()], x)

    # Channels

    def slice(self, x: Signal, start: int, stop: int) -> Signal:
        """Channels ``start`` up to ``stop``, at no cost."""
        if not 0 <= start <= stop <= x.channels:
            raise ValueError(f"Channels {start} to {stop} are not among {x.channels}.")
        return replace(x, first_channel=x.first_channel + start, channels=stop - start)

    def split(self, x: Signal) -> list[Signal]:
        """Each channel on its own: ``drive, tone = p.split(controls)``."""
        return [self.slice(x, channel, channel + 1) for channel in range(x.channels)]

    def concat(self, *parts: Signal) -> Signal:
        """The channels of all parts, in order."""
        joined, *others = self.together(*(part for part in parts if part.channels))
        for part in others:
            channels, end = joined.channels + part.channels, joined.first_channel + joined.channels
            if part.step is joined.step and part.first_channel == end:
                joined = replace(joined, channels=channels)  # Neighbours need no copy.
            else:
                joined = self.emit(Code.COPY, channels, [joined, part], inputs=joined.channels)
        return joined

    def mix(self, x: Signal, matrix: np.ndarray) -> Signal:
        """``matrix[out, in] @ x`` at every frame."""
        return self.conv(x, np.asarray(matrix)[:, :, None])

    # Layers with memory

    def long_conv(self, x: Signal, kernels: np.ndarray, settled: bool = True) -> Signal:
        """Convolve with ``kernels[out, in, N]``, whose tap 0 meets the newest sample.

        The first taps are applied directly and later ones by ever longer FFTs, each of which
        has its answer ready just in time: there is no latency.
        """
        if settled:
            rest = self.rest(x)
            at_rest = self.mix(rest, kernels.sum(axis=-1, dtype=np.float64))
            return self.long_conv(x - rest, kernels, settled=False) + at_rest
        outputs, inputs, _ = kernels.shape
        y = self.conv(x, kernels[:, :, : layouts.PARTITION_SIZES[0]][:, :, ::-1], settled=False)
        for size, count, weights in layouts.partitions(kernels):
            y += self.emit(
                Code.SPECTRAL,
                outputs,
                [x],
                weights=weights,
                state_size=GROUP + size * (inputs * (1 + 2 * count) + 4 * outputs),
                inputs=inputs,
                size=size,
                taps=count,
            )
        return y

    def lstm(
        self,
        x: Signal,
        w_ih: np.ndarray,
        w_hh: np.ndarray,
        bias: np.ndarray,
        h0: np.ndarray | None = None,
        c0: np.ndarray | None = None,
    ) -> Signal:
        """One LSTM layer, gates in the order i, f, g, o; ``bias`` is the sum of torch's two."""
        return self._recurrent(Cell.LSTM, x, np.column_stack([bias, w_hh, w_ih]), h0, c0)

    def gru(
        self,
        x: Signal,
        w_ih: np.ndarray,
        w_hh: np.ndarray,
        b_ih: np.ndarray,
        b_hh: np.ndarray,
        h0: np.ndarray | None = None,
    ) -> Signal:
        """One GRU layer, gates in the order r, z, n."""
        from_input = np.column_stack([b_ih, np.zeros_like(w_hh), w_ih])
        from_hidden = np.column_stack([b_hh, w_hh, np.zeros_like(w_ih)])
        n = 2 * w_hh.shape[1]  # r scales only the hidden part of n, so its parts stay apart.
        gates = np.vstack([from_input[:n] + from_hidden[:n], from_input[n:], from_hidden[n:]])
        return self._recurrent(Cell.GRU, x, gates, h0, None)

    def rnn(
        self,
        x: Signal,
        w_ih: np.ndarray,
        w_hh: np.ndarray,
        bias: np.ndarray,
        h0: np.ndarray | None = None,
        relu: bool = False,
    ) -> Signal:
        """``h = tanh(w_ih @ x + w_hh @ h + bias)``, or the same with ReLU, as ``torch.nn.RNN``."""
        gate, cell = np.column_stack([bias, w_hh, w_ih]), Cell.RELU if relu else Cell.RNN
        return self._recurrent(cell, x, np.pad(gate, [(0, 3 * len(gate)), (0, 0)]), h0, None)

    def _recurrent(
        self, cell: Cell, x: Signal, gates: np.ndarray, h0: np.ndarray | None, c0: np.ndarray | None
    ) -> Signal:
        hidden = len(gates) // 4
        if gates.shape[1] != 1 + hidden + x.channels:
            raise ValueError(f"The recurrent weights do not fit {x.channels} input channels.")
        padded, weights = layouts.recurrent(cell, gates, h0, c0)
        return self.emit(
            Code.RECURRENT,
            hidden,
            [x],
            weights=weights,
            state_size=(2 + GROUP) * padded,  # h, c and the last 16 frames of h
            inputs=x.channels,
            size=padded,
            mode=cell,
        )

    # The parts of classic effects

    def biquad(self, x: Signal, sos: np.ndarray, settled: bool = True) -> Signal:
        """Fixed second-order sections in float64, the same to the bit as SciPy's ``sosfilt``."""
        sos = np.asarray(sos, np.float64).reshape(-1, 6)
        if settled:
            rest = self.rest(x)
            gain_at_dc = float(np.prod(sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1)))
            return self.biquad(x - rest, sos, settled=False) + rest * gain_at_dc
        weights = (sos / sos[:, 3:4]).reshape(-1).view(np.float32)
        state_size = 4 * len(sos) * x.channels
        return self.emit(
            Code.BIQUAD, x.channels, [x], weights=weights, state_size=state_size, taps=len(sos)
        )

    def filter(self, x: Signal, kind: str, cutoff_hz: Operand, q: Operand = 0.5**0.5) -> Signal:
        """A second-order "lowpass" or "highpass" that starts settled. Its settings may move."""
        rest = self.rest(x)
        moving, cutoff, quality = self.together(x - rest, cutoff_hz, q)
        angle = self.clip(cutoff * (np.pi / x.sample_rate), 1e-5, 0.499 * np.pi)
        tangent = self.unary(Unary.SIN, angle) / self.unary(Unary.SIN, np.pi / 2 - angle)
        y = self.state_variable(moving, tangent, 1 / self.maximum(quality, 0.01), kind)
        return y + rest if kind == "lowpass" else y

    def state_variable(self, x: Signal, tangent: Signal, damping: Signal, kind: str) -> Signal:
        """One of ``FILTER_KINDS``, for a ``tangent`` of tan(pi * cutoff / rate) and 1 / Q.

        It has the response of the usual bilinear biquad, and starts from zeros.
        """
        sources = self.together(x, tangent, damping)
        channels, mode = shared_channels(sources), FILTER_KINDS.index(kind)
        return self.emit(Code.FILTER, channels, sources, state_size=4 * channels, mode=mode)

    def envelope(self, x: Signal, attack_s: Operand, release_s: Operand) -> Signal:
        """Follow ``x`` (rectify it first) with one time constant upwards and one downwards."""
        rest = self.rest(x)
        moving, *times_s = self.together(x - rest, attack_s, release_s)
        # 1 / (frames + 1/2) is 1 - exp(-1 / frames), without that form's loss of precision.
        speeds = [1 / self.maximum(time_s * x.sample_rate + 0.5, 1.0) for time_s in times_s]
        return self.follow(moving, *speeds) + rest

    def follow(self, x: Signal, rising: Signal, falling: Signal) -> Signal:
        """From zero, move towards ``x`` by one of these fractions of the way at each frame."""
        sources = self.together(x, rising, falling)
        channels = shared_channels(sources)
        return self.emit(Code.ENVELOPE, channels, sources, state_size=2 * channels)

    def feedback_delay(
        self,
        x: Signal,
        delay_frames: Operand,
        feedback: Operand,
        *,
        max_frames: int | None = None,
        sos: np.ndarray | None = None,
        ceiling: float | None = None,
        matrix: np.ndarray | None = None,
    ) -> Signal:
        """The echoes (without the dry sound) of one delay line for each channel.

        ``echo = sos(line[t - delay_frames])`` and ``line[t] = x + matrix @ (feedback * echo)``,
        which a ``ceiling`` then saturates to ``ceiling * tanh(line[t] / ceiling)``. An orthogonal
        ``matrix`` makes a reverb. Delays are at least 2 frames and may be fractional; one that
        follows a knob needs ``max_frames``.
        """
        if max_frames is None:
            if isinstance(delay_frames, Signal):
                raise ValueError("A delay that follows a signal needs max_frames.")
            max_frames = int(np.ceil(np.max(delay_frames)))
        sources = self.together(x, delay_frames, feedback)
        lines = shared_channels(sources)
        sections = np.zeros((0, 6)) if sos is None else np.asarray(sos, np.float64).reshape(-1, 6)
        mixing = np.zeros(0) if matrix is None else np.reshape(matrix, (lines, lines))
        numbers = [np.array([ceiling or 0.0], np.float64), sections / sections[:, 3:4], mixing]
        size = max(max_frames, 2) + 4  # Interpolation reads a little past the longest delay.
        return self.emit(
            Code.FEEDBACK,
            lines,
            sources,
            weights=np.concatenate([np.ravel(part) for part in numbers]).view(np.float32),
            state_size=GROUP + lines * (4 * len(sections) + 2 + size),
            size=size,
            taps=len(sections),
            mode=matrix is not None,
        )

    def delay_lines(
        self,
        x: Signal,
        delay_frames: Signal,
        loop: Signal,
        *,
        matrix: np.ndarray,
        bass_speed: np.ndarray,
        max_frames: int,
    ) -> Signal:
        """Like ``feedback_delay``, with filters that follow knobs: see layers/delay_lines.py.

        ``loop`` has three channels for each line: all feedbacks, all speeds, and all bass gains.
        """
        lines, size = len(matrix), max(max_frames, 2) + 4
        sources = self.together(x, delay_frames, loop)
        if loop.channels != 3 * lines or {x.channels, delay_frames.channels} - {1, lines}:
            raise ValueError(f"The signals do not fit {lines} delay lines.")
        numbers = [np.reshape(bass_speed, 1), np.reshape(matrix, lines * lines)]
        return self.emit(
            Code.ECHOES,
            lines,
            sources,
            weights=np.concatenate(numbers, dtype=np.float64).view(np.float32),
            state_size=GROUP + lines * (6 + size),
            size=size,
        )

    def oscillator(
        self, rate_hz: Operand, phase: Operand, shape: np.ndarray, sample_rate: int | None = None
    ) -> Signal:
        """Go round the points of ``shape`` in straight lines, starting ``phase`` cycles in."""
        # A knob comes at the outer sample rate, and the wave must be smooth at this one.
        sources = [self._held(x, self.clock) for x in self.together(rate_hz, phase)]
        channels = shared_channels(sources)
        frame_s = np.array([1 / (sample_rate or self.sample_rate)]).view(np.float32)
        weights = np.concatenate([frame_s, np.resize(shape, np.size(shape) + 1)], dtype=np.float32)
        return self.emit(
            Code.OSCILLATOR,
            channels,
            sources,
            weights=weights,
            state_size=2 * channels,
            size=np.size(shape),
        )

    def sweep(
        self,
        x: Signal,
        setting: Operand,
        feedback: Operand,
        *,
        stages: int = 0,
        max_frames: int = 0,
        poles: Sequence[float] | np.ndarray = (1.0, 0.0),
    ) -> Signal:
        """A delay of ``setting`` frames (0 to ``max_frames``), or all-pass ``stages``, in a loop.

        For the stages, ``setting`` is g / (1 + g) with g = tan(pi * cutoff / rate). The output
        comes back a frame later, through a low-pass and a high-pass with these ``poles``.
        """
        sources = self.together(x, setting, feedback)
        channels, size = shared_channels(sources), 0 if stages else max_frames + 6
        return self.emit(
            Code.SWEEP,
            channels,
            sources,
            weights=np.array(poles, np.float64).reshape(2).view(np.float32),
            state_size=GROUP + channels * (2 * (3 + stages) + size),
            size=size,
            taps=stages,
        )

    def dither(
        self,
        x: Signal,
        *,
        keys: Sequence[int] | np.ndarray,
        scale: float,
        taps: Sequence[int] | np.ndarray,
        shift: int,
        low: int,
        high: int,
    ) -> Signal:
        """Turn one channel into one of whole numbers for each key, with its own noise added.

        All in integers, so every executor agrees to the bit: ``floor(x * scale)`` plus triangular
        noise (-255 to 255) filtered by ``taps``, rounded ``shift`` bits down and clipped. The
        noise is a hash of the channel's key and the frame number, so it does not depend on blocks.
        """
        keys = np.asarray(keys, np.uint32)
        words = [np.array([scale], np.float32), np.array([shift, low, high, *taps], np.int32), keys]
        return self.emit(
            Code.DITHER,
            len(keys),
            [x],
            weights=np.concatenate([part.view(np.int32) for part in words]).view(np.float32),
            state_size=GROUP + len(taps) + 2 * x.clock.capacity,
            taps=len(taps),
        )

    # Beside the sound

    def meter(self, x: Signal, label: str) -> None:
        """Show the level of ``x`` in ``Stream.meters()`` and in the browser."""
        self.meter_labels.append(label)
        frames = round(0.3 * x.sample_rate)  # The 300 ms of a VU meter.
        self.emit(Code.METER, 0, [x], state_size=2, inputs=x.channels, size=frames)

    def warm_up(self, seconds: float) -> None:
        """Play this much silence through the whole program before the first block."""
        self.warm_up_s = max(self.warm_up_s, seconds)
