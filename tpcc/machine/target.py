"""What the compiler knows of a machine. The descriptions themselves are in `backends/isa`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.cpu import CoreKind
from tpcc.machine.registers import Helper, Register


class Style(NamedTuple):
    """How code is written for the machine, beyond what its costs decide."""

    largest_radix: int | None = None
    """For small code: no composite codelet is larger, and transforms take the first rule that fits."""
    stepped_pointers: bool = False
    """Pointers into data and tables step, and no address is computed from a counter."""
    has_caches: bool = True
    """Without caches, passes are not blocked, and they share tables even if that needs strided reads."""
    fills_tables_in_double: bool = True
    """If false, `init` fills tables in the kernel's own precision, and needs no double-precision library."""
    has_c_library: bool = True
    """If false, the C works out its own sines."""


class Barriers(NamedTuple):
    """For a C compiler that would reorder a long body for the worse."""

    condition: str
    """The preprocessor's test for that compiler."""
    constraint: str
    """The constraint of GNU C's asm that keeps a value in its register."""
    least_lanes: int = 1
    """A pass with fewer lanes gets no barriers."""


@dataclass(frozen=True, eq=False)
class Target:
    name: str
    summary: str
    registers: Mapping[ScalarType, tuple[Register, ...]] = field(default_factory=dict)
    """For each scalar type, its registers: the widest first and the plain scalar last."""
    register_count: int = 16
    style: Style = Style()
    architecture: Literal["any", "x86", "aarch64", "wasm", "rvv", "helium"] = "any"
    features: tuple[str, ...] = ()
    """What the CPU must have. The C's `target` attribute turns these on."""
    short_float_features: tuple[str, ...] = ()
    """What the CPU must also have if x or y holds float16 or bfloat16. Other files do not ask for it."""
    flags: tuple[str, ...] = ()
    """The C compiler's flags, where no attribute can turn the instructions on."""
    includes: tuple[str, ...] = ()
    prefetch: str = ""
    """The statement that asks for the cache line at the integer address `{0}`, if there is one."""
    barriers: Barriers | None = None
    helpers: Mapping[str, Helper] = field(default_factory=dict)
    moves: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For registers that live in `work`: each move's parameters, and what it does to element i.

    `{T}` is the scalar type, `{S}` that of the memory, and `{a}` is a[i] as an `{S}`.
    """
    members: tuple[Target, ...] = ()
    """The targets that this one chooses among at run time, the best first."""

    @property
    def core_kind(self) -> CoreKind | None:
        """None for plain C, which any core may run."""
        if self.architecture != "any":
            return self.architecture
        return None if self.style.has_caches else "microcontroller"
