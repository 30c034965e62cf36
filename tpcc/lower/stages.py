"""Lowering as a flat list of stages. `tpcc explain --stages` prints the program after each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from tpcc.ir.program import Program
from tpcc.lower.construct.builder import construct_passes
from tpcc.lower.fuse.fusion import fuse, fuse_whole_runs
from tpcc.lower.fuse.layers import merge_layers
from tpcc.lower.fuse.maps import fuse_maps
from tpcc.lower.fuse.pruning import prune
from tpcc.lower.fuse.reductions import fold_reductions
from tpcc.lower.fuse.sums import fuse_sums
from tpcc.lower.fuse.trimming import trim_buffers
from tpcc.lower.fuse.zeros import follow_zeros
from tpcc.lower.loops.barriers import place_barriers
from tpcc.lower.loops.body import build_bodies
from tpcc.lower.loops.holding import hold_loads
from tpcc.lower.loops.interleaving import interleave
from tpcc.lower.loops.module import build_loops
from tpcc.lower.loops.order import order_loops, share_among_threads
from tpcc.lower.loops.pipes import balance_pipes
from tpcc.lower.loops.small_kernels import unroll_small_kernels
from tpcc.lower.loops.spreading import spread_stores
from tpcc.lower.memory.blocking import block_for_cache
from tpcc.lower.memory.edges import set_edges_aside
from tpcc.lower.memory.in_place import protect_input
from tpcc.lower.memory.packing import pack_products
from tpcc.lower.memory.padding import pad_rows
from tpcc.lower.memory.prefetch import prefetch
from tpcc.lower.memory.spare import add_spare_y
from tpcc.lower.memory.storage import ALIGNMENT, allocate
from tpcc.lower.memory.tiling import tile_transpositions
from tpcc.lower.tables.layout import lay_out_tables
from tpcc.lower.tables.placement import place_tables
from tpcc.lower.tables.shorten import shorten_tables
from tpcc.lower.vector.layouts import choose_layouts
from tpcc.lower.vector.pairs import pair_parts
from tpcc.lower.vector.unrolling import unroll
from tpcc.lower.vector.vectorize import vectorize

Stage = Callable[[Program], Program]

# Pruning can let more passes fuse.
_FUSING: tuple[Stage, ...] = (fuse, prune, fuse, prune, fuse_whole_runs)

SCHEDULING: tuple[Stage, ...] = (
    construct_passes,
    *_FUSING,
    follow_zeros,
    # `follow_zeros` cuts passes, and adds some that store zeros. Those may fuse, or be pruned.
    *_FUSING,
    fuse_sums,
    merge_layers,
    # Maps are fused twice: into the passes of matrices, and then into the folds of reductions.
    fuse_maps,
    fold_reductions,
    fuse_maps,
    trim_buffers,
    unroll,
    block_for_cache,
    tile_transpositions,
    shorten_tables,
    set_edges_aside,
    pad_rows,
    vectorize,
    pair_parts,
    protect_input,
    pack_products,
    choose_layouts,
    order_loops,
    spread_stores,
    share_among_threads,
    unroll_small_kernels,
    allocate,
    prefetch,
)
"""These decide every loop. The planner runs them on each candidate, and the cost model prices the result."""

EXPANSION: tuple[Stage, ...] = (
    build_bodies,
    balance_pipes,
    interleave,
    hold_loads,
    place_barriers,
    lay_out_tables,
    place_tables,
    add_spare_y,
    build_loops,
)
"""These write out what has been decided, for the winner only."""

_ONLY_FOR_SPEED = {set_edges_aside, spread_stores, unroll_small_kernels, balance_pipes, add_spare_y}
"""These add code, or make passes differ that could share a function. So small code does without them."""

# docs/generated-c.md promises that a transform's `work` is at most this many times the size of x.
_WORK_OVER_X = 32
# To keep that promise, `expand` may shorten every table of twiddle factors that is larger than this.
_LEAN_TABLE_BYTES = 16 << 10


def run(stages: Sequence[Stage], program: Program) -> Iterator[tuple[Stage, Program]]:
    """The program after each stage. A stage is skipped if the program is unchanged since it last ran."""
    results: dict[Stage, Program] = {}
    for stage in stages:
        is_left_out = program.machine.wants_small_code and stage in _ONLY_FOR_SPEED
        if results.get(stage) is not program and not is_left_out:
            program = results[stage] = stage(program)
            yield stage, program


def _after(stages: Sequence[Stage], program: Program) -> Program:
    _, last = list(run(stages, program))[-1]
    return last


def schedule(program: Program) -> Program:
    return _after(SCHEDULING, program)


def schedule_call(program: Program) -> Program:
    """Enough to price a call: it leaves out the passes that fill tables in `init` and `prepare`."""
    if program.machine.dtype.arithmetic.follows_ranges:
        # The rounding errors of those passes decide which lanes are precise enough.
        return schedule(program)
    construct, *later_stages = SCHEDULING
    program = construct(program)
    in_call = [pass_ for pass_ in program.passes if pass_.phase == "call"]
    return _after(later_stages, replace(program, passes=in_call))


def expand(program: Program) -> Program:
    """Runs the last stages. If the tables make `work` too large, it starts again with shorter tables."""
    if program.module:
        # A shared pass is expanded once, for all the kernels that use it.
        return program
    expanded = _after(EXPANSION, program)
    x_scalars = program.parts * program.formula.cols
    # `work` also needs ALIGNMENT bytes to align its start. That many scalars are more than enough.
    bound = _WORK_OVER_X * x_scalars - ALIGNMENT
    tables_exceed_bound = program.scratch_scalars <= bound < expanded.work_scalars
    limits = (program.machine_for(pass_).lowering.table_bytes for pass_ in program.passes)
    if not tables_exceed_bound or all(limit <= _LEAN_TABLE_BYTES for limit in limits):
        return expanded
    lean = expand(schedule(_with_lean_tables(program.restarted())))
    return lean if lean.work_scalars <= bound else expanded


def _with_lean_tables(program: Program) -> Program:
    lean = {"table_bytes": _LEAN_TABLE_BYTES}
    pass_settings = {name: {**own, **lean} for name, own in program.pass_settings.items()}
    return replace(program, machine=program.machine.with_settings(lean), pass_settings=pass_settings)
