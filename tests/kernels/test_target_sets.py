"""`--target sse2+avx2` is `portable` with fewer members."""

import json
import re
from itertools import combinations

import numpy as np
import pytest

import tpcc
from tests.support.catalog import check_against_interpreter, translated
from tests.support.toolchains import AARCH64, I686, Toolchain, sampled, toolchain_for
from tpcc.backends.isa.targets import resolve_target

MEMBERS = ("sse2", "avx", "avx2", "avx512", "neon")
SETS = [
    *(f"scalar+{name}" for name in MEMBERS),
    *("+".join(names) for count in range(2, 6) for names in combinations(MEMBERS, count)),
]
STRICT = "-Wall", "-Wextra", "-Werror"


@pytest.mark.parametrize("target", sampled(SETS, "scalar+sse2", "scalar+neon", "sse2+avx2+neon"))
def test_a_set_holds_its_members_and_scalar(target):
    translation = translated("F(128)", "complex64", target=target)
    assert set(re.findall(r"kernel_tp_([a-z0-9]+)_call", translation.source)) == {
        *target.split("+"),
        "scalar",
    }
    assert f"--target {target}" in translation.header
    check_against_interpreter(translation, toolchain_for("scalar").with_flags(*STRICT))


@pytest.mark.parametrize("machine", sampled(["Nehalem", "SandyBridge", "Haswell", "aarch64"], "Nehalem"))
@pytest.mark.parametrize("target", sampled(["scalar+avx2", "avx+avx512", "scalar+neon"], "scalar+avx2"))
def test_a_set_runs_on_cpus_that_lack_its_members(target, machine):
    old_x86 = Toolchain(I686.compiler, I686.flags, ("qemu-i386", "-cpu", machine))
    toolchain = AARCH64 if machine == "aarch64" else old_x86
    check_against_interpreter(translated("F(64)", "complex64", target=target), toolchain.with_flags(*STRICT))


def test_a_set_has_one_name():
    assert resolve_target("neon+scalar+avx2") == resolve_target("avx2+neon") == "avx2+neon"
    assert resolve_target("avx2+scalar") == "scalar+avx2"


@pytest.mark.parametrize(
    ("target", "complaint"),
    [
        ("avx2+", "'' in 'avx2\\+' cannot be chosen"),
        ("avx2+wasm", "'wasm' in .* cannot be chosen"),
        ("native+sse2", "'native' in .* cannot be chosen"),
        ("avx2+avx2", "avx2 twice"),
    ],
)
def test_what_is_no_set(target, complaint):
    with pytest.raises(tpcc.Error, match=complaint):
        tpcc.compile("F(2)", target=target)


def test_a_set_is_tuned_and_replayed():
    tuned = tpcc.tune("F(8)", target="neon+sse2", budget=0.001, jobs=1)
    plan = json.loads(tuned.plan)
    assert (plan["target"], set(plan["kernels"][0]["plans"])) == ("sse2+neon", {"sse2", "neon", "scalar"})
    again = tpcc.compile("F(8)", target="neon+sse2", plan=tuned.plan)
    assert again.source == tuned.source
    x = np.arange(8.0)
    np.testing.assert_allclose(again(x), np.fft.fft(x), atol=1e-13)
