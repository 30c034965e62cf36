"""Wavelet transforms and other banks of short filters, against NumPy."""

import json
import random

import numpy as np
import pytest

import tpcc
from tests.support import differential
from tests.support.catalog import translated
from tests.support.number_systems import system_for
from tests.support.plans import as_format_1, check_c, replayed
from tests.support.random_banks import Banks
from tests.support.random_formulas import Draw
from tests.support.toolchains import sampled
from tpcc.rules import engine

H, G = [0.5, 0.75, 0.25, -0.125], [-0.125, -0.25, 0.75, -0.5]
DEFINITIONS = """
C(taps, n) = Circulant(apply(I(n, len(taps)), taps))
W(n) = vstack(Down(n, 2) * C(h, n), Down(n, 2) * C(g, n))
nested(n) = if n == 12 then I(n) else vstack(nested(n/2) * Down(n, 2) * C(h, n), Down(n, 2) * C(g, n))
levels(n) = if n == 12 then I(n) else (levels(n/2) ⊕ I(n/2)) * W(n)
"""
CONSTANT = f"h = {H}; g = {G}{DEFINITIONS}"


def cyclic(taps, x, first=0):
    return sum(tap * np.roll(x, first + k, axis=0) for k, tap in enumerate(taps))


def level(x, h=H, g=G):
    return np.concatenate([cyclic(h, x)[::2], cyclic(g, x)[::2]])


def levels(x):
    if len(x) == 12:
        return x
    low, high = np.split(level(x), 2)
    return np.concatenate([levels(low), high])


def spread(x, k=2):
    return np.kron(x, np.eye(k)[0])


def transposed(function):
    return lambda x: function(np.eye(len(x))).T @ x


SPELLINGS = {
    "W(200)": level,
    "Down(200, 2) * Circulant(concat(h, [0 for i in 1..196]))": lambda x: cyclic(H, x)[::2],
    "Down(200, 2) * Circulant([if (k + 2) % 200 < 4 then h[(k + 2) % 200] else 0 for k in 0..199])": (
        lambda x: cyclic(H, x, -2)[::2]
    ),
    "Down(200, 2) * transpose(C(h, 200))": lambda x: cyclic(H[::-1], x, -3)[::2],
    "Down(200, 2) * Shift(200, 77) * C(h, 200)": lambda x: cyclic(H, x, 77)[::2],
    "Down(200, 3) * C(h, 200) / 4": lambda x: cyclic(H, x)[::3] / 4,
    "C(h, 200)": lambda x: cyclic(H, x),
    "(I(2) ⊗ Down(200, 2)) * vstack(C(h, 200), C(g, 200))": level,
    "L(200, 100) * W(200)": lambda x: level(x).reshape(2, -1).T.ravel(),
    "Down(203, 2) * Conv(h, 200)": lambda x: np.convolve(H, x)[::2],
    'Down(200, 2) * Conv(h, 200, "same")': lambda x: np.convolve(H, x, "same")[::2],
    'Down(197, 2) * Conv(h, 200, "valid")': lambda x: np.convolve(H, x, "valid")[::2],
    "Conv(h, 200) * Up(100, 2)": lambda x: np.convolve(H, spread(x)),
    "Down(200, 5) * C(h, 200) * Up(100, 2)": lambda x: cyclic(H, spread(x))[::5],
    "transpose(W(200))": transposed(level),
    "hstack(C(h, 200) * Up(100, 2), C(g, 200) * Up(100, 2))": (
        lambda x: cyclic(H, spread(x[:100])) + cyclic(G, spread(x[100:]))
    ),
    "nested(192)": levels,
    "levels(192)": levels,
    "transpose(nested(192))": transposed(levels),
    "W(72) ⊗ W(80)": lambda x: level(level(x.reshape(72, 80)).T).T.ravel(),
}


def assert_close(y, expected):
    assert np.linalg.norm(y - expected) <= 4 * np.finfo(y.dtype).eps * np.linalg.norm(expected)


def noise(n, dtype="float64"):
    return np.random.default_rng(0).standard_normal(n).astype(dtype)


def rules_of(text, **options):
    return [step.rule for step in translated(text, "float32", **options).codes[0].rules]


@pytest.mark.parametrize("formula", SPELLINGS)
def test_each_spelling_is_a_bank(formula):
    assert "filter-bank" in rules_of(CONSTANT + formula, target="avx2")


