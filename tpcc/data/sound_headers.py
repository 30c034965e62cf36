"""What the header of a sound file says about its samples.

If a file is cut short, the libraries read the part that is there. If its header states too few samples,
they stop early. They report neither fault, so the lengths are checked here.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, Literal, NamedTuple

from tpcc.data.file import DataFile

CUT_SHORT = "it ends before its last sample"
# A program that writes to a pipe cannot go back to fill in the length, and gives a huge one: about the
# largest signed or unsigned number. So the ranges start somewhat below 2^31 and 2^63.
_UNKNOWN_IN_32_BITS = range(0x7E000000, 2**32)
_UNKNOWN_IN_64_BITS = range(2**62, 2**64)
_ALL_ONES = 2**32 - 1
_CHUNK_NAME = re.compile(rb"[A-Za-z_][ -~]{3}")
# The start of an ID3 or APE tag, which holds the title and the like, and may follow the samples.
_TAG = re.compile(rb"TAG|ID3[\x02-\x04]|APETAGEX")
# The codes of WAV's formats that store each sample alone: integers, floats, A-law and µ-law.
PCM, FLOATS = 1, 3
UNCOMPRESSED = (PCM, FLOATS, 6, 7)
# The longest chunk before the samples that is needed: `fmt ` in its extensible form.
_FORMAT_BYTES = 40
_EXTENSIBLE = 0xFFFE


class _Container(NamedTuple):
    first_chunk: int
    """Its offset in the file."""
    chunk_header: str
    """For `struct`: a name and a length."""
    alignment: int
    samples: bytes = b"data"
    """The name of the chunk that holds them."""


_CONTAINERS = {
    b"RIFF": _Container(12, "<4sI", 2),  # WAV
    b"RF64": _Container(12, "<4sI", 2),  # WAV beyond 4 GiB
    b"RIFX": _Container(12, ">4sI", 2),  # Big-endian WAV
    b"riff": _Container(40, "<4s12xQ", 8),  # Wave64. A name has 16 bytes, of which the first 4 are enough.
    b"FORM": _Container(12, ">4sI", 2, b"SSND"),  # AIFF
    b"caff": _Container(8, ">4sQ", 1),  # CAF
}


class WaveFormat(NamedTuple):
    tag: int
    channels: int
    block_bytes: int
    bits: int
    valid_bits: int
    block_samples: int
    """How many samples of each channel one block holds, in a format that compresses in blocks."""


class Header(NamedTuple):
    start: int
    length: int
    """Of the samples, in bytes."""
    unread: int
    """The bytes after the samples that are neither chunks nor tags."""
    frames: int | None = None
    """How many samples each channel has, if the length shows it."""
    wave: WaveFormat | None = None
    fact: int | None = None
    """The number of samples in each channel, as a WAV file states it."""
    order: Literal["<", ">"] = "<"


def read_header(file: DataFile) -> Header | None:
    """Returns None if the format is not known here, or if no samples are found.

    Raises ValueError if the file is cut short.
    """
    mark, size = file.start[:4], file.path.stat().st_size
    with file.path.open("rb") as stream:
        if mark in _CONTAINERS:
            return _Chunks(stream, size, mark).header()
        if (span := _plain_span(file.start)) is None:
            return None
        start, stated, frames = span
        length = _bytes_present(start, stated, size)
        return Header(start, length, _unread(stream, start + length, size), frames)


def _plain_span(data: bytes) -> tuple[int, int, int | None] | None:
    """The start, the stated length and the number of frames of an AU or a NIST SPHERE file."""
    if data.startswith((b".snd", b"dns.")):
        start, length = struct.unpack_from(">II" if data.startswith(b".") else "<II", data, 4)
        return start, length, None
    nist = re.match(rb"NIST_1A\n *(\d{1,9})\n", data)
    if not nist:
        return None
    header_bytes = int(nist[1])
    # Compressed samples, as in `pcm,embedded-shorten-v2.00`, have no length that the header shows.
    if b"embedded" in data[:header_bytes]:
        return None
    sizes = []
    for field in (b"sample_count", b"channel_count", b"sample_n_bytes"):
        if not (found := re.search(field + rb" -\w+ (\d{1,18})", data)):
            return None
        sizes.append(int(found[1]))
    frames, channels, sample_bytes = sizes
    return header_bytes, frames * channels * sample_bytes, frames


def _bytes_present(start: int, length: int, size: int, is_exact: bool = False) -> int:
    """How many bytes of samples there are. A length that stands for unknown takes the rest of the file.

    `is_exact` marks a true 64-bit length, which may happen to lie in the range that means unknown in 32 bits.
    """
    if start + length <= size:
        return length
    stands_for_unknown = length in _UNKNOWN_IN_32_BITS or length in _UNKNOWN_IN_64_BITS
    if is_exact or not stands_for_unknown:
        raise ValueError(CUT_SHORT)
    return size - start


def _unread(stream: BinaryIO, position: int, size: int) -> int:
    """How many bytes follow the position. A tag or a byte of padding counts as none."""
    stream.seek(position)
    following = stream.read(8)  # Enough for the longest mark in `_TAG`.
    # A last byte of 0 makes an odd length even.
    return 0 if following == b"\0" or _TAG.match(following) else max(size - position, 0)


class _Chunks:
    def __init__(self, stream: BinaryIO, size: int, mark: bytes) -> None:
        self._stream, self._size, self._mark = stream, size, mark
        self._container = _CONTAINERS[mark]
        # libsndfile first writes 8 as the file's length, and corrects it when it closes the file.
        self._is_unfinished = stream.read(8) == b"RIFF\x08\0\0\0"
        self._order: Literal["<", ">"] = "<" if self._container.chunk_header[0] == "<" else ">"

    def header(self) -> Header | None:
        # The first bytes of the chunks that come before the samples. Zeros pad a chunk that is too short.
        before: dict[bytes, bytes] = {}
        for name, start, length in self._chunks(self._container.first_chunk):
            if name == self._container.samples:
                return self._header(before, start, length)
            if name in (b"fmt ", b"fact", b"ds64"):
                before[name] = self._stream.read(min(length, _FORMAT_BYTES)).ljust(_FORMAT_BYTES, b"\0")
        return None

    def _header(self, before: dict[bytes, bytes], start: int, length: int) -> Header:
        # RF64 puts all ones in the 32-bit length, and the true length 8 bytes into its ds64 chunk.
        is_long = self._mark == b"RF64" and b"ds64" in before and length == _ALL_ONES
        if is_long:
            length = struct.unpack_from("<Q", before[b"ds64"], 8)[0]
        # If the writer stopped before it filled in the length, that length is unknown.
        if self._is_unfinished and length == 0:
            length = _ALL_ONES
        is_exact = is_long and length not in _UNKNOWN_IN_64_BITS
        present = _bytes_present(start, length, self._size, is_exact)
        end = start + present
        # Some writers leave out the padding after the samples.
        unread = min(self._unread_from(end), self._unread_from(self._aligned(end)))
        wave = _wave_format(before[b"fmt "], self._order) if b"fmt " in before else None
        frames = fact = None
        if wave and wave.tag in UNCOMPRESSED and wave.channels and wave.bits:
            sample_bytes = (wave.bits + 7) // 8  # Rounded up.
            frames = present // (wave.channels * sample_bytes)
        # A writer that could not fill in the length could not fill in this count either.
        if b"fact" in before and present == length:
            fact = struct.unpack_from(f"{self._order}I", before[b"fact"])[0]
        return Header(start, present, unread, frames, wave, fact, self._order)

    def _aligned(self, position: int) -> int:
        padding = -position % self._container.alignment
        return position + padding

    def _chunks(self, position: int) -> Iterator[tuple[bytes, int, int]]:
        """The name, start and length of each chunk. The stream is left at that start."""
        header = struct.Struct(self._container.chunk_header)
        while position + header.size <= self._size:
            self._stream.seek(position)
            name, length = header.unpack(self._stream.read(header.size))
            if self._mark == b"riff":  # In Wave64, the length counts the header too.
                length = max(length - header.size, 0)
            position += header.size
            yield name, position, length
            position = self._aligned(position + length)

    def _unread_from(self, position: int) -> int:
        """Skips the ordinary chunks from the position on, and counts the bytes that remain."""
        for name, start, length in self._chunks(position):
            # The start of a second file, as after `cat`, or a second chunk of samples.
            is_more_sound = name in (self._mark, self._container.samples)
            is_whole_chunk = _CHUNK_NAME.fullmatch(name) and start + length <= self._size
            if is_more_sound or not is_whole_chunk:
                break
            position = self._aligned(start + length)
        return _unread(self._stream, min(position, self._size), self._size)


def _wave_format(chunk: bytes, order: str) -> WaveFormat:
    # `extra` is the valid bits in the extensible form, and otherwise the samples in a block.
    # The bytes that are skipped hold the two rates, the size of the extension, and the channel mask.
    tag, channels, block_bytes, bits, extra, true_tag = struct.unpack_from(f"{order}HH8xHH2xH4xH", chunk)
    if tag == _EXTENSIBLE:
        return WaveFormat(true_tag, channels, block_bytes, bits, extra or bits, 0)
    return WaveFormat(tag, channels, block_bytes, bits, bits, extra)
