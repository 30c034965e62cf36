"""The statements of a distributed kernel's functions: its programs, with MPI_Alltoall between them."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.backends.c.batches import BatchCalls
from tpcc.backends.c.calls import Arguments, Calls, in_work
from tpcc.backends.c.module import Statics
from tpcc.backends.c.text import words
from tpcc.formula.inspection import params_in
from tpcc.ir.passes import Phase
from tpcc.ir.program import Program
from tpcc.ir.ranks import Exchange, Steps, exchanges_of
from tpcc.kernel.dtypes import ScalarType
from tpcc.kernel.signature import Signature
from tpcc.lower.memory.storage import ALIGNMENT
from tpcc.lower.tables.rank_slices import RANK, scalar_of
from tpcc.plan.derivation import Derivation


class RankCalls(Calls):
    def __init__(self, signature: Signature, derivation: Derivation, statics: Statics) -> None:
        super().__init__(signature, derivation, statics)
        assert derivation.ranks
        self.ranks, machine = derivation.ranks, derivation.program.machine
        self.communicator = in_work(self.reserve(ALIGNMENT // self.scalar.bytes))
        self.shares = {
            share.name: self.reserve_as(scalar_of(share, machine), share.parts * len(share))
            for share in (*self.ranks.copied, *self.ranks.moved)
        }
        # The results on the way take turns between two places. One of them is y, where that can hold them.
        y = signature.y
        self.y_serves = not (y.is_split or signature.in_place) and all(
            e.scalar.c_name == y.scalar.c_name and e.scalars <= y.scalars
            for e in exchanges_of(self.ranks.steps)
        )
        relays = [(self.ranks.steps, self.y_serves), *((relay, False) for relay in self.ranks.moved.values())]
        longest = max((e.bytes for relay, _ in relays for e in exchanges_of(relay)), default=0)
        count = max(min(len(relay) - 1, 1 if is_served else 2) for relay, is_served in relays)
        self.buffers = [self.reserve(-(-longest // self.scalar.bytes)) for _ in range(count)]

    def run(self, program: Program, phase: Phase, arguments: Arguments) -> list[str]:
        return super().run(program, phase, {**self.shares, **arguments})

    def bodies(self) -> dict[str, list[str]]:
        bodies = super().bodies()
        keeping = [f"memcpy({self.communicator}, &comm, sizeof comm);", *self._filling("init")]
        found = {suffix: self._with_handles(lines) for suffix, lines in bodies.items()}
        return found | {"_init": self._with_handles(keeping + bodies["_init"], has_comm=True)}

    def _with_handles(self, lines: list[str], has_comm: bool = False) -> list[str]:
        has_rank = RANK.name in (used := words(lines))
        needs_comm = not has_comm and (has_rank or "comm" in used)
        return [
            *["MPI_Comm comm;", f"memcpy(&comm, {self.communicator}, sizeof comm);"] * needs_comm,
            *[f"int {RANK.name};", f"MPI_Comm_rank(comm, &{RANK.name});"] * has_rank,
            *lines,
        ]

    def _filling(self, phase: Phase) -> list[str]:
        entries = ((share, module.entries.get(phase)) for share, module in self.ranks.copied.items())
        return [self.call(entry, {"own": self.shares[share.name]}) for share, entry in entries if entry]

    def prepare(self, programs: Sequence[Program] = ()) -> list[str]:
        lines, pointers = self._filling("prepare"), self.signature.param_pointers
        for share, relay in self.ranks.moved.items():
            (name,) = params_in(share.diagonal)
            names = ["x_re", "x_im"] if pointers[name][1:] else ["x"]
            ends = dict(zip(names, pointers[name], strict=True)) | {"y": self.shares[share.name]}
            lines += self._relay(relay, ends, y_serves=False)
        return lines + super().prepare(programs)

    def apply(self, params: Arguments) -> list[str]:
        return self._relay(self.ranks.steps, params, self.y_serves)

    def _relay(self, relay: Steps, arguments: Arguments, y_serves: bool) -> list[str]:
        lines, source = [], arguments.get("x", "x")
        scalar = next((exchange.scalar for exchange in exchanges_of(relay)), self.scalar)
        for left, link in zip(reversed(range(len(relay))), relay, strict=True):
            if left == 0 or (y_serves and left % 2 == 0):
                result = arguments.get("y", "y")
            else:
                result = self.pointer_to(scalar, self.buffers[(left - 1) % 2])
            if isinstance(link, Exchange):
                block = f"{link.scalars // self.ranks.size}, {_mpi_type(link.scalar)}"
                lines.append(f"MPI_Alltoall({source}, {block}, {result}, {block}, comm);")
            else:
                lines += self.run(link, "call", {**arguments, "x": source, "y": result})
            source = result
        return lines


class RankBatchCalls(RankCalls, BatchCalls):
    """The vectors of a batch go through the ranks one after another."""


def _mpi_type(scalar: ScalarType) -> str:
    return f"MPI_{scalar.c_name.upper()}"
