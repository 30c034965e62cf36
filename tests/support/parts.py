"""The parts of the full tests. `python -m tests.support.parts` prints their names."""

import re

# A test is in the first part whose pattern its id has. The last part takes all the rest, so none is left out.
PARTS = {
    "sizes-scalar": r"test_every_size_to_512.*scalar",
    "sizes-native": r"test_every_size_to_512",
    "real-scalar": r"test_every_real_transform_to_128.*scalar",
    "real-native": r"test_every_real_transform_to_128",
    "range-contract": r"^tests/kernels/test_range_contract\.",
    "ranges": r"^tests/kernels/test_ranges\.",
    "warnings": r"^tests/kernels/test_c_contract\.py::test_no_warnings",
    "contract": r"^tests/kernels/test_c_contract\.",
    "convolutions": r"^tests/kernels/test_(algorithms|convolutions|non_finite)\.",
    "constant-time": r"^tests/kernels/test_constant_time\.",
    "integers": r"^tests/kernels/test_(any_modulus|fixed_point|integer_|polynomial_products)",
    "random": r"^tests/kernels/test_(calls|kronecker|pruning|random_\w+|ranks|structures)\.",
    "kernels": r"^tests/kernels/",
    "rest": r"",
}


def part_of(test_id):
    return next(name for name, pattern in PARTS.items() if re.search(pattern, test_id))


if __name__ == "__main__":
    print(*PARTS)
