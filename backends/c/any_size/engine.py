"""The C that all the families over a range share: their passes, and the planner that chains them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from math import factorial, pi

from tpcc.backends.c.any_size.figures import cost_tables
from tpcc.backends.c.any_size.names import as_cold, with_prefix
from tpcc.backends.c.architectures import only_for
from tpcc.backends.c.chooser import chooser
from tpcc.backends.c.kernel import for_target_only
from tpcc.backends.c.module import print_module
from tpcc.backends.c.roots import table_precision
from tpcc.backends.c.spelling import Speller
from tpcc.backends.c.statics import Statics
from tpcc.backends.c.templates import render
from tpcc.backends.c.text import function, literal
from tpcc.entry.any_size import GROUP_BYTES, LARGEST_SUMMED, LONGEST_FULL_TABLE, LONGEST_GROUPED
from tpcc.ir.expressions import Array, Variable
from tpcc.ir.shared_passes import SharedPass
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.dtypes import DOUBLE, ScalarType
from tpcc.lower.memory.storage import ALIGNMENT
from tpcc.machine.target import Target
from tpcc.plan.shared_passes import real_transform_of
from tpcc.rules.shared_passes.rows import SUMS_A_TILE

Passes = Mapping[Target, Sequence[SharedPass]]

# The templates of the planner, in the order of the C.
_CHOOSING = ("costs", "radices", "splits")
_APPENDING = ("strips", "sums", "stockham", "bluestein", "halves", "fourier", "real", "cosine")
_PARTS = ("running", *_CHOOSING, "building", "roots", *_APPENDING, "work")
# These take hardly any of init's time, so the C compiler should make them short.
_COLD = ("building", *_APPENDING)
_COLD_IN_SMALL_CODE = (*_COLD, *_CHOOSING, "roots")
# Up to π/4, the terms of Taylor's series past the 18th power are below 1e-19.
_HIGHEST_POWER = 18
_DATA_POINTERS = {"y": "y", "x": "x", "y1": "y + s->y1", "x1": "x + s->x1"}


def print_engine(passes: Passes, families: Sequence[AnySize], has_batch: bool, statics: Statics) -> str:
    """`passes` has each target's passes, sorted by kind, radix and falling width."""
    machine = next(iter(passes.values()))[0].program.machine
    scalar, wide = machine.dtype.scalar, table_precision(machine)
    is_small = not any(shared.kind == "sums" for own in passes.values() for shared in own)
    values = {
        "scalar": scalar.c_name,
        "alignment": ALIGNMENT,
        "register_bytes": min(machine.lanes * scalar.bytes, ALIGNMENT),
        "is_small": int(is_small),
        "has_batch": has_batch,
        "needs": sorted({need for family in families for need in _needs(family)}),
        "takes_roots": any(family.norm == "ortho" or family.root_power % 2 for family in families),
        "sums_a_tile": SUMS_A_TILE,
        "strip_bytes": GROUP_BYTES,
        "group": GROUP_BYTES // (2 * scalar.bytes),
        "longest_grouped": LONGEST_GROUPED,
        "longest_full_table": LONGEST_FULL_TABLE,
        "largest_summed": LARGEST_SUMMED,
        "machine_number": "@best_target()" if statics.chooses else "0",
        "cases": _cases(passes, statics),
        **_for_roots(wide),
        **cost_tables(passes),
    }

    def part(name: str) -> str:
        text = render(f"any_size/{name}.c.j2", **values).strip("\n")
        if name in (_COLD_IN_SMALL_CODE if is_small else _COLD):
            text = as_cold(text)
        return with_prefix(text, statics)

    texts = [part("steps"), _arrays(passes, statics)]
    for target, own in passes.items():
        printed = [text for each in own for text in _pass(each, statics)]
        texts.append(for_target_only("\n\n".join(filter(None, printed)), target, statics))
    if statics.chooses:
        texts.append(with_prefix(chooser("@best_target", list(passes)), statics))
    texts += map(part, (*_PARTS, "batches") if has_batch else _PARTS)
    return "\n\n".join(filter(None, texts))


