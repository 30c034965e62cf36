"""MATLAB's .mat files up to version 7, through SciPy."""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc.data.contents import Cell, CellArray, Contents, FileVariable, Numbers, unreadable, without_unit_axis
from tpcc.data.file import NO_LINE, DataFile
from tpcc.data.numpy_files import dense
from tpcc.errors import Error

_DAMAGED = "a damaged MATLAB file"
# NumPy's letters for bool, signed, unsigned, floating and complex.
_NUMBER_KINDS = "biufc"
_HEADER_BYTES = 128
# The header's last four bytes are the version, and two letters that show the byte order.
_ORDER_BYTES = slice(_HEADER_BYTES - 4, _HEADER_BYTES)
_ORDERS = {b"\0\x01IM": "<", b"\x01\0MI": ">"}
# Version 4 has no mark. It starts with five 32-bit integers: a type code, the two sizes, a flag for complex,
# and the length of the name that follows, here 2 to 64. The code is 0 to 52 in a little-endian file, and
# 1000 to 1052 in a big-endian one. The pattern has a branch for each, in that order, and then the name.
# `.{8}` skips the two sizes. `.{9}` also skips the low byte of the code.
_VERSION_4 = re.compile(
    rb"(?:[\0-\x34]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0"
    rb"|\0\0[\x03\x04].{9}\0\0\0[\0\x01]\0\0\0[\x02-\x40])"
    rb"[A-Za-z]\w*\0",
    re.DOTALL,
)
# In a version 4 type code, the tens digit picks the bytes of a number from this list.
# The units digit is 2 for a sparse matrix.
_VERSION_4_BYTES = (8, 4, 4, 2, 2, 1)
_VERSION_4_SPARSE = 2
# Five integers of four bytes come before the name.
_VERSION_4_HEADER_BYTES = 20
# The types of data elements. The plain ones are integers, floats and Unicode text.
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_NAME_TYPE = 1
_MATRIX = 14
_COMPRESSED = 15
# The classes of arrays. 1 is a cell array and 2 a struct. From _SPARSE to _LAST_NUMERIC they hold numbers.
_OBJECT = 3
_CHAR = 4
_SPARSE = 5
_LAST_NUMERIC = 15
_COMPLEX_FLAG = 0x800
_CLASS_MASK = 0xFF
# From version 5 on, each element starts with a tag: four bytes for its type, and four for its size.
_TAG_BYTES = 8
# An array's first element is a tag, four bytes of flags, and four that only a sparse matrix uses.
_FLAGS_END = 16
# Enough for an array's flags, shape and name.
_DESCRIPTION_BYTES = 1024
# A complex entry of a sparse matrix takes the most: two doubles and two indices.
_MOST_ENTRY_BYTES = 24


def recognizes(file: DataFile) -> bool:
    return file.start[_ORDER_BYTES] in _ORDERS or bool(_VERSION_4.match(file.start))


def read(file: DataFile) -> Contents:
    scipy_io = file.library("scipy.io", "a MATLAB file")
    with file.reading(_DAMAGED):
        data = file.path.read_bytes()
        if order := _ORDERS.get(data[_ORDER_BYTES]):
            return Contents(list(_Version5(file, scipy_io, data, order).variables()))
        variables: list[FileVariable] = []
        for piece in _version_4_pieces(data):
            for name, value in scipy_io.loadmat(io.BytesIO(piece)).items():
                variables += [_variable(file, *found) for found in _arrays(name, value)]
        return Contents(variables)


