"""The left side of a rule: which function it is for, and which of that function's calls it matches."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

from tpcc import limits
from tpcc.errors import Error, did_you_mean, located
from tpcc.formula.inspection import is_real, params_in, walk
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import OperatorVector
from tpcc.formula.transforms import Transform
from tpcc.formula.vectors import Constants, Param, Vector, Window
from tpcc.immutable import immutable
from tpcc.kernel.written_rules import WrittenRule
from tpcc.syntax import tree
from tpcc.syntax.arguments import bound
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.prelude import LABEL, prelude, public_names
from tpcc.syntax.values import Builtin, LongWindow, Matrix, OpaqueList, Origin, Value

Function = tree.FunctionDefinition | Builtin
Arguments = Mapping[str, Value]
Evaluate = Callable[[tree.Expression, Arguments], Value]

# A call of one of these built-ins becomes a transform node with the same name. Built-in rules make such nodes
# too, so a written rule for F can also match an F that the user never wrote.
_NODE_SYMBOLS = ("F", "WHT", "RDFT", "IRDFT", "DCT", "DST", "Circulant", "Conv", "Toeplitz", "Companion")


def key_of(value: Value) -> tuple[Hashable, ...]:
    """Two values that are written alike have equal keys. A key is flat, since lists may nest to any depth."""
    key: list[Hashable] = []
    pending = [value]
    # A short text can make a huge nest of lists: b = [a, a], c = [b, b], and so on. So the items of the inner
    # lists have a limit. Those of the outermost list do not count against it.
    most_items = limits.LIST_LENGTH + (len(value) if isinstance(value, tuple | range) else 0)
    while pending:
        match item := pending.pop():
            case tuple() | range():
                key.append((tuple, len(item)))
                pending += item
                if len(key) + len(pending) > 1 + most_items:
                    cause = (
                        f"the lists inside this list have more than the limit of {limits.LIST_LENGTH:,} items"
                    )
                    raise Error(cause, hint="a function with rules cannot take so many")
            case Matrix():
                key.append(item.formula)
            case OpaqueList() | LongWindow():
                key.append(item.vector)
            case _:
                key.append(item)
    return tuple(key)


def fullest(function: Function) -> Function:
    """For a built-in such as F, the prelude's function of that name, which takes more arguments."""
    if not isinstance(function, Builtin):
        # The prelude's DFT only calls its F.
        return prelude()["F"] if function.place.file == LABEL and function.name == "DFT" else function
    name = "F" if function.name == "DFT" else function.name
    return prelude().get(name, BUILTINS.get(name, function))


def default_of(function: Function, parameter: str, others: Arguments, evaluate: Evaluate) -> Value:
    if isinstance(function, Builtin):
        default: Value = inspect.signature(function.function).parameters[parameter].default
        return default
    return evaluate(function.defaults[parameter], others)


def completed(function: Function, given: Arguments, evaluate: Evaluate) -> dict[str, Value]:
    """The given arguments and the defaults of the others, in the order of the parameters."""
    values = dict(given)
    for parameter in function.defaults:
        if parameter not in values:
            values[parameter] = default_of(function, parameter, values, evaluate)
    return {parameter: values[parameter] for parameter in function.parameters}


@immutable
class Head:
    rule: tree.RuleStatement
    function: Function
    patterns: Mapping[str, tree.Expression]
    """What is written for each parameter: a name, or a constant."""
    later: frozenset[str]
    """Names of built-ins that the file redefines further down. At this rule they are not yet redefined."""

    @property
    def is_in_prelude(self) -> bool:
        return self.rule.place.file == LABEL

    @cached_property
    def written(self) -> WrittenRule:
        if self.is_in_prelude:
            # No name in a file has a hyphen, so a new rule in the prelude cannot clash with one.
            return WrittenRule(self.rule.name.replace("_", "-"), self.function.name, self.rule.text, None)
        return WrittenRule(self.rule.name, self.function.name, self.rule.text, self.rule.place)

    @cached_property
    def matches_nodes(self) -> bool:
        """Whether it also matches nodes that other rules make, and not only calls in the text.

        True for F(n). False for F(n, norm="ortho"), and for any function that the file defines.
        """
        name = self.function.name
        if name not in _NODE_SYMBOLS or self.function is not fullest(BUILTINS[name]):
            return False
        has_several_axes = isinstance(self.patterns.get("n"), tree.Display)
        return not has_several_axes and self.patterns.keys() <= set(BUILTINS[name].parameters)

    def matched(self, values: Arguments, evaluate: Evaluate) -> dict[str, Value] | None:
        """The value of each name in the head, or None if a constant or a default differs."""
        names: dict[str, Value] = {}
        for parameter, value in values.items():
            pattern = self.patterns.get(parameter)
            if pattern is None:
                wanted = default_of(self.function, parameter, values, evaluate)
            elif value is None:
                # I(3) has no second argument, so it does not match I(r, c).
                return None
            elif type(pattern) is tree.Name:
                # A name that stands twice must have the same value twice.
                wanted = names.setdefault(pattern.name, value)
            else:
                wanted = evaluate(pattern, {})
            if key_of(value) != key_of(wanted):
                return None
        return names


def read_head(rule: tree.RuleStatement, own: object, later: frozenset[str]) -> Head:
    """`own` is what the file defines under the name of the rule's function, or None if it defines nothing."""
    call = rule.head
    with located(call.place):
        function = fullest(_function_named(rule.symbol, own))
        if not function.parameters:
            raise Error(f"{function.name} has no named arguments, so it cannot have rules")
        patterns = bound(function, call.arguments, call.keywords)
    return Head(rule, function, patterns, later)


def _function_named(name: str, own: object) -> Function:
    if isinstance(own, tree.FunctionDefinition):
        return own
    # A param cannot be called, so a param named F leaves F(n) its usual meaning.
    if own is not None and not isinstance(own, tree.ParamDeclaration):
        raise Error(
            f"{name} is not a function, so it cannot have rules", hint=f"define it as {name}(n) = ..."
        )
    if name in BUILTINS:
        return BUILTINS[name]
    if name in public_names():
        return prelude()[name]
    advice = f"a rule needs a definition to be checked against: {name}(n) = ..."
    raise Error(f"unknown function {name}", hint=did_you_mean(name, [*BUILTINS, *public_names()]) or advice)


def call_of_node(node: Formula) -> tuple[Function, dict[str, Value]] | None:
    """A built-in transform as a call. None if the language could not have written it."""
    if not isinstance(node, Transform) or node.symbol not in _NODE_SYMBOLS:
        return None
    written = node.as_call()
    if written is None or not all(map(_can_be_written, written.arguments)):
        return None
    builtin = BUILTINS[node.symbol]
    values = map(_as_value, written.arguments)
    return fullest(builtin), dict(zip(builtin.parameters, values, strict=False))


def _can_be_written(argument: object) -> bool:
    """False for an operator's vector, or a symbolic list that a built-in rule has made.

    A written rule cannot read the items of either. A list from a built-in rule is known by having no `place`.
    """
    if not isinstance(argument, Vector):
        return True
    if any(isinstance(part, OperatorVector) for part in walk(argument)):
        return False
    return type(argument) in (Constants, Param, Window) or argument.place is not None


def _as_value(argument: Any) -> Value:
    if isinstance(argument, Constants):
        return argument.values
    if isinstance(argument, Vector):
        return OpaqueList(argument, Origin(frozenset(params_in(argument)), not is_real(argument)))
    number: Value = argument
    return number
