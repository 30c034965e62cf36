"""A family over a range of sizes. Its members are evaluated one at a time, when they are asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import log2

from tpcc import limits
from tpcc.errors import Error, located
from tpcc.kernel.any_size import LARGEST_SIZE
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import DType
from tpcc.kernel.range_samples import sample_sizes
from tpcc.syntax import tree
from tpcc.syntax.element_types import default_dtype, typed_kernel
from tpcc.syntax.evaluator import Definitions, Evaluator
from tpcc.syntax.recognition import recognized
from tpcc.syntax.values import Context, Value, as_matrix, number_text

# By the bytes of a scalar: the least e for which 2^e overflows.
_OVERFLOW_EXPONENTS = {4: 128, 8: 1024}
# A member may pass the usual limit on a matrix's size by this factor. The 2 leaves room for a half spectrum.
_SIZE_LIMIT_FACTOR = 2 * LARGEST_SIZE // limits.MATRIX_SIZE


class RangeFamily:
    def __init__(
        self,
        statement: tree.Definition,
        sizes: range,
        dtype: DType | None,
        context: Context,
        definitions: Definitions,
        names: Mapping[str, Value],
    ) -> None:
        """`names` are those that the file has defined before the statement."""
        assert statement.members
        self._variable, source = statement.members
        self._statement, self._dtype, self._context = statement, dtype, context
        self._definitions, self._names = definitions, dict(names)
        self._steps = context.budget.left
        if dtype and not dtype.scalar.is_floating:
            cause = f"{statement.name} is a family over a range, which does not combine with {dtype.name}"
            raise Error(cause, hint=f"take floating point, or list up to {limits.FAMILY_MEMBERS} sizes")
        with located(source.place):
            if sizes[0] < 1:
                raise Error(f"a range of sizes starts at 1 or later, not at {number_text(sizes[0])}")
            if sizes[-1] > LARGEST_SIZE:
                limit = f"2^{LARGEST_SIZE.bit_length() - 1}"
                raise Error(f"a range of sizes ends at {limit} or sooner, not at {number_text(sizes[-1])}")
        self.any_size = recognized(context, definitions, names, statement.value, self._variable, sizes)
        if (self.any_size.transform, self.any_size.type, sizes[0]) == ("DCT", 1, 1):
            raise Error("a DCT of type 1 needs at least 2 points", source.place, "start the range at 2")

    def samples(self) -> list[KernelDefinition]:
        members = [self.member(n) for n in sample_sizes(self.any_size.sizes)]
        self._check_scale(members[0].dtype)
        return members

    def member(self, n: int) -> KernelDefinition:
        statement, sizes = self._statement, self.any_size.sizes
        if n not in sizes:
            cause = f"{statement.name} has no member {number_text(n)}"
            raise Error(cause, statement.place, f"its sizes are {sizes[0]} to {sizes[-1]}")
        context = replace(self._context, budget=limits.Budget())
        context.budget.left = self._steps
        evaluator = Evaluator(context, self._definitions)
        evaluator.names = self._names
        with limits.shared_among(_SIZE_LIMIT_FACTOR), located(statement.place):
            matrix = as_matrix(evaluator.evaluate(statement.value, {self._variable: n}), "a kernel")
        dtype = self._dtype or default_dtype(matrix)
        definition = typed_kernel(statement.name, matrix, dtype, {}, statement.place)
        return replace(definition, member=n, any_size=self.any_size)

    def _check_scale(self, dtype: DType) -> None:
        """The samples are small, so they do not show what a power of n does at the end of the range."""
        constant, last = self.any_size.constant, self.any_size.sizes[-1]
        if not constant:
            return
        exponent = log2(abs(constant)) + self.any_size.root_power * log2(last) / 2
        if exponent >= _OVERFLOW_EXPONENTS[dtype.scalar_bytes]:
            cause = f"the scale of the member with {self._variable} = {last} overflows {dtype.name}"
            raise Error(cause, self._statement.place)
