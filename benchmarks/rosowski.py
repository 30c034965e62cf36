"""Rosowski's table: `f-circulant` against three transforms, for polynomial products modulo 2^31 − 1.

Both factors are given at run time, and both algorithms work in the field's quadratic extension. The
paper's comparison is on `scalar`, radix 2 against three radix-2 transforms with their bit reversals. The
other is of the default plans on `native`.
"""

from itertools import product

from harness.race import Race
from harness.report import Report, Table
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DFT
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import Lowering
from tpcc.machine.target import Target
from tpcc.pipeline import Translation, translate
from tpcc.plan.candidates import candidates
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.rules.engine import Pin
from tpcc.rules.registry import Decision, Site, rules_by_name
from tpcc.runtime.timing import duration_text

DTYPE = f"mod:{2**31 - 1}"
PUBLISHED_RATIOS = {8: 2.18, 16: 2.24, 32: 2.24, 64: 2.26, 128: 2.24, 256: 2.43, 512: 2.38}


def in_the_extension(formula: str, options: Options) -> Translation:
    """Left to itself, the planner might give the two algorithms different fields."""

    def derived(kernel: KernelDefinition, target: Target, options: Options) -> Derivation:
        planner = Planner()

        def decide(node: Formula, site: Site, pin: Pin) -> Decision | None:
            if node == kernel.formula:
                return Decision("quadratic-extension", kernel.dtype.modulus)
            if options.radix and isinstance(node, DFT) and node.n > 2:
                return Decision("iterative", (2,) * (node.n.bit_length() - 1))
            if options.radix and pin == "fft" and (found := candidates(node, site, pin, wide=True)):
                # Whole transforms reorder their results.
                return next(each for each in found if not rules_by_name()[pin].named(each.choice)["radices"])
            return planner.decide(node, site, pin)

        return derive(kernel, target, options, decide, Lowering())

    return translate(Request(formula, options, DTYPE), derived=derived)


def compared(classic: float, halving: float) -> tuple[str, str, str]:
    return duration_text(classic), duration_text(halving), f"{classic / halving:.2f}"


def main() -> None:
    report = Report(__doc__)
    table = Table(
        "n", "radix-2 transforms", "`f-circulant`", "ratio", "the paper's", "`fft`", "`f-circulant`", "ratio"
    )
    for n, published in PUBLISHED_RATIOS.items():
        if report.wants(f"{n} terms", DTYPE):
            race = Race(f"param h[{n}]; Conv(h, {n})", DTYPE)
            for (target, radix), algorithm in product(
                (("scalar", 2), ("native", None)), ("fft", "f-circulant")
            ):
                options = Options(target, algorithm=algorithm, radix=radix)
                race.add_translation(f"{target} {algorithm}", in_the_extension(race.formula, options))
            times = list(race.run(report.seconds).values())
            table.row(n, *compared(*times[:2]), published, *compared(*times[2:]))
    print()


if __name__ == "__main__":
    main()
