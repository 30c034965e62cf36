"""Every rule, by name. A rule says where it applies, what its choices are, and what each choice gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from math import prod
from typing import Any, Literal, NamedTuple, TypeVar

from tpcc.formula.nodes import Formula
from tpcc.formula.numbers import is_prime
from tpcc.formula.transforms import Transform
from tpcc.machine.lowering import Machine

Choice = int | str | tuple[int, ...] | None
Use = Literal["default", "pinned", "normalize", "identity"]
"""Who applies a rule: the planner; only `--algorithm` and the tuner; the engine, always; or only a reader."""

_FAMILIES = (
    "codelets",
    "cooley_tukey",
    "iterative",
    "primes",
    "real",
    "sparse",
    "cosine",
    "convolution",
    "fft_convolution",
    "images",
    "f_circulant",
    "schonhage",
    "nesting",
    "modular",
    "definitions",
    "tensors",
    "strides",
    "centring",
)


class Site(NamedTuple):
    """Where a node stands: in I(outer) ⊗ · ⊗ I(inner), on real (1) or complex (2) elements."""

    machine: Machine
    parts: int
    outer: int = 1
    inner: int = 1
    radix: int | None = None
    pinned: bool = False
    """The user named the rule, so it should offer every valid choice and not only the sensible ones."""
    fills_table: bool = False
    """The node acts on constants or params, and not on x."""
    in_codelet: bool = False
    """The node becomes straight-line code, so only its count of instructions matters."""

    @property
    def repeats(self) -> int:
        return self.outer * self.inner

    @property
    def modulus(self) -> int | None:
        return self.machine.dtype.modulus

    def under(self, modulus: int, parts: int) -> Site:
        return self._replace(machine=self.machine.under(modulus), parts=parts)

    def has_roots(self, n: int) -> bool:
        """Whether the elements here include w(n). Under a modulus P, complex ones are those of Z_P[i]."""
        if self.modulus is None:
            return self.parts == 2 or n <= 2
        if not is_prime(self.modulus):
            return n == 1
        if self.parts == 2:
            return n & (n - 1) == 0 and (self.modulus + 1) % n == 0
        return (self.modulus - 1) % n == 0


class Decision(NamedTuple):
    rule: str
    choice: Choice = None


Sequel = Sequence[Decision | None]
"""What a choice settles for the first transforms in its result, from the left. None leaves one open."""


@dataclass(frozen=True)
class Rule:
    name: str
    symbols: tuple[str, ...]
    """Of the nodes that it rewrites. With none, it is for every transform that has no code of its own."""
    rewrite: Callable[[Any, Any], Formula]
    choices: Callable[[Any, Site], Iterable[Choice]]
    """The most promising first; none where the rule does not apply."""
    sequel: Callable[[Any, Any], Sequel]
    equation: str
    source: str
    use: Use
    applies_to: str
    """Not empty if `--algorithm` takes the rule's name."""
    breadth: int
    """How many of its choices the default planner weighs."""
    yields: Callable[[Any, Site], bool]
    """Where another rule is known to win, so that only a search tries this one."""
    in_codelet: Callable[[Any, bool], Iterable[Choice]]
    """Its choices in straight-line code: those for the planner, or with True, all those for a search."""
    note: Callable[[Any, Any], str]
    """What a choice means, in a few words."""

    def matches(self, node: Formula) -> bool:
        if self.symbols:
            return node.symbol in self.symbols
        return isinstance(node, Transform) and not node.has_own_code


_RULES: dict[str, Rule] = {}
_RULES_BY_SYMBOL: dict[str, tuple[Rule, ...]] = {}
Rewrite = TypeVar("Rewrite", bound=Callable[[Any, Any], Formula])


def always(_node: Formula, _site: Site) -> list[Choice]:
    return [None]


def when(condition: Callable[[Any], object]) -> Callable[[Any, Site], list[Choice]]:
    return lambda node, _site: [None] if condition(node) else []


def _split_note(node: Formula, choice: Choice) -> str:
    if isinstance(choice, tuple) and prod(choice) == node.rows:
        return f"radices {', '.join(map(str, choice))}"
    n = min(node.shape)
    return (
        f"{n} = {choice} × {n // choice}"
        if isinstance(choice, int) and choice > 1 and n % choice == 0
        else ""
    )


def rule(
    kinds: type[Formula] | tuple[type[Formula], ...],
    name: str,
    choices: Callable[[Any, Site], Iterable[Choice]] = always,
    *,
    sequel: Callable[[Any, Any], Sequel] = lambda _node, _choice: (),
    source: str = "",
    use: Use = "default",
    applies_to: str = "",
    breadth: int = 2,
    yields: Callable[[Any, Site], bool] = lambda _node, _site: False,
    in_codelet: Callable[[Any, bool], Iterable[Choice]] = lambda _node, _wide: (),
    note: Callable[[Any, Any], str] = _split_note,
) -> Callable[[Rewrite], Rewrite]:
    """Registers a function of a node and a choice. The first paragraph of its docstring is the equation."""

    def register(rewrite: Rewrite) -> Rewrite:
        equation = " ".join((rewrite.__doc__ or "").split("\n\n")[0].split())
        _RULES[name] = Rule(
            name,
            tuple(kind.symbol for kind in (kinds if isinstance(kinds, tuple) else (kinds,))),
            rewrite,
            choices,
            sequel,
            equation,
            source,
            use,
            applies_to,
            breadth,
            yields,
            in_codelet,
            note,
        )
        _clear_indexes()
        return rewrite

    return register


def forget(name: str) -> None:
    del _RULES[name]
    _clear_indexes()


def _clear_indexes() -> None:
    rules_by_name.cache_clear()
    _RULES_BY_SYMBOL.clear()


@cache
def rules_by_name() -> dict[str, Rule]:
    # By family and not by the order of import, which would make ties between plans fall differently.
    ranks = {import_module(f"tpcc.rules.{family}").__name__: i for i, family in enumerate(_FAMILIES)}
    in_order = sorted(_RULES.values(), key=lambda found: ranks.get(found.rewrite.__module__, len(ranks)))
    return {found.name: found for found in in_order}


def all_rules() -> list[Rule]:
    return list(rules_by_name().values())


def rules_for(node: Formula) -> tuple[Rule, ...]:
    if node.symbol not in _RULES_BY_SYMBOL:
        matching = tuple(found for found in all_rules() if found.matches(node))
        _RULES_BY_SYMBOL[node.symbol] = matching
    return _RULES_BY_SYMBOL[node.symbol]


def algorithms() -> list[Rule]:
    return [found for found in all_rules() if found.applies_to]
