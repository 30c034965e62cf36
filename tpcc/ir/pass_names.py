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
    names = {}
    counts: Counter[str] = Counter()
    for pass_, name in unnumbered_names(passes).items():
        counts[name] += 1
        names[pass_] = name if counts[name] == 1 else f"{name} ({counts[name]})"
    return names


def unnumbered_names(passes: Sequence[Pass]) -> dict[Pass, str]:
    """The names without a number such as "(2)".

    Settings refer to these names. So if a stage cuts a pass in two, both pieces keep its settings.
    """
    leads_to = _nearest_origins(passes, looks_ahead=True)
    follows = _nearest_origins(passes, looks_ahead=False)
    names = {}
    for pass_ in passes:
        kind = "arithmetic" if pass_.steps else "copy"
        if name := own_name(pass_):
            names[pass_] = name
        elif leads_to[pass_]:
            names[pass_] = f"{kind} before {leads_to[pass_]}"
        elif follows[pass_]:
            names[pass_] = f"{kind} after {follows[pass_]}"
        else:
            names[pass_] = kind
    return names


def own_name(pass_: Pass) -> str:
    """Empty for a pass that is named after a neighbour."""
    return pass_.purpose or _origin(pass_)


def _origin(pass_: Pass) -> str:
    origins = (step.origin for step in (*pass_.blocks, *pass_.steps))
    return next(filter(None, origins), "")


def _nearest_origins(passes: Sequence[Pass], looks_ahead: bool) -> dict[Pass, str]:
    """Each pass's own origin, or else that of the nearest pass along its data flow. Empty if there is none.

    With `looks_ahead` the search goes towards y, and otherwise back towards x.
    """
    found = {}
    # For each buffer, the nearest origin in the direction of the search. The loop visits the passes in the
    # opposite order, so that this is known when a pass needs it.
    beyond: dict[Buffer, str] = {}
    for pass_ in reversed(passes) if looks_ahead else passes:
        # A search enters the pass through some buffers, and leaves it through the others.
        entrances = pass_.inputs if looks_ahead else pass_.outputs
        exits = pass_.outputs if looks_ahead else pass_.inputs
        origins = [_origin(pass_), *(beyond.get(buffer, "") for buffer in exits)]
        found[pass_] = next(filter(None, origins), "")
        if found[pass_]:
            beyond |= dict.fromkeys(entrances, found[pass_])
    return found
