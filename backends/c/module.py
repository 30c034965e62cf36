"""Prints the arrays and the functions of the loop form, each only once."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tpcc.backends.c.architectures import asking_for_evex512, only_for
from tpcc.backends.c.roots import root_function
from tpcc.backends.c.statements import StatementPrinter, declaration, instruction
from tpcc.backends.c.text import attribute_macros, block, comment, function, literals
from tpcc.backends.isa.scalar import plain
from tpcc.ir.expressions import Array
from tpcc.ir.loops import Barrier, Fill, Function, Module, walk
from tpcc.kernel.dtypes import FLOAT, ScalarType
from tpcc.lower.memory.storage import ALIGNMENT
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import on_samples
from tpcc.machine.target import Target

_LINE_WIDTH = 110
_HELPER = re.compile(r"@(\w+)")
_BARRIER = """\
/* Keeps the statements in their order, which needs few registers. It makes no instruction. */
#if {condition}
#define {macro}(...) __asm__ __volatile__("" : : __VA_ARGS__)
#else
#define {macro}(...) (void)0
#endif

"""


def fills_tables(module: Module) -> bool:
    return any(isinstance(statement, Fill) for f in module.functions for statement in walk(f.body))


@dataclass
class Statics:
    """What has been printed for one kernel, or for all the members of a file's families."""

    prefix: str
    """Of the arrays, macros and helpers, which any of them may use."""
    chooses: bool = False
    """Whether the file holds code for several targets."""
    names: dict[str, None] = field(default_factory=dict)
    """Of all the static functions, arrays and macros so far."""
    function_names: dict[Function, str] = field(default_factory=dict)
    _array_names: dict[Array, str] = field(default_factory=dict)
    _printed: dict[Hashable, str] = field(default_factory=dict)
    _counts: Counter[str] = field(default_factory=Counter)

    def for_target(self, prefix: str, target: Target) -> str:
        return f"{prefix}_{target.name}" if self.chooses else prefix

    def is_new(self, name: str) -> bool:
        """Only the first time that it is asked."""
        found, self.names[name] = name in self.names, None
        return not found

    def arrays(self, readers: Mapping[Array, Sequence[Target]]) -> str:
        """Among several targets, an array is hidden where none that reads it is built."""
        macro, texts, macros = f"{self.prefix.upper()}_ALIGNED", [], dict[str, str]()
        for array, targets in readers.items():
            is_aligned = any(target.registers[FLOAT][0].lanes > 1 for target in targets)
            key = array, is_aligned, frozenset(target.architecture for target in targets)
            if key not in self._printed:
                self._counts[array.stem] += 1
                name = self._printed[key] = f"{self.prefix}_{array.stem}{self._counts[array.stem]}"
                self.names[name] = None
                macros |= {macro: f"aligned({ALIGNMENT})"} if is_aligned and self.is_new(macro) else {}
                lines = [comment(array.holds), f"{macro} " * is_aligned + _array(array, name)]
                texts.append("\n".join(only_for(targets, lines) if self.chooses else lines))
            self._array_names[array] = self._printed[key]
        return attribute_macros(macros) + "\n\n".join(texts)

    def functions(self, module: Module, machine: Machine, prefix: str) -> str:
        """Those of the module that are new. Their names start with `prefix`."""
        target, shared = machine.target, self.for_target(self.prefix, machine.target)
        attributes = {"TARGET": f'target("{",".join(target.features)}")'} if target.features else {}
        texts, macros = list[str](), dict[str, str]()

        def head(declared: str, **more: str) -> str:
            own = {f"{shared.upper()}_{name}": meaning for name, meaning in (attributes | more).items()}
            macros.update({macro: meaning for macro, meaning in own.items() if self.is_new(macro)})
            return " ".join([*own, f"static {declared}"])

        def resolved(lines: Iterable[str]) -> list[str]:
            """With the full names of their helpers. Those that are new go before them."""
            return [
                line if line.lstrip().startswith("/*") else _HELPER.sub(helper_name, line) for line in lines
            ]

        def helper_name(call: re.Match[str]) -> str:
            name, helper = f"{shared}_{call[1]}", target.helpers[call[1]]
            if self.is_new(name):
                inlining = {"INLINE": "always_inline"} if helper.always_inline else {}
                start = head(f"inline {helper.result} {name}", **inlining)
                definition = function(start, helper.parameters, resolved(helper.lines))
                texts.append(f"{comment(helper.summary)}\n{definition}")
            return name

        # The members of a family may compute in different lanes.
        scalar = machine.dtype.scalar
        routines = shared + (
            f"_{'d' if scalar.holds_doubles else 'u'}64" if scalar.numpy_name == "uint64" else ""
        )
        for text in self._routines(module, machine, routines):
            texts.append("\n".join(resolved(text.splitlines())))
        for f in module.functions:
            printer = StatementPrinter(
                f, shared, routines, machine, self._array_names.__getitem__, self.function_names
            )
            parameters, lines = [*map(declaration, f.parameters)], resolved(printer.lines(f.body))
            key = target, *parameters, *(line for line in lines if not line.startswith("/*"))
            if key not in self._printed:
                name = self._printed[key] = f"{prefix}_{f.name}"
                self.names[name] = None
                heading = f"{comment(*f.heading)}\n" if f.heading else ""
                start = head(f"void {name}", **{"NOINLINE": "noinline"} if f.noinline else {})
                texts.append(heading + function(start, parameters, lines))
            self.function_names[f] = self._printed[key]
        preamble, ready = attribute_macros(macros), f"{shared.upper()}_READY"
        if (target_macro := f"{shared.upper()}_TARGET") in macros:
            preamble += asking_for_evex512(target_macro, target)
        if any(isinstance(s, Barrier) for f in module.functions for s in walk(f.body)) and self.is_new(ready):
            preamble += _BARRIER.format(condition=target.barriers and target.barriers.condition, macro=ready)
        return preamble + "\n\n".join(texts)

    def _routines(self, module: Module, machine: Machine, prefix: str) -> list[str]:
        """The new ones that fill tables, and that stand for instructions on registers in `work`."""
        needs_root = fills_tables(module) and self.is_new(f"{prefix}_root")
        self.names |= dict.fromkeys([f"{prefix}_root_times"] * needs_root)
        statements = (statement for f in module.functions if f.registers for statement in walk(f.body))
        used = {found.function: found for found in map(instruction, statements) if found}
        return [root_function(prefix, machine)] * needs_root + [
            _instruction(f"{prefix}_{name}", used[name].name, used[name].samples, machine)
            for name in sorted(used)
            if self.is_new(f"{prefix}_{name}")
        ]


