"""The bodies of one kernel's entry points: for each target, and then with the choice among the targets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from tpcc.entry.batches import BatchCaller, reserve_copies
from tpcc.entry.callers import Bodies, Caller, SingleCaller
from tpcc.entry.parameters import WORK, param_pointers, parameters_of
from tpcc.entry.pushes import PushCaller
from tpcc.entry.ranks import RankCaller
from tpcc.entry.streams import StreamCaller
from tpcc.entry.workspace import Workspace
from tpcc.ir.batches import Batch
from tpcc.ir.expressions import BYTE, Address, Element, Pointer, Variable
from tpcc.ir.loops import AsBytes, BestTarget, Case, Let, Loop, Statement, Switch, Write
from tpcc.ir.ranks import Ranks
from tpcc.ir.routines import Routine, Single
from tpcc.ir.streams import Windowed
from tpcc.kernel.signature import Signature
from tpcc.machine.target import Target


class EntryBodies(NamedTuple):
    bodies: Bodies
    work_bytes: int


def entry_bodies(signature: Signature, routines: Sequence[Routine]) -> EntryBodies:
    """`routines` has one routine for each target. For a kernel on ranks, `signature` is that of one rank."""
    by_target = {routine.chain[-1].machine.target: _on_one_target(signature, routine) for routine in routines}
    # One byte holds the choice of target, even in a kernel that needs no other `work`. It is the first byte,
    # which is always free, since a `Workspace` starts at the next aligned address above it.
    work_bytes = 1 + max(own.work_bytes for own in by_target.values())
    if len(by_target) == 1:
        (only,) = by_target.values()
        return EntryBodies(only.bodies, work_bytes)
    bodies = {suffix: _on_best_target(suffix, by_target) for suffix in parameters_of(signature)}
    return EntryBodies(bodies, work_bytes)


def _caller_for(routine: Routine, work: Workspace, signature: Signature) -> Caller:
    if isinstance(routine, Batch):
        copies = reserve_copies(work, signature)
        return BatchCaller(routine, _caller_for(routine.single, work, signature), copies, signature)
    if isinstance(routine, Windowed):
        stream = StreamCaller(routine, work)
        return PushCaller(stream, signature) if signature.has_push else stream
    if isinstance(routine, Ranks):
        return RankCaller(routine, work, signature)
    assert isinstance(routine, Single)
    return SingleCaller(routine, work)


def _on_one_target(signature: Signature, routine: Routine) -> EntryBodies:
    work = Workspace(routine)
    caller = _caller_for(routine, work, signature)
    keeping = _keep_params(signature, work) if signature.can_prepare else []
    bodies = {
        "_init": caller.set_up("init", work.programs),
        # The plain call takes one vector, so it prepares only the chain, and no tile of a batch.
        "": caller.set_up("prepare", routine.chain) + caller.apply({}),
        "_prepare": keeping + caller.set_up("prepare", work.programs),
        "_prepared": caller.apply({}),
        **caller.own_bodies(),
    }
    complete = {
        suffix: work.with_definitions(bodies[suffix], parameters)
        for suffix, parameters in parameters_of(signature).items()
    }
    return EntryBodies(complete, work.bytes)


def _keep_params(signature: Signature, work: Workspace) -> list[Statement]:
    """Copies into `work` the params that the call phase reads, since `_prepared` is not given them."""
    read: set[str] = set()
    for program in work.programs:
        assert program.module
        read.update(parameter.name for parameter in program.module.entries["call"].parameters)
    loops: list[Statement] = []
    i = Variable("i")
    for pointer, scalars in param_pointers(signature).items():
        if pointer.name in read:
            part = work.reserve(scalars, signature.dtype.scalar)
            # `_prepared` reads the copy through a local variable with the param's name.
            work.define(pointer, part)
            # In `_prepare` that name is the caller's array, so it writes the copy under another name.
            copy = work.define(Variable(f"kept{len(loops) + 1}", Pointer(part.scalar)), part)
            loops.append(Loop(i, 0, scalars, (Write(Address(copy, i), Element(Address(pointer, i))),)))
    return loops


def _on_best_target(suffix: str, by_target: dict[Target, EntryBodies]) -> list[Statement]:
    """`init` asks the CPU, and keeps the target's number in the first byte of `work`."""
    choice = Variable("target", Pointer(BYTE))
    body: list[Statement] = []
    if suffix == "_init":
        best = Variable("best", BYTE)
        body += [Let(best, BestTarget(tuple(by_target))), Write(Address(choice), best)]
    cases = [
        Case(number, tuple(own.bodies[suffix]), target.name, target)
        for number, (target, own) in enumerate(by_target.items())
        if own.bodies[suffix]
    ]
    if cases:
        body.append(Switch(Element(Address(choice)), tuple(cases)))
    return [Let(choice, AsBytes(WORK)), *body] if body else []
