"""Turn a file into samples: libsndfile for studio formats, FFmpeg for what phones record."""

import mmap
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nafx_lab.audio.clip import Audio
from nafx_lab.audio.containers import Section, sections
from nafx_lab.audio.samples import MAX_CHANNELS
from nafx_lab.errors import NafxError

MAX_SAMPLES = 200_000_000
SAMPLE_RATES_HZ = (1_000, 768_000)
UNKNOWN_LENGTH = 1 << 62
# Containers that hold their own sound. Playlists, which name other files, are left out.
CONTAINERS = "wav,w64,aiff,caf,flac,ogg,mp3,aac,mov,matroska,amr,asf,avi,wv,ac3"


class Decoded(NamedTuple):
    """Samples as (channels, frames), their rate, and whether the file ended too soon."""

    samples: np.ndarray
    sample_rate: int
    cut_off: bool


def decode(path: Path) -> Decoded:
    """Decode by content. Both libraries get an open file, so that its name plays no part."""
    streams: list[Decoded] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for section in sections(data):
            for reader in (_with_libsndfile, _with_ffmpeg):
                section.seek(0)
                decoded = reader(section, path.name)
                if decoded is not None and decoded.samples.size:
                    streams.append(decoded)
                    break
            if streams:
                rate = streams[0].sample_rate
                seconds = sum(each.samples.shape[1] / each.sample_rate for each in streams)
                channels = max(len(each.samples) for each in streams)
                _check_size(path.name, round(seconds * rate), channels, rate)
    if not streams:
        raise NafxError(
            f"No sound could be read from {path.name}: it is not an audio file, holds no samples, "
            "or was cut off too early. Export it again as WAV, FLAC, AIFF, OGG, MP3, M4A or WebM."
        )
    return streams[0] if len(streams) == 1 else _joined(streams)


def _joined(streams: list[Decoded]) -> Decoded:
    """End to end, at the rate of the first. A mono stream among stereo ones plays on both sides."""
    rate, channels = streams[0].sample_rate, max(len(each.samples) for each in streams)
    parts = [Audio(each.samples, each.sample_rate).resample(rate).samples for each in streams]
    samples = np.concatenate([part[np.arange(channels) % len(part)] for part in parts], axis=1)
    return Decoded(samples, rate, any(each.cut_off for each in streams))


def _check_size(name: str, frames: int, channels: int, sample_rate: int) -> None:
    if not SAMPLE_RATES_HZ[0] <= sample_rate <= SAMPLE_RATES_HZ[1]:
        raise NafxError(
            f"{name} claims a sample rate of {sample_rate} Hz, so its header is probably damaged. "
            "Export it again."
        )
    if channels > MAX_CHANNELS:
        raise NafxError(
            f"{name} has {channels} channels, and the limit is {MAX_CHANNELS}. Export fewer."
        )
    if frames * channels > MAX_SAMPLES:
        raise NafxError(
            f"{name} is too long: the limit is {MAX_SAMPLES / 1e6:g} million samples over all "
            f"channels, which is {MAX_SAMPLES / channels / sample_rate / 60:.0f} minutes of this "
            "file. Export a shorter part; a few minutes are plenty."
        )


