"""Turns the stages of a distributed formula into programs, with the ports that the exchanges need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tpcc.formula.inspection import params_in, whole_diagonals
from tpcc.formula.nodes import Formula, Identity
from tpcc.formula.vectors import RankSlice
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.ranks import Exchange, Ranks, Relay, programs_of
from tpcc.kernel.definition import KernelDefinition
from tpcc.lower.precision import in_window
from tpcc.lower.stages import schedule
from tpcc.lower.tables.rank_slices import filling_module
from tpcc.machine.lowering import Machine
from tpcc.rules.distribution import distribute, moving_stages


class Relays:
    def __init__(
        self, definition: KernelDefinition, ranks: int, ports: Ports, pointers: Mapping[str, Sequence[str]]
    ) -> None:
        self.definition, self.ranks, self.ports = definition, ranks, ports
        self.distribution = distribute(definition.formula, ranks, definition.dtype.modulus is not None)
        self.pointers = {**pointers, **{share.name: [share.name] for share in self.distribution.shares}}

    def scheduled(
        self, stages: Sequence[Formula], machine: Machine, codelets: Mapping[Formula, Formula]
    ) -> Ranks:
        """`stages` are those of the distribution, after the rules."""
        # Residues travel as the caller has them, so ranks that chose different targets still agree.
        between = (
            Port(is_window=True) if machine.dtype.is_fixed else Port(machine.argument_scalar.as_samples())
        )
        model = Program(stages[0], self.definition.dtype.parts, machine, codelets, self.pointers, self.ports)
        copied, moved = {}, {}
        for share in self.distribution.shares:
            (name,) = params_in(share.diagonal) or [""]
            if name in whole_diagonals(self.definition.formula):
                moved[share] = self._moved(share, model)
            else:
                copied[share] = filling_module(share, self.ranks, machine, self.pointers.get(name, ()))
        return Ranks(self.ranks, self.distribution.whole, _relay(stages, model, between), copied, moved)

    def _moved(self, share: RankSlice, model: Program) -> Relay:
        machine, parts = replace(model.machine, in_place=False), share.parts
        plain = Port(machine.argument_scalar.as_samples())
        ports = Ports(plain._replace(is_split=machine.split and parts == 2), plain)
        stages = moving_stages(share.diagonal.rows, self.ranks, share.stride)
        return _relay(stages, replace(model, parts=parts, machine=machine, ports=ports), plain)


def _relay(stages: Sequence[Formula], model: Program, between: Port) -> Relay:
    """The model has the ports at the two ends. A stage that would only copy is left out."""
    machine, last = model.machine, len(stages) - 1
    inside = replace(machine, in_place=machine.in_place and not last)
    relay: list[Program | Exchange] = []
    x = model.ports.x
    for number, stage in enumerate(stages):
        y = model.ports.y if number == last else between
        # The others need some program, and x is best left behind before y is written over it.
        is_needed = (number == last and not programs_of(relay)) or (number == 0 and machine.in_place)
        if is_needed or not isinstance(stage, Identity) or x._replace(range=None) != y:
            relay.append(
                program := schedule(replace(model, formula=stage, machine=inside, ports=Ports(x, y)))
            )
            # Any rank's results may come next, and all have the same bounds.
            x = y._replace(range=in_window(program, stage.rows) if y.is_window else None)
        if number < last:
            relay.append(Exchange(between.samples or machine.dtype.scalar, model.parts * stage.rows))
    return relay
