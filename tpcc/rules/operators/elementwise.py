"""A group of maps as one function of real scalars."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from tpcc.formula import scalars
from tpcc.formula.dataflow import Elementwise, Slice
from tpcc.formula.operators import Map, OperatorVector
from tpcc.formula.vectors import Constants, Vector
from tpcc.kernel.dtypes import DType
from tpcc.operators.functions import FUNCTIONS
from tpcc.operators.kinds import is_complex
from tpcc.rules.operators.complex_functions import maps_before_branch_cuts, of_complex
from tpcc.rules.operators.real_functions import of_reals
from tpcc.rules.operators.scalar_code import Code, Complex, Value
from tpcc.rules.operators.short_lists import is_short_list


class VectorLocation(NamedTuple):
    """Where a vector's elements lie among the scalars of a `Dataflow`."""

    real_parts: Slice
    parts: int
    """With 2, each imaginary part follows its real part."""

    @property
    def slices(self) -> tuple[Slice, ...]:
        vector, start, stride = self.real_parts
        return tuple(Slice(vector, start + part, stride) for part in range(self.parts))


def parts_of(vector: Vector, dtype: DType) -> int:
    return 2 if dtype.arithmetic.has_complex_numbers and is_complex(vector) else 1


class GroupCode:
    """Writes the code of one group. `location_of` says where each vector that the group reads lies."""

    def __init__(self, dtype: DType, location_of: Callable[[Vector], VectorLocation]) -> None:
        self.dtype, self.location_of = dtype, location_of
        self.code = Code(dtype.scalar.bits)
        self.elements: dict[Vector, Complex] = {}
        self.sources: dict[Slice, Value] = {}
        self.lists: dict[Vector, list[Value]] = {}

    def elementwise(self, group: Sequence[Map], result: Vector) -> tuple[Elementwise, tuple[Slice, ...]]:
        """The formula that gives `result`, and its sources. With no maps, it copies `result`.

        If `result` is a short list, the formula runs once and has a result for each scalar.
        """
        with_zero_parts = maps_before_branch_cuts(group)
        for each in group:
            operands = [self._element(operand) for operand in each.operands]
            if each in with_zero_parts:
                operands = [Complex(*operand.parts) for operand in operands]
            if any(parts_of(operand, self.dtype) == 2 for operand in each.operands):
                self.elements[each] = of_complex(each.function, operands)
            else:
                self.elements[each] = Complex(of_reals(each.function, [operand.re for operand in operands]))
        outputs = result.operands if is_short_list(result) else (result,)
        parts = parts_of(result, self.dtype)
        results = [part for output in outputs for part in self._element(output).parts[:parts]]
        needed = self.code.needs(results)
        sources = {source: value for source, value in self.sources.items() if value.index in needed}
        inputs = [*sources.values(), *(value for values in self.lists.values() for value in values)]
        function = self.code.function(inputs, results, _label(group))
        length = len(result) // len(outputs)
        return Elementwise(length, function, tuple(self.lists), place=result.place), tuple(sources)

    def _element(self, vector: Vector) -> Complex:
        if vector not in self.elements:
            self.elements[vector] = Complex(*self._read(vector))
        return self.elements[vector]

    def _read(self, vector: Vector) -> list[Value]:
        parts = parts_of(vector, self.dtype)
        if isinstance(vector, OperatorVector):
            slices = self.location_of(vector).slices
            if len(vector) == 1:
                slices = tuple(each._replace(stride=0) for each in slices)
            return [self.sources.setdefault(each, self.code.input()) for each in slices]
        if not isinstance(vector, Constants) or len(vector) > 1:
            self.lists[vector] = [self.code.input() for _ in range(parts)]
            return self.lists[vector]
        (number,) = vector.values
        if self.dtype.arithmetic.is_exact:
            return [self.code.value(number)]
        return [self.code.value(part) for part in scalars.to_fractions(number)[:parts]]


def _label(group: Sequence[Map]) -> str:
    """Such as "map[abs, max, /]". It is empty for a copy."""
    functions = [each.function for each in group if not each.function.startswith("declared")]
    signs = {name: function.sign for name, function in FUNCTIONS.items()}
    names = dict.fromkeys(signs.get(name) or name for name in functions)
    return f"map[{', '.join(names)}]" if names else ""
