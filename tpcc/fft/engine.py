"""The run-time kernels: for each precision, one file with a family for each transform and norm.

The families share nearly all their C, so one build serves every later call.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from tpcc.backends.isa.targets import resolve_options
from tpcc.kernel.any_size import LARGEST_SIZE
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.runtime.library import LoadedKernel, load_files
from tpcc.runtime.range_members import at_size
from tpcc.runtime.records import recorded_as

if TYPE_CHECKING:
    from tpcc.pipeline import Translation

_NORMS = ("backward", "ortho", "forward")
_COMPLEX_TYPES = {"float32": "complex64", "float64": "complex128"}
_PRECISIONS = {complex_type: precision for precision, complex_type in _COMPLEX_TYPES.items()}


class FftTask(NamedTuple):
    """What a kernel is wanted for. Only a special kernel depends on `is_batch` and `in_place`."""

    formula: str
    """In terms of n."""
    n: int
    dtype: str
    is_batch: bool
    in_place: bool


def formula_for(symbol: str, norm: str, kind: int | None = None) -> str:
    arguments = "n" if kind is None else f"n, {kind}"
    return f'{symbol}({arguments}, norm="{norm}")'


_COMPLEX = [formula_for(*each) for each in product(["F", "IF"], _NORMS)]
_REAL = [formula_for(*each) for each in product(["RDFT", "IRDFT"], _NORMS)]
_REAL += [formula_for(*each) for each in product(["DCT", "DST"], _NORMS, [1, 2, 3, 4])]


def run_time_kernel(task: FftTask) -> LoadedKernel:
    return at_size(_families(_PRECISIONS.get(task.dtype, task.dtype))[task.formula], task.n)


@cache
def _families(precision: str) -> dict[str, LoadedKernel]:
    """By formula."""
    options = resolve_options(Options(batch=True))
    record = recorded_as([__name__, precision, ascii(options)], lambda: _translated(precision, options))
    return dict(zip(_COMPLEX + _REAL, load_files(record.signatures, record.files), strict=True))


def _translated(precision: str, options: Options) -> Translation:
    from tpcc.pipeline import read, translate_definitions

    # One request gives all its kernels the same dtype, so each family is read alone.
    definitions = []
    for number, formula in enumerate(_COMPLEX + _REAL):
        dtype = _COMPLEX_TYPES[precision] if formula in _COMPLEX else precision
        shortest = 2 if formula.startswith("DCT(n, 1") else 1
        text = f"kernel family{number} = {formula} for n in {shortest}..{LARGEST_SIZE}"
        # Any one member stands for its family.
        definitions.append(read(Request(text, options, dtype)).kernels[0])
    return translate_definitions(definitions, options, "tpcc.fft")
