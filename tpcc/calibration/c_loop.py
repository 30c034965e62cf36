"""A C loop to be timed, the statements that it is made of, and the file that holds all the loops.

The macros HIDE and USE, in templates/calibration.c.j2, keep the C compiler from dropping or merging the work.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tpcc.backends.c.templates import render
from tpcc.backends.isa.scalar import plain
from tpcc.kernel.dtypes import DOUBLE
from tpcc.machine.registers import Register
from tpcc.machine.target import Target

DOUBLE_BYTES = 8
C_TYPES = """\
typedef struct {
    double *data;
    const uint32_t *order;
    size_t blocks, position;
} tpcc_calibration_walk;
typedef void (*tpcc_calibration_loop)(tpcc_calibration_walk *walk, size_t count);"""


class TimedLoop(NamedTuple):
    """Its statements may use the pointer `p` to the data, and `walk`."""

    before: Sequence[str]
    body: Sequence[str]
    units: int
    """How many of the things that it times are in one iteration: instructions, calls or cache lines."""


class _ByteOffset(NamedTuple):
    """An address for a register's loads and stores. For 16 bytes, `{0}` is `p + 2` and `{0:e}` is `p[2]`."""

    offset: int

    def __format__(self, specification: str) -> str:
        index = self.offset // DOUBLE_BYTES
        return f"p[{index}]" if specification == "e" else f"p + {index}"


@dataclass(frozen=True)
class Statements:
    """C statements on one type of register. An offset counts bytes from `p`."""

    register: Register

    @property
    def bytes(self) -> int:
        return self.register.lanes * DOUBLE_BYTES

    @property
    def bits(self) -> int:
        """As in `Pipes`: 0 for scalars."""
        return 8 * self.bytes if self.register.lanes > 1 else 0

    def declare(self, *names: str) -> list[str]:
        """Declares registers that hold ones, so that no sum or product overflows or becomes subnormal."""
        ones = self.register.operations["splat"].format("1.0")
        return [f"{self.register.c_type} {name} = {ones}; HIDE({name});" for name in names]

    def sum(self, a: str, b: str) -> str:
        return self.register.operations["add"].format(a, b)

    def product(self, chained: str, other: str) -> str:
        """chained·other, or with fused multiply-adds other·other + chained."""
        if self.register.fused:
            return self.register.operations["fma"].format(other, other, chained)
        return self.register.operations["mul"].format(chained, other)

    def shuffled(self, a: str, b: str) -> str:
        # A shuffle is a pair of instructions. We time the second, since on NEON clang would turn the first
        # into two moves.
        return self.register.shuffles[0].second.format(a, b)

    def loaded(self, offset: int) -> str:
        return self.register.loads[self.register.lanes].format(_ByteOffset(offset))

    def assign(self, name: str, value: str) -> str:
        return f"{name} = {value}; HIDE({name});"

    def discard(self, value: str) -> str:
        return f"{{ const {self.register.c_type} t = {value}; USE(t); }}"

    def load(self, offset: int) -> str:
        return f"{self.discard(self.loaded(offset))} HIDE_MEMORY();"

    def store(self, name: str, offset: int, parts: int = 1) -> str:
        """Stores the register in that many pieces, side by side."""
        statements = self.register.stores[self.register.lanes // parts]
        step = self.bytes // parts
        stores = [each.format(_ByteOffset(offset + i * step), v=name) for i, each in enumerate(statements)]
        return " ".join(f"{each}; HIDE_MEMORY();" for each in stores)


def statements_of(target: Target) -> list[Statements]:
    """For each of the target's registers of doubles. The scalars come first."""
    *vectors, _ = target.registers[DOUBLE]
    # The C compiler fuses scalars wherever the vectors have the instruction.
    scalar = plain(DOUBLE, fused=any(vector.fused for vector in vectors))
    return [Statements(register) for register in (scalar, *reversed(vectors))]


def c_source(target: Target, loops: Mapping[str, TimedLoop]) -> str:
    features = ",".join(target.features)
    return render("calibration.c.j2", includes=target.includes, features=features, types=C_TYPES, loops=loops)
