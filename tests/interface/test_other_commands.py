import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import scipy.io.wavfile

from tests.support.toolchains import ON_X86, run_tool, sampled
from tpcc.backends.isa.targets import TARGETS
from tpcc.lower.stages import EXPANSION, SCHEDULING
from tpcc.rules.registry import algorithms, all_rules


@pytest.mark.parametrize(
    "arguments",
    [
        ["compile"],
        ["build", "-e", "F(2)"],
        ["check", "f.tp", "-e", "F(2)"],
        ["compile", "-e", "F(2)", "--target", "avx3"],
        ["compile", "-e", "F(2)", "--dtype", "double"],
        ["compile", "-e", "F(2)", "--algorithm", "peas"],
        ["compile", "-e", "F(2)", "--threads", "0"],
        ["compile", "-e", "F(2)", "-D", "N"],
        ["compile", "-e", "F(2)", "-o", "folder/"],
        ["explain", "-e", "F(2)", "--plot", "f.bmp"],
        ["run", "-e", "F(2)"],
        ["list", "machines"],
    ],
)
def test_wrong_usage_exits_with_2(cli, arguments):
    assert "Usage:" in cli(*arguments, status=2).err


def test_help_does_not_load_the_compiler():
    script = (
        "import sys, tpcc.cli\ntry: tpcc.cli.main(['compile', '--help'])\n"
        "finally: print({'numpy', 'lark', 'cffi', 'jinja2'} & set(sys.modules))"
    )
    text = " ".join(run_tool(sys.executable, "-c", script).split())
    assert "C in the style of those machines" in text
    assert text.endswith("set()")


def test_a_plain_compile_loads_no_heavy_module_that_it_does_not_need(tmp_path):
    script = (
        "import sys, tpcc.cli\ntry: tpcc.cli.main(['compile', '-e', 'F(64)', '-o', sys.argv[1]])\n"
        "finally: print(*sys.modules)"
    )
    loaded = set(run_tool(sys.executable, "-c", script, str(tmp_path / "fft.c")).split())
    assert {"numpy", "tpcc.pipeline"} <= loaded
    libraries = {"cffi", "jinja2", "matplotlib", "mpmath", "multiprocessing", "platformdirs", "scipy"}
    parts = {"numpy.fft", "numpy.ma", "numpy.random", "tpcc.plan.replay", "tpcc.runtime", "tpcc.search"}
    assert not loaded & (libraries | parts)


def test_the_quick_end_of_a_compile_loses_no_output():
    # The profiler prints after the command has ended, as any tool around it might.
    text = run_tool(sys.executable, "-m", "cProfile", "-m", "tpcc", "compile", "-e", "I(2)", "-o", "-")
    source, _, profile = text.partition(" function calls")
    assert "void kernel(" in source
    assert source.count("#if") == source.count("#endif")
    assert profile.endswith("\n\n")


def test_a_fault_in_tpcc_is_one_message():
    script = "import tpcc.cli, tpcc.pipeline as t; t.read = None; tpcc.cli.main(['check', '-e', 'F(2)'])"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("error: tpcc itself failed")
    assert "Traceback" not in result.stderr


def test_check(cli):
    assert cli("check", "-e", "assert F(2) == WHT(2); kernel a = I(3, 5)").out == (
        "a: 3 x 5, float64\nok: 1 assert holds\n"
    )
    assert "error" in cli("check", "-e", "assert F(4) == WHT(4)", status=1).err


def test_verify_prints_each_error(cli):
    out = cli("verify", "-e", "kernel a = F(64); kernel b = DCT(9)", "--in-place").out
    assert len(re.findall(r"(?m)^[ab] \(.*\): ok, error \S+ \(\S+ eps\)$", out)) == 2


def test_verify_is_exact_modulo_a_prime(cli):
    assert "ok, exact" in cli("verify", "-e", "F(16)", "--dtype", "mod:257").out


def test_a_foreign_target_is_not_timed(cli):
    assert "cannot run" in cli("bench", "-e", "F(4)", "--target", "neon" if ON_X86 else "avx2", status=1).err


def test_bench_prints_a_row_for_each_kernel(cli):
    out = cli(
        "bench", "-e", "kernel a = F(8); kernel b = I(2, 3)", "--seconds", "0", "--target", "scalar"
    ).out
    assert re.search(r"a +8 x 8 +complex128 +scalar +[\d.]+ \w?s .*\nb +2 x 3 +float64", out)


def test_list(cli):
    assert {"native", *TARGETS} <= {line.split()[0] for line in cli("list", "targets").out.splitlines()}
    for subject, entries in (("algorithms", algorithms()), ("rules", all_rules())):
        out = cli("list", subject).out
        assert all(entry.name in out and entry.equation.splitlines()[0].strip() in out for entry in entries)


