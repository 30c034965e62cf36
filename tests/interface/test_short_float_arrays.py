"""float16 and bfloat16 in Python and in the commands."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import tpcc
from tests.support.catalog import translated
from tests.support.short_floats import NAMES, bits_of, midpoints, past_rounding
from tpcc.kernel import short_floats
from tpcc.kernel.dtypes import SAMPLE_TYPES
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

ml_dtypes = pytest.importorskip("ml_dtypes")
DTYPES = {"float16": np.float16, "bfloat16": ml_dtypes.bfloat16}
each_type = pytest.mark.parametrize("name", NAMES)


def compiled(text, name, dtype="float32", **options):
    return tpcc.compile(text, dtype=dtype, target="scalar", x_type=name, y_type=name, **options)


def bits(array):
    return array.view(np.uint16).tolist()


@pytest.fixture
def without_ml_dtypes(monkeypatch):
    monkeypatch.setitem(sys.modules, "ml_dtypes", None)
    short_floats.short_dtype.cache_clear()
    yield
    short_floats.short_dtype.cache_clear()


@each_type
def test_arrays_bits_and_numbers_give_the_same_y(name):
    kernel = compiled("WHT(8)", DTYPES[name])
    x = np.random.default_rng(0).integers(-200, 200, (3, 8)) / 4
    expected = bits_of(x @ scipy.linalg.hadamard(8), name).tolist()
    for given in (x.astype(DTYPES[name]), bits_of(x, name), bits_of(x, name).astype(">u2"), x, x.tolist()):
        y = kernel(given)
        assert (y.dtype, bits(y)) == (DTYPES[name], expected)
    assert bits(kernel(x.T.astype(DTYPES[name]), axis=0).T) == expected
    assert bits(pickle.loads(pickle.dumps(kernel))(x[0].astype(DTYPES[name]))) == expected[0]
    for out in (np.zeros((3, 8), DTYPES[name]), np.zeros((3, 8), np.uint16)):
        kernel(x, out)
        assert bits(out) == expected


def test_without_ml_dtypes_bfloat16_is_its_bits(without_ml_dtypes):
    kernel = compiled("2 * I(2)", "bfloat16")
    for x in (np.array([0x3F80, 0xC040], np.uint16), [1, -3]):
        y = kernel(x)
        assert (y.dtype, y.tolist()) == (np.uint16, [0x4000, 0xC0C0])


def test_bfloat16_arrays_suit_other_kernels_as_numbers():
    x = np.array([1.5, -3], ml_dtypes.bfloat16)
    for name in (None, "float16"):
        assert compiled("2 * I(2)", name)(x).tolist() == [3, -6]


@each_type
@pytest.mark.parametrize("layout", ["interleaved", "split"])
def test_complex_samples_are_pairs(name, layout):
    kernel = compiled("F(4)", name, "complex64", layout=layout)
    x = np.arange(16.0).reshape(2, 8)
    assert kernel(x).astype(float).tolist() == np.fft.fft(x.view(complex)).view(float).tolist()
    with pytest.raises(tpcc.Error, match=f"holds complex128, but the kernel takes {name}"):
        kernel(x.view(complex))


@each_type
def test_an_operator_of_two_arguments(name):
    kernel = compiled("kernel k(a[8], b[8]) = a * b + 1", name)
    a, b = np.arange(24).reshape(3, 8) / 8, np.arange(8) - 2.5
    assert bits(kernel(a.astype(DTYPES[name]), b)) == bits_of(a * b + 1, name).tolist()


@each_type
def test_python_rounds_and_judges_as_the_definition_does(name):
    ties, samples = midpoints(name), SAMPLE_TYPES[name]
    x = np.concatenate([ties, np.nextafter(ties, 0), -np.nextafter(ties, np.inf), [0, -0.0, np.inf, 1e300]])
    assert bits(short_floats.rounded(x, samples)) == bits_of(x, name).tolist()
    x = x[np.isfinite(x)]
    for y in (bits_of(x, name), bits_of(x * 1.02, name), bits_of(-x, name), bits_of(0 * x, name)):
        assert np.array_equal(short_floats.past_rounding(y, x, samples), past_rounding(y, x, name))


@pytest.mark.parametrize("dtype", ["q15", "mod:257"])
@pytest.mark.parametrize("side", ["x_type", "y_type"])
def test_integer_kernels_refuse_them(dtype, side):
    with pytest.raises(tpcc.Error, match=f"bfloat16 needs floating point, and kernel is {dtype}"):
        tpcc.compile("I(2)", dtype=dtype, **{side: "bfloat16"})


def test_other_refusals():
    with pytest.raises(tpcc.Error, match="different types"):
        tpcc.compile("I(2)", x_type="float16", y_type="bfloat16", in_place=True)
    with pytest.raises(tpcc.Error, match="no dtype to compute in"):
        tpcc.compile("I(2)", dtype="float16")


@each_type
@pytest.mark.parametrize(
    "text", ["WHT(16) / 3", "WHT(16) * 30001", "WHT(16) / 300001", "kernel k(x[16]) = abs(x) / 3"]
)
def test_verify_passes_rounding_to_nearest_and_no_other(name, text):
    translation = translated(text, "float32", target="scalar", x_type=name, y_type=name)
    # These make the store round toward 0.
    right, wrong = {
        "bfloat16": ("bits + 0x7FFFu", "bits"),
        "float16": ("(size + large)", "(size * 0.9995f + large)"),
    }[name]
    assert right in translation.source
    for source in (translation.source, translation.source.replace(right, wrong)):
        (kernel,) = load(translation.signatures, source, translation.header)
        assert verify(translation.codes[0], kernel).passed == (source == translation.source)


def run(cli, name, *arguments, formula="J(4)", dtype="float32"):
    types = "--x-type", name, "--y-type", name
    return cli("run", "-e", formula, "--dtype", dtype, "--target", "scalar", *types, *arguments)


@each_type
def test_run_reads_each_kind_of_file(cli, name):
    x = np.array([1, -0.1, 3e-6, 300])
    stored, suffix = bits_of(x, name), {"float16": "f16", "bfloat16": "bf16"}[name]
    np.save("own.npy", stored.view(DTYPES[name]))
    np.savez("own.npz", x=stored.view(DTYPES[name]))
    np.save("bits.npy", stored)
    np.save("doubles.npy", x)
    np.savetxt("x.txt", x)
    stored.astype("<u2").tofile(f"x.{suffix}")
    stored.astype("<u2").tofile("x.raw")
    files = "own.npy", "own.npz", "bits.npy", "doubles.npy", "x.txt", f"x.{suffix}"
    for file in (*files, f"x.raw:type={name}", "x.raw:type=uint16"):
        printed = np.array(run(cli, name, "-i", file).out.split(), float)
        assert bits_of(printed, name).tolist() == stored[::-1].tolist(), file
    run(cli, name, "-i", "x.txt", "-o", "y.npy")
    run(cli, name, "-i", "x.txt", "-o", f"y.{suffix}")
    assert np.load("y.npy").dtype == {"float16": np.float16, "bfloat16": np.uint16}[name]
    assert bits(np.load("y.npy")) == np.fromfile(f"y.{suffix}", "<u2").tolist() == stored[::-1].tolist()


def test_run_takes_whole_and_complex_numbers_as_values(cli, without_ml_dtypes):
    Path("x.txt").write_text("1\n2\n3\n4\n")
    assert run(cli, "bfloat16", "-i", "x.txt").out.split() == ["4.0", "3.0", "2.0", "1.0"]
    np.save("z.npy", np.array([1 + 2j, 3 + 4j]))
    printed = run(cli, "bfloat16", "-i", "z.npy", formula="J(2)", dtype="complex64").out
    assert printed.split() == ["3.0", "4.0", "1.0", "2.0"]


def test_run_refuses_files_of_another_type(cli):
    np.save("x.npy", np.ones(4, ml_dtypes.bfloat16))
    command = "run", "-e", "J(4)", "--dtype", "float32", "-i", "x.npy"
    assert "not numbers" in cli(*command, "--x-type", "float16", status=1).err
    assert "needs --y-type bfloat16" in cli(*command, "-o", "y.bf16", status=2).err


def test_the_header_and_a_plan_name_the_types(cli):
    request = "-e", "WHT(8)", "--dtype", "float32", "--target", "scalar"
    cli(
        "tune",
        *request,
        "--x-type",
        "bfloat16",
        "--y-type",
        "float16",
        "--budget",
        "0.1",
        "--plan",
        "plan.json",
    )
    assert json.loads(Path("plan.json").read_text())["options"]["x_type"] == "bfloat16"
    cli("compile", "-e", "WHT(8)", "--plan", "plan.json", "-o", "k.c")
    header = Path("k.h").read_text()
    assert "x: 8 values of type uint16_t, in the bits of bfloat16\n" in header
    assert "y: 8 values of type uint16_t, in the bits of float16, rounded to nearest\n" in header
