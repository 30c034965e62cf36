"""The CPU profiles that ship with tpcc. Each is a file in the folder `cpus`."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import Any

from tpcc.machine.cpu import Caches, Core, Cpu, Level, Pipes

_FOLDER = Path(__file__).with_name("cpus")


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
