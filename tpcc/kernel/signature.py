"""What a caller must know about a kernel's C functions, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod

from tpcc.formula.operators import Operator
from tpcc.formula.vectors import Param
from tpcc.kernel.axes import Axis
from tpcc.kernel.definition import KernelDefinition, label
from tpcc.kernel.dtypes import SAMPLE_TYPES, DType, ScalarType, real_or_complex
from tpcc.kernel.names import is_identifier
from tpcc.kernel.options import Options


@dataclass(frozen=True)
class Operand:
    """y, x or a param."""

    name: str
    shape: tuple[int, ...]
    dtype: DType
    is_split: bool
    samples: ScalarType | None = None
    """The integer type in which it is stored, in fixed point or with --x-type or --y-type."""
    blocks: int = 1
    """How many ranks each hold a block of it. The shape is that of the whole."""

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

    @staticmethod
    def of_definition(definition: KernelDefinition, options: Options, work_bytes: int = 1) -> Signature:
        from tpcc.formula.inspection import input_axes, is_real, whole_diagonals
        from tpcc.kernel.grid import grid_of

        ranks = options.ranks or 1
        grid = grid_of(definition.formula)
        y_elements, x_elements = definition.shape
        # A param that is a diagonal on the whole vector is divided among the ranks. Each rank has a full copy
        # of every other param.
        param_blocks = dict.fromkeys(whole_diagonals(definition.formula), ranks)

        def operand(
            name: str, shape: tuple[int, ...], dtype: DType, blocks: int, samples: str | None = None
        ) -> Operand:
            is_split = options.layout == "split" and dtype.is_complex
            samples = samples or dtype.arithmetic.default_samples
            return Operand(name, shape, dtype, is_split, SAMPLE_TYPES[samples] if samples else None, blocks)

        formula, y_dtype = definition.formula, definition.dtype
        arguments = [operand("x", (x_elements,), definition.dtype, ranks, options.x_type)]
        if isinstance(formula, Operator) and y_dtype.arithmetic.has_complex_numbers:
            y_dtype = real_or_complex(y_dtype, not is_real(formula.result))
            arguments = [replace(arguments[0], dtype=real_or_complex(y_dtype, formula.inputs[0].is_complex))]
        if isinstance(formula, Operator) and len(formula.inputs) > 1:
            arguments = []
            for each in formula.inputs:
                dtype = y_dtype
                if dtype.arithmetic.has_complex_numbers:
                    dtype = real_or_complex(dtype, each.is_complex)
                arguments.append(operand(f"arg_{each.name}", (len(each),), dtype, ranks, options.x_type))

        return Signature(
            name=definition.name,
            y=operand("y", (y_elements,), y_dtype, ranks, options.y_type),
            x=arguments[0],
            other_arguments=tuple(arguments[1:]),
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
            # its existence must not depend on the plan.
            can_prepare=any(len(param.shape) < 2 for param in definition.params),
            has_batch=options.batch,
            is_stream=definition.stream is not None,
            member=definition.member,
            x_axes=input_axes(definition.formula),
            ranks=options.ranks,
            x_grid=tuple(sorted(grid.axes)),
            weights=tuple(sorted(grid.weights)),
        )

    @property
    def arguments(self) -> tuple[Operand, ...]:
        return self.x, *self.other_arguments

    @property
    def of_rank(self) -> Signature:
        """The signature as the C sees it: an operand that the ranks divide is only one rank's block."""
        return replace(self, y=self.y.of_rank, x=self.x.of_rank, params=tuple(p.of_rank for p in self.params))

    @property
    def label(self) -> str:
        return label(self.name, self.member)

    @property
    def dtype(self) -> DType:
        return self.x.dtype

    @property
    def data_pointers(self) -> list[str]:
        return self.y.pointers("y") + self.x.pointers("x")

    @property
    def param_pointers(self) -> dict[str, list[str]]:
        """The C names of each param's pointers, such as {"h": ["param_h"]}.

        The prefix keeps the names clear of keywords and macros. If a name still cannot be used, all the
        params get numbers instead: param0, param1 and so on.
        """
        groups = {param.name: param.pointers(f"param_{param.name}") for param in self.params}
        names = [name for group in groups.values() for name in group]
        are_distinct = len(set(names)) == len(names)
        if are_distinct and all(map(self._is_free_name, names)):
            return groups
        return {param.name: param.pointers(f"param{i}") for i, param in enumerate(self.params)}

    def _is_free_name(self, name: str) -> bool:
        """C++ reserves names with two underscores, and the kernel's static names start with NAME_tp_."""
        return is_identifier(name) and "__" not in name and not name.startswith(f"{self.name}_tp_")

    @property
    def param_declarations(self) -> list[str]:
        """The .tp statements that declare the params."""

        def kind(param: Operand) -> str:
            if not param.dtype.arithmetic.has_complex_numbers:
                return ""
            return "complex " if param.dtype.is_complex else "real "

        return [f"param {kind(param)}{param.name}{list(param.shape) or ''}" for param in self.params]


def _dtype_of(param: Param, kernel_dtype: DType) -> DType:
    if param.kind == "plain" or not kernel_dtype.arithmetic.has_complex_numbers:
        return kernel_dtype
    return real_or_complex(kernel_dtype, param.kind == "complex")
