"""Playing a whole clip through a stream, a chunk at a time, so that memory does not grow."""

from collections.abc import Callable, Iterator

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.engine.stream import Stream
from nafx_lab.errors import NafxError

CHUNK = 1 << 16
MAX_TAIL_S = 30.0
TAIL_FLOOR = 1e-4  # A tail ends 80 dB below the loudest moment.
TOO_LOUD_DB = 12.0  # above full scale

Process = Callable[[np.ndarray], np.ndarray]


def play_through(
    process: Process, audio: Audio, sample_rate: int, *, latency: int, extra_frames: int = 0
) -> Iterator[np.ndarray]:
    """Chunks of the answer at the audio's own rate, ``extra_frames`` longer than the audio.

    ``process`` runs at ``sample_rate``, and its ``latency`` is taken out.
    """
    rates = audio.sample_rate, sample_rate
    to_effect, from_effect = _resampler(*rates), _resampler(*rates[::-1])
    # Resamplers and latency hold sound back; silence after the end pushes it out.
    slack = 0 if rates[0] == rates[1] and not latency else 4096
    chunk = max(1, min(CHUNK, CHUNK * rates[0] // rates[1]))
    start, missing = 0, audio.n_frames + extra_frames
    while missing > 0:
        size = min(chunk if start < audio.n_frames else chunk // 4 + 1, missing + slack)
        block = audio.samples[:, start : start + size]
        if not np.isfinite(block).all():
            name = audio.name or "The audio"
            raise NafxError(f"{name} holds NaN or infinite samples. Remove them and try again.")
        start += size
        if block.shape[1] < size:
            block = np.pad(block, [(0, 0), (0, size - block.shape[1])])
        block = to_effect(block)
        if block.size:
            wet = from_effect(process(block)[:, latency:])[:, :missing]
            latency, missing = max(0, latency - block.shape[1]), missing - wet.shape[1]
            yield wet


def gather(chunks: Iterator[np.ndarray], channels: int, frames: int) -> np.ndarray:
    """The chunks side by side, in an array with room for at most ``frames``."""
    samples, end = np.empty((channels, frames), np.float32), 0
    for chunk in chunks:
        samples[:, end : end + chunk.shape[1]] = chunk
        end += chunk.shape[1]
    return samples[:, :end]


def render(stream: Stream, audio: Audio) -> Audio:
    """All of ``audio``, which has the channels of one lane, through a new ``stream``."""
    chunks = play_through(stream.process, audio, stream.sample_rate, latency=stream.latency_samples)
    return audio.with_samples(gather(chunks, stream.out_channels, audio.n_frames))


def excess_level(samples: np.ndarray) -> str:
    """Such as "peaks 20 dB above full scale", if the sound is deafening. Usually nothing."""
    peak = np.maximum(samples.max(initial=0), -samples.min(initial=0))
    if not np.isfinite(peak):
        return "overflows"
    too_loud = peak > 10 ** (TOO_LOUD_DB / 20)
    return f"peaks {20 * np.log10(peak):.0f} dB above full scale" if too_loud else ""


def until_quiet(chunks: Iterator[np.ndarray], at_least: int, patience: int) -> Iterator[np.ndarray]:
    """The first ``at_least`` frames, and on to where ``patience`` quiet frames begin.

    A network may rest at any offset, so quiet means that the output has stopped moving.
    """
    held: list[np.ndarray] = []  # Quiet so far, but perhaps only the gap before an echo.
    position, loudest = 0, 0.0
    for chunk in chunks:
        if not chunk.size:
            continue
        loudest = max(loudest, float(np.ptp(chunk, axis=1).max()) / 2)
        last = held[0][:, :1] if held else chunk[:, -1:]
        moving = np.flatnonzero((np.abs(chunk - last) > TAIL_FLOOR * loudest).any(axis=0))
        keep = max(at_least - position, moving[-1] + 1 if len(moving) else 0)
        position += chunk.shape[1]
        if keep > 0:
            yield from held
            yield chunk[:, :keep]
            held = []
        if keep < chunk.shape[1]:
            held.append(chunk[:, max(keep, 0) :])
        if sum(part.shape[1] for part in held) >= patience:
            return


def _resampler(from_rate: int, to_rate: int) -> Process:
    if from_rate == to_rate:
        return lambda block: block
    import soxr

    streams: list[soxr.ResampleStream] = []

    def resample(block: np.ndarray) -> np.ndarray:
        if not streams:
            streams.append(soxr.ResampleStream(from_rate, to_rate, len(block)))
        return streams[0].resample_chunk(np.ascontiguousarray(block.T)).T

    return resample
