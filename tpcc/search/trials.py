"""What a worker does with a candidate: derive it, build it, verify it, and race it against others."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from pathlib import Path
from time import monotonic

from tpcc.backends.c.kernel import KernelCode
from tpcc.backends.isa.targets import TARGETS
from tpcc.cost.code_size import estimated_bytes
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Signature
from tpcc.pipeline import Translation, chosen_kernels, framed, generate, read
from tpcc.plan.by_site import SitePlan
from tpcc.plan.option_checks import check_pins
from tpcc.plan.plan import Plan
from tpcc.plan.planner import Planner
from tpcc.plan.replay import replayed
from tpcc.plan.tiles import Tiler
from tpcc.runtime.arrays import Array
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.entries import BatchLayout
from tpcc.runtime.library import c_files, load_built, recipe_for
from tpcc.runtime.range_members import at_size
from tpcc.runtime.timing import best_times, kernel_loop, tame_inputs, timing_arrays
from tpcc.search.drafts import Draft, single_draft, tile_draft
from tpcc.search.moves import Move
from tpcc.search.reference import Reference
from tpcc.search.tile_space import TileSpace
from tpcc.search.workers import Failure, in_child

# One pass's setting gains a few per cent at most, so a race must be exact. Its rounds are shorter than the
# system's time slices: on a busy core, some of them then still run undisturbed.
_ROUND_SECONDS = 0.0005
# A fifth of the planner's usual effort, in passes lowered.
_QUICK_EFFORT = 40
# Under `--optimize size`, a candidate may have this many times the code of the default plan.
_MOST_CODE_GROWTH = 1.1
_PRELUDE = "prelude.h"
"""Includes the target's headers, so that they can be precompiled once for all the candidates."""


@dataclass(frozen=True)
class Subject:
    """A kernel to tune. Each worker reads the text itself, since a formula's hashes differ by process."""

    request: Request
    index: int
    folder: Path
    tile: TileSpace | None = None
    """None for the code for one vector."""


@dataclass(frozen=True)
class Built:
    plan: SitePlan
    tree: Plan
    cycles: float
    moves: tuple[Move, ...]
    signature: Signature
    library: Path
    error: float
    """In units of ε."""
    seconds: float
    """What it took to build and verify."""
    code_bytes: float = inf
    """The estimated size of its code. It is worked out only under `--optimize size`."""


@dataclass(frozen=True)
class Postponed:
    """Not built, since the cost model's estimate is above the proposal's limit."""

    cycles: float


@dataclass(frozen=True)
class Duplicate:
    """The same C as an earlier candidate's."""


@dataclass(frozen=True)
class TooLong:
    """Not built, since its code would be too long for `--optimize size`."""


def write_prelude(folder: Path, target: str) -> None:
    (folder / _PRELUDE).write_text("".join(f"#include <{name}>\n" for name in TARGETS[target].includes))


def precompile_prelude(folder: Path, threads: int) -> None:
    """Most of a small kernel's build is parsing the intrinsics. A build also works without this."""
    compiler = CCompiler.find()
    openmp = compiler.openmp_flags if threads > 1 else ()
    flags = [flag for flag in (*compiler.shared_flags, *openmp) if flag != "-shared"]
    # A build may run at the same time, and must not find a half-written file.
    compiler.run([*flags, "-x", "c-header", _PRELUDE, "-o", "unfinished.gch"], folder)
    (folder / "unfinished.gch").replace(folder / f"{_PRELUDE}.gch")


class _Bench:
    """What a worker keeps from one candidate of a kernel to the next."""

    def __init__(self, subject: Subject, kernels: Sequence[KernelDefinition]) -> None:
        self.subject = subject
        self.kernels = kernels
        self.definition = kernels[subject.index]
        # The search goes on to improve what the planner fills in, so quick guesses serve it best.
        self.planner = Planner(ample_effort=_QUICK_EFFORT)
        self.signature = Signature.of_definition(self.definition, subject.request.options)

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.definition, self.signature)

    @cached_property
    def samples(self) -> dict[int, KernelDefinition]:
        """Of a family over a range, by their sizes. They are verified and timed together."""
        family = [each for each in self.kernels if each.any_size and each.name == self.definition.name]
        return {each.member: each for each in family if each.member}

    def error_of(self, code: KernelCode, library: Path) -> float:
        (kernel,) = load_built([code.signature], library)
        if not self.samples:
            return self.reference.error_of(code, kernel)
        errors = []
        for n, definition in self.samples.items():
            member = at_size(kernel, n)
            own_code = replace(code, definition=definition, signature=member.signature)
            errors.append(Reference(definition, member.signature).error_of(own_code, member))
        return max(errors)

    @cached_property
    def layout(self) -> BatchLayout | None:
        return self.subject.tile.layout(self.signature) if self.subject.tile else None

    @cached_property
    def arrays(self) -> list[Array]:
        return timing_arrays(self.signature, self.layout)

    def draft(self, plan: SitePlan) -> Draft:
        if self.subject.tile:
            return tile_draft(self._tiler, self.subject.tile, plan, self.planner)
        return single_draft(self.definition, self.subject.request.options, plan, self.planner)

    @cached_property
    def _tiler(self) -> Tiler:
        assert self.subject.tile
        options, plan = self.subject.request.options, replace(self.subject.tile.kernel, tiles=None)
        single = replayed(self.definition, TARGETS[options.target], options, plan)
        return Tiler(single, self.definition, options)


