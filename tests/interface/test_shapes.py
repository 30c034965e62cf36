"""Arrays whose last axes are taken as one vector."""

import warnings

import numpy as np
import pytest

import tpcc
from tpcc.kernel.axes import suited_shape, suits
from tpcc.kernel.grid import grid_of
from tpcc.kernel.request import Request
from tpcc.pipeline import read

pytestmark = pytest.mark.filterwarnings("error")


def scalar(formula, **options):
    return tpcc.compile(formula, target="scalar", **options)


def data(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


@pytest.mark.parametrize(
    ("text", "right", "wrong"),
    [
        ("F([4, 6])", [(4, 6), (1, 4, 1, 6), (24, 1)], [(3, 8), (2, 12), (12, 2), (2, 2, 6), (4, 3, 2)]),
        ("IF([2, 3, 4])", [(2, 3, 4), (6, 4), (2, 12)], [(4, 6), (3, 8), (12, 2)]),
        ("F(12)", [(12,), (12, 1)], [(3, 4), (6, 2)]),
        ("RDFT([2, 4, 6])", [(2, 4, 6), (8, 6)], [(4, 2, 6), (2, 3, 8), (4, 12)]),
        ("IRDFT([4, 6])", [(4, 8), (4, 4, 2)], [(8, 4), (2, 16), (4, 2, 4)]),
        ("IRDFT([2, 3, 5])", [(2, 3, 6), (6, 6)], [(3, 2, 6), (2, 6, 3)]),
        ("RC(F([4, 6]))", [(4, 12), (4, 6, 2)], [(6, 8), (8, 6)]),
        ('DCT([4, 6], 3, "ortho")', [(4, 6)], [(3, 8), (2, 12)]),
        ("FFTShift([4, 6])", [(4, 6)], [(3, 8), (2, 12)]),
        ("param d[24]; F([4, 6]) * Diag(d)", [(4, 6)], [(6, 4), (3, 8)]),
        ("F([4, 6]) + I(24)", [(4, 6)], [(6, 4)]),
        ("(F(4) ⊗ I(6)) * (I(4) ⊗ F(6))", [(4, 6)], [(2, 12), (8, 3)]),
        ("Conv(Mat([[1, 2], [3, 4]]), [4, 6])", [(4, 6)], [(3, 8), (2, 12)]),
        ("param A[2, 4]; param B[5, 6]; A ⊗ B", [(4, 6)], [(3, 8), (2, 12)]),
        ("F([6, 4]) * L(24, 6)", [(4, 6)], [(6, 4)]),
        ("I(6) ⊗ F(4)", [(6, 4), (2, 3, 4)], [(4, 6), (12, 2)]),
        ("I(2) ⊗ DCT(8) ⊗ I(3) ⊗ DCT(8)", [(2, 8, 3, 8), (16, 24)], [(24, 16)]),
        ("param A[5, 24]; I(3) ⊗ A", [(3, 24), (3, 4, 6)], [(4, 18)]),
        ("WHT(16)", [(16,), (4, 4), (2, 8)], []),
        ("param d[24]; Diag(d)", [(24,), (3, 8), (4, 6)], []),
    ],
)
def test_the_shapes_that_a_formula_is_for(text, right, wrong):
    formula = read(Request(text)).kernels[0].formula
    axes = grid_of(formula).axes
    assert [shape for shape in right + wrong if suits(shape, axes)] == right
    assert suits(suited_shape(formula.cols, axes), axes)


def test_another_shape_warns_at_the_callers_line_and_keeps_its_values():
    kernel, x = scalar("F([4, 6])"), data(2, 3, 8)
    with pytest.warns(UserWarning, match=r"shape \(2, 3, 8\), but kernel is for \(4, 6\)") as caught:
        y = kernel(x)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.allclose(y, np.fft.fft2(x.reshape(2, 4, 6)).reshape(2, 3, 8))
    for shape in [(24,), (2, 24), (2, 4, 6)]:
        assert np.allclose(kernel(np.ones(shape)).ravel()[:2], [24, 0])


def test_a_spectrum_on_its_side_warns():
    kernel, x = scalar("IRDFT([4, 6])"), data(4, 6)
    spectrum = np.fft.rfft2(x).view(float)
    assert np.allclose(kernel(spectrum), x.ravel())
    with pytest.warns(UserWarning, match=r"is for \(4, 8\)"):
        assert np.allclose(kernel(spectrum.reshape(8, 4)), x.ravel())


def test_complex_samples_are_pairs_along_the_last_axis():
    kernel = scalar("F([2, 3])", x_type="int16")
    for shape in [(2, 6), (2, 3, 2)]:
        assert kernel(np.ones(shape, np.int16))[0] == 6 + 6j
    with pytest.warns(UserWarning, match=r"is for \(2, 6\)"):
        kernel(np.ones((4, 3), np.int16))


def test_weights_have_the_shape_of_x():
    kernel, x, d = scalar("param d[6]; Diag(d) * F([2, 3])"), data(2, 3), data(6)
    assert np.allclose(kernel(x, d=d.reshape(2, 3)), d.reshape(2, 3) * np.fft.fft2(x))
    with pytest.warns(UserWarning, match=r"d has the shape \(3, 2\), but kernel is for \(2, 3\)"):
        kernel.prepare(d=d.reshape(3, 2))


@pytest.mark.parametrize(
    ("text", "matrix"), [("F(12)", np.fft.fft(np.eye(12))), ("Ones(12, 2)", np.ones((12, 2)))]
)
def test_an_array_times_a_kernel_needs_rows_of_its_length(text, matrix):
    kernel, x = scalar(text), data(3, 4)
    with pytest.warns(UserWarning, match=r"shape \(3, 4\), but .* is for \(12,\)") as caught:
        assert np.allclose((x @ kernel).ravel(), x.ravel() @ matrix)
    assert len(caught) == 1
    for right in (x.ravel(), data(3, 12)):
        assert np.allclose(right @ kernel, right @ matrix)


def test_an_array_of_the_transforms_own_shape_may_be_the_left_factor():
    x = data(2, 3)
    assert np.allclose(x @ scalar("F([2, 3])"), np.fft.fft2(x))


@pytest.mark.parametrize(
    ("text", "shape", "count"), [("F([4, 6])", (3, 8), 1), ("F([4, 6])", (4, 6), 0), ("F(12)", (3, 4), 0)]
)
def test_a_table_in_a_file(text, shape, count, cli):
    np.savetxt("x.txt", data(*shape))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cli("run", "-e", text, "--target", "scalar", "-i", "x.txt")
    assert ["3×8, but the kernel's factors suit 4×6" in str(each.message) for each in caught] == [
        True
    ] * count
