"""Every rule, by name. A rule says where it applies, what its choices are, and what each choice gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib import import_module
from typing import Any, Literal, TypeVar

from tpcc.formula.nodes import Compose, Formula, Stream, Tensor
from tpcc.formula.transforms import Transform
from tpcc.immutable import value_class
from tpcc.kernel.written_rules import Bindings
from tpcc.rules.choices import Choice, Named, Naming, in_words, named
from tpcc.rules.choices import Decision as Decision
from tpcc.rules.site import Site as Site

Use = Literal["default", "pinned", "normalize", "identity"]
"""Who applies a rule.

default: the planner.
pinned: only `--algorithm` and the tuner.
normalize: the engine, wherever it matches.
identity: the planner, inside a codelet. One without `in_codelet` choices is there for `tpcc list rules`.
"""
Settled = Sequence[tuple[Formula, Decision | None]]
"""The decisions that a rule's choice also makes for the transforms in its result.

Equal transforms are matched by their order, from left to right. The decision None lets the planner choose.
"""

_MODULES = (
    "codelets",
    "cooley_tukey",
    "iterative",
    "primes",
    "real",
    "short_real",
    "sparse",
    "cosine",
    "convolution",
    "fft_convolution",
    "images",
    "filter_banks",
    "f_circulant",
    "schonhage",
    "nesting",
    "modular",
    "definitions",
    "filters",
    "streams",
    "tensors",
    "strides",
    "centring",
)


@value_class
class Rule:
    name: str
    symbols: tuple[str, ...]
    """The symbols of the nodes that it rewrites.

    If there are none, it rewrites any transform for which lowering has no loops or codelets.
    """
    rewrite: Callable[[Any, Any], Formula]
    choices: Callable[[Any, Site], Iterable[Choice]]
    """Lists the choices, the most promising first. The list is empty where the rule does not apply."""
    naming: Naming
    settles: Callable[[Any, Any], Settled]
    equation: str
    source: str
    use: Use
    applies_to: str
    """In words, what `--algorithm` can apply it to. Empty if that option does not take its name."""
    breadth: int
    """How many of its choices the default planner weighs."""
    yields: Callable[[Any, Site], bool]
    """Whether it gives way to a rule that is known to win. The planner then skips it; a search tries it."""
    in_codelet: Callable[[Any, bool], Iterable[Choice]]
    """in_codelet(node, wide): its choices in straight-line code. `wide` adds those for a search."""
    explains: Callable[[Any, Any], str] | None
    """Puts a choice into words, where its names and values would not say enough."""

    def matches(self, node: Formula) -> bool:
        if self.symbols:
            return node.symbol in self.symbols
        return isinstance(node, Transform) and not node.has_own_code

    def named(self, choice: Choice) -> Named:
        return named(choice, self.naming)

    def note(self, node: Formula, choice: Choice) -> str:
        """What a choice means, in a few words."""
        return self.explains(node, choice) if self.explains else in_words(self.named(choice))


_RULES: dict[str, Rule] = {}
_RULES_BY_SYMBOL: dict[str, tuple[Rule, ...]] = {}
Rewrite = TypeVar("Rewrite", bound=Callable[[Any, Any], Formula])


def once_if(condition: object) -> list[Choice]:
    """The choices of a rule that has nothing to choose: one if it applies, and else none."""
    return [None] if condition else []


def when(condition: Callable[[Any], object]) -> Callable[[Any, object], list[Choice]]:
    """For a rule that has nothing to choose, and asks only about the node."""
    return lambda node, _: once_if(condition(node))


def rule(
    kinds: type[Formula] | tuple[type[Formula], ...],
    name: str,
    choices: Callable[[Any, Site], Iterable[Choice]] = lambda _node, _site: [None],
    *,
    choice: Naming = "",
    settles: Callable[[Any, Any], Settled] = lambda _node, _choice: (),
    source: str = "",
    use: Use = "default",
    applies_to: str = "",
    breadth: int = 2,
    yields: Callable[[Any, Site], bool] = lambda _node, _site: False,
    in_codelet: Callable[[Any, bool], Iterable[Choice]] = lambda _node, _wide: (),
    note: Callable[[Any, Any], str] | None = None,
) -> Callable[[Rewrite], Rewrite]:
    """Registers a function of a node and a choice. The first paragraph of its docstring is the equation.

    `choices` lists the choices, and `choice` names the parts of one. Plans hold those names and `name`, so
    they must stay.
    """
    symbols = tuple(kind.symbol for kind in kinds) if isinstance(kinds, tuple) else (kinds.symbol,)

    def register(rewrite: Rewrite) -> Rewrite:
        first_paragraph = (rewrite.__doc__ or "").split("\n\n")[0]
        _RULES[name] = Rule(
            name=name,
            symbols=symbols,
            rewrite=rewrite,
            choices=choices,
            naming=choice,
            settles=settles,
            equation=" ".join(first_paragraph.split()),
            source=source,
            use=use,
            applies_to=applies_to,
            breadth=breadth,
            yields=yields,
            in_codelet=in_codelet,
            explains=note,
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
    # Importing a module registers its rules.
    modules = [import_module(f"tpcc.rules.{name}") for name in _MODULES]
    ranks = {module.__name__: rank for rank, module in enumerate(modules)}
    after_all_modules = len(ranks)
    # The earlier rule wins a tie between plans, so the order must not depend on the order of import.
    in_order = sorted(
        _RULES.values(), key=lambda found: ranks.get(found.rewrite.__module__, after_all_modules)
    )
    return {found.name: found for found in in_order}


def all_rules() -> list[Rule]:
    return list(rules_by_name().values())


def rules_for(node: Formula) -> tuple[Rule, ...]:
    if node.symbol not in _RULES_BY_SYMBOL:
        matching = tuple(found for found in all_rules() if found.matches(node))
        _RULES_BY_SYMBOL[node.symbol] = matching
    return _RULES_BY_SYMBOL[node.symbol]


def has_rules(node: Formula) -> bool:
    """Whether a plan may hold a decision for it."""
    if isinstance(node, Compose):
        # The engine applies the rules for a product wherever they match, so there is nothing to decide.
        return False
    if isinstance(node, Tensor) and any(isinstance(factor, Stream) for factor in node.operands):
        # The rules for a tensor product reorder loops, but the calls of a stream must keep their order.
        return False
    return bool(rules_for(node))


def named_choice(decision: Decision) -> Named:
    naming = Bindings if isinstance(decision.choice, Bindings) else rules_by_name()[decision.rule].naming
    return named(decision.choice, naming)


def decision_text(decision: Decision) -> str:
    """Such as "cooley-tukey: radices 8, 16", in the words of a plan file."""
    choice = decision.choice
    words = choice.text if isinstance(choice, Bindings) else in_words(named_choice(decision))
    return f"{decision.rule}: {words}" if words else decision.rule


def use_of(decision: Decision) -> Use:
    return "default" if isinstance(decision.choice, Bindings) else rules_by_name()[decision.rule].use


def algorithms() -> list[Rule]:
    return [found for found in all_rules() if found.applies_to]
