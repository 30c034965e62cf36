"""The element-wise functions in compiled kernels, against NumPy in a wider type."""

from functools import cache

import numpy as np
import pytest

import tpcc
from tests.support import function_samples
from tests.support.complex_samples import (
    differs_in_kind,
    errors_in_ulp,
    finite_runs,
    grid,
    joined,
    special_reals,
)
from tests.support.toolchains import ON_X86, sampled

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.skipif(np.finfo(np.longdouble).nmant <= 52, reason="needs a type that is wider than double"),
]
SIZE = 16
COUNT = 512
TARGETS = ("native", "scalar", "sse2") if ON_X86 else ("native", "scalar")
MACHINES = [(target, dtype) for target in TARGETS for dtype in ("complex64", "complex128")]


@pytest.fixture(params=sampled(MACHINES, ("native", "complex64")), ids="-".join)
def machine(request):
    return request.param


@cache
def compiled(texts, arguments, target, dtype):
    declared = ", ".join(f"{each}[{SIZE}]" for each in arguments)
    return tpcc.compile(f"kernel k({declared}) = [{', '.join(texts)}]", dtype=dtype, target=target)


def computed(texts, machine, **arguments):
    """The values of each text, all from one kernel."""
    kinds = tuple(f"{'complex' if np.iscomplexobj(v) else 'real'} {name}" for name, v in arguments.items())
    (length,) = {len(values) for values in arguments.values()}
    rows = [np.resize(values, (-(-length // SIZE), SIZE)) for values in arguments.values()]
    results = compiled(tuple(texts), kinds, *machine)(*rows).reshape(-1, len(texts), SIZE)
    return {text: results[:, place].ravel()[:length] for place, text in enumerate(texts)}


def wide(values):
    return values.astype(np.clongdouble if np.iscomplexobj(values) else np.longdouble)


def all_pairs(a, b):
    return np.repeat(a, len(b)), np.tile(b, len(a))


def parts(z):
    return np.array([z.real, z.imag])


FAMILIES = [("abs", "angle", "round", "sqrt"), ("log", "log2", "log10"), ("exp", "tanh"), ("sin", "cos")]
NAMES = [name for family in FAMILIES for name in family]


def function_of(name, z, machine):
    (family,) = (family for family in FAMILIES if name in family)
    return computed([f"{each}(z)" for each in family], machine, z=z)[f"{name}(z)"]


@pytest.mark.parametrize("name", NAMES)
def test_a_complex_function_is_accurate(name, machine):
    z = finite_runs(machine[1], COUNT).ravel()
    errors = errors_in_ulp(function_of(name, z, machine), getattr(np, name)(wide(z)))
    assert errors.max() <= {"round": 0, "tanh": 5}.get(name, 4), z[errors.argmax()]


@pytest.mark.parametrize("name", NAMES)
def test_a_complex_function_at_special_numbers(name, machine):
    z = grid(machine[1])
    y, true = function_of(name, z, machine), getattr(np, name)(wide(z))
    # C leaves open the sign of a part that stands beside a NaN, or that comes from one.
    is_open = np.isnan(z) | (np.isnan(true) if name in ("sin", "cos") else False)
    ours, theirs = (np.where(is_open, abs(parts(each)), parts(each)) for each in (y, true))
    assert not z[differs_in_kind(ours, theirs).any(axis=0)].tolist()
    assert errors_in_ulp(y, true)[np.isfinite(true)].max() <= 4


def test_a_quotient_is_accurate(machine):
    runs = finite_runs(machine[1], COUNT // 4)
    z, w = (
        each.ravel() for each in np.broadcast_arrays(runs[:, None], finite_runs(machine[1], COUNT // 4, 1))
    )
    errors = errors_in_ulp(computed(["z / w"], machine, z=z, w=w)["z / w"], wide(z) / wide(w))
    assert errors[w != 0].max() <= 4


def test_a_quotient_of_special_numbers(machine):
    z, w = all_pairs(grid(machine[1]), grid(machine[1]))
    y, true = computed(["z / w"], machine, z=z, w=w)["z / w"], wide(z) / wide(w)
    is_finite = np.isfinite(z) & np.isfinite(w) & (w != 0)
    assert errors_in_ulp(y, true)[is_finite].max() <= 4
    # NumPy's own steps overflow or underflow at the huge and the tiny numbers.
    is_plain = np.isin(abs(parts(np.array([z, w]))), [0, 1, np.inf]) | np.isnan(parts(np.array([z, w])))
    assert not differs_in_kind(parts(y), parts(z / w))[:, is_plain.all(axis=(0, 1))].any()


POWERS = {"z^0": 0, "z^1": 1, "z^2": 2, "z^7": 7, "z^-3": -3, "z^2.5": 2.5, "z^(1 - 2j)": 1 - 2j}


def assert_as_good_as_numpy(y, z, w):
    true = np.power(wide(z), w)
    ours, theirs = (errors_in_ulp(each, true) for each in (y, np.power(z, w)))
    assert ours.mean() <= 1.5 * theirs.mean()
    assert ours.max() <= 2 * theirs.max()


def test_constant_powers(machine):
    z = finite_runs(machine[1], COUNT)[:3].ravel()
    for text, y in computed(POWERS, machine, z=z).items():
        assert_as_good_as_numpy(y, z, POWERS[text])
    values = np.array([0, -0.0, np.inf, -np.inf, np.nan])
    z = joined(values, 0, machine[1])
    for text, y in computed(POWERS, machine, z=z).items():
        np.testing.assert_array_equal(parts(y), parts(np.power(z, POWERS[text])), text)


def test_powers_at_run_time(machine):
    z, w = finite_runs(machine[1], COUNT)[1], finite_runs(machine[1], COUNT, 1)[1]
    counts = np.resize(np.arange(-99, 100), COUNT).astype(z.dtype)
    for base, exponent in [(z, w), (z / abs(z) * 1.5, counts)]:
        assert_as_good_as_numpy(computed(["z^w"], machine, z=base, w=exponent)["z^w"], base, exponent)


def test_powers_of_special_numbers(machine):
    bases = np.array([0, -0.0, 1, -2, 2j, np.inf, -np.inf, np.nan], machine[1])
    z, w = all_pairs(bases, np.array([0, 1, 2, 3, -2, 0.5, -0.5, 1j, 1 + 1j, -1 + 1j, np.inf], machine[1]))
    y = computed(["z^w"], machine, z=z, w=w)["z^w"]
    np.testing.assert_allclose(parts(y), parts(np.power(z, w)), rtol=2e-6, atol=2e-7)


ON_CUTS = {
    "sqrt(1 - z)": lambda z, x: np.sqrt(1 - z),
    "sqrt(-z + x)": lambda z, x: np.sqrt(-z + x),
    "angle(-2 * z)": lambda z, x: np.angle(-2 * z),
    "log(x * z)": lambda z, x: np.log(x * z),
    "conj(z)^0.5": lambda z, x: np.sqrt(z.conj()),
}


def test_arithmetic_leads_to_numpys_side_of_a_cut(machine):
    values = np.array([-3, -0.5, 0.5, 3], np.finfo(machine[1]).dtype)
    z, x = all_pairs(joined(values[:, None], [0.0, -0.0], machine[1]), values)
    for text, y in computed(ON_CUTS, machine, z=z, x=x).items():
        np.testing.assert_allclose(y, ON_CUTS[text](z, x), rtol=1e-6, err_msg=text)


def test_a_phase_needs_no_real_exp(machine):
    x = np.concatenate([finite_runs(machine[1], COUNT)[2].real, special_reals(machine[1])])
    (y,) = computed(["exp(1j * x)"], machine, x=x).values()
    assert errors_in_ulp(y, np.exp(1j * wide(x)))[np.isfinite(x)].max() <= 4
    assert np.isnan(parts(y)[:, ~np.isfinite(x)]).all()
    source = compiled(("exp(1j * x)",), ("real x",), *machine).source
    assert "_sin_" in source
    assert "_exp_" not in source


def test_a_squared_modulus(machine):
    z = finite_runs(machine[1], COUNT).ravel()
    (y,) = computed(["abs(z)^2"], machine, z=z).values()
    assert errors_in_ulp(y, abs(wide(z)) ** 2).max() <= 4


REAL_POWERS = {f"a^{k}": lambda a, b, k=k: a**k for k in (-3, -2, -1, 0, 0.5, 1, 2, 3, 4, 5)}
REAL_SHORTCUTS = {
    "-a": lambda a, b: -a,
    "-a + b": lambda a, b: -a + b,
    "-a + -b": lambda a, b: -a + -b,
    "a - -b": lambda a, b: a - -b,
    "-(a - b)": lambda a, b: -(a - b),
    "-a * b": lambda a, b: -a * b,
    "a + 0": lambda a, b: a + 0,
    "0 - a": lambda a, b: 0 - a,
    "a - a": lambda a, b: a - a,
    "a * -1": lambda a, b: -a,
    "a * 0": lambda a, b: a * 0,
    "a / 4": lambda a, b: a / 4,
    "angle(a)": lambda a, b: np.angle(a),
    "imag(a)": lambda a, b: np.imag(a),
    "max(a, 1)": lambda a, b: np.maximum(a, 1),
    "min(-1, a)": lambda a, b: np.minimum(-1, a),
    "where(a != b, a, 2)": lambda a, b: np.where(a != b, a, 2),
    "where(a, 2, b)": lambda a, b: np.where(a, 2, b),
}


@pytest.mark.parametrize("meanings", [REAL_POWERS, REAL_SHORTCUTS], ids=["powers", "others"])
def test_the_shortcuts_for_real_elements(meanings, machine):
    a, b = function_samples.inputs(np.finfo(machine[1]).dtype, COUNT)[:2]
    for text, y in computed(meanings, machine, a=a, b=b).items():
        true = meanings[text](wide(a), wide(b))
        assert errors_in_ulp(y, true)[~np.isnan(true)].max() <= 4, text
        # At the edge of overflow, a finite number and an infinity are both right.
        is_at_edge = np.isclose(abs(true) / np.finfo(a.dtype).max, 1)
        assert not a[differs_in_kind(y, true) & ~is_at_edge].tolist(), text
