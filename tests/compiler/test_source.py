"""Two habits of the source that no linter checks."""

import ast
from collections import defaultdict

import pytest

from tests.support.toolchains import ROOT

# They read, define or implement the kinds of number. All other code asks `dtype.arithmetic`.
KNOW_THE_KINDS = tuple(f"tpcc/{name}/" for name in ("syntax", "data", "formula", "kernel", "codelet"))


@pytest.fixture(scope="module")
def trees():
    paths = [path for top in ("tpcc", "backends") for path in sorted((ROOT / top).rglob("*.py"))]
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes()) for path in paths}


def questions_about_the_kind(tree):
    """An index may be fixed too, and a ring has a modulus, so this goes by the name before the dot."""
    for node in ast.walk(tree):
        is_question = isinstance(node, ast.Attribute) and node.attr in ("modulus", "is_fixed")
        if is_question and ast.unparse(node.value).endswith(("dtype", "site", "machine")):
            yield ast.unparse(node)


def test_the_search_finds_such_questions():
    text = "a.dtype.is_fixed or self._site.modulus or site.arithmetic.modulus or position.is_fixed"
    assert list(questions_about_the_kind(ast.parse(text))) == ["a.dtype.is_fixed", "self._site.modulus"]


def test_the_compiler_asks_the_arithmetic(trees):
    others = {path: tree for path, tree in trees.items() if not path.startswith(KNOW_THE_KINDS)}
    assert "tpcc/pipeline.py" in others
    assert [(path, text) for path, tree in others.items() for text in questions_about_the_kind(tree)] == []


def test_no_two_classes_have_the_same_name(trees):
    """A leading underscore does not make it another name."""
    homes = defaultdict(list)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path)
    assert homes["Kernel"] == ["tpcc/runtime/kernel.py"]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
