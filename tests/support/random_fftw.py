"""Random problems for the library of `tpcc fftw`, checked against SciPy.

It calls the library as a program would that was compiled for FFTW, with no header.
`python -m tests.support.random_fftw LIBRARY --seed 120 --count 5` repeats some.
"""

import argparse
import ctypes
from dataclasses import dataclass
from math import prod
from random import Random

import numpy as np
import scipy.fft

# The values of FFTW's flags. A kind's value is its place in KINDS.
ESTIMATE, PRESERVE_INPUT = 64, 16
SHAPES = ("dft", "dft_r2c", "dft_c2r", "r2r")
KINDS = ("r2hc", "hc2r", "dht", "dct1", "dct3", "dct2", "dct4", "dst1", "dst3", "dst2", "dst4")
_MOST_POINTS = 20_000


@dataclass
class Layout:
    """Where the elements of an array lie, counted in elements from the pointer that the planner is given."""

    lengths: list
    strides: list
    is_complex: bool
    is_split: bool = False
    embed: list | None = None

    @property
    def width(self):
        return 2 if self.is_complex and not self.is_split else 1

    def scalars(self):
        """The place of each real part."""
        places = np.zeros((), np.intp)
        for n, stride in zip(self.lengths, self.strides, strict=True):
            places = np.add.outer(places, np.arange(n) * stride * self.width)
        return places


