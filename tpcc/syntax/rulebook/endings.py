"""Refuses written rules that never end."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from tpcc import limits
from tpcc.errors import Error
from tpcc.kernel.written_rules import DEFINITION, Bindings
from tpcc.syntax.rulebook.calls import KnownCall

# A rule may lead to larger calls, as padding does, but only up to `_MOST_GROWTH` times the outermost call's
# size. An outermost call that is smaller than `_LEAST_SIZE` counts as having that size.
_MOST_GROWTH, _LEAST_SIZE = 32, 64
_SHOWN_STEPS = 4
_HINT = "each rule must lead to smaller calls in the end; a condition such as if n > 2 says where it stops"


class OpenRewrite(NamedTuple):
    key: Hashable
    """Equal for steps that rewrite the same matrix."""
    size: int
    call: KnownCall
    rule: str
    choice: Bindings


class OpenRewrites:
    """The rewrites that are under way, outermost first."""

    def __init__(self) -> None:
        self._steps: list[OpenRewrite] = []

    @property
    def calls(self) -> list[KnownCall]:
        return [step.call for step in self._steps]

    @contextmanager
    def inside(self, step: OpenRewrite) -> Iterator[None]:
        self._steps.append(step)
        try:
            yield
        finally:
            self._steps.pop()

    def admit(self, key: Hashable, size: int, call: KnownCall) -> None:
        """Raises an Error if a new call is already being rewritten, is too large, or is nested too deeply."""
        keys = [step.key for step in self._steps]
        if key in keys:
            raise _endless(self._steps[keys.index(key) :], f"back to {call.text}")
        if self._steps and size > _MOST_GROWTH * max(self._steps[0].size, _LEAST_SIZE):
            raise _endless(self._steps, f"to ever larger calls, such as {call.text}")
        if len(self._steps) >= limits.RULE_DEPTH:
            depth = f"more than the limit of {limits.RULE_DEPTH} rewrites deep"
            raise _endless(self._steps, f"to {call.text}, which is {depth}")


def _endless(steps: list[OpenRewrite], destination: str) -> Error:
    first = next((step for step in steps if step.rule != DEFINITION), steps[0])
    start = first.call.text_with(first.choice)
    if first.rule == DEFINITION:
        cause = f"the definition of {first.call.function.name} never ends: {start} leads {destination}"
        return Error(cause, first.call.place)
    head, _ = first.call.heads[first.rule]
    cause = f"the rule {first.rule} never ends: {start} leads {destination}"
    error = Error(cause, head.written.place or first.call.place, _HINT)
    others = [step for step in steps if step is not first][:_SHOWN_STEPS]
    error.trace = tuple(f"by way of {step.rule}, for {step.call.text_with(step.choice)}" for step in others)
    return error
