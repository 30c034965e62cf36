"""The C of each family over a range: how it plans for n, and its public functions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields

from tpcc.backends.c.any_size.engine import Passes, print_engine
from tpcc.backends.c.any_size.names import with_prefix
from tpcc.backends.c.architectures import too_large
from tpcc.backends.c.kernel import KernelCode, includes_for, wrong_machine
from tpcc.backends.c.roots import table_precision
from tpcc.backends.c.statics import Statics
from tpcc.backends.c.templates import render
from tpcc.backends.c.text import literal
from tpcc.entry.any_size import declared_functions, work_bound
from tpcc.entry.kernel import LoweredKernel
from tpcc.ir.shared_passes import SharedPass, SharedPasses
from tpcc.kernel.any_size import AnySize, ortho_has_weights
from tpcc.kernel.dtypes import DOUBLE, ScalarType
from tpcc.kernel.signature import Signature
from tpcc.machine.target import Target
from tpcc.plan.derivation import Derivation

# Without doubles, the order of a root must fit 32 bits. A DCT has the order 8n.
_LONGEST_WITHOUT_DOUBLES = (1 << 29) - 1
_ADDERS = {
    "F": "fourier",
    "RDFT": "real",
    "IRDFT": "inverse_real",
    "DHT": "hartley",
    "DCT": "cosine",
    "DST": "sine",
}


def print_ranges(kernels: Sequence[LoweredKernel]) -> dict[str, list[KernelCode]]:
    """By each family's name, the C of its members. Families whose passes are alike share an engine."""
    families: defaultdict[str, list[LoweredKernel]] = defaultdict(list)
    for kernel in kernels:
        families[kernel.signature.name].append(kernel)
    by_engine: defaultdict[object, list[LoweredKernel]] = defaultdict(list)
    # A family's first member stands for it.
    for first, *_ in families.values():
        machines = tuple(derivation.program.machine for derivation in first.derivations)
        by_engine[machines].append(first)
    codes = {}
    for firsts in by_engine.values():
        leader = firsts[0].signature
        statics = Statics(f"{leader.name}_tp", chooses=len(firsts[0].derivations) > 1)
        ranges = [_range_of(first.signature) for first in firsts]
        engine = print_engine(_all_passes(firsts), ranges, leader.has_batch, statics)
        for first in firsts:
            name = first.signature.name
            codes[name] = _members(families[name], engine if first is firsts[0] else "", statics)
    return codes


def _range_of(signature: Signature) -> AnySize:
    assert signature.any_size
    return signature.any_size


def _all_passes(kernels: Sequence[LoweredKernel]) -> Passes:
    found: defaultdict[Target, dict[str, SharedPass]] = defaultdict(dict)
    for derivation in (derivation for kernel in kernels for derivation in kernel.derivations):
        routine = derivation.routine.find(SharedPasses)
        assert routine
        found[derivation.program.machine.target] |= {shared.name: shared for shared in routine.passes}
    return {
        target: sorted(own.values(), key=lambda shared: (shared.kind, shared.radix, -shared.width))
        for target, own in found.items()
    }


def _members(members: Sequence[LoweredKernel], engine: str, statics: Statics) -> list[KernelCode]:
    """The first member holds all the C."""
    signature = members[0].signature
    name = signature.name
    planning = with_prefix(_planning(signature, members[0].derivation), statics)
    bodies = {
        suffix: [with_prefix(line, statics) for line in lines] for suffix, lines in _bodies(signature).items()
    }
    names = [*statics.names] if engine else []
    names += [f"{name}_tp_has", f"{name}_tp_transform", f"{name}_tp_plan", f"{name}_tp_batch"]
    targets = [derivation.program.machine.target for derivation in members[0].derivations]
    # If a machine can hold only the shorter members, `init` refuses the others.
    least_work = work_bound(signature).at(_range_of(signature).sizes[0])
    return [
        KernelCode(
            **{field.name: getattr(member, field.name) for field in fields(LoweredKernel)},
            includes=includes_for(targets, statics),
            refusals=(*wrong_machine(targets), *too_large(name, least_work, least_work)),
            definitions=f"{engine}\n\n{planning}" if member is members[0] else "",
            static_names=names if member is members[0] else [],
            functions=declared_functions(signature),
            bodies=bodies,
        )
        for member in members
    ]


