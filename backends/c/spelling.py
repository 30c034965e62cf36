"""Fills in the format strings of a target's description, and defines the helpers and macros that they use."""

from __future__ import annotations

import math
import re

from tpcc.backends.c.architectures import asking_for_evex512
from tpcc.backends.c.statics import Statics
from tpcc.backends.c.text import attribute_macros, comment, function, literal
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import Helper, Register

# A description may call its own helpers, as @name, and these functions of the C library.
_LIBRARY = dict.fromkeys(("fma", "lrint", "lrintf", "sqrt", "sqrtf"), "math.h")
_CALLED = re.compile(rf"@(?P<helper>\w+)|\b(?P<library>{'|'.join(_LIBRARY)})\b")
_BARRIER = """\
/* Keeps the statements in their order, which needs few registers. It makes no instruction. */
#if {condition}
#define {macro}(...) __asm__ __volatile__("" : : __VA_ARGS__)
#else
#define {macro}(...) (void)0
#endif

"""


class Speller:
    """Collects the C of one module's functions, and puts the helpers and macros that they use before them."""

    def __init__(self, statics: Statics, machine: Machine) -> None:
        self.statics = statics
        self.machine = machine
        self.target = machine.target
        self.prefix = statics.for_target(statics.prefix, machine.target)
        self._target_with_features = statics.with_needed_features(machine.target)
        self._definitions: list[str] = []
        self._attributes: dict[str, str] = {}
        self._barrier = ""
        self._resolved: dict[str, str] = {}
        """Each format string that has been used, with the helpers' full names in place of @name."""
        self._functions: dict[tuple[str, Register], str] = {}
        """The format string of each function, such as exp, that has been used on a register."""
        self._function_helpers: dict[str, Helper] = {}

    @property
    def lane_prefix(self) -> str:
        """The prefix of functions that depend on the lanes' type, which may differ within a family.

        Residues of 16 and 32 bits share such functions, so only those of 64 bits need an ending.
        """
        scalar = self.machine.dtype.scalar
        if scalar.numpy_name != "uint64":
            return self.prefix
        return f"{self.prefix}_d64" if scalar.holds_doubles else f"{self.prefix}_u64"

    def spell(self, template: str, *operands: object, **named: object) -> str:
        if template not in self._resolved:
            self._resolved[template] = _CALLED.sub(self._called, template)
        return self._resolved[template].format(*operands, **named)

    def operation(self, name: str, register: Register) -> str:
        """The format string of one of the register's operations or functions."""
        if name in register.operations:
            return register.operations[name]
        if (name, register) not in self._functions:
            from tpcc.backends.c.functions import spelled

            self._functions[name, register], helpers = spelled(name, register)
            self._function_helpers |= helpers
        return self._functions[name, register]

    def number(self, number: float, scalar: ScalarType) -> str:
        """The C of a constant, which may be infinite or NaN."""
        if not scalar.is_floating or math.isfinite(number):
            return literal(number, scalar)
        from tpcc.backends.c.functions import not_finite

        text, helpers = not_finite(number, scalar)
        self._function_helpers |= helpers
        return self.spell(text)

    def _called(self, found: re.Match[str]) -> str:
        """The C name of a called function. It also defines the helper, or notes the library's header."""
        if found["helper"]:
            return self._helper(found["helper"])
        self.statics.headers.add(_LIBRARY[found["library"]])
        return found["library"]

    def _helper(self, short_name: str) -> str:
        name = f"{self.prefix}_{short_name}"
        helper = self._function_helpers.get(short_name) or self.target.helpers[short_name]
        if self.statics.is_new(name):
            if helper.is_rare:
                start = self.static_head(f"{helper.result} {name}", {"RARE": "noinline, cold"})
            else:
                # It is marked "unused", since its only call may be under an #if for another machine.
                inlining = {"INLINE": "always_inline, unused"} if helper.always_inline else {}
                start = self.static_head(f"inline {helper.result} {name}", inlining)
            lines = [self._helper_line(line) for line in helper.lines]
            self.define(f"{comment(helper.summary)}\n{function(start, helper.parameters, lines)}")
        return name

    def _helper_line(self, line: str) -> str:
        is_comment = line.lstrip().startswith("/*")
        return line if is_comment else _CALLED.sub(self._called, line)

    def static_head(self, declared: str, attributes: dict[str, str]) -> str:
        """`static` and the declaration, after a macro for the target's attribute and for each one given.

        {"NOINLINE": "noinline"} gives the macro PREFIX_NOINLINE, for __attribute__((noinline)).
        """
        if features := self._target_with_features.features:
            attributes = {"TARGET": f'target("{",".join(features)}")', **attributes}
        macros = []
        for ending, meaning in attributes.items():
            macro = self._macro(ending)
            macros.append(macro)
            if self.statics.is_new(macro):
                self._attributes[macro] = meaning
        return " ".join([*macros, f"static {declared}"])

    def barrier_macro(self) -> str:
        assert self.target.barriers
        macro = self._macro("READY")
        if self.statics.is_new(macro):
            self._barrier = _BARRIER.format(condition=self.target.barriers.condition, macro=macro)
        return macro

    def _macro(self, ending: str) -> str:
        return f"{self.prefix.upper()}_{ending}"

    def define(self, definition: str) -> None:
        self._definitions.append(definition)

    def text(self) -> str:
        """All that has been defined."""
        preamble = attribute_macros(self._attributes)
        if self._macro("TARGET") in self._attributes:
            preamble += asking_for_evex512(self._macro("TARGET"), self._target_with_features)
        return preamble + self._barrier + "\n\n".join(self._definitions)
