"""The C of kernels that follow written rules, and how those are pinned, planned and replayed."""

import pickle
import random
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import tpcc
from tests.support import differential
from tests.support.catalog import translated
from tests.support.random_rules import RULES, random_rule_sample
from tests.support.toolchains import ROOT, sampled
from tpcc.cost.model import estimated_cycles
from tpcc.formula import scalars
from tpcc.formula.interpreter import dense
from tpcc.formula.nodes import Diag
from tpcc.formula.root_lists import with_root_formulas
from tpcc.formula.vectors import Constants
from tpcc.plan.candidates import candidates
from tpcc.plan.plan import Plan

FULL = pytest.mark.full
FOURIER = (ROOT / "examples/rules/fourier.tp").read_text("utf-8").replace("N = 1024\nkernel fft = F(N)\n", "")
SUBSETS = (ROOT / "examples/rules/reed_muller.tp").read_text("utf-8").replace("2^16", "{}")
HALVES = "rule halves: WHT(n) = WHT(r) ⊗ WHT(n / r) for r in divisors(n) if 1 < r < n\n"
HAAR = """Haar(n) = if n == 1 then I(1) else vstack(Haar(n/2) ⊗ Ones(1, 2), I(n/2) ⊗ Mat([[1, -1]]))
rule lifting: Haar(n) = (Haar(n/2) ⊕ I(n/2)) * L(n, 2) * (I(n/2) ⊗ F(2)) if n > 1
"""
CHIRP = """chirp(n, s) = [w(2*n, s*j*j) for j in 0..n-1]
rule by_chirps: F(n) = Diag(chirp(n, 1)) * Toeplitz(chirp(n, -1), chirp(n, -1)) * Diag(chirp(n, 1)) if n > 1
"""


def rules_of(text, dtype=None, **options):
    (code,) = translated(text, dtype, **{"target": "avx2"} | options).codes
    return {decision.rule for decision in Plan.of(code.derivation).decisions.values()}


def signal(n, is_complex=False):
    re, im = np.random.default_rng(n).standard_normal((2, n))
    return re + 1j * im if is_complex else re


def assert_near(found, expected):
    assert np.linalg.norm(found - expected) < 1e-14 * np.linalg.norm(expected)


def haar(x):
    return x if len(x) == 1 else np.concatenate([haar(x[::2] + x[1::2]), x[::2] - x[1::2]])


def subset_sums(x):
    y = x.reshape([2] * (len(x).bit_length() - 1))
    for axis in range(y.ndim):
        y = y.cumsum(axis)
    return y.ravel()


@pytest.mark.parametrize("seed", sampled(range(60), 1, 2, 5, 8))
def test_random_recursions_match_their_dense_matrices(seed):
    rng = random.Random(seed)
    setting = differential.shrunken_setting(seed) if seed % 2 else rng.choice(differential.settings())
    algorithm = rng.choice([None, RULES[0], "+".join(RULES), "+".join(RULES)])
    setting = replace(setting, options=replace(setting.options, algorithm=algorithm, radix=None))
    failures = differential.failures_of([random_rule_sample(seed, setting.dtype)], setting)
    assert not failures, "\n".join(map(str, failures))


@pytest.mark.parametrize("n", sampled([16, 256, 1024, 4096], 256))
@pytest.mark.parametrize("rule", ["step", "autosort", "constant_geometry", "split"])
def test_the_papers_algorithms_give_the_fourier_transform(rule, n):
    x = signal(n, is_complex=True)
    assert_near(tpcc.compile(f"{FOURIER}F({n})", algorithm=rule)(x), np.fft.fft(x))


@pytest.mark.parametrize("n", sampled([64, 2**16], 64))
def test_a_new_transform_needs_only_a_definition_and_a_rule(n):
    x = signal(n)
    assert_near(tpcc.compile(SUBSETS.format(n))(x), subset_sums(x))
    (code,) = translated(SUBSETS.format(n), target="avx2").codes
    assert all(report.lanes > 1 for report in code.passes)


def test_a_pinned_rule_holds_all_the_way_down():
    assert rules_of(f"{FOURIER}F(1024)", algorithm="step") - {"batch"} == {"step", "codelet"}
    assert rules_of(f"{FOURIER}F(8)", algorithm="split", target="scalar") <= {"split", "codelet"}


