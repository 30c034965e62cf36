"""Puts the frame of a header and a source file around the kernels' C."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import groupby

import jinja2

from tpcc.backends.c.control import head
from tpcc.backends.c.header_comment import describe
from tpcc.backends.c.kernel import KernelCode
from tpcc.backends.c.text import scope
from tpcc.entry.interface import macros
from tpcc.kernel.quoting import comment_line
from tpcc.kernel.signature import Signature
from tpcc.version import VERSION


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def frame(codes: Sequence[KernelCode], command: str) -> tuple[str, str]:
    """The source and the header.

    The source repeats the header and does not include it, so it builds alone and under any file name.
    """
    signatures = [code.signature for code in codes]
    # The members of a family are neighbours, and share one name.
    kernels = [[*members] for _, members in groupby(codes, key=lambda code: code.signature.name)]
    header = render(
        "header.h.j2",
        version=VERSION,
        command=command,
        guard=f"{signatures[0].name.upper()}_TPCC_H",
        needs_stdint=any(map(_takes_integers, signatures)),
        needs_mpi=any(signature.ranks for signature in signatures),
        kernels=[_declared(members) for members in kernels],
    )
    includes = dict.fromkeys(entry for code in codes for entry in code.includes if entry)
    refusals = dict.fromkeys(refusal for code in codes for refusal in code.refusals)
    defined = [(members, _public_definitions(members[0])) for members in kernels]
    source = render("source.c.j2", header=header, includes=includes, refusals=refusals, kernels=defined)
    return source, header


def _takes_integers(signature: Signature) -> bool:
    return not (signature.x.scalar.is_floating and signature.y.scalar.is_floating)


def _declared(members: Sequence[KernelCode]) -> tuple[list[str], dict[str, int], list[str]]:
    """What the header has of a kernel: the lines of its comment, its macros and its functions."""
    sizes = macros([code.signature.of_rank for code in members])
    return describe(members), sizes, [head(function) for function in members[0].functions.values()]


def _public_definitions(code: KernelCode) -> list[str]:
    return [
        "\n".join([head(function), *scope(code.bodies[suffix])])
        for suffix, function in code.functions.items()
    ]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files("tpcc.templates") / name).read_text("utf-8")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["in_comment"] = lambda text: f" * {comment_line(text)}".rstrip()
    environment.filters["lines"] = lambda text: text.strip("\n")
    return environment
