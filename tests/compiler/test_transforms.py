"""A named transform is its definition. The built-in ones agree with theirs, and a new one needs no more."""

from dataclasses import replace

import numpy as np
import pytest

from tpcc.formula import transforms
from tpcc.formula.build import between, compose, direct_sum, stride, tensor, vstack
from tpcc.formula.inspection import is_real
from tpcc.formula.interpreter import dense, entries
from tpcc.formula.latex import to_latex
from tpcc.formula.nodes import Identity, Mat, Ones
from tpcc.formula.printing import to_text
from tpcc.formula.scalars import IMAGINARY_UNIT
from tpcc.formula.structure import conj, inverse, transpose
from tpcc.formula.transforms import DCT, DFT, DST, IRDFT, RDFT, WHT, Transform
from tpcc.formula.vectors import Constants
from tpcc.immutable import immutable
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import FLOAT64
from tpcc.kernel.options import Options
from tpcc.pipeline import translate_definitions
from tpcc.rules import registry
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

TAPS, OTHERS = Constants((3, -1, IMAGINARY_UNIT, 2)), Constants((7, 5, -2, 1, 4, 6))
SAMPLES = [
    *(DFT(n, k) for n, k in [(1, -1), (2, -1), (6, -1), (7, 3)]),
    *(WHT(n) for n in (1, 2, 8)),
    *(kind(n) for kind in (RDFT, IRDFT) for n in (1, 2, 5, 8)),
    *(kind(n, number) for kind in (DCT, DST) for number in (1, 2, 3, 4) for n in (2, 5)),
    *(DCT(1, 3), DST(1, 3), DST(1, 1)),
    *(transforms.Conv(TAPS, n) for n in (1, 3, 6)),
    *(transforms.Circulant(TAPS, f) for f in (1, -1, IMAGINARY_UNIT)),
    *(transforms.Toeplitz(TAPS, OTHERS), transforms.Toeplitz(OTHERS, TAPS)),
    *(transforms.Conv2D(OTHERS, (2, 3), (4, 5), mode) for mode in ("full", "same", "valid")),
    transforms.Companion(TAPS.values),
]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("transform", SAMPLES, ids=to_text)
def test_the_shortcuts_agree_with_the_definition(transform):
    matrix = dense(transform.definition)
    assert_close(dense(transform), matrix)
    assert_close(dense(transpose(transform)), matrix.T)
    assert_close(dense(conj(transform)), matrix.conj())
    assert is_real(transform) == (np.abs(matrix.imag).max() < 1e-12)
    if transform.rows == transform.cols and np.linalg.matrix_rank(matrix) == transform.rows:
        assert_close(dense(inverse(transform)), np.linalg.inv(matrix))
    if bound := transform.row_sum(lambda taps: np.abs(entries(taps)).sum()):
        largest = np.abs(matrix).sum(axis=1).max()
        assert largest <= bound.value + 1e-12
        assert not bound.is_reached or largest == pytest.approx(bound.value)


def test_every_transform_of_the_language_has_a_sample():
    kinds = {getattr(transforms, name) for name in transforms.__all__}
    bases = {Transform, transforms.FastTransform, transforms.SlidingProduct}
    assert kinds - bases - set(map(type, SAMPLES)) == {transforms.ValidConv}


@immutable
class Haar(Transform):
    n: int

    def define(self):
        if self.n == 1:
            return Identity(1)
        half = self.n // 2
        return vstack(tensor(Haar(half), Ones(1, 2)), between(half, Mat(((1, -1),)), 1))


def lifting(node, _):
    """Haar(n) = (Haar(n/2) ⊕ I(n/2)) · L(n, 2) · (I(n/2) ⊗ F(2))"""
    half = node.n // 2
    return compose(direct_sum(Haar(half), Identity(half)), stride(node.n, 2), between(half, WHT(2), 1))


@pytest.fixture
def with_lifting():
    registry.rule(Haar, "lifting", registry.when(lambda node: node.n > 1), applies_to="Haar(n)")(lifting)
    yield
    registry.forget("lifting")


def compiled(formula, **options):
    definition = KernelDefinition("k", formula, FLOAT64)
    translation = translate_definitions([definition], Options("scalar", **options), "")
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    assert verify(translation.codes[0], kernel).passed
    return {step.rule for step in translation.codes[0].derivation.steps}


def test_a_new_transform_needs_only_its_definition():
    haar = Haar(4)
    matrix = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 0, 0], [0, 0, 1, -1]])
    assert (to_text(haar), to_latex(haar)) == ("Haar(4)", r"\operatorname{haar}\left(4\right)")
    assert is_real(haar)
    assert_close(dense(haar), matrix)
    assert_close(dense(transpose(haar)), matrix.T)
    assert_close(dense(inverse(haar)), np.linalg.inv(matrix))
    assert "definition" in compiled(replace(haar, n=8))


def test_a_new_rule_needs_only_the_symbol(with_lifting):
    assert "lifting" in compiled(Haar(16), algorithm="lifting")
