"""C loops that apply each function on each floating-point register, whether or not a pass would choose it."""

from types import SimpleNamespace

import numpy as np

from tests.support.c_jobs import Job, run_jobs
from tests.support.function_samples import errors_in_ulp
from tpcc.backends.c.spelling import Speller
from tpcc.backends.c.statics import Statics
from tpcc.backends.isa.targets import TARGETS
from tpcc.kernel.dtypes import parse_dtype
from tpcc.machine.lowering import Machine
from tpcc.machine.registers import FUNCTION_OPERANDS


def _loop(speller, name, register):
    """The body of a function that takes the rows of operands x, each of length n."""
    places = [f"x + {row} * n + i" for row in range(FUNCTION_OPERANDS[name])]
    spelled, start = register.primitives().operations, ""
    if register.c_type == register.scalar.c_name:
        spelled, step = {"load": "*({0})", "store": "*({0}) = {1}"}, 1
    elif register.scalable:
        start, step = f"const size_t vl = {register.scalable.length.format('n - i')};", "vl"
    else:
        step = register.lanes
    value = speller.spell(speller.operation(name, register), *(f"a{row}" for row in range(len(places))))
    loads = (
        f"const {register.c_type} a{row} = {spelled['load'].format(at)};" for row, at in enumerate(places)
    )
    store = spelled["store"].format("y + i", f"({value})")
    return f"for (size_t i = 0; i < n;) {{ {start} {' '.join(loads)} {store}; i += {step}; }}"


def loops(target, dtype, names=tuple(FUNCTION_OPERANDS), widest_only=False):
    """The C of `run`, which fills a row of y for each of its `cases`."""
    description, element = TARGETS[target], parse_dtype(dtype)
    statics = Statics("k_tp")
    speller = Speller(statics, Machine(description, element))
    registers = description.registers[element.scalar][: 1 if widest_only else None]
    cases = [(name, register) for name in names for register in registers]
    parameters = f"({element.c_scalar} *y, const {element.c_scalar} *x, size_t n)"
    calls = []
    for number, case in enumerate(cases):
        head = speller.static_head(f"void loop{number}{parameters}", {})
        speller.define(f"{head}\n{{ {_loop(speller, *case)} }}")
        calls.append(f"loop{number}(y + {number} * n, x, n);")
    headers = ("stddef.h", "stdint.h", *statics.headers, *description.includes)
    lines = [
        *(f"#include <{name}>" for name in headers),
        speller.text(),
        f"void run{parameters}",
        "{",
        *calls,
        "}\n",
    ]
    return SimpleNamespace(source="\n".join(lines), header=f"void run{parameters};", cases=cases)


def errors_of(program, toolchain, operands, flushes=False):
    """For each case of the program, the error of each result."""
    count = operands.shape[1]
    arrays = {"x": operands.ravel(), "y": np.zeros(len(program.cases) * count, operands.dtype)}
    (after,) = run_jobs(program, toolchain, [Job(arrays, [f"run(y, x, {count});"], "1")])
    return {
        (name, register.c_type): errors_in_ulp(name, operands[: FUNCTION_OPERANDS[name]], results, flushes)
        for (name, register), results in zip(program.cases, after["y"].reshape(-1, count), strict=True)
    }
