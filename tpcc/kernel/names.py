"""Refuses kernel names that would break the C, alone or beside each other."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from tpcc.errors import Error
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.reserved_names import is_in_later_headers, owner_of

_FUNCTION_SUFFIXES = ("", "_init", "_work_bytes")
_PREPARE_SUFFIXES = ("_prepare", "_prepared")
_MACRO_SUFFIXES = ("_ROWS", "_COLS", "_Y_SCALARS", "_X_SCALARS", "_WORK_BYTES", "_TPCC_H")
_RENAME = "rename the kernel, or put something before its name with --prefix"


def is_identifier(name: str) -> bool:
    return name.isascii() and name.isidentifier()


def is_free_local(name: str, kernel: str) -> bool:
    """Whether a parameter of the kernel's C functions may have this name.

    C++ reserves names with two underscores, and the kernel's static names start with NAME_tp_.
    """
    return is_identifier(name) and "__" not in name and not name.startswith(f"{kernel}_tp_")


def is_reserved(name: str) -> bool:
    return any(owner_of(name + suffix) for suffix in _FUNCTION_SUFFIXES)


def check_public_names(definitions: Sequence[KernelDefinition]) -> None:
    for definition in definitions:
        if not is_identifier(definition.name):
            raise Error(
                f"{definition.name!r} cannot name a C function",
                definition.place,
                "use ASCII letters, digits and underscores, and start with a letter",
            )
        for name in _public_names(definition):
            if owner := owner_of(name):
                subject = "it" if name == definition.name else name
                raise Error(
                    f"a kernel cannot be named {definition.name}: {subject} is {owner}",
                    definition.place,
                    _RENAME,
                )
    _refuse_clashes((definition, _public_names(definition)) for definition in definitions)


def name_warnings(definitions: Sequence[KernelDefinition]) -> tuple[str, ...]:
    """Warns of names that C23 declares. They work with many C libraries, so they are not refused."""
    # The members of a family have the same names, and each name gets one warning.
    found = {}
    for definition in definitions:
        for name in filter(is_in_later_headers, _public_names(definition)):
            found[name] = (
                f"the kernel {definition.name} may clash with the C library, "
                f"whose headers declare {name} in C23; {_RENAME}"
            )
    return tuple(found.values())


def check_static_names(statics: Sequence[tuple[KernelDefinition, Sequence[str]]]) -> None:
    """A kernel's tables and helpers start with its name, so they can meet another kernel's names."""
    _refuse_clashes((definition, [*_public_names(definition), *names]) for definition, names in statics)


def _public_names(definition: KernelDefinition) -> list[str]:
    suffixes = list(_FUNCTION_SUFFIXES)
    # Any param claims these names, though only a vector param gives the kernel such functions.
    if definition.params:
        suffixes += _PREPARE_SUFFIXES
    if definition.stream:
        suffixes.append("_reset")
    if definition.member is not None:
        suffixes += ["_rows", "_cols"]
    functions = [definition.name + suffix for suffix in suffixes]
    return functions + [definition.name.upper() + suffix for suffix in _MACRO_SUFFIXES]


def _refuse_clashes(claims: Iterable[tuple[KernelDefinition, list[str]]]) -> None:
    claimed: dict[str, KernelDefinition] = {}
    for definition, names in claims:
        for name in names:
            earlier = claimed.setdefault(name, definition)
            is_same_family = earlier.member is not None and earlier.name == definition.name
            if earlier is not definition and not is_same_family:
                raise Error(
                    f"the kernels {earlier.name} and {definition.name} both need the C name {name}",
                    definition.place,
                    "rename one of them",
                )
