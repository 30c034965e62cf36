"""Puts the frame of a header and a source file around the kernels' C."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from itertools import groupby

import jinja2

from tpcc.backends.c.header_comment import describe
from tpcc.backends.c.interface import macros, public_functions
from tpcc.backends.c.kernel import KernelCode
from tpcc.kernel.quoting import comment_line
from tpcc.version import VERSION


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def frame(codes: Sequence[KernelCode], command: str) -> tuple[str, str]:
    """The source and the header.

    The source repeats the header and does not include it, so it builds alone and under any file name.
    """
    signatures = [code.signature for code in codes]
    kernels = [[*members] for _, members in groupby(codes, key=lambda code: code.signature.name)]
    functions = [*map(public_functions, kernels)]
    header = render(
        "header.h.j2",
        version=VERSION,
        command=command,
        guard=f"{signatures[0].name.upper()}_TPCC_H",
        needs_stdint=any(s.dtype.modulus or s.x.samples or s.y.samples for s in signatures),
        needs_mpi=any(s.ranks for s in signatures),
        kernels=[
            (describe(members), macros([code.signature.of_rank for code in members]), own)
            for members, own in zip(kernels, functions, strict=True)
        ],
    )
    includes = dict.fromkeys(entry for code in codes for entry in code.includes if entry)
    refusals = dict.fromkeys(refusal for code in codes for refusal in code.refusals)
    return render(
        "source.c.j2",
        header=header,
        includes=includes,
        refusals=refusals,
        kernels=zip(kernels, functions, strict=True),
    ), header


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
