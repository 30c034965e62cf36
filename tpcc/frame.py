"""Puts the frame of a header and a source file around the kernels' C."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import jinja2

from tpcc.c_comments import comment_line
from tpcc.header_comment import describe
from tpcc.kernels import KernelCode
from tpcc.signature import Signature
from tpcc.version import VERSION


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def frame(codes: Sequence[KernelCode], signatures: Sequence[Signature], command: str) -> tuple[str, str]:
    """The source and the header.

    The source repeats the header and does not include it, so it builds alone and under any file name.
    """
    kernels = list(zip(codes, signatures, strict=True))
    header = render(
        "header.h.j2",
        version=VERSION,
        command=command,
        guard=f"{signatures[0].name.upper()}_TPCC_H",
        needs_stdint=any(signature.dtype.modulus is not None for signature in signatures),
        kernels=[(signature, describe(code, signature)) for code, signature in kernels],
    )
    # An entry may be a whole #if … #endif block, and lines such as #endif must not be merged.
    includes = dict.fromkeys("\n".join(block) for code in codes for block in _blocks(code.includes))
    return render("source.c.j2", header=header, includes=includes, kernels=kernels), header


def _blocks(lines: Sequence[str]) -> list[list[str]]:
    """Groups preprocessor lines so that a conditional stays in one piece."""
    blocks: list[list[str]] = []
    depth = 0
    for line in (line for entry in lines for line in entry.splitlines()):
        if depth == 0:
            blocks.append([])
        blocks[-1].append(line)
        directive = line.replace(" ", "")
        depth += directive.startswith("#if") - directive.startswith("#endif")
        if directive.startswith("#pragma"):
            depth += ("diagnosticpush" in directive) - ("diagnosticpop" in directive)
    return blocks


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
