"""SIMDe and our stand-ins beside it, which run the targets that this CPU lacks."""

import os
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import differential
from tests.support.c_jobs import Job, run_jobs
from tests.support.catalog import check_against_interpreter, translated
from tests.support.environment import without_avx512
from tests.support.intrinsics import SPACING, helpers_of, intrinsics_in, snippets
from tests.support.toolchains import AARCH64, ON_X86, SIMDE, Toolchain, run_tool, sampled
from tpcc.backends.isa.targets import TARGETS, runs_here
from tpcc.kernel.options import Options

EMULATED = [name for name, target in TARGETS.items() if target.architecture in ("x86", "aarch64")]
SLOT = SPACING**2
"""The scalars that one snippet may read or write."""

_FUNCTION = """
static void snippet{number}(const void *values, const void *memory, void *result)
{{
    const {snippet.memory} *from = memory;
    const {snippet.scalar} *s = values;
    {snippet.memory} *to = result;
    {snippet.register} a[4], r;
    memcpy(a, values, sizeof a);
    {snippet.statement};
    {keep}
}}
"""


def fewest(target):
    """Enough snippets to reach every intrinsic."""
    chosen, reached = [], set()
    for snippet in snippets(target):
        if new := intrinsics_in(snippet.statement, target) - reached:
            chosen.append(snippet)
            reached |= new
    return chosen


def program(target, chosen):
    description = TARGETS[target]
    lines = [f"#include <{name}>" for name in ("math.h", "stdint.h", "string.h", *description.includes)]
    for name in helpers_of("\n".join(snippet.statement for snippet in chosen), target):
        helper = description.helpers[name]
        lines += [f"static {helper.result} @{name}({', '.join(helper.parameters)}) {{", *helper.lines, "}"]
    calls = []
    for number, snippet in enumerate(chosen):
        keep = "memcpy(result, &r, sizeof r);" if snippet.statement.startswith("r = ") else ""
        lines.append(_FUNCTION.format(number=number, snippet=snippet, keep=keep))
        values, memory = (
            {"float": "floats", "double": "doubles"}.get(kind, "bits")
            for kind in (snippet.scalar, snippet.memory)
        )
        calls.append(f"snippet{number}({values}, {memory}, results + {SLOT * number});")
    head = "void run(const float *floats, const double *doubles, const uint64_t *bits, uint64_t *results)"
    source = "\n".join([*lines, head, "{", *calls, "}"])
    return SimpleNamespace(source=source.replace("@", "helper_"), header=f"{head};")


def job(seed, count):
    generator = np.random.default_rng(seed)
    # Products of these are exact, so it does not show that SIMDe rounds a fused multiply-add twice.
    doubles = generator.integers(-400, 400, SLOT) / 4
    floats = doubles.astype(np.float32)
    # The one value past the range of int32 that a store may meet.
    floats[seed] = 2**31
    bits = generator.integers(2**64, size=SLOT, dtype=np.uint64)
    arrays = {
        "floats": floats,
        "doubles": doubles,
        "bits": bits,
        "results": np.zeros(SLOT * count, np.uint64),
    }
    return Job(arrays, ["run(floats, doubles, bits, results);"], "1")


def results(target, chosen, toolchain):
    """For each snippet, its results on several inputs."""
    toolchain = toolchain.with_flags("-O0", "-Werror=implicit-function-declaration")
    jobs = [job(seed, len(chosen)) for seed in range(8)]
    found = run_jobs(program(target, chosen), toolchain, jobs)
    return np.hstack([arrays["results"].reshape(-1, SLOT) for arrays in found])


@pytest.mark.parametrize("target", EMULATED)
def test_every_intrinsic_that_a_target_can_print_builds(target):
    chosen = fewest(target)
    reached = intrinsics_in("\n".join(snippet.statement for snippet in chosen), target)
    printed = translated("param h[6]; F(32) * Conv(h, 27)", "complex64", target=target, y_type="int16").source
    assert set() < intrinsics_in(printed, target) <= reached
    source = program(target, chosen).source
    run_tool("cc", *SIMDE.flags, "-Wall", "-Wno-unused", "-Werror", "-fsyntax-only", "-xc", "-", input=source)


@pytest.mark.parametrize("pick", sampled([fewest, snippets], fewest))
@pytest.mark.parametrize("target", sampled(EMULATED, "avx512", "neon"))
def test_emulation_agrees_with_the_instructions(target, pick):
    if runs_here(target):
        features = TARGETS[target].features + TARGETS[target].short_float_features
        real = Toolchain().with_flags(*(f"-m{feature}" for feature in features))
    elif target == "neon":
        real = AARCH64
    else:
        pytest.skip(f"this CPU lacks {target}")
    chosen = pick(target)
    differs = (results(target, chosen, SIMDE) != results(target, chosen, real)).any(axis=1)
    assert not [chosen[number].statement for number in np.flatnonzero(differs)]


@pytest.mark.parametrize("dtype", ["complex128", "float32", "cq15", "mod:8380417"])
def test_random_formulas_run_as_if_this_cpu_lacked_avx512(dtype, monkeypatch, few):
    monkeypatch.setattr(differential, "toolchain_for", lambda target: SIMDE)
    failures = differential.smallest_failures(
        differential.Setting(dtype, Options("avx512")), few(range(4), 1)
    )
    assert not failures, "\n".join(map(str, failures))


@pytest.mark.parametrize("target", sampled(["avx512", "neon"], "avx512"))
def test_an_emulated_transform_is_within_two_eps(target):
    check_against_interpreter(translated("F(64)", "complex128", target=target), SIMDE, tolerance=2)


@pytest.mark.skipif(not ON_X86, reason="needs x86-64")
def test_the_switch_hides_avx512_from_native_and_from_portable(tmp_path):
    environment = os.environ | without_avx512()
    script = "from tpcc.backends.isa.targets import resolve_target; print(resolve_target('native'))"
    others = [name for name in ("avx2", "avx", "sse2") if runs_here(name)]
    assert run_tool(sys.executable, "-c", script, env=environment).strip() == others[0]
    source = translated("I(1)", target="portable").source
    (chooser,) = re.findall(r"static unsigned char (\w+)\(void\)", source)
    (tmp_path / "main.c").write_text(
        f'{source}\n#include <stdio.h>\nint main(void) {{ printf("%d", {chooser}()); }}', encoding="utf-8"
    )
    run_tool("cc", "main.c", "-lm", cwd=tmp_path, env=environment)
    assert TARGETS["portable"].members[int(run_tool(tmp_path / "a.out"))].name == others[0]
