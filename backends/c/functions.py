"""Prints the functions of `tpcc.elementary` as helpers, for one kind of register at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import isnan

from tpcc.backends.c.text import literal
from tpcc.elementary import support
from tpcc.elementary.catalog import traced
from tpcc.elementary.values import Bits, Mask, Real, Trace, Traced, TraceStep, bit_pattern
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Helper, Register

_ARGUMENT_NAMES = "abcd"
# These steps are written where they are used.
_WITHOUT_VARIABLE = ("argument", "splat", "splat_bits")


def spelled(name: str, register: Register) -> tuple[str, dict[str, Helper]]:
    """The function's format string, as in `Register.operations`, and the helpers that it may call."""
    trace = traced(name, register)
    primitives = trace.primitives
    helpers = dict(primitives.helpers)
    operands = [f"{{{number}}}" for number in range(len(trace.arguments))]
    if primitives.serves_a_scalar:
        operands = [primitives.operations["splat"].format(each) for each in operands]
    if trace.has(name):
        call = primitives.operations[name].format(*operands)
    else:
        call = _TracePrinter(trace, helpers).defined(name, f"{name}, in each lane", operands)
    if primitives.serves_a_scalar:
        call = primitives.operations["first_lane"].format(call)
    return call, helpers


class _TracePrinter:
    """Prints one trace as a helper, which it adds to `helpers` with those that it calls."""

    def __init__(self, trace: Trace, helpers: dict[str, Helper]) -> None:
        self.trace = trace
        self.primitives = trace.primitives
        self.helpers = helpers
        self.steps = list(trace.steps)
        self.arguments = list(_ARGUMENT_NAMES[: len(trace.arguments)])
        self.variables: dict[int, str] = {}

    def defined(self, name: str, summary: str, operands: Sequence[str], is_rare: bool = False) -> str:
        """Adds the helper, and returns its call."""
        lines = self._detour()
        lines += self._statements(self.trace.result)
        lines.append(f"return {self._text(self.trace.result)};")
        real, length = self.primitives.real_type, self.primitives.length
        parameters = [f"{real} {each}" for each in self.arguments] + ([f"size_t {length}"] if length else [])
        helper = Helper(summary, real, tuple(parameters), tuple(lines), is_rare=is_rare)
        return self._call(name, helper, self._with_length(operands))

    def _detour(self) -> list[str]:
        """The lines that hand over to the careful function if any lane holds a rare number."""
        if not self.trace.detour:
            return []
        usual, careful = self.trace.detour
        other = _TracePrinter(Trace(self.primitives, careful, len(self.arguments)), self.helpers)
        summary = "The longer way, which also takes the rare numbers"
        call = other.defined(careful.__name__, summary, self.arguments, is_rare=True)
        lines = self._statements(usual)
        condition = self.primitives.operations["all"].format(self._text(usual))
        return [*lines, f"if (!({condition}))", f"    return {call};"]

    def _statements(self, root: Traced) -> list[str]:
        """The statements that compute `root`, without those that are printed already."""
        primitives = self.primitives
        types = {Real: primitives.real_type, Bits: primitives.bits_type, Mask: primitives.mask_type}
        lines = []
        for number in self.trace.needed(root):
            step = self.steps[number]
            if number not in self.variables and step.operation not in _WITHOUT_VARIABLE:
                self.variables[number] = f"t{len(self.variables)}"
                lines.append(f"const {types[step.kind]} {self.variables[number]} = {self._expression(step)};")
        return lines

    def _text(self, operand: Traced | int | str) -> str:
        if not isinstance(operand, Traced):
            return str(operand)
        return self.variables.get(operand.number) or self._expression(self.steps[operand.number])

    def _expression(self, step: TraceStep) -> str:
        operands = [self._text(each) for each in step.operands]
        match step.operation:
            case "argument":
                return _ARGUMENT_NAMES[int(operands[0])]
            case "splat":
                operands = [literal(float.fromhex(operands[0]), self.primitives.scalar)]
            case "splat_bits":
                operands = [f"{int(operands[0]):#x}{'ull' if self.trace.width == 64 else 'u'}"]
            case "settled":
                return self._call("settled", support.settled(self.primitives), operands)
            case "folded":
                return self._folded(operands)
        return self.primitives.operations[step.operation].format(*operands)

    def _folded(self, operands: Sequence[str]) -> str:
        name = f"folded_f{self.trace.width}"
        self.helpers[name] = support.folded_scalar(self.trace)
        if self.primitives.lanes == 1:
            return f"@{name}({', '.join(operands)})"
        return self._call("folded", support.in_each_lane(self.primitives, name), self._with_length(operands))

    def _with_length(self, operands: Iterable[str]) -> list[str]:
        length = self.primitives.length
        return [*operands, length] if length else [*operands]

    def _call(self, name: str, helper: Helper, operands: Sequence[str]) -> str:
        full_name = f"{name}_{self.primitives.name}"
        self.helpers[full_name] = helper
        return f"@{full_name}({', '.join(operands)})"


def not_finite(number: float, scalar: ScalarType) -> tuple[str, dict[str, Helper]]:
    """An infinity or a NaN as a scalar, and its helper. Their usual names would need the C library."""
    name = f"{'nan' if isnan(number) else 'infinity'}_f{scalar.bits}"
    # The bits are those of a float, since a double has only 32 on some machines.
    lines = (
        "union { uint32_t bits; float real; } both;",
        f"both.bits = {bit_pattern(abs(number), 32):#x}u;",
        f"return ({scalar.c_name})both.real;",
    )
    sign = "-" if number < 0 else ""
    return f"{sign}@{name}()", {name: Helper("A constant", scalar.c_name, (), lines)}
