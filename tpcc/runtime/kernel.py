"""The callable objects that `tpcc.compile`, `Kernel.prepare` and `Kernel.open` return."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from math import prod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from tpcc.errors import Error, choose_from
from tpcc.kernel.signature import Operand, Signature
from tpcc.kernel.stream_shape import StreamShape
from tpcc.runtime.arrays import Array, array_shape, converted, numpy_dtype, to_c_layout
from tpcc.runtime.derived import Operation, as_matrix, as_tree, derived, with_batch
from tpcc.runtime.entries import new_pointers
from tpcc.runtime.library import LoadedKernel, ParamPointers
from tpcc.runtime.linear_operator import linear_operator
from tpcc.runtime.open_stream import OpenStream
from tpcc.runtime.records import Member, Record, loaded_members, unpickled_member
from tpcc.runtime.runner import Runner
from tpcc.runtime.shape_warnings import check_axes, check_left_factor

_NO_PARAMS = new_pointers([])
# Kernels that earlier releases pickled name these modules by their earlier homes.
sys.modules.update({f"tpcc.{name}": sys.modules[f"tpcc.kernel.{name}"] for name in ("signature", "dtypes")})


class Kernel:
    """A compiled formula: `y = kernel(x)`. It is made by `tpcc.compile`, and is safe from many threads."""

    # NumPy then leaves `array @ kernel` to this class.
    __array_ufunc__ = None

    def __init__(self, member: Member | Signature, *pickled: Any) -> None:
        # Pickles of every release call this with the values that `__reduce__` lists.
        if isinstance(member, Signature):
            member = unpickled_member(member, *pickled)
        record, loaded = member
        signature = loaded.signature
        self.source = record.source
        self.header = record.header
        self.name = signature.name
        self.target = signature.target
        self.shape = (signature.y.elements, signature.x.elements)
        self.dtype = numpy_dtype(signature.dtype)
        self._record = record
        self._loaded = loaded
        self._signature = signature
        self._formula = record.formulas[signature.member]
        self._keywords = _keywords(signature.params)
        # If a param is named axis, the caller gives the axis as axis_.
        self._axis_keyword = _unused("axis", self._keywords)
        self.params = {keyword: param.shape for keyword, param in self._keywords.items()}
        self.arguments = {argument.label: argument.shape for argument in signature.arguments}
        self._takes_several = bool(signature.other_arguments)
        # NAME_batch is compiled when a call first needs it.
        self._with_batch: Callable[[], LoadedKernel | None] | None = None
        if not signature.any_size:  # There a new size must never wait for the compiler.
            self._with_batch = cache(partial(with_batch, signature, self._formula, record.options))
        self._runner = _runner_for(loaded)(loaded, with_batch=self._with_batch)
        self._latest_params: _FixedParams | None = None

    def __call__(self, x: Any, /, *more: Any, out: Array | None = None, **params: ArrayLike) -> Array:
        """Applies the kernel along the last axis of x, or along `axis=`. `out` receives the result, and may
        overlap x. A stream runs over all of x, from rest.

        An operator takes all its arguments by position. After a lone x, `out` may be given by position too.
        """
        if self._takes_several:
            x = self._all_arguments(x, more)
        elif more:
            if len(more) > 1 or out is not None:
                keywords = self._as_keywords(self._axis_keyword)
                raise TypeError(
                    f"{self._label} takes only x and out by position; give the rest as {keywords}"
                )
            (out,) = more
        if not params and not self._keywords:
            return self._runner.run(x, out, _NO_PARAMS)
        axis = params.pop(self._axis_keyword, -1)
        arrays = self._param_arrays(params)
        if self._signature.is_stream and arrays:
            fixed = self._fixed_for_stream(arrays)
            return fixed.runner.run(x, out, fixed.pointers.array, axis)
        if isinstance(out, np.ndarray):
            # Writing y must not change a param that the kernel has yet to read.
            arrays = [array.copy() if np.may_share_memory(array, out) else array for array in arrays]
        pointers = self._pointers(arrays)
        return self._runner.run(x, out, pointers.array, axis)

    def _all_arguments(self, first: Any, more: tuple[Any, ...]) -> tuple[Any, ...]:
        given, wanted = 1 + len(more), len(self.arguments)
        if given != wanted:
            names = ", ".join(self.arguments)
            cause = f"{self._label} takes {wanted} arguments by position ({names}), not {given}"
            if given > wanted:
                cause += f"; give the rest as {self._as_keywords('out', self._axis_keyword)}"
            raise TypeError(cause)
        return first, *more

    def _fixed_for_stream(self, arrays: Sequence[Array]) -> _FixedParams:
        """A stream runs only when prepared. Calls with the same values share one preparation."""
        fixed = self._latest_params
        if fixed is None or not fixed.holds(arrays):
            fixed = self._latest_params = _FixedParams(self, arrays)
        return fixed

    def open(self, /, *refused: NoReturn, **params: ArrayLike) -> OpenStream:
        """A stream with its params fixed, which keeps its state from one call to the next."""
        if not self._signature.is_stream:
            raise Error(
                f"{self._label} is not a stream, so it has no state", hint="write stream(A, takes, gives)"
            )
        fixed = self.prepare(*refused, **params)._params
        return OpenStream(self._loaded, fixed.runner, fixed.pointers, self._stream_shape)

    def _stream_shape(self) -> StreamShape:
        signature = self._signature
        if signature.stream_shape:
            return signature.stream_shape
        gives, takes = self.shape
        return StreamShape.of(as_tree(signature, self._formula), takes, gives)

    def prepare(self, /, *refused: NoReturn, **params: ArrayLike) -> PreparedKernel:
        """Fixes the params, and does once whatever work depends on them alone."""
        if refused:
            wanted = f"its params as {self._as_keywords()}" if self._keywords else "no params"
            raise TypeError(f"{self._label} takes {wanted}")
        return PreparedKernel(self, self._param_arrays(params))

    def as_linear_operator(self, /, *refused: NoReturn, **params: ArrayLike) -> Any:
        """The kernel as a `scipy.sparse.linalg.LinearOperator`, with the given params."""
        self._require_matrix("a LinearOperator")
        return self.prepare(*refused, **params).as_linear_operator()

    @cached_property
    def T(self) -> Kernel:
        """The transpose, which takes the same params. It is compiled on first use."""
        self._require_matrix(".T")
        return self._derived("transpose")

    @cached_property
    def H(self) -> Kernel:
        """The conjugate transpose, which takes the same params. It is compiled on first use."""
        self._require_matrix(".H")
        return self._derived("adjoint") if self._signature.y.dtype.is_complex else self.T

    def __matmul__(self, other: ArrayLike | Kernel) -> Any:
        """As for a matrix: with a vector, with the columns of an array, or with another kernel."""
        if not isinstance(other, Kernel):
            self._require_one_argument()
            self._require_no_params()
            axis = -2 if np.ndim(other) > 1 else -1
            return self._runner.run(other, None, _NO_PARAMS, axis)
        has_params = self.params or other.params
        if has_params or other._signature.y.dtype != self._signature.y.dtype:
            raise Error(
                "@ joins only kernels of one dtype with no params", hint="compile the product as one formula"
            )
        other._require_matrix("@")
        (rows, cols), (other_rows, other_cols) = self.shape, other.shape
        if cols != other_rows:
            raise Error(
                f"cannot multiply a {rows}×{cols} matrix by a {other_rows}×{other_cols} matrix",
                hint=f"the left factor has {cols} columns, and the right one has {other_rows} rows",
            )
        return self._derived("product", other)

    def __rmatmul__(self, other: ArrayLike) -> Array:
        self._require_matrix("@")
        self._require_no_params()
        return _from_the_left(other, self.T, self.T._signature)

    @property
    def _label(self) -> str:
        return self._runner.label

    def _as_keywords(self, *others: str) -> str:
        return "keywords: " + ", ".join(f"{keyword}=..." for keyword in (*self._keywords, *others))

    def _lacking(self, keyword: str, hint: str) -> Error:
        shape = self._keywords[keyword].shape
        wanted = f"of shape {shape}" if shape else "which is one number"
        return Error(f"{self._label} needs the param {keyword}, {wanted}", hint=hint)

    def _require_no_params(self) -> None:
        if self._keywords:
            hint = (
                f"@ cannot pass params, so use it on the result of prepare, which takes {self._as_keywords()}"
            )
            raise self._lacking(next(iter(self._keywords)), hint)

    def _require_one_argument(self) -> None:
        if self._takes_several:
            hint = f"call it with {', '.join(self.arguments)}"
            raise Error(f"@ passes one argument, but {self._label} takes several", hint=hint)

    def _require_matrix(self, use: str) -> None:
        signature = self._signature
        has_samples = any(
            side.scalar.c_name != signature.dtype.c_scalar for side in (signature.x, signature.y)
        )
        if signature.is_stream:
            raise Error(f"{use} needs a matrix, but {self._label} is a stream")
        if self._takes_several:
            raise Error(f"{use} needs a matrix, but {self._label} takes several arguments")
        if signature.is_operator:
            as_matrix(signature, self._formula, use)  # It refuses an operator that is not linear.
        if has_samples:
            cause = f"{use} needs a matrix, but {self._label} converts its samples"
            raise Error(cause, hint="compile it without x_type and y_type")

    def _derived(self, operation: Operation, *others: Kernel) -> Kernel:
        self._require_matrix("@")  # Only a product can fail here: .T and .H have checked already.
        operands = [(kernel._signature, kernel._formula) for kernel in (self, *others)]
        kernel: Kernel = from_record(derived(operation, *operands, cpu=self._record.options.cpu))
        # In C, every derived kernel is named "kernel". Errors say where it came from.
        if operation == "product":
            kernel._runner.label = f"({self._label} @ {others[0]._label})"
        else:
            kernel._runner.label = self._label + (".T" if operation == "transpose" else ".H")
        return kernel

    def _repr_latex_(self) -> str:
        from tpcc.formula.latex import to_latex

        return f"${to_latex(as_tree(self._signature, self._formula))}$"

    def __reduce__(self) -> tuple[Any, ...]:
        # The record is not pickled: it holds entries.c, which may differ in the release that unpickles it.
        options, family = self._record.options, tuple(self._record.signatures)
        return Kernel, (self._signature, self.source, self.header, self._formula, options, family)

    def __repr__(self) -> str:
        signature = self._signature
        return f"<tpcc.Kernel {signature.label}: {signature.sizes}, {signature.dtype.name}, {self.target}>"

    def _param_arrays(self, given: Mapping[str, object]) -> list[Array]:
        for keyword in given:
            if keyword not in self._keywords:
                hint = choose_from(keyword, self._keywords) if self._keywords else "it takes no params"
                raise Error(f"{self._label} has no param named {keyword}", hint=hint)
        arrays = []
        for keyword, param in self._keywords.items():
            if keyword not in given:
                raise self._lacking(keyword, f"a call or prepare takes the params as {self._as_keywords()}")
            arrays.append(self._in_shape(converted(given[keyword], param), keyword, param))
        return arrays

    def _in_shape(self, array: Array, keyword: str, param: Operand) -> Array:
        shape, wanted = array.shape, array_shape(param)
        # Only a list may stand for a matrix, or the reverse. A matrix of another shape is likely transposed.
        is_either_a_list = len(shape) == 1 or len(wanted) == 1
        if prod(shape) == prod(wanted) and is_either_a_list:
            is_shaped_like_x = param.name in self._signature.weights
            if len(shape) > 1 and is_shaped_like_x:
                check_axes(self._label, self._signature, param, shape)
            return array.reshape(wanted)
        if not param.shape:
            wanted_text = "one number" if wanted == (1,) else "one pair re, im"
            raise Error(f"the param {keyword} is {wanted_text}, not an array of shape {shape}")
        if shape != wanted:
            raise Error(f"the param {keyword} has the shape {shape}, not {wanted}")
        return array

    def _pointers(self, arrays: Sequence[Array]) -> ParamPointers:
        return ParamPointers(self._signature.params, list(map(to_c_layout, arrays, self._signature.params)))


class _FixedParams:
    """Copies of a kernel's params, and a runner whose work areas are prepared with them."""

    def __init__(self, kernel: Kernel, arrays: Sequence[Array]) -> None:
        self.arrays = [array.copy() for array in arrays]
        self.pointers = kernel._pointers(self.arrays)
        self.runner = kernel._runner
        if kernel._signature.can_prepare:
            self.runner = type(kernel._runner)(
                kernel._loaded, self.pointers.array, kernel._with_batch, kernel._label
            )

    def holds(self, arrays: Sequence[Array]) -> bool:
        """Whether it has these values. It compares bits, so a NaN equals itself, and −0 differs from 0."""
        return all(own.tobytes() == other.tobytes() for own, other in zip(self.arrays, arrays, strict=True))


