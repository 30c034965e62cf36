"""The public functions pass the checker for each kind of call, and fail it once a fault is put in."""

from dataclasses import fields, is_dataclass, replace

import pytest

from tests.support.catalog import translated
from tests.support.checked_kernels import check_kernels
from tests.support.toolchains import sampled
from tpcc.entry.check import check_entry_points
from tpcc.ir import loops
from tpcc.ir.check_passes import Unsound
from tpcc.ir.expressions import Address, Operation, Variable, linear
from tpcc.ir.print_loops import function_lines
from tpcc.machine.target import Target

FILTER = "param h[31]; stream(Conv(h, 8), 8, 8)"
KERNELS = {
    "prepared": ("param h[24]; Diag(h) * F(24)", "complex64", {"target": "sse2"}),
    "tables": ("F(2^13)", "complex128", {"target": "sse2"}),
    "batch": ("F(8)", "complex64", {"target": "sse2", "batch": True}),
    "batch in place": ("F(8)", "complex64", {"target": "sse2", "batch": True, "in_place": True}),
    "split batch": ("param h[6]; Diag(h)", "complex64", {"target": "sse2", "batch": True, "layout": "split"}),
    "batch that ignores x": ("O(8)", "float32", {"target": "sse2", "batch": True}),
    "window": (FILTER, "float32", {"target": "sse2"}),
    "carry": ("stream(vstack(I(4), J(4), I(4)), 4, 4)", "float32", {"target": "sse2"}),
    "push": (FILTER, "float32", {"target": "sse2", "push": True}),
    "family": ("kernel k = F(n) for n in [6, 128]", "complex64", {"target": "sse2"}),
    "portable": ("F(128)", "complex64", {"target": "portable"}),
    "ranks": ("param h[64]; Diag(h) * F(64)", "complex64", {"target": "sse2", "ranks": 4}),
    "all": ("kernel k = F(n) for n in [4, 8]", None, {"target": "portable", "ranks": 2, "batch": True}),
}


@pytest.fixture(scope="module")
def codes_of():
    made = {}

    def codes(kind):
        if kind not in made:
            text, dtype, options = KERNELS[kind]
            made[kind] = translated(text, dtype, **options).codes
        return made[kind]

    return codes


@pytest.mark.parametrize("kind", sampled(KERNELS, *set(KERNELS) - {"tables", "all"}))
def test_each_kind_of_call_is_sound(kind, codes_of):
    check_kernels(codes_of(kind))


def rewritten(node, change):
    """With `change` applied to each statement and value in it, innermost first. None drops a statement."""
    if type(node) is tuple:
        parts = (rewritten(part, change) for part in node)
        return tuple(part for part in parts if part is not None)
    if not is_dataclass(node) or isinstance(node, loops.Function | Target):
        return node
    if not isinstance(node, Variable):
        node = replace(node, **{f.name: rewritten(getattr(node, f.name), change) for f in fields(node)})
    return change(node)


def dropping(is_dropped):
    return lambda node: None if is_dropped(node) else node


def changing(kind, new):
    return lambda node: new(node) if isinstance(node, kind) else node


def renaming(old, new):
    return changing(Variable, lambda node: replace(node, name=new) if node.name == old else node)


def moving(pointer, distance):
    """Each address that is formed from that pointer."""

    def moved(address):
        if address.pointer.name != pointer:
            return address
        return Address(address.pointer, linear([(1, address.offset)], distance))

    return changing(Address, moved)


def with_operator(old, new):
    return changing(Operation, lambda node: replace(node, operator=new) if node.operator == old else node)


def without_writes_to(pointer):
    return dropping(lambda node: isinstance(node, loops.Write) and node.address.pointer.name == pointer)


def without(kind):
    return dropping(lambda node: isinstance(node, kind))


def in_case(note, change):
    return changing(loops.Case, lambda case: rewritten(case, change) if case.note == note else case)


def needless(_):
    return loops.Let(Variable("z"), 0)


def longer(part):
    return replace(part, bytes=part.bytes + 4)


def skipping_rank_3(call):
    is_other_rank = Operation("!=", (Variable("rank"), 3))
    return loops.If(is_other_rank, (call,)) if call.function.name == "fill" else call


