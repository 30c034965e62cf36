"""A pass is named after the leaves that it computes, and keeps that name through the stages."""

from dataclasses import replace
from itertools import count

import pytest

from tests.support.lowering import start
from tpcc.formula.nodes import Twiddle
from tpcc.formula.transforms import FastTransform
from tpcc.ir.pass_names import pass_names
from tpcc.ir.printing import sections
from tpcc.lower.stages import SCHEDULING, run, schedule
from tpcc.lower.vector.vectorize import vectorize

PAPER = "(F(2) ⊗ I(4)) * T(8, 4) * (I(2) ⊗ F(4)) * L(8, 2)"


def with_origins(text, *arguments, **settings):
    """The leaves that compute get the origins leaf1, leaf2 and so on, from the left."""
    numbers = count(1)

    def named(node):
        if isinstance(node, FastTransform | Twiddle):
            return replace(node, origin=f"leaf{next(numbers)}")
        return node.with_children(map(named, node.children)) if node.children else replace(node, origin="")

    program = start(text, *arguments, **settings)
    return replace(program, formula=named(program.formula))


def names(program):
    return list(pass_names(program.passes).values())


def test_a_pass_is_named_after_its_transform_and_not_what_has_joined_it():
    stages = [names(after) for _, after in run(SCHEDULING, with_origins(PAPER, target="sse2"))]
    assert stages[0] == ["copy before leaf3", "leaf3", "leaf2", "leaf1"]
    assert all(later == ["leaf3", "leaf1"] for later in stages[1:])


def test_copies_are_named_after_their_neighbours():
    program = with_origins("Shift(64, 5) * (F(8) ⊗ I(8)) * Shift(64, 3)", target="sse2")
    _, constructed = next(run(SCHEDULING, program))
    before, after = "copy before leaf1", "copy after leaf1"
    assert names(constructed) == [before, f"{before} (2)", "leaf1", after, f"{after} (2)"]


def test_the_copy_that_protects_x_takes_no_other_name():
    stages = dict(run(SCHEDULING, with_origins("J(64)", target="sse2", in_place=True)))
    assert names(stages[vectorize]) == ["copy"]
    assert names(stages[SCHEDULING[-1]]) == ["copy of x", "copy"]


@pytest.mark.parametrize(
    "lowering", [{"pairs": "always"}, {"part_bytes": 8 << 10, "table_bytes": 16 << 10}, {"narrower": 1}]
)
def test_names_do_not_depend_on_the_settings(lowering):
    usual, other = (
        names(schedule(with_origins("F(4096)", target="avx2", radix=8, lowering=each)))
        for each in ({}, lowering)
    )
    assert usual == other and len(set(usual)) == 4


def test_the_printer_shows_the_names():
    lines = sections(schedule(with_origins(PAPER, target="sse2")))["passes"]
    assert [line for line in lines if line.startswith("  name ")] == ["  name leaf3", "  name leaf1"]


def test_the_rules_give_the_names():
    program = schedule(start("F(64)", target="sse2", radix=8))
    assert names(program) == ["F(64)/F(8)#2", "F(64)/F(8)"]
