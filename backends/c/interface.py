"""The public macros and functions of one kernel, or of a whole family."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from tpcc.backends.c.kernel import KernelCode
from tpcc.backends.c.text import block, indented, scope
from tpcc.kernel.signature import Signature


class PublicFunction(NamedTuple):
    head: str
    lines: Sequence[str]

    @property
    def text(self) -> str:
        return "\n".join([self.head, *scope(self.lines)])


def macros(members: Sequence[Signature]) -> dict[str, int]:
    """For a family, the largest over its members."""
    sizes = {
        "ROWS": (member.y.elements for member in members),
        "COLS": (member.x.elements for member in members),
        "Y_SCALARS": (member.y.scalars for member in members),
        "X_SCALARS": (member.x.scalars for member in members),
        "WORK_BYTES": (member.work_bytes for member in members),
    }
    return {f"{members[0].name.upper()}_{name}": max(values) for name, values in sizes.items()}


def public_functions(members: Sequence[KernelCode]) -> list[PublicFunction]:
    first = members[0].signature
    if first.member is not None:
        return _of_family(members)
    size = PublicFunction(
        f"size_t {first.name}_work_bytes(void)", [f"return {first.name.upper()}_WORK_BYTES;"]
    )
    functions = {
        suffix: PublicFunction(first.head(suffix), lines) for suffix, lines in members[0].bodies.items()
    }
    if first.ranks:
        lines = [*_rank_check(first), *functions["_init"].lines, "return 0;"]
        functions["_init"] = PublicFunction(f"int {first.name}_init(void *work, MPI_Comm comm)", lines)
    return [size, *functions.values()]


def _rank_check(signature: Signature) -> list[str]:
    refusal = (
        f"comm == MPI_COMM_NULL || MPI_Comm_size(comm, &ranks) != MPI_SUCCESS || ranks != {signature.ranks}"
    )
    return ["int ranks;", f"if ({refusal})", "    return -1;"] * bool(signature.ranks)


def _of_family(members: Sequence[KernelCode]) -> list[PublicFunction]:
    """The first byte of `work` is the member's number, from 1. The member has the rest."""
    signatures, name = [code.signature.of_rank for code in members], members[0].signature.name

    def by_n(values: Sequence[int]) -> list[str]:
        cases = (
            f"case {member.member}: return {value};" for member, value in zip(signatures, values, strict=True)
        )
        return block("switch (n)", [*cases, "default: return 0;"])

    def by_member(suffix: str) -> list[str]:
        cases = []
        for number, code in enumerate(members, 1):
            cases += [
                f"case {number}: /* {code.signature.label} */",
                *indented([*scope(code.bodies[suffix]), "break;"]),
            ]
        start = ["const unsigned char member = *(unsigned char *)work;", "work = (char *)work + 1;"]
        return [*start, *block("switch (member)", [*cases, "default:", "    break;"])]

    numbers = (
        f"case {member.member}: *(unsigned char *)work = {i}; break;"
        for i, member in enumerate(signatures, 1)
    )
    choice = block("switch (n)", [*numbers, "default: *(unsigned char *)work = 0; return -1;"])
    return [
        PublicFunction(
            f"size_t {name}_work_bytes(long n)", by_n([member.work_bytes for member in signatures])
        ),
        PublicFunction(f"size_t {name}_rows(long n)", by_n([member.y.elements for member in signatures])),
        PublicFunction(f"size_t {name}_cols(long n)", by_n([member.x.elements for member in signatures])),
        PublicFunction(
            f"int {name}_init(void *work, long n{', MPI_Comm comm' * bool(signatures[0].ranks)})",
            [*_rank_check(signatures[0]), *choice, *by_member("_init"), "return 0;"],
        ),
        *(PublicFunction(signatures[0].head(s), by_member(s)) for s in members[0].bodies if s != "_init"),
    ]