class PreparedKernel:
    """A kernel with its params fixed: `y = prepared(x)`."""

    __array_ufunc__ = None

    def __init__(self, kernel: Kernel, arrays: Sequence[Array]) -> None:
        self.shape = kernel.shape
        self.dtype = kernel.dtype
        self._kernel = kernel
        self._params = _FixedParams(kernel, arrays)

    def __call__(self, x: Any, /, *more: Any, out: Array | None = None, axis: Any = -1) -> Array:
        params = self._params
        if self._kernel._takes_several:
            x = self._kernel._all_arguments(x, more)
        elif more:
            if len(more) > 1 or out is not None:
                raise TypeError(f"{self._kernel._label} takes only x and out by position")
            (out,) = more
        return params.runner.run(x, out, params.pointers.array, axis)

    def __matmul__(self, other: ArrayLike) -> Array:
        self._kernel._require_one_argument()
        return self(other, axis=-2 if np.ndim(other) > 1 else -1)

    def __rmatmul__(self, other: ArrayLike) -> Array:
        self._kernel._require_matrix("@")
        return _from_the_left(other, self.T, self._kernel.T._signature)

    @cached_property
    def T(self) -> PreparedKernel:
        """The transpose, with the same values of the params. It is compiled on first use."""
        return PreparedKernel(self._kernel.T, self._params.arrays)

    @cached_property
    def H(self) -> PreparedKernel:
        """The conjugate transpose, with the same values of the params. It is compiled on first use."""
        return PreparedKernel(self._kernel.H, self._params.arrays)

    def as_linear_operator(self) -> Any:
        """The kernel as a `scipy.sparse.linalg.LinearOperator`."""
        self._kernel._require_matrix("a LinearOperator")
        # Many solvers never ask for the adjoint, so it is not compiled yet.
        return linear_operator(self._kernel._signature, self, adjoint=lambda x: self.H(x))

    def __reduce__(self) -> tuple[Any, ...]:
        return PreparedKernel, (self._kernel, self._params.arrays)


