"""One kernel's C, short of its frame: the static definitions, and the bodies of its public functions."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

from tpcc.backends.c.architectures import (
    Refusal,
    only_for,
    own_headers,
    own_or_emulated_headers,
    too_large,
    wrong_architecture,
)
from tpcc.backends.c.batches import BatchCalls
from tpcc.backends.c.calls import Calls, named_modules, named_programs
from tpcc.backends.c.chooser import CPUID_HEADER, chooser
from tpcc.backends.c.module import Statics
from tpcc.backends.c.ranks import RankBatchCalls, RankCalls
from tpcc.backends.c.streams import StreamCalls
from tpcc.backends.c.text import block, indented, scope, words
from tpcc.formula.nodes import Formula
from tpcc.ir.expressions import Array
from tpcc.ir.loops import Area
from tpcc.ir.passes import Phase
from tpcc.ir.program import Program
from tpcc.ir.summary import PassReport, pass_reports, trips
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import ScalarType
from tpcc.kernel.options import Options
from tpcc.kernel.signature import Signature
from tpcc.lower.memory.storage import ALIGNMENT
from tpcc.machine.target import Target
from tpcc.plan.derivation import Derivation
from tpcc.rules.engine import RuleStep

# g++ 12 takes the undefined registers in its own AVX-512 header for uninitialized variables.
_FALSE_WARNINGS = ("-Wuninitialized", "-Wmaybe-uninitialized")
_LIBRARY = {"math.h": r"\b(cos|lrint|fma)f?[(;]", "string.h": r"\bmemcpy\("}
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)


@dataclass(frozen=True)
class KernelCode:
    definition: KernelDefinition
    options: Options
    signature: Signature
    derivations: Sequence[Derivation]
    """With their programs in the loop form, one for each target that the C holds."""
    includes: tuple[str, ...]
    """Preprocessor text that the definitions need, each conditional whole. Kernels may repeat an entry."""
    refusals: tuple[Refusal, ...]
    definitions: str
    """A member of a family may also use those of the members before it."""
    static_names: Sequence[str]
    bodies: Mapping[str, Sequence[str]]
    """The lines of each of the signature's functions."""

    @property
    def derivation(self) -> Derivation:
        """For `portable`, that of the code that AVX2 machines run, so its figures are the same everywhere."""
        return max(self.derivations, key=lambda derivation: derivation.program.machine.target.name == "avx2")

    @property
    def formula(self) -> Formula:
        return self.derivation.ranks.formula if self.derivation.ranks else self.derivation.program.formula

    @property
    def rules(self) -> Sequence[RuleStep]:
        return self.derivation.steps

    @cached_property
    def passes(self) -> list[PassReport]:
        """A stream's programs each number their own."""
        return [report for program in self.derivation.chain for report in pass_reports(program)]

    @property
    def trips(self) -> int:
        return sum(map(trips, self.derivation.chain))

    def operations(self, *phases: Phase) -> tuple[int, int]:
        """Additions and multiplications, of all the ranks together."""
        ranks = self.signature.ranks or 1
        reports = [report for report in self.passes if report.phase in phases]
        return ranks * sum(report.adds for report in reports), ranks * sum(report.muls for report in reports)

    @property
    def adds(self) -> int:
        return self.operations("prepare", "call")[0]

    @property
    def muls(self) -> int:
        return self.operations("prepare", "call")[1]

    @property
    def work_scalar(self) -> ScalarType:
        return self.derivation.program.machine.dtype.scalar

    @property
    def table_bytes(self) -> int:
        programs = named_programs(self.derivation).values()
        filled = sum(
            p.work_scalars - p.scratch_scalars - sum(a.size for a in p.spares.values()) for p in programs
        )
        printed = {
            home for program in programs for home in program.homes.values() if not isinstance(home, Area)
        }
        copied = self.derivation.ranks.copied if self.derivation.ranks else {}
        printed |= {array for module in copied.values() for array in module.arrays}
        filled += sum(sum(module.lengths.values()) for module in copied.values() if "init" in module.entries)
        return filled * self.work_scalar.bytes + sum(len(home.data) for home in printed)


