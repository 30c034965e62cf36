"""The loop form by itself: its expressions, its printers, and counts and strides known only at run time."""

import cffi
import numpy as np
import pytest

from tests.support.lowering import lowered
from tpcc.backends.c.module import print_module
from tpcc.backends.c.statics import Statics
from tpcc.backends.isa.targets import TARGETS
from tpcc.ir.expressions import Address, Cast, Pointer, Variable, linear, operation, text
from tpcc.ir.loops import Apply, Function, Let, Loop, Module, Runs, Store
from tpcc.ir.print_loops import function_lines
from tpcc.kernel.dtypes import DOUBLE, FLOAT64
from tpcc.machine.lowering import Machine
from tpcc.runtime.cache import shared_library

I, J = Variable("i"), Variable("j")  # noqa: E741


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (linear([(0, I), (3, 2)], 1), "7"),
        (linear([(-1, I), (4, J)], -2), "-i + 4 * j - 2"),
        (linear([(2, linear([(1, I)], 1))]), "2 * (i + 1)"),
        (linear([(-1, linear([(1, I), (1, J)]))], 5), "-(i + j) + 5"),
        (linear([(3, operation("/", I, 2))]), "3 * (i / 2)"),
        (operation("*", operation("/", I, 4), operation("%", I, 4)), "i / 4 * (i % 4)"),
        (linear([(1, operation("?:", operation("<", I, 3), I, 3)), (1, J)]), "(i < 3 ? i : 3) + j"),
        (operation("&", operation(">>", I, 1), 1), "(i >> 1) & 1"),
        (Cast(DOUBLE, linear([(1, I)], 1)), "(double)(i + 1)"),
        (Address(Variable("p", Pointer(DOUBLE)), linear([(-8, I)])), "p - 8 * i"),
    ],
)
def test_expressions_keep_their_meaning_in_c(expression, expected):
    assert text(expression) == expected


def test_the_printed_form():
    lines = function_lines(lowered("I(4) ⊗ F(2)", "float64", "sse2").module.functions[0])
    assert lines[0] == "function pass1(in0: const double*, out1: double*)"
    assert lines[1:3] == ["  unrolled for i0 in 0..2", "    p0: const double* = in0 + 4 * i0"]
    assert "    v0: double x 2 = load p0" in lines and any("= shuffle v0 v1" in line for line in lines)


def test_a_count_and_a_stride_may_be_run_time_values():
    machine = Machine(TARGETS["scalar"], FLOAT64)
    y, x = Variable("y", Pointer(DOUBLE)), Variable("x", Pointer(DOUBLE, is_const=True))
    count, stride = Variable("count"), Variable("stride")
    a, b = (Variable(name, machine.registers[0]) for name in "ab")
    body = (
        Let(a, Runs(1, (Address(x, operation("*", stride, I)),))),
        Let(b, Apply("add", (a, a))),
        Store(Runs(1, (Address(y, I),)), b),
    )
    function = Function("doubled", (y, x, count, stride), (Loop(I, 0, count, body),))
    statics = Statics("test")
    source = print_module(Module([function], {}, [], {}, 0), machine, "test", statics)
    assert list(statics.names) == ["test_doubled"]
    head = "void run(double *y, const double *x, ptrdiff_t count, ptrdiff_t stride)"
    caller = f'__attribute__((visibility("default"))) {head} {{ test_doubled(y, x, count, stride); }}'
    ffi = cffi.FFI()
    ffi.cdef(f"{head};")
    library = ffi.dlopen(str(shared_library({"test.c": f"#include <stddef.h>\n{source}\n{caller}\n"})))
    data, result = np.arange(20.0), np.zeros(6)
    library.run(ffi.from_buffer("double[]", result), ffi.from_buffer("double[]", data), 5, 3)
    assert result.tolist() == [0, 6, 12, 18, 24, 0]
