"""Random files of families over a range, with random options, CPU profiles, sizes and batches."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from random import Random
from types import SimpleNamespace

from tests.support import random_calls
from tests.support.cpus import draw_cpu, with_small_caches
from tests.support.differential import TARGETS
from tests.support.range_calls import TRANSFORMS, Driver, family
from tests.support.range_sizes import of_random_factors
from tests.support.toolchains import toolchain_for


def _family(rng):
    first = rng.choice([1, 1, 2, 7, 100])
    return family(
        rng.choice(list(TRANSFORMS)),
        first,
        rng.choice([first + 256, 1000, 4096, 1 << 20]),
        is_complex=rng.random() < 0.3,
        norm=rng.choice(["none", "ortho", "full"]),
        constant=rng.choice([1, 1, -1, 0.375, 1e-3, 1j, 2 - 3j]),
        root_power=rng.choice([0, 0, 0, -4, -2, -1, 1, 2, 3]),
    )


class Case:
    def __init__(self, seed):
        self.seed, rng = seed, Random(f"ranges {seed}")
        self.families = [_family(rng) for _ in range(rng.randint(1, 5))]
        self.setting = SimpleNamespace(dtype=rng.choice(["float32", "float64"]))
        cpu = draw_cpu(seed)
        self.options = {
            "target": rng.choice([name for name in TARGETS if name != "portable"]),
            "cpu": with_small_caches(cpu) if rng.random() < 0.5 else cpu,
            "optimize": rng.choice(["speed", "size"]),
            "batch": rng.random() < 0.5,
            "in_place": rng.random() < 0.5,
        }
        self.text = "\n".join(map(str, self.families))

    def check(self):
        toolchain = toolchain_for(self.options["target"]).with_flags("-O0")
        ends = [each.form.sizes[end] for each in self.families for end in (0, -1)]
        sizes = [n for n in ends if n < 5000] + of_random_factors(30, 5000, self.seed)
        with tempfile.TemporaryDirectory() as folder:
            driver = Driver(self.families, self.setting.dtype, toolchain, Path(folder), **self.options)
            batches = (
                driver.batches([n for n in sizes if n < 300], self.seed) if self.options["batch"] else []
            )
            driver.check(driver.calls(sizes, self.seed) + batches)


failure = partial(random_calls.failure_of, Case)

if __name__ == "__main__":
    sys.exit(random_calls.main(failure, __doc__))
