"""RISC-V's vector extension: a vector length and strided access, right for registers of any length.

An element type goes by its kind and bits, such as f32. The lanes' own type fills one register. A wider or
narrower type takes several registers or part of one, so that it has the same number of lanes.
"""

from __future__ import annotations

from functools import partial

from tpcc.backends.isa.deferred import Deferred, primitives_in
from tpcc.backends.isa.scalar import plain
from tpcc.backends.isa.scalar_helpers import HELPERS
from tpcc.backends.isa.short_floats import Words, bfloat16_helpers, float16_helpers
from tpcc.kernel.dtypes import SCALAR_TYPES, ScalarType
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Helper, Register, Scalable
from tpcc.machine.target import Target

# The cost model needs some length, and this one is the commonest.
_USUAL_BITS = 256
_ELEMENTS = {"f": "float", "i": "int", "u": "uint"}


def _suffix(kind: str, bits: int, lane_bits: int) -> str:
    """Such as u64m2 for two registers, or i16mf2 for half of one."""
    registers = str(bits // lane_bits) if bits >= lane_bits else f"f{lane_bits // bits}"
    return f"{kind}{bits}m{registers}"


def _call(name: str, suffix: str, *operands: str) -> str:
    return f"__riscv_{name}_{suffix}({', '.join([*operands, 'vl'])})"


def _kind(scalar: ScalarType) -> str:
    if scalar.is_floating:
        return "f"
    return "u" if scalar.is_unsigned else "i"


def _operations(kind: str, bits: int) -> dict[str, str]:
    own = f"{kind}{bits}m1"

    def call(name: str, *operands: str) -> str:
        """A call of an intrinsic. The operands are `{0}` and `{1}` unless others are given."""
        return _call(name, own, *(operands or ("{0}", "{1}")))

    splat = call("vfmv_v_f", "{0}") if kind == "f" else call("vmv_v_x", f"({_ELEMENTS[kind]}{bits}_t){{0}}")

    def where(test: str, value: str, left: str, right: str) -> str:
        """The value in the lanes where the test holds for left and right, and 0 in the others."""
        mask = _call(test, f"{own}_b{bits}", left, right)
        return call("vmerge_vvm", splat.format(0), value, mask)

    prefix = "vf" if kind == "f" else "v"
    operations = {name: call(f"{prefix}{name}_vv") for name in ("add", "sub", "mul")}
    if kind == "f":
        fused = {"fma": "vfmacc_vv", "fms": "vfmsac_vv", "fnma": "vfnmsac_vv"}
        operations |= {name: call(spelled, "{2}", "{0}", "{1}") for name, spelled in fused.items()}
        unless_nan = where("vmfeq_vv", "{0}", "{0}", "{0}")
        return operations | {
            "splat": splat,
            "neg": call("vfneg_v", "{0}"),
            "keep": where("vmfgt_vf", "{0}", "{1}", "0"),
            "saturate": call("vfmin_vv", call("vfmax_vv", unless_nan, "{1}"), "{2}"),
        }
    operations |= {"splat": splat, "and": call("vand_vv"), "shift_left": call("vsll_vx", "{0}", "{n}")}
    if kind == "i":
        return operations | {
            "shift_right": call("vsra_vx", "{0}", "{n}"),
            "saturate": call("vmin_vv", call("vmax_vv"), "{2}"),
        }
    return operations | {
        "shift_right": call("vsrl_vx", "{0}", "{n}"),
        "mulhi": call("vmulhu_vv"),
        # If a < b, then a − b wraps round to more than a.
        "reduce": call("vminu_vv", "{0}", call("vsub_vv")),
        "below": where("vmsltu_vv", "{2}", "{0}", "{1}"),
    }


def _converted(value: str, source: tuple[str, int], result: tuple[str, int], lane_bits: int) -> str:
    """Converts `value` between two types, such as ("i", 16) and ("f", 32). The numbers fit both."""
    (kind, bits), (new_kind, new_bits) = source, result

    def suffix(own_kind: str, own_bits: int) -> str:
        return _suffix(own_kind, own_bits, lane_bits)

    if source == result:
        return value
    # Floating point converts only to and from signed integers of its own width.
    if kind == "f":
        integers = _call("vfcvt_x_f_v", suffix("i", bits), value)
        return _converted(integers, ("i", bits), result, lane_bits)
    if new_kind == "f":
        integers = _converted(value, source, ("i", new_bits), lane_bits)
        return _call("vfcvt_f_x_v", suffix(*result), integers)
    if bits < new_bits:
        extension = "vsext" if kind == "i" else "vzext"
        value = _call(f"{extension}_vf{new_bits // bits}", suffix(kind, new_bits), value)
    while bits > new_bits:
        bits //= 2
        value = _call("vncvt_x_x_w", suffix(kind, bits), value)
    cast = f"__riscv_vreinterpret_v_{suffix(kind, new_bits)}_{suffix(*result)}"
    return value if kind == new_kind else f"{cast}({value})"


def _words(lane_bits: int) -> Words:
    """Floats and words with as many lanes as a register has of `lane_bits` bits."""
    floats, words = (_suffix(kind, 32, lane_bits) for kind in "fu")
    on_words = {"add": "vadd_vv", "and": "vand_vv", "or": "vor_vv", "left": "vsll_vx", "right": "vsrl_vx"}
    on_floats = {"plus": "vfadd_vv", "times": "vfmul_vv", "least": "vfmin_vv", "greatest": "vfmax_vv"}
    operations = {name: _call(spelled, words, "{0}", "{1}") for name, spelled in on_words.items()}
    operations |= {name: _call(spelled, floats, "{0}", "{1}") for name, spelled in on_floats.items()}
    is_nan = _call("vmfne_vv", f"{floats}_b{lane_bits}", "{1}", "{1}")
    operations |= {
        "word": _call("vmv_v_x", words, "{0}"),
        "as_floats": f"__riscv_vreinterpret_v_{words}_{floats}({{0}})",
        "unless_nan": _call("vmerge_vxm", words, "{0}", "0xFFFFFFFFu", is_nan),
        "number": _call("vfmv_v_f", floats, "{0}"),
        "as_words": f"__riscv_vreinterpret_v_{floats}_{words}({{0}})",
    }
    return Words(f"_{floats}", f"vfloat{floats[1:]}_t", f"vuint{words[1:]}_t", operations, ("size_t vl",))


def _short_float_helpers() -> dict[str, Helper]:
    found: dict[str, Helper] = {}
    for kind in map(_words, (32, 64)):
        found |= float16_helpers(kind) | bfloat16_helpers(kind)
    return found


def _short_float_conversions(samples: ScalarType, lane_bits: int) -> tuple[str, str]:
    """The C that converts `{v}` after a load, and before a store. V has no instruction for float16."""
    kind = _words(lane_bits)
    words = _converted("{v}", ("u", 16), ("u", 32), lane_bits)
    lanes, floats = kind.widened(kind.spell("left", words, 16), samples), "{v}"
    if lane_bits == 64:
        lanes = _call("vfwcvt_f_f_v", "f64m1", lanes)
        # "rod" rounds to odd.
        floats = _call("vfncvt_rod_f_f_w", "f32mf2", "{v}")
    return lanes, _call("vnsrl_wx", _suffix("u", 16, lane_bits), kind.rounded(floats, samples), "16")


def _moves(scalar: ScalarType, samples: ScalarType | None) -> dict[str, str]:
    memory, lane_bits = samples or scalar, scalar.register_bits
    memory_type, lane_type = (_kind(memory), memory.bits), (_kind(scalar), lane_bits)
    if memory.is_short_float:
        memory_type = "u", 16
        loaded, value = _short_float_conversions(memory, lane_bits)
    else:
        loaded = _converted("{v}", memory_type, lane_type, lane_bits)
        value = _converted("{v}", lane_type, memory_type, lane_bits)
    own = _suffix(*memory_type, lane_bits)
    step = f"{memory.bytes} * {{s}}"
    # A gather's offsets are unsigned. A negative one works only by wrapping round, which needs all 64 bits.
    wide = _suffix("u", 64, lane_bits)
    positions = _call("vle32_v", _suffix("i", 32, lane_bits), "{at}")
    looked_up = _converted(positions, ("i", 32), ("u", 64), lane_bits)
    # Lane i is at element i·stride + positions[i], and the instruction takes that in bytes.
    places = _call("vmacc_vx", wide, looked_up, "(uint64_t){s}", _call("vid_v", wide))
    offsets = _call("vmul_vx", wide, places, str(memory.bytes))
    loads = {
        "load": _call(f"vle{memory.bits}_v", own, "{0}"),
        "strided load": _call(f"vlse{memory.bits}_v", own, "{0}", step),
        "gather": _call("vluxei64_v", own, "{0}", offsets),
    }
    loads = {name: loaded.replace("{v}", load) for name, load in loads.items()}
    return loads | {
        "store": _call(f"vse{memory.bits}_v", own, "{0}", value),
        "strided store": _call(f"vsse{memory.bits}_v", own, "{0}", step, value),
        "scatter": _call("vsuxei64_v", own, "{0}", offsets, value),
    }


def _register(scalar: ScalarType) -> Register:
    kind, bits = _kind(scalar), scalar.register_bits
    return Register(
        f"v{_ELEMENTS[kind]}{bits}m1_t",
        scalar,
        _USUAL_BITS // bits,
        _operations(kind, bits),
        loads={},
        stores={},
        strided=True,
        scalable=Scalable(f"__riscv_vsetvl_e{bits}m1({{0}})", partial(_moves, scalar)),
        # Both costs are estimates.
        gather=4,
        effort=Effort(spill=2.4),
        primitives=primitives_in("rvv", scalar, _operations(kind, bits)) if scalar.is_floating else None,
    )


RVV = Target(
    "rvv",
    "RISC-V's vector extension, with registers of any length",
    Deferred({}, lambda: {scalar: (_register(scalar), plain(scalar)) for scalar in SCALAR_TYPES}),
    # Constants and masks take the rest of the 32.
    register_count=28,
    architecture="rvv",
    flags=("-march=rv64gcv",),
    includes=("riscv_vector.h",),
    helpers=Deferred(HELPERS, _short_float_helpers),
)
