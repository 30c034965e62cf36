"""One kernel's C: the static definitions, and the public functions. `frame.py` puts them into files."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import groupby

from tpcc.backends.c.architectures import (
    Refusal,
    only_for,
    own_headers,
    own_or_emulated_headers,
    too_large,
    wrong_architecture,
)
from tpcc.backends.c.chooser import CPUID_HEADER
from tpcc.backends.c.control import ControlPrinter
from tpcc.backends.c.module import print_module
from tpcc.backends.c.statics import Statics
from tpcc.entry.interface import PublicFunctions
from tpcc.entry.kernel import LoweredKernel
from tpcc.immutable import value_class
from tpcc.ir.expressions import Array
from tpcc.ir.loops import Module
from tpcc.ir.routines import Routine
from tpcc.machine.lowering import Machine
from tpcc.machine.target import Target

# g++ 12 takes the undefined registers in its own AVX-512 header for uninitialized variables.
_FALSE_WARNINGS = ("-Wuninitialized", "-Wmaybe-uninitialized")


@value_class
class KernelCode(LoweredKernel):
    """A kernel, or a member of a family, with its C."""

    includes: tuple[str, ...]
    """Preprocessor text that the C needs. An `#if` up to its `#endif` is one entry. Entries may repeat."""
    refusals: tuple[Refusal, ...]
    definitions: str
    """Its static arrays and functions. A member of a family may also use those of earlier members."""
    static_names: Sequence[str]
    functions: PublicFunctions
    """All the members of a family have the same public functions."""
    bodies: Mapping[str, Sequence[str]]
    """The lines of each public function, by the suffix of its name."""


def print_kernel(
    members: Sequence[LoweredKernel], functions: PublicFunctions, statics: Statics
) -> list[KernelCode]:
    """One kernel, or the members of one family."""
    definitions, names = [], []
    # Printing appends to `statics.names`, so a member's own names are those after the first `known`.
    for member in members:
        known = len(statics.names)
        definitions.append(_definitions(member, statics))
        names.append([*statics.names][known:])
    known = len(statics.names)
    printer = ControlPrinter(statics)
    bodies = {suffix: printer.public_body(function) for suffix, function in functions.items()}
    # What the public functions need goes with the last member, which is printed just before them.
    definitions[-1] += printer.needed
    names[-1] += [*statics.names][known:]
    targets = [derivation.program.machine.target for derivation in members[0].derivations]
    return [
        KernelCode(
            **{field.name: getattr(member, field.name) for field in fields(LoweredKernel)},
            includes=includes_for([*map(statics.with_needed_features, targets)], statics),
            refusals=_refusals(member, targets),
            definitions="\n\n".join(own_definitions),
            static_names=own_names,
            functions=functions,
            bodies=bodies,
        )
        for member, own_definitions, own_names in zip(members, definitions, names, strict=True)
    ]


def _definitions(kernel: LoweredKernel, statics: Statics) -> list[str]:
    """The kernel's static arrays, and then its static functions for each target."""
    modules = {each.program.machine.target: _modules(each.routine) for each in kernel.derivations}
    readers: defaultdict[Array, list[Target]] = defaultdict(list)
    for target, by_suffix in modules.items():
        for module, _ in by_suffix.values():
            for array in module.arrays:
                readers[array].append(target)
    texts = [statics.arrays(readers)]
    prefix = f"{kernel.signature.name}_tp"
    if kernel.signature.member is not None:
        prefix += f"_{kernel.signature.member}".replace("-", "minus")
    for target, by_suffix in modules.items():
        target_prefix = statics.for_target(prefix, target)
        printed = [
            print_module(module, machine, target_prefix + suffix, statics)
            for suffix, (module, machine) in by_suffix.items()
        ]
        if text := "\n\n".join(filter(None, printed)):
            texts.append(for_target_only(text, target, statics))
    return texts


def for_target_only(text: str, target: Target, statics: Statics) -> str:
    """A target's functions, inside the preprocessor's lines that they need."""
    lines = _without_false_warnings(text) if "avx512f" in target.features else [text]
    return "\n".join(only_for([target], lines) if statics.chooses else lines)


def _modules(routine: Routine) -> dict[str, tuple[Module, Machine]]:
    """The routine's programs, each under the suffix of its functions' names, such as `_feed1`."""
    by_suffix = {}
    for suffix, program in routine.programs.items():
        assert program.module
        by_suffix[suffix] = program.module, program.machine
    for suffix, module in routine.table_modules.items():
        # These loops belong to no program, so they borrow a program's machine.
        by_suffix[suffix] = module, routine.chain[-1].machine
    return by_suffix


def includes_for(targets: Sequence[Target], statics: Statics) -> tuple[str, ...]:
    found = [f"#include <{header}>" for header in ("stddef.h", "stdint.h", *sorted(statics.headers))]
    if len(targets) == 1:
        return (*found, "\n".join(own_or_emulated_headers(targets[0])))
    for architecture, group in groupby(targets, key=lambda target: target.architecture):
        alike = list(group)
        lines = own_headers(alike)
        if architecture == "x86":
            lines.append(CPUID_HEADER)
        found.append("\n".join(only_for(alike, lines)))
    return tuple(found)


def _refusals(kernel: LoweredKernel, targets: Sequence[Target]) -> tuple[Refusal, ...]:
    sizes = too_large(kernel.signature.name, kernel.longest_array_bytes, kernel.longest_loop)
    return (*wrong_machine(targets), *sizes)


def wrong_machine(targets: Sequence[Target]) -> list[Refusal]:
    # A choice among several targets includes `scalar`, which builds anywhere.
    return wrong_architecture(targets[0]) if len(targets) == 1 else []


def _without_false_warnings(text: str) -> list[str]:
    def for_gcc(*pragmas: str) -> list[str]:
        lines = [f"#pragma GCC diagnostic {pragma}" for pragma in pragmas]
        return ["#if defined(__GNUC__) && !defined(__clang__)", *lines, "#endif"]

    ignoring = [f'ignored "{name}"' for name in _FALSE_WARNINGS]
    return [*for_gcc("push", *ignoring), text, *for_gcc("pop")]
