"""Evaluates expressions.

Each compound expression is a generator: `value = yield part, scope` asks `evaluate` for the value of a part.
`evaluate` keeps the unfinished generators in a list, so a program's recursion is bounded by the documented
limits and not by Python's stack.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from itertools import groupby
from types import MappingProxyType
from typing import NamedTuple, TypeAlias, TypeGuard

from tpcc import limits
from tpcc.errors import Error, Place, located
from tpcc.formula import scalars
from tpcc.syntax import conditions, notation, operators, tree
from tpcc.syntax.arguments import bound
from tpcc.syntax.builtins import BUILTINS, NEWER_BUILTINS
from tpcc.syntax.name_hints import name_hint
from tpcc.syntax.prelude import LABEL, prelude, public_names
from tpcc.syntax.surroundings import Surroundings
from tpcc.syntax.values import (
    NUMERIC,
    Builtin,
    Context,
    Matrix,
    OpaqueList,
    SeveralArguments,
    Truth,
    Value,
    VectorValue,
    as_items,
    describe,
    meets_vectors,
    number_text,
)

Scope: TypeAlias = Mapping[str, Value]
Steps: TypeAlias = Generator[tuple[tree.Expression, Scope], Value, Value]
Definitions: TypeAlias = Mapping[str, tree.Definition | tree.FunctionDefinition | tree.ParamDeclaration]
Intercept: TypeAlias = Callable[
    [tree.FunctionDefinition | Builtin, Scope, frozenset[str], Place], "Value | None"
]
"""A hook that sees each call first. It returns the call's value, or None to let the call go on.

Its arguments are the function, its arguments by name, the built-in names that the file redefines further
down, and the place of the call."""
_Clauses: TypeAlias = Sequence[tree.Expression]

# An error's trace shows at most this many calls, and this many arguments of each.
_SHOWN_CALLS = 6
_SHOWN_ARGUMENTS = 8
# The price of copying a scope, in steps of `limits.Budget`.
_COPIED_NAMES_PER_STEP = 8


class _OpenCall(NamedTuple):
    function: tree.FunctionDefinition
    arguments: list[Value]
    place: Place


class _PreludeScope(dict[str, Value]):
    """The scope of a function of the prelude, to which the file's names are unknown."""

    def __init__(self, values: Scope, called: str, place: Place) -> None:
        super().__init__(values)
        self.called, self.place = called, place
        """The function that the user called, and where. Errors inside the prelude are reported there."""

    def name_the_call(self, error: Error) -> None:
        """The user never wrote the prelude's code, so an error in it names the function that they called."""
        if self.called not in error.cause:
            error.cause = f"{self.called} cannot be built: {error.cause}"
            error.args = (error.cause, *error.args[1:])


def _copied(scope: Scope) -> dict[str, Value]:
    if isinstance(scope, _PreludeScope):
        return _PreludeScope(scope, scope.called, scope.place)
    return dict(scope)


def _look_up_in_prelude(name: str) -> Value:
    if name == "pi":
        return scalars.pi()
    return BUILTINS[name] if name in BUILTINS else prelude()[name]


def argument_text(value: Value) -> str:
    return number_text(value) if isinstance(value, NUMERIC) else f"<{describe(value)}>"


def _needs_prelude_version(function: Builtin, arguments: list[Value], keywords: Scope) -> bool:
    """Whether the call needs the prelude's fuller function of this name, as F([4, 8]) and F(8, root=g) do."""
    names = function.parameters
    if "n" not in names:
        return False
    position = names.index("n")
    n = arguments[position] if position < len(arguments) else keywords.get("n")
    has_other_arguments = len(arguments) > len(names) or any(keyword not in names for keyword in keywords)
    return isinstance(n, tuple | range) or has_other_arguments


def hiding_names(definitions: Definitions) -> frozenset[str]:
    """The file's names that are also those of built-ins."""
    return frozenset(definitions).intersection([*BUILTINS, *public_names(), "pi"])


def _may_have_rules(function: tree.FunctionDefinition | Builtin, scope: Scope) -> bool:
    """Whether written rules may apply to this call. They do not when the prelude calls a built-in."""
    return isinstance(function, tree.FunctionDefinition) or not isinstance(scope, _PreludeScope)