@pytest.mark.parametrize(
    "formula", sampled(["F(360)", "F(97)", "RDFT(300) ⊕ DCT(8)", "Conv(h, 300)"], "F(97)")
)
def test_explain_as_json_gives_a_formula_that_equals_the_kernel(cli, formula):
    (kernel,) = json.loads(cli("explain", "-e", f"param h[200]; {formula}", "--format", "json").out)[
        "kernels"
    ]
    keys = "name rows cols dtype target formula tree rules codelets weighed passes adds muls"
    assert list(kernel) == [*keys.split(), "prepare_adds", "prepare_muls", "work_bytes", "table_bytes"]
    assert kernel["rules"] and kernel["passes"] >= 1 and kernel["target"] in TARGETS
    cli("check", "--dtype", kernel["dtype"], "-e", f"param h[200]; assert {kernel['formula']} == {formula}")


def test_explain_as_text_and_latex(cli):
    text = cli("explain", "-e", "F(256)", "--algorithm", "stockham").out
    assert re.search(r"(?s)Rules.*stockham.*Formula.*Passes.*stride.*Cost.*additions", text)
    latex = cli("explain", "-e", "F(256)", "--name", "my_fft", "--format", "latex").out
    assert latex.isascii() and r"my\_fft" in latex and r"\otimes" in latex
    assert latex.count("{") == latex.count("}") and latex.count(r"\begin") == latex.count(r"\end")


def test_explain_counts_the_prepared_work_apart(cli):
    def figures(formula):
        arguments = "--target", "scalar", "--format", "json", "-e", f"param h[8]; {formula}"
        return json.loads(cli("explain", *arguments).out)["kernels"][0]

    plain, filtered = figures("Diag(h) * F(8)"), figures("Diag(apply(F(8), h)) * F(8)")
    assert (plain["prepare_adds"], filtered["prepare_adds"]) == (0, 52)
    assert filtered["adds"] == plain["adds"] + 52
    assert filtered["codelets"]["F(8)"] == "split-radix"


def test_explain_prints_the_stages_as_the_manual_shows_them(cli):
    arguments = "-e", "F(8)", "--radix", "4", "--target", "sse2"
    text = cli("explain", *arguments, "--stages").out
    names = re.findall(r"^== (\w+)", text, re.MULTILINE)
    assert list(dict.fromkeys(names)) == list(dict.fromkeys(s.__name__ for s in (*SCHEDULING, *EXPANSION)))
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in manual for name in names)
    quoted = "".join(re.findall(r"```(?:text|c)\n(.*?)```", manual, re.DOTALL)).splitlines()
    cli("compile", *arguments, "-o", "kernel.c")
    printed = {line.strip() for line in (text + Path("kernel.c").read_text()).splitlines()}
    assert "entry points of kernel" in printed
    assert quoted and {line.strip() for line in quoted} <= printed
    assert "text only" in cli("explain", *arguments, "--stages", "--format", "json", status=2).err


def test_explain_plots_the_factors(cli):
    cli("explain", "-e", "param h[16]; F(16) * Diag(h)", "--algorithm", "pease", "--plot", "f.png")
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "draws up to" in cli("explain", "-e", "F(2^13)", "--plot", "g.png", status=1).err


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".txt"])
@pytest.mark.parametrize("shape", [(8,), (3, 8)])
def test_run_reads_what_it_writes(cli, suffix, shape):
    x = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    np.save("x.npy", x)
    cli("run", "-e", "J(8)", "--dtype", "complex128", "-i", "x.npy", "-o", f"y{suffix}")
    cli("run", "-e", "2 * I(8)", "--dtype", "complex128", "-i", f"y{suffix}", "-o", "z.npy")
    np.testing.assert_array_equal(np.load("z.npy"), 2 * x[..., ::-1])


def test_run_with_a_param_and_a_modulus(cli):
    Path("h.csv").write_text("1,6\n")
    Path("x.txt").write_text("1\n2\n3\n")
    arguments = ["run", "-e", "param h[2]; Conv(h, 3)", "--dtype", "mod:7", "-i", "x.txt"]
    assert cli(*arguments, "--param", "h=h.csv").out.split() == ["1", "1", "1", "4"]


def test_run_takes_an_image_as_one_vector(cli):
    images = np.random.default_rng(0).standard_normal((2, 6, 4))
    expected = scipy.fft.dctn(images, axes=(1, 2))
    np.savetxt("image.csv", images[0], delimiter=",")
    np.save("images.npy", images)
    arguments = ["run", "-e", "DCT(6) ⊗ DCT(4)", "--target", "scalar"]
    cli(*arguments, "-i", "image.csv", "-o", "y.npy")
    np.testing.assert_allclose(np.load("y.npy"), expected[0].ravel(), atol=1e-12)
    cli(*arguments, "-i", "image.csv", "-o", "y.csv", "--shape", "6,4")
    np.testing.assert_allclose(np.loadtxt("y.csv", delimiter=","), expected[0], atol=1e-12)
    cli(*arguments, "-i", "images.npy", "-o", "y.npy", "--shape", "6x4")
    np.testing.assert_allclose(np.load("y.npy"), expected, atol=1e-12)
    assert "y has 24" in cli(*arguments, "-i", "image.csv", "--shape", "5,5", status=1).err
    assert "not a shape" in cli(*arguments, "-i", "image.csv", "--shape", "wide", status=2).err
    np.save("on_its_side.npy", images[0].T)
    with pytest.warns(UserWarning, match="it is 4×6, but the kernel's factors suit 6×4"):
        cli(*arguments, "-i", "on_its_side.npy")


