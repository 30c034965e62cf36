"""Builds families over a range with range_driver.c, calls them, and compares the results with SciPy's."""

import subprocess
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from backends.isa.targets import resolve_options
from tests.support.c_builds import written
from tests.support.range_references import expected
from tests.support.toolchains import require, run_tool
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.options import Options
from tpcc.kernel.range_text import family_text
from tpcc.kernel.request import Request
from tpcc.pipeline import read, translate_definitions

TRANSFORMS = {
    "F": ("F", -1),
    "IF": ("F", 1, "full"),
    "RDFT": ("RDFT",),
    "IRDFT": ("IRDFT", 0, "full"),
    "DHT": ("DHT",),
    **{f"{symbol}{type}": (symbol, type) for symbol in ("DCT", "DST") for type in (1, 2, 3, 4)},
}
MOST_ERROR = 5
"""In ε, relative to the L2 norm that y has for a typical x of that norm."""

_DRIVER = Path(__file__).with_name("range_driver.c")
_ONE_CALL, _ONLY_SIZES = -1, -2


class Family(NamedTuple):
    form: AnySize
    is_complex: bool

    def __str__(self):
        return f"{family_text(self.form)} on {'complex' if self.is_complex else 'real'} data"


def family(name, first=1, last=1 << 24, is_complex=False, **changes):
    """`name` is a key of TRANSFORMS."""
    form = AnySize(range(max(first, 2 if name == "DCT1" else 1), last + 1), *TRANSFORMS[name])._replace(
        **changes
    )
    return Family(form, is_complex or form.transform == "F" or bool(form.constant.imag))


def every_transform(**settings):
    return [family(name, **settings) for name in TRANSFORMS]


def translated_families(families, precision, **options):
    """One file, in which they are named k0, k1 and so on. `precision` is float32 or float64."""
    definitions = []
    for number, each in enumerate(families):
        text = f"kernel k{number} = {family_text(each.form)}"
        definitions += read(Request(text, dtype=_element(each, precision).name)).kernels
    return translate_definitions(definitions, resolve_options(Options(**options)), "tpcc")


def _element(of, precision):
    return np.result_type(precision, np.complex64) if of.is_complex else np.dtype(precision)


class Call(NamedTuple):
    family: int
    n: int
    seed: int = 0
    in_place: bool = False
    count: int = _ONE_CALL
    y_spacing: tuple = (0, 1)
    """The step and the stride."""
    x_spacing: tuple = (0, 1)


