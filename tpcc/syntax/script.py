"""Runs a program's statements: from source text to checked, typed kernels."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from math import prod
from operator import or_
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from tpcc import limits
from tpcc.errors import Error, Place, did_you_mean, located
from tpcc.formula.nodes import ParamMatrix
from tpcc.formula.vectors import Param
from tpcc.immutable import value_class
from tpcc.kernel.defines import RoundedText
from tpcc.kernel.definition import KernelDefinition, StreamCounts
from tpcc.kernel.dtypes import DType, parse_dtype
from tpcc.syntax import operators, tree
from tpcc.syntax.element_types import default_dtype, typed_kernel
from tpcc.syntax.evaluator import Definitions, Evaluator
from tpcc.syntax.infix import parse_infix
from tpcc.syntax.source import Source
from tpcc.syntax.spl import is_spl, parse_spl
from tpcc.syntax.values import (
    Context,
    FamilyName,
    Matrix,
    OpaqueList,
    Origin,
    Streamed,
    Truth,
    Value,
    as_integer,
    as_items,
    as_matrix,
    as_size,
    checked_size,
    describe,
    number_text,
    wrong_kind,
)

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_ROUNDED_FLOAT = (
    "{} holds a float that is no integer. Its residue is that of its shortest decimal, so 0.1 is 1/10; "
    "pass integers, or a Fraction"
)


@value_class
class ScriptResult:
    kernels: tuple[KernelDefinition, ...]
    asserts: int
    """How many were checked. All of them held."""
    loaded: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    """The warnings that reading the script gave."""


def read_script(
    source: Source,
    *,
    defines: Mapping[str, str] = MappingProxyType({}),
    name: str | None = None,
    dtype: str | None = None,
    dense_inverses: bool = False,
) -> ScriptResult:
    """`defines` are the -D options, `name` names a bare formula, and `dtype` overrides each default."""
    element_type = None if dtype is None else parse_dtype(dtype)
    script = parse_spl(source) if is_spl(source) else parse_infix(source)
    run = _ScriptRunner(source, script, default_name(source) if name is None else name, element_type)
    run.context.dense_inverses = dense_inverses
    try:
        return run.run(defines)
    finally:
        # A doubtful reading may be the cause of an error, so the warnings are given after an error too.
        for text in run.context.warnings.values():
            warnings.warn(text, stacklevel=1)


def default_name(source: Source) -> str:
    """The file's name as a C name: "2d-café.tp" gives kernel_2d_cafe."""
    if source.path is None:
        return "kernel"
    decomposed = unicodedata.normalize("NFKD", source.path.stem)
    without_accents = "".join(c for c in decomposed if not unicodedata.combining(c))
    stem = re.sub(r"[^A-Za-z0-9]+", "_", without_accents).strip("_")
    if not stem:
        return "kernel"
    return f"kernel_{stem}" if stem[0].isdigit() else stem


def _definitions(script: tree.Script) -> Definitions:
    found: dict[str, tree.Definition | tree.FunctionDefinition | tree.ParamDeclaration] = {}
    for statement in script.statements:
        if not isinstance(statement, tree.BareKernel | tree.Assertion):
            if first := found.get(statement.name):
                hint = f"the first definition is on line {first.place.line}"
                raise Error(f"{statement.name} is defined twice", statement.place, hint)
            found[statement.name] = statement
    return found


def _define_value(name: str, text: str, script: tree.Script, definitions: Definitions) -> tree.Expression:
    if name not in script.mentioned:
        raise Error(
            f"-D {name}: the program never mentions {name}", hint=did_you_mean(name, script.mentioned)
        )
    definition = definitions.get(name)
    if isinstance(definition, tree.FunctionDefinition | tree.ParamDeclaration):
        kind = "a function" if isinstance(definition, tree.FunctionDefinition) else "a param"
        raise Error(f"-D cannot replace {name}, which is {kind}", definition.place)
    match parse_infix(Source.from_text(text, f"<-D {name}>")).statements:
        case [tree.BareKernel(value=value)]:
            return value
    raise Error(f"-D {name}: the value must be one expression", hint=f"for example: -D {name}=1024")


def _member_values(value: Value) -> list[int]:
    items = as_items(value, "what follows 'in'")
    if not 0 < len(items) <= limits.FAMILY_MEMBERS:
        raise Error(f"a family has from 1 to {limits.FAMILY_MEMBERS} members, not {len(items)}")
    values = [as_integer(item, "each member of a family") for item in items]
    for n in values:
        if abs(n) >= 2**31:
            raise Error(f"the member {number_text(n)} does not fit a 32-bit long")
        if values.count(n) > 1:
            raise Error(f"the family has the member {n} twice")
    return values