def test_a_set_allows_only_its_rules_where_they_apply():
    assert rules_of(f"{FOURIER}F(24)", algorithm="split+step") <= {
        "split",
        "step",
        "codelet",
        "conjugate-pairs",
    }
    assert {"rader", "step"} <= rules_of(f"{FOURIER}F(4 * 101)", algorithm="rader+step")
    assert "bluestein" in rules_of("F(101)", algorithm="bluestein+four-step")


def test_a_radix_picks_among_a_rules_choices():
    (code,) = translated(f"{FOURIER}F(256)", algorithm="step", radix=4, target="avx2").codes
    assert {step.note for step in code.derivation.steps if step.rule == "step"} == {"r = 4"}


@pytest.mark.parametrize("formula", ["RDFT(512)", "param h[256]; Circulant(h)", "F([16, 32])"])
def test_a_rule_reaches_the_transforms_inside_others(formula):
    assert "step" in rules_of(FOURIER + formula, algorithm="step")


def test_the_planner_weighs_written_rules_beside_its_own():
    (code,) = translated(f"{HALVES}WHT(256)", target="avx2").codes
    assert {"halves", "hadamard"} <= {each.decision.rule for each in code.derivation.weighed[0].estimates}


@pytest.mark.parametrize("n", sampled([1024, 2048, 4096], 1024))
def test_the_steps_of_a_recursion_are_weighed_together(n):
    def cycles(text, algorithm):
        (code,) = translated(text, algorithm=algorithm, target="avx2").codes
        return estimated_cycles(code.derivation.program)

    assert cycles(f"{FOURIER}F({n})", "step") < 1.02 * cycles(f"F({n})", "cooley-tukey")


def test_a_definition_is_used_where_it_is_cheaper():
    text = "G(n) = J(n)\nrule slow: G(n) = J(n) * WHT(n) * WHT(n) / n\nG(256)"
    assert rules_of(text) == {"definition"}
    assert "slow" in rules_of(text, algorithm="slow")
    assert "lifting" not in rules_of(f"{HAAR}Haar(64)", algorithm="definition")


def test_a_rule_for_the_forward_transform_leaves_the_inverse_alone():
    x = signal(64, is_complex=True)
    assert_near(
        tpcc.compile(f"{FOURIER}IF(64) * J(64) * F(64)", algorithm="step")(x),
        np.fft.ifft(np.fft.fft(x)[::-1]),
    )


def test_a_rule_is_not_applied_again_inside_the_convolution_that_it_leads_to():
    x = signal(53, is_complex=True)
    assert_near(tpcc.compile(f"{CHIRP}F(53)", algorithm="by_chirps")(x), np.fft.fft(x))


def test_a_complex_rule_is_skipped_on_real_data():
    text = "rule turned: WHT(n) = 1j * F(2) ⊗ WHT(n/2) / 1j if n > 2\nWHT(64)"
    assert "turned" not in rules_of(text)
    assert "turned" in rules_of(text, "complex128", algorithm="turned")
    with pytest.raises(tpcc.Error, match="applies nowhere") as caught:
        rules_of(text, algorithm="turned")
    assert "RC(...)" in caught.value.hint


def test_a_rule_whose_constants_overflow_is_refused():
    with pytest.raises(tpcc.Error, match="overflows float32"):
        rules_of("G(n) = J(n)\nrule r: G(n) = 1e50 * (J(n) * (I(n) / 1e50))\nG(8)", "float32", algorithm="r")


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
def test_a_rule_takes_the_params_of_its_call(dtype):
    text = """param h[16]
    first_row(g) = g[concat([0], [len(g) - k for k in 1..len(g)-1])]
    rule twice: Circulant(g) = J(len(g)) * transpose(Toeplitz(g, first_row(g))) * J(len(g))
    """
    h, x = signal(16, dtype != "float64")[::-1], signal(16)
    kernel = tpcc.compile(f"{text}Circulant(h)", dtype=dtype, algorithm="twice")
    assert_near(kernel(x, h=h), scipy.linalg.circulant(h) @ x)


