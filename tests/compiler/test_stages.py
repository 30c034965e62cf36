"""Each stage of lowering alone: what it finds, and what it leaves. The checker runs after every one."""

import re
from dataclasses import replace
from itertools import pairwise

import pytest

from tests.compiler import test_operator_stages
from tests.support.catalog import translated
from tests.support.checked_kernels import check_kernels
from tests.support.lowering import around, lowered, start
from tpcc.cost.footprints import touched_bytes
from tpcc.cost.forwarding import forwarding_of
from tpcc.cost.model import cycles_by_cause, estimated_cycles
from tpcc.ir.expressions import Array
from tpcc.ir.graph import ON_MULTIPLIER
from tpcc.ir.headings import heading
from tpcc.ir.loops import Area, Call, Fill, Loop, Prefetch, walk
from tpcc.ir.passes import Block, Scale
from tpcc.ir.segments import NATURAL
from tpcc.lower import stages
from tpcc.lower.construct.builder import construct_passes
from tpcc.lower.fuse.fusion import fuse, fuse_whole_runs
from tpcc.lower.fuse.layers import merge_layers
from tpcc.lower.fuse.pruning import prune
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
from tpcc.lower.memory.storage import allocate
from tpcc.lower.memory.tiling import tile_transpositions
from tpcc.lower.tables.layout import lay_out_tables
from tpcc.lower.tables.placement import place_tables
from tpcc.lower.tables.shorten import shorten_tables
from tpcc.lower.vector.layouts import choose_layouts
from tpcc.lower.vector.pairs import pair_parts
from tpcc.lower.vector.unrolling import unroll
from tpcc.lower.vector.vectorize import vectorize

PAPER = "(F(2) ⊗ I(4)) * T(8, 4) * (I(2) ⊗ F(4)) * L(8, 2)"
CROWDED = "(DCT(16) ⊗ I(1024)) * (I(1024) ⊗ DCT(16))"
UNBLOCKED = {"part_bytes": 1 << 40}


def headings(program):
    return [heading(pass_, program) for pass_ in program.passes]


def iterations(program):
    return [pass_.iterations for pass_ in program.passes]


def scratch_sizes(program):
    return [buffer.size for buffer in program.writers if not buffer.argument]


def tables_of(program):
    return list(dict.fromkeys(table for places in program.tables.values() for table, _ in places.values()))


def test_every_stage_has_a_test_of_its_own():
    tests = [*globals(), *vars(test_operator_stages)]
    for stage in (*stages.SCHEDULING, *stages.EXPANSION):
        assert any(name.startswith(f"test_{stage.__name__}_") for name in tests), stage.__name__


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("complex64", {"target": "avx512", "in_place": True, "layout": "split"}),
        ("float64", {"target": "dsp32"}),
        ("mod:3329", {"target": "xmp"}),
        pytest.param("complex128", {"target": "neon", "threads": 2}, marks=pytest.mark.full),
        pytest.param("float32", {"target": "avx2", "tables": "const"}, marks=pytest.mark.full),
    ],
)
def test_every_stage_leaves_a_sound_program(dtype, options, kernels_of_every_kind):
    codes = translated(kernels_of_every_kind(dtype), dtype, **options).codes
    check_kernels(codes)
    assert all(code.derivation.program.module.entries["call"].body for code in codes)


def test_construct_passes_gives_each_factor_a_pass():
    _, program = around(construct_passes, PAPER, target="sse2")
    assert headings(program) == ["reorders 16 scalars", "2 x F(4)", "times T(8, 4)", "4 x F(2)"]
    assert scratch_sizes(program) == [16, 16, 16]


def test_construct_passes_puts_work_on_params_first():
    _, program = around(construct_passes, "param h[64]; Diag(apply(F(64), h)) * F(64)", target="sse2")
    phases = [pass_.phase for pass_ in program.passes]
    assert phases == sorted(phases, reverse=True) and set(phases) == {"prepare", "call"}


def test_fuse_moves_a_permutation_and_a_diagonal_into_their_readers():
    _, program = around(fuse, PAPER, target="sse2")
    assert headings(program) == ["2 x F(4)", "times T(8, 4), then 4 x F(2)"]
    assert {access.position.strides for access in program.passes[0].loads.values()} == {(2,)}


