"""Lowers a formula stage by stage, for tests of single stages."""

from tpcc.backends.isa.targets import TARGETS
from tpcc.ir.check_loops import check_loops
from tpcc.ir.check_passes import check_passes
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.lower.stages import EXPANSION, SCHEDULING, run
from tpcc.machine.lowering import Lowering
from tpcc.pipeline import read
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner


def start(text, dtype=None, target="scalar", lowering=None, **options):
    """The program before the first stage."""
    (definition,) = read(Request(text, dtype=dtype)).kernels
    settings = Options(target, **options), Planner().decide, Lowering(**lowering or {})
    return derive(definition, TARGETS[target], *settings).program.restarted()


def checked_stages(program):
    """Each stage with its result, which has passed the checker."""
    for stage, after in run((*SCHEDULING, *EXPANSION), program):
        if after is not program:
            try:
                check_loops(after.module, after.machine.in_place) if after.module else check_passes(after)
                if after.module and after.spares:
                    check_loops(after.module, after.machine.in_place, is_aligned=False)
            except AssertionError as fault:
                raise AssertionError(f"after {stage.__name__}: {fault}") from fault
        yield stage, (program := after)


def around(wanted, *arguments, **settings):
    """The programs just before and just after the first run of a stage."""
    before = start(*arguments, **settings)
    for stage, after in checked_stages(before):
        if stage is wanted:
            return before, after
        before = after
    raise AssertionError(f"{wanted.__name__} did not run")


def lowered(*arguments, **settings):
    *_, (_, program) = checked_stages(start(*arguments, **settings))
    return program
