"""Makes Lark's parser for a grammar in grammar/.

Lark takes longer to work out a grammar's tables than a small formula takes to plan. So the tables of the
infix grammar, which every compile needs, come ready in grammar/infix.json. `make grammar` writes that file.
It is used only with the grammar and the version of Lark that it came from.
"""

from __future__ import annotations

import io
import json
import pickle
import zlib
from importlib import resources
from typing import Any

import lark
from lark import Lark, Token, Transformer

_FOLDER = resources.files("tpcc.grammar")


def load_grammar(name: str, builder: Transformer[Token, Any]) -> Lark:
    tables = ready_tables(name)
    if tables is None:
        return built_parser(name, builder)
    tables["data"]["options"]["transformer"] = builder
    return Lark.load(tables)


def built_parser(name: str, builder: Transformer[Token, Any] | None = None) -> Lark:
    return Lark(_grammar(name), start="program", parser="lalr", lexer="basic", transformer=builder)


def ready_tables(name: str) -> dict[str, Any] | None:
    file = _FOLDER / f"{name}.json"
    if not file.is_file():
        return None
    tables: dict[str, Any] = json.loads(file.read_bytes(), object_pairs_hook=_with_integer_keys)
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
    return (_FOLDER / f"{name}.lark").read_text(encoding="utf-8")


def _with_integer_keys(pairs: list[tuple[str, Any]]) -> dict[str | int, Any]:
    """Lark numbers its states and rules, and JSON has only text for keys."""
    return {int(key) if key.isdigit() else key: value for key, value in pairs}


if __name__ == "__main__":
    print(tables_text("infix"))