def test_fuse_merges_passes_over_the_same_elements():
    _, program = around(fuse, "param h[256]; (I(32) ⊗ WHT(8)) * Diag(h) * (I(32) ⊗ WHT(8))", target="sse2")
    assert headings(program) == ["32 x WHT(8), then times param_h, then 32 x WHT(8)"]


def test_prune_drops_iterations_that_nothing_reads():
    before, after = around(prune, "(I(16, 64) ⊗ I(8)) * (I(64) ⊗ WHT(8)) * (I(64) ⊗ DCT(8))", target="sse2")
    assert (iterations(before)[0], iterations(after)[0]) == (64, 16)
    before, after = around(prune, "I(64, 4096) * F(4096)", radix=16, target="sse2")
    assert sum(len(p.stores) * p.iterations for p in after.passes) < sum(
        len(p.stores) * p.iterations for p in before.passes
    )


def test_fuse_whole_runs_leaves_a_copy_of_the_cut_run_only():
    before, after = around(fuse_whole_runs, "I(3000, 4096) * F(4096)", radix=16, target="sse2")
    assert (iterations(before)[-1], iterations(after)[-1]) == (3000, 3000 % 256)


def test_follow_zeros_drops_work_on_padding():
    before, after = around(follow_zeros, "F(4096) * I(4096, 16)", radix=16, target="sse2")
    assert sum(p.iterations * len(p.loads) for p in after.passes) < sum(
        p.iterations * len(p.loads) for p in before.passes
    )


def test_fuse_sums_cuts_a_sum_where_its_terms_are_cut():
    _, program = around(fuse_sums, "Shift(100, 1) + Shift(100, -2) - 2 * I(100)", target="avx2")
    # The long cell is cut once more, where its stores become aligned.
    assert iterations(program) == [1, 3, 94, 2] and not scratch_sizes(program)


@pytest.mark.parametrize(("values", "stores"), [(1, [2, 2, 2]), (4, [4, 2]), (0, [8])])
def test_merge_layers_makes_larger_butterflies(values, stores):
    layers = " * ".join(f"(I({4 >> i}) ⊗ Mat([[1, 2], [3, 4]]) ⊗ I({64 << i}))" for i in range(3))
    _, program = around(merge_layers, layers, target="avx2", lowering={"layer_values": values})
    assert [len(pass_.stores) for pass_ in program.passes] == stores


def test_merge_layers_leaves_a_pinned_radix_alone():
    before, after = around(merge_layers, "F(256)", radix=2, target="avx2")
    assert after is before


def test_construct_passes_makes_one_loop_of_like_blocks():
    formula = "dsum([Mat([[1, k], [1, -k]]) ⊗ I(8) for k in 2..41])"
    _, program = around(construct_passes, formula, target="avx2")
    assert iterations(program) == [640, 320]
    (body,) = lowered(formula, target="avx2").bodies.values()
    assert len(body.details("coefficient")) == 1


@pytest.mark.parametrize(("rows", "extents"), [(512, [2, 16, 32, 32]), (16, [2, 16])])
def test_tile_transpositions_splits_both_loops_of_a_large_one(rows, extents):
    _, program = around(tile_transpositions, f"L({rows}^2, {rows})", "float64", "avx512")
    assert sorted(program.passes[0].extents) == extents


@pytest.mark.parametrize(("target", "moved"), [("avx2", 32), ("neon", 0), ("sse2", 0)])
def test_balance_pipes_gives_half_of_the_additions_to_the_multipliers(target, moved):
    before, after = around(balance_pipes, "WHT(16) ⊗ I(64)", target=target)
    (old,), (new,) = before.bodies.values(), after.bodies.values()
    assert len(new.details("fma", "fnma")) == moved
    assert new.graph.count(new.order) == old.graph.count(old.order) == (64, 0)


def test_balance_pipes_moves_no_addition_that_would_need_a_copy():
    _, program = around(balance_pipes, "F(8) ⊗ I(64)", target="avx2", lowering={"pairs": "never"})
    (body,) = program.bodies.values()
    nodes = body.graph.nodes
    moved = [place for place, number in enumerate(body.order) if nodes[number].detail == ON_MULTIPLIER]
    assert moved
    for place in moved:
        used_later = {operand for number in body.order[place + 1 :] for operand in nodes[number].operands}
        assert set(nodes[body.order[place]].operands[1:]) - used_later


