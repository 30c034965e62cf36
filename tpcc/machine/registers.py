"""A register type: its lanes and its instructions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.prices import Effort, Prices

FUNCTION_OPERANDS = {
    **dict.fromkeys(("sqrt", "abs", "floor", "round", "exp", "log", "log2", "log10", "log1p"), 1),
    **dict.fromkeys(("sin", "cos", "tanh", "sinh", "cosh"), 1),
    **dict.fromkeys(("div", "copysign", "max", "min", "at_least", "at_most", "atan2", "hypot", "pow"), 2),
    "max_size": 2,
    **dict.fromkeys(("if_less", "if_at_most", "if_equal"), 4),
}
"""The functions that every floating-point register has, beside its `operations`. Most are as in NumPy.

    at_least, at_most               max and min, for a b that is not NaN
    max_size                        max of two results of abs, whose sign bits are clear
    if_less, if_at_most, if_equal   c where a < b, a ≤ b or a = b, and else d
"""

SCALABLE_SEGMENT = 64
"""The iterations that share a row of a table, where the length of a register is known only at run time."""


def subset_sums(weights: list[int]) -> list[int]:
    """Entry n is the sum of the weights of n's bits: [1, 10] gives [0, 1, 10, 11]."""
    sums = [0]
    for weight in weights:
        sums += [total + weight for total in sums]
    return sums


@dataclass(frozen=True)
class Shuffle:
    """Two instructions that turn a pair of registers into another pair.

    Number the pair's elements in binary, the top bit telling the registers apart. Bit p of an element's new
    number is bit `bits[p]` of its old one. So (1, 0) turns (a0, a1), (b0, b1) into (a0, b0), (a1, b1).
    """

    bits: tuple[int, ...]
    first: str
    second: str
    cost: float = 1.0
    """The cycles of each instruction, as a multiple of `Prices.shuffle`."""

    @property
    def sources(self) -> list[int]:
        """For each element of the new pair, its number in the old one."""
        return subset_sums([1 << old for old in self.bits])


Moves = tuple[Mapping[int, str], Mapping[int, tuple[str, ...]]]
"""A register's loads and stores."""


class Helper(NamedTuple):
    """An inline C function. Format strings and other helpers call it as `@name`."""

    summary: str
    result: str
    parameters: tuple[str, ...]
    lines: tuple[str, ...]
    always_inline: bool = True
    """Otherwise the C compiler decides. That suits a function which is long on some cores."""
    is_rare: bool = False
    """It is seldom called, and stays out of line."""


class Scalable(NamedTuple):
    """For a strided register whose length is known only at run time. Its C has the vector length in `vl`."""

    length: str
    """The vector length to take when `{0}` elements are left."""
    moves: Callable[[ScalarType | None], Mapping[str, str]]
    """Takes the type of the memory's samples, if any. Gives the C of load, strided load, gather, store,
    strided store and scatter. `{s}` is the stride, and `{at}` points to the positions."""


class Primitives(NamedTuple):
    """The instructions from which `tpcc.elementary` builds the functions of a floating-point register.

    They work on three kinds of value: reals, the bits of reals as unsigned integers, and masks.
    """

    scalar: ScalarType
    lanes: int
    """The most that a register holds."""
    real_type: str
    bits_type: str
    mask_type: str
    operations: Mapping[str, str]
    """The C of each primitive, on operands a, b and c.

    Reals:
        splat, add, sub, mul, div, sqrt
        less, less_equal, equal         masks, which are false for NaN
        to_bits
        load, store, first_lane         only for vectors. A store puts b at the address a
    Bits:
        splat_bits, add_bits, and_bits, or_bits, xor_bits, from_bits
        shift_left, shift_right         by b, which is a number
        top_bit                         a mask
    Masks:
        select                          the real b where a holds, and else c
        both, either
        all                             a condition of C: whether a holds in every lane
    Optional:
        fma, fnma                       a·b + c and c − a·b, only if they are sure to round once
        scale                           a·2^b, for any whole b
        exponent                        floor(log2 |a|)
        mantissa                        a over a power of two, in [3/4, 3/2). It is ±1 for 0 and infinity,
                                        and NaN below 0
        any function by its name, such as floor. It replaces the general algorithm
    """
    times: Mapping[str, float] = {}
    """How many additions take as long as a primitive. `elementary/catalog.py` has the defaults."""
    helpers: Mapping[str, Helper] = {}
    length: str = ""
    """The C variable that holds the vector length, if the instructions take one."""
    serves_a_scalar: bool = False
    """The operands are scalars. Each is put into all the lanes, and the first lane gives the result."""

    @property
    def name(self) -> str:
        """The ending of its helpers' names, such as f32x8."""
        scalar = f"f{self.scalar.bits}"
        if self.length:
            return f"{scalar}v"
        return f"{scalar}x{self.lanes}" if self.lanes > 1 else scalar


def _no_permutation(_order: tuple[int, ...]) -> str | None:
    return None


