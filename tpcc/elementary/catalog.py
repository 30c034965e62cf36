"""Each function's algorithm, and what it costs."""

from __future__ import annotations

from functools import lru_cache

from tpcc.elementary import basic, circular, exponentials, logarithms, powers
from tpcc.elementary.values import Algorithm, Trace
from tpcc.machine.registers import FUNCTION_OPERANDS, Register

_ALGORITHMS: dict[str, Algorithm] = {
    "div": basic.divide,
    "sqrt": basic.sqrt,
    "abs": basic.magnitude,
    "floor": basic.floor,
    "round": basic.nearest,
    "copysign": basic.copysign,
    "max": basic.maximum,
    "max_size": basic.max_size,
    "min": basic.minimum,
    "at_least": basic.at_least,
    "at_most": basic.at_most,
    "if_less": basic.if_less,
    "if_at_most": basic.if_at_most,
    "if_equal": basic.if_equal,
    "exp": exponentials.exp,
    "tanh": exponentials.tanh,
    "sinh": exponentials.sinh,
    "cosh": exponentials.cosh,
    "log": logarithms.log,
    "log2": logarithms.log2,
    "log10": logarithms.log10,
    "log1p": logarithms.log1p,
    "sin": circular.sin,
    "cos": circular.cos,
    "atan2": circular.atan2,
    "hypot": circular.hypot,
    "pow": powers.power,
}
_FREE = dict.fromkeys(("argument", "splat", "splat_bits", "to_bits", "from_bits", "settled"), 0.0)
# For each width, how many additions a core starts in the time of one of these. They are typical of x86.
_SLOW = {32: {"div": 8.0, "sqrt": 11.0}, 64: {"div": 13.0, "sqrt": 20.0}}
_TEST_AND_BRANCH = 2


@lru_cache(maxsize=256)
def traced(name: str, register: Register) -> Trace:
    assert register.primitives
    return Trace(register.primitives(), _ALGORITHMS[name], FUNCTION_OPERANDS[name])


@lru_cache(maxsize=256)
def function_instructions(name: str, register: Register) -> float:
    """The time that the function takes on ordinary numbers, in additions of that register."""
    trace = traced(name, register)
    times = {**_FREE, **_SLOW[trace.width], **trace.primitives.times}
    needed, total = set(trace.needed(trace.result)), 0.0
    if trace.detour:
        needed.update(trace.needed(trace.detour.usual))
        total += _TEST_AND_BRANCH
    operations = [step.operation for step, number in trace.steps.items() if number in needed]
    return total + sum(times.get(operation, 1) for operation in operations)