def random_batch(number, of, n, seed):
    """Rows, columns or neither, with gaps, backwards, in place, or with vectors of x that overlap."""
    rng = Random(f"batch {seed}")
    rows, cols = of.form.shape(n)
    count = rng.choice([0, 1, 2, 5, 8, 16, 17, 35]) if n < 3000 else rng.choice([2, 17])

    def spacing(length, are_columns):
        inner, gap = rng.choice([1, 1, 1, 1, 2, -1, -3]), rng.choice([0, 0, 1, 6])
        outer = (abs(inner) * (max(count, 1) if are_columns else length) + gap) * rng.choice([1, 1, -1])
        return (inner, outer) if are_columns else (outer, inner)

    are_columns = rng.random() < 0.6
    if rng.random() < 0.3:
        both = spacing(max(rows, cols), are_columns)
        return Call(number, n, seed, True, count, both, both)
    x_spacing = spacing(cols, are_columns ^ (rng.random() < 0.2))
    if rng.random() < 0.2:
        x_spacing = rng.choice([(1, 1), (0, 1), (n // 2, 1), (1, 0), (-1, 2)])
    return Call(number, n, seed, False, count, spacing(rows, are_columns), x_spacing)


class CallData:
    """The arrays of one call. Elements that the call must not use are NaNs."""

    def __init__(self, call, of, precision):
        self.call, self.form = call, of.form
        element = _element(of, precision)
        self.parts = 2 if of.is_complex else 1
        rows, cols = of.form.shape(call.n)
        y_at, x_at = _positions(call, call.y_spacing, rows), _positions(call, call.x_spacing, cols)
        used = [np.append(y_at, x_at)] * 2 if call.in_place else [y_at, x_at]
        self.firsts = [-each.min(initial=0) for each in used]
        y_length, x_length = (each.max(initial=0) - each.min(initial=0) + 1 for each in used)
        self.y_at, self.x_at = y_at + self.firsts[0], x_at + self.firsts[1]

        generator = np.random.default_rng([call.n, call.seed])
        self.x = _nans(x_length, element)
        self.x[self.x_at] = (
            generator.standard_normal(self.x_at.size * self.parts, precision)
            .view(element)
            .reshape(x_at.shape)
        )
        self.vectors = self.x[self.x_at]
        if of.form.transform == "IRDFT" and len(np.unique(x_at)) == x_at.size:
            ignored = [1] if call.n % 2 else [1, -1]
            self.x[self.x_at[:, ignored]] = _nans(1, element)
        self.y_before = self.x if call.in_place else _nans(y_length, element)

    def request(self):
        call = self.call
        spacings = (each for pair in zip(call.y_spacing, call.x_spacing, strict=True) for each in pair)
        places = (*self.firsts, 0 if call.in_place else len(self.y_before), len(self.x))
        fields = [
            call.family,
            call.n,
            call.count,
            call.seed,
            *spacings,
            *(self.parts * each for each in places),
        ]
        return np.array(fields, np.int64).tobytes() + self.x.tobytes()

    def exact(self):
        return expected(
            self.form, self.call.n, self.vectors.astype(np.result_type(self.vectors, np.longdouble))
        )

    def error(self, y, exact):
        """In ε. The sums of a short x may cancel, so the norm is at least what is typical for such an x."""
        n = self.call.n
        typical = 0
        if n < 16:
            matrix = expected(self.form, n, np.eye(self.vectors.shape[1]))
            typical = np.linalg.norm(matrix) * np.linalg.norm(self.vectors) / np.sqrt(len(matrix))
        return float(np.linalg.norm(y - exact) / max(np.linalg.norm(exact), typical) / np.finfo(y.dtype).eps)

    def checked_error(self, y):
        untouched = np.ones(len(y), bool)
        untouched[self.y_at] = False
        assert y[untouched].tobytes() == self.y_before[untouched].tobytes(), (
            f"{self.call} writes between y's elements"
        )
        return self.error(y[self.y_at], self.exact()) if self.call.count else 0.0


def _positions(call, spacing, length):
    step, stride = spacing
    return step * np.arange(abs(call.count))[:, None] + stride * np.arange(length)


def _nans(length, element):
    """With all bits set, as the driver fills its blocks."""
    return np.full(length * element.itemsize, 0xFF, np.uint8).view(element)


class Driver:
    """A program with the families. `edit` may change the text of their C."""

    def __init__(self, families, precision, toolchain, folder, edit=None, **options):
        require(toolchain.compiler, *toolchain.emulator[:1])
        self.families, self.precision, self.toolchain = families, precision, toolchain
        self.translation = translation = translated_families(families, precision, **options)
        self.program = folder / "driver"
        written(replace(translation, source=edit(translation.source)) if edit else translation, folder)
        suffixes = [
            "_work_bytes",
            "_rows",
            "_cols",
            "_init",
            "",
            *["_batch", "_tp_batch"] * bool(options.get("batch")),
        ]
        entries = (
            "{" + ", ".join(f"k{k}{suffix}" for suffix in suffixes) + "}" for k in range(len(families))
        )
        defines = f"-DSCALAR={translation.signatures[0].dtype.c_scalar}", f"-DFAMILIES={', '.join(entries)}"
        flags = *toolchain.flags, *defines, f"-I{folder}"
        run_tool(toolchain.compiler, *flags, _DRIVER, *toolchain.linking, "-o", self.program, cwd=folder)

    def errors(self, calls):
        """Of each call, in ε."""
        every = [CallData(call, self.families[call.family], self.precision) for call in calls]
        output, start, errors = self._answer(b"".join(data.request() for data in every)), 0, []
        for data in every:
            errors.append(data.checked_error(np.frombuffer(output, data.x.dtype, len(data.y_before), start)))
            start += data.y_before.nbytes
        return errors

    def check(self, calls):
        calls = [call for call in calls if call.n in self.families[call.family].form.sizes]
        wrong = [
            f"{self.families[call.family]}: {call} has an error of {error:.3g} ε"
            for call, error in zip(calls, self.errors(calls), strict=True)
            if not error < MOST_ERROR
        ]
        assert calls and not wrong, "\n".join([f"{len(wrong)} of {len(calls)} calls are wrong", *wrong[:12]])

    def calls(self, sizes, seed=0, numbers=None):
        """Each family, or those with the `numbers`, at each size. About half of the calls are in place."""
        rng = Random(seed)
        numbers = numbers or range(len(self.families))
        return [
            Call(number, n, rng.randrange(1 << 20), rng.random() < 0.5) for number in numbers for n in sizes
        ]

    def batches(self, sizes, seed=0, numbers=None):
        calls = self.calls(sizes, seed, numbers)
        return [random_batch(call.family, self.families[call.family], call.n, call.seed) for call in calls]

    def sizes(self, number, sizes):
        """For each n: work_bytes, rows and cols."""
        requests = np.zeros((len(sizes), 12), np.int64)
        requests[:, 0], requests[:, 1], requests[:, 2] = number, sizes, _ONLY_SIZES
        requests[:, 3] = np.arange(len(sizes))
        return np.frombuffer(self._answer(requests.tobytes()), np.int64).reshape(-1, 3)

    def _answer(self, requests):
        result = subprocess.run([*self.toolchain.emulator, self.program], input=requests, capture_output=True)
        assert result.returncode == 0, result.stderr.decode()[:3000]
        return result.stdout
