"""Makes Lark's parser for a grammar in grammar/.

Lark takes longer to work out a grammar's tables than a small formula takes to plan. So the tables of the
infix grammar, which every compile needs, come ready in grammar/infix.json. `make grammar` writes that file.
It is used only with the grammar and the version of Lark that it came from.
"""

from __future__ import annotations

import io
import json
import pickle
import pkgutil
import zlib
from typing import Any

import lark
from lark import Lark, Token, Transformer

_WITH_READY_TABLES = ("infix",)


def grammar_file(name: str) -> str:
    """The text of a file in grammar/. `importlib.resources` would be slow to import."""
    contents = pkgutil.get_data("tpcc.grammar", name)
    assert contents is not None, "the package has a loader"
    # A checkout on Windows may have other line ends.
    return contents.decode().replace("\r\n", "\n")


def load_grammar(name: str, builder: Transformer[Token, Any]) -> Lark:
    tables = ready_tables(name)
    if tables is None:
        return built_parser(name, builder)
    tables["data"]["options"]["transformer"] = builder
    return Lark.load(tables)


def built_parser(name: str, builder: Transformer[Token, Any] | None = None) -> Lark:
    return Lark(_grammar(name), start="program", parser="lalr", lexer="basic", transformer=builder)


def ready_tables(name: str) -> dict[str, Any] | None:
    """None if the grammar has no ready tables, or if they are out of date."""
    if name not in _WITH_READY_TABLES:
        return None
    tables: dict[str, Any] = json.loads(grammar_file(f"{name}.json"), object_pairs_hook=_with_integer_keys)
    is_current = tables["lark"] == lark.__version__ and tables["grammar_checksum"] == checksum(name)
    return tables if is_current else None


def tables_text(name: str) -> str:
    """What `ready_tables` reads."""
    saved = io.BytesIO()
    built_parser(name).save(saved)
    origin = {"lark": lark.__version__, "grammar_checksum": checksum(name)}
    return json.dumps(origin | pickle.loads(saved.getvalue()), separators=(",", ":"))


def checksum(name: str) -> int:
    return zlib.crc32(_grammar(name).encode())


def _grammar(name: str) -> str:
    return grammar_file(f"{name}.lark")


def _with_integer_keys(pairs: list[tuple[str, Any]]) -> dict[str | int, Any]:
    """Lark numbers its states and rules, and JSON has only text for keys."""
    return {int(key) if key.isdigit() else key: value for key, value in pairs}


if __name__ == "__main__":
    print(tables_text("infix"))
