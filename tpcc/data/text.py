"""Bytes to text, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from tpcc.errors import Error

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LOOKALIKES = {
    " ": "\f\v\xa0\u1680\u200b\u200c\u200d\u200e\u200f\u202f\u205f\u2060\u3000\ufeff"
    + "".join(map(chr, range(0x2000, 0x200B))),
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63",
    "*": "\u2217\u2219\u22c5\u2715\u2a2f",
    "/": "\xf7\u2044\u2215",
    "⊗": "\u2a02",
    "⊕": "\u2a01",
    '"': "\u201c\u201d\u201e",
    "'": "\u2018\u2019",
}
_PLAIN = {ord(odd): plain for plain, odds in _LOOKALIKES.items() for odd in odds}
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # The full-width forms of ASCII.
_BEYOND_ASCII = re.compile(r"[^\0-\x7f]+")
# Decoding with "surrogateescape" turns each byte that is not UTF-8 into one of U+DC80 to U+DCFF.
_LINE_WITH_STRAY_BYTE = re.compile(
    r"(?<![^\r\n])"  # The start of a line.
    r"[^\r\n\udc80-\udcff]*[\udc80-\udcff]"  # As far as its first stray byte.
    r"[^\r\n]*"  # The rest of the line.
)


def read_start(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise Error(f"{str(path)!r} is not a file name") from None


def read_bytes(path: Path, limit: int) -> bytes:
    data = read_start(path, limit + 1)
    if len(data) > limit:
        raise Error(f"{path} is larger than the limit of {limit >> 20} MiB")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 can be recognized without a mark, since one of the two bytes of each ASCII character is 0.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    is_often_zero = 8 * max(even, odd) > len(data)  # In more than a quarter of the two-byte units.
    if is_often_zero:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def is_text(start: bytes) -> bool:
    """Judges a file by its first bytes, which may end inside a character."""
    encoding = _encoding(start)
    text = start.decode(encoding, errors="replace")
    # UTF-16 without a mark is only a guess, so it gets a stricter test.
    is_guess = encoding in ("utf-16-le", "utf-16-be")
    not_text = r"[\0-\x08\ufffd]" if is_guess else r"\0"
    return not re.search(not_text, text[:-1])


def _windows_or_mixed(data: bytes) -> str:
    """Decodes each line as UTF-8 if it can, and else as Windows-1252, since a file may mix the two."""

    def as_windows(line: re.Match[str]) -> str:
        return line[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")

    return _LINE_WITH_STRAY_BYTE.sub(as_windows, data.decode(errors="surrogateescape"))


def decode(data: bytes, label: str) -> str:
    encoding = _encoding(data)
    try:
        text = _windows_or_mixed(data) if encoding == "cp1252" else data.decode(encoding)
    except UnicodeDecodeError as error:
        raise Error(
            f"{label} starts as {error.encoding.upper()} text but is damaged at byte {error.start}",
            hint="save it again as UTF-8",
        ) from None
    if "\0" in text:
        raise Error(f"{label} is not a text file", hint="save it as plain UTF-8 text")
    return text


def with_plain_line_ends(text: str) -> str:
    for line_end in ("\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(line_end, "\n")
    # A byte order mark, and the Ctrl-Z with which DOS ends a file.
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def with_plain_characters(text: str) -> str:
    """Replaces pasted lookalikes one for one, so that columns stay where they are."""
    if text.isascii():
        return text
    return _BEYOND_ASCII.sub(lambda found: found[0].translate(_PLAIN), text)
