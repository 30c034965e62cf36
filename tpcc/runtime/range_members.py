"""Any member of a family over a range, from the loaded C of one member. All the members share that C."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from tpcc.errors import Error
from tpcc.kernel.signature import Signature
from tpcc.runtime.library import LoadedKernel


def at_size(loaded: LoadedKernel, n: int) -> LoadedKernel:
    """Its `work_bytes` is just what the C asks for. n must lie in the range."""
    work_bytes = loaded.entry.work_bytes(n)
    signature = signature_at(loaded.signature, n, work_bytes)
    if not work_bytes:
        raise Error(f"{signature.label} needs more memory than {signature.target} can address")
    if loaded.library is not None:
        return replace(loaded, signature=signature, entry=_MemberEntry(loaded.entry, signature))
    entry = loaded.entry.for_member(signature)
    return LoadedKernel(signature, entry, entry.repeat, entry.repeat)


def signature_at(signature: Signature, n: int, work_bytes: int = 1) -> Signature:
    """Only the C knows the `work_bytes`."""
    assert signature.any_size
    rows, cols = signature.any_size.shape(n)
    # The bins of a half spectrum are two elements apart.
    axis = (2, cols // 2) if signature.any_size.transform == "IRDFT" else (1, cols)
    y, x = replace(signature.y, shape=(rows,)), replace(signature.x, shape=(cols,))
    return replace(signature, member=n, y=y, x=x, work_bytes=work_bytes, x_axes=(cols,), x_grid=(axis,))


class _MemberEntry:
    """Stands for a `tpcc_runtime_entry`, with the member's sizes filled in."""

    def __init__(self, entry: Any, signature: Signature) -> None:
        self._n = signature.member
        self.step, self.strided = entry.step, entry.strided
        self.work_bytes, self.init_member = entry.work_bytes, entry.init_member
        self.member_batch = entry.member_batch
        self.batch = partial(entry.member_batch, signature.y.bytes, signature.x.bytes)

    def init(self, work: Any) -> None:
        self.init_member(work, self._n)
