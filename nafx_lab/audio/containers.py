"""Find the sound in a file, whatever its header says: behind tags, or in streams joined on."""

import re
import struct
from collections.abc import Iterator
from mmap import mmap

ID3_TAG = re.compile(rb"ID3[\2-\4]\0(.)([\0-\x7f]{4})", re.DOTALL)
APE_TAG = re.compile(rb"APETAGEX....(....).......[\xa0-\xbf\xe0-\xff]", re.DOTALL)  # its header
PADDING = re.compile(rb"\0+(?=[^\0])(?!.ftyp)", re.DOTALL)
# How a stream of each kind begins. A second such place in a file is a stream joined on.
BEGINNINGS = [
    re.compile(pattern, re.DOTALL)
    for pattern in (
        rb"RIFF....WAVE",
        rb"RF64....WAVE",
        rb"FORM....AIF[FC]",
        rb"riff\.\x91\xcf\x11",  # Wave64
        rb"caff\0\x01\0\0desc",
        rb"fLaC[\0\x80]\0\0\x22",
        rb"OggS\0\x02\0{8}",
        rb"\x1aE\xdf\xa3.{1,8}B\x86",  # WebM
        rb"\0\0\0.ftyp(?:M4A |mp4|iso|3gp)",
    )
]
# What editors write after the samples. These are believed even if they are cut off.
TRAILERS = re.compile(rb"(?i:ID3)|APETAGEX|LIST|cue |smpl|bext|iXML|JUNK|MARK|COMT|ANNO")


class Section:
    """A stretch of a file that reads as a file of its own, with a mended header.

    It has no name: soundfile would take the extension ``.raw`` at its word.
    """

    def __init__(self, data: mmap, start: int, stop: int) -> None:
        self._data, self._start, self._position = data, start, 0
        self.size = stop - start
        self.patches: dict[int, bytes] = {}

    def at(self, place: int, count: int) -> bytes:
        """Up to ``count`` bytes from ``place``, without moving."""
        stop = min(place + count, self.size)
        found = bytearray(self._data[self._start + place : self._start + stop])
        for first, patch in self.patches.items():
            for index in range(max(first, place), min(first + len(patch), stop)):
                found[index - place] = patch[index - first]
        return bytes(found)

    def read(self, count: int = -1) -> bytes:
        found = self.at(self._position, self.size if count < 0 else count)
        self._position += len(found)
        return found

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0) -> int:
        place = offset + (0, self._position, self.size)[whence]
        if 0 <= place < 1 << 62:  # A damaged header can point anywhere.
            self._position = place
        return self._position


def sections(data: mmap) -> Iterator[Section]:
    """Each stream of the file, without the tags around it. Most files hold one."""
    start = _after_tags(data, 0)
    while start < len(data):
        # MP3 and AAC have no header, but a tag marks where another file was joined on.
        beginning = next((each for each in BEGINNINGS if each.match(data, start)), ID3_TAG)
        stop = min(_next_stream(data, beginning, start), _other_kind(data, start))
        has_old_tag = stop - start > 128 and data[stop - 128 : stop - 125] == b"TAG"
        section = Section(data, start, stop - 128 * has_old_tag)
        _mend_length(section)
        yield section
        start = _after_tags(data, stop)


def _after_tags(data: mmap, place: int) -> int:
    while tag := ID3_TAG.match(data, place) or APE_TAG.match(data, place):
        if tag.re is APE_TAG:
            place += 32 + int.from_bytes(tag[1], "little")
            continue
        length = sum(byte << 7 * (3 - n) for n, byte in enumerate(tag[2]))
        place = tag.end() + length + (10 if tag[1][0] & 0x10 else 0)  # That flag is a footer.
        if zeros := PADDING.match(data, place):  # Some taggers pad beyond the tag's length.
            place = zeros.end()
    return place


def _other_kind(data: mmap, start: int) -> int:
    """Where a WAV or AIFF ends, if a stream of any kind follows. That would play as loud noise."""
    kind, length = data[start : start + 4], data[start + 4 : start + 8]
    if kind not in (b"RIFF", b"FORM"):
        return len(data)
    end = start + 8 + int.from_bytes(length, "big" if kind == b"FORM" else "little")
    return end if any(each.match(data, end) for each in BEGINNINGS) else len(data)


def _next_stream(data: mmap, beginning: re.Pattern[bytes], start: int) -> int:
    for found in beginning.finditer(data, start + 1):
        # The first pages of an Ogg file's picture and sound follow each other directly.
        is_ogg = found[0].startswith(b"OggS")
        if not (is_ogg and data[data.rfind(b"OggS", start, found.start()) + 5] & 2):
            return found.start()
    return len(data)


def _mend_length(section: Section) -> None:
    """A recorder that dies leaves the length that it last wrote. The samples go on after it."""
    kind = section.at(0, 4)
    if kind not in (b"RIFF", b"RF64", b"FORM") or section.size < 44:
        return
    order = ">" if kind == b"FORM" else "<"
    found = (chunk for chunk in _chunks(section, 12, order) if chunk[0] in (b"data", b"SSND"))
    _, first, length = next(found, (b"", section.size, 0))
    if kind == b"RF64":
        length = struct.unpack("<Q", section.at(28, 8))[0]
    end = first + length
    if any(_only_chunks_from(section, place, order) for place in (end, end + 1)):
        return
    if kind == b"RF64":
        section.patches[20] = struct.pack("<QQ", section.size - 8, section.size - first)
    elif section.size < 1 << 32:
        section.patches[4] = struct.pack(order + "I", section.size - 8)
        section.patches[first - 4] = struct.pack(order + "I", section.size - first)


def _chunks(section: Section, place: int, order: str) -> Iterator[tuple[bytes, int, int]]:
    """The name, first byte and length of each chunk, for as long as they look like chunks."""
    while re.fullmatch(rb"[ -~]{4}....", header := section.at(place, 8), re.DOTALL):
        name, length = struct.unpack(order + "4sI", header)
        yield name, place + 8, length
        place += 8 + length + length % 2


def _only_chunks_from(section: Section, place: int, order: str) -> bool:
    """Whether the rest of the file is notes and padding, rather than sound."""
    if TRAILERS.match(section.at(place, 8)):
        return True
    for _, first, length in _chunks(section, place, order):
        if first + length <= section.size:
            place = first + length
    rest = section.at(place, 4097)
    return len(rest) < 8 or (len(rest) <= 4096 and not any(rest))
