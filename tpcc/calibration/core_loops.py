"""Loops that time the core: each is bound by one kind of pipe, or by one chain of dependent results."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

from tpcc.calibration.c_loop import Statements, TimedLoop, statements_of
from tpcc.machine.target import Target

LENGTH = 48
"""The number of instructions in a loop's body. It is large enough to hide the cost of the loop's branch."""
SHORT_LENGTHS = (8, 12, 16)
"""Bodies of these lengths show the cost of the branch. That depends on how full the body's last cycle is."""
PRODUCTS_PER_STORE = 2
# These chains fill three pipes with a latency of four, and fit in 16 registers beside two operands.
_CHAINS = [f"v{i}" for i in range(12)]
# With 32 registers there is room for enough chains for four pipes, as on Apple's cores.
_MORE_CHAINS = [f"v{i}" for i in range(24)]
_INTEGERS = [f"n{i}" for i in range(6)]
# The accesses that cross a line's end take turns at this many lines, which are few enough for one page.
_SPLIT_LINES = 12
_CALLS = 8


def clock_loop() -> TimedLoop:
    """A chain of additions, one a cycle. `step` is a register, since some cores add constants in no time."""
    return TimedLoop(_integers("n", "step"), ["n += step; HIDE_INTEGER(n);"] * LENGTH, LENGTH)


def core_loops(target: Target, line: int) -> dict[str, TimedLoop]:
    """The loops by name. A loop for one width of register has that width in its name, as in `loads_256`."""
    widths = statements_of(target)
    loops = {
        "call": TimedLoop([], ["callee();"] * _CALLS, _CALLS),
        "forwarding": _forwarding(widths[-1], parts=1),
    }
    if widths[-1].bits:
        loops["stall"] = _forwarding(widths[-1], parts=2)
    for c in widths:
        own = _arithmetic_loops(c, target) | _memory_loops(c, line)
        own["mix"] = _mix(c, 2 * LENGTH)
        own |= {f"mix_of_{length}": _mix(c, length) for length in SHORT_LENGTHS}
        loops |= {f"{name}_{c.bits}": loop for name, loop in own.items()}
    return loops


def _arithmetic_loops(c: Statements, target: Target) -> dict[str, TimedLoop]:
    chains = _MORE_CHAINS if target.register_count >= len(_MORE_CHAINS) else _CHAINS
    # Without AVX an x86 instruction overwrites an operand, so a result that nothing reads would need a copy.
    overwrites = target.features == ("sse2",)

    def by_turns(kinds: Sequence[str]) -> TimedLoop:
        """Those kinds of instruction in turn. Products have the longest latency, so they get the chains."""
        names = cycle(chains)
        body = []
        for kind in [*kinds] * (LENGTH // len(kinds)):
            spell = {"sum": c.sum, "product": c.product, "shuffle": c.shuffled}[kind]
            if kind == "product" or overwrites:
                name = next(names)
                body.append(f"HIDE(b); {c.assign(name, spell(name, 'b'))}")
            else:
                body.append(f"HIDE(a); {c.discard(spell('a', 'b'))}")
        return TimedLoop(c.declare("a", "b", *chains), body, LENGTH)

    def chain(value: str) -> TimedLoop:
        return TimedLoop(c.declare("a", "b"), [f"HIDE(b); {c.assign('a', value)}"] * LENGTH, LENGTH)

    products = by_turns(["product"])
    with_stores = []
    for i, product in enumerate(products.body):
        with_stores.append(product)
        if i % PRODUCTS_PER_STORE == 0:
            # Store `a`, and not the product. A fresh result may go straight to the store, without being read
            # from a register.
            with_stores.append(c.store("a", i // PRODUCTS_PER_STORE * c.bytes))
    loops = {
        "additions": by_turns(["sum"]),
        "multiplications": products,
        "arithmetic": by_turns(["sum", "product"]),
        "addition_latency": chain(c.sum("a", "b")),
        "multiplication_latency": chain(c.product("a", "b")),
        "stored_products": TimedLoop(products.before, with_stores, LENGTH // PRODUCTS_PER_STORE),
    }
    if c.bits:
        loops |= {"shuffles": by_turns(["shuffle"]), "mixed": by_turns(["sum", "product", "shuffle"])}
    return loops


def _memory_loops(c: Statements, line: int) -> dict[str, TimedLoop]:
    places = {"": [i * c.bytes for i in range(LENGTH)]}
    if c.bits:
        # Half of each access lies before the end of a line, and half after it.
        places["split_"] = [(i % _SPLIT_LINES + 1) * line - c.bytes // 2 for i in range(LENGTH)]
    loops = {}
    for prefix, offsets in places.items():
        loads = [c.load(offset) for offset in offsets]
        stores = [c.store("a", offset) for offset in offsets]
        loops[f"{prefix}loads"] = TimedLoop([], loads, LENGTH)
        loops[f"{prefix}stores"] = TimedLoop(c.declare("a"), stores, LENGTH)
    return loops


def _mix(c: Statements, length: int) -> TimedLoop:
    """Two integer additions for each load and each sum. No pipe is full, so the core's width binds it."""
    integers, chains = cycle(_INTEGERS), cycle(_CHAINS)
    body: list[str] = []
    while len(body) < length:
        first, second, name = next(integers), next(integers), next(chains)
        body += [
            f"{first} += step; HIDE_INTEGER({first});",
            # The remainder keeps a long body within the bytes that `_memory_loops` reads.
            c.load(len(body) % LENGTH * c.bytes),
            f"{second} += step; HIDE_INTEGER({second});",
            c.assign(name, c.sum(name, "b")),
        ]
    return TimedLoop([*_integers("step", *_INTEGERS), *c.declare("b", *_CHAINS)], body, length)


def _forwarding(c: Statements, parts: int) -> TimedLoop:
    """Stores a register in that many pieces, and at once loads it back whole."""
    through_memory = f"{c.store('a', 0, parts)} {c.assign('a', c.loaded(0))}"
    return TimedLoop(c.declare("a"), [through_memory] * LENGTH, LENGTH)


def _integers(*names: str) -> list[str]:
    return [f"size_t {name} = 1; HIDE_INTEGER({name});" for name in names]
