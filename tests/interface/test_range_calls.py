"""A family over a range, from Python and from the commands. The quick tests share two builds."""

import csv
import json
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import tpcc
from tests.interface.test_servers import needs
from tests.support.toolchains import ON_X86, run_tool
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.plan.plan_json import plan_text
from tpcc.runtime import any_size_family, toolchains, verification
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.spread import timed_sizes, verified_sizes
from tpcc.runtime.trials import Verdict
from tpcc.search.kept_code import default_plan

full = pytest.mark.full
FFT = "kernel fft = F(n) for n in 1..300"
INVERSE = "kernel inverse = IRDFT(n) for n in 1..1000"
SCALAR = ("--target", "scalar")


@pytest.fixture
def fft():
    return tpcc.compile(FFT, target="scalar")


@pytest.fixture
def inverse():
    return tpcc.compile(INVERSE, target="scalar", batch=True)


def noise(*shape):
    generator = np.random.default_rng(shape)
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def test_a_new_length_needs_no_compiler(fft, monkeypatch):
    monkeypatch.delattr(CCompiler, "build_library")
    monkeypatch.delattr("tpcc.pipeline.generate")
    for n in (1, 2, 17, 100, 299, 300):
        x = noise(3, n, 2)
        assert np.allclose(fft(x[0, :, 0].tolist()), np.fft.fft(x[0, :, 0]))
        assert np.allclose(fft(x[:, :, 0]), np.fft.fft(x[:, :, 0]))
        assert np.allclose(fft(x, axis=1), np.fft.fft(x, axis=1))
        assert np.allclose(fft[n] @ x[0], np.fft.fft(x[0], axis=0))
        y = x[0, :, 0].copy()
        assert fft(y, y) is y and np.allclose(y, np.fft.fft(x[0, :, 0]))


def test_it_is_a_mapping_that_lists_nothing(fft):
    assert isinstance(fft, tpcc.Family) and isinstance(fft[np.int32(7)], tpcc.Kernel)
    assert (len(fft), next(iter(fft)), fft.sizes) == (300, 1, range(1, 301))
    assert 300 in fft and 301 not in fft and 2.0 not in fft and fft.get(0) is None
    assert fft == fft and repr(fft) == "<tpcc.Family fft: n in 1..300>"
    assert list(fft._kept) == [7]
    assert (fft[7].shape, fft[7].source) == ((7, 7), fft.source)


@pytest.mark.parametrize(
    ("x", "keywords", "cause"),
    [
        (np.ones(301), {}, "fft has no member 301"),
        (np.ones(0), {}, "fft has no member 0"),
        (np.ones(4), {"n": "4"}, "fft has no member '4'"),
        (np.ones(4), {"n": 5}, r"fft\[5\] takes vectors of 5"),
        (np.ones(4), {"axis": 1}, "no axis 1"),
        (np.ones(4), {"axis": 0.5}, "no axis 0.5"),
        (3, {}, "no axis -1"),
        (["a"], {}, "not numbers"),
        (np.ones(4), {"out": np.ones(5, complex)}, "out is complex128 of shape"),
    ],
)
def test_refused_calls(fft, x, keywords, cause):
    with pytest.raises(tpcc.Error, match=cause):
        fft(x, **keywords)


def test_an_inverse_real_transform_never_guesses_its_size(inverse):
    bins = noise(5, 6)
    x = bins.view(float)
    with pytest.raises(tpcc.Error, match="two members") as caught:
        inverse(x)
    assert caught.value.hint == "give n=10 or n=11"
    for n in (10, 11):
        assert np.allclose(inverse(x, n=n), np.fft.irfft(bins, n))
        assert np.allclose(inverse(x.T, np.empty((n, 5)), axis=0).T, np.fft.irfft(bins, n))
    # At each end of the range, only one size is left.
    assert inverse([3, 0]).tolist() == [3] and inverse(np.ones(1002)).shape == (1000,)
    with pytest.raises(tpcc.Error, match="no member of inverse takes 7 elements"):
        inverse(np.ones(7))


def test_complex_bins_are_not_counted_as_elements(inverse):
    with pytest.raises(tpcc.Error, match="x is complex") as caught:
        inverse(noise(6))
    assert "x.view(np.float64)" in caught.value.hint


