import os
import platform
import sys

import pytest

from tests.support.toolchains import ON_X86, run_tool
from tpcc.backends.isa.targets import resolve_target, runs_here

NATIVE = "from tpcc.backends.isa.targets import resolve_target; print(resolve_target('native'))"
MASKED = {"NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX2 FMA3 AVX512F"}
on_x86_linux = pytest.mark.skipif(not ON_X86 or sys.platform != "linux", reason="needs Linux on x86-64")


@on_x86_linux
@pytest.mark.parametrize(
    ("cpu", "target"),
    [
        pytest.param("Haswell", "avx2", marks=pytest.mark.full),
        # The CPU has AVX, but the system cannot save its registers.
        ("Haswell,-xsave", "sse2"),
        pytest.param("Haswell,-fma", "avx", marks=pytest.mark.full),
        pytest.param("SandyBridge", "avx", marks=pytest.mark.full),
        pytest.param("Nehalem", "sse2", marks=pytest.mark.full),
    ],
)
def test_native_is_what_an_emulated_cpu_offers(cpu, target):
    # NumPy's OpenBLAS would pick its code by the CPU's model, and use AVX where it cannot.
    environment = os.environ | MASKED | {"CC": "no-such-compiler", "OPENBLAS_CORETYPE": "Nehalem"}
    assert (
        run_tool("qemu-x86_64", "-cpu", cpu, sys.executable, "-c", NATIVE, env=environment) == f"{target}\n"
    )


@on_x86_linux
@pytest.mark.full
def test_a_native_kernel_runs_on_an_emulated_cpu():
    command = sys.executable, "-m", "tpcc", "verify", "-e", "F(64)"
    assert "avx2): ok" in run_tool("qemu-x86_64", "-cpu", "Haswell", *command)


@on_x86_linux
@pytest.mark.parametrize("settings", [{}, MASKED], ids=["plain", "masked"])
def test_without_glibc_the_answer_is_the_same(settings):
    script = f"from tpcc.backends.isa import host; host._from_glibc = frozenset; {NATIVE}"
    assert run_tool(sys.executable, "-c", script, env=os.environ | settings).strip() == resolve_target(
        "native"
    )


@pytest.mark.parametrize(
    ("machine", "bits", "target"),
    [("aarch64", 64, "neon"), ("aarch64", 32, "scalar"), ("armv8l", 32, "scalar"), ("armv7l", 32, "scalar")],
)
def test_neon_needs_a_64_bit_process(machine, bits, target, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(sys, "maxsize", 2 ** (bits - 1) - 1)
    assert (resolve_target("native"), runs_here("neon")) == (target, target == "neon")


@pytest.mark.parametrize(("build", "has_neon"), [("64 bit (ARM64)", True), ("64 bit (AMD64)", False)])
def test_on_windows_the_build_of_python_decides(build, has_neon, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "ARM64")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(sys, "version", f"3.12.0 [MSC v.1935 {build}]")
    assert runs_here("neon") == has_neon