@pytest.mark.parametrize(("target", "held"), [("avx2", 8), ("avx512", 8), ("sse2", 0), ("neon", 0)])
def test_hold_loads_marks_those_that_x86_would_repeat(target, held):
    _, program = around(hold_loads, "WHT(8) ⊗ I(64)", "float64", target)
    (body,) = program.bodies.values()
    assert len(body.held) == held
    source = translated("WHT(8) ⊗ I(64)", "float64", target=target).source
    assert len(re.findall(r"= \w+_held", source)) == held


def test_hold_loads_leaves_a_load_with_one_use():
    _, program = around(hold_loads, "3 * I(64)", "float64", "avx2")
    assert not any(body.held for body in program.bodies.values())


def test_pad_rows_moves_the_rows_of_scratch_to_other_sets():
    def row_sets(program):
        offsets = {access.position.offset for access in program.passes[-1].loads.values()}
        return {offset * 8 // 64 % 64 for offset in offsets}

    before, after = around(pad_rows, CROWDED, "float64", "avx2", lowering=UNBLOCKED)
    assert (len(row_sets(before)), len(row_sets(after))) == (1, 16)
    assert scratch_sizes(after) == [16 * (1024 + 16)]


@pytest.mark.parametrize(
    ("formula", "target", "padding"),
    [
        ("(DCT(16) ⊗ I(1000)) * (I(1000) ⊗ DCT(16))", "avx2", "cheapest"),
        ("(WHT(4) ⊗ I(4096)) * (I(1024) ⊗ DCT(16))", "avx2", "cheapest"),
        (CROWDED, "avx2", "never"),
        (CROWDED, "dsp32", "always"),
    ],
)
def test_pad_rows_leaves_scratch_that_crowds_no_set(formula, target, padding):
    before, after = around(
        pad_rows, formula, "float64", target, lowering=UNBLOCKED | {"row_padding": padding}
    )
    assert after is before


@pytest.mark.parametrize(
    ("formula", "target", "is_unrolled"),
    [("F(32)", "avx2", True), ("F(256)", "avx2", False), ("F(32)", "helium", False), ("F(32)", "rvv", False)],
)
def test_unroll_small_kernels_marks_only_short_ones_on_large_cores(formula, target, is_unrolled):
    _, program = around(unroll_small_kernels, formula, "complex64", target, radix=4)
    assert {nest.is_unrolled for nest in program.nests.values()} == {is_unrolled}
    source = translated(formula, "complex64", target=target, radix=4).source
    assert ("#pragma GCC unroll" in source) == is_unrolled


def test_unroll_small_kernels_leaves_one_that_loads_from_the_middle_of_a_store():
    _, program = around(unroll_small_kernels, "(I(5) ⊗ F(9)) * (F(5) ⊗ I(9))", "complex64", "avx2")
    assert any(forwarding.askew for forwarding in forwarding_of(program).values())
    assert not any(nest.is_unrolled for nest in program.nests.values())


def test_spread_stores_moves_two_iterations_along_the_writes_inwards():
    formula = "(L(2048, 64) ⊗ I(8)) * (I(2048) ⊗ F(8))"
    before, after = around(spread_stores, formula, "complex128", "avx2", {"loop_order": "reads"})
    (old,), (new,) = before.passes, after.passes
    counts = [after.segments[new].counts[loop] for loop in after.nests[new].order]
    assert counts == [16, 16, 2, 2] and new.iterations == old.iterations
    along_writes = after.nests[new].order[-2]
    assert new.first_written.strides[along_writes] == 2 * 8


@pytest.mark.parametrize(
    ("formula", "target"), [("F(256)", "avx2"), ("F(15^3)", "avx2"), ("F(2^14)", "dsp32")]
)
def test_spread_stores_leaves_stores_that_crowd_no_set(formula, target):
    before, after = around(spread_stores, formula, "complex128", target)
    assert after is before


def test_set_edges_aside_lets_a_real_transform_untangle_in_place():
    arguments = "RDFT(8192)", "float64", "avx2"
    before, after = around(set_edges_aside, *arguments, algorithm="real-half-size")
    assert not before.passes[-1].works_in_place
    edges = sorted(scratch_sizes(after))[: len(after.passes) - len(before.passes) - 1]
    assert edges and max(edges) <= 16
    assert lowered(*arguments, algorithm="real-half-size").scratch_scalars < 8192


@pytest.mark.parametrize(
    ("formula", "target", "lowering"),
    [("RDFT(256)", "avx2", {}), ("RDFT(8192)", "dsp32", {}), ("RDFT(8192)", "avx2", {"overwrite": False})],
)
def test_set_edges_aside_copies_nothing_where_that_saves_no_cache(formula, target, lowering):
    before, after = around(set_edges_aside, formula, "float64", target, lowering, algorithm="real-half-size")
    assert after is before


def test_interleave_parts_products_from_their_users():
    def waits(program):
        (body,) = program.bodies.values()
        nodes = body.graph.nodes
        assert body.graph.is_in_order(body.order)
        return sum(nodes[a].operation == "mulhi" and a in nodes[b].operands for a, b in pairwise(body.order))

    before, after = around(interleave, "F(16) ⊗ I(64)", "mod:998244353", "avx512", radix=16)
    assert 2 * waits(after) < waits(before)


def test_place_barriers_keeps_no_value_alive_for_longer():
    _, program = around(place_barriers, "F(16) ⊗ I(64)", target="avx2", lowering={"pairs": "never"})
    (body,) = program.bodies.values()
    nodes = [body.graph.nodes[number] for number in body.order]
    marks = [at for at, node in enumerate(nodes) if node.operation == "ready"]
    assert len(marks) > 10
    for at in marks:
        assert set(nodes[at].operands) <= {operand for node in nodes[at + 1 :] for operand in node.operands}


@pytest.mark.parametrize(
    ("n", "target", "sizes"), [(4096, "avx2", [8192]), (4096, "sse2", []), (32, "avx2", [])]
)
def test_add_spare_y_is_for_wide_registers_and_several_passes(n, target, sizes):
    _, program = around(add_spare_y, f"F({n})", target=target, radix=8)
    assert [area.size for area in program.spares.values()] == sizes


@pytest.mark.parametrize("target", ["sse2", "avx512", "neon"])
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_pair_parts_halves_the_values_of_a_small_transform(dtype, target):
    before, after = around(pair_parts, "F(13)", dtype, target)
    assert [len(program.passes[0].loads) for program in (before, after)] == [26, 13]
    assert headings(lowered("F(13)", dtype, target))[0].startswith("1 x F(13), with whole complex numbers")


@pytest.mark.parametrize(
    ("formula", "pairs", "expected"),
    [
        ("F(64)", "cheapest", [True, True]),
        ("F(64)", "never", [False, False]),
        ("F(4096)", "cheapest", [True, False, False, False]),
        ("F(4096)", "always", [True] * 4),
    ],
)
def test_pair_parts_leaves_apart_what_needs_no_shuffles(formula, pairs, expected):
    _, program = around(pair_parts, formula, "complex128", "avx512", radix=8, lowering={"pairs": pairs})
    assert [pass_.is_paired for pass_ in program.passes] == expected


def test_trim_buffers_keeps_the_stretch_in_use():
    before, after = around(trim_buffers, "I(3000, 4096) * F(4096)", radix=16, target="sse2")
    assert (scratch_sizes(before)[-1], scratch_sizes(after)[-1]) == (8192, 512)


def test_unroll_keeps_a_block_of_sums():
    before, after = around(unroll, "param A[32, 32]; A ⊗ I(64)", target="avx2")
    assert (len(before.passes[0].stores), len(after.passes[0].stores)) == (1, 8)


def test_block_for_cache_shares_a_loop_and_shrinks_the_buffer_inside():
    formula = "(I(64) ⊗ WHT(16) ⊗ I(16)) * (I(1024) ⊗ DCT(16)) * (I(64) ⊗ DCT(16) ⊗ I(16))"
    formula = formula.replace("(I(1024) ⊗ DCT(16))", "(I(64) ⊗ L(256, 16)) * (I(1024) ⊗ DCT(16))")
    before, after = around(block_for_cache, formula, lowering={"part_bytes": 2048})
    assert {(p.shared, p.extents[0]) for p in after.passes} == {((0,), 64)}
    assert (min(scratch_sizes(before)), min(scratch_sizes(after))) == (16384, 256)


def test_block_for_cache_leaves_a_machine_without_caches_alone():
    before, after = around(block_for_cache, "F(4096)", target="dsp32")
    assert after is before


def test_shorten_tables_trades_a_long_table_for_a_second_product():
    before, after = around(
        shorten_tables, "F(4096)", radix=16, target="sse2", lowering={"table_bytes": 16384}
    )
    scalings = [
        sum(isinstance(step, Scale) for step in program.passes[-1].steps) for program in (before, after)
    ]
    assert scalings == [16, 31]


@pytest.mark.parametrize(
    ("count", "lanes", "overlaps"), [(64, 8, False), (21, 8, True), (4, 4, False), (1, 1, False)]
)
def test_vectorize_takes_the_widest_register_that_a_loop_fills(count, lanes, overlaps):
    _, program = around(vectorize, f"WHT(8) ⊗ I({count})", "float32", "avx2")
    (segments,) = program.segments.values()
    assert (segments.lanes, segments.overlaps) == (lanes, overlaps)


@pytest.mark.parametrize(("formula", "copies"), [("J(200)", 1), ("I(50) ⊗ F(2)", 0)])
def test_protect_input_copies_x_only_if_it_would_be_lost(formula, copies):
    before, after = around(protect_input, formula, "float64", in_place=True)
    assert len(after.passes) == len(before.passes) + copies


def test_pack_products_copies_panels_and_leaves_no_thin_tile():
    before, after = around(pack_products, "param A[50, 48]; A ⊗ I(21)", "float64", "avx2")
    assert [len(pass_.stores) for pass_ in before.passes] == [1]
    copies = [pass_ for pass_ in after.passes if not pass_.reduces]
    tiles = [pass_ for pass_ in after.passes if pass_.reduces]
    # Three panels of 8 columns cover the 21, and tiles of 6 and 5 rows cover the 50.
    assert [copy.outputs[0].size for copy in copies] == [2 * 8 * 48, 8 * 48]
    assert [(tile.extents[0], len(tile.stores)) for tile in tiles] == [(5, 12), (5, 12), (4, 10), (4, 10)]
    assert not any(buffer.is_x for tile in tiles for buffer in tile.inputs)


def test_pack_products_copies_a_param_before_the_call():
    _, program = around(pack_products, "param A[21, 48]; I(48) ⊗ A", "float64", "avx2")
    assert {pass_.phase for pass_ in program.passes if pass_.purpose == "panels"} == {"prepare"}


@pytest.mark.parametrize("columns", [1536, 2047])
def test_pack_products_gives_each_thread_as_many_strips(columns):
    program = stages.schedule(start(f"param A[64, 64]; A ⊗ I({columns})", "float64", "avx2", threads=2))
    copy = program.passes[0]
    assert copy.purpose == "panels" and program.nests[copy].threads == 2 and copy.extents[0] % 2 == 0


@pytest.mark.parametrize(
    ("formula", "dtype"),
    [
        ("param A[48, 16]; A ⊗ I(21)", "float64"),
        ("param A[40, 40]; A ⊗ I(21)", "float64"),
        ("param A[48, 48]; A ⊗ I(16)", "float64"),
        ("param A[64, 64]; A", "float64"),
        ("param A[48, 48]; A ⊗ I(21)", "mod:3329"),
    ],
)
def test_pack_products_leaves_other_sums_alone(formula, dtype):
    before, after = around(pack_products, formula, dtype, "avx2")
    assert after is before


def test_choose_layouts_keeps_real_and_imaginary_parts_apart_between_passes():
    _, program = around(choose_layouts, "F(256)", target="avx2", radix=16, lowering={"pairs": "never"})
    assert {bool(buffer.argument): layout == NATURAL for buffer, layout in program.layouts.items()} == {
        True: True,
        False: False,
    }


@pytest.mark.parametrize(("side", "strides"), [("reads", [80, 1]), ("writes", [1, 80])])
def test_order_loops_goes_through_one_side_in_order(side, strides):
    _, program = around(order_loops, "L(1600, 80)", lowering={"loop_order": side})
    (pass_,) = program.passes
    (load,) = pass_.loads.values()
    assert [load.position.strides[loop] for loop in program.nests[pass_].order] == strides


@pytest.mark.parametrize(("count", "threads"), [(8192, 3), (64, 1)])
def test_share_among_threads_needs_enough_data(count, threads):
    _, program = around(share_among_threads, f"I({count}) ⊗ WHT(4)", threads=3)
    assert [nest.threads for nest in program.nests.values()] == [threads]


def test_allocate_works_in_place_in_y():
    _, program = around(allocate, "F(512)", radix=8, algorithm="cooley-tukey")
    assert len(program.passes) == 3 and program.scratch_scalars == 0


def test_allocate_lends_y_to_buffers_that_are_dead_in_time():
    _, program = around(allocate, "F(256)", radix=4, algorithm="pease")
    places = [program.locations[pass_.outputs[0]].argument for pass_ in program.passes]
    assert [place and place.pointer for place in places] == ["y", None, None, "y"]


def test_allocate_does_not_lend_y_after_its_last_writer():
    program, _ = around(allocate, "F(64)", radix=8, algorithm="stockham")
    first = program.passes[0]
    unread = replace(first.outputs[0])
    dead = first.redirected(lambda access: access if access.buffer.is_x else access._replace(buffer=unread))
    with_dead_pass = replace(
        program,
        passes=[*program.passes, dead],
        segments={**program.segments, dead: program.segments[first]},
        layouts={**program.layouts, unread: NATURAL},
    )
    assert allocate(with_dead_pass).locations[unread].argument is None


@pytest.mark.parametrize(("limit", "hinted"), [(1 << 20, False), (1 << 10, True)])
def test_prefetch_is_for_data_beyond_the_caches(limit, hinted):
    _, program = around(prefetch, "WHT(8) ⊗ I(4096)", target="avx2", lowering={"prefetch_bytes": limit})
    (hints,) = program.hints.values()
    assert len(hints) == 16 * hinted


def test_build_bodies_loads_everything_before_it_overwrites_any():
    _, program = around(build_bodies, "I(64) ⊗ F(8)", in_place=True)
    (body,) = program.bodies.values()
    moves = [
        n.operation for n in map(body.graph.nodes.__getitem__, body.order) if n.operation in ("load", "store")
    ]
    assert moves == ["load"] * 16 + ["store"] * 16
    assert body.graph.count(body.order) == (52, 4)


@pytest.mark.parametrize(("pairs", "rows"), [("never", 16), ("always", 32)])
def test_lay_out_tables_has_a_row_for_each_segment_and_no_slot_for_ones(pairs, rows):
    _, program = around(
        lay_out_tables, "(F(4) ⊗ I(64)) * T(256, 64)", target="avx2", lowering={"pairs": pairs}
    )
    (table,) = tables_of(program)
    assert (table.size // table.row_length, len(table.slots), table.width) == (rows, 6, 4)


@pytest.mark.parametrize(
    ("n", "tables", "home"), [(512, "auto", Array), (8192, "auto", Area), (8192, "const", Array)]
)
def test_place_tables_prints_the_short_ones(n, tables, home):
    _, program = around(place_tables, f"(F(2) ⊗ I({n})) * T({2 * n}, {n})", tables=tables)
    assert [type(found) for found in program.homes.values()] == [home]


@pytest.mark.parametrize(
    ("formula", "pairs"),
    [
        ("param h[512]; Circulant(h)", "never"),
        pytest.param("param h[16384]; Circulant(h)", "never", marks=pytest.mark.full),
        ("dsum(F(64), F(64, 1), 2 * F(64))", "always"),
    ],
)
def test_place_tables_gives_a_transform_and_its_inverse_the_same_tables(formula, pairs):
    _, program = around(place_tables, formula, "complex64", "avx2", lowering={"pairs": pairs})
    tables = {table for pass_, places in program.tables.items() for table, _ in places.values()}
    assert 3 * len(set(program.homes.values())) <= len(tables)


@pytest.mark.full
def test_build_loops_shares_functions_and_writes_out_what_was_decided():
    _, program = around(
        build_loops, "param h[4096]; Diag(apply(F(4096), h)) * F(4096)", target="avx2", threads=2
    )
    module = program.module
    assert len(module.functions) - len(module.entries) < len(program.passes)
    statements = {phase: list(walk(entry.body)) for phase, entry in module.entries.items()}
    assert any(isinstance(s, Fill) for s in statements["init"])
    assert any(isinstance(s, Loop) and s.form == "parallel" for s in statements["call"])
    assert sum(isinstance(s, Call) for found in statements.values() for s in found) == len(program.passes)
    assert [p.name for p in module.entries["prepare"].parameters] == ["param_h", "w"]
    assert not any(isinstance(s, Prefetch) for f in module.functions for s in walk(f.body))


def test_build_loops_asks_for_no_line_of_a_stream_that_it_never_loads():
    program = lowered("I(4096) + 0 * J(4096)", target="avx2", lowering={"prefetch_bytes": 1024})
    asked = [s for f in program.module.functions for s in walk(f.body) if isinstance(s, Prefetch)]
    assert 0 < len(asked) < sum(map(len, program.hints.values()))


def test_build_loops_declares_no_counter_that_a_table_does_not_need():
    module = lowered("T(16384, 128, 0)").module
    assert {type(s) for s in walk(module.entries["init"].body[-1:])} == {Loop, Fill}


def test_build_loops_prints_no_array_that_it_never_loads():
    program = lowered("Toeplitz([1], 1..300) * O(300, 34)", algorithm="direct")
    assert program.homes and not program.module.arrays


def test_a_heading_tells_a_copy_from_a_fill_and_blocks_from_a_product():
    assert headings(lowered("I(1152, 1000)")) == ["copies 1000 scalars", "writes 152 zeros"]
    (text,) = headings(lowered("(DCT(8) ⊕ DST(8)) ⊗ I(16)", target="sse2"))
    assert text == "16 x (DCT(8, 2) ⊕ DST(8, 2))"


def test_the_cost_model_prices_what_was_decided():
    def cycles(formula, **settings):
        return estimated_cycles(stages.schedule(start(formula, target="avx2", **settings)))

    assert cycles("WHT(4) ⊗ I(2^14)", threads=2) == pytest.approx(cycles("WHT(4) ⊗ I(2^14)") / 2)
    in_y, in_work = ({"row_padding": "never", "overwrite": overwrite} for overwrite in (True, False))
    assert cycles("F(2^14)", radix=16, lowering=in_work) > cycles("F(2^14)", radix=16, lowering=in_y)
    hinted = stages.schedule(start("WHT(8) ⊗ I(4096)", target="avx2", lowering={"prefetch_bytes": 1024}))
    assert cycles_by_cause(hinted)["prefetches"] > 0


@pytest.mark.parametrize(
    ("target", "radix", "is_charged"), [("sse2", 4, False), ("sse2", 37, True), ("neon", 37, False)]
)
def test_the_cost_model_charges_for_bodies_that_outgrow_an_x86_core(target, radix, is_charged):
    program = stages.schedule(start(f"F({radix}^2)", target=target, radix=radix))
    assert ("fetching" in cycles_by_cause(program)) == is_charged


def test_a_footprint_counts_a_loop_that_moves_only_some_positions():
    program = stages.schedule(start("I(256) + Ones(256, 1) * I(1, 256)", "float64"))
    (pass_,) = program.passes
    (x,) = pass_.inputs

    def adding(element):
        """y[i] = x[i] + x[element]. Each element gives the two positions other hashes."""
        return pass_.redirected(
            lambda at: at._replace(position=at.position.shifted(element)) if at.position.is_fixed else at
        )

    assert {touched_bytes(adding(element), x, 0, program.machine) for element in range(32)} == {256 * 8}


def test_codelets_are_planned_by_their_instructions():
    (code,) = translated("F(20) ⊗ I(8)", target="avx2").codes
    steps = {step.before.n: step.rule for step in code.derivation.codelet_steps}
    assert steps == {20: "prime-factor", 4: "split-radix", 5: "conjugate-pairs"}
    (block,) = (step for step in code.derivation.program.passes[0].steps if isinstance(step, Block))
    assert block.expansion != block.formula


def test_the_c_reads_as_its_formula():
    translation = translated("param h[64]; Conv(h, 1000)", "float32", target="avx2", algorithm="fft")
    source = translation.source
    assert re.search(r"Conv\(h, 1000\): fft, a circulant of \d+ points, by complex transforms of \d+", source)
    assert re.search(r"for each x: \d+ passes, .*\n.*for the params: \d+ passes, ", translation.header)
    assert "param_h" in " ".join(translation.codes[0].bodies[""]) and "param0" not in source
    assert re.search(r"/\* T\(\d+, \d+\)( and [^,]+)?, .*\*/\n.* kernel_tp_twiddles\d\[", source)
    assert re.search(r"/\* prepared\d: \d+ scalars from pass \d+, which depend on h alone", source)
    for text in re.findall(r"/\* Pass.*?\*/", source, re.DOTALL):
        assert (text.count("("), text.count("[")) == (text.count(")"), text.count("]"))
