"""The plans of the profile `generic` against their rivals, on LLVM's models of other CPUs.

Nothing is timed. gcc builds each pass, llvm-mca gives the cycles of its loop body, and a plan costs those
cycles times the runs of each body. llvm-mca knows no caches, so the cases are small. It lets no load wait for
a store, and passes are neither unrolled nor inlined here. So the figures show cliffs, and not small gains.

LLVM 19 only approximates some cores. `apple-m1` is its model of the Apple A7, with three vector pipes for
the M1's four. `sapphirerapids` has one pipe for 512-bit multiply-adds, where the real core has two.
`alderlake` is Golden Cove.

Cycles are kept in build/other_cpus.json. Delete it after a change of gcc, LLVM or the method.
"""

import hashlib
import json
import re
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from statistics import geometric_mean
from typing import NamedTuple

from harness.peers import BUILD
from harness.report import Report, Table
from tpcc.backends.isa.targets import TARGETS
from tpcc.formula.nodes import Formula
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import Lowering
from tpcc.pipeline import framed, generate, read
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.rules.engine import Pin
from tpcc.rules.registry import Decision, Site

FORMULAS = {
    "complex128": ["F(32)", "F(128)", "F(360)", "F(512)"],
    "complex64": ["F(64)", "F(240)", "F(256)", "F(1024)", "I(16) ⊗ F(32)"],
    "float64": ["RDFT(128)", "RDFT(480)", "RDFT(1024)"],
    "float32": ["RDFT(256)", "RDFT(960)", "RDFT(2048)", "DCT(512, 2)"],
}
CASES = [(formula, dtype) for dtype, formulas in FORMULAS.items() for formula in formulas]
CPUS = {
    "avx2": ["skylake", "alderlake", "znver3"],
    "avx512": ["skylake-avx512", "sapphirerapids", "znver4"],
    "neon": ["neoverse-n1", "neoverse-v2", "apple-m1"],
}
TRIPLES = {"avx2": "x86_64-linux-gnu", "avx512": "x86_64-linux-gnu", "neon": "aarch64-linux-gnu"}
OTHER_CANDIDATES = 4
KNOWN = BUILD / "other_cpus.json"
# Only the passes that are marked as used get built, and each of their loops runs once for a segment.
GCC_FLAGS = "-O2 -fwhole-program -fno-ipa-icf -fno-tree-loop-vectorize --param=max-completely-peel-times=0"
# A body is repeated to this many instructions, so that filling and draining the pipes count for little.
SIMULATED_INSTRUCTIONS = 1500
PASS_FUNCTION = re.compile(
    r"(?P<heading>/\*(?:(?!\*/).)*\*/)\n[\w ]*static void (?P<name>\w+_pass\d+)(?P<code>\(.*?\n}\n)", re.S
)
BRANCH = re.compile(r"(?:j\w+|b\.?\w*|[ct]bn?z)\s.*?(\.L\d+)$")
UNROLLING_HINT = re.compile(r" *#if .*\n *#pragma GCC unroll .*\n *#endif\n")
# In `str q0, [x0], 16`, llvm-mca lets the new x0 wait for q0. That would chain each iteration to the last.
POINTER_STEP = re.compile(r"(?<=\])(?:!|, [#\w-]+)$")
Cycles = dict[str, list[float]]
"""By a pass's key, the cycles of its body on each of the target's CPUs."""


class Body(NamedTuple):
    function: str
    key: str
    """Equal for equal code, in any plan."""
    runs: int
    has_loop: bool


class Plan(NamedTuple):
    label: str
    source: str
    bodies: list[Body]


def derivations(definition: KernelDefinition, target: str) -> Iterator[tuple[str, Derivation]]:
    """The default, the next best candidates for the outermost transform, and each choice of `pairs`."""
    planner, options = Planner(), Options(target)
    default = derive(definition, TARGETS[target], options, planner.decide, Lowering())
    yield "default", default
    visit = next(visit for visit in default.visits.values() if planner.weighings([visit]))
    for estimate in planner.weighings([visit])[0].estimates[1:][:OTHER_CANDIDATES]:

        def decide(
            node: Formula, site: Site, pin: Pin, rival: Decision = estimate.decision
        ) -> Decision | None:
            return rival if (node, site, pin) == visit.occurrence else planner.decide(node, site, pin)

        rule, choice = estimate.decision
        yield f"{rule} {choice}", derive(definition, TARGETS[target], options, decide, Lowering())
    for pairs in ("never", "always"):
        lowering = Lowering(pairs=pairs)
        yield f"pairs {pairs}", derive(definition, TARGETS[target], options, planner.decide, lowering)


def printed(label: str, definition: KernelDefinition, derivation: Derivation, target: str) -> Plan:
    (code,) = generate([definition], Options(target), lambda *_: derivation)
    source = UNROLLING_HINT.sub("", framed([code], "tpcc compile").source)
    program = code.derivation.program
    # Passes with the same code share a function, whose heading names them all.
    functions = {
        int(number): function
        for function in PASS_FUNCTION.finditer(source)
        for number in re.findall(r"Pass (\d+):", function["heading"])
    }
    bodies = []
    for number, pass_ in enumerate(program.passes, 1):
        if pass_.phase == "call":
            function = functions[number]
            text = re.sub(f"(?i){definition.name}", "", function["code"])
            key = hashlib.sha256(f"{CPUS[target]} {text}".encode()).hexdigest()
            bodies.append(Body(function["name"], key, program.segments[pass_].total, "for (" in text))
    return Plan(label, source, bodies)


