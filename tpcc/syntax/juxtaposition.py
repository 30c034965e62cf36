"""The meaning of things side by side: the letters of a word, a function and its argument, or a product."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from tpcc.errors import Error
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.notation_functions import PAPER_NAMES
from tpcc.syntax.prelude import public_names
from tpcc.syntax.surroundings import Surroundings
from tpcc.syntax.tree import Expression
from tpcc.syntax.values import Builtin, Matrix, SeveralArguments

_ENDS_IN_SPACE = re.compile(r"(\\[,;: ]|~|quad)\s*$")
# This many characters before a factor are searched for a LaTeX space. The bound keeps long lines quick.
_LOOK_BACK = 20


def product(factors: Sequence[Expression]) -> Expression:
    signs = [("*", factor.place) for factor in factors[1:]]
    return tree.OperatorChain(factors[0].place, list(factors), signs) if signs else factors[0]


def side_by_side(factors: Sequence[Expression], around: Surroundings) -> Expression:
    # Reversed, so that `pop` gives the next factor.
    waiting = _with_words(factors, around)[::-1]
    result: list[Expression] = []
    while waiting:
        factor = waiting.pop()
        if isinstance(tree.without_scripts(factor), tree.FunctionName):
            factor = _applied(factor, waiting, around)
        elif waiting and _is_bracket(waiting[-1]) and (function := _function(factor, around)):
            factor = _with_arguments(function, waiting.pop())
        result.append(factor)
    return product(result)


def _with_words(factors: Sequence[Expression], around: Surroundings) -> list[Expression]:
    """Joins touching letters into a name that is known. But pq stays a product if p and q have values."""
    runs: list[list[Expression]] = []
    for factor in factors:
        if isinstance(factor, tree.Juxtaposition):
            # Letters in braces may spell one name, as in \mathbf{WHT}(8).
            inner = _with_words(factor.factors, around)
            if len(inner) == 1:
                factor = inner[0]
        if runs and _touch(runs[-1][-1], tree.without_scripts(factor)):
            runs[-1].append(factor)
        else:
            runs.append([factor])
    return [factor for run in runs for factor in _as_word(run, around)]


def _touch(first: Expression, second: Expression) -> bool:
    if not (type(first) is tree.Letter and type(second) is tree.Letter):
        return False
    end = first.place.column + len(first.name)
    return first.place.line == second.place.line and end == second.place.column


def _as_word(run: list[Expression], around: Surroundings) -> list[Expression]:
    """Touching letters as one name, or else unchanged. Only the last letter can have scripts."""
    if len(run) == 1:
        return run
    letters = [letter for letter in map(tree.without_scripts, run) if isinstance(letter, tree.Letter)]
    name = "".join(letter.name for letter in letters)
    is_known = around.own(name) is not None or _is_built_in(name)
    if not is_known:
        return run
    # Only letters without scripts need a value: a last one such as F_2 may be a built-in.
    bare_letters = [letter.name for letter in run if isinstance(letter, tree.Letter)]
    is_product = all(letter == "i" or around.own(letter) is not None for letter in bare_letters)
    if is_product:
        return run
    last = run[-1]
    word = tree.Letter(run[0].place, name)
    return [replace(last, place=word.place, base=word) if isinstance(last, tree.Scripts) else word]


def _is_built_in(name: str) -> bool:
    return name in BUILTINS or name in PAPER_NAMES or name in public_names()


def _is_bracket(factor: Expression) -> bool:
    return isinstance(tree.without_scripts(factor), tree.Bracketed)


def _function(letter: Expression, around: Surroundings) -> tree.Name | tree.Constant | None:
    """The function that a letter before a bracket names, if any.

    A paper may use N as a number and N(i) as a function. A file defines that function as N_.
    """
    if not isinstance(letter, tree.Letter):
        return None
    name, place = letter.name, letter.place
    if isinstance(around.own(f"{name}_"), tree.FunctionDefinition):
        return tree.Name(place, f"{name}_")
    value = around.own(name)
    if value is None and name in PAPER_NAMES:
        return tree.Constant(place, PAPER_NAMES[name])
    # A single letter, or pi, before a bracket is a factor, as in n(n + 1).
    may_be_built_in = value is None and len(name) > 1 and name != "pi"
    if may_be_built_in or isinstance(value, tree.FunctionDefinition | Builtin | SeveralArguments):
        return tree.Name(place, name)
    return None


def _with_arguments(function: tree.Name | tree.Constant, factor: Expression) -> Expression:
    """The call of `function` on a bracket. The bracket's scripts go to the call: f(x)^2 squares f(x)."""
    bracket = tree.without_scripts(factor)
    assert isinstance(bracket, tree.Bracketed)
    arguments = list(map(_argument, bracket.items))
    # Papers write Diag(a, b) for Diag([a, b]).
    if isinstance(function, tree.Name) and function.name == "Diag" and len(arguments) > 1:
        arguments = [tree.Display(bracket.place, arguments)]
    result = tree.FunctionCall(function.place, function, arguments)
    return replace(factor, place=result.place, base=result) if isinstance(factor, tree.Scripts) else result


