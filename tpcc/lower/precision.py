"""Which lanes an integer kernel may take, and the error that fixed point would have in them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import ldexp, sqrt

from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula, Modulo
from tpcc.formula.transforms import FastTransform, SlidingProduct
from tpcc.ir.passes import Buffer, Product
from tpcc.ir.ports import Ports
from tpcc.ir.program import Program
from tpcc.ir.ranges import Range
from tpcc.kernel.arithmetic import Modular
from tpcc.lower.construct.ranges import Ranges
from tpcc.lower.loops.body import build_bodies
from tpcc.machine.lanes import lanes_for_fixed_point, lanes_for_moduli
from tpcc.machine.lowering import Machine

# In units of the last place, rms. An estimate of this much leaves the true error under one unit.
_MOST_ERROR = 0.8
# Where sums halve, the estimate comes from the pass's graph. That is more accurate, so it needs less margin.
_MOST_HALVING_ERROR = 0.93


def lane_choices(
    machine: Machine, formulas: Sequence[Formula], ports: Ports | None = None, least_bits: int = 0
) -> list[Machine]:
    """The machine with each type of lane that may serve, the narrowest first."""
    arithmetic = machine.dtype.arithmetic
    if isinstance(arithmetic, Modular):
        moduli = [term.modulus for formula in formulas for term in walk(formula) if isinstance(term, Modulo)]
        # Lanes narrower than x and y need loads and stores that convert, and there are none for 64 bits.
        # With no ports, the formulas are only a part of a kernel, which has no x and y to convert.
        can_narrow = ports is not None and machine.dtype.scalar.bits != 64
        if not can_narrow:
            least_bits = max(least_bits, machine.dtype.scalar.bits)
        return [machine.in_lanes(lanes_for_moduli(machine.target, [arithmetic.modulus, *moduli], least_bits))]
    if not arithmetic.follows_ranges:
        return [machine]
    held = [machine.dtype.scalar]
    if ports:
        held += [port.samples for port in (ports.x, ports.y) if port.samples]
    return [*map(machine.in_lanes, lanes_for_fixed_point(machine.target, held, least_bits))]


def suits_lanes(program: Program) -> bool:
    """Lanes whose sums halve cannot run a pass that sums over a loop, which needs a wide accumulator."""
    return not (program.machine.dtype.scalar.halves and any(pass_.reduces for pass_ in program.passes))


def _result(program: Program) -> Range | None:
    """The range of y, with the noise of all the roundings before it.

    None outside fixed point, or if the lanes cannot run the program.
    """
    if not (program.machine.dtype.arithmetic.follows_ranges and suits_lanes(program)):
        return None
    noises: dict[Buffer, float] = {}
    for pass_ in program.passes:
        read = [noises.get(buffer, 0) for buffer in pass_.inputs]
        # The relative errors of two factors add up. Any other result is taken to be as noisy as its
        # worst input.
        multiplies_inputs = any(isinstance(step, Product) for step in pass_.steps)
        inherited = sum(read) if multiplies_inputs else max(read, default=0)
        for buffer in pass_.outputs:
            noises[buffer] = max(noises.get(buffer, 0), inherited + _own_noise(buffer, program))
    results = []
    for buffer, noise in noises.items():
        if buffer.is_y and buffer.range:
            results.append(buffer.range._replace(noise=buffer.range.noise + noise))
    return max(results, key=lambda range_: range_.noise, default=None)


def _own_noise(buffer: Buffer, program: Program) -> float:
    """The noise that the buffer's writers add by rounding, as a fraction of the buffer's power."""
    scalar, range_ = program.machine.dtype.scalar, buffer.range
    if range_ is None:
        return 0
    if scalar.halves and range_.power:
        # That error counts squared last places, and a last place is 2^exponent.
        return ldexp(_halving_errors(program)[buffer], 2 * range_.exponent(scalar)) / range_.power
    return range_.rounding_noise(scalar)


@lru_cache(maxsize=4)
def _halving_errors(program: Program) -> Mapping[Buffer, float]:
    """For each buffer, the mean square error that its writers add, counted in units of its last place."""
    totals, counts = defaultdict[Buffer, float](float), Counter[Buffer]()
    for pass_, body in (program.bodies or build_bodies(program).bodies).items():
        for (buffer, _), error in body.errors.items():
            totals[buffer] += error * pass_.iterations
            counts[buffer] += pass_.iterations
    return {buffer: total / counts[buffer] for buffer, total in totals.items()}


def in_window(program: Program, length: int) -> Range | None:
    """The range of `length` results of the program, which may come from several calls."""
    result = _result(program)
    # `Range.length` bounds the L2 norm, and each of the `length` results is at most `radius`.
    return result and result._replace(length=result.radius * sqrt(length))


def expected_error(program: Program, full_scale: float = 1) -> float:
    """About the rms error of a scalar of y in units of its last place, for x of full scale.

    `full_scale` is the value that y's largest integer stands for. The error is 0 outside fixed point.
    """
    if not (result := _result(program)):
        return 0
    unit = ldexp(full_scale, 1 - program.machine.argument_scalar.bits)
    # Where sums halve, the noise has the rounding of y in it already.
    # Otherwise, rounding to a whole unit adds a mean square error of 1/12.
    last_rounding = 0 if program.machine.dtype.scalar.halves else 1 / 12
    return sqrt(result.noise * result.power / unit**2 + last_rounding)


def is_precise(program: Program, full_scale: float = 1) -> bool:
    most = _MOST_HALVING_ERROR if program.machine.dtype.scalar.halves else _MOST_ERROR
    return suits_lanes(program) and expected_error(program, full_scale) <= most


def is_precise_once_scaled(program: Program, node: Formula) -> bool:
    """Like `is_precise`, for a part of a formula. Another factor is assumed to scale its results to fit."""
    result = _result(program)
    if result is None or not result.power:
        return suits_lanes(program)
    # Say that the node is a transform with entries of size a. The full scale of y is then cols·a.
    # Uniform x has a power of 1/3, so y has the power cols·a²/3, and cols·a = √(3·cols·power).
    # Cosine entries give half that power, so the 3 becomes 6.
    has_cosines = isinstance(node, FastTransform) and node.has_cosine_entries
    power_divisor = 6 if has_cosines else 3
    full_scale = sqrt(power_divisor * node.cols * result.power)
    if isinstance(node, SlidingProduct) and node.keeps_sizes:
        # The taps differ in size, so the full scale is the proved bound on y for a real x.
        ranges = Ranges(program.machine)
        x_range = ranges.of_argument(node.cols, parts=1, samples=None)
        full_scale = (ranges.after(node, x_range) or result).peak
    return not full_scale or is_precise(program, full_scale)