@pytest.mark.full
def test_run_takes_a_table_of_480_by_640(cli):
    image = np.random.default_rng(0).integers(256, size=(480, 640))
    np.savetxt("image.csv", image, "%d", ",")
    cli("run", "-e", "DCT(480) ⊗ DCT(640)", "-i", "image.csv", "-o", "y.npy")
    np.testing.assert_allclose(np.load("y.npy"), scipy.fft.dctn(image).ravel(), atol=1e-6)


def test_run_picks_variables_by_name(cli):
    np.savez("all.npz", x=[1, 2], taps=[3, 4])
    Path("all.npz:taps").write_text("5 6")
    arguments = ["run", "-e", "param h[2]; Diag(h)", "-i", "all.npz:x", "--param"]
    assert cli(*arguments, "h=all.npz:x").out.split() == ["1.0", "4.0"]
    assert cli(*arguments, "h=all.npz:taps").out.split() == ["5.0", "12.0"]
    assert "'x', 'taps'" in cli(*arguments, "h=all.npz", status=1).err
    Path("h.csv").write_text("rate,8000\ntaps,1,2")
    assert "overwrite an input" in cli(*arguments, "h=h.csv:taps", "-o", "h.csv", status=1).err


def test_run_keeps_the_channels_of_a_sound_apart(cli):
    scipy.io.wavfile.write("x.wav", 8000, np.array([[16384, 0], [-32768, 8192]], np.int16))
    assert cli("run", "-e", "J(2)", "-i", "x.wav").out.splitlines() == ["-1.0 0.5", "0.25 0.0"]
    assert cli("run", "-e", "J(2)", "-i", "x.wav:right").out.split() == ["0.25", "0.0"]
    assert "each channel of x.wav has 2 samples" in cli("run", "-e", "J(4)", "-i", "x.wav", status=1).err


@pytest.mark.parametrize(("name", "dtype"), [("x.cfile", "<c8"), ("x.cf32", "<c8"), ("x.f32", "<f4")])
def test_run_cuts_raw_samples_into_vectors(cli, name, dtype):
    x = np.random.default_rng(0).standard_normal(16).astype("<f4").view(dtype)
    x.tofile(name)
    cli("run", "-e", "J(4)", "--dtype", "complex64", "-i", name, "-o", "y.npy")
    np.testing.assert_array_equal(np.load("y.npy"), x.reshape(-1, 4)[:, ::-1])
    assert "a multiple of 3" in cli("run", "-e", "J(3)", "-i", name, status=1).err


def test_run_refusals(cli):
    Path("x.txt").write_text("1 2 3")
    with_param = ["run", "-e", "param h[3]; Diag(h)", "-i", "x.txt"]
    assert "needs the param h" in cli(*with_param, status=1).err
    assert "no param named g" in cli(*with_param, "--param", "g=x.txt", status=1).err
    assert "overwrite an input" in cli(*with_param, "--param", "h=x.txt", "-o", "x.txt", status=1).err
    assert "rows of 4 values" in cli("run", "-e", "F(4)", "-i", "x.txt", status=1).err
    assert "--kernel" in cli("run", "-e", "kernel a = I(3); kernel b = J(3)", "-i", "x.txt", status=1).err


def test_explain_shows_a_streams_tree_and_its_candidates(cli):
    arguments = "explain", "-e", "param h[200]; stream(Conv(h, 16), 16, 16)", "--target", "sse2"
    text = cli(*arguments).out
    root = "stream(Conv(h, 16), 16, 16) by partitioned: size 16; packs reals (named stream[16x16])"
    assert f"\nPlan\n  {root}\n    F(16) by " in text
    assert "partitioned: size 16; packs reals (chosen)" in text
    (kernel,) = json.loads(cli(*arguments, "--format", "json").out)["kernels"]
    assert kernel["tree"]["stream[16x16]"]["choice"] == {"size": 16, "packs_reals": True}
    assert [words for words, _ in kernel["weighed"][0]["cycles"]][1:] == ["polyphase"]


def test_explain_tells_the_choices_of_one_rule_apart(cli):
    (kernel,) = json.loads(cli("explain", "-e", "RDFT(1024)", "--target", "avx2", "--format", "json").out)[
        "kernels"
    ]
    candidates = [words for words, _ in kernel["weighed"][0]["cycles"]]
    assert len(set(candidates)) == len(candidates) > 2
