"""Operators on the command line."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tests.support.catalog import translated
from tpcc.runtime.library import load
from tpcc.runtime.timing import tame_inputs, timing_arrays
from tpcc.search.reference import Reference

TEXT = "kernel k(a[8], real b[2]) = real(F(8) * a) * b[0] - b[1]"
KERNEL = "-e", TEXT, "--target", "scalar"


@pytest.mark.parametrize("inputs", ["a.npy b.csv", "b=b.csv a=a.npy", "b=b.csv a.npy", "a=b.npy b.csv"])
def test_run_takes_a_file_for_each_argument(cli, inputs):
    a = np.arange(24.0).reshape(3, 8) ** 2
    np.save("a.npy", a)
    np.save("a=b.npy", a)
    Path("b.csv").write_text("2,5\n")
    cli("run", *KERNEL, *(word for each in inputs.split() for word in ("-i", each)), "-o", "y.npy")
    np.testing.assert_allclose(np.load("y.npy"), 2 * np.fft.fft(a).real - 5)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ("a.npy", "k takes 2 arguments, not 1"),
        ("a.npy b.npy b.npy", "-i a=a.npy -i b=b.npy"),
        ("a=a.npy a=a.npy", "the argument a is given twice"),
        ("a=a.npy c=b.npy", "no argument named c"),
        ("a.npy a.npy", "but b needs"),
        ("a.npy b.npy -o", "b.npy"),
    ],
)
def test_run_refuses_files_that_do_not_fit(cli, inputs, cause):
    np.save("a.npy", np.ones(8))
    np.save("b.npy", np.ones(2))
    flags = [word for each in inputs.split() for word in (["-o", "b.npy"] if each == "-o" else ["-i", each])]
    assert cause in cli("run", *KERNEL, *flags, status=1).err
    assert np.load("b.npy").shape == (2,)


def test_check_and_bench_give_the_sizes(cli):
    assert (
        "k: an operator from (complex a[8], real b[2]) to real y[8], complex128" in cli("check", *KERNEL).out
    )
    assert "8, 2 to 8" in cli("bench", *KERNEL, "--seconds", 0).out


def test_show_takes_only_a_linear_operator(cli):
    out = cli("show", "-e", "kernel k(a[2], b[1]) = a - 3 * b", "--format", "csv").out
    assert out.split() == ["1,0,-3", "0,1,-3"]
    assert "show needs a matrix, and k is not linear" in cli("show", *KERNEL, status=1).err


def test_explain_shows_the_steps_even_if_one_takes_no_vector(cli):
    text = "param real t; kernel k(x[8]) = max(x, t^2)"
    assert "= map[max](" in cli("explain", "-e", text).out


def test_explain_in_every_format(cli):
    assert "an operator from (complex a[8], real b[2])" in cli("explain", *KERNEL, "--batch").out
    assert "arg_b" in cli("explain", *KERNEL, "--stages").out
    assert r"\end{document}" in cli("explain", *KERNEL, "--format", "latex").out
    (kernel,) = json.loads(cli("explain", *KERNEL, "--format", "json").out)["kernels"]
    assert kernel["arguments"] == [
        {"name": "a", "elements": 8, "dtype": "complex128"},
        {"name": "b", "elements": 2, "dtype": "float64"},
    ]
    assert (kernel["rows"], kernel["cols"], kernel["y_dtype"]) == (8, 8, "float64")
    again = tpcc.compile(kernel["formula"], dtype=kernel["dtype"], target="scalar")
    a = np.arange(8) * (1 + 2j)
    np.testing.assert_allclose(again(a, [2, 5]), 2 * np.fft.fft(a).real - 5, atol=1e-12)


def test_explain_shows_the_steps_and_the_arithmetic_on_params(cli):
    text = "param t; kernel k(x[4]) = exp((1 - t) / 2 * (0..3)^2) * (J(4) * x)"
    report = cli("explain", "-e", text).out
    assert "exp(((1 + (-1) * t) * (1/2)) * [0, 1, 2, 3]" in report
    assert "J(4) * v0" in report
    latex = cli("explain", "-e", text, "--format", "latex").out
    assert "J(4) * v0" in latex and "Dataflow" not in latex


def test_check_refuses_fixed_point(cli):
    assert "does not combine with fixed point" in cli("check", *KERNEL, "--dtype", "q15", status=1).err


def test_explain_draws_the_matrices(cli):
    cli("explain", "-e", "kernel k(a[8], b[8]) = Circulant(a * a) * F(8) * b", "--plot", "k.svg")
    assert "nonzero" in Path("k.svg").read_text(encoding="utf-8")
    assert (
        "k has no matrix" in cli("explain", "-e", "kernel k(x[4]) = x * x", "--plot", "k.svg", status=1).err
    )


def test_a_plan_replays_and_refuses_another_operator(cli):
    text = "kernel k(a[128], b[128]) = (F(128) * a) * b[0..127]"
    kernel = tpcc.tune(text, budget=0.001, target="scalar")
    assert "F(128)" in kernel.plan
    assert tpcc.compile(text, plan=kernel.plan).source == kernel.source
    for old, new in [(") * b", ") + b"), (" b[128]", " real b[128]"), ("b[0..127]", "b[0..0]")]:
        with pytest.raises(tpcc.Error, match="the plan was made for another formula"):
            tpcc.compile(text.replace(old, new), plan=kernel.plan)


def test_the_tuner_rejects_a_candidate_that_computes_another_operator():
    right, wrong = (translated(text, target="scalar") for text in (TEXT, TEXT.replace("- b[1]", "+ b[1]")))
    reference = Reference(right.codes[0].definition, right.signatures[0])

    def error_of(translation):
        (kernel,) = load(translation.signatures, translation.source, translation.header)
        return reference.error_of(translation.codes[0], kernel)

    assert error_of(right) < 5
    with pytest.raises(tpcc.Error, match="verification failed"):
        error_of(wrong)


def test_a_sweep_times_an_operator_and_its_batches(cli):
    cli("sweep", *KERNEL, "--batch", "--seconds", 0.01, "-o", "results.csv")
    (row,) = csv.DictReader(Path("results.csv").read_text(encoding="utf-8").splitlines())
    assert (row["status"], row["rows"], row["cols"], row["fft_gflops"]) == ("ok", "8", "8", "")
    assert float(row["batch-columns-seconds"]) > 0


@pytest.mark.parametrize(
    ("result", "reference"),
    [
        ("sqrt(a) * b", lambda a, b: np.sqrt(a) * b),
        ("exp(100 * a) * b", lambda a, b: np.exp(100 * a) * b),
    ],
)
def test_an_operator_is_timed_on_inputs_that_give_normal_numbers(result, reference):
    translation = translated(f"kernel k(a[64], b[64]) = {result}", "float32", target="scalar")
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    _, a, b = arrays = timing_arrays(kernel.signature)
    with np.errstate(all="ignore"):
        assert not np.isfinite(reference(a, b)).all()
        tame_inputs(kernel, arrays)
        assert np.isfinite(reference(a, b)).all()
