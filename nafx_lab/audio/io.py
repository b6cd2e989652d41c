"""Load and save audio files."""

import io
import numbers
import os
from pathlib import Path
from typing import Any

import numpy as np

from nafx_lab.audio.blocks import blocks, count_not_finite
from nafx_lab.audio.clip import Audio
from nafx_lab.audio.decoding import SAMPLE_RATES_HZ, decode
from nafx_lab.errors import NafxError, notify
from nafx_lab.files import as_path, check_destination, write_atomically

AudioLike = Audio | str | os.PathLike[str]

# Extension: libsndfile's container and encoding.
FORMATS = {
    ".wav": ("WAV", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".aif": ("AIFF", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}
# libsndfile refuses most rates that a format lacks, but its Vorbis encoder crashes on them.
HIGHEST_OGG_RATE_HZ = 192_000


def load_audio(path: str | os.PathLike[str]) -> Audio:
    """Read a recording at its own rate and level, with all its channels.

    WAV, FLAC, AIFF, OGG, MP3, M4A and WebM are told apart by content, not by name. A cut-off
    file gives what is there, with a notice.

    >>> import tempfile, nafx_lab as nafx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = nafx.save_audio(nafx.signals.sine(440), f"{folder}/a.wav")
    ...     nafx.load_audio(path).samples.shape
    (1, 44100)
    """
    if not isinstance(path, str | os.PathLike):
        raise NafxError(
            f"Expected audio or the path of an audio file, but got {type(path).__name__}. "
            "Wrap an array as nafx.Audio(samples, sample_rate)."
        )
    path = as_path(path)
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "does not exist"
            raise NafxError(
                f"{path} {problem}. Check the name; the current folder is {Path.cwd()}."
            )
        if path.stat().st_size == 0:
            raise NafxError(f"{path.name} is empty (0 bytes). Export or copy it again.")
        samples, sample_rate, cut_off = decode(path)
    except OSError as error:
        raise NafxError(f"{path} cannot be read: {error.strerror}. Check the file.") from error
    if broken := count_not_finite(samples):
        raise NafxError(
            f"{path.name} has {broken} samples that are NaN or infinite, often the mark of a "
            "plugin that blew up. Export it again."
        )
    if cut_off:
        notify(
            f"{path.name} is cut off or damaged; the {samples.shape[1] / sample_rate:.2f} s that "
            "could be read were loaded. Copy or export it again to get all of it."
        )
    return Audio(samples, sample_rate, name=path.name)


def as_audio(source: AudioLike) -> Audio:
    """Return ``source`` if it is audio already, and load it if it is a path."""
    return source if isinstance(source, Audio) else load_audio(source)


def save_audio(audio: Audio, path: str | os.PathLike[str], *, bits: int | None = None) -> Path:
    """Write audio in the format that the extension names, and return the path.

    WAV is 32-bit float, so nothing is lost; FLAC and AIFF have 24 bits. ``bits=16`` or ``24``
    asks for that depth. Samples beyond full scale clip, with a notice, in all but float WAV.

    >>> import tempfile, nafx_lab as nafx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     nafx.save_audio(nafx.signals.sine(440), f"{folder}/tone.flac", bits=16).name
    'tone.flac'
    """
    import soundfile

    if not isinstance(audio, Audio):
        raise NafxError(
            f"save_audio takes the audio first and then the path, but got {type(audio).__name__} "
            "first. Wrap an array as nafx.Audio(samples, sample_rate)."
        )
    if (name := as_path(path)).suffix.lower() not in FORMATS:
        raise NafxError(f"{name.name} names no audio format. End it in {', '.join(FORMATS)}.")
    path = check_destination(path, *FORMATS)
    container, encoding = FORMATS[path.suffix.lower()]
    if bits is not None:
        if (
            not isinstance(bits, numbers.Real)
            or bits not in (16, 24)
            or container in ("OGG", "MP3")
        ):
            raise NafxError(
                f"{path.name} cannot have bits={bits!r}. Use 16 or 24, with WAV, FLAC or AIFF."
            )
        encoding = f"PCM_{int(bits)}"
    _check_fits(audio, path.name, container)
    limit = np.inf if encoding == "FLOAT" else 1.0
    channels = len(audio.samples)
    try:
        with (
            write_atomically(path) as temporary,
            _FileForLibsndfile(temporary, "w+") as raw,
            soundfile.SoundFile(
                raw, "w", audio.sample_rate, channels, encoding, format=container
            ) as file,
        ):
            for part in blocks(audio.samples, 1 << 14):
                file.write(np.clip(part.T, -limit, limit))
    except soundfile.SoundFileError as error:
        raise NafxError(
            f"{path.name}: {container} cannot hold {channels} channels at {audio.sample_rate} Hz. "
            "Save it as .wav."
        ) from error
    peak = max(audio.samples.max(initial=0), -audio.samples.min(initial=0))
    if peak > limit:
        notify(
            f"{path.name} peaks {20 * np.log10(peak):.1f} dB above full scale and was clipped. "
            "Turn it down first, or save it as a float .wav."
        )
    return path


class _FileForLibsndfile(io.FileIO):
    """No error can pass through the C library, so a full disk is reported on closing."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        done = 0
        try:
            while done < len(data) and not self.failure:
                done += super().write(data[done:])
        except OSError as error:
            self.failure = error
        return len(data)

    def __exit__(self, *_: object) -> None:
        self.close()
        if self.failure:
            raise self.failure


def _check_fits(audio: Audio, name: str, container: str) -> None:
    """Refuse what would crash the encoder, or give a file that cannot be loaded again."""
    lowest_hz, highest_hz = SAMPLE_RATES_HZ
    if container == "OGG":
        highest_hz = HIGHEST_OGG_RATE_HZ
    if not lowest_hz <= audio.sample_rate <= highest_hz:
        raise NafxError(
            f"{name}: {container} cannot hold a rate of {audio.sample_rate} Hz, only {lowest_hz} "
            f"to {highest_hz} Hz. Resample it first, as in audio.resample(48_000)."
        )
    if not audio.n_frames:
        raise NafxError(f"{name} was not written: the audio has no samples.")
    if audio.samples.nbytes >= 2**32 - 4096:
        raise NafxError(f"{name} would pass the 4 GB that an audio file holds. Save it in parts.")
    if broken := count_not_finite(audio.samples):
        raise NafxError(
            f"{name} was not written: the audio has {broken} samples that are NaN or infinite. "
            "Find what made them, or replace them with np.nan_to_num."
        )
