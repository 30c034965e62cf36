"""A target together with the settings that lowering needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.dtypes import DType, ScalarType, parse_dtype
from tpcc.machine.cores import core_for, priced_registers, usual_caches
from tpcc.machine.cpu import Caches, Core, Cpu
from tpcc.machine.lanes import lanes_for_moduli
from tpcc.machine.profiles import shipped
from tpcc.machine.registers import Register, for_a_pair
from tpcc.machine.target import Target

_LONGEST_STATIC_RESULT, _LONGEST_STATIC_RESULT_IN_SMALL_CODE = 4096, 256
_LARGEST_RADIX_IN_SMALL_CODE = 12


@dataclass(frozen=True)
class Lowering:
    """The choices that lowering makes for a kernel, or for one pass. Plans store them by these names."""

    narrower: int = 0
    """How many of the widest register types to leave unused."""
    lane_axis: str = "cheapest"
    """Whether the lanes should be contiguous in a pass's reads or in its writes."""
    layout: str = "cheapest"
    """How complex numbers lie between passes."""
    overwrite: bool = True
    """Whether passes work in place in y where they can, or keep to aligned scratch."""
    part_bytes: int = 16 << 10
    """Passes share loops until one iteration's data is this small.

    That data and its tables should then fit in the first cache.
    """
    loop_order: str = "reads"
    """Whether a pass's loops go through its reads in order, or its writes, or both."""
    table_bytes: int = 256 << 10
    """A longer table of twiddle factors is replaced by two short ones and a multiplication."""
    sums: int = 0
    """How many registers hold the sums of a dense matrix or a direct convolution; 0 lets the stage choose."""
    sums_across: int = 2
    """How many of the registers of sums lie side by side along the lanes."""
    prefetch_bytes: int = 1 << 20
    """A pass prefetches data that is larger than this."""
    layer_values: int = 0
    """Layers of small butterflies merge up to this many values; 0 leaves it to the cost model."""
    balance: int = 100
    """How many additions move to the multipliers, in per cent of the number that would even out the work."""
    pairs: str = "cheapest"
    """Which passes keep whole complex numbers in their registers."""
    row_padding: str = "cheapest"
    """Which scratch buffers get gaps between their rows, to keep those out of one cache set."""
    unrolled_instructions: int = 500
    """The loops of a kernel are unrolled if that leaves at most this many instructions."""
    maps: str = "cheapest"
    """Whether an operator's maps join the pass before them, the one after them, or neither."""
    as_for_speed: bool = False
    """Under `--optimize size`, the kernel keeps the code for speed, which is about as short."""


Setting = int | str | bool

# No data reaches 1 << 40 bytes, so that size turns a feature off.
PASS_CHOICES: dict[str, tuple[Setting, ...]] = {
    "narrower": (0, 1),
    "lane_axis": ("cheapest", "reads", "writes"),
    "loop_order": ("reads", "writes", "both"),
    "table_bytes": (16 << 10, 64 << 10, 256 << 10, 1 << 40),
    "sums": (0, 8, 12),
    "sums_across": (1, 2, 3, 4),
    "prefetch_bytes": (256 << 10, 1 << 20, 1 << 40),
    "balance": (0, 50, 100, 150),
    "pairs": ("cheapest", "never", "always"),
}
"""The settings that one pass may have for itself. A stage reads them from `Program.machine_for`."""

LOWERING_CHOICES: dict[str, tuple[Setting, ...]] = PASS_CHOICES | {
    "layout": ("cheapest", "interleaved", "planes"),
    "row_padding": ("cheapest", "never", "always"),
    "maps": ("cheapest", "never", "before", "after"),
    "unrolled_instructions": (0, 500, 1000),
    "overwrite": (True, False),
    "part_bytes": (8 << 10, 16 << 10, 32 << 10, 128 << 10, 1 << 40),
    "layer_values": (0, 1, 4, 8, 16, 32),
}
"""All the settings, with the values that the tuner tries. The last ones concern several passes at once."""

