"""Evaluates expressions.

Each compound expression is a generator that yields the parts whose values it needs. The driver keeps them
on a list, so a program's recursion is bounded by the documented limits and not by Python's stack.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping
from itertools import groupby
from types import MappingProxyType
from typing import TypeAlias

from tpcc import limits
from tpcc.errors import Error, Place, did_you_mean
from tpcc.formula import scalars
from tpcc.syntax import operators, tree
from tpcc.syntax.builtins import BUILTINS, Functions
from tpcc.syntax.values import (
    NUMERIC,
    Builtin,
    Context,
    Truth,
    Value,
    as_items,
    describe,
    number_text,
    wrong_kind,
)

Scope: TypeAlias = Mapping[str, Value]
Steps: TypeAlias = Generator[tuple[tree.Expression, Scope], Value, Value]
Definitions: TypeAlias = Mapping[str, tree.Definition | tree.Function | tree.ParamDeclaration]

_SHOWN_CALLS = 6
_FAMILIAR_NAMES = {
    "fft": "F",
    "ifft": "IF",
    "rfft": "RDFT",
    "irfft": "IRDFT",
    "eye": "I",
    "zeros": "O",
    "inv": "inverse",
    "hadamard": "WHT",
    "direct_sum": "dsum",
    "i": "1j",
    "j": "1j",
    "π": "pi",
}


def _argument_text(value: Value) -> str:
    return number_text(value) if isinstance(value, NUMERIC) else f"<{describe(value)}>"


def _check_count(name: str, signature: str, least: int, most: int | None, given: int) -> None:
    if given < least or (most is not None and given > most):
        wanted = (
            f"at least {least}" if most is None else f"{least}" if least == most else f"{least} to {most}"
        )
        noun = "argument" if (most or least) == 1 else "arguments"
        raise Error(f"{name} takes {wanted} {noun}, not {given}", hint=f"it is called as {name}({signature})")


class Evaluator:
    def __init__(self, context: Context, definitions: Definitions) -> None:
        """`definitions` are all those of the file. Their values enter `names` one by one."""
        self.context = context
        self.names: dict[str, Value] = {}
        self._definitions = definitions
        self._calls: list[tuple[tree.Function, list[Value], Place]] = []

    def evaluate(self, expression: tree.Expression, scope: Scope = MappingProxyType({})) -> Value:
        budget = self.context.budget
        pending: list[tuple[Steps, tree.Expression]] = []
        value: Value
        try:
            while True:
                budget.spend(1)
                if type(expression) is tree.Name:
                    value = self._look_up(expression.name, scope)
                elif type(expression) is tree.Constant:
                    value = expression.value
                else:
                    if len(pending) > limits.PENDING_EXPRESSIONS:
                        raise Error(
                            f"expressions nest deeper than the limit of {limits.PENDING_EXPRESSIONS:,}"
                        )
                    budget.left -= 1
                    pending.append((self._steps(expression, scope), expression))
                    value = None  # type: ignore[assignment]  # It only starts the generator.
                while pending:
                    steps, expression = pending[-1]
                    try:
                        expression, scope = steps.send(value)
                        break
                    except StopIteration as finished:
                        value = finished.value
                        pending.pop()
                else:
                    return value
        except Error as error:
            error.place = error.place or expression.place
            error.trace += self._trace()
            raise

    def _trace(self) -> tuple[str, ...]:
        """Innermost first. A run of calls from one place is shown once."""
        lines: list[str] = []
        for _, run in groupby(reversed(self._calls), key=lambda call: id(call[2])):
            (function, arguments, place), *more = run
            if len(lines) >= _SHOWN_CALLS:
                lines[_SHOWN_CALLS - 1 :] = ["..."]
            repeats = f" ({len(more) + 1:,} times over)" if more else ""
            shown = ", ".join(map(_argument_text, arguments[:8]))
            lines.append(f"in {function.name}({shown}), called at {place}{repeats}")
        return tuple(lines)

    def _look_up(self, name: str, scope: Scope) -> Value:
        if name in scope:
            return scope[name]
        if name in self.names:
            return self.names[name]
        if name in BUILTINS:
            return BUILTINS[name]
        if name == "pi":
            return scalars.pi()
        later = self._definitions.get(name)
        if isinstance(later, tree.Function) and self._calls:
            return later
        if later:
            raise Error(f"{name} is used before its definition on line {later.place.line} is complete")
        hint = did_you_mean(name, [*scope, *self.names, *BUILTINS, "pi"])
        if familiar := _FAMILIAR_NAMES.get(name.lower()):
            hint = f"did you mean {familiar}?"
        raise Error(f"unknown name {name}", hint=hint or f"define it, or pass -D {name}=VALUE")

    def _steps(self, expression: tree.Expression, scope: Scope) -> Steps:
        if type(expression) is tree.Chain:
            return self._chain(expression, scope)
        if type(expression) is tree.Call:
            return self._call(expression, scope)
        return self._other(expression, scope)

    def _chain(self, chain: tree.Chain, scope: Scope) -> Steps:
        operands = []
        for operand in chain.operands:
            operands.append((yield operand, scope))
        return operators.apply_chain(self.context, operands, chain.operators)

    def _call(self, call: tree.Call, scope: Scope) -> Steps:
        head = call.function
        function = self._look_up(head.name, scope) if isinstance(head, tree.Name) else head.value
        if not isinstance(function, tree.Function | Builtin):
            raise self._not_callable(head.name if isinstance(head, tree.Name) else "this", function)
        arguments = []
        for argument in call.arguments:
            arguments.append((yield argument, scope))
        if isinstance(function, Builtin):
            _check_count(function.name, function.signature, function.least, function.most, len(arguments))
            return function.function(Functions(self.context, function.name, call.place), *arguments)
        if len(arguments) != (count := len(function.parameters)):
            _check_count(function.name, ", ".join(function.parameters), count, count, len(arguments))
        if len(self._calls) >= limits.CALL_DEPTH:
            raise Error(
                f"recursion goes deeper than the limit of {limits.CALL_DEPTH:,} calls",
                hint=f"does {function.name} always reach a case in which it stops?",
            )
        self.context.budget.left -= 1
        self._calls.append((function, arguments, call.place))
        result = yield function.body, dict(zip(function.parameters, arguments, strict=True))
        self._calls.pop()
        return result

    def _not_callable(self, name: str, value: Value) -> Error:
        if name in BUILTINS:
            hint = f"this {name} hides the built-in {name}; give it another name"
        elif isinstance(value, tuple | range):
            hint = f"an element is written {name}[i]"
        else:
            hint = "a product is written with *, and a tensor product as ⊗ or as (x) after a space"
        return Error(f"{name} is {describe(value)}, not a function", hint=hint)

    def _other(self, expression: tree.Expression, scope: Scope) -> Steps:
        items = []
        match expression:
            case tree.Conditional():
                condition = yield expression.condition, scope
                if not isinstance(condition, Truth):
                    raise wrong_kind("the condition of if", "a comparison", condition)
                return (yield expression.if_true if condition is Truth.TRUE else expression.if_false, scope)
            case tree.Negation():
                return operators.negate(self.context, (yield expression.operand, scope), expression.place)
            case tree.Display():
                for item in expression.items:
                    items.append((yield item, scope))
            case tree.Comprehension():
                source = as_items((yield expression.source, scope), "what follows 'in'")
                self.context.budget.spend(len(scope) >> 3)
                inner = dict(scope)
                for inner[expression.variable] in source:
                    items.append((yield expression.item, inner))
        return tuple(items)
