"""Runs the checkers on all that a kernel's C holds."""

from itertools import groupby

from tests.support.lowering import checked_stages
from tpcc.entry.check import check_entry_points


def check_kernels(codes):
    """Each stage of each program, for every target; and then the public functions that call them."""
    for code in codes:
        for derivation in code.derivations:
            for program in derivation.routine.programs.values():
                list(checked_stages(program.restarted()))
    for _, group in groupby(codes, key=lambda code: code.signature.name):
        members = list(group)
        check_entry_points(members, members[0].functions)
