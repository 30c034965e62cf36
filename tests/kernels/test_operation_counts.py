import json

import numpy as np
import pytest

import tpcc
from tests.support.catalog import translated
from tests.support.toolchains import ROOT, run_tool, sampled
from tpcc.report.explanation_json import as_json


@pytest.mark.parametrize(
    ("formula", "dtype", "options"),
    [
        ("F(32)", "complex64", {}),
        ("F(1024)", "complex64", {}),
        ("F(360)", "complex64", {"algorithm": "stockham"}),
        ("F(97)", "complex64", {}),
        ("F(512) * I(512, 40)", "complex64", {}),
        ("F(256)", "complex64", {"target": "dsp32"}),
        ("RDFT(200) ⊕ DCT(48)", "float32", {}),
        ("param A[9, 20]; (A ⊗ I(3)) + Ones(27, 60)", "float32", {}),
        ("param h[300]; Conv(h, 500)", "float32", {}),
    ],
)
def test_explain_counts_what_the_c_does(formula, dtype, options, tmp_path):
    translation = translated(formula, dtype, **{"target": "scalar", **options})
    (tmp_path / "kernel.c").write_text(translation.source, encoding="utf-8")
    params = "param," * len(translation.signatures[0].params)
    counter = ROOT / "tests/support/counting.cpp"
    run_tool("g++", "-std=c++17", "-I.", f"-DPARAMS={params}", counter, "-o", "count", cwd=tmp_path)
    (report,) = json.loads(as_json(translation))["kernels"]
    assert run_tool(tmp_path / "count").split() == [str(report["adds"]), str(report["muls"])]


@pytest.mark.parametrize("k", sampled(range(1, 14), *range(1, 9)))
def test_split_radix_reaches_its_known_count(k):
    n = 2**k
    (code,) = translated(f"F({n})", "complex128", target="scalar", algorithm="split-radix").codes
    assert code.adds + code.muls <= 4 * n * k - 6 * n + 8


@pytest.mark.parametrize("n", sampled([128, 256, 1024, 2**14], 128))
def test_split_radix_is_right_with_its_cheap_butterflies_peeled(n):
    x = np.random.default_rng(n).standard_normal(2 * n).view(complex)
    for text, reference in ((f"F({n})", np.fft.fft), (f"IF({n})", np.fft.ifft)):
        y = tpcc.compile(text, target="scalar", algorithm="split-radix")(x)
        assert np.linalg.norm(y - reference(x)) < 3 * np.finfo(float).eps * np.linalg.norm(y)