_benches: list[_Bench] = []
"""At most one: that of this worker's latest subject."""


def _bench(subject: Subject) -> _Bench:
    if not _benches or _benches[0].subject != subject:
        request = subject.request
        has_same_request = _benches and _benches[0].subject.request == request
        kernels = _benches[0].kernels if has_same_request else chosen_kernels(request, read(request))
        _benches[:] = [_Bench(subject, kernels)]
    return _benches[0]


def build(
    subject: Subject, plan: SitePlan, most_cycles: float = inf, default_bytes: float = inf
) -> Built | Postponed | Duplicate | TooLong | Failure:
    bench, options = _bench(subject), subject.request.options
    start = monotonic()
    draft = bench.draft(plan)
    derivation, cycles = draft.derivation, draft.cycles
    code_bytes = estimated_bytes(draft.programs) if options.optimize == "size" else inf
    if code_bytes > _MOST_CODE_GROWTH * default_bytes:
        return TooLong()
    if cycles > most_cycles:
        return Postponed(cycles)
    if len(bench.kernels) == 1:
        # With several kernels, --algorithm or --radix need not apply to this one. There the check waits
        # until all the winners are known.
        check_pins(bench.kernels, [derivation], options)
    translation = framed(generate([bench.definition], options, lambda *_: derivation), command="")
    part = subject.tile.arrangement if subject.tile else "single"
    # The folder is named after the C, so that all the workers can tell which C has been built already.
    folder = subject.folder / f"{subject.index}-{part}-{_digest(translation.codes[0].definitions)}"
    try:
        folder.mkdir()
    except FileExistsError:
        return Duplicate()
    library = _compiled(translation, folder)
    (code,) = translation.codes
    signature = code.signature
    _ = bench.reference  # Worked out in this process, so that the next candidate has it too.
    error = in_child(partial(bench.error_of, code, library))
    if isinstance(error, Failure):
        return error
    tree = Plan.of(derivation)
    seconds = monotonic() - start
    return Built(draft.plan, tree, cycles, draft.moves, signature, library, error, seconds, code_bytes)


def _digest(source: str) -> str:
    # Different formulas often give the same code under different comments.
    return hashlib.sha256(re.sub(r"\s*/\*.*?\*/", "", source, flags=re.DOTALL).encode()).hexdigest()[:24]


def _compiled(translation: Translation, folder: Path) -> Path:
    compiler, flags, files = recipe_for(translation.signatures[0])
    runs_in_server = bool(files)  # Only then does a recipe bring files of its own.
    prelude = [] if runs_in_server else ["-include", f"../{_PRELUDE}"]
    files |= c_files(translation.signatures, translation.source, translation.header)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    library = folder / "kernel.so"
    compiler.build_library([name for name in files if name.endswith(".c")], [*flags, *prelude], library)
    return library


def race(
    subject: Subject, entrants: Sequence[tuple[Signature, Path]], seconds: float
) -> list[list[float]] | Failure:
    """For each entrant the time of a call, and of a prepared call if it has one, in alternating rounds."""
    bench = _bench(subject)
    if bench.samples:
        return in_child(partial(_raced_at_sizes, list(bench.samples), entrants, seconds))
    return in_child(partial(_raced, bench.arrays, bench.layout, entrants, seconds))


def _raced(
    arrays: Sequence[Array],
    layout: BatchLayout | None,
    entrants: Sequence[tuple[Signature, Path]],
    seconds: float,
) -> list[list[float]]:
    y, x, *params = arrays
    signature, _library = entrants[0]
    ways = [False, True] if signature.can_prepare else [False]  # Whether the call is a prepared one.
    kernels = [load_built([each], library)[0] for each, library in entrants]
    tame_inputs(kernels[0], arrays)
    loops = [kernel_loop(kernel, y, x, params, prepared, layout) for kernel in kernels for prepared in ways]
    times = best_times(loops, seconds / len(loops), _ROUND_SECONDS)
    return [times[i : i + len(ways)] for i in range(0, len(times), len(ways))]


def _raced_at_sizes(
    sizes: Sequence[int], entrants: Sequence[tuple[Signature, Path]], seconds: float
) -> list[list[float]]:
    """For a family over a range. An entrant's time is that of one call at each size."""
    kernels = [load_built([each], library)[0] for each, library in entrants]
    arrays = {n: timing_arrays(at_size(kernels[0], n).signature) for n in sizes}
    loops = [
        kernel_loop(at_size(kernel, n), y, x, [], prepared=False)
        for kernel in kernels
        for n, (y, x) in arrays.items()
    ]
    times = best_times(loops, seconds / len(loops), _ROUND_SECONDS)
    return [[sum(times[i : i + len(sizes)])] for i in range(0, len(times), len(sizes))]
