"""Turns a core's rates into the cycles that each kind of instruction adds to a loop.

A core that reorders its instructions keeps several kinds of pipe busy at once. So an instruction adds only a
part of its time in its own pipe. It also takes one of the slots in which the core starts instructions.

The sum of these prices predicts real loops better than the time of the busiest pipe does. A sum also lets the
stages compare one part of a loop at a time.
"""

from __future__ import annotations

from typing import NamedTuple

from tpcc.machine.cpu import Core, Pipes

# Each `_OF_X` is a weight: the model charges that multiple of X's time. `benchmarks/cost_model.py` fits them.
# An instruction is charged for its slot, and for its time in a pipe.
_OF_SLOT = 0.6
_OF_ARITHMETIC, _OF_LOAD, _OF_STORE, _OF_STORE_DELAY, _OF_SHUFFLE = 0.68, 0.26, 0.2, 0.05, 0.85
# A spill costs more than its store and load. It delays the instructions that need the value, and C compilers
# spill more often than the scheduler's order needs.
_OF_SPILL = 1.4
# If the adders alone or the multipliers alone limit a loop, its loads and shuffles take no extra time. The
# model adds their prices all the same. To make up for that, it charges only this much of those pipes' time.
_OF_BUSIEST_PIPES = 0.85
# A shuffle adds at least this fraction of its time: even with a pipe of its own, it lengthens the chains.
_LEAST_OF_SHUFFLE = 0.3


class Effort(NamedTuple):
    """How many of the core's plain instructions the work on a register amounts to."""

    arithmetic: float = 1
    spill: float = 1
    """A factor on a spill's price. It is above 1 where, say, each use of a spilled value needs a load."""
    everything: float = 1
    """A factor on all the prices."""


class Prices(NamedTuple):
    """The cycles that each kind of work on a register adds to a loop."""

    arithmetic: float = 1
    addition: float = 1
    """The price of an addition where the adders are the bottleneck. It replaces `arithmetic` in that loop."""
    multiplication: float = 1
    """Likewise for the multipliers."""
    load: float = 1
    store: float = 1
    shuffle: float = 1
    spill: float = 2
    """A store to the stack and its load."""
    iteration: float = 1
    latency: float = 0
    """The cycles of one arithmetic instruction, in a chain where each waits for the one before."""
    split_load: float = 0
    """For a load that crosses into the next cache line, on top of `load`."""
    split_store: float = 0

    @property
    def has_adders(self) -> bool:
        """Whether additions have pipes of their own, beside those of the multiplications."""
        # If so, multiplications alone have fewer pipes than mixed arithmetic, and cost more.
        return self.multiplication > self.arithmetic


def prices_on(core: Core, pipes: Pipes, effort: Effort) -> Prices:
    prices = _reordered(core, pipes) if core.window > 1 else _in_turn(pipes)
    prices = prices._replace(
        arithmetic=effort.arithmetic * prices.arithmetic, spill=effort.spill * prices.spill
    )
    return Prices(*(effort.everything * price for price in prices))


def _in_turn(pipes: Pipes) -> Prices:
    """On a core that runs one instruction after another, each adds its whole time."""
    load, store = 1 / pipes.loads, 1 / pipes.stores
    return Prices(
        arithmetic=1 / pipes.arithmetic,
        addition=1 / pipes.additions,
        multiplication=1 / pipes.multiplications,
        load=load,
        store=store,
        shuffle=1 / pipes.shuffles,
        spill=load + store,
        iteration=pipes.iteration,
    )


def _reordered(core: Core, pipes: Pipes) -> Prices:
    slot = _OF_SLOT / core.width
    arithmetic = slot + _OF_ARITHMETIC / pipes.arithmetic
    load = slot + _OF_LOAD / pipes.loads
    store = slot + _OF_STORE / pipes.stores + _OF_STORE_DELAY * pipes.store_delay
    # What a shuffle adds among arithmetic: the time of 3 mixed instructions (an addition, a multiplication
    # and a shuffle), less the time of the 2 arithmetic ones alone.
    among_arithmetic = 3 / pipes.mixed - 2 / pipes.arithmetic
    return Prices(
        arithmetic=arithmetic,
        addition=_OF_BUSIEST_PIPES / pipes.additions,
        multiplication=_OF_BUSIEST_PIPES / pipes.multiplications,
        load=load,
        store=store,
        shuffle=slot + _OF_SHUFFLE * max(among_arithmetic, _LEAST_OF_SHUFFLE / pipes.shuffles),
        spill=_OF_SPILL * (load + store),
        iteration=pipes.iteration,
        latency=(pipes.addition_latency + pipes.multiplication_latency) / 2,
        split_load=pipes.split_load,
        split_store=pipes.split_store,
    )
