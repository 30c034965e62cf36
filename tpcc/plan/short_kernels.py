"""Under `--optimize size`, finds the kernels whose code for speed is about as short as any.

F(8) is such a kernel. Its unrolled code has no loops and few loads, so the means to save code would only add
some, and lose speed.
"""

from __future__ import annotations

from tpcc.cost.code_size import estimated_bytes
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.machine.lowering import Lowering
from tpcc.machine.target import Target
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner

# In bytes. Where small code takes more than this, the code for speed is far longer.
_LONGEST_CONTESTED = 8000
# The estimates are rough, so small code must be shorter by this factor.
_LEAST_SAVING = 1.15


def default_lowering(definition: KernelDefinition, target: Target, options: Options) -> Lowering:
    """A family's members always get small code, since they share it."""
    if options.optimize != "size" or definition.member is not None:
        return Lowering()

    def code_bytes(lowering: Lowering) -> float:
        return estimated_bytes(derive(definition, target, options, Planner().decide, lowering).chain)

    for_size, for_speed = Lowering(), Lowering(as_for_speed=True)
    small = code_bytes(for_size)
    if small <= _LONGEST_CONTESTED and code_bytes(for_speed) < _LEAST_SAVING * small:
        return for_speed
    return for_size