class _Collector:
    """Gathers blocks of an unknown total length without ever holding the sound twice."""

    PAGE = 1 << 20

    def __init__(self, name: str, channels: int, sample_rate: int, expected: int) -> None:
        _check_size(name, expected, channels, sample_rate)
        self.name, self.channels, self.sample_rate = name, channels, sample_rate
        self.pages = [np.empty((channels, expected), np.float32)] if expected else []
        self.frames, self.room = 0, expected

    def add(self, block: np.ndarray) -> None:
        _check_size(self.name, self.frames + block.shape[1], self.channels, self.sample_rate)
        while block.shape[1]:
            if not self.room:
                self.room = max(self.PAGE // self.channels, 1)
                self.pages.append(np.empty((self.channels, self.room), np.float32))
            count, start = min(self.room, block.shape[1]), self.pages[-1].shape[1] - self.room
            self.pages[-1][:, start : start + count] = block[:, :count]
            block, self.room, self.frames = block[:, count:], self.room - count, self.frames + count

    def samples(self) -> np.ndarray:
        if len(self.pages) == 1 and not self.room:
            return self.pages[0]
        result, start = np.empty((self.channels, self.frames), np.float32), 0
        while self.pages:
            page = self.pages.pop(0)[:, : self.frames - start]
            result[:, start : start + page.shape[1]] = page
            start += page.shape[1]
        return result


def _with_libsndfile(file: Section, name: str) -> Decoded | None:
    import soundfile

    if _flac_goes_on(file):
        return None
    try:
        sound = soundfile.SoundFile(file)
    except soundfile.SoundFileError:
        return None
    with sound:
        # libsndfile stops at an estimate of an MP3's length, and fails on a FLAC without one.
        if sound.format == "MP3" or (sound.format == "FLAC" and sound.frames >= UNKNOWN_LENGTH):
            return None
        expected = sound.frames if sound.frames < UNKNOWN_LENGTH else 0
        collector = _Collector(name, sound.channels, sound.samplerate, expected)
        try:
            while len(block := sound.read(1 << 14, dtype="float32", always_2d=True)):
                collector.add(block.T)
        except soundfile.SoundFileError:
            return None  # FFmpeg reads a damaged stream up to its last whole frame.
        cut_off = collector.frames < expected or _ends_early(file, sound.format, sound.extra_info)
        return Decoded(collector.samples(), sound.samplerate, cut_off)


def _flac_goes_on(file: Section) -> bool:
    """Whether a FLAC has a frame after the last that it claims. libsndfile would stop there."""
    import soundfile

    if file.at(0, 4) != b"fLaC" or file.size < 42:
        return False
    claimed = struct.unpack(">I", file.at(22, 4))[0]
    file.patches[22] = struct.pack(">I", min(claimed + 2, 2**32 - 1))
    try:
        with soundfile.SoundFile(file) as sound:
            return bool(sound.seek(claimed) == claimed)
    except soundfile.SoundFileError:
        return False
    finally:
        del file.patches[22]
        file.seek(0)


def _ends_early(file: Section, container: str, log: str) -> bool:
    """Whether the header promises more sound than the file holds."""
    size = file.seek(0, 2)
    if container == "OGG":  # The last page carries a flag, and the lengths of its segments.
        file.seek(max(size - 66_000, 0))
        page = b"OggS\0" + file.read().rpartition(b"OggS\0")[2]
        if len(page) < 27 or not page[5] & 4:
            return True
        return len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    if container == "RF64":
        file.seek(20)
        return bool(struct.unpack("<Q", file.read(8))[0] > size)
    claim = re.search(r"(?:data|SSND|riff|Data Size) +: (\d+) \(should be (\d+)\)", log)
    if claim is None:
        return False
    promised, present = map(int, claim.groups())
    # A recorder that cannot seek back leaves a huge placeholder in the length field.
    return present + 1 < promised < 0x7F00_0000


def _with_ffmpeg(file: Section, name: str) -> Decoded | None:
    import av

    options = {"format_whitelist": CONTAINERS, "protocol_whitelist": "none"}
    try:
        container = av.open(file, "r", container_options=options, metadata_errors="ignore")
    except (av.FFmpegError, ValueError):
        return None
    with container:
        if not container.streams.audio or container.streams.audio[0].codec_context is None:
            return None
        stream = container.streams.audio[0]
        promised_s = _promised_seconds(container, stream, file)
        if stream.rate:
            _check_size(name, int(promised_s * stream.rate), stream.channels, stream.rate)
        collector, damage = None, list[Exception]()
        for block, sample_rate in _ffmpeg_blocks(container, stream, damage):
            collector = collector or _Collector(name, len(block), sample_rate, 0)
            collector.add(block)
        if collector is None:
            return None
        # Lossy codecs pad their ends, so a length is only good to about a tenth of a second.
        short = (
            collector.frames / collector.sample_rate
            < promised_s - 0.1 - 2304 / collector.sample_rate
        )
        return Decoded(collector.samples(), collector.sample_rate, short or bool(damage))


def _promised_seconds(container: Any, stream: Any, file: Section) -> float:
    """The length that the header states, or 0 if it states none and FFmpeg only guessed."""
    is_counted = re.search(b"Xing|Info|VBRI", file.at(0, 200))
    if container.format.name in ("mp3", "aac") and not is_counted:
        return 0.0
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / 1e6 if len(container.streams) == 1 else 0.0


def _ffmpeg_blocks(
    container: Any, stream: Any, damage: list[Exception]
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield float blocks and their rate, passing over packets that do not decode."""
    import av

    to_float = av.AudioResampler(format="flt")
    try:
        for packet in container.demux(stream):
            try:
                frames = packet.decode()
            except av.FFmpegError as error:
                damage.append(error)
                continue
            for frame in frames:
                for part in to_float.resample(frame):
                    yield part.to_ndarray().reshape(part.samples, -1).T, part.sample_rate
    except (av.FFmpegError, ValueError, IndexError) as error:
        damage.append(error)