def test_a_family_is_no_array_of_its_sizes(fft):
    with pytest.raises(TypeError):
        fft @ np.ones(300)


def test_the_sizes_used_last_keep_their_work_areas(fft, monkeypatch):
    monkeypatch.setattr(any_size_family, "KEPT_MEMBERS", 3)
    for n in (10, 20, 30, 10, 40):
        fft(np.ones(n))
    assert sorted(fft._kept) == [10, 30, 40]
    held = fft[30]
    monkeypatch.setattr(any_size_family, "KEPT_BYTES", 1)
    fft(np.ones(50))
    assert list(fft._kept) == [50] and np.allclose(held(np.ones(30))[0], 30)


def test_threads_share_a_family(fft, monkeypatch):
    monkeypatch.setattr(any_size_family, "KEPT_MEMBERS", 2)
    signals = [noise(20, n) for n in (64, 97, 120, 256)] * 25
    with ThreadPoolExecutor(4) as pool:
        for x, y in zip(signals, pool.map(fft, signals), strict=True):
            assert np.allclose(y, np.fft.fft(x))


def test_pickles(fft):
    family, member = pickle.loads(pickle.dumps((fft, fft[33])))
    assert member is family[33] and np.allclose(family(noise(45)), np.fft.fft(noise(45)))


def test_a_cached_family_imports_no_compiler(fft):
    script = f"import sys, tpcc; print(tpcc.compile({FFT!r}, target='scalar')([3, 1]).real);"
    script += "print(sorted({'lark', 'jinja2', 'tpcc.pipeline'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[4. 2.]\n[]\n"


def test_transposes(fft, inverse):
    assert fft.T is fft and fft[9].T is fft[9]
    with pytest.raises(tpcc.Error, match=r"inverse\.H weighs some elements"):
        _ = inverse.H
    identity = np.eye(6)
    assert np.allclose(inverse[5].T(np.eye(5)).T, inverse[5](identity))


@full
@pytest.mark.parametrize("formula", ["(1 + 2j) * IF(n) * sqrt(n)", '1j * DCT(n, 2, "ortho") / n'])
def test_the_adjoint_is_a_family(formula):
    family = tpcc.compile(f"kernel k = {formula} for n in 1..300", target="scalar")
    for n in (5, 12):
        identity = np.eye(n)
        assert np.allclose(family.T(identity), family(identity).T)
        assert np.allclose(family[n].H(identity), family(identity).T.conj())


@full
def test_a_family_in_a_server():
    needs(toolchains.TOOLCHAINS["wasm"])
    family = tpcc.compile("kernel k = DCT(n) for n in 1..2^20", target="wasm", batch=True)
    for n in (1, 30, 1009, 4096, 30):
        x = noise(3, n).real
        assert np.allclose(family(x[0]), scipy.fft.dct(x[0]))
        assert np.allclose(family(x.T, axis=0).T, scipy.fft.dct(x))


@full
@pytest.mark.parametrize("target", ["neon", "rvv", "helium"])
def test_verify_under_an_emulator(cli, target):
    needs(toolchains.TOOLCHAINS[target])
    out = cli("verify", "-e", FFT, "--dtype", "complex64", "--target", target).out
    assert f"fft[300] (complex64, {target}): ok" in out


def test_the_spread_of_sizes():
    sizes = verified_sizes(range(1, 2**24 + 1), seed=0)
    assert {1, 2, 8, 17, 256, 4001, 16384, 60000, 65536} <= sizes and max(sizes) == 65536
    assert sizes != verified_sizes(range(1, 2**24 + 1), seed=1)
    for first, last in [(1, 256), (10**6, 10**6 + 255), (2**30 - 255, 2**30)]:
        chosen = timed_sizes(range(first, last + 1)), verified_sizes(range(first, last + 1), seed=0)
        assert all(each and first <= min(each) and max(each) <= last for each in chosen)


def test_verify(cli, monkeypatch):
    sizes = re.findall(r"(?m)^fft\[(\d+)\] \(complex128, scalar\): ok", cli("verify", "-e", FFT, *SCALAR).out)
    assert list(map(int, sizes)) == sorted(verified_sizes(range(1, 301), seed=0))
    monkeypatch.setattr(verification, "verify", lambda code, *_: Verdict(code.definition.member != 17, ""))
    assert "verification failed for fft[17]" in cli("verify", "-e", FFT, *SCALAR, status=1).err


