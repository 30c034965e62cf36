"""The names of the nodes in a plan's tree.

A rule's result holds nodes that have rules of their own. They are its children. A child is known by its
symbol and its size, and by a number if the result has several such: Cooley–Tukey with radix 8 gives F(64) the
children "F(8)" and "F(8)#2". Nothing here depends on how formulas are printed, or on the other factors in the
result.

Plans hold these names, so their spelling is part of the format.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from tpcc.formula.dataflow import Elementwise, Reduce
from tpcc.formula.nodes import Formula, Tensor
from tpcc.formula.transforms import FastTransform
from tpcc.formula.transforms.defined import Defined
from tpcc.rules.choices import Decision

Path = tuple[str, ...]
"""A node's name, after those of its ancestors."""

CODELETS = "codelets"
"""The start of the path of a transform inside straight-line code. Equal transforms share one codelet."""
_LONGEST_NAME = 40


def label(node: Formula) -> str:
    """Such as "F(8)" for a fast transform. Any other node has its shape in brackets, as "stream[4x8]"."""
    if isinstance(node, FastTransform):
        return f"{node.symbol}({node.n})"
    if isinstance(node, Defined):
        return f"{node.name[:_LONGEST_NAME]}[{node.rows}x{node.cols}]"
    if isinstance(node, Elementwise):
        return f"map({node.length})"
    if isinstance(node, Reduce):
        return f"reduction({node.length})"
    # A tensor product lists its factors, since I(2) ⊗ F(4) and F(4) ⊗ I(2) have the same size.
    parts = node.operands if isinstance(node, Tensor) else (node,)
    shapes = ", ".join(f"{part.rows}x{part.cols}" for part in parts)
    return f"{node.symbol}[{shapes}]"


def codelet_path(leaf: FastTransform) -> Path:
    arguments = ", ".join(map(str, leaf.given_arguments))
    return CODELETS, f"{leaf.symbol}({arguments})"


def path_text(path: Path) -> str:
    return "/".join(path)


def is_below(path: Path, ancestor: Path) -> bool:
    return len(path) > len(ancestor) and path[: len(ancestor)] == ancestor


@dataclass
class Children:
    """Names the children of one node, as the engine meets them."""

    parent: Path = ()
    prefix: str = ""
    settled: dict[str, Decision | None] = field(default_factory=dict)
    """The decisions that the parent's choice makes for its children, by their names."""
    _counts: Counter[str] = field(default_factory=Counter)

    def next_name(self, node: Formula) -> str:
        name = self.prefix + label(node)
        self._counts[name] += 1
        count = self._counts[name]
        return name if count == 1 else f"{name}#{count}"

    def in_tables(self) -> Children:
        """For the matrices that fill the parent's tables, such as "table F(8)".

        The prefix makes their names differ, so they are numbered apart from those that act on x.
        """
        return Children(self.parent, prefix="table ", settled={}, _counts=self._counts)
