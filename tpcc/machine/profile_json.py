"""CPU profiles as JSON. The records of `cpu.py` define the format: each becomes an object with its fields.

The reader trusts nothing. An error names the value by its place, such as `cores[0].pipes[2].loads`.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import pairwise
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tpcc.errors import Error, choose_from
from tpcc.json_values import fields_of, typed, within
from tpcc.machine.cpu import Caches, Core, Cpu

FORMAT = 1
LARGEST_FILE = 1 << 20

# These bounds are far beyond any real CPU. They keep the cost model's sums and quotients finite.
_SMALLEST_FIGURE = 0.001
_LARGEST_FIGURE = 1 << 16
_LARGEST_CACHE_BYTES = 1 << 40
_LINE_BYTES = (16, 32, 64, 128, 256, 512)
# The fields that cannot be 0. Most of the others are penalties, which can be 0 on a good core.
_POSITIVE = {
    *("additions", "multiplications", "arithmetic", "shuffles", "mixed", "loads", "stores"),
    *("addition_latency", "multiplication_latency", "width", "window"),
    *("read", "write", "update", "scattered"),
}
# Stands for the value of a key that an object has twice, until the reader knows the place.
_REPEATED = object()


def profile_text(cpu: Cpu) -> str:
    return _laid_out({"format": FORMAT, **_plain(cpu)}) + "\n"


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


def parse_profile(data: str | bytes, title: str = "the CPU profile") -> Cpu:
    """Bytes may be UTF-8 or UTF-16, with or without a byte order mark."""
    try:
        if len(data) > LARGEST_FILE:
            raise Error(f"it is longer than {LARGEST_FILE:,} bytes")
        document = typed(json.loads(data, object_pairs_hook=_with_repeats_marked), dict, "it")
        if "format" not in document:
            raise Error("it lacks the field 'format'")
        version = _value(document.pop("format"), int, "format")
        if version == FORMAT:
            return _checked_cpu(_record(document, Cpu, ""))
    except (ValueError, RecursionError) as problem:
        raise Error(f"{title} is damaged: it is not JSON ({problem})") from None
    except Error as problem:
        raise Error(f"{title} is damaged: {problem.cause}") from None
    # This stands outside the `try`, since another format is no damage.
    raise Error(f"{title} has the format {version}, and this release reads only format {FORMAT}")


def _with_repeats_marked(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        found[typed(key, str, "a key")] = _REPEATED if key in found else value
    return found


@cache
def _field_types(record_type: type) -> dict[str, Any]:
    return get_type_hints(record_type)


def _record(value: object, record_type: type, place: str) -> Any:
    """`place` is empty for the whole profile."""
    types = _field_types(record_type)
    stored = fields_of(value, place or "it", required=types)
    prefix = f"{place}." if place else ""
    return record_type(*(_value(stored[name], kind, prefix + name) for name, kind in types.items()))


def _value(value: object, kind: Any, place: str) -> Any:
    """Checks a JSON value against `kind`, which is the annotation of a field, and converts it to that."""
    if value is _REPEATED:
        raise Error(f"{place} occurs twice")
    if kind in (int, float):
        return _number(value, kind, place)
    if kind in (str, bool):
        return typed(value, kind, place)
    form, arguments = get_origin(kind), get_args(kind)
    if form is Literal:
        if (word := typed(value, str, place)) not in arguments:
            raise Error(f"{place} cannot be {word!r}; {choose_from(word, arguments)}")
        return word
    if form is tuple:  # tuple[T, ...]
        items = typed(value, list, place)
        return tuple(_value(item, arguments[0], f"{place}[{i}]") for i, item in enumerate(items))
    if form is UnionType:  # T | None
        return None if value is None else _value(value, arguments[0], place)
    return _record(value, kind, place)


def _number(value: Any, kind: type, place: str) -> float:
    field = place.rpartition(".")[2]
    most = _LARGEST_CACHE_BYTES if field == "bytes" else _LARGEST_FIGURE
    if kind is int:
        return within(value, 1 if field in _POSITIVE else 0, most, place)
    # The exact type, since Python takes true for a number.
    if type(value) not in (int, float):
        raise Error(f"{place} must be a number")
    least = _SMALLEST_FIGURE if field in _POSITIVE else 0
    # NaN fails this test too.
    if not least <= value <= most:
        raise Error(f"{place} must lie between {least} and {most}")
    number: float = value
    return number


def _checked_cpu(cpu: Cpu) -> Cpu:
    """Checks what the types and bounds of single fields cannot."""
    if not cpu.name.strip():
        raise Error("name is empty")
    if not cpu.cores:
        raise Error("cores is empty")
    kinds = [core.kind for core in cpu.cores]
    for i, core in enumerate(cpu.cores):
        if core.kind in kinds[:i]:
            raise Error(f"cores[{i}] is a second core of the kind {core.kind}")
        _check_pipes(core, f"cores[{i}].pipes")
        if core.caches is not None:
            _check_caches(core.caches, f"cores[{i}].caches")
    return cpu


def _check_pipes(core: Core, place: str) -> None:
    widths = [pipes.bits for pipes in core.pipes]
    if not widths:
        raise Error(f"{place} is empty")
    if widths[0] != 0:
        raise Error(f"{place}[0].bits must be 0, since the scalars come first")
    for i, bits in enumerate(widths[1:], 1):
        if bits.bit_count() != 1:
            raise Error(f"{place}[{i}].bits must be a power of two")
    _check_growth(widths, place, "bits")


def _check_caches(caches: Caches, place: str) -> None:
    if caches.line not in _LINE_BYTES:
        raise Error(f"{place}.line must be a power of two from {_LINE_BYTES[0]} to {_LINE_BYTES[-1]}")
    place += ".levels"
    if len(caches.levels) < 2:
        raise Error(f"{place} must hold at least one cache, and then the memory")
    *levels, memory = caches.levels
    if memory.bytes or memory.ways:
        raise Error(f"{place}[{len(levels)}] is the memory, so its bytes and ways must be 0")
    for i, level in enumerate(levels):
        if not level.bytes or not level.ways:
            raise Error(f"{place}[{i}] is a cache, so its bytes and ways cannot be 0")
        set_bytes = level.ways * caches.line
        if level.bytes % set_bytes:
            raise Error(f"{place}[{i}].bytes must be a multiple of ways × line, which is {set_bytes}")
    _check_growth([level.bytes for level in levels], place, "bytes")


def _check_growth(sizes: Sequence[int], place: str, field: str) -> None:
    for i, (before, size) in enumerate(pairwise(sizes), 1):
        if size <= before:
            raise Error(f"{place}[{i}].{field} must be larger than the one before it, which is {before}")
