"""Cuts LaTeX into the words of grammar/paper.lark, and drops whatever changes only its look."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from tpcc import limits
from tpcc.errors import Error, Place, did_you_mean
from tpcc.syntax.parsing import Word, stray_character

_KINDS = {
    "EQUAL": "=",
    "SIGN": "+ -",
    "OPLUS": r"⊕ \oplus",
    "OTIMES": r"⊗ \otimes",
    "TIMES": r"/ · × \cdot \times",
    "BIG": r"\prod \bigoplus \sum",
    "BIG_OTIMES": r"\bigotimes",
    "MARK": r"* \ast \dagger \top \intercal",
    "OPEN": r"( [ \{",
    "_CLOSE": r") ] \}",
    "ACCENT": r"\sqrt \overline \bar",
    "FRAC": r"\frac \tfrac \dfrac",
    "_BELOW": "_",
    "_ABOVE": "^",
    "_BRACE": "{",
    "_UNBRACE": "}",
    "_COMMA": ",",
    "STOP": ". ;",
    "_CELL": "&",
    "_ROW": r"\\",
}
_KIND_OF = {text: kind for kind, texts in _KINDS.items() for text in texts.split()}
_CLOSERS = {"(": ")", "[": "]", "{": "}", r"\{": r"\}", r"\begin": r"\end"}
_LINES = "align|aligned|equation|eqnarray|gather|gathered|multline|split"
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
    "|ell|Gamma|Delta|Theta|Lambda|Pi|Sigma|Phi|Psi|Omega"
)
_UPRIGHT = "mathrm|mathit|operatorname|text|textrm"
_LOOKS = (
    f"{_UPRIGHT}|math(?:bf|sf|tt|cal|bb|frak|scr|normal)|text(?:bf|it|sf|style)|boldsymbol|bm|bf|rm|it|sf|cal"
    "|left|right|[bB]igg?[lr]?|q?quad|thinspace|enspace|displaystyle|(?:no)?limits|nonumber|notag"
)
_PIECE = re.compile(
    rf"""(?P<look>[\s~]+ | %.* | \\[\s,;:!] | \\(?:left|right)\.
        | \\(?:tag\*?|label|hspace)\s*\{{[^{{}}]*\}} | \\(?:begin|end)\{{(?:{_LINES})\*?\}})
    | (?P<BEGIN>\\begin)\{{(?:[pb]?matrix|array\}}\{{[lcr| ]*)\}}
    | (?P<_END>\\end)\{{(?:[pb]?matrix|array)\}}
    | \\(?:{_UPRIGHT})\s*\{{\s*(?P<name>[A-Za-z](?:[A-Za-z0-9]|\\_)+)\s*\}}
    | (?P<font>\\(?:{_LOOKS})(?![A-Za-z]))
    | \\(?P<greek>{_GREEK})(?![A-Za-z])
    | (?P<letter>DFT|[^\W\d_])
    | (?P<number>[0-9]+(?:\.[0-9]+)?)
    | \\[A-Za-z]+ | \\?.""",
    re.VERBOSE,
)


def latex_words(text: str, place_at: Callable[[int], Place]) -> list[Word]:
    """`place_at` takes an offset into the text."""
    found = list(_matched(_pieces(text, place_at)))
    # A comma or a full stop may close each line of an equation.
    following = [*(each.kind for each in found[1:]), "EQUAL"]
    return [
        each
        for each, after in zip(found, following, strict=False)
        if not (each.kind in ("_COMMA", "STOP") and after == "EQUAL")
    ]


def _pieces(text: str, place_at: Callable[[int], Place]) -> Iterator[Word]:
    after_fraction = False
    for match in _PIECE.finditer(text):
        if match.lastgroup in ("look", "font"):
            continue
        piece, place = match[match.lastgroup or 0], place_at(match.start())
        if match.lastgroup == "number" and after_fraction and re.fullmatch(r"\d\d", piece):
            yield from (Word("NUMBER", digit, place) for digit in piece)
        elif match.lastgroup in ("BEGIN", "_END"):
            yield Word(match.lastgroup, piece, place)
        elif match.lastgroup:
            yield Word("NUMBER" if match.lastgroup == "number" else "LETTER", piece.replace("\\", ""), place)
        elif piece in _KIND_OF:
            yield Word(_KIND_OF[piece], piece, place)
        else:
            raise _unknown(piece, place)
        after_fraction = _KIND_OF.get(piece) == "FRAC"


def _unknown(piece: str, place: Place) -> Error:
    if piece.endswith("dots") or piece in "…⋯":
        return Error("dots do not say how many there are", place, r"write \prod, \bigotimes or \bigoplus")
    if piece in (r"\begin", r"\end"):
        return Error("unknown environment", place, "a matrix is a pmatrix, a bmatrix or an array")
    if not piece.startswith("\\"):
        return Error(stray_character(piece, place).cause, place, "a transpose is written ^T" * (piece == "'"))
    return Error(f"unknown command {piece[:40]}", place, did_you_mean(piece, _KIND_OF))


def _matched(stream: Iterator[Word]) -> Iterator[Word]:
    """Checks the brackets, and marks an = inside them, which can only be a big operator's.

    Outside a matrix, & and line breaks only align the lines.
    """
    opened: list[Word] = []
    for found in stream:
        if found.text in _CLOSERS:
            opened.append(found)
            if len(opened) > limits.BRACKETS:
                raise Error(f"brackets nest deeper than the limit of {limits.BRACKETS:,}", found.place)
        elif found.text in _CLOSERS.values():
            if not opened:
                raise Error(f"this {found.text} closes nothing", found.place)
            if _CLOSERS[(opener := opened.pop()).text] != found.text:
                where = f"line {opener.place.line}, column {opener.place.column}"
                raise Error(f"this {found.text} does not close the {opener.text} at {where}", found.place)
        elif found.kind in ("_CELL", "_ROW") and not any(each.kind == "BEGIN" for each in opened):
            continue
        yield found._replace(kind="_EQUAL_SIGN") if found.kind == "EQUAL" and opened else found
    if opened:
        raise Error(f"this {opened[-1].text} is never closed", opened[-1].place)
