"""What `tpcc.compile` returns for a family over a range. A new size needs no compiler."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from tpcc.errors import Error
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.options import Options
from tpcc.kernel.range_text import family_text, formula_text, sizes_text
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Signature
from tpcc.runtime.arrays import Array, converted, numpy_dtype
from tpcc.runtime.entries import new_pointers
from tpcc.runtime.kernel import Family, Kernel
from tpcc.runtime.library import c_files
from tpcc.runtime.range_members import at_size
from tpcc.runtime.records import Member, Record, loaded_members, recorded

# The members that were used last keep their work areas, within both of these limits.
KEPT_MEMBERS = 128
KEPT_BYTES = 256_000_000

_NO_PARAMS = new_pointers([])
_uses = count()


class AnySizeFamily(Family):
    """`y = family(x)` takes n from the length of x. `family[n]` is the `Kernel` for one n."""

    def __init__(self, record: Record) -> None:
        _, self._loaded = loaded_members(record)[0]
        signature = self._loaded.signature
        assert signature.any_size
        self._record, self._any_size = record, signature.any_size
        self.name, self.source, self.header = signature.name, record.source, record.header
        self.target, self.dtype = signature.target, numpy_dtype(signature.dtype)
        self.sizes = signature.any_size.sizes
        self._takes_n_elements = signature.any_size.transform != "IRDFT"
        # Each operation on a dict is atomic, so threads share it without a lock.
        self._kept: dict[int, _AnySizeMember] = {}

    def __call__(self, x: Any, /, out: Array | None = None, *, axis: Any = -1, n: int | None = None) -> Array:
        """As a call of `self[n]`. Only IRDFT needs `n` or `out`, since two sizes take an x of each length."""
        if n is None:
            if type(x) is not np.ndarray:
                x = converted(x, self._loaded.signature.x, keeps_strides=True)
            try:
                n = x.shape[axis]
            except (IndexError, TypeError):
                raise Error(f"x has the shape {x.shape}, so it has no axis {axis!r}") from None
            if not self._takes_n_elements:
                if x.dtype.kind == "c" and self.dtype.kind != "c":
                    # Counting its bins as elements would suggest sizes that are half of the right ones.
                    hint = f"it takes pairs re, im: pass x.view(np.{x.real.dtype})"
                    raise Error(f"x is complex, but {self.name} takes {self.dtype}", hint=hint)
                n = self._size_of_result(n, out, axis)
        member = self._kept.get(n) if type(n) is int else None
        if member is None:
            if n not in self:
                raise Error(
                    f"{self.name} has no member {n!r}", hint=f"its sizes are {sizes_text(self._any_size)}"
                )
            member = self[n]
        member.last_use = next(_uses)
        return member._runner.run(x, out, _NO_PARAMS, axis)

    def _size_of_result(self, length: int, out: object, axis: int) -> int:
        sizes = self._any_size.sizes_that_take(length)
        if not sizes:
            hint = f"x is n // 2 + 1 pairs re, im, for an n in {sizes_text(self._any_size)}"
            raise Error(f"no member of {self.name} takes {length} elements", hint=hint)
        if len(sizes) == 1:
            return sizes[0]
        if isinstance(out, np.ndarray) and -out.ndim <= axis < out.ndim and out.shape[axis] in sizes:
            return int(out.shape[axis])
        even, odd = sizes
        raise Error(f"two members of {self.name} take {length} elements", hint=f"give n={even} or n={odd}")

    def __getitem__(self, n: int) -> _AnySizeMember:
        if n not in self:
            raise KeyError(n)
        n = operator.index(n)
        member = self._kept.get(n)
        if member is None:
            record = self._record._replace(formulas={n: formula_text(self._any_size, n)})
            member = _AnySizeMember(self, Member(record, at_size(self._loaded, n)))
            self._make_room(member)
            member = self._kept.setdefault(n, member)
        member.last_use = next(_uses)
        return member

    def _make_room(self, new: _AnySizeMember) -> None:
        kept = self._kept.copy()
        held = new.held_bytes + sum(member.held_bytes for member in kept.values())
        while kept and (len(kept) >= KEPT_MEMBERS or held > KEPT_BYTES):
            oldest = min(kept, key=lambda n: kept[n].last_use)
            held -= kept.pop(oldest).held_bytes
            self._kept.pop(oldest, None)

    def __contains__(self, n: Any) -> bool:
        try:
            return operator.index(n) in self.sizes
        except TypeError:
            return False

    def __iter__(self) -> Iterator[int]:
        return iter(self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    # A mapping would compare all the members.
    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @cached_property
    def T(self) -> AnySizeFamily:
        """The family of the transposes. It is compiled on first use."""
        return self._derived(self._transposed(".T"))

    @cached_property
    def H(self) -> AnySizeFamily:
        """The family of the conjugate transposes. It is compiled on first use."""
        adjoint = self._transposed(".H").conjugated()
        return self.T if adjoint == self._any_size.transposed() else self._derived(adjoint)

    def _transposed(self, use: str) -> AnySize:
        transposed = self._any_size.transposed()
        if transposed is None:
            cause = f"{self.name}{use} weighs some elements, so it is no family over a range"
            raise Error(cause, hint=f"take it of one member, as in {self.name}[{self.sizes[-1]}]{use}")
        return transposed

    def _derived(self, any_size: AnySize) -> AnySizeFamily:
        if any_size == self._any_size:
            return self
        text = f"kernel {self.name} = {family_text(any_size)}"
        return AnySizeFamily(recorded(Request(text, self._record.options, self._loaded.signature.dtype.name)))

    def __reduce__(self) -> tuple[Any, ...]:
        # As for a `Kernel`, entries.c is left out: it may differ in the release that unpickles it.
        record = self._record
        return _unpickled, (tuple(record.signatures), self.source, self.header, record.options)

    def __repr__(self) -> str:
        return f"<tpcc.Family {self.name}: n in {sizes_text(self._any_size)}>"


def _unpickled(signatures: Sequence[Signature], source: str, header: str, options: Options) -> AnySizeFamily:
    files = c_files(signatures, source, header)
    return AnySizeFamily(Record(signatures, {}, options, files, inputs={}, warnings=()))


class _AnySizeMember(Kernel):
    def __init__(self, family: AnySizeFamily, member: Member) -> None:
        super().__init__(member)
        assert self._signature.member
        self._family, self._n = family, self._signature.member
        self.last_use = next(_uses)

    @property
    def held_bytes(self) -> int:
        """Each thread that has called it at the same time has left a work area."""
        return self._signature.work_bytes * (len(self._runner._idle_work) or 1)

    @cached_property
    def T(self) -> Kernel:
        return self._family.T[self._n] if self._family._any_size.transposed() else super().T

    @cached_property
    def H(self) -> Kernel:
        return self._family.H[self._n] if self._family._any_size.transposed() else super().H

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, (self._family, self._n)
