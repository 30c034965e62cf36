"""The simplifier for Q15 in lanes of only 16 bits. A value is a real coefficient times an integer.

A sum that might not fit is halved, and a product keeps its rounded high half. So a register holds twice as
many values as in `fixed`, but most operations round. Each node carries its error, and a kernel takes these
lanes only if y stays within a unit. Every operation that could overflow saturates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import ceil, copysign, frexp, hypot, inf, ldexp

import numpy as np

from tpcc.codelet.arithmetic import Element, FactorTable, Real, Storage
from tpcc.codelet.fixed import BOUND_MARGIN, ScaledIntegers, floor_log2
from tpcc.formula.fields import Array
from tpcc.ir.graph import Graph
from tpcc.ir.rings import Ring

_BITS = 15
_FULL = 1 << _BITS
"""A node's size is a bound on its absolute value. A node of size `_FULL` may be any 16-bit integer."""
# The mean square error of one operation, in units of the last place. Halving errs by 0 or 1/2, which gives
# 1/8. It counts as a little more, since some of its bias adds up.
_ROUNDING, _HALVING = 1 / 12, 0.15
# So halving errs by 1/4 on average: upwards if it rounds up, and else downwards.
_HALVING_BIAS = 0.25
# The size of a value with no range: about √½ of the full size, as in `fixed`.
_TYPICAL_SIZE = 0.71 * _FULL
_HALVED = {
    "add": "half_add",
    "sub": "half_sub",
    "add_turned": "half_add_turned",
    "sub_turned": "half_sub_turned",
}
_WHOLE = {halved: name for name, halved in _HALVED.items()} | {"half_add_up": "add"}
_UNTURNED = {"add_turned": "add", "sub_turned": "sub"}
# The sign with which the second operand's bias enters a sum. A product by i negates one part of that operand
# and not the other, so on average the bias cancels.
_BIAS_SIGNS = {"add": 1, "sub": -1, "add_turned": 0, "sub_turned": 0}