def _planning(signature: Signature, derivation: Derivation) -> str:
    wide = table_precision(derivation.program.machine)
    family = _range_of(signature)
    constant = complex(family.constant)
    # The gain is real. A complex constant becomes a factor, with a step of its own.
    real_constant, factor = constant.real, None
    if constant.imag:
        real_constant, factor = 1, (literal(constant.real, wide), literal(constant.imag, wide))
    rows, cols = _lengths(family)
    return render(
        "any_size/family.c.j2",
        name=signature.name,
        first=family.sizes[0],
        last=family.sizes[-1] if wide == DOUBLE else min(family.sizes[-1], _LONGEST_WITHOUT_DOUBLES),
        listed=family.listed,
        **work_bound(signature)._asdict(),
        rows=rows,
        cols=cols,
        parts=signature.dtype.parts,
        has_batch=signature.has_batch,
        gain=_gain(family, real_constant, wide),
        factor=factor,
        sign=family.type if family.transform == "F" else 0,
        on_both_parts=family.transform != "F" and signature.dtype.is_complex,
        adder=f"@add_{_adder(family)}",
        settings=_settings(family),
        whole_kind=_own_whole_kind(derivation),
    )


def _own_whole_kind(derivation: Derivation) -> str | None:
    """The kind of pass that is a whole DCT or DST, if the family has one."""
    routine = derivation.routine.find(SharedPasses)
    assert routine
    return next((shared.kind for shared in routine.passes if shared.kind.startswith("whole_")), None)


def _lengths(family: AnySize) -> tuple[str, str]:
    """The elements of y and of x, in C."""
    spectrum = "2 * (n / 2 + 1)"
    rows = spectrum if family.transform == "RDFT" else "n"
    cols = spectrum if family.transform == "IRDFT" else "n"
    return rows, cols


def _adder(family: AnySize) -> str:
    """Names the C function that appends the transform's steps, such as cosine2."""
    name = _ADDERS[family.transform]
    return f"{name}{family.type}" if family.transform in ("DCT", "DST") else name


def _settings(family: AnySize) -> str:
    """That function's arguments between n and y."""
    if family.transform == "F":
        return f"{family.type}, gain"
    if ortho_has_weights(family.transform, family.type):
        return "gain, 1" if family.norm == "ortho" else "gain, 0"
    return "gain"


def _period(family: AnySize) -> str:
    """The C of the N that a norm divides by."""
    if family.transform not in ("DCT", "DST"):
        return "(@wide)n"
    if family.type != 1:
        return "(2 * (@wide)n)"
    return "(2 * (@wide)(n - 1))" if family.transform == "DCT" else "(2 * (@wide)(n + 1))"


def _gain(family: AnySize, constant: float, wide: ScalarType) -> str:
    """The C of the real number that multiplies the plain sum."""
    whole_powers, has_root = divmod(abs(family.root_power), 2)
    factors = ["(@wide)n"] * whole_powers
    if has_root:
        factors.append("@square_root((@wide)n)")
    operator = "*" if family.root_power > 0 else "/"
    words = [literal(constant, wide), *(f"{operator} {factor}" for factor in factors)]
    if family.norm == "full":
        words.append(f"/ {_period(family)}")
    if family.norm == "ortho":
        words.append(f"/ @square_root({_period(family)})")
    return " ".join(words)


def _bodies(signature: Signature) -> dict[str, list[str]]:
    prefix = f"{signature.name}_tp"
    rows, cols = _lengths(_range_of(signature))
    return {
        "_work_bytes": [f"return {prefix}_has(n) ? {prefix}_plan(NULL, (ptrdiff_t)n) : 0;"],
        "_rows": [f"return {prefix}_has(n) ? (size_t)({rows}) : 0;"],
        "_cols": [f"return {prefix}_has(n) ? (size_t)({cols}) : 0;"],
        "_init": [
            f"if (!{prefix}_has(n)) return -1;",
            f"{prefix}_plan(work, (ptrdiff_t)n);",
            "return 0;",
        ],
        "": ["@call(y, x, work);"],
        "_batch": [f"{prefix}_batch(y, x, count, y_step, x_step, y_stride, x_stride, work, NULL);"],
    }
