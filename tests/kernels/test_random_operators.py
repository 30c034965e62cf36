import re
from dataclasses import replace

import pytest

from tests.support import random_operators
from tests.support.differential import KERNELS_IN_A_FILE, Setting
from tests.support.toolchains import sampled
from tpcc.kernel.options import Options


@pytest.mark.parametrize("file", sampled(range(40), 0, 2, 4, 5, 6))
def test_c_matches_numpy_and_verify_agrees(file):
    seeds = range(file * KERNELS_IN_A_FILE, (file + 1) * KERNELS_IN_A_FILE)
    reports = random_operators.failures(seeds, also_verify=True)
    assert not reports, "\n\n".join(reports)


def test_the_generator_uses_every_form():
    setting = Setting("float32", Options("scalar"))
    text = "\n".join(random_operators.random_case(seed, setting).text for seed in range(300))
    names = "abs sqrt exp log log2 log10 sin cos tanh atan2 floor round min max conj real imag angle where"
    names += (
        " sum argmax as_complex as_pairs Diag Conv Circulant Toeplitz vstack hstack stream F IF RDFT IRDFT"
    )
    assert set(names.split()) <= set(re.findall(r"(\w+)\(", text))
    for form in ("<", "<=", ">", ">=", "==", "!=", "^", "/", "⊕", "⊗", "for n in", "complex", "real"):
        assert f" {form} " in text


def test_a_wrong_value_is_caught():
    setting = Setting("float32", Options("scalar"))
    cases = [random_operators.random_case(seed, setting) for seed in range(3)]
    for case in cases:
        for n, member in case.members.items():
            case.members[n] = replace(member, y=member.y * 1.002 + 1e-9)
    causes = random_operators.faults(cases, setting)
    assert ["scalars are wrong" in cause for cause in causes.values()] == [True] * 3