@full
def test_the_commands_take_any_member(cli):
    options = ["-e", INVERSE, *SCALAR, "--kernel", "inverse[777]", "--prefix", "my_", "--batch", "--in-place"]
    assert re.fullmatch(r"my_inverse\[777\] .*: ok.*\n", cli("verify", *options).out)
    assert re.fullmatch(r"kernel .*\nmy_inverse\[777\] +777 x 778 .*s *\n", cli("bench", *options).out)
    np.save("x.npy", noise(389).view(float))
    cli("run", *options, "-i", "x.npy", "-o", "y.npy")
    assert np.allclose(np.load("y.npy"), np.fft.irfft(noise(389), 777))


def test_bench(cli):
    out = cli("bench", "-e", FFT, *SCALAR, "--seconds", "0").out
    assert re.findall(r"(?m)^fft\[(\d+)\].* [num]?s *$", out) == ["211", "225", "240", "256"]


def test_run_takes_the_size_from_the_data(cli):
    for x in (noise(3, 14), noise(14, 1)):
        np.save("x.npy", x)
        cli("run", "-e", FFT, *SCALAR, "-i", "x.npy", "-o", "y.npy")
        assert np.allclose(np.load("y.npy"), np.fft.fft(x.squeeze()))


@pytest.mark.parametrize(
    ("text", "length", "words"),
    [(FFT, 301, "its sizes are 1..300"), (INVERSE, 8, "--kernel 'inverse[6]' or --kernel 'inverse[7]'")],
)
def test_run_refuses_data_that_names_no_one_member(cli, text, length, words):
    np.save("x.npy", np.ones(length))
    assert words in cli("run", "-e", text, *SCALAR, "-i", "x.npy", status=1).err


def test_run_refuses_a_short_range_before_it_generates_the_members(cli, monkeypatch):
    monkeypatch.delattr("tpcc.pipeline.translate_definitions")
    np.save("x.npy", np.ones(4))
    assert "--kernel 'k[3]'" in cli("run", "-e", "kernel k = F(n) for n in 3..9", "-i", "x.npy", status=1).err


def test_check_and_show(cli):
    text = "kernel k = -DCT(n, 4) / sqrt(2 * n) for n in 1..2^20"
    assert cli("check", "-e", text).out.startswith(
        'k: -1 * DCT(n, 4, norm="ortho") for n in 1..1048576, float64\nok'
    )
    assert cli("check", "-e", text, "--kernel", "k[99]").out.startswith("k[99]: 99 x 99, float64\n")
    assert cli("show", "-e", FFT).out == cli("show", "-e", "kernel fft = F(n) for n in [4]").out
    assert cli("show", "-e", FFT, "--kernel", "fft[2]", "--format", "csv").out.count("\n") == 2


def test_explain(cli):
    (document,) = json.loads(cli("explain", "-e", FFT, *SCALAR, "--format", "json").out)["kernels"]
    assert (document["formula"], document["sizes"]) == ("F(n) for n in 1..300", [1, 300])
    passes = {each["name"]: each for each in document["shared_passes"]}
    assert (passes["plain4x1"]["adds"], passes["plain4x1"]["muls"]) == (16, 0)
    source = cli("compile", "-e", FFT, *SCALAR, "-o", "-").out
    assert f"#define FFT_WORK_BYTES {document['work_bytes']}\n" in source
    text, latex = (cli("explain", "-e", FFT, *SCALAR, "--format", form).out for form in ("text", "latex"))
    assert text.startswith("kernel fft: any size at run time") and text.count("kernel fft") == 1
    for name, each in passes.items():
        assert f"fft_tp_{name}(" in source and each["cycles"] > 0
        assert re.search(rf"(?m)^  {name} .* {each['cycles']}$", text)
        assert name.replace("_", r"\_") + " & " in latex
    stages = cli("explain", "-e", FFT, *SCALAR, "--stages").out
    assert stages.startswith(text) and "shared pass twiddled2x1 of fft" in stages and "== vectorize" in stages
    assert "only its init knows" in cli("explain", "-e", FFT, *SCALAR, "--plot", "a.png", status=1).err