SHARED_PASS_SETTINGS = ("narrower", "lane_axis", "loop_order", "balance", "layout")
"""Those that can change the passes of a family over a range. Each such pass is one small tile."""

PassSettings = Mapping[str, Mapping[str, Setting]]
"""By a pass's name, the settings in which it differs from its kernel: {"F(64)/F(8)": {"pairs": "never"}}."""
NO_PASS_SETTINGS: PassSettings = {}


@dataclass(frozen=True)
class Machine:
    """A target at one element type, with the settings that lowering needs."""

    target: Target
    dtype: DType
    has_pin: bool = False
    """The user named an algorithm or a radix, so rules must leave a way to reach it."""
    keep_stages: bool = False
    """Small products stay separate passes, so that a pinned algorithm shows in the C."""
    keeps_radices: bool = False
    """The user pinned how Fourier transforms are factored, so their passes do not merge."""
    as_written: bool = False
    """Each factor that computes keeps a pass of its own. Permutations and diagonals may still join one."""
    wants_small_code: bool = False
    """The fewest bytes of code and constants that still give vector speed, for `--optimize size`."""
    constant_tables: bool = False
    """Every table of constants is static, so `init` computes none."""
    few_static_tables: bool = False
    """Only the shortest tables are static, as the file holds many kernels and a program uses few."""
    split: bool = False
    """Complex params have the split layout: real and imaginary parts in separate arrays."""
    in_place: bool = False
    threads: int = 1
    lowering: Lowering = Lowering()
    cpu: Cpu = field(default_factory=lambda: shipped("generic"))

    @cached_property
    def core(self) -> Core:
        return core_for(self.target, self.cpu)

    @property
    def caches(self) -> Caches:
        """A core without caches gets those of `generic`, so that its buffers lie as they would elsewhere."""
        return self.core.caches or usual_caches()

    @cached_property
    def registers(self) -> tuple[Register, ...]:
        registers = priced_registers(self.target, self.dtype.scalar, self.cpu)
        # The last register, which is the plain scalar, always stays.
        unused = min(self.lowering.narrower, len(registers) - 1)
        return registers[unused:]

    @property
    def register_count(self) -> int:
        return self.registers[0].count or self.target.register_count

    @property
    def argument_scalar(self) -> ScalarType:
        """The scalar type of x, y and the params, unless they hold samples. The lanes' type may differ."""
        return parse_dtype(self.dtype.name).scalar

    def with_settings(self, settings: Mapping[str, Any]) -> Machine:
        return replace(self, lowering=replace(self.lowering, **settings))

    def in_lanes(self, scalar: ScalarType) -> Machine:
        return replace(self, dtype=replace(self.dtype, scalar=scalar))

    def under(self, modulus: int) -> Machine:
        """For a part of the kernel with another modulus, which may need wider lanes."""
        arithmetic = self.dtype.arithmetic
        own = arithmetic.modulus if isinstance(arithmetic, Modular) else modulus
        scalar = lanes_for_moduli(self.target, [own, modulus], self.dtype.scalar.bits)
        return replace(self, dtype=replace(self.dtype, scalar=scalar, modulus=modulus))

    @property
    def lanes(self) -> int:
        return self.registers[0].lanes

    @property
    def largest_radix(self) -> int | None:
        """The largest composite codelet, if the code should be small. A small core always wants that."""
        return _LARGEST_RADIX_IN_SMALL_CODE if self.wants_small_code else self.target.style.largest_radix

    @cached_property
    def has_pairs(self) -> bool:
        """Whether a pass may keep whole complex numbers in its registers."""
        if self.lowering.pairs == "never":
            return False
        if any(register.is_complex for register in self.registers):
            return True
        return self.dtype.scalar.is_floating and any(map(for_a_pair, self.registers))

    def has_static_result(self, length: int) -> bool:
        """Whether the result of an `apply` of constants is a static table.

        `init` works out a long result instead, so that the C holds only the operand, which may be short.
        """
        longest = _LONGEST_STATIC_RESULT_IN_SMALL_CODE if self.wants_small_code else _LONGEST_STATIC_RESULT
        return self.constant_tables or length <= longest
