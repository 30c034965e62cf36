import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.toolchains import run_tool, sampled

TPCC = (sys.executable, "-m", "tpcc")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_outputs_are_named_after_the_input(cli):
    Path("in").mkdir()
    Path("in/my-fft.tp").write_text("F(8)")
    cli("compile", "in/my-fft.tp")
    assert sorted(contents()) == ["my-fft.c", "my-fft.h"]
    assert "void my_fft(double *y, const double *x, void *work);" in Path("my-fft.h").read_text()


def test_a_formula_or_standard_input_gives_a_kernel_named_kernel(cli):
    cli("compile", "-e", "F(4)")
    assert sorted(contents()) == ["kernel.c", "kernel.h"]
    assert "void kernel(" in cli("compile", "-", "-o", "-", stdin="F(2) ⊗ I(2)".encode()).out


def test_printed_c_builds_alone(cli):
    source = cli("compile", "-e", "F(16)", "-o", "-").out
    assert not contents()
    run_tool("cc", "-O2", "-c", "-xc", "-", input=source)


def test_no_c_compiler_is_needed(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    cli("compile", "-e", "F(16)")
    assert "no C compiler was found" in cli("verify", "-e", "F(16)", status=1).err


def test_defines_and_prefix(cli):
    header = cli(
        "compile", "-e", "N = 4; kernel fft = F(N)", "-D", "N=2*6", "--prefix", "big_", "-o", "-"
    ).out
    assert "#define BIG_FFT_ROWS 12\n#define BIG_FFT_COLS 12\n#define BIG_FFT_Y_SCALARS 24\n" in header


@pytest.mark.parametrize(
    "text", ["F(8) * F(4)", "F(8", "G(8)", "assert F(4) == I(4); F(4)", "kernel int = F(4)"]
)
def test_a_fault_has_a_place_and_touches_no_output(cli, text):
    Path("f.tp").write_text("F(4)")
    cli("compile", "f.tp")
    Path("f.tp").write_text(f"# line 1\n{text}")
    before = contents()
    error = cli("compile", "f.tp", status=1).err
    assert re.match(r"f\.tp:2:\d+: error: .*\n.*\n *\^", error)
    assert contents() == before


@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("problem", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_at_the_second_file_undoes_the_first(
    cli, monkeypatch, existing, step, problem, status
):
    if existing:
        cli("compile", "-e", "F(2)")
    before, real, calls = contents(), getattr(os, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise problem
        return real(*arguments)

    monkeypatch.setattr(os, step, failing)
    cli("compile", "-e", "F(4)", status=status)
    assert contents() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["f.h", "-o", "f.c"], "would overwrite an input"),
        (["f.tp", "-o", "f.tp"], "would overwrite an input"),
        (["f.tp", "-o", "link.c"], "would overwrite an input"),
        (["f.tp", "--depfile", "taps.txt"], "would overwrite an input"),
        (["f.tp", "-o", "out.h"], "would both be"),
        (["f.tp", "-o", "folder.c"], "not a regular file"),
        (["f.tp", "-o", "nowhere/out.c"], "no folder"),
        (["absent.tp"], "absent.tp"),
        (["-e", "assert F(2) == WHT(2)"], "no kernel"),
        (["f.tp", "--kernel", "g"], "no kernel named g"),
    ],
)
def test_refusals_leave_the_folder_alone(cli, arguments, cause):
    Path("taps.txt").write_text("1 2")
    for name in ("f.tp", "f.h"):
        Path(name).write_text('Diag(load("taps.txt"))')
    Path("link.c").symlink_to("f.tp")
    Path("folder.h").mkdir()
    before = contents()
    assert cause in cli("compile", *arguments, status=1).err
    assert contents() == before


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("sin", "kernel_sin"),
        ("sin-", "kernel_sin"),
        ("_sin", "kernel_sin"),
        ("omp_é", "kernel_omp_e"),
        ("omp_a__b", "kernel_omp_a__b"),
        ("_fft", "fft"),
    ],
)
def test_a_file_never_gives_a_reserved_name(cli, stem, name):
    Path(f"{stem}.tp").write_text("F(2)")
    cli("compile", f"{stem}.tp", "-o", "out.c")
    assert f" {name}_init(" in Path("out.h").read_text()


def test_an_output_keeps_its_link_and_its_mode(cli):
    Path("real.c").touch(mode=0o600)
    Path("out.c").symlink_to("real.c")
    cli("compile", "-e", "F(2)", "-o", "out.c")
    assert Path("out.c").is_symlink()
    assert "kernel_init" in Path("real.c").read_text()
    assert Path("real.c").stat().st_mode & 0o777 == 0o600


def test_depfile_names_the_loaded_data(cli):
    Path("my taps.txt").write_text("1 2")
    Path("f.tp").write_text('Diag(load("my taps.txt"))')
    cli("compile", "f.tp", "--depfile", "f.d")
    assert re.match(r"f\.c f\.h: f\.tp \S*my\\ taps\.txt\n", Path("f.d").read_text())


@pytest.mark.parametrize("target", sampled(["scalar", "native"], "scalar"))
def test_the_same_bytes_under_any_hash_seed_locale_or_folder(target, tmp_path):
    text = (
        "param h[24]; param real g[97]\nkernel a = Circulant(h) * (F(3) ⊗ F(8))\nkernel b = F(97) * Diag(g)"
    )
    outputs = set()
    for seed, locale in (("1", "C"), ("2", "C.UTF-8"), ("3", "de_DE.UTF-8")):
        folder = tmp_path / f"folder{seed}"
        folder.mkdir()
        (folder / "f.tp").write_text(text, encoding="utf-8")
        environment = {**os.environ, "PYTHONHASHSEED": seed, "LC_ALL": locale, "PYTHONUTF8": "0"}
        command = [*TPCC, "compile", folder / "f.tp", "--target", target, "-o", "-"]
        outputs.add(
            subprocess.run(command, env=environment, cwd=folder, capture_output=True, check=True).stdout
        )
    assert len(outputs) == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["f.tp", "-D", "N=16", "--dtype", "complex64", "--algorithm", "pease", "--radix", "4", "--in-place"],
        pytest.param(
            [
                "f.tp",
                "--name",
                "g",
                "--prefix",
                "p_",
                "--layout",
                "split",
                "--tables",
                "const",
                "--threads",
                "2",
            ],
            marks=pytest.mark.full,
        ),
        pytest.param(["-e", "F(2) ⊗ I(2) # it's */ here /* ??/"], marks=pytest.mark.full),
        ["-e", "a = F(4) # */ it's \\\nkernel k = a\t# ??/"],
    ],
)
def test_the_command_in_the_header_gives_the_same_bytes(cli, arguments):
    Path("f.tp").write_text("N = 8; F(N)")
    source = cli("compile", *arguments, "-o", "-").out
    (command,) = re.findall(r"(?m)^ \* +tpcc (compile .*)", source)
    assert "native" not in command
    assert run_tool("bash", "-c", f'"$0" -m tpcc {command} -o -', sys.executable, encoding="utf-8") == source
    run_tool(
        "cc", "-std=c99", "-Wall", "-Werror", "-fsyntax-only", "-xc", "-", input=source, encoding="utf-8"
    )
