"""The checkers refuse each kind of unsound program."""

from dataclasses import replace

import pytest

from tests.support.c_builds import matrix
from tests.support.catalog import operator_catalog, translated
from tests.support.checked_kernels import check_kernels
from tests.support.lowering import around, lowered
from tpcc.ir.check_loops import check_loops
from tpcc.ir.check_passes import Unsound, check_passes
from tpcc.ir.expressions import Address, linear
from tpcc.ir.loops import Let, Loop, Runs, Store
from tpcc.ir.program import Location
from tpcc.lower.memory.storage import allocate


@pytest.fixture
def program():
    return around(allocate, "F(64)", radix=4, algorithm="pease", lowering={"overwrite": False})[1]


def with_pass(program, number, new):
    old, passes = program.passes[number], list(program.passes)
    passes[number] = new
    return replace(program, passes=passes, segments={**program.segments, new: program.segments[old]})


def test_an_access_out_of_bounds(program):
    moved = program.passes[0].redirected(lambda access: access._replace(position=access.position.shifted(1)))
    with pytest.raises(Unsound, match="pass 1 leaves its buffer"):
        check_passes(with_pass(program, 0, moved))


def test_a_read_before_the_write(program):
    with pytest.raises(Unsound, match="pass 1 reads what is unwritten"):
        check_passes(replace(program, passes=[program.passes[i] for i in (1, 0, 2)]))


def test_live_data_overwritten(program):
    together = {
        buffer: place if place.argument else Location(None) for buffer, place in program.locations.items()
    }
    with pytest.raises(Unsound, match="pass 2 overwrites another segment's input"):
        check_passes(replace(program, locations=together))


def test_y_written_in_part(program):
    last = program.passes[-1]
    with pytest.raises(Unsound, match="a part of y is unwritten"):
        check_passes(with_pass(program, -1, replace(last, stores=last.stores[1:])))


def test_a_value_used_before_it_is_made(program):
    last = program.passes[-1]
    with pytest.raises(Unsound, match="before it is made"):
        check_passes(with_pass(program, -1, replace(last, loads={})))


def rewritten(body, change):
    """The statements with `change` applied to each, which gives a list."""
    statements = (replace(s, body=rewritten(s.body, change)) if isinstance(s, Loop) else s for s in body)
    return tuple(new for statement in statements for new in change(statement))


def shifted_loads(distance):
    def change(statement):
        if not (isinstance(statement, Let) and isinstance(statement.value, Runs)):
            return [statement]
        addresses = (Address(a.pointer, linear([(1, a.offset)], distance)) for a in statement.value.addresses)
        return [replace(statement, value=replace(statement.value, addresses=tuple(addresses)))]

    return change


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (shifted_loads(1), "out of bounds"),
        (lambda s: [replace(s, end=s.end - 1)] if isinstance(s, Loop) else [s], "a part of y is undefined"),
        (
            lambda s: [] if isinstance(s, Store) and s.place.addresses[0].offset else [s],
            "a part of y is undefined",
        ),
        (lambda s: [] if isinstance(s, Let) and s.variable.name == "v0" else [s], "v0 is not defined"),
    ],
)
def test_unsound_loops(change, fault):
    module = lowered("F(64)", target="sse2", radix=8).module
    module.functions[0].body = rewritten(module.functions[0].body, change)
    with pytest.raises(Unsound, match=fault):
        check_loops(module)


@pytest.mark.parametrize("text", ["J(200)", "kernel k(a[200], b[200]) = (J(200) * a) * b"])
def test_loops_that_overwrite_what_another_iteration_reads(text):
    module = lowered(text, target="sse2").module
    with pytest.raises(Unsound, match="a part of y is undefined"):
        check_loops(module, in_place=True)


@pytest.mark.parametrize(
    ("target", "dtype"),
    matrix(("avx512", "sse2", "xmp"), ("float32", "mod:998244353"), quick=[("sse2", "mod:998244353")]),
)
def test_operators_of_every_kind_are_sound_in_place(target, dtype):
    check_kernels(translated(operator_catalog(dtype), dtype, target=target, in_place=True).codes)


def test_only_the_first_argument_shares_the_memory_of_y():
    check_loops(lowered("kernel k(a[200], x[200]) = a * (J(200) * x)", target="sse2").module, in_place=True)
