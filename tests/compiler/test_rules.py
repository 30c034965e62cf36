"""Every rule in the registry keeps the meaning of what it rewrites."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from tpcc.backends.isa.targets import TARGETS
from tpcc.formula.build import between
from tpcc.formula.interpreter import apply
from tpcc.formula.nodes import FilterBank, Stream
from tpcc.formula.printing import to_text
from tpcc.formula.transforms import Conv, ValidConv
from tpcc.kernel.dtypes import parse_dtype
from tpcc.machine.lowering import Machine
from tpcc.rules.banks.finding import with_banks_marked
from tpcc.rules.registry import Site, all_rules
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

PARAMS = "param h[45]; param g[64]; param k[20]; param H[1024]; param A[2, 3]; param B[5, 2]\n"
SIZES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 15, 16, 17, 30, 45, 64, 97, 105, 128, 360]
SPARSE = "Mat([[if (3*i + j) % 16 == 0 then i + 1 else 0 for j in 0..63] for i in 0..63])"
BANDED = "Mat([[if (i - j)^2 < 4 then i + 2*j + 1 else 0 for j in 0..65] for i in 0..63])"
RUNS = "Mat([[if (j - 2*i)^2 < 10 + i then j + 1 else 0 for j in 0..129] for i in 0..65])"
IMAGE_TAPS = ["B", "B * A * I(3, 6)", "Mat([[0, 0], [2, 1], [6, 3]])"]
ANY_FIELD = [
    *(f"Circulant({taps}, {f})" for taps in "hgk" for f in (1, -1, 3)),
    *(f"Conv({taps}, {n})" for taps in "hk" for n in (7, 50, 900)),
    *(f'Conv({taps}, [6, 7], "{mode}")' for taps in IMAGE_TAPS for mode in ("full", "same", "valid")),
    'Conv(k, 50, "valid")',
    *("Toeplitz(h, g)", "Toeplitz(g, k)", "WHT(512)", "Ones(3, 5)", "Ones(1, 150)", "Companion([1, 2, 3])"),
    *("transpose(Pick(5, [4, 0, 2]))", "transpose(Pick(5, [4, 0, 4, 4, 1]))", SPARSE, BANDED, RUNS),
    *("A ⊗ B ⊗ I(3)", "B ⊗ A", "J(3) ⊗ Shift(4) ⊗ Ones(2)", "I(2) ⊗ A ⊗ I(5)", "(A * J(3)) ⊗ (B * J(2))"),
    "vstack(Down(64, 2) * Circulant(apply(I(64, 20), k)), Down(64, 2) * Shift(64, 3) * Circulant(g))",
    "hstack(Conv(k, 50) * Up(25, 2) * Ones(25), Conv(k, 50) * Up(25, 2))",
    "Conv(k, 150) * Up(50, 3)",
    *(
        "L(10, 5) * (A ⊗ B) * L(6, 3)",
        "L(24, 2) * L(24, 3)",
        "L(24, 12) * L(24, 6)",
        "L(30, 5)",
        "R([2, 3, 4])",
    ),
]
FLOATING = [
    *(f"F({n}, {k})" for n in SIZES for k in (-1, 1)),
    *(f"{name}({n})" for name in ("RDFT", "IRDFT") for n in SIZES),
    *(f"{name}({n}, {kind})" for name in ("DCT", "DST") for kind in range(1, 5) for n in SIZES[1:12]),
    *(
        "F(35, 3)",
        "F(11, 4)",
        "F(32, 5)",
        "L(12, 4) * T(12, 4) * L(12, 3)",
        "I(19) ⊗ F(60)",
        "I(8) ⊗ RDFT(30)",
    ),
    *("FFTShift(15) * F(15, 2) * inverse(FFTShift(15))", "FFTShift([4, 6, 3]) * IF([4, 6, 3])"),
    *("IF(1024) * Diag(H) * F(1024)", "IRDFT(512) * RC(Diag(G)) * RDFT(512)"),
]
STREAMS = [
    *(f"stream(Conv({taps}, {n}), {n}, {n})" for taps, n in (("H", 16), ("H", 50), ("k", 7), ("k", 1))),
    "stream(Down(106, 2) * Conv(k, 87) * Up(29, 3) * I(29, 28), 28, 42)",
    "stream(Down(64, 2) * Conv(h, 20), 20, 10)",
    "stream(Down(90, 5) * Conv(k, 71) * I(71, 70) * Up(10, 7), 10, 14)",
    "stream(3 * Conv(k, 5), 5, 5)",
    "stream((I(24) ⊗ Diag(k[[0]])) * Conv(k, 5) * (I(5) ⊗ Diag(k[[1]])), 5, 5)",
    *(
        f"stream(Conv(k, 5) ⊗ {mix}, {5 * n}, {5 * m})"
        for mix, m, n in (("I(2)", 2, 2), ("A", 2, 3), ("B", 5, 2))
    ),
    "stream(Conv(k, 5) / 4 + I(24, 5), 5, 5)",
    *(f"stream(Shift(40, {k}) * I(40, 24) * Conv(k, 5), 5, 5)" for k in (0, 3, 16)),
    "stream(L(48, 24) * (Conv(k, 5) ⊕ I(24, 5)) * L(10, 2), 10, 10)",
    "stream(L(48, 24) * (Conv(k, 5) ⊕ Conv(k, 5)) * L(10, 2), 10, 10)",
    "stream(L(72, 24) * vstack(Conv(k, 5), O(24, 5), I(24, 5)), 5, 15)",
]
MODULAR = ["F(64)", "F(17)", "F(7)", "F(28)"]


def declarations(dtype):
    return PARAMS + ("" if "mod" in dtype else "param complex G[257]\n")


@cache
def cases():
    """Kernels, each with a site."""
    found = []
    settings = [("complex128", ANY_FIELD + FLOATING), ("float64", ANY_FIELD + FLOATING[-1:])]
    settings += [("mod:998244353", ANY_FIELD + MODULAR), ("mod:2147483647", ANY_FIELD[:17])]
    settings += [(dtype, STREAMS) for dtype in ("float64", "complex128", "mod:998244353")]
    for dtype, formulas in settings:
        text = declarations(dtype) + "\n".join(
            f"kernel k{i} = {formula}" for i, formula in enumerate(formulas)
        )
        element = parse_dtype(dtype)
        site = Site(Machine(TARGETS["avx2"], element), element.parts, pinned=True)
        for kernel in read_script(Source.from_text(text), dtype=dtype).kernels:
            if kernel.stream:
                kernel = replace(kernel, formula=Stream(kernel.formula, *kernel.stream))
            found.append((kernel, site))
    marked = [(replace(kernel, formula=with_banks_marked(kernel.formula)), site) for kernel, site in found]
    found += [(kernel, site) for kernel, site in marked if isinstance(kernel.formula, FilterBank)]
    # Only streams make these, so they have no text.
    return found + [
        (replace(kernel, formula=ValidConv(conv.taps, conv.n, conv.n - len(conv.taps) + 1 - spare)), site)
        for kernel, site in found
        if isinstance(conv := kernel.formula, Conv) and conv.n > len(conv.taps)
        for spare in (0, 3)
    ]


def rewrites(rule, choices):
    for kernel, site in cases():
        if rule.matches(kernel.formula):
            for choice in islice(rule.choices(kernel.formula, site), choices):
                yield kernel, choice, rule.rewrite(kernel.formula, choice)


def assert_same_matrix(kernel, other):
    generator, modulus = np.random.default_rng(0), kernel.dtype.modulus

    def values(shape, is_complex):
        if modulus:
            return generator.integers(0, modulus, shape)
        return generator.standard_normal(shape) + is_complex * 1j * generator.standard_normal(shape)

    if isinstance(kernel.formula, Stream):
        calls = kernel.formula.memory + 2
        kernel, other = replace(kernel, formula=between(calls, kernel.formula, 1)), between(calls, other, 1)
    x = values(kernel.formula.cols, kernel.dtype.is_complex)
    params = {param.name: values(param.shape, param.kind == "complex") for param in kernel.params}
    expected, found = (apply(formula, x, params, modulus) for formula in (kernel.formula, other))
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected) <= (0 if modulus else 1e-11 * np.linalg.norm(expected))


@pytest.mark.parametrize("rule", all_rules(), ids=lambda rule: rule.name)
def test_a_rule_keeps_the_meaning(rule, request):
    found = list(rewrites(rule, choices=3 if request.config.getoption("--full") else 1))
    assert found, "no sample suits this rule"
    assert rule.equation
    for kernel, _, result in found:
        assert_same_matrix(kernel, result)


# The language has a stream only as a whole kernel.
@pytest.mark.parametrize("rule", [r for r in all_rules() if r.symbols != ("stream",)], ids=lambda r: r.name)
def test_a_rules_result_prints_as_text_that_means_the_same(rule, few):
    for kernel, _, result in few(list(rewrites(rule, choices=1))[::-7][:3], 1):
        source = Source.from_text(declarations(kernel.dtype.name) + to_text(result))
        assert_same_matrix(kernel, read_script(source, dtype=kernel.dtype.name).kernels[0].formula)


def test_each_of_the_papers_theorems_has_a_rule():
    sources = " ".join(rule.source.replace(";", ",") + "," for rule in all_rules())
    assert [number for number in range(1, 16) if f"theorem {number}," not in sources] == []
