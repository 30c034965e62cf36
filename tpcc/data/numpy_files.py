"""NumPy's .npy and .npz files, and the sparse matrices that SciPy saves as .npz."""

from __future__ import annotations

import zipfile
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tpcc import limits
from tpcc.data.contents import CellArray, Contents, FileVariable, Numbers, without_unit_axis
from tpcc.data.file import NO_LINE, DataFile
from tpcc.data.table import without_spaced_signs
from tpcc.data.table_cells import TableCells, number_parts
from tpcc.data.text import with_plain_characters
from tpcc.errors import Error

# A complex long double.
_LARGEST_NUMBER_BYTES = 32
_DAMAGED = "damaged, or holds no array of numbers"
_STRINGS_PER_BATCH = 4096
# numpy.save cannot name the bfloat16 of ml_dtypes, and writes this type instead.
_SAVED_BFLOAT16 = np.dtype("V2")
_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}


def recognizes(file: DataFile) -> bool:
    return file.start.startswith(npy.MAGIC_PREFIX) or _is_npz(file)


def _is_npz(file: DataFile) -> bool:
    # The name of a zip file's first member follows 30 bytes of header. Bytes 26 and 27 hold its length.
    length = int.from_bytes(file.start[26:28], "little")
    return file.start.startswith(b"PK\x03\x04") and file.start[30 : 30 + length].endswith(b".npy")


def read(file: DataFile) -> Contents:
    if not _is_npz(file):
        return Contents(whole=partial(_mapped, file))
    with file.reading(_DAMAGED), zipfile.ZipFile(file.path) as archive:
        headers = {member: _header(archive, member) for member in archive.namelist()}
    if _is_sparse_matrix(headers):
        # SciPy unpacks every member, so each must be within the limit. A long string counts as many numbers.
        for shape, dtype in headers.values():
            numbers_in_item = dtype.itemsize // _LARGEST_NUMBER_BYTES
            file.check_size([max(1, n) for n in (*shape, numbers_in_item)])
        return Contents(whole=partial(_sparse, file))
    arrays = {member: (shape, dtype) for member, (shape, dtype) in headers.items() if 0 not in shape}
    numeric = [member for member, (_, dtype) in arrays.items() if not _holds_strings(dtype)]
    # If the file has arrays of numbers, its strings are only notes. Otherwise they may be numbers as text.
    members = numeric or list(arrays)
    return Contents(
        [
            FileVariable(member.removesuffix(".npy"), partial(_member, file, member, *arrays[member]))
            for member in members
        ]
    )


def _is_sparse_matrix(headers: dict[str, tuple[tuple[int, ...], np.dtype[Any]]]) -> bool:
    if not _SPARSE_MEMBERS.issubset(headers):
        return False
    _, dtype = headers["format.npy"]
    return _holds_strings(dtype)  # It names the format, such as "csr".


def _holds_strings(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "SU"


def _check_dtype(file: DataFile, dtype: np.dtype[Any]) -> None:
    if dtype == _SAVED_BFLOAT16 and file.wants_bfloat16:
        return
    if dtype.kind not in "biufc":  # Bool, signed, unsigned, floating or complex.
        raise Error(f"{file.label} holds {dtype}, not numbers")


def _check_array(file: DataFile, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if not _holds_strings(dtype):
        _check_dtype(file, dtype)
    elif prod(shape) * dtype.itemsize > limits.DATA_TEXT_BYTES:
        raise Error(
            f"{file.label} holds more than the limit of {limits.DATA_TEXT_BYTES >> 20} MiB of strings"
        )


def _from_strings(file: DataFile, array: NDArray[Any]) -> CellArray:
    """Numbers that were saved as text, one in each string."""
    file.check_size([array.size])
    cells = TableCells(file)
    for start in range(0, array.size, _STRINGS_PER_BATCH):
        with file.reading(_DAMAGED):
            batch = array.flat[start : start + _STRINGS_PER_BATCH]
            texts = [text.strip() for text in batch.astype(str).tolist()]
            texts = [without_spaced_signs(with_plain_characters(text)) for text in texts]
        for text in texts:
            # A comma could separate two numbers.
            if "," in text or "\n" in text or not number_parts(text):
                raise Error(f"{file.label} holds strings such as {text[:40]!r}, not numbers")
        cells.add(texts, [NO_LINE] * len(texts))
    cells.check_base([])
    return cells.with_shape(without_unit_axis(array.shape) if array.ndim else (1,))


def _numbers(file: DataFile, array: NDArray[Any]) -> Numbers:
    if array.dtype == _SAVED_BFLOAT16:
        return array.view("<u2")
    return _from_strings(file, array) if _holds_strings(array.dtype) else array


def _mapped(file: DataFile) -> Numbers:
    """Reads a .npy file by a memory map, which checks the header against the file's size first."""
    with file.reading(_DAMAGED):
        array: np.memmap[Any, Any] = np.load(file.path, mmap_mode="r", allow_pickle=False)
    _check_array(file, array.shape, array.dtype)
    if array.size == 0:
        raise Error(f"{file.label} holds no numbers")
    if rest := file.path.stat().st_size - array.offset - array.nbytes:
        file.warn(f"the {rest:,} bytes after the first array are not read; numpy.savez saves several arrays")
    return _numbers(file, array)


def _header(archive: zipfile.ZipFile, member: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with archive.open(member) as stream:
        shape, _, dtype = _read_header(stream)
    return shape, dtype


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the array is column-major, and the dtype."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)


def plain_header(file: DataFile) -> tuple[int, tuple[int, ...], bool, np.dtype[Any]] | None:
    """Where the array starts, and its header. None unless the file is just one array of numbers."""
    if _is_npz(file):
        return None
    with file.reading(_DAMAGED), file.path.open("rb") as stream:
        shape, is_column_major, dtype = _read_header(stream)
        start = stream.tell()
    if dtype == _SAVED_BFLOAT16 and file.wants_bfloat16:
        dtype = np.dtype("<u2")
    fills_file = (
        min(shape, default=0) > 0 and start + prod(shape) * dtype.itemsize == file.path.stat().st_size
    )
    return (start, shape, is_column_major, dtype) if fills_file and dtype.kind in "biufc" else None


def _member(file: DataFile, member: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Numbers:
    _check_array(file, shape, dtype)
    file.check_size(shape)
    with file.reading(_DAMAGED), zipfile.ZipFile(file.path) as archive, archive.open(member) as stream:
        array: NDArray[Any] = npy.read_array(stream, allow_pickle=False)
        # The checksum is compared only at the member's end.
        if stream.read(1):
            raise ValueError(f"{member} goes on after its array")
    return _numbers(file, array)


def _sparse(file: DataFile) -> NDArray[Any]:
    sparse = file.library("scipy.sparse", "a SciPy sparse matrix")
    with file.reading(_DAMAGED):
        matrix = sparse.load_npz(file.path)
        _check_dtype(file, matrix.dtype)
        return dense(file, matrix)


def dense(file: DataFile, matrix: Any) -> NDArray[Any]:
    """A SciPy sparse matrix, written out."""
    file.check_size(matrix.shape)
    # Unless it is asked to check them, SciPy trusts the indices and writes wherever they point.
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        # SciPy skips this test if the matrix claims to have no entries.
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its index pointers decrease")
    return np.asarray(matrix.toarray())
