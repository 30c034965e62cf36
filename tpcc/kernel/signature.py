"""What a caller must know about a kernel's C functions, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod

from tpcc.formula.vectors import Param
from tpcc.kernel.axes import Axis
from tpcc.kernel.definition import KernelDefinition, label
from tpcc.kernel.dtypes import SAMPLE_TYPES, DType, ScalarType, real_or_complex
from tpcc.kernel.names import is_identifier
from tpcc.kernel.options import Options

_DISTANCES = ("y_step", "x_step", "y_stride", "x_stride")


@dataclass(frozen=True)
class Operand:
    """y, x or a param."""

    name: str
    shape: tuple[int, ...]
    dtype: DType
    is_split: bool
    samples: ScalarType | None = None
    """The integers that it holds, in fixed point or in place of the dtype's scalars."""
    blocks: int = 1
    """How many ranks share it out. The shape is that of the whole."""

    @property
    def of_rank(self) -> Operand:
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
    """`work_bytes` is then that of each."""
    x_grid: tuple[Axis, ...] = ()
    """The axes of x that its factors act along."""
    weights: tuple[str, ...] = ()
    """The params that have the same axes."""

    @staticmethod
    def of_definition(definition: KernelDefinition, options: Options, work_bytes: int = 1) -> Signature:
        from tpcc.formula.inspection import input_axes, whole_diagonals
        from tpcc.kernel.grid import grid_of

        ranks, grid = options.ranks or 1, grid_of(definition.formula)
        blocks = dict.fromkeys(whole_diagonals(definition.formula), ranks)

        def operand(
            name: str, shape: tuple[int, ...], dtype: DType, blocks: int, samples: str | None = None
        ) -> Operand:
            is_split = options.layout == "split" and dtype.is_complex
            samples = samples or (dtype.scalar.numpy_name if dtype.is_fixed else None)
            return Operand(name, shape, dtype, is_split, SAMPLE_TYPES[samples] if samples else None, blocks)

        return Signature(
            name=definition.name,
            y=operand("y", definition.shape[:1], definition.dtype, ranks, options.y_type),
            x=operand("x", definition.shape[1:], definition.dtype, ranks, options.x_type),
            params=tuple(
                operand(p.name, p.shape, _dtype_of(p, definition.dtype), blocks.get(p.name, 1))
                for p in definition.params
            ),
            target=options.target,
            work_bytes=max(1, work_bytes),
            in_place=options.in_place,
            threads=options.threads,
            # This must follow from the kernel's text alone, since callers link against it.
            can_prepare=any(len(param.shape) == 1 for param in definition.params),
            has_batch=options.batch,
            is_stream=definition.stream is not None,
            member=definition.member,
            x_axes=input_axes(definition.formula),
            ranks=options.ranks,
            x_grid=tuple(sorted(grid.axes)),
            weights=tuple(sorted(grid.weights)),
        )

    @property
    def of_rank(self) -> Signature:
        """As the C sees it."""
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
        """By each param's name. The prefix keeps them clear of keywords and macros."""
        groups = {param.name: param.pointers(f"param_{param.name}") for param in self.params}
        names = [name for group in groups.values() for name in group]
        is_safe = len(set(names)) == len(names) and all(is_identifier(n) and "__" not in n for n in names)
        if is_safe and not any(name.startswith(f"{self.name}_tp_") for name in names):
            return groups
        return {param.name: param.pointers(f"param{i}") for i, param in enumerate(self.params)}

    @property
    def param_declarations(self) -> list[str]:
        """The .tp statements that declare the params."""

        def kind(param: Operand) -> str:
            return "" if param.dtype.modulus else "complex " if param.dtype.is_complex else "real "

        return [f"param {kind(param)}{param.name}{list(param.shape)}" for param in self.params]

    @property
    def functions(self) -> dict[str, dict[str, str]]:
        """By the suffix of each public function that takes `work`: the declaration of each parameter."""

        def pointers(kind: str, names: list[str]) -> dict[str, str]:
            return {name: f"{kind} *{name}" for name in names}

        data = pointers(self.y.scalar.c_name, self.y.pointers("y"))
        data |= pointers(f"const {self.x.scalar.c_name}", self.x.pointers("x"))
        params = pointers(
            f"const {self.dtype.c_scalar}", [name for group in self.param_pointers.values() for name in group]
        )
        batch = {"count": "size_t count"} | {name: f"ptrdiff_t {name}" for name in _DISTANCES}
        found = {"_init": {}, "": data | params}
        found |= {"_prepare": params, "_prepared": data} if self.can_prepare else {}
        found |= {"_batch": data | params | batch} if self.has_batch else {}
        found |= {"_prepared_batch": data | batch} if self.has_batch and self.can_prepare else {}
        found |= {"_reset": {}} if self.is_stream else {}
        found = {suffix: own | {"work": "void *work"} for suffix, own in found.items()}
        found["_init"] |= {"comm": "MPI_Comm comm"} if self.ranks else {}
        return found

    def head(self, suffix: str) -> str:
        return f"void {self.name}{suffix}({', '.join(self.functions[suffix].values())})"


def _dtype_of(param: Param, kernel_dtype: DType) -> DType:
    if param.kind == "plain" or kernel_dtype.modulus is not None:
        return kernel_dtype
    return real_or_complex(kernel_dtype, param.kind == "complex")
