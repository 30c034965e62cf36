"""Octave's text format: a block for each variable, opened by its name and its type."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from math import floor, isfinite, prod

import numpy as np

from tpcc import limits
from tpcc.data import literals
from tpcc.data.contents import Cell, CellArray, Contents, FileVariable, unreadable, without_unit_axis
from tpcc.data.file import DataFile

_DENSE = r"bool|(?:(?:float )?(?:complex )?|bool |u?int(?:8|16|32|64) |null_)(?:scalar|matrix)"
_TEXT = r"(?:null_)?(?:sq_)?string"
_NUMERIC = (
    rf"{_DENSE}|(?:\w+_)?range|(?:float )?(?:complex )?diagonal matrix|permutation matrix"
    r"|sparse (?:complex |bool )?matrix"
)
# A lazy_index only wraps one array of indices, and adds nothing to its name.
_CONTAINERS = ("cell", "struct", "scalar struct", "lazy_index")
_MARK = re.compile(
    rf"(?m)^[ \t]*[#%] *name:.*\s*[#%] *type: *(?:global )?"
    rf"(?:{_NUMERIC}|{_TEXT}|{'|'.join(_CONTAINERS)}|function handle|class)[ \t]*$"
)
_KEYWORD = re.compile(r"[#%] *(\w+): *(.*)")
_WORD = re.compile(r"\([^()]*\)|\S+")
# The most that NumPy 1 allows in an array.
_MOST_AXES = 32
_DEEPEST = 100
# Octave lets a range's last step overshoot by a few rounding errors.
_RANGE_TOLERANCE = Fraction(3, 2**52)


@dataclass
class _SavedVariable:
    name: str
    line: int
    keywords: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    rows: list[tuple[int, str]] = field(default_factory=list)

    @property
    def type(self) -> str:
        return self.keywords.get("type", "").removeprefix("global ")


def recognizes(file: DataFile) -> bool:
    return "name:" in file.text and bool(_MARK.search(file.text))


def read(file: DataFile) -> Contents:
    blocks = iter(_blocks(file))
    variables: list[FileVariable] = []
    # A container takes its members from `blocks`, so this loop meets only the outermost variables.
    for block in blocks:
        variables += _variables(file, block, block.name, blocks, depth=0)
    return Contents(variables)


def _blocks(file: DataFile) -> list[_SavedVariable]:
    blocks: list[_SavedVariable] = []
    for number, line in enumerate(map(str.strip, file.lines), 1):
        keyword = _KEYWORD.fullmatch(line)
        if keyword and keyword[1] == "name":
            blocks.append(_SavedVariable(keyword[2], number))
        elif not blocks:
            if re.match(r"(?![#%]).*[0-9]", line):
                file.warn("this line is outside any Octave variable, and is not read", number)
        elif keyword:
            blocks[-1].keywords.setdefault(keyword[1], keyword[2])
        elif line.startswith(("#", "%")):
            blocks[-1].remarks.append(line)
        elif line and not line.startswith("```"):
            blocks[-1].rows.append((number, line))
    return blocks


def _variables(
    file: DataFile, block: _SavedVariable, name: str, rest: Iterator[_SavedVariable], depth: int
) -> Iterator[FileVariable]:
    """The numbers in a block, under the names that Octave would use. A container's members follow it."""
    kind = block.type
    if re.fullmatch(_NUMERIC, kind):
        if not _is_empty(block):
            yield FileVariable(name, partial(_numbers, file, block))
    elif kind in _CONTAINERS:
        for i in range(_member_count(file, block)):
            member = _member(file, block, rest, depth)
            if kind == "cell":
                suffix = f"{{{i + 1}}}"
            elif kind == "lazy_index":
                suffix = ""
            else:
                suffix = f".{member.name}"
            for found in _variables(file, member, name + suffix, rest, depth + 1):
                yield _in_struct_array(found, name, suffix) if kind == "struct" else found
    elif not re.fullmatch(_TEXT, kind):
        # Skip the members of an object, or the variables that a function handle has captured.
        skipped = _count(file, block, "length") if "length" in block.keywords else 0
        for _ in range(skipped):
            list(_variables(file, _member(file, block, rest, depth), name, rest, depth + 1))
        yield unreadable(name, file.error(f"tpcc does not read Octave's type {kind[:40]!r}", block.line))


def _is_empty(block: _SavedVariable) -> bool:
    if "ndims" in block.keywords and block.rows:
        _, sizes = block.rows[0]
        return "0" in sizes.split()
    return "0" in (block.keywords.get("rows"), block.keywords.get("columns"))


def _member_count(file: DataFile, container: _SavedVariable) -> int:
    if container.type == "cell":
        return prod(_shape(file, container))
    return 1 if container.type == "lazy_index" else _count(file, container, "length")


def _member(
    file: DataFile, block: _SavedVariable, rest: Iterator[_SavedVariable], depth: int
) -> _SavedVariable:
    if depth > _DEEPEST:
        raise file.error(f"Octave's structs and cells may nest {_DEEPEST} deep", block.line)
    if (member := next(rest, None)) is None:
        raise file.error("the file ends before the last member of this Octave variable", block.line)
    return member


def _in_struct_array(found: FileVariable, name: str, suffix: str) -> FileVariable:
    """Renames s.a{2} to s(2).a. Octave saves each field of a struct array as a cell array."""
    index, _, tail = found.name.removeprefix(name + suffix + "{").partition("}")
    return FileVariable(f"{name}({index}){suffix}{tail}", found.read)


