import os
import sys

import pytest

from tests.support.toolchains import missing, require, run_tool, sampled
from tpcc.runtime.c_compiler import CCompiler

# A child that hangs is ended by its alarm, and fails the test.
PRELUDE = """
import multiprocessing, os, signal, sys, traceback
import numpy as np

def in_child(job):
    if not (child := os.fork()):
        signal.alarm(60)
        try:
            job()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0

x, h = np.random.default_rng(0).standard_normal((2, 16384))

def threaded(formula):
    import tpcc
    kernel = tpcc.compile(formula, dtype="complex128", target="scalar", threads=2)
    assert "omp parallel" in kernel.source
    return kernel

def check_new_kernel():
    assert np.allclose(threaded("F(16384)")(x), np.fft.fft(x))
"""

AFTER_A_KERNEL = """
kernel = threaded("param h[16384]; Circulant(h)")
prepared = kernel.prepare(h=h)
expected = np.fft.ifft(np.fft.fft(x) * np.fft.fft(h))

def check(_=None):
    for y in (kernel(x, h=h), prepared(x), kernel.prepare(h=h)(x)):
        assert np.allclose(y, expected)

def check_with_descendants():
    check()
    check_new_kernel()
    in_child(check)

check()
in_child(check_with_descendants)
with multiprocessing.get_context("fork").Pool(2) as pool:
    pool.map_async(check, range(4)).get(60)
check()
"""

AFTER_ANOTHER_LIBRARY = """
import ctypes
assert ctypes.CDLL("./other.so").count() == 2
assert "tpcc" not in sys.modules
in_child(check_new_kernel)
"""

AT_EXIT = """
import atexit
kernel = threaded("F(2) ⊗ I(2^15)")

def check():
    print(kernel(np.ones(2**16)).sum().real, flush=True)

check()
for is_called_before in (False, True):
    if not (child := os.fork()):
        signal.alarm(60)
        atexit.register(check)
        if is_called_before:
            check()
        sys.exit()
    os.waitpid(child, 0)
"""

OTHER_LIBRARY = """
int count(void)
{
    int n = 0;
#pragma omp parallel num_threads(2) reduction(+ : n)
    n++;
    return n;
}
"""


@pytest.fixture(params=sampled(["gcc", "clang"], "gcc"))
def compiler(request, monkeypatch):
    require(request.param)
    monkeypatch.setenv("CC", f"{request.param} -O0")
    monkeypatch.setenv("OMP_WAIT_POLICY", "passive")
    if not CCompiler.find().openmp_flags:
        (missing if request.param == "gcc" else pytest.skip)(f"OpenMP for {request.param}")
    return request.param


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threaded_kernels_work_after_a_fork(compiler):
    run_tool(sys.executable, "-c", PRELUDE + AFTER_A_KERNEL)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_may_call_a_threaded_kernel_as_it_ends(compiler):
    assert run_tool(sys.executable, "-c", PRELUDE + AT_EXIT).split() == ["65536.0"] * 4


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of an earlier fork")
def test_the_parent_may_have_used_openmp_without_tpcc(compiler, tmp_path):
    (tmp_path / "other.c").write_text(OTHER_LIBRARY)
    run_tool(compiler, "-fopenmp", "-fPIC", "-shared", "other.c", "-o", "other.so", cwd=tmp_path)
    run_tool(sys.executable, "-c", PRELUDE + AFTER_ANOTHER_LIBRARY, cwd=tmp_path)
