"""All the C that a target's description can print, as small snippets that build and run alone."""

import re
from dataclasses import dataclass
from functools import cache

from tpcc.backends.isa.targets import TARGETS
from tpcc.kernel.dtypes import SAMPLE_TYPES, SCALAR_TYPES
from tpcc.machine.registers import on_samples

_INTRINSIC = re.compile(r"\b(_mm\w+|_k\w+_mask\d+|v\w+_[fsu]\d+)\(")
_HELPER = re.compile(r"@(\w+)")
_OPERATIONS_ON_SCALARS = ("splat", "alternate", "factor", "double")
# In scalars, from one address of a load or store to the next. No run is longer.
SPACING = 16


@dataclass(frozen=True)
class Snippet:
    """A statement on the registers a[0] to a[3] or the scalars s[0] and s[1].

    It loads from the array `from`. It leaves its result in the register r, or stores it to the array `to`.
    """

    statement: str
    register: str
    scalar: str
    """The C type of s, and of the values in the lanes."""
    memory: str
    """The C type of the two arrays."""


@dataclass(frozen=True)
class _Address:
    array: str
    number: int

    def __format__(self, specification):
        offset = SPACING * self.number
        return f"{self.array}[{offset}]" if specification == "e" else f"{self.array} + {offset}"


@cache
def snippets(target):
    found = []
    for registers in TARGETS[target].registers.values():
        for register in registers:
            if register.lanes > 1:
                found += _snippets_of(register)
    if prefetch := TARGETS[target].prefetch:
        found.append(Snippet(prefetch.format("from").rstrip(";"), "int", "int", "char"))
    return list(dict.fromkeys(found))


def _snippets_of(register):
    own = register.scalar.c_name
    lanes = "double" if register.scalar.holds_doubles else own
    for name in sorted(register.operations.keys() & _OPERATIONS_ON_SCALARS):
        expression = register.operations[name].format("s[0]", "s[1]")
        yield Snippet(f"r = {expression}", register.c_type, "double" if name == "double" else own, own)
    for expression in _expressions(register):
        yield Snippet(f"r = {expression}", register.c_type, lanes, own)
    if register.primitives:
        yield from _primitive_snippets(register)
    partial = [register.pair, register.masked and register.masked(register.lanes - 1)]
    for load, store in filter(None, partial):
        for statement in _moves([load], [[store]]):
            yield Snippet(statement, register.c_type, lanes, own)
    for memory in (register.scalar, *_other_memories(register.scalar)):
        converting = on_samples(register, memory)
        for statement in _moves(converting.loads.values(), converting.stores.values()):
            yield Snippet(statement, register.c_type, lanes, memory.c_name)


def _primitive_snippets(register):
    """Each primitive of the functions, between conversions from and to the register's own type."""
    primitives, own = register.primitives(), register.scalar.c_name
    spelled = primitives.operations
    reals = ["a[0]", "a[1]", "a[2]"]
    bits = [spelled["to_bits"].format(real) for real in reals]
    masks = [spelled["less"].format(*reals), spelled["less"].format(*reals[1:])]
    operands = {
        **dict.fromkeys(("add_bits", "and_bits", "or_bits", "xor_bits", "from_bits", "top_bit"), bits),
        **dict.fromkeys(("shift_left", "shift_right"), (bits[0], 3)),
        **dict.fromkeys(("both", "either", "all"), masks),
        **{"select": (masks[0], *reals), "splat_bits": ("0x40490000u",)},
        **{"load": ("from",), "store": ("to", "a[0]")},
    }
    for name in sorted(spelled.keys() - register.operations.keys()):
        value = spelled[name].format(*operands.get(name, reals))
        if name in ("less", "less_equal", "equal", "top_bit", "both", "either"):
            value = spelled["select"].format(value, *reals)
        elif name.startswith("shift") or (name.endswith("_bits") and name != "from_bits"):
            value = spelled["from_bits"].format(value)
        elif name in ("all", "first_lane"):
            value = spelled["splat"].format(f"({own})({value})")
        yield Snippet(value if name == "store" else f"r = {value}", register.c_type, own, own)


def _other_memories(scalar):
    """Besides samples, integer lanes meet the x and y of kernels that compute in another width."""
    alike = [other for other in SCALAR_TYPES if other.kind == scalar.kind != "floating"]
    return [
        *(samples for samples in SAMPLE_TYPES.values() if scalar.is_floating or not samples.is_short_float),
        *(other for other in alike if other.bits <= max(32, scalar.register_bits)),
    ]


def _expressions(register):
    vectors = [f"a[{i}]" for i in range(4)]
    for name, template in register.operations.items():
        if name not in _OPERATIONS_ON_SCALARS:
            yield template.format(*vectors, n=3)
    for shuffle in register.shuffles:
        yield shuffle.first.format(*vectors)
        yield shuffle.second.format(*vectors)
    lanes = range(register.lanes)
    for step in lanes[1:]:
        swap = tuple(lane ^ step for lane in lanes)
        rotation = tuple((lane + step) % register.lanes for lane in lanes)
        for template in filter(None, map(register.permutation, (swap, rotation))):
            yield template.format(*vectors)


def _moves(loads, stores):
    sources, places = ([_Address(array, i) for i in range(SPACING)] for array in ("from", "to"))
    for load in loads:
        yield f"r = {load.format(*sources)}"
    for statements in stores:
        yield "; ".join(store.format(*places[run:], v="a[0]") for run, store in enumerate(statements))


def helpers_of(text, target):
    """The names of the helpers that the text needs, each after those that it calls."""
    names = []
    for name in dict.fromkeys(_HELPER.findall(text)):
        names += [*helpers_of("\n".join(TARGETS[target].helpers[name].lines), target), name]
    return list(dict.fromkeys(names))


def intrinsics_in(text, target):
    bodies = [line for name in helpers_of(text, target) for line in TARGETS[target].helpers[name].lines]
    return set(_INTRINSIC.findall("\n".join([text, *bodies])))


def intrinsics_of(target):
    statements = [snippet.statement for snippet in snippets(target)]
    helpers = [line for helper in TARGETS[target].helpers.values() for line in helper.lines]
    return intrinsics_in("\n".join([*statements, *helpers]), target)