@pytest.mark.parametrize("dtype", sampled(["float32", "float64"], "float32"))
@pytest.mark.parametrize("formula", sampled(list(SPELLINGS), "W(200)", "transpose(nested(192))"))
def test_each_spelling_against_numpy(formula, dtype):
    kernel = tpcc.compile(CONSTANT + formula, dtype=dtype)
    x = noise(kernel.shape[1], dtype)
    assert_close(kernel(x).ravel(), SPELLINGS[formula](x.astype(float)))


@pytest.mark.parametrize(
    "sizes", sampled([(130, 6), (64, 2), (64, 20), (1000, 20), (4096, 76), (2**20, 4)], (130, 6)), ids=str
)
def test_taps_at_run_time(sizes):
    n, taps = sizes
    kernel = tpcc.compile(f"param h[{taps}]; param g[{taps}]{DEFINITIONS}W({n})", dtype="float64")
    x, (h, g) = noise(n), noise((2, taps))
    assert_close(kernel(x, h=h, g=g), level(x, h, g))
    assert_close(kernel.prepare(h=h, g=g)(x), level(x, h, g))


@pytest.mark.parametrize("formula", ["W(4096)", "transpose(W(4096))", "L(4096, 2048) * W(4096)"])
def test_both_filters_share_one_loop_with_a_product_for_each_tap(formula):
    (code,) = translated(CONSTANT + formula, "float32", target="avx512").codes
    (long,) = [pass_ for pass_ in code.derivation.program.passes if pass_.iterations > 64]
    assert long.iterations * len(long.stores) >= 4096 - 64
    assert all(buffer.argument for buffer in long.buffers)
    assert len(long.loads) <= 3 * len(long.stores)


def test_a_stream_of_blocks_has_a_bank_too():
    assert "filter-bank" in rules_of(CONSTANT + "stream(W(128), 128, 128)", target="avx2")


def test_a_recursion_inside_one_band_keeps_the_filters_together():
    rules = rules_of(CONSTANT + "nested(768)", target="avx2")
    assert (rules.count("shared-trip"), rules.count("filter-bank")) == (5, 6)


def test_an_infinity_reaches_only_the_sums_that_it_is_a_term_of():
    kernel = tpcc.compile("param h[5]; Down(204, 2) * Conv(h, 200)", dtype="float64")
    x, h = noise(200), noise(5)
    for taps, data in ((np.where(np.arange(5) == 3, np.inf, h), x), (h, np.where(x > 2, np.inf, x))):
        with np.errstate(invalid="ignore"):
            assert np.array_equal(
                np.isfinite(kernel(data, h=taps)), np.isfinite(np.convolve(taps, data)[::2])
            )


def test_other_convolutions_and_pinned_algorithms_keep_their_rules():
    assert rules_of("param h[8]; Conv(h, 200)", target="avx2") == ["direct"]
    assert rules_of(CONSTANT + "W(128)", target="scalar", algorithm="fft")[0] == "fft"


@pytest.mark.parametrize("formula", ["C(h, 32)", "W(32) ⊗ I(2)", "nested(48)"])
def test_a_plan_from_before_banks_keeps_its_choices(formula, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(engine, "_with_banks_marked", lambda formula: formula)
        plan = json.dumps(as_format_1(CONSTANT + formula))
        before = replayed(CONSTANT + formula, plan)
    after = replayed(CONSTANT + formula, plan)
    assert after.source == before.source
    check_c(after)


def bank_sample(seed, dtype):
    rng, system = random.Random(seed), system_for(dtype)
    draw = Draw(rng, system, system.is_complex)
    n = rng.choice([16, 24, 33, 64, 66, 100, 128, 150])
    sample = Banks(rng, system, draw.symbols, draw.operators).draw(n)
    if n < 100 and rng.random() < 0.3:
        copies = rng.choice([2, 3, 4])
        sample = draw.operators.tensor(*rng.sample([sample, draw.symbols.pad(copies, copies)], 2))
    if system.unit:
        gain = int(abs(sample.matrix).sum(axis=1).max()) + 1
        return draw.operators.scaled(f"({{}} / {gain})", 1 / gain, sample)
    return sample


SETTINGS = differential.settings()


@pytest.mark.parametrize("index", sampled(range(len(SETTINGS)), 17), ids=lambda index: str(SETTINGS[index]))
def test_random_banks_match_their_dense_matrices(index, few):
    setting = SETTINGS[index]
    samples = [bank_sample(seed, setting.dtype) for seed in few(range(3 * index, 3 * index + 3), 1)]
    failures = differential.failures_of(samples, setting)
    assert not failures, "\n".join(map(str, failures))