class Family(Mapping[int, Kernel]):
    """The `Kernel` for each n. All are in one `source` and `header`."""

    # In `family @ array`, NumPy would otherwise make an array of all the sizes.
    __array_ufunc__ = None

    def __init__(self, members: Mapping[int, Kernel]) -> None:
        self._members = members
        first = next(iter(members.values()))
        self.name, self.source, self.header = first.name, first.source, first.header

    def __getitem__(self, n: int) -> Kernel:
        return self._members[n]

    def __iter__(self) -> Iterator[int]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"<tpcc.Family {self.name}: n in {list(self)}>"


def _runner_for(loaded: LoadedKernel) -> Callable[..., Runner]:
    if not loaded.signature.other_arguments:
        return Runner
    from tpcc.runtime.several_arguments import SeveralArgumentsRunner

    return SeveralArgumentsRunner


def _from_the_left(other: ArrayLike, transposed: Kernel | PreparedKernel, signature: Signature) -> Array:
    """other @ A, given the transpose of A and its signature."""
    x = converted(other, signature.x, keeps_strides=True)
    y = transposed(x)
    check_left_factor(x.shape, signature)
    return y


def from_record(record: Record) -> Any:
    return gathered([Kernel(member) for member in loaded_members(record)])


def gathered(kernels: Sequence[Kernel]) -> Any:
    """The one kernel, or the `Family` of these members."""
    members: dict[int, Kernel] = {}
    for kernel in kernels:
        if kernel._signature.member is not None:
            members[kernel._signature.member] = kernel
    return Family(members) if members else kernels[0]


def _keywords(params: Sequence[Operand]) -> dict[str, Operand]:
    """Params by their keyword. `out` is taken, so a param of that name gains an underscore."""
    spare = _unused("out_", {param.name for param in params})
    return {spare if param.name == "out" else param.name: param for param in params}


def _unused(keyword: str, taken: Collection[str]) -> str:
    while keyword in taken:
        keyword += "_"
    return keyword
