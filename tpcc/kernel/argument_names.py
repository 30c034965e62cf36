"""The C names of an operator's arguments. A user's name may be anything, such as `int`, `y` or `α`."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.kernel.names import is_free_local, is_identifier

# The entry points add these to the name of an argument's pointer, to name their parameters and variables.
_SUFFIXES = ("", "_step", "_stride", "_pitch", "_copy", "_at", "_dense")


def pointer_names(kernel: str, written: Sequence[str]) -> list[str]:
    """arg_a and arg_b for a and b. If one of those cannot be used, all get numbers: arg0, arg1 and so on."""
    if len(written) == 1:
        return ["x"]
    names = [f"arg_{name}" for name in written]
    derived = [name + suffix for name in names for suffix in _SUFFIXES]
    if _are_distinct(derived) and all(is_free_local(name, kernel) for name in derived):
        return names
    return [f"arg{number}" for number in range(len(written))]


def macro_words(written: Sequence[str]) -> list[str]:
    """The A of NAME_A_SCALARS, for each argument. If one of those cannot be used, all get numbers.

    Y stands for the result, and X for the first argument. Another argument of such a name is ARG_Y or ARG_X.
    """
    words = [name.upper() for name in written]
    for number, word in enumerate(words):
        if word == "Y" or (word == "X" and number > 0):
            words[number] = f"ARG_{word}"
    are_usable = all(is_identifier(name) and "__" not in f"_{name}_" for name in written)
    if are_usable and _are_distinct(words):
        return words
    return [f"ARG{number}" for number in range(len(written))]


def _are_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names)