@dataclass(frozen=True, eq=False)
class Register:
    """A register type and the C that works on it, as format strings.

    An address formats as a pointer with `{0}`, and as the element there with `{0:e}`. `{1:+3}` is the
    distance from the first address to 3 scalars past the second.
    """

    c_type: str
    scalar: ScalarType
    lanes: int
    operations: Mapping[str, str]
    """The C of each operation, on operands a, b and c. Every register has splat, add, sub and mul.

    Floating point:
        neg
        keep                            a if b > 0, else 0
        saturate                        a within b and c, and 0 for NaN
        fma, fms, fnma                  a·b + c, a·b − c and c − a·b, where they exist
        fmaddsub                        optional: a·b − c and a·b + c by turns
        hold                            optional: a itself, kept in a register
        alternate                       the scalars a and b by turns, in a vector
    or, in place of alternate, instructions for whole complex numbers:
        add_turned, sub_turned          a ± i·b
        complex_mul, conjugate_mul      a times b, or times its conjugate

    All integers:
        and, shift_right                a shift is by `{n}` bits
        factor                          optional: in place of splat, for a constant in a product
    Residues (`backends.isa.doubles` adds more):
        mulhi                           the product's high half
        reduce                          a − b, unless a < b; b is at most half the word
        below                           c if a < b, else 0
    Fixed point:
        shift_left, saturate
        mul                             in 64-bit lanes, its operands have 32 bits
    Fixed point that halves:
        add, sub, neg, shift_left       these saturate
        shift_right, mul                these round, and mul keeps the high half
        half_add, half_sub, half_add_turned, half_sub_turned        these round down
        half_add_up                     rounds up
    """
    loads: Mapping[int, str]
    """For each run length, how to fill a register from that many consecutive scalars at each address."""
    stores: Mapping[int, tuple[str, ...]]
    """For each run length, the statements that store the register `{v}`: one for each run, or one scatter."""
    shuffles: tuple[Shuffle, ...] = ()
    """The first one separates even elements from odd ones."""
    permutation: Callable[[tuple[int, ...]], str | None] = _no_permutation
    """The C that gives lane i the lane order[i] of `{0}`, if one instruction does."""
    masked: Callable[[int], tuple[str, str]] | None = None
    """The load and the store of only the first few lanes, where they are as quick as whole ones."""
    pair: tuple[str, str] | None = None
    """For a register of four lanes, the load and the store of only the first two. It clears the others."""
    sample_moves: Callable[[ScalarType], Moves] | None = None
    """The moves for memory that holds samples of another type. Any run length but 1 may be missing."""
    strided: bool = False
    """Loads and stores take any stride, and a vector length cuts the last segment short."""
    scalable: Scalable | None = None
    """Set if the length is known only at run time. `lanes` is then only the cost model's guess."""
    gather: float = 0
    """The cycles of a gather or scatter, as a multiple of a whole load's or store's. 0 if there is none."""
    effort: Effort = Effort()
    prices: Prices = Prices()
    """A target does not set the prices. `Machine.registers` works them out from the CPU's profile."""
    filled: int | None = None
    """How many lanes its loads and stores move, if not all."""
    overwrites_addend: bool = False
    """A fused multiply-add writes over its addend, so forming both a ± b·c needs a copy of a."""
    count: int | None = None
    """How many such registers the machine has, where that is not the target's `register_count`."""
    primitives: Callable[[], Primitives] | None = None
    """For floating point: what the functions of `FUNCTION_OPERANDS` are built from."""

    def has(self, operation: str) -> bool:
        return operation in self.operations or (operation in FUNCTION_OPERANDS and bool(self.primitives))

    @property
    def fused(self) -> bool:
        return "fma" in self.operations

    @property
    def is_complex(self) -> bool:
        return "complex_mul" in self.operations

    @property
    def segment(self) -> int:
        """The most iterations in a segment."""
        return SCALABLE_SEGMENT if self.scalable else self.lanes

    @property
    def lane_bits(self) -> int:
        return self.lanes.bit_length() - 1


def for_a_pair(register: Register) -> Register | None:
    """The register as it holds one complex number, if it can."""
    if register.pair:
        return partly_filled(register, 2, register.pair)
    return register if register.lanes == 2 else None


@cache
def partly_filled(register: Register, lanes: int, moves: tuple[str, str]) -> Register:
    """The register as it is used for a run of fewer scalars than it holds."""
    load, store = moves
    # The moves are listed under the full run length, so each is planned as one whole load or store.
    return replace(register, loads={register.lanes: load}, stores={register.lanes: (store,)}, filled=lanes)


@cache
def on_samples(register: Register, samples: ScalarType | None) -> Register:
    """The register with the loads and stores that convert from and to that type."""
    if samples is None or samples.c_name == register.scalar.c_name or register.sample_moves is None:
        return register
    loads, stores = register.sample_moves(samples)
    return replace(register, loads=loads, stores=stores)
