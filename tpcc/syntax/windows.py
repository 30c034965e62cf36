"""`window(...)`: a short one is a list of exact numbers, and a long one stays a symbol."""

from __future__ import annotations

from tpcc import limits
from tpcc.errors import Error, Place
from tpcc.formula import scalars, windows
from tpcc.formula.reals import LARGEST_BESSEL
from tpcc.formula.scalars import Scalar
from tpcc.formula.vectors import Window
from tpcc.syntax.symbols import require_floating
from tpcc.syntax.values import (
    Context,
    LongWindow,
    Residue,
    Value,
    as_choice,
    as_number,
    as_size,
    wrong_kind,
)

# The most points that each window has as a list of exact numbers.
# Stored plans recognize a short window by its exact numbers, so none of these limits may shrink.
_LONGEST_EXACT = {
    "hann": 48_000,
    "hamming": 48_000,
    "blackman": 37_000,
    "kaiser": 32_000,
    "sine": 64_000,
    "kbd": 16_384,
}
_EXAMPLES_WITH_BETA = {"kaiser": "window('kaiser', 256, 8.6)", "kbd": "window('kbd', 2048, 4 * pi)"}
_ALWAYS_SYMMETRIC = ("sine", "kbd")
_EXACT_STEPS = 60
"""What one exact point costs, in steps of the budget."""
# A long window is computed on arrays, which is cheaper: one step pays for this many points or series terms.
_POINTS_PER_STEP = 4
_TERMS_PER_STEP = 200


def window(context: Context, place: Place, name: Value, n: Value, beta: Value, sym: Value) -> Value:
    name = as_choice(name, "window", "name", list(_LONGEST_EXACT))
    n = as_size(n, "the size of window")
    if not isinstance(sym, int) or sym not in (0, 1):
        raise wrong_kind("the sym of window", "0 or 1", sym)
    if name == "kbd" and n % 2:
        raise Error(f"the kbd window needs an even size, not {n}")
    if n > limits.LIST_LENGTH:
        raise Error(f"a window is limited to {limits.LIST_LENGTH:,} points")
    vector = Window(name, n, _beta(name, beta), sym == 1 or name in _ALWAYS_SYMMETRIC, place=place)
    if n <= _LONGEST_EXACT[name]:
        context.budget.spend(_EXACT_STEPS * n)
        return windows.exact_values(vector)
    require_floating(context, "window")
    # A window without a beta has beta 0 here, and so one term.
    terms = len(windows.kaiser_series(vector.beta))
    coefficient_steps = _EXACT_STEPS * terms
    array_steps = n // _POINTS_PER_STEP + n * terms // _TERMS_PER_STEP
    context.budget.spend(coefficient_steps + array_steps)
    return LongWindow(vector, context.budget)


def _beta(name: str, beta: Value) -> Scalar:
    """The checked beta, or 0 for a window that has none. A beta of [] means that none was given."""
    if name not in _EXAMPLES_WITH_BETA:
        if beta != ():
            raise Error(
                "only the kaiser and kbd windows take a beta", hint="for a symmetric window, write sym=1"
            )
        return 0
    if beta == ():
        raise Error(f"the {name} window needs its beta, as in {_EXAMPLES_WITH_BETA[name]}")
    beta = as_number(beta, "the beta of window")
    if isinstance(beta, Residue) or not scalars.is_real(beta):
        raise wrong_kind("the beta of window", "a real number", beta)
    if abs(scalars.to_fractions(beta)[0]) > LARGEST_BESSEL:
        raise Error(f"the beta of window must lie within ±{LARGEST_BESSEL}")
    return beta