@dataclass
class Problem:
    shape: str
    interface: str
    loops: list
    axes: list
    kinds: list
    sign: int
    is_in_place: bool
    flags: int
    x: Layout = None
    y: Layout = None

    @property
    def is_halved(self):
        return self.shape in ("dft_r2c", "dft_c2r")

    @property
    def is_split(self):
        return self.x.is_split or self.y.is_split

    def lengths(self, is_complex):
        if self.is_halved and is_complex and self.axes:
            return [*self.loops, *self.axes[:-1], self.axes[-1] // 2 + 1]
        return [*self.loops, *self.axes]


def draw(seed):
    random = Random(seed)
    shape, interface = SHAPES[seed % 4], random.choice(["basic", "many", "guru", "guru", "guru64"])
    rank = random.choice([0, 1, 1, 1, 2, 2, 3, 4, 5])
    loop_rank = {"basic": 0, "many": 1}.get(interface, random.randint(0, 3))
    lengths = []
    for _ in range(rank + loop_rank):
        room = _MOST_POINTS // prod(lengths)
        lengths.append(random.randint(1, max(1, min(random.choice([2, 6, 20, 70, 1500]), room))))
    random.shuffle(lengths)
    loops, axes = lengths[:loop_rank], lengths[loop_rank:]
    kinds = [random.choice([kind for kind in KINDS if n > 1 or kind != "dct1"]) for n in axes]
    flags = random.choice([0, ESTIMATE, PRESERVE_INPUT])
    problem = Problem(
        shape, interface, loops, axes, kinds, random.choice([-1, 1]), random.random() < 0.5, flags
    )
    sides = shape in ("dft", "dft_c2r"), shape in ("dft", "dft_r2c")
    lay_out = _scattered if interface.startswith("guru") and random.random() < 0.8 else _row_major
    problem.x, problem.y = lay_out(problem, sides, random)
    return problem


def _scattered(problem, sides, random):
    """The dimensions in any order, with gaps, and some backwards."""
    is_split, layouts = random.random() < 0.3, []
    for is_complex in sides:
        lengths = problem.lengths(is_complex)
        strides, stride = [0] * len(lengths), random.choice([1, 1, 1, 2, 3])
        for i in random.sample(range(len(lengths)), len(lengths)):
            strides[i] = stride * random.choice([1, 1, 1, -1])
            stride = stride * lengths[i] + random.choice([0, 0, 1, 5])
        layouts.append(Layout(lengths, strides, is_complex, is_split and is_complex))
    x, y = layouts
    if not problem.is_halved and random.random() < 0.5:
        y.strides = x.strides
    elif not problem.is_in_place and x.strides and random.random() < 0.3:
        # The input's elements are then read more than once.
        x.strides[random.randrange(len(x.strides))] = random.choice([0, 0, 1, -1, 2])
    if is_split:
        # The split planners take no sign.
        problem.sign = -1
    return x, y


def _row_major(problem, sides, random):
    """As the basic and the advanced planners take them."""
    is_plain, rank = problem.interface == "basic", len(problem.axes)
    # Two sides that draw from one seed get the same kind of layout.
    are_alike, seed, layouts = random.random() < 0.7, random.random(), []
    for is_complex in sides:
        own = Random(seed if are_alike else random.random())
        lengths = problem.lengths(is_complex)
        loops, stored = problem.loops, lengths[len(problem.loops) :]
        if problem.is_halved and not is_complex and problem.is_in_place and rank:
            stored[-1] = 2 * (stored[-1] // 2 + 1)
        has_embed = not is_plain and own.random() < 0.5
        if has_embed:
            stored = [n + own.randint(0, 2) for n in stored]
        are_interleaved = own.random() < 0.3
        order = [*stored, *loops] if are_interleaved else [*loops, *stored]
        unit = 1 if is_plain else own.choice([1, 1, 1, 2])
        strides = [unit * prod(order[i + 1 :]) for i in range(len(order))]
        if are_interleaved:
            strides = strides[rank:] + strides[:rank]
        layouts.append(Layout(lengths, strides, is_complex, embed=stored if has_embed else None))
    return layouts


def _real_to_real(kind, x):
    """Along the last axis."""
    n = x.shape[-1]
    if kind == "r2hc":
        half = scipy.fft.rfft(x)
        return np.concatenate([half.real, half.imag[..., (n - 1) // 2 : 0 : -1]], axis=-1)
    if kind == "hc2r":
        half = x[..., : n // 2 + 1].astype(complex)
        half[..., 1 : (n + 1) // 2] += 1j * x[..., : n // 2 : -1]
        return scipy.fft.irfft(half, n, norm="forward")
    if kind == "dht":
        return (scipy.fft.fft(x) * (1 + 1j)).real
    return getattr(scipy.fft, kind[:3])(x, int(kind[3]))


def expected(problem, x):
    axes = list(range(len(problem.loops), x.ndim))
    if not axes:
        return x if problem.y.is_complex else x.real
    if problem.shape == "dft_r2c":
        return scipy.fft.rfftn(x, axes=axes)
    if problem.shape == "dft_c2r":
        return scipy.fft.irfftn(x, problem.axes, axes, norm="forward")
    if problem.shape == "dft":
        if problem.sign < 0:
            return scipy.fft.fftn(x, axes=axes)
        return scipy.fft.ifftn(x, axes=axes, norm="forward")
    for axis, kind in zip(axes, problem.kinds, strict=True):
        x = _real_to_real(kind, x.swapaxes(axis, -1)).swapaxes(axis, -1)
    return x


class Memory:
    """Rows of random numbers, each just long enough for the arrays in it, so that a sanitizer sees a slip."""

    def __init__(self, problem, dtype, generator):
        self.rows, self.origins = {}, {}
        self.x = self._parts(problem.x, "x")
        self.y = self._parts(problem.y, "x" if problem.is_in_place else "y")
        for name in sorted({row for row, _ in self.x + self.y}):
            places = np.concatenate([each.ravel() for row, each in self.x + self.y if row == name])
            self.origins[name] = -places.min()
            self.rows[name] = generator.standard_normal(np.ptp(places) + 1).astype(dtype)
        self.pointers = [self._pointers(problem.x, self.x), self._pointers(problem.y, self.y)]

    @staticmethod
    def _parts(layout, name):
        places = np.asarray(layout.scalars())
        if layout.is_split:
            return [(name, places), (f"{name} im", places)]
        return [(name, np.asarray(places + part)) for part in range(layout.width)]

    def _pointers(self, layout, parts):
        rows = [row for row, _ in (parts if layout.is_split else parts[:1])]
        return [ctypes.c_void_p(self.rows[row][self.origins[row] :].ctypes.data) for row in rows]

    def read(self, parts):
        values = [self.rows[row][self.origins[row] + places].astype(float) for row, places in parts]
        return np.asarray(values[0] + 1j * values[1] if len(values) == 2 else values[0])

    def apart_from(self, parts):
        """The bytes of all rows, with zeros in the places of these parts."""
        rows = {name: row.copy() for name, row in self.rows.items()}
        for row, places in parts:
            rows[row][self.origins[row] + places] = 0
        return b"".join(row.tobytes() for row in rows.values())


def _array(values, kind=ctypes.c_int):
    return None if values is None else (kind * len(values))(*values)


def _planner_call(problem, memory):
    """The planner's name, and its arguments."""
    (x, y), shape, rank = memory.pointers, problem.shape, len(problem.axes)
    kinds, count = [*map(KINDS.index, problem.kinds)], len(problem.loops)
    sign = [problem.sign] if shape == "dft" and not problem.is_split else []
    if problem.interface == "basic" and rank in (1, 2, 3):
        return f"{shape}_{rank}d", [*problem.axes, *x, *y, *(kinds if shape == "r2r" else sign)]
    settings = [_array(kinds)] if shape == "r2r" else sign
    if problem.interface == "basic":
        return shape, [rank, _array(problem.axes), *x, *y, *settings]
    if problem.interface == "many":
        arguments = [rank, _array(problem.axes), *problem.loops]
        for pointers, layout in ((x, problem.x), (y, problem.y)):
            arguments += [*pointers, _array(layout.embed), layout.strides[-1], layout.strides[0]]
        return f"many_{shape}", [*arguments, *settings]
    triples = zip(problem.loops + problem.axes, problem.x.strides, problem.y.strides, strict=True)
    numbers = [number for triple in triples for number in triple]
    kind = ctypes.c_ssize_t if problem.interface == "guru64" else ctypes.c_int
    dimensions = [rank, _array(numbers[3 * count :], kind), count, _array(numbers[: 3 * count], kind)]
    return f"{problem.interface}_{'split_' * problem.is_split}{shape}", [*dimensions, *x, *y, *settings]


def check(library, seed):
    problem, generator = draw(seed), np.random.default_rng(seed)
    api, dtype = [("fftw", np.float64), ("fftwf", np.float32)][seed // 4 % 2]
    what = f"seed {seed}, {api}: {problem}"
    planned, other = Memory(problem, dtype, generator), Memory(problem, dtype, generator)
    name, arguments = _planner_call(problem, planned)
    planner, untouched = library[f"{api}_plan_{name}"], planned.apart_from([])
    planner.restype = ctypes.c_void_p
    plan = ctypes.c_void_p(planner(*arguments, problem.flags))
    assert plan, what
    assert planned.apart_from([]) == untouched, what
    may_destroy = problem.shape == "dft_c2r" and len(problem.axes) > 1 and problem.flags != PRESERVE_INPUT
    for memory in (other, planned):
        may_change = memory.y + memory.x * (may_destroy or problem.is_in_place)
        wanted, rest = expected(problem, memory.read(memory.x)), memory.apart_from(may_change)
        # The result's norm is about this at most, since a cosine transform mirrors each axis to 2 n points.
        size = np.linalg.norm(memory.read(memory.x).ravel()) * prod(2 * n for n in problem.axes) ** 0.5
        if memory is planned:
            library[f"{api}_execute"](plan)
        else:
            pointers = [pointer for side in memory.pointers for pointer in side]
            library[f"{api}_execute_{'split_' * problem.is_split}{problem.shape}"](plan, *pointers)
        error = np.linalg.norm((memory.read(memory.y) - wanted).ravel())
        assert error <= 8 * np.finfo(dtype).eps * size, what
        assert memory.apart_from(may_change) == rest, what
    library[f"{api}_destroy_plan"](plan)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    options = parser.parse_args()
    loaded = ctypes.CDLL(options.library)
    for each_seed in range(options.seed, options.seed + options.count):
        check(loaded, each_seed)
    print(f"{options.count} problems are right")