class _UntypedKernel(NamedTuple):
    name: str
    matrix: Matrix
    dtype: DType
    place: Place
    stream: StreamCounts | None = None
    member: int | None = None


class _MatrixClaim(NamedTuple):
    left: Matrix
    right: Matrix
    are_equal: bool
    place: Place


class _ScriptRunner:
    def __init__(self, source: Source, script: tree.Script, bare_name: str, dtype: DType | None) -> None:
        self.script = script
        self.bare_name = bare_name
        self.dtype = dtype
        self.definitions = _definitions(script)
        self.context = Context(limits.Budget(script.tokens), dtype.modulus if dtype else None, source.folder)
        self.evaluator = Evaluator(self.context, self.definitions)
        self.params: dict[str, Param] = {}
        self.kernels: dict[str, list[_UntypedKernel]] = {}
        """By name. The list has one kernel, or one for each member of a family."""
        self.last_matrix: _UntypedKernel | None = None
        """The matrix that was defined last. It is the kernel if the script has no other."""
        self.claims: list[_MatrixClaim] = []

    def run(self, defines: Mapping[str, str]) -> ScriptResult:
        replacements = self._read_defines(defines)
        for statement in self.script.statements:
            with located(statement.place):
                self._execute(statement, replacements)
        kernels = [kernel for members in self.kernels.values() for kernel in members]
        if not kernels and self.last_matrix:
            kernels = [self.last_matrix]
        # Matrices are compared last, when the kernels have shown which plain params are complex.
        complex_params = {name for k in kernels if k.dtype.is_complex for name in k.matrix.origin.params}
        for claim in self.claims:
            with located(claim.place):
                self._check(claim, complex_params)
        asserts = sum(isinstance(statement, tree.Assertion) for statement in self.script.statements)
        return ScriptResult(
            tuple(map(self._typed, kernels)),
            asserts,
            tuple(self.context.loaded),
            tuple(self.context.warnings.values()),
        )

    def _read_defines(self, defines: Mapping[str, str]) -> dict[str, tree.Expression]:
        """A name that the script lacks is set here. The others are set where the script defines them."""
        values = {
            name: _define_value(name, text, self.script, self.definitions) for name, text in defines.items()
        }
        for name, value in values.items():
            if self.context.modulus and isinstance(defines[name], RoundedText):
                self.context.warn(_ROUNDED_FLOAT.format(name), value.place)
            if name not in self.definitions:
                self.evaluator.names[name] = self.evaluator.evaluate(value)
        return values

    def _typed(self, kernel: _UntypedKernel) -> KernelDefinition:
        definition = typed_kernel(kernel.name, kernel.matrix, kernel.dtype, self.params, kernel.place)
        return replace(definition, stream=kernel.stream, member=kernel.member)

    def _execute(self, statement: tree.Statement, replacements: Mapping[str, tree.Expression]) -> None:
        names, evaluate = self.evaluator.names, self.evaluator.evaluate
        match statement:
            case tree.FunctionDefinition():
                names[statement.name] = statement
            case tree.ParamDeclaration():
                names[statement.name] = self._declare(statement)
            case tree.Assertion():
                self._assert(statement)
            case tree.BareKernel():
                name = statement.name or self.bare_name
                self._add(self._kernel(name, evaluate(statement.value), statement))
            case tree.Definition(members=(variable, source)):
                body = replacements.get(statement.name, statement.value)
                self._add(*self._family(statement, body, variable, source))
                names[statement.name] = FamilyName()
            case tree.Definition():
                names[statement.name] = value = evaluate(replacements.get(statement.name, statement.value))
                if statement.is_kernel:
                    self._add(self._kernel(statement.name, value, statement))
                elif isinstance(value, Matrix | Streamed):
                    self.last_matrix = self._kernel(statement.name, value, statement)

    def _kernel(
        self, name: str, value: Value, statement: tree.Definition | tree.BareKernel
    ) -> _UntypedKernel:
        if isinstance(value, Truth):
            raise Error("a comparison is not a kernel", hint="to check it, write assert before it")
        if isinstance(value, Streamed):
            matrix, stream = value.matrix, value.stream
        else:
            matrix, stream = as_matrix(value, "a kernel"), None
        dtype = self.dtype or statement.default_dtype or default_dtype(matrix)
        return _UntypedKernel(name, matrix, dtype, statement.place, stream)

    def _family(
        self, statement: tree.Definition, body: tree.Expression, variable: str, source: tree.Expression
    ) -> list[_UntypedKernel]:
        """One C function serves all the members, so each gets the params and the dtype of them all."""
        with located(source.place):
            values = _member_values(self.evaluator.evaluate(source))
        members = []
        for n in values:
            try:
                value = self.evaluator.evaluate(body, {variable: n})
                members.append(self._kernel(statement.name, value, statement)._replace(member=n))
            except Error as error:
                error.trace += (f"in the member with {variable} = {n}",)
                raise
        streams = [member for member in members if member.stream is not None]
        if 0 < len(streams) < len(members):
            raise Error("either every member of a family is a stream, or none is")
        origin = reduce(or_, (member.matrix.origin for member in members))
        matrices = [replace(member.matrix, origin=origin) for member in members]
        dtype = self.dtype or default_dtype(matrices[0])
        return [
            member._replace(matrix=matrix, dtype=dtype)
            for member, matrix in zip(members, matrices, strict=True)
        ]

    def _add(self, *members: _UntypedKernel) -> None:
        name = members[0].name
        if earlier := self.kernels.get(name):
            raise Error(
                f"there is already a kernel named {name}, on line {earlier[0].place.line}",
                hint="write 'kernel name = ...' (#subname in SPL), or join the lines with an operator",
            )
        self.context.budget.spend(sum(member.matrix.nodes for member in members))
        self.kernels[name] = list(members)

    def _declare(self, declaration: tree.ParamDeclaration) -> Value:
        name, kind = declaration.name, declaration.kind
        if self.context.modulus:
            if kind == "complex":
                raise Error(
                    "a complex param has no meaning under a modulus", hint=f"write: param {name}[...]"
                )
            kind = "plain"
        shape = tuple(
            as_size(self.evaluator.evaluate(size), f"the size of {name}") for size in declaration.shape
        )
        checked_size(prod(shape))
        self.params[name] = param = Param(name, shape, kind, place=declaration.place)
        origin = Origin(frozenset([name]), kind == "complex")
        if len(shape) > 1:
            return Matrix(ParamMatrix(param, place=param.place), origin)
        return OpaqueList(param, origin)

    def _assert(self, assertion: tree.Assertion) -> None:
        claim = assertion.claim
        if isinstance(claim, tree.Equations):
            values = [self.evaluator.evaluate(side) for side in claim.sides]
            for left, right, side in zip(values, values[1:], claim.sides[1:], strict=False):
                # In a chain A = B = C, an error points at the side that differs from the one before.
                place = side.place if len(values) > 2 else assertion.place
                with located(place):
                    self._claim("==", left, right, place)
            return
        if isinstance(claim, tree.OperatorChain):
            operator, _ = claim.operators[0]
            if operator in _COMPARISONS:
                left, right = map(self.evaluator.evaluate, claim.operands)
                self._claim(operator, left, right, assertion.place)
                return
        value = self.evaluator.evaluate(claim)
        if not isinstance(value, Truth):
            raise wrong_kind("what follows assert", "a comparison", value)
        if value is Truth.FALSE:
            raise Error("the assert is false")

    def _claim(self, operator: str, left: Value, right: Value, place: Place) -> None:
        """Two matrices are kept for `_check`. Other values are compared at once."""
        if isinstance(left, Matrix) and isinstance(right, Matrix) and operator in ("==", "!="):
            self.claims.append(_MatrixClaim(left, right, operator == "==", place))
        elif not operators.compare(self.context, operator, left, right):
            raise Error(f"the assert is false: it compares {describe(left)} with {describe(right)}")

    def _check(self, claim: _MatrixClaim, complex_params: set[str]) -> None:
        from tpcc.syntax.equality import difference

        origin = claim.left.origin | claim.right.origin
        is_complex = self.dtype.is_complex if self.dtype else origin.is_complex
        plain = {name for name in origin.params if self.params[name].kind == "plain"}
        # A plain param is real unless the claim, or a kernel that uses the param, is complex.
        real_params = set() if is_complex else plain - complex_params
        found = difference(claim.left.formula, claim.right.formula, self.context.modulus, real_params)
        if found and claim.are_equal:
            raise Error(f"the assert is false: {found.summary}", hint=found.details())
        if not found and not claim.are_equal:
            raise Error("the assert is false: the sides are equal")
