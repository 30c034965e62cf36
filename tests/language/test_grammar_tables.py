"""The parser's ready tables, in grammar/infix.json."""

import json

import lark
import pytest

from tests.support.toolchains import ROOT
from tpcc.syntax import grammars

STORED = json.loads((ROOT / "grammar/infix.json").read_bytes())


def test_the_tables_come_from_the_present_grammar():
    assert STORED["grammar_checksum"] == grammars.checksum("infix"), "run `make grammar`"


@pytest.mark.skipif(STORED["lark"] != lark.__version__, reason="the tables are for another version of Lark")
def test_the_tables_parse_as_the_grammar_does():
    text = (
        "param real h[4]; kernel k = if n < 2 then -F(n, k=1)^2 ⊗ [a for a in 0..3][1] else $x$ for n in ns"
    )
    ready = lark.Lark.load(grammars.ready_tables("infix"))
    assert ready.parse(text) == grammars.built_parser("infix").parse(text)


def test_another_version_of_lark_builds_its_own_tables(monkeypatch):
    monkeypatch.setattr(lark, "__version__", "0.0")
    assert grammars.ready_tables("infix") is None
    assert grammars.load_grammar("infix", lark.Transformer()).parse("F(2)").data == "program"