def _array(array: Array, name: str) -> str:
    numbers = literals(np.frombuffer(array.data, array.scalar.numpy_name), array.scalar)
    per_line = 1 << (_LINE_WIDTH // (max(map(len, numbers)) + 2)).bit_length() - 1
    rows = (", ".join(numbers[i : i + per_line]) + "," for i in range(0, len(numbers), per_line))
    return "\n".join(block(f"static const {array.scalar.c_name} {name}[{array.size}] =", rows)) + ";"


def _instruction(function_name: str, name: str, samples: ScalarType | None, machine: Machine) -> str:
    """For registers that live in `work`."""
    scalar, single = machine.dtype.scalar, plain(machine.dtype.scalar)
    if name in machine.target.moves:
        parameters, step = machine.target.moves[name]
    else:
        spelled = single.operations[name]
        operands = [operand for i, operand in enumerate("abc") if f"{{{i}}}" in spelled]
        parameters = ", ".join(
            ["{T} *r", *(f"const {{T}} *{o}" for o in operands), *["int n"] * ("{n}" in spelled)]
        )
        step = "r[i] = " + spelled.format(*(f"{operand}[i]" for operand in operands), n="n")
    (store,) = on_samples(single, samples).stores[1]
    types = {"T": scalar.c_name, "S": (samples or scalar).c_name}
    return function(
        f"static void {function_name}",
        ["ptrdiff_t vl", parameters.format(**types)],
        [
            "for (ptrdiff_t i = 0; i < vl; i++)",
            f"    {step.format(a=store.partition(' = ')[2].format(v='a[i]'), **types)};",
        ],
    )