FAULTS = {
    "a window past its area": ("window", "", moving("area1", 8), "out of bounds"),
    "a window that moves back late": ("window", "", with_operator(">=", ">"), "out of bounds"),
    "a history that is not cleared": ("window", "_init", without_writes_to("area1"), "y is undefined"),
    "a counter that is not cleared": (
        "window",
        "_init",
        without_writes_to("counters"),
        "before it is written",
    ),
    "a leftover past its room": ("push", "_push", moving("x_leftover", 8), "out of bounds"),
    "a full block that waits": ("push", "_push", with_operator(">=", ">"), "returns 8, not 16"),
    "a flush without zeros": ("push", "_flush", without_writes_to("x_leftover"), "y is undefined"),
    "a flush without a reset": ("push", "_flush", without_writes_to("marks"), "out of bounds"),
    "a bound that is too small": (
        "push",
        "_bound",
        changing(loops.Return, lambda _: loops.Return(8)),
        "bound",
    ),
    "a carry that is not cleared": ("carry", "_init", without_writes_to("carries"), "y is undefined"),
    "a stride for a step": ("batch", "_batch", renaming("y_step", "y_stride"), "y is undefined"),
    "a step for a stride": (
        "batch",
        "_batch",
        renaming("x_stride", "x_step"),
        "out of bounds",
    ),
    "a last tile that does not start early": ("batch", "_batch", with_operator(">", "=="), "does not end"),
    "tiles past the end": ("batch", "_batch", with_operator("/", "*"), "out of bounds"),
    "a vector that is not gathered": ("batch", "_batch", without_writes_to("x_copy"), "y is undefined"),
    "tables that are not filled": ("tables", "_init", without(loops.Call), "y is undefined"),
    "a param that is not kept": ("prepared", "_prepare", without_writes_to("kept1"), "y is undefined"),
    "a part past the end of work": ("tables", "", moving("w", 16), "a part of work is out of bounds"),
    "parts of work that overlap": ("ranks", "", changing(loops.InWork, longer), "overlap"),
    "a member that is not chosen": ("family", "_init", without_writes_to("member"), "before it is written"),
    "one member with no call": ("family", "", in_case("k[128]", without(loops.Call)), r"k\[128\].*undefined"),
    "one target with no call": ("portable", "", in_case("neon", without(loops.Call)), "for neon.*undefined"),
    "an exchange that is left out": ("ranks", "", without(loops.AllToAll), "y is undefined"),
    "an exchange of too much": (
        "ranks",
        "",
        changing(loops.AllToAll, lambda exchange: replace(exchange, block=exchange.block + 1)),
        "out of bounds",
    ),
    "a communicator that is not kept": ("ranks", "_init", without(loops.KeepCommunicator), "not been kept"),
    "one rank with no slice": ("ranks", "_init", changing(loops.Call, skipping_rank_3), "rank 3.*undefined"),
    "any number of ranks": ("ranks", "_init", with_operator("!=", "<"), "a communicator of the wrong size"),
    "a variable that is not used": ("batch", "_batch", changing(loops.Comment, needless), "z is never used"),
}


@pytest.mark.parametrize("kind", ["window", "batch", "family", "ranks"])
def test_rewriting_alone_puts_in_no_fault(kind, codes_of):
    for function in codes_of(kind)[0].functions.values():
        assert rewritten(function.body, lambda node: node) == function.body


@pytest.mark.parametrize(("kind", "suffix", "change", "message"), FAULTS.values(), ids=FAULTS)
def test_the_checker_finds(kind, suffix, change, message, codes_of):
    members = codes_of(kind)
    functions = members[0].functions
    faulty = replace(functions[suffix], body=rewritten(functions[suffix].body, change))
    assert faulty.body != functions[suffix].body
    with pytest.raises(Unsound, match=message):
        check_entry_points(members, {**functions, suffix: faulty})


@pytest.mark.parametrize(
    ("kind", "suffix", "line"),
    [
        ("batch in place", "_batch", "break"),
        ("window", "", "counters[0] = counters[0] + 1"),
        ("family", "_rows", "case n == 128"),
        ("portable", "_init", "best = the first that runs of avx512, avx2, avx, sse2, neon, scalar"),
        ("ranks", "_init", "ranks = the size of comm"),
        ("ranks", "", "exchange buffer1 into y, 8 scalars with each rank"),
    ],
)
def test_entry_points_as_text(kind, suffix, line, codes_of):
    assert line in map(str.strip, function_lines(codes_of(kind)[0].functions[suffix]))