def _count(file: DataFile, block: _SavedVariable, keyword: str) -> int:
    if keyword not in block.keywords:
        raise file.error(f"this Octave {block.type} has no line '# {keyword}:'", block.line)
    return literals.natural(file, block.keywords[keyword], block.line)


def _shape(file: DataFile, block: _SavedVariable) -> list[int]:
    if block.type == "permutation matrix":
        return [_count(file, block, "size")] * 2
    if "ndims" not in block.keywords:
        return [_count(file, block, "rows"), _count(file, block, "columns")]
    line, sizes = block.rows[0] if block.rows else (block.line, "")
    axes = _count(file, block, "ndims")
    if len(sizes.split()) != axes or not 0 < axes <= _MOST_AXES:
        raise file.error("these sizes do not match Octave's '# ndims:'", line)
    return [literals.natural(file, size, line) for size in sizes.split()]


def _words(file: DataFile, block: _SavedVariable, count: int) -> list[tuple[str, int]]:
    rows = block.rows[1:] if "ndims" in block.keywords else block.rows
    words = [(word, line) for line, row in rows for word in _WORD.findall(row)]
    if len(words) != count:
        cause = f"this Octave {block.type} should have {count:,} numbers, but it has {len(words):,}"
        raise file.error(cause, block.line)
    return words


def _cell(file: DataFile, word: str, line: int) -> Cell:
    is_complex = word.startswith("(") and word.endswith(")")  # As in (1,2).
    texts = word[1:-1].split(",", 1) if is_complex else [word]
    re, *im = (literals.real(file, "nan" if text == "NA" else text.strip(), line) for text in texts)
    return Cell(re, im[0] if im else None, line)


def _index(file: DataFile, word: str, line: int, size: int) -> int:
    index = literals.natural(file, word, line)
    if not 1 <= index <= size:
        raise file.error(f"this index is not between 1 and {size}", line, word)
    return index - 1


def _numbers(file: DataFile, block: _SavedVariable) -> CellArray:
    kind = block.type
    if kind.endswith("range"):
        return _range(file, block)
    if not kind.endswith("matrix"):
        word, line = _words(file, block, 1)[0]
        return CellArray((1,), [_cell(file, word, line)])
    shape = _shape(file, block)
    file.check_size(shape)
    height, width = shape[0], shape[-1]
    positions = None  # It stays None if the cells fill the shape in row-major order.
    if kind == "permutation matrix":
        # For each column, the row of its 1. If not `by_columns`, it is the other way round.
        ones = [_index(file, *word, width) for word in _words(file, block, width)]
        by_columns = block.keywords.get("orient") == "c"
        positions = [j * width + i if by_columns else i * width + j for i, j in enumerate(ones)]
        cells = [Cell(1, None, block.line)] * width
    elif kind.startswith("sparse"):
        # Each entry is three words: its row, its column and its value.
        words = _words(file, block, 3 * _count(file, block, "nnz"))
        pairs = zip(words[::3], words[1::3], strict=True)
        positions = [_index(file, *i, height) * width + _index(file, *j, width) for i, j in pairs]
        if len(set(positions)) < len(positions):
            raise file.error("two entries of this sparse matrix take the same place", block.line)
        cells = [_cell(file, *word) for word in words[2::3]]
    elif "diagonal" in kind:
        cells = [_cell(file, *word) for word in _words(file, block, min(shape))]
        positions = [i * width + i for i in range(len(cells))]
    else:
        cells = [_cell(file, *word) for word in _words(file, block, prod(shape))]
        if "ndims" in block.keywords:  # This form goes down the columns.
            positions = np.arange(len(cells)).reshape(shape).ravel(order="F").tolist()
    return CellArray(without_unit_axis(shape), cells, positions)


def _range(file: DataFile, block: _SavedVariable) -> CellArray:
    # A comment such as `# base, limit, increment` names the numbers that follow.
    legend = " ".join(block.remarks)
    # The base, the end or the length, the step, and perhaps a flag that reverses the step.
    words = _words(file, block, 4 if "reverse" in legend else 3)
    line = words[0][1]
    values = [float(literals.real(file, *word)) for word in words]
    if not all(map(isfinite, values)):
        raise file.error("a range must be finite", line)
    # Octave prints a step of 0.1 as 0.10000000000000001, and the shortest form undoes that.
    base, end_or_length, step, *reverse = (Fraction(repr(value)) for value in values)
    step = -step if any(reverse) else step
    if "length" in legend:
        count = floor(end_or_length)
        end = base + (count - 1) * step
    elif step:
        end = end_or_length
        count = floor((end - base) / step) + 1
        tolerance = _RANGE_TOLERANCE * max(abs(base), abs(end))
        overshoot = abs(base + count * step - end)
        # The next number belongs to the range too, if only a rounding error puts it past the end.
        # That cannot be judged if the step itself is as small as a rounding error.
        if overshoot <= tolerance and tolerance < abs(step) / 2:
            count += 1
    else:
        raise file.error("this range has a step of 0 and no length", line)
    file.check_size([count])
    if count > limits.LIST_LENGTH:
        raise file.error(f"a range is limited to {limits.LIST_LENGTH:,} numbers", line)
    numbers = [base + i * step for i in range(count)]
    # A last step that overshoots is cut back to the end.
    numbers[-1] = min(numbers[-1], end) if step > 0 else max(numbers[-1], end)
    return CellArray((count,), [Cell(number, None, line) for number in numbers])
