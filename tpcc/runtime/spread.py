"""The kernels that `verify` and `bench` go through. A family over a range gets a spread of its sizes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from random import Random

from tpcc.backends.c.kernel import KernelCode
from tpcc.kernel.range_samples import sizes_of_each_kind
from tpcc.pipeline import Translation
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.range_members import at_size

# From each of these on, one size of each kind is taken. The larger ones do not fit the first caches.
_TIMED_FROM = (200, 4000, 60_000)
_VERIFIED_FROM = (16, *_TIMED_FROM)
_FIRST_SIZES = 8
_RANDOM_SIZES = 4
# The reference takes long for a larger size, so that is left to --kernel.
_LARGEST_DRAWN = 1 << 14


def _of_each_kind(sizes: range, starts: Iterable[int]) -> set[int]:
    return {n for start in starts for n in sizes_of_each_kind(sizes, start)} or {sizes[0]}


def timed_sizes(sizes: range) -> set[int]:
    return _of_each_kind(sizes, _TIMED_FROM)


def verified_sizes(sizes: range, seed: int) -> set[int]:
    chosen = {sizes[0], *_of_each_kind(sizes, _VERIFIED_FROM)}
    if small := range(sizes[0], min(sizes.stop, _LARGEST_DRAWN + 1)):
        generator = Random(seed)
        chosen |= {*small[:_FIRST_SIZES], small[-1], *(generator.choice(small) for _ in range(_RANDOM_SIZES))}
    return chosen


def spread(
    translation: Translation, kernels: Sequence[LoadedKernel], chosen: Callable[[range], set[int]]
) -> Iterator[tuple[KernelCode, LoadedKernel]]:
    """`kernels` are those of the translation, loaded. `chosen` gives the sizes to take from a range."""
    done = set()
    for code, kernel in zip(translation.codes, kernels, strict=True):
        name, n = code.signature.name, code.signature.member
        family = translation.ranges.get(name)
        if family is None:
            # It may still plan at run time, as a member that --kernel names, or one of a long list.
            yield code, (at_size(kernel, n) if n and code.signature.any_size else kernel)
        elif name not in done:
            done.add(name)
            for n in sorted(chosen(family.any_size.sizes)):
                member, definition = at_size(kernel, n), replace(family.member(n), name=name)
                yield replace(code, definition=definition, signature=member.signature), member
