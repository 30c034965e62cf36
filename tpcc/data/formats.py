"""Tells the formats apart by their own marks, and names those that are not read."""

from __future__ import annotations

import re

from tpcc.data import c_header, coe, fcf, matlab, matrix_market, numpy_files, octave, raw, sound, text_table
from tpcc.data.contents import Contents
from tpcc.data.file import DataFile
from tpcc.data.text import is_text
from tpcc.errors import Error

_EXPORT = "save the numbers as .npy or .csv"
_UNPACK = "unpack it first"
_IN_DECIMAL = "write the values in decimal, or as a .coe file that gives their radix and width"
# A format's mark is looked for only this far into the text.
_START_CHARACTERS = 4096
# A minus or a decimal point in a row of numbers, which shows that they are decimal.
_SIGN_OR_POINT = re.compile(r"(?m)^[-+0-9\s,]*[-.][0-9]")
# Each row has a pattern, the format's name, and a hint.
_OTHER_BINARY = (
    (rb"MATLAB 7\.3|.{124}(?:\0\x02IM|\x02\0MI)", "a MATLAB 7.3 file", "save it in MATLAB with -v7"),
    (rb"(?:.{512})?\x89HDF", "an HDF5 file", _EXPORT),
    (rb"Octave-1-[LB]", "an Octave binary file", "save it in Octave with -text or -v7"),
    (rb"PK\x03\x04|PK\x05\x06", "a zip archive or a workbook", _EXPORT),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook or another Office file", _EXPORT),
    (rb"\x1f\x8b", "a gzip file", _UNPACK),
    (rb"BZh[1-9]1AY", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ", "an xz file", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"\x89PNG", "a PNG image", _EXPORT),
    (rb"\xff\xd8\xff", "a JPEG image", _EXPORT),
    (rb"II\*\0|MM\0\*", "a TIFF image", _EXPORT),
    (rb"BM....\0\0\0\0", "a BMP image", _EXPORT),
    (rb"GIF8[79]a", "a GIF image", _EXPORT),
    (rb"P[4-6]\s+(?:#[^\n]*\n)*\d+\s+\d+\s+(?:255|65535)\s", "a Netpbm image", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"PAR1\x15", "a Parquet file", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"SIMPLE  = {20}T", "a FITS file", _EXPORT),
    (rb"TDSm.\0", "a TDMS file", _EXPORT),
    (rb"....ftyp(?:M4A|mp4|isom)", "an MPEG-4 file", "convert it to WAV or FLAC"),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
)
_OTHER_TEXT = (
    (r"(?im)^[ \t]*(?:(?:address|data)_radix *=|content\s+begin\b)", "an Intel .mif file", _IN_DECIMAL),
    (r"\A\s*:[0-9A-Fa-f]{10,}\s", "an Intel HEX file", _IN_DECIMAL),
    (r"\A\s*S[0-3][0-9A-F]{8,}\s", "a Motorola S-record file", _IN_DECIMAL),
    (r"(?m)^[ \t]*@[0-9][0-9A-Fa-f]*\s", "a Verilog memory file", _IN_DECIMAL),
    (r"\Av[23]\.0 (?:raw|hex)", "a Logisim memory image", _IN_DECIMAL),
    (r"\AP[23]\s+(?:#.*\n)*\d+ +\d+ *\n\d+ *\n", "a Netpbm image", _EXPORT),
    # The third line has a type such as RUA and the sizes, and the fourth has Fortran formats in brackets.
    (r"\A(?:.*\n){2}(?i:[rcpi][suhzr][ae]) +\d[ \d]*\n *\(", "a Harwell-Boeing file", "convert it to .mtx"),
    # It starts with `{"`, with `[{`, or with a list of numbers in brackets that a comma or the end follows.
    # The only letters that such a list may hold are the e and E of exponents.
    (r'\A\s*(?:\{\s*"|\[[\s\[]*(?:\{|-?[0-9][^\]A-DF-Za-df-z]*\][\s\]]*(?:,|\Z)))', "JSON", _EXPORT),
    (r"(?i)\A\s*<(?:\?xml|!doctype|html)", "XML or HTML", _EXPORT),
)


def check_is_raw(file: DataFile) -> None:
    """For a file that was given a type."""
    has_header = any(binary.recognizes(file) for binary in (numpy_files, matlab, sound))
    if has_header or raw.looks_like_another_format(file):
        file.warn("it seems to be text or to have a header, but with a type, every byte is read as samples")


def contents(file: DataFile) -> Contents:
    if file.raw_type:
        check_is_raw(file)
        return raw.read(file)
    for binary in (numpy_files, raw, matlab, sound):
        if binary.recognizes(file):
            found: Contents = binary.read(file)
            return found
    for magic, kind, hint in _OTHER_BINARY:
        if re.match(magic, file.start, re.DOTALL):
            raise _refusal(file, kind, hint)
    if file.suffix == ".npy" and file.path.is_file():
        raise Error(f"{file.label} is not in NumPy's .npy format", hint="write it with numpy.save")
    if not _seems_text(file):
        hint = f"{raw.HINT}; or end its name with one of {', '.join(raw.SUFFIXES)}"
        raise Error(f"{file.label} is neither text nor in a binary format that tpcc knows", hint=hint)
    return _text_contents(file)


def _seems_text(file: DataFile) -> bool:
    """Any bytes without a 0 among them pass `is_text`, as Windows-1252. So where the suffix suggests raw
    samples, most of the bytes must also be printable ASCII, or the zeros of UTF-16."""
    if not is_text(file.start):
        return False
    may_be_raw = file.suffix in (".raw", ".bin", ".pcm", ".iq") and bool(file.start)
    if not may_be_raw:
        return True
    printable = len(re.findall(rb"[\0\t-\r -~]", file.start))
    # Of random bytes, about 40% would count, and of text nearly all. The threshold lies well between.
    return printable > 0.75 * len(file.start)


def _text_contents(file: DataFile) -> Contents:
    for reader in (matrix_market, octave, fcf, coe, c_header):
        if reader.recognizes(file):
            found: Contents = reader.read(file)
            return found
    for pattern, kind, hint in _OTHER_TEXT:
        if re.search(pattern, file.text[:_START_CHARACTERS]):
            raise _refusal(file, kind, hint)
    if file.suffix in (".pbm", ".pgm", ".ppm"):
        raise _refusal(file, "a Netpbm image", _EXPORT)
    # Memory images have no marks, and their digits often pass for decimal.
    is_memory_image = file.suffix in (".hex", ".mem", ".mif")
    if is_memory_image and not _SIGN_OR_POINT.search(file.text[:_START_CHARACTERS]):
        raise _refusal(file, "a memory image of unstated base and sign", _IN_DECIMAL)
    return text_table.read(file)


def _refusal(file: DataFile, kind: str, hint: str) -> Error:
    return Error(f"{file.label} is {kind}, which tpcc does not read", hint=hint)
