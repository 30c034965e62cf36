"""The interface of a family over a range. The planner in C, which is a template, fills in its functions."""

from __future__ import annotations

from typing import NamedTuple

from tpcc.entry.parameters import WORK, parameters_of
from tpcc.ir.expressions import INT, LONG, SIZE, Variable
from tpcc.ir.loops import Function
from tpcc.kernel.signature import Signature

GROUP_BYTES = 128
"""A batch takes interleaved vectors in groups whose elements fill this much: two cache lines."""
LONGEST_GROUPED = 8192
"""Longer vectors of a batch go one at a time."""
LONGEST_FULL_TABLE = 1 << 14
"""A longer transform takes two short tables of twiddle factors if it can, so that `init` stays quick."""
LARGEST_SUMMED = 199
"""Above this, Bluestein's algorithm is quicker than sums. Those have a table that grows with the square."""

# The most complex numbers in `work` for each point, whatever the CPU's costs are. Bluestein's algorithm needs
# the most: its transform may be 2.7 times as long, with a spectrum, a table and five buffers of that length.
# Its chirp, a complex factor and a batch each add one number.
_FOR_A_POINT = 22
# Rounding up to whole tiles and lines weighs more in a short transform.
_MORE_FOR_A_SHORT_POINT = 10
# A real transform has buffers and tables around its F.
_MORE_FOR_A_REAL_POINT = 4
# On complex data it runs twice, and each part has its own tables.
_MORE_FOR_BOTH_PARTS = 10
# In a batch, a strip of Bluestein's algorithm has three buffers of the padded length.
_FOR_A_GROUPED_POINT = 10
_FOR_STEPS_BYTES = 64 << 10


class WorkBound(NamedTuple):
    """`work` has at most `bytes_a_point`·n + `fixed_bytes` bytes."""

    bytes_a_point: int
    fixed_bytes: int

    def at(self, n: int) -> int:
        return self.bytes_a_point * n + self.fixed_bytes


def work_bound(signature: Signature) -> WorkBound:
    assert signature.any_size
    last = signature.any_size.sizes[-1]
    complex_bytes = 2 * signature.dtype.scalar_bytes
    fixed = _FOR_STEPS_BYTES + _MORE_FOR_A_SHORT_POINT * complex_bytes * min(last, LONGEST_FULL_TABLE)
    # The tables of the sums
    fixed += complex_bytes * min(last + 1, LARGEST_SUMMED) ** 2
    if signature.has_batch:
        fixed += _FOR_A_GROUPED_POINT * GROUP_BYTES * min(last, LONGEST_GROUPED)
    for_a_point = _FOR_A_POINT
    if signature.any_size.transform != "F":
        for_a_point += _MORE_FOR_A_REAL_POINT
        if signature.dtype.is_complex:
            for_a_point += _MORE_FOR_BOTH_PARTS
    return WorkBound(for_a_point * complex_bytes, fixed)


def declared_functions(signature: Signature) -> dict[str, Function]:
    """The public functions with no bodies, by the suffixes of their names."""
    n = Variable("n", LONG)
    functions = {}
    for suffix in ("_work_bytes", "_rows", "_cols"):
        functions[suffix] = Function(signature.name + suffix, (n,), (), result=SIZE)
    for suffix, parameters in parameters_of(signature).items():
        functions[suffix] = Function(signature.name + suffix, parameters, ())
    functions["_init"] = Function(f"{signature.name}_init", (WORK, n), (), result=INT)
    return functions
