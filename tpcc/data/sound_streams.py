"""Finds what a decoder leaves unread of a compressed stream: MP3, Ogg and FLAC.

Each `doubt` function says why some samples may be missing from the decoder's result. It returns "" if it
finds no reason.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

# Layer III's bit rates in kbit/s, by their code in a frame's header. A 0 stands for no usable rate.
_MPEG_1_KILOBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG_2_KILOBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
# For MPEG-1. MPEG-2 halves these, and MPEG-2.5 halves them again.
_SAMPLE_RATES = (44100, 48000, 32000, 0)
# The codes of the versions in a frame's header.
_MPEG_1, _MPEG_2, _MPEG_2_5 = 3, 2, 0
_RATE_DIVISORS = {_MPEG_1: 1, _MPEG_2: 2, _MPEG_2_5: 4}
_BYTES_PER_KILOBIT = 125
# The 4-byte header of a Layer III frame, in any of the three versions, or the 10-byte header of an ID3 tag.
_FRAME_OR_TAG = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]..|ID3[\x02-\x04]\0.[\0-\x7f]{4}", re.DOTALL)
# An info frame holds no sound. After the header, a checksum's room and some zeros comes its name. Then it has
# flags and, if the lowest is set, the number of frames that follow.
_INFO_FRAME = re.compile(rb".{6}\0{7,34}(?:Xing|Info)\0\0\0(.)(.{4})", re.DOTALL)
_HAS_COUNT = 1
_OGG_HEADER_BYTES = 27
# The place of the flags in an Ogg page's header, and two of those flags.
_OGG_FLAGS_OFFSET = 5
_FIRST_PAGE, _LAST_PAGE = 2, 4
_CUT = "it may be cut short"
_SEVERAL = "it holds several streams, of which only the first is decoded"
# The mark, and the header of the first block of metadata, which always has 34 bytes.
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")


class _Frame(NamedTuple):
    start: int
    end: int
    samples: int


def _frame_at(data: bytes, start: int) -> _Frame | None:
    if not _FRAME_OR_TAG.match(data, start) or data.startswith(b"ID3", start):
        return None
    version = (data[start + 1] >> 3) & 3
    # The version fixes the number of samples in a frame.
    samples, table = (1152, _MPEG_1_KILOBITS) if version == _MPEG_1 else (576, _MPEG_2_KILOBITS)
    # From the top: four bits for the bit rate, two for the sample rate, and one for a byte of padding.
    details = data[start + 2]
    kilobits = table[details >> 4]
    rate = _SAMPLE_RATES[(details >> 2) & 3] // _RATE_DIVISORS[version]
    if not kilobits or not rate:
        return None
    padding = (details >> 1) & 1
    frame_bytes = samples * kilobits * _BYTES_PER_KILOBIT // rate + padding
    return _Frame(start, start + frame_bytes, samples)


def starts_with_mp3_frames(data: bytes) -> bool:
    """Asks for three frames in a row, since any bytes may look like one header."""
    position = 0
    for _ in range(3):
        frame = _frame_at(data, position)
        if frame is None:
            return False
        position = frame.end
    return True


def _mp3_frames(data: bytes) -> Iterator[_Frame]:
    position = 0
    while found := _FRAME_OR_TAG.search(data, position):
        if found[0].startswith(b"ID3"):
            # Its length is in four bytes of seven bits.
            length = sum(byte << (7 * i) for i, byte in enumerate(reversed(found[0][-4:])))
            position = found.end() + length
            continue
        frame = _frame_at(data, found.start())
        # Any bytes may look like a header. So after a gap, a frame counts only if another one follows it.
        if frame and (frame.start == position or _frame_at(data, frame.end)):
            yield frame
            position = frame.end
        else:
            position = found.start() + 1


def mp3_doubt(data: bytes, samples_read: int) -> str:
    """Compares the frames in the file with the length that it states, or else with `samples_read`.

    If no length is stated, the decoder guesses it from the first frame's bit rate, and may stop too early.
    """
    frames = list(_mp3_frames(data))
    if not frames:
        return ""
    info = _INFO_FRAME.match(data, frames[0].start)
    sound = frames[1:] if info else frames
    held = sum(frame.samples for frame in sound)
    if info and ord(info[1]) & _HAS_COUNT:
        # The decoder drops the encoder's delay and padding, so the frames are compared, and not the samples.
        stated = int.from_bytes(info[2], "big")
        is_unread, is_short = len(sound) > stated, len(sound) < stated
    else:
        in_whole_frames = sum(frame.samples for frame in sound if frame.end <= len(data))
        is_unread = in_whole_frames > samples_read
        is_short = False
    if is_unread:
        return f"its frames hold about {held:,} samples, but it does not state that length"
    return _CUT if is_short or frames[-1].end > len(data) else ""


def ogg_doubt(data: bytes) -> str:
    position = streams = last_flags = 0
    while data.startswith(b"OggS", position) and position + _OGG_HEADER_BYTES <= len(data):
        last_flags = data[position + _OGG_FLAGS_OFFSET]
        if last_flags & _FIRST_PAGE:
            streams += 1
        # The header ends with the number of segments, and their lengths follow it.
        position += _OGG_HEADER_BYTES
        segments = data[position - 1]
        position += segments + sum(data[position : position + segments])
    if streams > 1:
        return _SEVERAL
    if data.find(b"OggS\0", position) >= 0:
        return "it has a gap or a damaged page"
    is_complete = position <= len(data) and last_flags & _LAST_PAGE
    return "" if is_complete else _CUT


def flac_doubt(data: bytes) -> str:
    return _SEVERAL if len(_FLAC_START.findall(data)) > 1 else ""