def _logical(context: Context, expression: tree.Logical, scope: Scope) -> Steps:
    """Stops at the first operand that decides the result: a true one for `or`, and a false one for `and`."""
    deciding = Truth(expression.operator == "or")
    result: Value = Truth(not deciding.value)
    for operand in expression.operands:
        value = yield operand, scope
        result = conditions.joined(context, expression.operator, result, value, operand.place)
        if result is deciding:
            break
    return result


def _listed(context: Context, items: list[Value], place: Place) -> Value:
    """A list that holds a vector is itself a vector."""
    if not (context.has_operators and VectorValue in map(type, items)):
        return tuple(items)
    from tpcc.syntax import vectors

    return vectors.joined(context, items, place)


def _is_operator(value: Value) -> TypeGuard[Matrix | SeveralArguments]:
    return isinstance(value, SeveralArguments) or (isinstance(value, Matrix) and value.origin.has_operator)


def _are_plain(context: Context, values: Scope) -> bool:
    """Whether the arguments are free of operators and vectors. Written rules apply only to such calls."""
    return not context.has_operators or all(
        each.origin.is_plain for each in values.values() if isinstance(each, Matrix | OpaqueList)
    )


class Evaluator:
    def __init__(self, context: Context, definitions: Definitions) -> None:
        """`definitions` are all those of the file. Their values enter `names` one by one."""
        self.context = context
        self.names: dict[str, Value] = {}
        self._definitions = definitions
        self._calls: list[_OpenCall] = []
        """The calls that have not yet returned, outermost first."""
        self.intercept: Intercept | None = None
        self._plain_call: tree.FunctionCall | None = None
        """The one call that `intercept` does not see."""
        self._is_in_function = False
        """Whether names are looked up as in a function's body, even when no call is open."""
        self.hiding: frozenset[str] = frozenset()
        """The file's names that are also those of built-ins. It is filled only in a file with rules."""

    def inside_a_function(self, context: Context, later: frozenset[str], intercept: Intercept) -> Evaluator:
        """Another evaluator of the same file, as it was before it defined the names in `later`."""
        other = Evaluator(context, self._definitions)
        other.names = (
            {name: value for name, value in self.names.items() if name not in later} if later else self.names
        )
        other.intercept, other.hiding, other._is_in_function = intercept, self.hiding, True
        return other

    def called(self, function: tree.FunctionDefinition | Builtin, values: Scope, place: Place) -> Value:
        """Calls the function without `intercept`, so that it gives its own value even if it has rules."""
        keywords: dict[str, tree.Expression] = {
            name: tree.Constant(place, each) for name, each in values.items()
        }
        self._plain_call = tree.FunctionCall(place, tree.Constant(place, function), [], keywords)
        return self.evaluate(self._plain_call)

    @staticmethod
    def scope_for(rule: tree.RuleStatement, names: Scope, called: str, place: Place) -> Scope:
        """The scope in which to evaluate the rule.

        An error in a rule of the prelude is reported at `place`, where the user calls the function `called`.
        """
        return _PreludeScope(names, called, place) if rule.place.file == LABEL else names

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
                        raise limits.TooLarge(
                            f"expressions nest deeper than the limit of {limits.PENDING_EXPRESSIONS:,}"
                        )
                    budget.left -= 1  # One more step. The next `spend` checks the limit.
                    pending.append((self._steps(expression, scope), expression))
                    value = None  # type: ignore[assignment]  # It only starts the generator.
                # Hand the value to the innermost generator, which asks for another part or finishes.
                while pending:
                    steps, expression = pending[-1]
                    try:
                        expression, scope = steps.send(value)
                        break
                    except StopIteration as finished:
                        value = finished.value
                        pending.pop()
                if not pending:
                    return value
        except Error as error:
            # Report the innermost place that is in the user's file, and not in the prelude.
            enclosing = [outer.place for _, outer in reversed(pending)]
            places = [error.place, expression.place, *enclosing]
            at_call = scope.place if isinstance(scope, _PreludeScope) else None
            error.place = next((place for place in places if place and place.file != LABEL), at_call)
            error.trace += self._trace()
            if isinstance(error, limits.OutOfSteps) and (name := self._recursing()):
                error.hint = (
                    f"if {name} calls itself more than once, write I(2) ⊗ {name}(…) for two equal blocks, "
                    f"or state the recursion as a rule"
                )
            if isinstance(scope, _PreludeScope) and expression.place.file == LABEL:
                scope.name_the_call(error)
            raise

    def _recursing(self) -> str | None:
        """The name of a function of the file that is open more than once."""
        names = Counter(call.function.name for call in self._calls if call.function.place.file != LABEL)
        return next((name for name, count in names.most_common(1) if count > 1), None)

    def _trace(self) -> tuple[str, ...]:
        """A line for each call, innermost first. A run of calls from one place is shown once."""
        lines: list[str] = []
        for _, run in groupby(reversed(self._calls), key=lambda call: id(call.place)):
            call, *more = run
            repeats = f" ({len(more) + 1:,} times over)" if more else ""
            shown = ", ".join(map(argument_text, call.arguments[:_SHOWN_ARGUMENTS]))
            lines.append(f"in {call.function.name}({shown}), called at {call.place}{repeats}")
        if len(lines) > _SHOWN_CALLS:
            return (*lines[: _SHOWN_CALLS - 1], "...", lines[-1])
        return tuple(lines)

    def _users_value(self, scope: Scope, name: str) -> Value | None:
        """The value that the user's file gives to the name here, or None if it gives none."""
        if name in scope:
            return scope[name]
        if name in self.names:
            return self.names[name]
        if name in BUILTINS and name not in NEWER_BUILTINS:
            return None  # The built-in holds until the file's own definition is reached.
        # A function's body may use a function that is defined further down.
        later = self._definitions.get(name)
        is_in_function = self._is_in_function or bool(self._calls) or self.context.is_in_operator
        return later if is_in_function and isinstance(later, tree.FunctionDefinition) else None

    def _look_up(self, name: str, scope: Scope, is_called: bool = False) -> Value:
        """The user's names come first, then the built-ins, and then the prelude's functions."""
        if name in scope:
            return scope[name]
        if isinstance(scope, _PreludeScope):
            return _look_up_in_prelude(name)
        if name == "pi" and name not in self.names:
            return scalars.pi()
        if (value := self._users_value(scope, name)) is not None:
            return value
        if name in BUILTINS:
            return BUILTINS[name]
        if name in public_names():
            return prelude()[name]
        if later := self._definitions.get(name):
            raise Error(f"{name} is used before its definition on line {later.place.line} is complete")
        known = [*scope, *self.names, *BUILTINS, *public_names(), "pi"]
        raise Error(f"unknown name {name}", hint=name_hint(name, known, is_called))

    def _steps(self, expression: tree.Expression, scope: Scope) -> Steps:
        if type(expression) is tree.OperatorChain:
            return self._chain(expression, scope)
        if type(expression) is tree.FunctionCall:
            return self._call(expression, scope)
        return self._other(expression, scope)

    def _chain(self, chain: tree.OperatorChain, scope: Scope) -> Steps:
        operands = []
        for operand in chain.operands:
            operands.append((yield operand, scope))
        signs = chain.operators
        if isinstance(scope, _PreludeScope):
            # Errors and nodes get the place of the user's call, and not one in the prelude.
            signs = [(sign, scope.place) for sign, _ in signs]
        return self._apply_chain(operands, signs)

    def _apply_chain(self, operands: list[Value], signs: operators.Operators) -> Value:
        return operators.apply_chain(self.context, operands, signs)

    def _call(self, call: tree.FunctionCall, scope: Scope) -> Steps:
        head = call.function
        if isinstance(head, tree.Name):
            written, function = head.name, self._look_up(head.name, scope, is_called=True)
        else:
            written, function = "this", head.value
        if not (isinstance(function, tree.FunctionDefinition | Builtin) or _is_operator(function)):
            function = self._hidden_builtin(written, function, scope)
        arguments = []
        for argument in call.arguments:
            arguments.append((yield argument, scope))
        keywords = {}
        for keyword, argument in call.keywords.items():
            keywords[keyword] = yield argument, scope
        if not isinstance(function, tree.FunctionDefinition | Builtin):
            from tpcc.syntax import operator_definitions

            return operator_definitions.called(
                self.context, written, function, arguments, keywords, call.place
            )
        # The name and the place that an error in this call will show.
        name, place = function.name, call.place
        if type(scope) is _PreludeScope:
            name, place = scope.called, scope.place
        if isinstance(function, Builtin) and _needs_prelude_version(function, arguments, keywords):
            # If the prelude has no such function, the built-in deals with these arguments itself.
            function = prelude().get(function.name, function)
        values = bound(function, arguments, keywords)
        if isinstance(function, Builtin) and meets_vectors(self.context, values.values() or arguments):
            from tpcc.syntax.vector_functions import vector_call

            in_order = [values[each] for each in function.parameters if each in values] or arguments
            if (vector := vector_call(self.context, function.name, in_order, place)) is not None:
                return vector
        may_have_rules = call is not self._plain_call and _may_have_rules(function, scope)
        if self.intercept and may_have_rules and _are_plain(self.context, values):
            # The names of built-ins that the file defines too, but further down.
            redefined_later = self.hiding.difference(self.names)
            if (node := self.intercept(function, values, redefined_later, place)) is not None:
                return node
        if isinstance(function, Builtin):
            owner = function.owner(self.context, name, place)
            return function.function(owner, *arguments, **keywords)
        is_in_prelude = function.place.file == LABEL
        if is_in_prelude:
            values = _PreludeScope(values, name, place)
        # A default is evaluated inside the call, so it can use the other parameters.
        for parameter, default in function.defaults.items():
            if parameter not in values:
                self._enter(function, arguments, call.place)
                values[parameter] = yield default, values
                self._calls.pop()
        if is_in_prelude:
            # The prelude's calls stay out of an error's trace.
            return (yield function.body, values)
        self._enter(function, arguments, call.place)
        result = yield function.body, values
        self._calls.pop()
        return result

    def _hidden_builtin(self, name: str, value: Value, scope: Scope) -> tree.FunctionDefinition | Builtin:
        """The built-in that a param of the same name hides. A call of any other `value` is an error.

        A printed formula may have calls that the user never wrote: 1j^(1/2) is printed as w(8, 7).
        That call must still work in a file with a param named w.
        """
        is_param = name not in scope and isinstance(self._definitions.get(name), tree.ParamDeclaration)
        if is_param:
            if name in BUILTINS:
                return BUILTINS[name]
            if name in public_names():
                return prelude()[name]
        raise self._not_callable(name, value)

    def _enter(self, function: tree.FunctionDefinition, arguments: list[Value], place: Place) -> None:
        if len(self._calls) >= limits.CALL_DEPTH:
            raise limits.TooLarge(
                f"recursion goes deeper than the limit of {limits.CALL_DEPTH:,} calls",
                hint=f"does {function.name} always reach a case in which it stops?",
            )
        self.context.budget.left -= 1  # A call costs a step. The next `spend` checks the limit.
        self._calls.append(_OpenCall(function, arguments, place))

    def _not_callable(self, name: str, value: Value) -> Error:
        if name in BUILTINS or name in public_names():
            hint = f"this {name} hides the built-in {name}; give it another name"
        elif isinstance(value, tuple | range):
            hint = f"an element is written {name}[i]"
        elif isinstance(value, Matrix) and self.context.is_in_operator:
            hint = f"a matrix is applied to a vector as {name} * v"
        else:
            hint = "a product is written with *, and a tensor product as ⊗ or as (x) after a space"
        return Error(f"{name} is {describe(value)}, not a function", hint=hint)

    def _defined_by(self, condition: tree.Relation, scope: Scope) -> str | None:
        """The n of a condition such as n = pq, if n has no value yet."""
        first = condition.sides[0]
        if not isinstance(first, tree.Letter) or condition.operators[0] != "==":
            return None
        return first.name if self._users_value(scope, first.name) is None else None

    def _where(self, where: tree.Where, scope: dict[str, Value]) -> Steps:
        for condition in where.conditions:
            sides, signs = condition.sides, condition.operators
            if name := self._defined_by(condition, scope):
                # n = pq ≤ 64 defines n. What is left to check is n ≤ 64.
                scope[name] = yield sides[1], scope
                sides, signs = [sides[0], *sides[2:]], signs[1:]
            left = yield sides[0], scope
            for sign, side in zip(signs, sides[1:], strict=True):
                right = yield side, scope
                with located(condition.place):
                    if not operators.compare(self.context, sign, left, right):
                        raise Error(
                            f"this condition is false: it compares {describe(left)} with {describe(right)}"
                        )
                left = right
        return (yield where.formula, scope)

    def _other(self, expression: tree.Expression, scope: Scope) -> Steps:
        items: list[Value] = []
        match expression:
            case tree.Conditional():
                holds = conditions.is_true((yield expression.condition, scope), "the condition of if")
                return (yield expression.if_true if holds else expression.if_false, scope)
            case tree.Logical():
                return (yield from _logical(self.context, expression, scope))
            case tree.Denial():
                return conditions.denied(self.context, (yield expression.operand, scope), expression.place)
            case tree.OperatorBody():
                return (yield from self._operator(expression, scope))
            case tree.SizedArgument():
                raise Error(
                    f"{expression.kind} can stand only before an argument where an operator is defined"
                )
            case tree.Relation():
                return (yield from self._relation(expression, scope))
            case tree.Negation():
                return operators.negate(self.context, (yield expression.operand, scope), expression.place)
            case tree.Notation() | tree.Letter():
                function = self._calls[-1].function if self._calls else None
                around = Surroundings(partial(self._users_value, scope), function, self.context.warn)
                return (yield notation.ordinary(expression, around), scope)
            case tree.Where():
                return (yield from self._where(expression, dict(scope)))
            case tree.BigOperator():
                yield from self._comprehension(expression.operands, scope, items)
                return operators.repeated(self.context, expression.operator, tuple(items), expression.place)
            case tree.Display():
                for item in expression.items:
                    items.append((yield item, scope))
            case tree.Comprehension():
                yield from self._comprehension(expression, scope, items)
        return _listed(self.context, items, expression.place)

    def _comprehension(
        self, expression: tree.Comprehension, scope: Scope, items: list[Value]
    ) -> Generator[tuple[tree.Expression, Scope], Value, None]:
        self.context.budget.spend(len(scope) // _COPIED_NAMES_PER_STEP)
        return self._collect(expression.item, expression.clauses, _copied(scope), items)

    def _operator(self, definition: tree.OperatorBody, scope: Scope) -> Steps:
        """The body is evaluated once, on vectors that stand for the arguments."""
        from tpcc.syntax import operator_definitions

        arguments = {}
        for declared in definition.arguments:
            size = yield declared.size, scope
            arguments[declared.name] = operator_definitions.argument(self.context, declared, size)
        self.context.has_operators = self.context.is_in_operator = True
        result = yield definition.body, {**scope, **arguments}
        self.context.is_in_operator = False
        return operator_definitions.defined(self.context, definition, list(arguments.values()), result)

    def _relation(self, relation: tree.Relation, scope: Scope) -> Steps:
        left = yield relation.sides[0], scope
        result: Value = Truth.TRUE
        places = relation.places or [relation.place] * len(relation.operators)
        for sign, side, place in zip(relation.operators, relation.sides[1:], places, strict=True):
            right = yield side, scope
            holds = operators.compared(self.context, sign, left, right, place)
            result = conditions.joined(self.context, "and", result, holds, place)
            if result is Truth.FALSE:
                break
            left = right
        return result

    def _collect(
        self, item: tree.Expression, clauses: _Clauses, scope: dict[str, Value], items: list[Value]
    ) -> Generator[tuple[tree.Expression, Scope], Value, None]:
        """Adds the item to `items`, for each value of the loops' variables that meets the conditions."""
        if not clauses:
            items.append((yield item, scope))
            return
        clause, inner = clauses[0], clauses[1:]
        if not isinstance(clause, tree.ForClause):
            condition = yield clause, scope
            with located(clause.place):
                holds = conditions.is_true(condition, "the condition of if")
            if holds:
                yield from self._collect(item, inner, scope, items)
            return
        values = as_items((yield clause.source, scope), "what follows 'in'")
        budget = self.context.budget
        at_start = budget.left
        for done, value in enumerate(values, 1):
            scope[clause.variable] = value
            if inner:
                yield from self._collect(item, inner, scope, items)
            else:
                items.append((yield item, scope))  # A generator for each item would double the time.
            # Looking ahead after 1, 2, 4, ... items is often enough.
            if done.bit_count() == 1:
                budget.foresee(at_start - budget.left, done, len(values))

    def bindings(self, clauses: _Clauses, scope: Scope) -> list[dict[str, Value]]:
        """The values of the loops' variables, for each combination that meets the conditions."""
        if not clauses:
            return [{}]
        place = clauses[0].place
        names = [clause.variable for clause in clauses if isinstance(clause, tree.ForClause)]
        variables = tree.Display(place, [tree.Name(place, name) for name in names])
        rows = as_items(self.evaluate(tree.Comprehension(place, variables, list(clauses)), scope), "a list")
        return [dict(zip(names, as_items(row, "a list"), strict=True)) for row in rows]
