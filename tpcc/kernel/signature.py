"""What a caller must know about a kernel's C functions, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod

from tpcc.formula.vectors import Param
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.argument_names import macro_words, pointer_names
from tpcc.kernel.axes import Axis
from tpcc.kernel.definition import KernelDefinition, label
from tpcc.kernel.dtypes import SAMPLE_TYPES, DType, ScalarType, of_kind
from tpcc.kernel.names import is_free_local
from tpcc.kernel.options import Options
from tpcc.kernel.stream_shape import StreamShape


@dataclass(frozen=True)
class Operand:
    """y, an argument such as x, or a param."""

    name: str
    """For y and the arguments, this is the name of the C pointer."""
    shape: tuple[int, ...]
    dtype: DType
    is_split: bool
    samples: ScalarType | None = None
    """The type in which it is stored, in fixed point or with --x-type or --y-type."""
    blocks: int = 1
    """How many ranks each hold a block of it. The shape is that of the whole."""
    written_name: str = ""
    """For one of several arguments, the name that the user gave it."""

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.written_name or self.name

    @property
    def of_rank(self) -> Operand:
        if self.blocks == 1:
            return self
        return replace(self, shape=(self.shape[0] // self.blocks, *self.shape[1:]), blocks=1)

    @property
    def scalar(self) -> ScalarType:
        return self.samples or self.dtype.scalar

    @property
    def elements(self) -> int:
        return prod(self.shape)

    @property
    def scalars(self) -> int:
        return self.elements * self.dtype.parts

    @property
    def bytes(self) -> int:
        return self.scalars * self.scalar.bytes

    @property
    def scalars_per_element(self) -> int:
        """Counts only those behind one pointer. In the split layout each part has its own pointer."""
        return 1 if self.is_split else self.dtype.parts

    @property
    def scalars_per_pointer(self) -> int:
        return self.elements * self.scalars_per_element

    def pointers(self, stem: str) -> list[str]:
        return [f"{stem}_re", f"{stem}_im"] if self.is_split else [stem]


@dataclass(frozen=True)
class Signature:
    name: str
    y: Operand
    x: Operand
    params: tuple[Operand, ...]
    target: str
    work_bytes: int
    in_place: bool
    threads: int
    can_prepare: bool = False
    has_batch: bool = False
    is_stream: bool = False
    member: int | None = None
    x_axes: tuple[int, ...] = ()
    """The shape that the formula suggests for x."""
    ranks: int | None = None
    """With ranks, `work_bytes` is what each rank needs."""
    x_grid: tuple[Axis, ...] = ()
    """The axes of x that the formula's factors act along."""
    weights: tuple[str, ...] = ()
    """The params that have an entry for each point of `x_grid`."""
    other_arguments: tuple[Operand, ...] = ()
    """The arguments of an operator after its first, which is `x`."""
    operator_dtype: DType | None = None
    """An operator's declared dtype. Its arguments and y have that precision, but may be real or complex."""
    has_push: bool = False
    stream_shape: StreamShape | None = None
    """A stream lacks it only in the pickles of earlier releases."""
    any_size: AnySize | None = None
    """For a member of a family over a range. `work_bytes` is then a bound, and the C may ask for less."""

    @staticmethod
    def of_definition(definition: KernelDefinition, options: Options, work_bytes: int = 1) -> Signature:
        from tpcc.formula.inspection import input_axes, whole_diagonals
        from tpcc.kernel.grid import grid_of

        ranks = options.ranks or 1
        grid = grid_of(definition.formula)
        y_elements, _ = definition.shape
        # A param that is a diagonal on the whole vector is divided among the ranks. Each rank has a full copy
        # of every other param.
        param_blocks = dict.fromkeys(whole_diagonals(definition.formula), ranks)

        def operand(
            name: str, shape: tuple[int, ...], dtype: DType, blocks: int, samples: str | None = None
        ) -> Operand:
            is_split = options.layout == "split" and dtype.is_complex
            samples = samples or dtype.arithmetic.default_samples
            return Operand(name, shape, dtype, is_split, SAMPLE_TYPES[samples] if samples else None, blocks)

        names = pointer_names(definition.name, [argument.name for argument in definition.arguments])
        arguments = []
        for name, argument in zip(names, definition.arguments, strict=True):
            typed = operand(name, (argument.elements,), argument.dtype, ranks, options.x_type)
            arguments.append(replace(typed, written_name=argument.name) if len(names) > 1 else typed)
        stream = definition.stream
        has_push = options.push and stream is not None
        return Signature(
            name=definition.name,
            y=operand("y", (y_elements,), definition.y_dtype, ranks, options.y_type),
            x=arguments[0],
            other_arguments=tuple(arguments[1:]),
            operator_dtype=definition.dtype if definition.is_operator else None,
            params=tuple(
                operand(p.name, p.shape, _dtype_of(p, definition.dtype), param_blocks.get(p.name, 1))
                for p in definition.params
            ),
            target=options.target,
            # At least 1, since malloc(0) may return NULL.
            work_bytes=max(1, work_bytes),
            in_place=options.in_place,
            threads=options.threads,
            # A kernel has NAME_prepare if some param is not a matrix. Callers link against that function, so
            # its existence must not depend on the plan. NAME_push takes no params, so it needs all prepared.
            can_prepare=any(len(param.shape) < 2 or has_push for param in definition.params),
            has_batch=options.batch,
            is_stream=stream is not None,
            has_push=has_push,
            stream_shape=StreamShape.of(definition.formula, *stream) if stream else None,
            member=definition.member,
            any_size=definition.any_size,
            x_axes=input_axes(definition.formula),
            ranks=options.ranks,
            x_grid=tuple(sorted(grid.axes)),
            weights=tuple(sorted(grid.weights)),
        )

    @property
    def arguments(self) -> tuple[Operand, ...]:
        return self.x, *self.other_arguments

    @property
    def sides(self) -> tuple[Operand, ...]:
        """y and the arguments, in the order of the C."""
        return self.y, *self.arguments

    @property
    def is_operator(self) -> bool:
        return self.operator_dtype is not None

    @property
    def of_rank(self) -> Signature:
        """The signature as the C sees it: an operand that the ranks divide is only one rank's block."""
        return replace(self, y=self.y.of_rank, x=self.x.of_rank, params=tuple(p.of_rank for p in self.params))

    @property
    def is_over_range(self) -> bool:
        """A family over a list may have `any_size` too, but then each of its members is defined."""
        return self.any_size is not None and not self.any_size.listed

    @property
    def label(self) -> str:
        return label(self.name, self.member)

    @property
    def sizes(self) -> str:
        """For a table: a matrix's "8 x 4", or an operator's "4, 2 to 8"."""
        if not self.is_operator:
            return f"{self.y.elements} x {self.x.elements}"
        return f"{', '.join(str(argument.elements) for argument in self.arguments)} to {self.y.elements}"

    @property
    def operator_summary(self) -> str:
        """Such as "an operator from (complex a[4], real b[2]) to real y[8]"."""
        y, *arguments = map(_declaration, self.sides)
        return f"an operator from ({', '.join(arguments)}) to {y}"

    @property
    def dtype(self) -> DType:
        return self.operator_dtype or self.x.dtype

    @property
    def data_pointers(self) -> list[str]:
        return [pointer for side in self.sides for pointer in side.pointers(side.name)]

    @property
    def scalars_macros(self) -> dict[Operand, str]:
        """For y and for each argument, the header's macro that counts its scalars."""
        words = ["Y", *macro_words([argument.label for argument in self.arguments])]
        names = [f"{self.name.upper()}_{word}_SCALARS" for word in words]
        return dict(zip(self.sides, names, strict=True))

    @property
    def param_pointers(self) -> dict[str, list[str]]:
        """The C names of each param's pointers, such as {"h": ["param_h"]}.

        The prefix keeps the names clear of keywords and macros. If a name still cannot be used, all the
        params get numbers instead: param0, param1 and so on.
        """
        groups = {param.name: param.pointers(f"param_{param.name}") for param in self.params}
        names = [name for group in groups.values() for name in group]
        are_distinct = len(set(names)) == len(names)
        if are_distinct and all(is_free_local(name, self.name) for name in names):
            return groups
        return {param.name: param.pointers(f"param{i}") for i, param in enumerate(self.params)}

    @property
    def param_declarations(self) -> list[str]:
        """The .tp statements that declare the params."""
        return [f"param {_declaration(param)}" for param in self.params]


def _declaration(operand: Operand) -> str:
    """As .tp text declares it, such as "real h[8]"."""
    kind = ""
    if operand.dtype.arithmetic.has_complex_numbers:
        kind = "complex " if operand.dtype.is_complex else "real "
    return f"{kind}{operand.label}{list(operand.shape) or ''}"


def _dtype_of(param: Param, kernel_dtype: DType) -> DType:
    return kernel_dtype if param.kind == "plain" else of_kind(kernel_dtype, param.kind == "complex")
