"""A name for each pass that stays the same through the stages, so that a setting can refer to it.

Each leaf of the formula that does arithmetic has an origin, which is its path in the plan. A step keeps that
origin wherever fusion moves it. A pass is named after its first block, or else after its first step that has
an origin. So the name does not depend on which of two neighbours has taken in a diagonal.

    F(64)/F(8)#2                a pass of that transform, with or without twiddle factors
    copy before F(64)/F(8)#2    a pass with no origin, which leads to that one
    copy after F(64)/F(8)       one that leads to no pass with an origin, and follows this one
    copy after F(64)/F(8) (2)   the second pass that would have that name

These names are not in the C, where passes are numbered.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from tpcc.ir.passes import Buffer, Pass


def pass_names(passes: Sequence[Pass]) -> dict[Pass, str]:
    """For the passes of one program. No two get the same."""
    leads_to = _nearest_origins(passes, looks_ahead=True)
    follows = _nearest_origins(passes, looks_ahead=False)
    names = {}
    counts: Counter[str] = Counter()
    for pass_ in passes:
        kind = "arithmetic" if pass_.steps else "copy"
        if pass_.purpose:
            name = pass_.purpose
        elif origin := _origin(pass_):
            name = origin
        elif leads_to[pass_]:
            name = f"{kind} before {leads_to[pass_]}"
        elif follows[pass_]:
            name = f"{kind} after {follows[pass_]}"
        else:
            name = kind
        counts[name] += 1
        names[pass_] = name if counts[name] == 1 else f"{name} ({counts[name]})"
    return names


def _origin(pass_: Pass) -> str:
    origins = (step.origin for step in (*pass_.blocks, *pass_.steps))
    return next(filter(None, origins), "")


def _nearest_origins(passes: Sequence[Pass], looks_ahead: bool) -> dict[Pass, str]:
    """Each pass's own origin, or else the first that its data meets on the way to y, or back to x."""
    found = {}
    beyond: dict[Buffer, str] = {}
    for pass_ in reversed(passes) if looks_ahead else passes:
        near, far = (pass_.inputs, pass_.outputs) if looks_ahead else (pass_.outputs, pass_.inputs)
        origins = [_origin(pass_), *(beyond.get(buffer, "") for buffer in far)]
        found[pass_] = next(filter(None, origins), "")
        if found[pass_]:
            beyond |= dict.fromkeys(near, found[pass_])
    return found