def print_kernel(
    definition: KernelDefinition, options: Options, derivations: Sequence[Derivation], statics: Statics
) -> KernelCode:
    signature, known = Signature.of_definition(definition, options), len(statics.names)
    printer = _Printer(signature.of_rank, derivations, statics)
    arrays, functions = printer.arrays(), printer.functions()
    signature = replace(signature, work_bytes=printer.work_bytes)
    own = signature.of_rank
    array_bytes = max(
        signature.work_bytes,
        *(o.bytes // len(o.pointers("")) for o in (own.x, own.y, *own.params)),
    )
    programs = (program for named in printer.programs.values() for program in named.values())
    longest_loop = max(
        extent for program in programs for pass_ in program.passes for extent in (1, *pass_.extents)
    )
    refusals = [] if statics.chooses else wrong_architecture(*printer.programs)
    bodies = printer.bodies()
    return KernelCode(
        definition,
        options,
        signature,
        derivations,
        printer.includes("\n".join([*functions, *(line for lines in bodies.values() for line in lines)])),
        (*refusals, *too_large(signature.name, array_bytes, longest_loop)),
        "\n\n".join([arrays, *functions]),
        [*statics.names][known:],
        bodies,
    )


class _Printer:
    def __init__(self, signature: Signature, derivations: Sequence[Derivation], statics: Statics) -> None:
        self.signature, self.statics = signature, statics
        member = "" if signature.member is None else f"_{signature.member}".replace("-", "minus")
        self.prefix, self.chooser = f"{signature.name}_tp{member}", f"{statics.prefix}_best_target"
        kind = StreamCalls if signature.is_stream else BatchCalls if signature.has_batch else Calls
        if signature.ranks:
            kind = RankBatchCalls if signature.has_batch else RankCalls
        self.calls = {d.program.machine.target: kind(signature, d, statics) for d in derivations}
        self.programs: dict[Target, dict[str, Program]] = {
            t: named_programs(c.derivation) for t, c in self.calls.items()
        }
        self.modules = {t: named_modules(c.derivation) for t, c in self.calls.items()}
        # A family keeps its choice of member in one more byte.
        self.work_bytes = (
            1 + max(calls.work_bytes for calls in self.calls.values()) + (signature.member is not None)
        )

    def _guarded(self, target: Target, lines: Sequence[str]) -> list[str]:
        return only_for([target], lines) if self.statics.chooses else list(lines)

    def includes(self, code: str) -> tuple[str, ...]:
        code = _COMMENT.sub("", code)
        headers = [
            "stddef.h",
            "stdint.h",
            *(h for h, calls in _LIBRARY.items() if re.search(calls, code)),
        ]
        found = [f"#include <{header}>" for header in headers]
        if not self.statics.chooses:
            return (*found, "\n".join(own_or_emulated_headers(*self.programs)))
        for architecture, group in groupby(self.programs, key=lambda target: target.architecture):
            targets = list(group)
            found.append(
                "\n".join(only_for(targets, own_headers(targets) + [CPUID_HEADER] * (architecture == "x86")))
            )
        return tuple(found)

    def arrays(self) -> str:
        readers: defaultdict[Array, list[Target]] = defaultdict(list)
        for target, named in self.modules.items():
            for array in (array for module, _ in named.values() for array in module.arrays):
                readers[array].append(target)
        return self.statics.arrays(readers)

    def functions(self) -> list[str]:
        """They use the names that `arrays` has given."""
        statics, texts = self.statics, []
        for target, named in self.modules.items():
            prefix = statics.for_target(self.prefix, target)
            found = (statics.functions(*each, prefix + name) for name, each in named.items())
            if text := "\n\n".join(filter(None, found)):
                texts.append(
                    "\n".join(self._guarded(target, _quiet(text) if "avx512f" in target.features else [text]))
                )
        if statics.chooses and statics.is_new(self.chooser):
            texts.append(chooser(self.chooser, list(self.programs)))
        return texts

    def bodies(self) -> dict[str, list[str]]:
        by_target = {target: calls.bodies() for target, calls in self.calls.items()}
        return {
            suffix: self._body(suffix, {t: found[suffix] for t, found in by_target.items()}, parameters)
            for suffix, parameters in self.signature.functions.items()
        }

    def _body(
        self, suffix: str, by_target: Mapping[Target, list[str]], parameters: Iterable[str]
    ) -> list[str]:
        by_target = {target: [*self._work_pointer(target, own), *own] for target, own in by_target.items()}
        lines = [line for own in by_target.values() for line in own]
        used = set() if self.statics.chooses else words(lines)
        if self.statics.chooses and lines:
            cases = (
                self._guarded(target, [f"case {number}:", *indented([*scope(own), "break;"])] * bool(own))
                for number, (target, own) in enumerate(by_target.items())
            )
            lines = block(
                "switch (*(unsigned char *)work)",
                [*(line for case in cases for line in case), "default:", "    break;"],
            )
        choice = [f"*(unsigned char *)work = {self.chooser}();"] * (
            self.statics.chooses and suffix == "_init"
        )
        return [*(f"(void){name};" for name in parameters if name not in used), *choice, *lines]

    def _work_pointer(self, target: Target, lines: Sequence[str]) -> list[str]:
        """The first byte is left for the choice of target. The caller may declare the rest as an array of
        these."""
        c_name = self.calls[target].scalar.c_name
        start = f"(char *)work + ({ALIGNMENT} - (uintptr_t)work % {ALIGNMENT})"
        return [f"{c_name} *w = ({c_name} *)(void *)({start});"] * ("w" in words(lines))


def _quiet(text: str) -> list[str]:
    def for_gcc(*pragmas: str) -> list[str]:
        lines = [f"#pragma GCC diagnostic {pragma}" for pragma in pragmas]
        return ["#if defined(__GNUC__) && !defined(__clang__)", *lines, "#endif"]

    return [*for_gcc("push", *(f'ignored "{name}"' for name in _FALSE_WARNINGS)), text, *for_gcc("pop")]