def test_a_function_with_rules_may_hold_a_param():
    text = "param h[8]\nG(n) = WHT(n) * Diag(h)\nrule r: G(n) = (F(2) ⊗ WHT(n/2)) * Diag(h)\ntranspose(G(8))"
    h, x = signal(8)[::-1], signal(8)
    assert_near(tpcc.compile(text, algorithm="r")(x, h=h), h * (scipy.linalg.hadamard(8) @ x))


def test_a_deep_recursion_compiles():
    text = "P(n) = Mat([[if j <= i then 1 else 0 for j in 1..n] for i in 1..n])\n"
    text += "rule peel: P(n) = (I(n - 2) ⊕ P(2)) * (P(n - 1) ⊕ I(1)) if n > 2\nP(48)"
    assert_near(tpcc.compile(text, algorithm="peel", target="scalar")(signal(48)), signal(48).cumsum())


def test_a_python_kernel_keeps_its_functions_without_their_rules():
    kernel = pickle.loads(pickle.dumps(tpcc.compile(f"{HAAR}Haar(64)", algorithm="lifting")))
    matrix = np.stack([haar(column) for column in np.eye(64)], axis=1)
    assert_near(kernel(np.eye(64), axis=0), matrix)
    assert_near(kernel.as_linear_operator().rmatvec(signal(64)), matrix.T @ signal(64))


@pytest.mark.parametrize("form", ["inverse(Haar(1024))", "transpose(Haar(1024))"])
def test_an_inverse_and_a_transpose_follow_the_rule(form):
    assert "lifting" in rules_of(HAAR + form)


def test_a_stream_and_a_family_take_functions_with_rules():
    family = tpcc.compile(f"{HAAR}kernel k = stream(Haar(n), n, n) for n in [8, 32]", algorithm="lifting")
    assert_near(family[32].open()(signal(32)), haar(signal(32)))


def test_equal_parts_of_a_recursion_are_planned_once_and_share_their_code():
    translation = translated(f"{FOURIER}F(4096)", algorithm="split", target="avx2")
    (code,) = translation.codes
    assert len(translation.source) < 300_000 and len(code.passes) < 30
    assert [step.before.n for step in code.derivation.steps if step.rule == "split"][:3] == [4096, 2048, 1024]
    assert sum(step.rule == "split" for step in code.derivation.steps) <= 11


@pytest.mark.parametrize(
    ("exponents", "is_found"),
    [
        ([3 * j + 1 for j in range(32)], True),
        ([j * (j + 1) // 2 for j in range(32)], True),
        ([i * j for i in range(8) for j in range(8)], True),
        ([-3 * i * j for i in range(16) for j in range(4)], True),
        ([k * j for k in (0, 0, 1, 3) for j in range(16)], True),
        ([j**3 for j in range(32)], False),
        ([32 * (j % 3) for j in range(32)], False),
    ],
)
def test_a_list_of_roots_becomes_their_formula(exponents, is_found):
    listed = Diag(Constants(tuple(scalars.root(64, exponent) for exponent in exponents)))
    found = with_root_formulas(listed)
    assert (found is not listed) == is_found
    assert_near(dense(found), np.diag(np.exp(-2j * np.pi * (np.array(exponents) % 64) / 64)))


def test_a_radix_may_pick_a_choice_where_there_is_no_fourier_transform():
    (code,) = translated(f"{HALVES}WHT(64)", None, target="avx2", algorithm="halves", radix=16).codes
    assert code.derivation.steps[0].note == "r = 16"


def test_complex_choices_beyond_the_sample_are_not_offered_for_real_data():
    text = "rule r: WHT(n) = (w(4, c) * F(2)) ⊗ (w(4, -c) * WHT(n/2)) for c in 0..59 if n > 2\nWHT(8)"
    (code,) = translated(text, None, target="scalar", algorithm="r").codes
    node, site, _ = next(iter(code.derivation.visits.values())).occurrence
    offered = [each.choice for each in candidates(node, site, None, wide=True) if each.rule == "r"]
    assert sorted(dict(choice)["c"] for choice in offered) == list(range(0, 60, 2))
