"""Runs a program's statements: from source text to checked, typed kernels."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from functools import partial, reduce
from math import prod
from operator import or_
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from tpcc import limits
from tpcc.errors import Error, Place, did_you_mean, located
from tpcc.formula.nodes import ParamMatrix
from tpcc.formula.vectors import Param
from tpcc.immutable import value_class
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.defines import RoundedText
from tpcc.kernel.definition import KernelDefinition, StreamCounts
from tpcc.kernel.dtypes import DType, parse_dtype
from tpcc.syntax import tree
from tpcc.syntax.asserts import Asserts
from tpcc.syntax.element_types import check_members, default_dtype, typed_kernel
from tpcc.syntax.evaluator import Definitions, Evaluator, Scope, hiding_names
from tpcc.syntax.includes import parse_with_includes
from tpcc.syntax.infix import parse_infix
from tpcc.syntax.prelude import has_rules_in_prelude
from tpcc.syntax.source import Source
from tpcc.syntax.values import (
    Builtin,
    Context,
    FamilyName,
    Matrix,
    OpaqueList,
    Origin,
    ParamNumber,
    SeveralArguments,
    Streamed,
    Truth,
    Value,
    as_integer,
    as_items,
    as_matrix,
    as_size,
    checked_size,
    number_text,
    unwrapped,
)

if TYPE_CHECKING:
    from tpcc.syntax.range_family import RangeFamily
    from tpcc.syntax.rulebook.book import Book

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
    """The data files and the included files."""
    warnings: tuple[str, ...] = ()
    """The warnings that reading the script gave."""
    book: Book | None = None
    """None if the file has no rules."""
    ranges: Mapping[str, RangeFamily] = field(default_factory=dict)
    """The families over a range, by name. `kernels` has only a few samples of their members."""
    transforms: Mapping[str, Callable[[], AnySize | None]] = field(default_factory=dict)
    """For each family over a list, a function that gives its formula as an `AnySize`, or else None."""

    @property
    def rule_names(self) -> list[str]:
        return [rule.name for rule in self.book.rules] if self.book else []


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
    script, included = parse_with_includes(source, defines)
    run = _ScriptRunner(source, script, default_name(source) if name is None else name, element_type)
    for each in included:
        assert each.path
        # This lists the file among the script's inputs, though `load` has read nothing from it.
        run.context.loaded[each.path] = {}
        run.context.included_folders[each.label] = each.folder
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


def definitions_of(script: tree.Script) -> Definitions:
    found: dict[str, tree.Definition | tree.FunctionDefinition | tree.ParamDeclaration] = {}
    for statement in script.statements:
        if isinstance(statement, tree.Definition | tree.FunctionDefinition | tree.ParamDeclaration):
            if first := found.get(statement.name):
                hint = f"the first definition is on line {first.place.line}"
                if first.place.file != statement.place.file:
                    hint += f" of {first.place.file}"
                raise Error(f"{statement.name} is defined twice", statement.place, hint)
            found[statement.name] = statement
    return found


def _define_value(
    name: str, defines: Mapping[str, str], script: tree.Script, definitions: Definitions
) -> tree.Expression:
    if name not in script.mentioned:
        raise Error(
            f"-D {name}: the program never mentions {name}", hint=did_you_mean(name, script.mentioned)
        )
    definition = definitions.get(name)
    if isinstance(definition, tree.FunctionDefinition | tree.ParamDeclaration):
        kind = "a function" if isinstance(definition, tree.FunctionDefinition) else "a param"
        raise Error(f"-D cannot replace {name}, which is {kind}", definition.place)
    source = Source.from_text(defines[name], f"<-D {name}>")
    match parse_infix(source, defined={*defines, *definitions}).statements:
        case [tree.BareKernel(value=value)]:
            return value
    raise Error(f"-D {name}: the value must be one expression", hint=f"for example: -D {name}=1024")


def _member_values(value: Value) -> list[int]:
    items = as_items(value, "what follows 'in'")
    if not 0 < len(items) <= limits.FAMILY_MEMBERS:
        cause = f"a family has from 1 to {limits.FAMILY_MEMBERS} members, not {len(items)}"
        raise Error(cause, hint="only a range, first..last, may have more" if items else None)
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


class _ScriptRunner:
    def __init__(self, source: Source, script: tree.Script, bare_name: str, dtype: DType | None) -> None:
        self.script = script
        self.bare_name = bare_name
        self.dtype = dtype
        self.definitions = definitions_of(script)
        self.context = Context(limits.Budget(script.tokens), dtype.modulus if dtype else None, source.folder)
        self.evaluator = Evaluator(self.context, self.definitions)
        self.params: dict[str, Param] = {}
        self.kernels: dict[str, Sequence[_UntypedKernel | KernelDefinition]] = {}
        """By name: one kernel, or a family's members. Only the samples of a range are typed already."""
        self.ranges: dict[str, RangeFamily] = {}
        self.transforms: dict[str, Callable[[], AnySize | None]] = {}
        self.last_matrix: _UntypedKernel | None = None
        """The matrix that was defined last. It is the kernel if the script has no other."""
        self.asserts = Asserts(self.evaluator)
        self.has_rules = any(isinstance(statement, tree.RuleStatement) for statement in script.statements)
        self.book: Book | None = None
        self.evaluator.intercept = self._intercepted
        if self.has_rules:
            self.evaluator.hiding = hiding_names(self.definitions)
            self._opened_book()

    def _opened_book(self) -> Book:
        """The book of written rules. It is made on first use, since most scripts start sooner without it."""
        from tpcc.syntax.rulebook.book import Book
        from tpcc.syntax.rulebook.uses import read_heads

        self.book = self.book or Book(self.evaluator, read_heads(self.script.statements, self.definitions))
        return self.book

    def _intercepted(
        self, function: tree.FunctionDefinition | Builtin, values: Scope, later: frozenset[str], place: Place
    ) -> Value | None:
        """The node for a call that a written rule matches. None means: evaluate the call as usual.

        `later` has the names of built-ins that the file redefines, but has not redefined yet.
        """
        if self.has_rules or has_rules_in_prelude(function):
            return self._opened_book().intercepted(function, values, later, place)
        return None

    def run(self, defines: Mapping[str, str]) -> ScriptResult:
        replacements = self._read_defines(defines)
        for statement in self.script.statements:
            with located(statement.place):
                self._execute(statement, replacements)
        kernels = [kernel for members in self.kernels.values() for kernel in members]
        if not kernels and self.last_matrix:
            kernels = [self.last_matrix]
        # Matrices are compared last, when the kernels have shown which plain params are complex.
        untyped = [kernel for kernel in kernels if isinstance(kernel, _UntypedKernel)]
        complex_params = {name for k in untyped if k.dtype.is_complex for name in k.matrix.origin.params}
        self.asserts.compare_matrices(self.params, self.dtype, complex_params)
        typed = tuple(map(self._typed, kernels))
        check_members(typed)
        if self.book and self.has_rules:
            from tpcc.syntax.rulebook.uses import check_uses

            check_uses(self.book, self.evaluator, [each.formula for each in typed if not each.any_size])
        self.context.may_load = False
        loaded, warned = tuple(self.context.loaded), tuple(self.context.warnings.values())
        book = self.book if self.has_rules else None
        return ScriptResult(typed, self.asserts.count, loaded, warned, book, self.ranges, self.transforms)

    def _read_defines(self, defines: Mapping[str, str]) -> dict[str, tree.Expression]:
        """Parses the values of -D. A name that the script does not define gets its value at once.

        Any other name gets its value later, in place of the script's own definition.
        """
        values = {name: _define_value(name, defines, self.script, self.definitions) for name in defines}
        for name, value in values.items():
            if self.context.modulus and isinstance(defines[name], RoundedText):
                self.context.warn(_ROUNDED_FLOAT.format(name), value.place)
            if name not in self.definitions:
                self.evaluator.names[name] = self.evaluator.evaluate(value)
        return values

    def _typed(self, kernel: _UntypedKernel | KernelDefinition) -> KernelDefinition:
        if isinstance(kernel, KernelDefinition):
            return kernel
        definition = typed_kernel(kernel.name, kernel.matrix, kernel.dtype, self.params, kernel.place)
        return replace(definition, stream=kernel.stream, member=kernel.member, rules=self.book)

    def _execute(self, statement: tree.Statement, replacements: Mapping[str, tree.Expression]) -> None:
        names, evaluate = self.evaluator.names, self.evaluator.evaluate
        match statement:
            case tree.FunctionDefinition():
                names[statement.name] = statement
            case tree.ParamDeclaration():
                names[statement.name] = self._declare(statement)
            case tree.Assertion():
                self.asserts.run(statement)
            case tree.BareKernel():
                name = statement.name or self.bare_name
                self._add(self._kernel(name, evaluate(statement.value), statement))
            case tree.Definition(members=(variable, source)):
                body = replacements.get(statement.name, statement.value)
                with located(source.place):
                    sizes = self._family_sizes(source)
                if isinstance(sizes, range):
                    self._add_range(replace(statement, value=body), sizes)
                else:
                    self._add(*self._family(statement, body, variable, sizes))
                    find = partial(self._transform_of_list, dict(names), body, variable, sizes)
                    self.transforms[statement.name] = find
                names[statement.name] = FamilyName()
            case tree.Definition():
                names[statement.name] = value = evaluate(replacements.get(statement.name, statement.value))
                can_be_kernel = isinstance(value, Matrix | SeveralArguments | Streamed)
                if statement.is_kernel:
                    self._add(self._kernel(statement.name, value, statement))
                elif can_be_kernel and not self._is_included(statement):
                    self.last_matrix = self._kernel(statement.name, value, statement)

    def _is_included(self, statement: tree.Definition) -> bool:
        return statement.place.file in self.context.included_folders

    def _kernel(
        self, name: str, value: Value, statement: tree.Definition | tree.BareKernel
    ) -> _UntypedKernel:
        if isinstance(value, Truth):
            raise Error("a comparison is not a kernel", hint="to check it, write assert before it")
        if isinstance(value, Streamed):
            matrix, stream = value.matrix, value.stream
        else:
            matrix, stream = as_matrix(unwrapped(value), "a kernel"), None
        dtype = self.dtype or statement.default_dtype or default_dtype(matrix)
        return _UntypedKernel(name, matrix, dtype, statement.place, stream)

    def _family_sizes(self, source: tree.Expression) -> list[int] | range:
        """A range only if it is too long for a list of members."""
        if isinstance(source, tree.OperatorChain) and source.operators[0][0] == "..":
            # Here a range may pass the limit on lists, since its items are never listed.
            start, end = map(self.evaluator.evaluate, source.operands)
            first, last = as_integer(start, "the start of a range"), as_integer(end, "the end of a range")
            if first > last:
                cause = f"the range {number_text(first)}..{number_text(last)} is empty"
                raise Error(f"{cause}, so the family has no member", hint="write the smaller end first")
            value: Value = range(first, last + 1)
        else:
            value = self.evaluator.evaluate(source)
        # `len` would overflow for a range such as 1..10^30.
        if isinstance(value, range) and value.stop - value.start > limits.FAMILY_MEMBERS:
            return value
        return _member_values(value)

    def _add_range(self, statement: tree.Definition, sizes: range) -> None:
        from tpcc.syntax.range_family import RangeFamily

        self._check_is_new(statement.name)
        names = self.evaluator.names
        family = RangeFamily(statement, sizes, self.dtype, self.context, self.definitions, names)
        self.ranges[statement.name] = family
        self.kernels[statement.name] = family.samples()

    def _transform_of_list(
        self, names: Scope, body: tree.Expression, variable: str, sizes: list[int]
    ) -> AnySize | None:
        from tpcc.syntax.recognition import recognized_in_list

        return recognized_in_list(self.context, self.definitions, names, body, variable, sizes)

    def _family(
        self, statement: tree.Definition, body: tree.Expression, variable: str, values: list[int]
    ) -> list[_UntypedKernel]:
        """One C function serves all the members, so each gets the params and the dtype of them all."""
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

    def _check_is_new(self, name: str) -> None:
        if earlier := self.kernels.get(name):
            assert earlier[0].place
            raise Error(
                f"there is already a kernel named {name}, on line {earlier[0].place.line}",
                hint="write 'kernel name = ...' (#subname in SPL), or join the lines with an operator",
            )

    def _add(self, *members: _UntypedKernel) -> None:
        name = members[0].name
        self._check_is_new(name)
        self.context.budget.spend(sum(member.matrix.nodes for member in members))
        self.kernels[name] = list(members)

    def _declare(self, declaration: tree.ParamDeclaration) -> Value:
        name, kind = declaration.name, declaration.kind
        if self.context.modulus:
            if kind == "complex":
                hint = f"write: param {name}{'[...]' if declaration.shape else ''}"
                raise Error("a complex param has no meaning under a modulus", hint=hint)
            kind = "plain"
        shape = tuple(
            as_size(self.evaluator.evaluate(size), f"the size of {name}") for size in declaration.shape
        )
        checked_size(prod(shape))
        self.params[name] = param = Param(name, shape, kind, place=declaration.place)
        origin = Origin(frozenset([name]), kind == "complex")
        if len(shape) > 1:
            return Matrix(ParamMatrix(param, place=param.place), origin)
        return OpaqueList(param, origin) if shape else ParamNumber(param, origin)
