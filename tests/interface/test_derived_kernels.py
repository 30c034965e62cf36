"""What a kernel compiles later from its formula: the batch function, the transpose and products."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tests.support.random_formulas import random_sample
from tpcc.formula import scalars
from tpcc.formula.inspection import walk, without_functions
from tpcc.formula.nodes import Identity, Scaled
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.runtime.packed_formulas import packed, unpacked

ROOTS = "param real w[4]; Diag([1j^(k/2) for k in 0..3]) * Diag(w)"
W, X = np.array([1.0, 2, 3, 5]), np.arange(12.0).reshape(4, 3)
MATRIX = np.diag(np.exp(0.25j * np.pi * np.arange(4)) * W)


def without_parser(monkeypatch):
    monkeypatch.setattr("tpcc.pipeline.read", lambda _: pytest.fail("a formula was parsed again"))


def test_nothing_is_parsed_again(monkeypatch):
    fresh = tpcc.compile(ROOTS, target="scalar")
    constant = tpcc.compile("Diag([1j^(k/2) for k in 0..3]) * Diag([1, 2, 3, 5])", target="scalar")
    without_parser(monkeypatch)
    cached = tpcc.compile(ROOTS, target="scalar")
    many = np.tile(X.T, (6000, 1))
    for kernel in (fresh, cached, pickle.loads(pickle.dumps(fresh))):
        assert np.allclose(kernel(X, w=W, axis=0), MATRIX @ X)
        assert np.allclose(kernel.prepare(w=W)(many), many @ MATRIX)
    assert np.allclose(fresh.as_linear_operator(w=W).H @ X[:, 0], MATRIX.conj() @ X[:, 0])
    assert np.allclose(X.T @ constant, X.T @ MATRIX)
    assert np.allclose((constant @ constant)(X.T), X.T @ MATRIX @ MATRIX)
    assert "w" in fresh._repr_latex_()


def test_the_batch_function_comes_from_the_cache(monkeypatch):
    assert tpcc.compile("J(4)", target="scalar")(X, axis=0).tolist() == X[::-1].tolist()
    monkeypatch.setattr("tpcc.pipeline.generate", lambda *_: pytest.fail("it was known"))
    assert tpcc.compile("J(4)", target="scalar")(X, axis=0).tolist() == X[::-1].tolist()


def test_a_member_need_not_use_the_pinned_algorithm_or_every_param():
    text = "param d[4]; kernel k = if n == 4 then F(4) else F(17) * I(17, 4) * Diag(d) for n in [4, 17]"
    member = tpcc.compile(text, algorithm="rader", target="scalar")[4]
    assert np.allclose(member(X, d=W, axis=0), np.fft.fft(X, axis=0))
    assert np.allclose(member.as_linear_operator(d=W).H @ W, 4 * np.fft.ifft(W))


def test_factors_must_fit():
    with pytest.raises(tpcc.Error, match="cannot multiply a 4×4 matrix by a 3×3 matrix"):
        tpcc.compile("J(4)", target="scalar") @ tpcc.compile("J(3)", target="scalar")


@pytest.mark.parametrize("release", ["second", "third"])
def test_the_pickles_of_each_release_take_columns(release):
    """The second release kept only text, which does not parse for the first of these."""
    roots, mixed = pickle.loads(Path(__file__).with_name(f"{release}_release.pickle").read_bytes())
    assert np.allclose(roots(X, w=W, axis=0), MATRIX @ X)
    # sqrt(2) * F(4) * L(4, 2) * Circulant([1, 1/3, w(8), 1j]) + Mat([[1, 2], [3, 4]]) ⊗ J(2)
    taps = [1, 1 / 3, np.exp(-0.25j * np.pi), 1j]
    circulant = np.transpose([np.roll(taps, k) for k in range(4)])
    matrix = 2**0.5 * np.fft.fft(circulant[[0, 2, 1, 3]], axis=0) + np.kron([[1, 2], [3, 4]], np.eye(2)[::-1])
    assert np.allclose(mixed(X, axis=0), matrix @ X)
    assert np.allclose(X.T @ mixed, X.T @ matrix)


@pytest.mark.parametrize("dtype", ["complex128", "float32", "mod:7681"])
def test_a_packed_formula_is_the_same_formula(dtype):
    for seed in range(15):
        formula = read(Request(random_sample(seed, dtype).program("k"), dtype=dtype)).kernels[0].formula
        again = unpacked(packed(formula))
        assert not any({"_hash", "_key"} & set(vars(part)) or part.place for part in walk(again))
        assert again == without_functions(formula, {})


def test_a_deep_sum_and_a_long_fraction_pack():
    long = scalars.divide(1, 3**10_000)
    total = root = scalars.sqrt(2)
    for _ in range(3000):
        total = scalars.add(total, root)
    again = unpacked(packed(Scaled(Scaled(Identity(2), long), total)))
    assert again.operand.scalar == long
    assert scalars.to_residue(again.scalar, 7) ** 2 % 7 == 2 * 3001**2 % 7


def test_transpose_and_adjoint_take_the_same_params():
    kernel = tpcc.compile("param t; param A[3, 4]; t * A * F(4)", target="scalar")
    params = {"t": 2j, "A": X.T + 1j}
    matrix = 2j * params["A"] @ np.fft.fft(np.eye(4))
    y = np.array([1, 2j, 3])
    assert kernel.T is kernel.T and kernel.H is kernel.H and kernel.T.shape == (4, 3)
    assert np.allclose(kernel.T(y, **params), matrix.T @ y)
    assert np.allclose(pickle.loads(pickle.dumps(kernel.H))(y, **params), matrix.conj().T @ y)
    prepared = kernel.prepare(**params)
    params["A"][:] = 0
    assert prepared.T is prepared.T
    assert np.allclose(y @ prepared, y @ matrix)
    assert np.allclose(pickle.loads(pickle.dumps(prepared.H))(y), matrix.conj().T @ y)
    operator = prepared.as_linear_operator()
    assert np.allclose(operator @ W, matrix @ W) and np.allclose(operator.H @ y, matrix.conj().T @ y)


@pytest.mark.parametrize("dtype", ["float32", "mod:7", "q15"])
def test_the_adjoint_of_a_real_kernel_is_its_transpose(dtype):
    kernel = tpcc.compile("Shift(3) * I(3, 2)", dtype=dtype, target="scalar")
    assert kernel.H is kernel.T
    assert kernel.H([1, 2, 3]).tolist() == [2, 3]


def test_a_stream_has_no_transpose():
    stream = tpcc.compile("stream(Conv([1, 2], 4), 4, 4)", target="scalar")
    for subject in (stream, stream.prepare()):
        for name in ("T", "H"):
            with pytest.raises(tpcc.Error, match=f"{name} needs a matrix, but kernel is a stream"):
                getattr(subject, name)
        with pytest.raises(tpcc.Error, match="is a stream"):
            subject.as_linear_operator()