def _version_4_pieces(data: bytes) -> Iterator[bytes]:
    """Cuts the file into its variables. Each piece is a valid file itself.

    If SciPy read the whole file, it would keep only the last of two variables with the same name.
    """
    position = 0
    while position < len(data):
        # A big-endian type code is from 1000 to 1052, so its third byte is not 0.
        order = ">" if data[position + 2] else "<"
        code, height, width, is_complex, name_bytes = struct.unpack_from(f"{order}5I", data, position)
        tens, units = code // 10 % 10, code % 10
        # A sparse matrix is stored as a table, whose width already counts a column of imaginary parts.
        parts = 2 if is_complex == 1 and units != _VERSION_4_SPARSE else 1
        data_bytes = height * width * parts * _VERSION_4_BYTES[tens]
        end = position + _VERSION_4_HEADER_BYTES + name_bytes + data_bytes
        yield data[position:end]
        position = end


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers and the objects in a value, under the names that MATLAB would use for them."""
    if value is None or 0 in value.shape or value.dtype.kind in "SU":
        return
    # SciPy gives cells and structs as plain arrays, and objects as subclasses.
    is_container = type(value) is np.ndarray and value.dtype.kind not in _NUMBER_KINDS
    if not is_container:
        yield name, value
    elif value.dtype.names is None:  # A cell array.
        for i, item in enumerate(value.ravel(order="F"), 1):
            yield from _arrays(f"{name}{{{i}}}", item)
    else:  # An array of structs.
        for i, item in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                owner = name if value.size == 1 else f"{name}({i})"
                yield from _arrays(f"{owner}.{field}", item[field])


def _variable(file: DataFile, name: str, value: Any) -> FileVariable:
    if value.dtype.kind not in _NUMBER_KINDS:
        return _object(file, name)
    return FileVariable(name, partial(_numbers, file, value))


def _object(file: DataFile, name: str) -> FileVariable:
    cause = f"{name!r} in {file.label} is a MATLAB object or function, which tpcc does not read"
    return unreadable(name, Error(cause, hint="save its numbers as a plain array"))


def _numbers(file: DataFile, value: Any) -> NDArray[Any]:
    file.check_size(value.shape)
    with file.reading(_DAMAGED):
        array = value if isinstance(value, np.ndarray) else dense(file, value)
    return array.reshape(without_unit_axis(array.shape))


def _fits_doubles(array: NDArray[Any]) -> bool:
    """Doubles hold integers only up to 2^53."""
    return array.dtype.kind == "f" or (int(array.min()) >= -(2**53) and int(array.max()) <= 2**53)


def _complex(re: NDArray[Any], im: NDArray[Any]) -> Numbers:
    if _fits_doubles(re) and _fits_doubles(im):
        array = np.empty(re.shape, np.complex128)
        array.real, array.imag = re, im
        return array
    pairs = zip(re.ravel().tolist(), im.ravel().tolist(), strict=True)
    return CellArray(re.shape, [Cell(Fraction(a), Fraction(b), NO_LINE) for a, b in pairs])


class _Version5:
    """Gives SciPy one variable at a time, unpacked and checked.

    SciPy's reader sets no bound on what it unpacks, and a wrong type code can crash it.

    It also picks a complex array's precision by the bytes of a stored real part, and so may round the values.
    To avoid that, the real parts and the imaginary parts are read as two real arrays.
    """

    def __init__(self, file: DataFile, scipy_io: Any, data: bytes, order: str) -> None:
        self._file, self._scipy_io, self._order = file, scipy_io, order
        self._header, self._body = data[:_HEADER_BYTES], memoryview(data)[_HEADER_BYTES:]

    def variables(self) -> Iterator[FileVariable]:
        for kind, element in self._elements(self._body):
            if kind not in (_MATRIX, _COMPRESSED):
                raise ValueError("it has something other than a variable")
            first_bytes: memoryview | bytes = element
            if kind == _COMPRESSED:
                # Unpack just enough to describe the matrix inside, and drop that matrix's own tag.
                first_bytes = zlib.decompressobj().decompress(element, _DESCRIPTION_BYTES)[_TAG_BYTES:]
            array_class, shape, name = self._description(memoryview(first_bytes))
            # Text and empty arrays have no numbers. The array without a name holds the insides of objects.
            if not name or array_class == _CHAR or 0 in shape:
                continue
            if array_class == _OBJECT or array_class > _LAST_NUMERIC:
                yield _object(self._file, name)
            elif array_class >= _SPARSE:
                yield FileVariable(name, partial(self._array, kind, element, name, shape))
            else:  # A cell array or a struct.
                try:
                    yield from self._members(kind, element, name)
                except Error as error:
                    yield unreadable(name, error)

    def _array(self, kind: int, element: memoryview, name: str, shape: tuple[int, ...]) -> Numbers:
        self._file.check_size(shape)
        (variable,) = self._members(kind, element, name)
        return variable.read()

    def _members(self, kind: int, element: memoryview, name: str) -> list[FileVariable]:
        """The arrays and objects in a cell array or a struct. A plain array is its own only member."""
        with self._file.reading(_DAMAGED):
            if kind == _COMPRESSED:
                element = self._unpacked(element)
            has_complex = self._check(element)
            arrays = self._loaded(element, name)
            variables = [_variable(self._file, *found) for found in arrays]
            if has_complex:
                real_parts = self._loaded(self._one_part(element, part=0), name)
                imaginary_parts = self._loaded(self._one_part(element, part=1), name)
                for i, (member, value) in enumerate(arrays):
                    if value.dtype.kind == "c":
                        _, real = real_parts[i]
                        _, imaginary = imaginary_parts[i]
                        variables[i] = FileVariable(member, partial(self._joined, real, imaginary))
            return variables

    def _joined(self, re: Any, im: Any) -> Numbers:
        with self._file.reading(_DAMAGED):
            return _complex(_numbers(self._file, re), _numbers(self._file, im))

    def _loaded(self, matrix: memoryview | bytes, name: str) -> list[tuple[str, Any]]:
        value = self._scipy_io.loadmat(io.BytesIO(self._header + self._tagged(_MATRIX, matrix)))[name]
        # SciPy gives an error message in place of a variable that it cannot read.
        if isinstance(value, str):
            raise ValueError(value)
        return list(_arrays(name, value))

    def _tagged(self, kind: int, data: memoryview | bytes) -> bytes:
        # Each element is padded to a multiple of 8 bytes.
        return b"".join([struct.pack(f"{self._order}II", kind, len(data)), data, bytes(-len(data) % 8)])

    def _one_part(self, matrix: memoryview, part: int) -> bytes:
        """The same value, with only the real parts (0) or the imaginary parts (1) of its complex arrays."""
        if not matrix:  # An empty element has no flags to change.
            return b""
        elements: list[tuple[int, memoryview | bytes]] = [
            (kind, self._one_part(data, part) if kind == _MATRIX else data)
            for kind, data in self._elements(matrix)
        ]
        if self._is_complex(matrix):
            real_flags = struct.pack(f"{self._order}I", self._flags(matrix) & ~_COMPLEX_FLAG)
            sparse_field = matrix[_FLAGS_END - 4 : _FLAGS_END]
            flags = real_flags + sparse_field
            (flags_kind, _), *others, real, imaginary = elements
            elements = [(flags_kind, flags), *others, real if part == 0 else imaginary]
        return b"".join(self._tagged(kind, data) for kind, data in elements)

    def _is_complex(self, matrix: memoryview) -> bool:
        flags = self._flags(matrix)
        array_class = flags & _CLASS_MASK
        return _SPARSE <= array_class <= _LAST_NUMERIC and bool(flags & _COMPLEX_FLAG)

    def _unpacked(self, element: memoryview) -> memoryview:
        most = _MOST_ENTRY_BYTES * self._file.limit + _DESCRIPTION_BYTES
        stream = zlib.decompressobj()
        data = stream.decompress(element, most)
        if len(data) == most:
            raise Error(f"{self._file.label} unpacks to more than the limit of {self._file.limit:,} numbers")
        if not stream.eof:
            raise ValueError("it is cut short")
        return memoryview(data)[_TAG_BYTES:]

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            # Up to four bytes of data fit inside the tag. Their size is then the high half of `kind`.
            short_size = min(kind >> 16, 4)
            if short_size:
                yield kind & 0xFFFF, data[position + 4 : position + 4 + short_size]
                position += _TAG_BYTES
                continue
            if position + _TAG_BYTES + size > len(data):
                raise ValueError("it is cut short")
            yield kind, data[position + _TAG_BYTES : position + _TAG_BYTES + size]
            padding = 0 if kind == _COMPRESSED else -size % 8
            position += _TAG_BYTES + size + padding

    def _flags(self, matrix: memoryview) -> int:
        kind, size, flags = struct.unpack_from(f"{self._order}III", matrix)
        is_short_element = kind >> 16 != 0
        if is_short_element or size != _FLAGS_END - _TAG_BYTES:
            raise ValueError("an array has no flags")
        return int(flags)

    def _description(self, matrix: memoryview) -> tuple[int, tuple[int, ...], str]:
        """An array's class, shape and name. Objects of the newer kind have no shape."""
        parts = self._elements(matrix[_FLAGS_END:])
        # Only a damaged array runs out of parts. The default is a dummy, which keeps `next` from raising.
        kind, part = next(parts, (0, matrix))
        shape: tuple[int, ...] = ()
        # The name comes after the shape, if there is one.
        if kind != _NAME_TYPE:
            shape = struct.unpack(f"{self._order}{len(part) // 4}i", part)
            _, part = next(parts, (0, matrix))
        return self._flags(matrix) & _CLASS_MASK, shape, bytes(part).decode("latin-1")

    def _check(self, matrix: memoryview) -> bool:
        """Refuses what could crash SciPy. Returns whether the matrix, or any array inside it, is complex."""
        if not matrix:
            return False
        array_class, shape, _ = self._description(matrix)
        parts = list(self._elements(matrix))
        children = [part for kind, part in parts if kind == _MATRIX]
        is_valid = all(kind in _PLAIN_TYPES or kind == _MATRIX for kind, _ in parts)
        if _CHAR <= array_class <= _LAST_NUMERIC:
            count = 4  # Flags, shape, name and values.
            if array_class == _SPARSE:
                count += 2  # The row of each value, and the start of each column.
            if self._flags(matrix) & _COMPLEX_FLAG:
                count += 1  # The imaginary parts.
            is_valid = is_valid and len(parts) == count and not children and len(shape) > 1
        # Cells, structs, objects and text may not state more entries than they have bytes.
        if array_class <= _CHAR and prod(shape) > len(matrix):
            is_valid = False
        if not is_valid:
            raise ValueError("the parts of an array do not match its class")
        has_complex = [self._check(child) for child in children]  # A list, so that every child is checked.
        return any(has_complex) or self._is_complex(matrix)
