"""The CPU profiles that ship with tpcc. Each is a file in the folder `cpus`."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from tpcc.machine.cpu import Caches, Core, Cpu, Level, Pipes

_FOLDER = Path(__file__).with_name("cpus")
FORMAT = 1


@cache
def shipped(name: str) -> Cpu:
    document = json.loads((_FOLDER / f"{name}.json").read_text("utf-8"))
    cores = tuple(map(_core, document["cores"]))
    return Cpu(document["name"], document["made"], tuple(document["models"]), cores)


def _core(record: dict[str, Any]) -> Core:
    pipes = tuple(Pipes(**each) for each in record["pipes"])
    caches = record["caches"] and _caches(record["caches"])
    return Core(**record | {"pipes": pipes, "caches": caches})


def _caches(record: dict[str, Any]) -> Caches:
    levels = tuple(Level(**each) for each in record["levels"])
    return Caches(**record | {"levels": levels})


def profile_text(cpu: Cpu) -> str:
    return _laid_out(profile_document(cpu)) + "\n"


def profile_document(cpu: Cpu) -> dict[str, Any]:
    return {"format": FORMAT, **_plain(cpu)}


def _plain(value: Any) -> Any:
    """Each record becomes an object, and each other tuple a list."""
    if hasattr(value, "_asdict"):
        return {name: _plain(item) for name, item in value._asdict().items()}
    return list(map(_plain, value)) if isinstance(value, tuple) else value


def _laid_out(value: object, indent: str = "") -> str:
    """A list or an object takes one line, unless it holds another."""
    inner = f"{indent}  "
    if isinstance(value, list) and _holds_others(value):
        items = [inner + _laid_out(item, inner) for item in value]
        return "[\n" + ",\n".join(items) + f"\n{indent}]"
    if isinstance(value, dict) and _holds_others(value.values()):
        entries = [f'{inner}"{key}": {_laid_out(item, inner)}' for key, item in value.items()]
        return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
    return json.dumps(value)


def _holds_others(items: Iterable[object]) -> bool:
    return any(isinstance(item, list | dict) for item in items)