def plans_of(formula: str, dtype: str, target: str) -> list[Plan]:
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    return [
        printed(label, replace(definition, name=f"plan{number}"), derivation, target)
        for number, (label, derivation) in enumerate(derivations(definition, target))
    ]


def output_of(command: Sequence[str], text: str) -> str:
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout


def instructions_of(body: Body, assembly: str) -> list[str]:
    """Those of the innermost loop, or all of a function that has no loop."""
    function = assembly.partition(f"\n{body.function}:\n")[2].partition(".cfi_endproc")[0]
    instructions: list[str] = []
    labels, loops = {}, []
    for line in map(str.strip, function.splitlines()):
        if line.endswith(":"):
            labels[line.removesuffix(":")] = len(instructions)
        elif line[:1].isalpha() and line not in ("ret", "vzeroupper"):
            instructions.append(POINTER_STEP.sub("", line))
            if (branch := BRANCH.match(line)) and branch[1] in labels:
                loops.append(instructions[labels[branch[1]] :])
    if not body.has_loop:
        return instructions
    # A much shorter stretch is no loop, but a jump back from code that gcc has moved to the end.
    longest = max(map(len, loops))
    return min((loop for loop in loops if 2 * len(loop) > longest), key=len)


def simulated(plans: Sequence[Plan], target: str, known: Cycles) -> Cycles:
    """For the passes that are not known yet."""
    bodies = {body.key: body for plan in plans for body in plan.bodies if body.key not in known}
    if not bodies:
        return {}
    source = "".join(plan.source for plan in plans)
    for body in bodies.values():
        head = f"static void {body.function}("
        source = source.replace(head, f"__attribute__((used)) {head}")
    gcc = [f"{TRIPLES[target]}-gcc", *GCC_FLAGS.split(), "-S", "-xc", "-o-", "-"]
    assembly = output_of(gcc, source)
    regions, repeats = [], []
    for body in bodies.values():
        instructions = instructions_of(body, assembly)
        repeats.append(ceil(SIMULATED_INSTRUCTIONS / len(instructions)))
        regions += ["# LLVM-MCA-BEGIN", *instructions * repeats[-1], "# LLVM-MCA-END"]
    cycles: Cycles = {key: [] for key in bodies}
    for cpu in CPUS[target]:
        mca = ["llvm-mca-19", f"-mtriple={TRIPLES[target]}", f"-mcpu={cpu}", "-iterations=1"]
        summary = output_of([*mca, "-instruction-info=0", "-resource-pressure=0"], "\n".join([*regions, ""]))
        totals = re.findall(r"Total Cycles: +(\d+)", summary)
        for key, total, count in zip(bodies, totals, repeats, strict=True):
            cycles[key].append(int(total) / count)
    return cycles


def cycles_of(plan: Plan, cpu_number: int, known: Cycles) -> float:
    return sum(body.runs * known[body.key][cpu_number] for body in plan.bodies)


def compare(target: str, report: Report, known: Cycles) -> dict[str, list[tuple[float, str]]]:
    """For each CPU and case, the default's cycles over those of the best plan."""
    table = Table(f"case on `{target}`", "dtype", *CPUS[target])
    ratios: dict[str, list[tuple[float, str]]] = {}
    for formula, dtype in CASES:
        if not report.wants(formula, dtype, target):
            continue
        plans = plans_of(formula, dtype, target)
        known |= simulated(plans, target, known)
        BUILD.mkdir(exist_ok=True)
        KNOWN.write_text(json.dumps(known))
        cells = []
        for number, cpu in enumerate(CPUS[target]):
            cycles = [cycles_of(plan, number, known) for plan in plans]
            ratio, best = cycles[0] / min(cycles), plans[cycles.index(min(cycles))]
            ratios.setdefault(cpu, []).append((ratio, f"`{formula}` in {dtype}"))
            cells.append(f"{ratio:.2f}, {best.label}")
        table.row(f"`{formula}`", dtype, *cells)
    return ratios


def main() -> None:
    report = Report(__doc__, ["A cell has the default's cycles over the best plan's, and names that plan"])
    known = json.loads(KNOWN.read_text()) if KNOWN.exists() else {}
    by_target = {target: compare(target, report, known) for target in CPUS}
    summary = Table("target", "CPU", "geometric mean", "worst")
    for target, by_cpu in by_target.items():
        for cpu, ratios in by_cpu.items():
            worst, case = max(ratios)
            mean = geometric_mean(ratio for ratio, _ in ratios)
            summary.row(f"`{target}`", f"`{cpu}`", f"**{mean:.2f}**", f"{worst:.2f} at {case}")
    print()


if __name__ == "__main__":
    main()