def test_the_c_does_not_depend_on_the_member(cli):
    whole, one = (
        cli("compile", "-e", FFT, *SCALAR, "-o", "-", *more).out for more in ([], ["--kernel=fft[77]"])
    )
    assert one.replace(" --kernel 'fft[77]'", "") == whole
    assert "A = F(n) for n in 1..300" in whole


@full
@pytest.mark.parametrize("name", ["k", "work"])
def test_the_example_in_the_header_runs(cli, name):
    cli("compile", "-e", f"kernel {name} = RDFT(n) for n in 1..2^24", *SCALAR, "--batch", "-o", "k.c")
    example = re.findall(r"(?m)^ \*     (.*\);.*)$", Path("k.h").read_text())
    assert len(example) == 7
    Path("main.c").write_text(
        "\n".join(['#include "k.c"', "#include <stdlib.h>", "int main(void) {", *example, "}\n"])
    )
    run_tool("cc", "-Wall", "-Werror", "-fsanitize=address", "main.c", "-o", "main", "-lm")
    run_tool("./main", env={"ASAN_OPTIONS": "detect_leaks=0"})


@full
def test_one_plan_serves_every_member(cli):
    family = tpcc.tune(FFT, budget=0.001, target="scalar")
    (kernel,) = json.loads(family.plan)["kernels"]
    assert kernel["formula"] == "F(n) for n in 1..300"
    Path("plan.json").write_text(family.plan)
    assert cli("compile", "-e", FFT, "--plan", "plan.json", "-o", "-").out == family.source
    assert "fft[77]" in cli("explain", "-e", FFT, "--plan", "plan.json", "--kernel", "fft[77]").out
    for other in ("kernel fft = F(n) for n in 1..301", "F(1)"):
        assert "another formula" in cli("compile", "-e", other, "--plan", "plan.json", status=1).err


def test_the_default_plan_replays(cli):
    Path("plan.json").write_text(plan_text(default_plan(Request(FFT, Options("scalar")))))
    planned, default = (
        cli("compile", "-e", FFT, *more, "-o", "-").out for more in (["--plan=plan.json"], SCALAR)
    )
    assert planned.replace(" --plan plan.json", "") == default


@full
def test_the_ranges_of_a_file_are_tuned_together(cli):
    text = f"{FFT}; {INVERSE}"
    result = cli("tune", "-e", text, *SCALAR, "--batch", "--budget", "30", "-j", "1", "-o", "k.c")
    assert "fft: the default plan takes" in result.err and "inverse:" not in result.err
    assert re.findall(r"(?m)^(\w+): ", result.out) == ["fft", "inverse"]
    assert "inverse: it shares the passes of fft" in result.out
    first, second = json.loads(Path("k.plan.json").read_text())["kernels"]
    assert first["plans"] == second["plans"]
    assert cli("compile", "-e", text, "--plan", "k.plan.json", "-o", "-").out == Path("k.c").read_text()


@full
def test_a_plan_sets_the_passes_of_one_family(cli):
    text, options = f"{FFT}; {INVERSE}", Options("sse2" if ON_X86 else "neon", optimize="size")
    document = json.loads(plan_text(default_plan(Request(text, options))))
    document["kernels"][0]["plans"][options.target]["lowering"]["narrower"] = 1
    Path("plan.json").write_text(json.dumps(document))
    first, second = json.loads(cli("explain", "-e", text, "--plan=plan.json", "--format=json").out)["kernels"]
    assert first["lowering"] == {"narrower": 1} and "lowering" not in second
    out = cli("verify", "-e", text, "--plan=plan.json").out
    assert "fft[300]" in out and "inverse[1000]" in out


@full
def test_sweep(cli):
    cli("sweep", "-e", FFT, *SCALAR, "--seconds", "0.01", "-o", "rows.csv", "--keep", "kept")
    rows = list(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert [(row["kernel"], row["status"], row["adds"], row["gflops"]) for row in rows] == [
        (f"fft[{n}]", "ok", "", "") for n in (1, 211, 225, 240, 256)
    ]
    (plan,), (source,) = Path("kept").glob("*.plan.json"), Path("kept").glob("*.c")
    assert cli("compile", "-e", FFT, "--plan", plan, "-o", "-").out == source.read_text()
