"""Times several implementations of one matrix: in one process, on the same buffers, in alternating rounds.

race = Race("F(1024)", "complex64")
race.add_kernel("default")
race.add_kernel("radix 4", radix=4)
race.add_source("by hand", Path("fft.c").read_text(), name="fft")
race.add_peers()
print(race.run())  # Seconds for a call, by label.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness import fftw, ipp, mkl
from harness.peers import Width
from harness.transform import Transform
from tpcc.backends.c.control import head
from tpcc.backends.c.kernel import KernelCode
from tpcc.entry.parameters import parameters_of
from tpcc.formula.interpreter import apply
from tpcc.formula.nodes import Formula
from tpcc.ir.loops import Function
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Signature
from tpcc.pipeline import Translation, read, translate
from tpcc.runtime.arrays import Array, aligned_empty, numpy_dtype, random_values
from tpcc.runtime.library import LoadedKernel, load
from tpcc.runtime.timing import Loop, aligned_copy, best_times, kernel_loop

# This only keeps a wrong result from being timed. The tests hold the kernels to a few ε.
_TOLERANCE = 200


class Race:
    def __init__(self, formula: str, dtype: str) -> None:
        self.formula = formula
        self.dtype = dtype
        (self._definition,) = read(Request(formula, dtype=dtype)).kernels
        signature = Signature.of_definition(self._definition, Options(target="scalar"))
        generator = np.random.default_rng(0)
        self.x = aligned_copy(random_values(signature.x, generator))
        self.y = aligned_empty(signature.y.shape, numpy_dtype(signature.dtype))
        self.params = {p.name: aligned_copy(random_values(p, generator)) for p in signature.params}
        self._input = self.x.copy()
        self._expected: dict[Formula, Array] = {}
        self._loops: dict[str, Loop] = {}

    def add_kernel(
        self,
        label: str = "tpcc",
        formula: str | None = None,
        flags: Sequence[str] = (),
        prepared: bool = False,
        **options: Any,
    ) -> KernelCode:
        """Compiles the race's formula, or another whose x and y fit the buffers, with these `Options`."""
        translation = translate(Request(formula or self.formula, Options(**options), self.dtype), single=True)
        return self.add_translation(label, translation, flags, prepared)

    def add_translation(
        self, label: str, translation: Translation, flags: Sequence[str] = (), prepared: bool = False
    ) -> KernelCode:
        (code,) = translation.codes
        (kernel,) = load(translation.signatures, translation.source, translation.header, flags)
        self._add_loaded(label, kernel, code.definition, prepared and kernel.signature.can_prepare)
        return code

    def add_source(
        self, label: str, source: str, name: str = "kernel", flags: Sequence[str] = (), prepared: bool = False
    ) -> None:
        """Any C file that defines NAME, NAME_init and NAME_WORK_BYTES as generated C does.

        With `prepared`, it also has the functions for a prepared call if the formula has params.
        """
        stated = re.search(rf"#define {name.upper()}_WORK_BYTES (\d+)", source)
        if not stated:
            raise SystemExit(f"{label}: the source lacks #define {name.upper()}_WORK_BYTES")
        definition = KernelDefinition(
            name, self._definition.formula, self._definition.dtype, self._definition.params
        )
        signature = Signature.of_definition(definition, Options(target="scalar"), int(stated[1]))
        signature = replace(signature, can_prepare=prepared and signature.can_prepare)
        header = "#include <stddef.h>\n#include <stdint.h>\n"
        for suffix, parameters in parameters_of(signature).items():
            header += f"{head(Function(name + suffix, parameters, ()))};\n"
        (kernel,) = load([signature], source, header, flags)
        self._add_loaded(label, kernel, definition, signature.can_prepare)

    @property
    def transform(self) -> Transform:
        return Transform.of(self._definition.formula)

    def add_peers(self) -> None:
        """Each way that FFTW, IPP and MKL have, labelled by the peer and its method: "IPP ippsFFT"."""
        problem = self.transform, self.y, self.x
        peers = {"FFTW": fftw.contenders(*problem), "IPP": ipp.contenders(*problem)}
        # MKL's choice of code can only be limited on Intel's CPUs.
        peers |= {"MKL": mkl.contenders(*problem)} if Width.target == "native" else {}
        for peer, contenders in peers.items():
            for method, loop, result in contenders:
                self.add_loop(f"{peer} {method}", loop, result)

    def add_function(self, label: str, function: Callable[[], Array]) -> None:
        """A Python function that returns y. Its time includes the interpreter's."""

        def loop(calls: int) -> None:
            for _ in range(calls):
                function()

        self.add_loop(label, loop, function)

    def add_loop(
        self,
        label: str,
        loop: Loop,
        result: Callable[[], Array] | None = None,
        definition: KernelDefinition | None = None,
    ) -> None:
        """Checks a loop that computes y from x, and enters it."""
        definition = definition or self._definition
        formula, modulus = definition.formula, definition.dtype.modulus
        self.x[:] = self._input  # Planning overwrites it.
        self.y.view(np.uint8)[:] = 0xFF
        loop(1)
        y = np.ravel(result() if result else self.y)[: formula.rows]
        if formula not in self._expected:
            self._expected[formula] = apply(formula, self._input[: formula.cols], self.params, modulus)
        expected = self._expected[formula]
        allowed = 0 if modulus else _TOLERANCE * np.finfo(self.y.dtype).eps * np.linalg.norm(expected)
        is_right = y.tolist() == expected.tolist() if modulus else np.linalg.norm(y - expected) <= allowed
        if not (is_right and np.array_equal(self.x, self._input)):
            raise SystemExit(f"{label} gives a wrong result for {self.formula} in {self.dtype}")
        self._loops[label] = loop

    def run(self, seconds: float = 0.25, **yardsticks: Loop) -> dict[str, float]:
        """The yardsticks take their turns with the others, but compute something else."""
        loops = self._loops | yardsticks
        return dict(zip(loops, best_times(list(loops.values()), seconds), strict=True))

    def _add_loaded(
        self, label: str, kernel: LoadedKernel, definition: KernelDefinition, prepared: bool
    ) -> None:
        rows, cols = definition.formula.shape
        if rows > self.y.size or cols > self.x.size:
            raise SystemExit(f"{label} does not fit the buffers of {self.formula}")
        params = [self.params[param.name] for param in definition.params]
        self.add_loop(label, kernel_loop(kernel, self.y, self.x, params, prepared), definition=definition)
