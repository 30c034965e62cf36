"""Measures this machine's profile, from the system's caches to the finished record."""

from __future__ import annotations

from tpcc.backends.isa.host import architecture, processor
from tpcc.backends.isa.targets import target_named
from tpcc.calibration.c_loop import statements_of
from tpcc.calibration.figures import measured_core, reorder_window
from tpcc.calibration.probes import all_loops, all_probes
from tpcc.calibration.rounds import measured_cycles
from tpcc.calibration.system_caches import reported_caches, with_sizes
from tpcc.machine.cpu import Caches, Core, Cpu
from tpcc.machine.profiles import shipped
from tpcc.runtime.c_compiler import CCompiler

SECONDS = 20.0
"""Of timing. It is long enough to outlast a spell of noise from other programs."""
_LONGEST_TEXT = 120


def measured_profile(name: str) -> Cpu:
    compiler = CCompiler.find()
    target = target_named("native")
    generic, usual_caches = _generic_core()
    reported = with_sizes(usual_caches, reported_caches())
    caches = reported or usual_caches
    cycles = measured_cycles(target, all_loops(target, caches), all_probes(target, caches), SECONDS)
    core = measured_core(cycles, [c.bits for c in statements_of(target)], caches, generic)

    model = _short_line(processor())
    tools = f"{target.name} and {_short_line(compiler.version) or 'cc'}"
    made = [f"timed by tpcc calibrate on {model or 'an unknown processor'}, with {tools}"]
    if not reported:
        made.append("the caches' sizes are generic's")
    if not reorder_window(cycles, core.width):
        made.append("the window is generic's")
    return Cpu(_short_line(name) or "calibrated", "; ".join(made), (model,) if model else (), (core,))


def _short_line(text: str) -> str:
    """A file's name or a tool's output may hold anything, and a profile's texts may not."""
    line = text.partition("\n")[0][:_LONGEST_TEXT]
    return "".join(c if c.isprintable() else " " for c in line).strip()


def _generic_core() -> tuple[Core, Caches]:
    """`generic`'s core for this architecture, or else its first core with caches, as for plain C."""
    with_caches = [(core, core.caches) for core in shipped("generic").cores if core.caches]
    own = ((core, caches) for core, caches in with_caches if core.kind == architecture())
    return next(own, with_caches[0])