def _needs(family: AnySize) -> set[str]:
    """The names by which the templates ask whether to hold a transform, such as DCT2."""
    own = f"{family.transform}{family.type}" if family.transform in ("DCT", "DST") else family.transform
    return {own, real_transform_of(family) or own}


def _for_roots(wide: ScalarType) -> dict[str, str]:
    def terms(highest: int) -> str:
        powers = range(highest, 1, -2)
        return ", ".join(literal((-1) ** (power // 2) / factorial(power), wide) for power in powers)

    return {
        "wide": wide.c_name,
        # A small core would convert a 64-bit integer to float by way of double, so it first cuts it short.
        "to_wide": "(double)" if wide == DOUBLE else "(float)(uint32_t)",
        "quarter_pi": literal(pi / 4, wide),
        "cosine_terms": terms(_HIGHEST_POWER),
        "sine_terms": terms(_HIGHEST_POWER + 1),
    }


def _arrays(passes: Passes, statics: Statics) -> str:
    readers: defaultdict[Array, list[Target]] = defaultdict(list)
    for target, own in passes.items():
        for module in filter(None, (shared.program.module for shared in own)):
            for array in module.arrays:
                readers[array].append(target)
    return statics.arrays(readers)


def _name(shared: SharedPass, statics: Statics) -> str:
    return f"{statics.for_target(statics.prefix, shared.program.machine.target)}_{shared.name}"


def _cases(passes: Passes, statics: Statics) -> list[str]:
    """The lines of the switch on a pass's number."""
    lines = []
    numbers = count()
    for target, own in passes.items():
        names = [_name(shared, statics) for shared in own]
        cases = [f"case {next(numbers)}: {name}(y, x, t, t1, s); break;" for name in names]
        lines += only_for([target], cases) if statics.chooses else cases
    return lines


def _pass(shared: SharedPass, statics: Statics) -> list[str]:
    """The pass's functions, and one that calls them with the figures of a step."""
    program, name = shared.program, _name(shared, statics)
    assert program.module
    # A target's helpers, such as `add`, get another prefix than the planner's functions.
    of_passes = replace(statics, prefix=f"{statics.prefix}_pass")
    module = print_module(program.module, program.machine, name, of_passes)
    entry = program.module.entries["call"]
    arguments = [_argument(parameter, shared) for parameter in entry.parameters]
    lines = []
    if program.module.work_scalars:
        lines.append(f"@ON_A_LINE @scalar w[{program.module.work_scalars}];")
    taken = {parameter.name for parameter in entry.parameters}
    if "x1" in taken:
        taken.add("x")
    lines += [f"(void){pointer};" for pointer in ("x", "t", "t1") if pointer not in taken]
    lines.append("@TOUCHES_MEMORY;")
    lines.append(f"{statics.function_names[entry]}({', '.join(arguments)});")
    speller = Speller(of_passes, program.machine)
    statics.names[name] = None
    head = speller.static_head(f"void {name}", {"NOINLINE": "noinline", "FLATTEN": "flatten"})
    parameters = ["@scalar *y", "const @scalar *x", "const @scalar *t", "const @scalar *t1", "const @step *s"]
    speller.define(with_prefix(function(head, parameters, lines), statics))
    return [module, speller.text()]


def _argument(parameter: Variable, shared: SharedPass) -> str:
    """The C of the value that a step gives this parameter of its pass."""
    name = parameter.name
    if name in ("t", "t1", "w"):
        return name
    if name == "gain":
        return "&s->gain"
    if name not in _DATA_POINTERS:
        return f"s->{name}"
    pointer = _DATA_POINTERS[name]
    lead = shared.leads.get(name)
    return f"{pointer} - {lead}" if lead else pointer
