"""The result is right on both sides of each size at which the compiler changes its ways."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import tpcc
from tests.support import differential, thresholds
from tests.support.catalog import translated
from tests.support.toolchains import ROOT, sampled
from tpcc.lower.fuse import masks

FULL = pytest.mark.full


@pytest.mark.parametrize("seed", sampled(range(0, 40, differential.KERNELS_IN_A_FILE), 15, 20))
def test_random_formulas_with_shrunken_thresholds(seed):
    seeds = range(seed, seed + differential.KERNELS_IN_A_FILE)
    failures = differential.smallest_failures(differential.shrunken_setting(seed), seeds)
    assert not failures, "\n".join(map(str, failures))


def test_every_threshold_is_shrunken():
    """A constant that is named as a bound must be in the table, or here with its reason."""
    left_alone = {
        "LONGEST_TABLE": "past it, a formula is refused",
        "LARGEST_PRIME": "it defines which codelets exist",
        "_LARGEST_PRIME": "a modulus",
        "_LARGEST_BASE": "it only lists more choices",
        "_FEWEST_BLOCKS": "already the least",
        "MOST_THREE_POINT_LEVELS": "a part of the choice that plans store",
        "_WIDEST_SPREAD": "a magnitude",
        "_MOST_ITEMS": "it only shortens a comment",
        "_MOST_STEPS": "it only shortens a comment",
        "_MOST_OFFSETS": "it only shortens a listing",
        "_MOST_ROUNDS": "past it, a checker takes a loop for endless",
        "SMALLEST_CARRIED": "a magnitude",
        "LARGEST_CARRIED": "a magnitude",
        "_FEWEST_WIDE_BITS": "of a modulus",
        "_MOST_ERROR": "the promised accuracy",
        "_MOST_HALVING_ERROR": "the promised accuracy",
        "_MOST_KEPT": "with fewer routes, a formula may be refused",
        "_MOST_IDLE_EXCHANGES": "past it, a formula is refused",
        "_LONGEST_ALWAYS_STATIC": "small formulas already reach both sides of it",
        "_LARGEST": "a magnitude",
        "_SMALLEST": "a magnitude",
        "_LARGEST_LOG_OF_SLACK": "a magnitude",
        "_MOST_PADDED_SIZES": "it only lists more choices",
        "_LARGEST_CODELET": "it defines which codelets exist",
        "_LARGEST_VECTOR_CODELET": "it defines which codelets exist",
        "_MOST_BITS_IN_DOUBLES": "of a modulus",
        "_MOST_BITS_IN_INTEGERS": "of a modulus",
        "_LARGEST_UNIFORM_RADIX": "it only lists more choices",
        "_MOST_STAGES": "it only lists more choices",
        "LARGEST_CHEAP_PRIME": "small formulas already reach both sides of it",
        "_LONGEST_FORMULA": "it only shortens a listing",
        "_LONGEST_OUTLINE": "it only shortens a comment",
        "_LONGEST_NAME": "it only shortens a name",
        "_MOST_PASSES": "past it, a formula is refused",
        "_LONGEST_PATH": "past it, rules are taken for endless",
        "_LONGEST_SYSCTL": "the size of a buffer",
        "_LARGEST_EXACT_DIVISOR": "a magnitude",
        "_LARGEST_COUNT": "as in NumPy",
        "_LARGEST_LITERAL_ORDER": "the order of i",
        "_HIGHEST_POWER": "of a series",
        "_LARGEST_RADIX": "it numbers the shared passes",
        "_MOST_LANES": "of the widest register",
        "_LONGEST_WITHOUT_DOUBLES": "past it, a size is refused",
        "_ROUND_TO_NEAREST": "no bound",
    }
    entries = thresholds.SMALL_VALUES | thresholds.OPERATOR_VALUES
    listed = {name for entry in entries for name in thresholds.constants(entry)[1]}
    folders = "tpcc/lower", "tpcc/rules", "tpcc/codelet", "tpcc/cost", "tpcc/ir", "backends"
    for path in (path for folder in folders for path in Path(ROOT, folder).rglob("*.py")):
        assigned = (node for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, ast.Assign))
        names = {n.id for node in assigned for n in ast.walk(node.targets[0]) if isinstance(n, ast.Name)}
        bounds = {name for name in names if re.match(r"_?(\w+EST|MOST|LEAST)(_|$)", name)}
        assert bounds - {"_BEST_FIRST"} <= listed | left_alone.keys(), path


def test_thresholds_shrink_where_they_are_imported_and_come_back():
    with thresholds.shrunken({"lower.fuse.masks.LARGEST_MASK": 7}):
        from tpcc.lower.fuse import pruning

        assert pruning.LARGEST_MASK == masks.LARGEST_MASK == 7
    assert pruning.LARGEST_MASK == masks.LARGEST_MASK == 1 << 23


def butterflies(x):
    return np.stack([x[0::2] + x[1::2], x[0::2] - x[1::2]], axis=1).ravel()


@pytest.mark.parametrize(
    ("n", "small"),
    [
        (256, {"lower.fuse.masks.LARGEST_MASK": 0}),
        pytest.param(2**22, {}, marks=FULL),
        pytest.param(2**23, {}, marks=FULL),
    ],
)
def test_unread_work_does_not_spoil_y(n, small):
    with thresholds.shrunken(small):
        kernel = tpcc.compile(f"N = {n}; I(N, 2*N) * ((I(N/2) ⊗ F(2)) ⊕ F(N))", dtype="complex64")
    x = np.random.default_rng(0).integers(-9, 10, 4 * n).astype(np.float32).view(np.complex64)
    assert np.array_equal(kernel(x), butterflies(x[:n]))


def test_prepare_leaves_what_init_made_for_the_next_call():
    n = 8192
    text = f"param h[{n}]; Diag(apply(Diag(apply(DCT({n}), [k % 7 for k in 1..{n}])), h))"
    kernel, weights = tpcc.compile(text), scipy.fft.dct(np.arange(1.0, n + 1) % 7)
    for h, x in np.random.default_rng(0).standard_normal((3, 2, n)):
        assert np.linalg.norm(kernel(x, h=h) - weights * h * x) < 1e-13 * np.linalg.norm(weights)


def test_unread_work_is_dropped_at_any_size():
    (code,) = translated("N = 2^24; I(N, 2*N) * ((I(N/2) ⊗ F(2)) ⊕ F(N))", "complex64", target="sse2").codes
    assert len(code.passes) == 1


@pytest.mark.parametrize("order", sampled([2**31 - 1, 2**45 + 1, 2**62 + 1, 10**30], 10**30))
@pytest.mark.parametrize("algorithm", ["fft", "f-circulant"])
def test_roots_of_any_order(order, algorithm):
    n, k = 64, order // 3 + 1
    kernel = tpcc.compile(f"param h[{n}]; Circulant(h, w({order}, {k}))", algorithm=algorithm)
    h, x = np.random.default_rng(0).standard_normal((2, n))
    full = np.append(np.convolve(h, x), 0)
    expected = full[:n] + np.exp(-2j * np.pi * (k / order)) * full[n:]
    assert np.linalg.norm(kernel(x, h=h) - expected) < 1e-14 * np.linalg.norm(expected)


def test_pruning_does_not_visit_every_term_of_a_long_sum(monkeypatch):
    sizes = []
    as_strided = masks.as_strided
    monkeypatch.setattr(
        masks, "as_strided", lambda *arguments: sizes.append((view := as_strided(*arguments)).size) or view
    )
    formula = "param h[1000]; I(1002, 3008) * vstack(Conv(h, 1001), Conv(1..8, 1001))"
    translated(formula, "mod:17", algorithm="direct")
    assert 0 < max(sizes) <= 3008
