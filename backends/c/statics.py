"""Prints the static tables, and records the static names that a file has so far, so that none comes twice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tpcc.backends.c.architectures import only_for
from tpcc.backends.c.text import attribute_macros, block, comment, literals
from tpcc.ir.expressions import Array
from tpcc.ir.loops import Function
from tpcc.kernel.dtypes import FLOAT
from tpcc.lower.memory.storage import ALIGNMENT
from tpcc.machine.target import Target

_LINE_WIDTH = 110


@dataclass
class Statics:
    """The static definitions that have been printed so far.

    A kernel outside a family has its own `Statics`. In one file, all the families with the same scalar type
    and arithmetic share one. Under `--optimize size`, all such kernels do.
    """

    prefix: str
    """Starts the names of the arrays, macros and helpers."""
    chooses: bool = False
    """Whether the file holds code for several targets, and chooses one at run time."""
    has_short_floats: bool = False
    """Whether x or y holds float16 or bfloat16."""
    names: dict[str, None] = field(default_factory=dict)
    """The names of all the static functions, arrays and macros, as an ordered set."""
    headers: set[str] = field(default_factory=set)
    """The headers of the C library that the printed code needs."""
    function_names: dict[Function, str] = field(default_factory=dict)
    by_contents: dict[Hashable, str] = field(default_factory=dict)
    """The name of each printed array and function. A later one with equal contents reuses the name."""
    _array_names: dict[Array, str] = field(default_factory=dict)
    _counts: Counter[str] = field(default_factory=Counter)

    def for_target(self, prefix: str, target: Target) -> str:
        return f"{prefix}_{target.name}" if self.chooses else prefix

    def with_needed_features(self, target: Target) -> Target:
        """The target with all the features that this file asks the CPU for."""
        if not self.has_short_floats:
            return target
        return replace(target, features=target.features + target.short_float_features)

    def is_new(self, name: str) -> bool:
        """Whether the file lacks this name so far. It also records the name, so a second call gives False."""
        if name in self.names:
            return False
        self.names[name] = None
        return True

    def array_name(self, array: Array) -> str:
        return self._array_names[array]

    def arrays(self, readers: Mapping[Array, Sequence[Target]]) -> str:
        """Defines the new arrays. With several targets, each is under an #if for the targets that read it."""
        aligning = f"{self.prefix.upper()}_ALIGNED"
        macros = {}
        texts = []
        for array, targets in readers.items():
            is_aligned = any(map(_has_vectors, targets))
            # An earlier copy serves only if it is aligned alike, and stands under the same #if.
            key = array, is_aligned, frozenset(target.architecture for target in targets)
            if key not in self.by_contents:
                self.by_contents[key] = self._new_array_name(array)
                definition = _array(array, self.by_contents[key])
                if is_aligned:
                    definition = f"{aligning} {definition}"
                    if self.is_new(aligning):
                        macros[aligning] = f"aligned({ALIGNMENT})"
                lines = [comment(array.holds), definition]
                texts.append("\n".join(only_for(targets, lines) if self.chooses else lines))
            self._array_names[array] = self.by_contents[key]
        return attribute_macros(macros) + "\n\n".join(texts)

    def _new_array_name(self, array: Array) -> str:
        self._counts[array.stem] += 1
        name = f"{self.prefix}_{array.stem}{self._counts[array.stem]}"
        self.names[name] = None
        return name


def _has_vectors(target: Target) -> bool:
    widest = target.registers[FLOAT][0]
    return widest.lanes > 1


def _array(array: Array, name: str) -> str:
    numbers = literals(np.frombuffer(array.data, array.scalar.numpy_name), array.scalar)
    most_per_line = _LINE_WIDTH // (max(map(len, numbers)) + len(", "))
    # Rounded down to a power of two.
    per_line = 2 ** (most_per_line.bit_length() - 1)
    rows = (", ".join(numbers[i : i + per_line]) + "," for i in range(0, len(numbers), per_line))
    return "\n".join(block(f"static const {array.scalar.c_name} {name}[{array.size}] =", rows)) + ";"
