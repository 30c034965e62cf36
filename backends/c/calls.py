"""The statements of a kernel's public functions, for one target: calls of its programs, and their places in
`work`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

from tpcc.backends.c.module import Statics
from tpcc.ir.loops import Function, Module
from tpcc.ir.passes import Phase
from tpcc.ir.program import Program
from tpcc.kernel.dtypes import ScalarType
from tpcc.kernel.signature import Signature
from tpcc.lower.memory.storage import ALIGNMENT, aligned
from tpcc.machine.lowering import Machine
from tpcc.plan.derivation import Derivation

Arguments = Mapping[str, str]
"""The C for each of a program's parameters that is not simply passed on."""


def named_programs(derivation: Derivation) -> dict[str, Program]:
    """Each by what the names of its functions add to the kernel's."""
    return derivation.routine.programs


def named_modules(derivation: Derivation) -> dict[str, tuple[Module, Machine]]:
    named = {name: (p.module, p.machine) for name, p in named_programs(derivation).items() if p.module}
    shares = derivation.ranks.copied if derivation.ranks else {}
    return named | {f"_{s.name}": (module, derivation.program.machine) for s, module in shares.items()}


def in_work(offset: int, *terms: str) -> str:
    return " + ".join(["w", *[str(offset)] * bool(offset), *terms])


class Calls:
    """For a kernel that applies its matrix to one vector."""

    def __init__(self, signature: Signature, derivation: Derivation, statics: Statics) -> None:
        self.signature, self.derivation, self.statics = signature, derivation, statics
        self.scalar = derivation.program.machine.dtype.scalar
        self.end = 0
        """The scalars of `work` that are taken."""
        self.offsets = {
            p: self.reserve(p.module.work_scalars) for p in named_programs(derivation).values() if p.module
        }

    def reserve(self, scalars: int) -> int:
        start = aligned(self.end, self.scalar)
        self.end = start + scalars if scalars else self.end
        return start

    def reserve_as(self, scalar: ScalarType, count: int) -> str:
        """A pointer to room for scalars that need not be those of `work`."""
        return self.pointer_to(scalar, self.reserve(-(-count * scalar.bytes // self.scalar.bytes)))

    def pointer_to(self, scalar: ScalarType, offset: int) -> str:
        start = in_work(offset)
        return start if scalar.c_name == self.scalar.c_name else f"({scalar.c_name} *)(void *)({start})"

    @cached_property
    def kept(self) -> dict[str, tuple[str, int]]:
        """Where `prepare` keeps each param that the call itself reads, and its scalars."""
        signature, modules = self.signature, (program.module for program in self.offsets)
        read = {p.name for module in modules if module for p in module.entries["call"].parameters}
        named = zip(signature.params, signature.param_pointers.values(), strict=True)
        sizes = {
            pointer: param.scalars // len(own) for param, own in named for pointer in own if pointer in read
        }
        return {
            p: (self.reserve_as(signature.dtype.scalar, n), n)
            for p, n in sizes.items()
            if signature.can_prepare
        }

    @property
    def work_bytes(self) -> int:
        """With the room to align it."""
        return self.end * self.scalar.bytes + ALIGNMENT if self.kept or self.end else 0

    @property
    def prepared_params(self) -> Arguments:
        return {pointer: copy for pointer, (copy, _) in self.kept.items()}

    def run(self, program: Program, phase: Phase, arguments: Arguments) -> list[str]:
        assert program.module
        if not (entry := program.module.entries.get(phase)):
            return []
        return [self.call(entry, {"w": in_work(self.offsets[program]), **arguments})]

    def call(self, entry: Function, arguments: Arguments) -> str:
        names = (arguments.get(parameter.name, parameter.name) for parameter in entry.parameters)
        return f"{self.statics.function_names[entry]}({', '.join(names)});"

    def run_all(self, phase: Phase, programs: Sequence[Program] = ()) -> list[str]:
        return [line for program in programs or self.offsets for line in self.run(program, phase, {})]

    def bodies(self) -> dict[str, list[str]]:
        """By the suffix of each function."""
        copying = [
            line
            for pointer, (copy, count) in self.kept.items()
            for line in (f"for (ptrdiff_t i = 0; i < {count}; i++)", f"    ({copy})[i] = {pointer}[i];")
        ]
        return {
            "_init": self.run_all("init"),
            "": self.prepare(self.derivation.chain) + self.apply({}),
            "_prepare": copying + self.prepare(),
            "_prepared": self.apply(self.prepared_params),
        }

    def prepare(self, programs: Sequence[Program] = ()) -> list[str]:
        return self.run_all("prepare", programs)

    def apply(self, params: Arguments) -> list[str]:
        return self.run(self.derivation.program, "call", params)
