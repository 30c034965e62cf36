"""The primitives of RISC-V's vector extension."""

from __future__ import annotations

from collections.abc import Mapping

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import SCALABLE_SEGMENT, Primitives


def describe(scalar: ScalarType, arithmetic: Mapping[str, str]) -> Primitives:
    bits = scalar.bits
    f, u, b = f"f{bits}m1", f"u{bits}m1", f"b{bits}"
    on_one = {"sqrt": f"vfsqrt_v_{f}", "abs": f"vfabs_v_{f}", "load": f"vle{bits}_v_{f}"}
    on_one |= {"splat_bits": f"vmv_v_x_{u}"}
    relations = {"less": "lt", "less_equal": "le", "equal": "eq"}
    on_two = {
        **{"div": f"vfdiv_vv_{f}", "copysign": f"vfsgnj_vv_{f}", "store": f"vse{bits}_v_{f}"},
        **{name: f"vmf{short}_vv_{f}_{b}" for name, short in relations.items()},
        **{f"{name}_bits": f"v{name}_vv_{u}" for name in ("add", "and", "or", "xor")},
        **{"shift_left": f"vsll_vx_{u}", "shift_right": f"vsrl_vx_{u}"},
        **{"both": f"vmand_mm_{b}", "either": f"vmor_mm_{b}"},
    }
    operations = {
        **arithmetic,
        **{name: f"__riscv_{spelled}({{0}}, vl)" for name, spelled in on_one.items()},
        **{name: f"__riscv_{spelled}({{0}}, {{1}}, vl)" for name, spelled in on_two.items()},
        "to_bits": f"__riscv_vreinterpret_v_{f}_{u}({{0}})",
        "from_bits": f"__riscv_vreinterpret_v_{u}_{f}({{0}})",
        "top_bit": f"__riscv_vmsgtu_vx_{u}_{b}({{0}}, INT{bits}_MAX, vl)",
        "select": f"__riscv_vmerge_vvm_{f}({{2}}, {{1}}, {{0}}, vl)",
        "all": f"__riscv_vcpop_m_{b}({{0}}, vl) == vl",
    }
    types = f"vfloat{bits}m1_t", f"vuint{bits}m1_t", f"vbool{bits}_t"
    return Primitives(scalar, SCALABLE_SEGMENT, *types, operations, length="vl")
