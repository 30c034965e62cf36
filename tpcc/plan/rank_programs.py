"""Turns the stages of a distributed formula into programs, with the ports that the exchanges need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tpcc.formula.inspection import params_in, whole_diagonals
from tpcc.formula.nodes import Formula, Identity
from tpcc.formula.vectors import RankSlice
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.ranks import Exchange, Ranks, Steps, programs_of
from tpcc.kernel.definition import KernelDefinition
from tpcc.lower.precision import in_window
from tpcc.lower.stages import schedule
from tpcc.lower.tables.rank_slices import filling_module
from tpcc.machine.lowering import Machine
from tpcc.rules.distribution import distribute, moving_stages


class RankPrograms:
    def __init__(self, definition: KernelDefinition, ranks: int) -> None:
        self.definition = definition
        self.ranks = ranks
        is_modular = not definition.dtype.arithmetic.has_complex_numbers
        self.distribution = distribute(definition.formula, ranks, is_modular)
        self.slices = self.distribution.slices

    def scheduled(self, stages: Sequence[Formula], model: Program) -> Ranks:
        """`stages` are those of the distribution, after the rules.

        Each program is a copy of `model` with another formula. `model` has the kernel's own ports.
        """
        # To a rank's programs, its slice of a diagonal is one more param.
        pointers = {**model.param_pointers, **{slice_.name: [slice_.name] for slice_ in self.slices}}
        model, machine = replace(model, param_pointers=pointers), model.machine
        # A rank holds only its own block of these params, so their slices come from other ranks.
        in_blocks = whole_diagonals(self.definition.formula)
        copied, moved = {}, {}
        for slice_ in self.slices:
            (param,) = params_in(slice_.diagonal) or [""]  # A constant diagonal has no param.
            if param in in_blocks:
                moved[slice_] = self._moving_steps(slice_, model)
            else:
                copied[slice_] = filling_module(slice_, self.ranks, machine, pointers.get(param, ()))
        steps = _steps(stages, model, _exchanged_port(machine))
        return Ranks(self.ranks, self.distribution.whole, steps, copied, moved)

    def _moving_steps(self, slice_: RankSlice, model: Program) -> Steps:
        """The programs and exchanges that turn the ranks' blocks of a param into their slices."""
        machine = replace(model.machine, in_place=False)
        plain = Port(machine.argument_scalar.as_samples())
        of_param = plain._replace(is_split=machine.split and slice_.parts == 2)
        stages = moving_stages(slice_.diagonal.rows, self.ranks, slice_.stride)
        model = replace(model, parts=slice_.parts, machine=machine, ports=Ports(of_param, plain))
        return _steps(stages, model, plain)


def _exchanged_port(machine: Machine) -> Port:
    """How a vector lies when it goes to the other ranks."""
    if machine.dtype.arithmetic.follows_ranges:
        return Port(is_window=True)
    # Residues travel as the caller has them, so ranks that chose different targets still agree.
    return Port(machine.argument_scalar.as_samples())


def _steps(stages: Sequence[Formula], model: Program, exchanged: Port) -> Steps:
    """Each program is `model` with another formula and ports. A stage that would only copy is left out."""
    machine = model.machine
    # With an exchange between them, no single program both reads x and writes y.
    stage_machine = replace(machine, in_place=machine.in_place and len(stages) == 1)
    steps: list[Program | Exchange] = []
    x = model.ports.x
    for number, stage in enumerate(stages):
        is_last = number == len(stages) - 1
        y = model.ports.y if is_last else exchanged
        # Only an input port has a range, or a pointer of its own.
        have_same_format = x._replace(range=None, pointer=y.pointer) == y
        only_copies = isinstance(stage, Identity) and have_same_format
        is_only_program = is_last and not programs_of(steps)
        # In place, x must be somewhere else before an exchange writes y over it.
        saves_x = number == 0 and machine.in_place
        if not only_copies or is_only_program or saves_x:
            program = schedule(replace(model, formula=stage, machine=stage_machine, ports=Ports(x, y)))
            steps.append(program)
            # The next program reads results from every rank. All ranks have the same bounds as this one.
            x = y._replace(range=in_window(program, stage.rows) if y.is_window else None)
        if not is_last:
            steps.append(Exchange(exchanged.samples or machine.dtype.scalar, model.parts * stage.rows))
    return steps
