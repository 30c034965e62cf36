"""One kernel, or one member of a family, in the loop form. It also gives the counts that reports show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from tpcc.entry.any_size import work_bound
from tpcc.entry.bodies import entry_bodies
from tpcc.entry.callers import Bodies
from tpcc.formula.nodes import Formula
from tpcc.immutable import value_class
from tpcc.ir.expressions import Array
from tpcc.ir.passes import Phase
from tpcc.ir.ranks import Ranks
from tpcc.ir.summary import PassReport, pass_reports, trips
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import ScalarType
from tpcc.kernel.options import Options
from tpcc.kernel.signature import Signature
from tpcc.plan.derivation import Derivation
from tpcc.rules.engine import RuleStep


@value_class
class LoweredKernel:
    definition: KernelDefinition
    options: Options
    signature: Signature
    derivations: Sequence[Derivation]
    """One for each target that the C holds. Their programs are in the loop form."""
    statements: Bodies
    """What it does in each public function that takes `work`."""

    @property
    def derivation(self) -> Derivation:
        """The one that reports describe. For `portable` it is that of `avx2`, whatever this machine runs."""
        for derivation in self.derivations:
            if derivation.program.machine.target.name == "avx2":
                return derivation
        return self.derivations[0]

    @property
    def formula(self) -> Formula:
        ranks = self.derivation.routine.find(Ranks)
        return ranks.formula if ranks else self.derivation.program.formula

    @property
    def rules(self) -> Sequence[RuleStep]:
        return self.derivation.steps

    @cached_property
    def passes(self) -> list[PassReport]:
        """A report for each pass. Their numbers may repeat, since each program of a stream counts from 1."""
        return [report for program in self.derivation.chain for report in pass_reports(program)]

    @property
    def trips(self) -> int:
        """The trips through memory."""
        return sum(map(trips, self.derivation.chain))

    def operations(self, *phases: Phase) -> tuple[int, int]:
        """Additions and multiplications, of all the ranks together."""
        ranks = self.signature.ranks or 1
        reports = [report for report in self.passes if report.phase in phases]
        adds = sum(report.adds for report in reports)
        muls = sum(report.muls for report in reports)
        return ranks * adds, ranks * muls

    @property
    def adds(self) -> int:
        adds, _ = self.operations("prepare", "call")
        return adds

    @property
    def muls(self) -> int:
        _, muls = self.operations("prepare", "call")
        return muls

    @property
    def work_scalar(self) -> ScalarType:
        return self.derivation.program.machine.dtype.scalar

    @property
    def table_bytes(self) -> int:
        """Of the static tables, and of those that `init` fills."""
        routine = self.derivation.routine
        static: set[Array] = set()
        filled_scalars = 0
        for program in routine.programs.values():
            static.update(home for home in program.homes.values() if isinstance(home, Array))
            spare_scalars = sum(area.size for area in program.spares.values())
            # Whatever in its part of `work` is not scratch or a spare y counts as tables.
            filled_scalars += program.work_scalars - program.scratch_scalars - spare_scalars
        # Tables that belong to no program, such as a rank's part of a diagonal.
        for module in routine.table_modules.values():
            static.update(module.arrays)
            if "init" in module.entries:
                filled_scalars += sum(module.lengths.values())
        return filled_scalars * self.work_scalar.bytes + sum(len(array.data) for array in static)

    @property
    def longest_array_bytes(self) -> int:
        """The longest of `work`, y, the arguments and the params."""
        own = self.signature.of_rank
        sizes = [each.scalars_per_pointer * each.scalar.bytes for each in (*own.sides, *own.params)]
        return max(own.work_bytes, *sizes)

    @property
    def longest_loop(self) -> int:
        longest = 1
        for derivation in self.derivations:
            for program in derivation.routine.programs.values():
                for pass_ in program.passes:
                    longest = max((longest, *pass_.extents))
        return longest


def with_entries(
    definition: KernelDefinition, options: Options, derivations: Sequence[Derivation]
) -> LoweredKernel:
    signature = Signature.of_definition(definition, options)
    if signature.any_size and signature.member:
        signature = replace(signature, work_bytes=work_bound(signature).at(signature.member))
        return LoweredKernel(definition, options, signature, derivations, statements={})
    routines = [derivation.routine for derivation in derivations]
    bodies, work_bytes = entry_bodies(signature.of_rank, routines)
    if signature.member is not None:
        # A family keeps its choice of member in one more byte.
        work_bytes += 1
    return LoweredKernel(definition, options, replace(signature, work_bytes=work_bytes), derivations, bodies)