def _argument(item: Expression) -> Expression:
    """As an argument, brackets with commas in them are a list: f((1, 2)) is f([1, 2])."""
    if isinstance(item, tree.Bracketed) and len(item.items) > 1:
        return tree.Display(item.place, list(map(_argument, item.items)))
    return item


def _applied(head: Expression, waiting: list[Expression], around: Surroundings) -> Expression:
    """A command such as \\cos, with its argument, which it takes from the end of `waiting`."""
    name = tree.without_scripts(head)
    assert isinstance(name, tree.FunctionName)
    if not waiting:
        raise Error(f"\\{name.name} needs an argument", head.place)
    argument = waiting.pop()
    if not _is_bracket(argument):
        argument = tree.Bracketed(argument.place, [_bare_argument(name, argument, waiting, around)])
    function = _function(name, around) or tree.Name(name.place, name.name)
    if not isinstance(head, tree.Scripts):
        return _with_arguments(function, argument)
    has_negative_power = isinstance(head.above, tree.Negation)
    has_stray_subscript = bool(head.below) and name.name != "log"
    if has_negative_power or has_stray_subscript:
        raise Error(f"\\{name.name} takes no such script", head.place, r"a reciprocal is written 1 / \cos(x)")
    # A subscript becomes the last argument, and a power stays outside: \log_2^3 x is log(x, 2)^3.
    bracket = tree.without_scripts(argument)
    assert isinstance(bracket, tree.Bracketed)
    bracket = replace(bracket, items=[*bracket.items, *head.below])
    argument = replace(argument, base=bracket) if isinstance(argument, tree.Scripts) else bracket
    return replace(head, base=_with_arguments(function, argument), below=[])


def _bare_argument(
    name: tree.FunctionName, first: Expression, waiting: list[Expression], around: Surroundings
) -> Expression:
    """An argument without brackets ends at the next function, matrix, i, e^x or ω_n.

    So \\cos k\\theta \\sin\\phi I_2 is cos(k·θ) · sin(φ) · I(2).
    """
    factors = [first]
    while waiting and not _ends_argument(waiting[-1], around):
        place = waiting[-1].place
        just_before = place.source_line[max(place.column - _LOOK_BACK, 0) : place.column - 1]
        if _ENDS_IN_SPACE.search(just_before):
            raise Error(
                f"this may or may not belong to the argument of \\{name.name}",
                place,
                "put brackets around that",
            )
        factors.append(waiting.pop())
    return tree.Juxtaposition(first.place, factors)


def _ends_argument(factor: Expression, around: Surroundings) -> bool:
    base = tree.without_scripts(factor)
    if isinstance(base, tree.FunctionName | tree.Table | tree.BigOperator):
        return True
    if not isinstance(base, tree.Letter):
        return False
    value = around.own(base.name)
    if value is not None:
        return isinstance(value, Matrix)
    # The file does not define this letter, so it has its usual meaning.
    if isinstance(factor, tree.Scripts):
        is_matrix_symbol = base.name[0].isupper() and _is_built_in(base.name)
        return is_matrix_symbol or base.name in ("e", "omega")
    return base.name == "i"
