"""Matrix Market files, through SciPy.

SciPy rounds each value to a double, and ignores the rest of the value's line. So the values are read here.
SciPy gets a copy of the file in which they are replaced by serial numbers: 1, 2, 3, …. The matrix that
SciPy returns then shows where each entry belongs, also where a symmetry mirrors it.
"""

from __future__ import annotations

import io
import re
from functools import partial

import numpy as np

from tpcc.data import literals
from tpcc.data.contents import Cell, CellArray, Contents, Part, without_unit_axis
from tpcc.data.file import DataFile

_MARK = re.compile(r"(?im)^[ \t]*%%? ?MatrixMarket[ \t]+(?:matrix|vector|tensor)\b")
_BANNER = re.compile(
    r"%+ ?matrixmarket matrix (coordinate|array) (real|double|complex|integer|unsigned-integer|pattern)"
    r" (general|symmetric|skew-symmetric|hermitian)"
)
# The banner is looked for only this far into the text.
_START_CHARACTERS = 4096
_KIND = "a Matrix Market file"


def recognizes(file: DataFile) -> bool:
    return bool(_MARK.search(file.text[:_START_CHARACTERS]))


def read(file: DataFile) -> Contents:
    return Contents(whole=partial(_matrix, file))


def _matrix(file: DataFile) -> CellArray:
    first = next(n for n, line in enumerate(file.lines, 1) if _MARK.match(line))
    banner = _BANNER.fullmatch(" ".join(file.lines[first - 1].lower().split()))
    # An array lists no indices and a pattern no values, so together they would say nothing.
    if not banner or banner.group(1, 2) == ("array", "pattern"):
        hint = "a usual banner is %%MatrixMarket matrix coordinate real general"
        raise file.error("tpcc does not read this kind of Matrix Market file", first, hint=hint)
    layout, field, symmetry = banner.groups()
    # How many words of each kind an entry has.
    indices = 2 if layout == "coordinate" else 0
    parts = {"pattern": 0, "complex": 2}.get(field, 1)
    uncommented = (line.partition("%")[0].split() for line in file.lines)
    rows = [(number, words) for number, words in enumerate(uncommented, 1) if words]
    size_line, size_words = rows[0] if rows else (first, [])
    entries = rows[1:]
    if len(size_words) != (3 if indices else 2):
        needed = "its sizes and a count" if indices else "its sizes"
        raise file.error(f"{_KIND} needs a line with {needed}", size_line)
    height, width, *stated = (literals.natural(file, word, size_line) for word in size_words)
    file.check_size([height, width])
    if symmetry != "general" and height != width:
        raise file.error(f"a {symmetry} matrix must be square", size_line)
    count = stated[0] if stated else _array_entries(height, width, symmetry)
    if len(entries) != count:
        cause = f"this line calls for {count:,} entries, but the file has {len(entries):,}"
        raise file.error(cause, size_line)

    cells: list[Cell] = []
    index_at: dict[tuple[int, ...], int] = {}  # For each row and column, the index in `cells`.
    serial_lines = []
    for line, words in entries:
        if len(words) != indices + parts:
            raise file.error(f"each entry of this Matrix Market file needs {indices + parts} numbers", line)
        # The row and the column. It is empty in the array layout.
        at = tuple(literals.natural(file, word, line) for word in words[:indices])
        if not all(1 <= i <= n for i, n in zip(at, (height, width), strict=False)):
            raise file.error(f"this entry lies outside the matrix of {height}×{width}, counted from 1", line)
        # Fortran writes exponents with D.
        values = [literals.real(file, word.lower().replace("d", "e"), line) for word in words[indices:]]
        cell = Cell(values[0] if values else 1, values[1] if parts == 2 else None, line)
        if at in index_at:  # Repeated entries add up.
            earlier = index_at[at]
            cells[earlier] = _sum(file, cells[earlier], cell)
            continue
        if at:
            index_at[at] = len(cells)
        cells.append(cell)
        # SciPy gets entry k as k + ki, so the signs show where the symmetry has negated or conjugated it.
        # k starts at 1, since 0 has no sign.
        serial = len(cells)
        serial_lines.append(" ".join(map(str, (*at, serial, serial))))
    sizes = f"{height} {width} {len(cells)}" if indices else f"{height} {width}"
    text = [f"%%MatrixMarket matrix {layout} complex {symmetry}", sizes, *serial_lines, ""]
    return _laid_out(file, cells, "\n".join(text), (height, width))


def _array_entries(height: int, width: int, symmetry: str) -> int:
    if symmetry == "general":
        return height * width
    below_diagonal = height * (height - 1) // 2
    return below_diagonal if symmetry == "skew-symmetric" else below_diagonal + height


def _sum(file: DataFile, a: Cell, b: Cell) -> Cell:
    def total(x: Part, y: Part) -> Part:
        return literals.exact(file, x, a.line) + literals.exact(file, y, b.line)

    real = total(a.re, b.re)
    imaginary = None if b.im is None else total(a.im or 0, b.im)
    return Cell(real, imaginary, a.line)


def _laid_out(file: DataFile, cells: list[Cell], text: str, shape: tuple[int, int]) -> CellArray:
    scipy_io, sparse = file.library("scipy.io", _KIND), file.library("scipy.sparse", _KIND)
    if not cells:
        return CellArray(without_unit_axis(shape), [], [])
    with file.reading("a damaged Matrix Market file"):
        serials = sparse.coo_matrix(scipy_io.mmread(io.BytesIO(text.encode())))
    placed: dict[int, Cell] = {}
    positions = np.ravel_multi_index((serials.row, serials.col), shape)
    for position, serial in zip(positions.tolist(), serials.data.tolist(), strict=True):
        re, im, line = cells[int(abs(serial.real)) - 1]
        if position in placed:
            cause = (
                f"by the symmetry, this entry takes the same place as that on line {placed[position].line}"
            )
            raise file.error(cause, line, hint="list only one triangle, or call the matrix general")
        imaginary = None if im is None else _times_sign(im, serial.imag)
        placed[position] = Cell(_times_sign(re, serial.real), imaginary, line)
    return CellArray(without_unit_axis(shape), list(placed.values()), list(placed))


def _times_sign(part: Part, sign: float) -> Part:
    if sign > 0:
        return part
    if not isinstance(part, str):
        return -part
    return part[1:] if part[0] == "-" else "-" + part.lstrip("+")