class HalvingArithmetic(ScaledIntegers):
    def __init__(self, graph: Graph, ring: Ring, fused: bool = False) -> None:
        super().__init__(graph, ring, fused)
        # For the table that is being multiplied in: the fraction bits of an entry, how many products (1 or 2)
        # add up to one part of the result, and a bound on that result.
        self._entry_bits = _BITS
        self._entry_parts = 1
        self._product_bound = inf
        self._bias = graph.biases

    def product_instructions(self, products: int, additions: int, is_tabled: bool) -> float:
        return products + additions

    def table_column(self, values: Array, column: int) -> Array:
        """Column n holds the values with n fraction bits. With 15, a 1 is clipped to the largest integer."""
        return np.asarray(np.clip(np.rint(np.ldexp(values, column)), 1 - _FULL, _FULL - 1), np.int64)

    def loaded(self, node: int, storage: Storage) -> Real:
        """`error` starts at 0, since a node counts only what its own pass has added."""
        self._bias[node] = storage.handed_on
        if not storage.range:
            return 1.0, self._recorded(node, size=_TYPICAL_SIZE, error=0)
        exponent = storage.range.exponent(self.ring.scalar)
        return ldexp(1, exponent), self._recorded(node, size=ldexp(storage.range.peak, -exponent), error=0)

    def one(self) -> Real:
        # 2^15 does not fit a lane, so 1 is written as 2^−14 · 2^14.
        return ldexp(1, 1 - _BITS), self._literal(_FULL // 2)

    def handed_on(self, values: Sequence[Real]) -> float:
        """The bias that the next pass should round against."""
        return max((self._bias.get(value[1], 0) for value in values if value), default=0)

    def stored(self, value: Real, storage: Storage) -> int:
        if value is None:
            return self._literal(0)
        coefficient, node = value
        weight = abs(coefficient)
        mantissa, exponent = frexp(weight)
        is_power_of_two = mantissa == 0.5
        next_power = weight if is_power_of_two else ldexp(1, exponent)
        # `unit` is the last place in memory, so the integer to store is node·weight/unit. A product can only
        # scale down, so it first makes the weight a power of two, at least `unit`. Doubling does the rest.
        unit = ldexp(1, storage.range.exponent(self.ring.scalar)) if storage.range else next_power
        if not is_power_of_two or weight < unit:
            coarser = max(unit, next_power)
            node = self._in_units((weight, node), coarser)
            weight = coarser
        if coefficient < 0:
            node = self._negated(node)
        return self._doubled(node, floor_log2(weight / unit))

    def _add_nodes(self, left: tuple[float, int], right: tuple[float, int]) -> Real:
        a, b = left[0], right[0]
        if a < 0 < b:
            # The result takes the first term's sign, so the positive term goes first.
            return self._combined("sub", right, left)
        return self._combined("add" if (a < 0) == (b < 0) else "sub", left, right)

    def add_turned(self, left: Real, right: Real) -> Real:
        if right is None:
            return left
        left = left or (right[0], self._literal(0))
        have_one_sign = (left[0] < 0) == (right[0] < 0)
        return self._combined("add_turned" if have_one_sign else "sub_turned", left, right)

    def multiply(self, left: Real, right: Real) -> Real:
        if left is None or right is None:
            return None
        # `_product` divides by 2^15, and the coefficient makes up for that.
        return self.scale((left[0], self._product(left[1], right[1])), ldexp(right[0], _BITS))

    def tabled(self, value: Real, table: Callable[[int], int]) -> Real:
        if value is None:
            return None
        entry = self._recorded(table(self._entry_bits), size=_FULL - 1, error=0)
        node = self._product(value[1], entry)
        # The squares of an entry's parts add up to at most 1. So where two products are summed, each passes
        # on half of the value's mean square error, on average.
        self.graph.errors[node] = self.graph.errors[value[1]] / self._entry_parts + _ROUNDING
        return ldexp(value[0], _BITS - self._entry_bits), node

    def table_product(self, element: Element, table: FactorTable) -> Element:
        self._product_bound = self._begin_products([value for value in element if value], table)
        has_zero_part = table.is_real or None in element
        self._entry_parts = 1 if has_zero_part else 2
        product = super().table_product(element, table)
        self._product_bound = inf
        return product

    def complex_multiply(self, value: Real, table: FactorTable) -> Real:
        if value is None:
            return None
        # The one node holds both parts of the number.
        bound = self._begin_products([value, value], table)
        coefficient = ldexp(value[0], _BITS - self._entry_bits)
        if bound > abs(coefficient) * _FULL:
            # The product might not fit a lane, so the entries give up a fraction bit.
            self._entry_bits -= 1
            coefficient *= 2
        entry = table.node(0, self._entry_bits)
        node = self.graph.add("conjugate_mul" if table.is_conjugated else "complex_mul", value[1], entry)
        error = self.graph.errors[value[1]] + _ROUNDING
        return coefficient, self._recorded(node, bound / abs(coefficient), error)

    def accumulated(self, total: int, term: Real, storage: Storage) -> tuple[int, Real]:
        raise AssertionError("a long sum takes wider lanes")

    def _begin_products(self, parts: list[tuple[float, int]], table: FactorTable) -> float:
        """Chooses the table's binary point, and bounds the modulus of the product."""
        values = table.values()
        largest = 1.0
        if values is not None:
            largest = float(np.hypot(*values).max()) or 1.0
        # If the largest entry is a power of two, it alone would cost a fraction bit: 1.0 does not fit in Q15.
        # So it counts as a little less, and `table_column` clips it.
        integer_bits = floor_log2(largest * (1 - ldexp(1, -_BITS - 1))) + 1
        self._entry_bits = _BITS - integer_bits
        radius = hypot(*(abs(coefficient) * self._size(node) for coefficient, node in parts))
        return BOUND_MARGIN * largest * min(table.radius, radius)

    def _combined(self, operation: str, left: tuple[float, int], right: tuple[float, int]) -> Real:
        """Applies a sum or difference to the two nodes, once both count in the larger coefficient's unit.

        The result has the left coefficient's sign. If it might not fit, it is halved and its unit doubles.
        """
        unit = max(abs(left[0]), abs(right[0]))
        x, y = (self._in_units(value, unit) for value in (left, right))
        size = min(self._size(x) + self._size(y), self._product_bound / unit)
        error = self.graph.errors[x] + self.graph.errors[y]
        if size < _FULL:
            return copysign(unit, left[0]), self._recorded(self.graph.add(operation, x, y), size, error)
        # Halving always one way would pile up a bias. So an addition rounds against the bias of its terms.
        # The other operations can only round down.
        bias = (self._bias.get(x, 0) + _BIAS_SIGNS[operation] * self._bias.get(y, 0)) / 2
        rounds_up = operation == "add" and bias <= 0
        halved = self.graph.add("half_add_up" if rounds_up else _HALVED[operation], x, y)
        self._bias[halved] = bias + (_HALVING_BIAS if rounds_up else -_HALVING_BIAS)
        # Halving divides a mean square error by 4. Rounding may add 1 to the size.
        return copysign(2 * unit, left[0]), self._recorded(halved, size / 2 + 1, error / 4 + _HALVING)

    def _in_units(self, value: tuple[float, int], unit: float) -> int:
        """The value's node, scaled down to go with a coefficient of size `unit`, which is no smaller."""
        coefficient, node = value
        ratio = abs(coefficient) / unit
        factor = round(ratio * _FULL)
        is_zero = self._size(node) == 0
        if factor == _FULL or is_zero:
            return node
        is_a_shift = factor.bit_count() == 1 and factor == ratio * _FULL
        if not is_a_shift:
            # The factor's own rounding errs in proportion to the value, whose mean square is about size²/3.
            error = (self._size(node) * (ratio - factor / _FULL)) ** 2 / 3
            return self._product(node, self._literal(factor), error)
        bits = _BITS - floor_log2(factor)
        # To drop b bits has the mean square error 1/12 + 4^−b/6, and `ratio` is 2^−b.
        own_error = _HALVING if bits == 1 else _ROUNDING + ratio**2 / 6
        error = self.graph.errors[node] * ratio**2 + own_error
        shifted = self.graph.add("shift_right", node, detail=bits)
        return self._recorded(shifted, self._size(node) * ratio + 1, error)

    def _product(self, x: int, y: int, more_error: float = 0) -> int:
        """x·y/2^15, rounded."""
        x_size, y_size = self._size(x) / _FULL, self._size(y) / _FULL
        errors = self.graph.errors
        error = errors[x] * y_size**2 + errors[y] * x_size**2 + _ROUNDING + more_error
        return self._recorded(self.graph.add("mul", x, y), x_size * y_size * _FULL + 1, error)

    def _negated(self, node: int) -> int:
        operation, operands, _ = self.graph.nodes[node]
        if operation in ("sub", "half_sub"):
            negated = self.graph.add(operation, *reversed(operands))
        else:
            negated = self.graph.add("neg", node)
        return self._recorded(negated, self._size(node), self.graph.errors[node])

    def _doubled(self, node: int, bits: int) -> int:
        """node·2^bits, with saturation. If the node is (x + y)/2, the first doubling gives plain x + y."""
        if bits and (whole := self._whole_sum(node)) is not None:
            node = whole
            bits -= 1
        if not bits:
            return node
        # Each doubling multiplies the mean square error by 4. The cap keeps that finite.
        doublings = min(bits, 2 * _BITS)
        error = ldexp(self.graph.errors[node], 2 * doublings)
        # A shift by 15 bits already takes every value but 0 to the lane's limit.
        return self._recorded(self.graph.add("shift_left", node, detail=min(bits, _BITS)), _FULL, error)

    def _whole_sum(self, node: int) -> int | None:
        """Twice a sum that was halved, with saturation. None if the node is no such sum, or may overflow."""
        halved, operands, _ = self.graph.nodes[node]
        if halved not in _WHOLE:
            return None
        operation = _WHOLE[halved]
        x, y = operands
        error = self.graph.errors[x] + self.graph.errors[y]
        if operation in _UNTURNED:
            if self._size(y) >= _FULL:
                # i·y negates a part of y, and a part of −2^15 would wrap.
                return None
            # The instruction for x ± i·y wraps on overflow. So form i·y alone, and use a saturating sum.
            operation = _UNTURNED[operation]
            y = self.graph.add("add_turned", self._literal(0), y)
        return self._recorded(self.graph.add(operation, x, y), _FULL, error)

    def _literal(self, number: int) -> int:
        return self._recorded(self.graph.add("literal", detail=number), abs(number), 0)

    def _recorded(self, node: int, size: float, error: float) -> int:
        """Records a bound on the node and the mean square of its error, and returns the node."""
        size = ceil(min(size, _FULL))
        self.graph.intervals[node] = -size, size
        self.graph.errors[node] = error
        return node

    def _size(self, node: int) -> float:
        return self.graph.intervals[node][1]
