"""Cuts LaTeX into the words of grammar/paper.lark, and drops whatever changes only its look."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from tpcc import limits
from tpcc.errors import QUOTED_CHARACTERS, Error, Place, did_you_mean
from tpcc.syntax.parsing import Word, stray_character

_SIGNS = {
    "==": "=",
    "<": r"< \lt",
    ">": r"> \gt",
    "<=": r"≤ \le \leq \leqslant",
    ">=": r"≥ \ge \geq \geqslant",
    "!=": r"≠ \ne \neq",
    "divides": r"\mid",
}
COMPARISONS = {text: operator for operator, texts in _SIGNS.items() for text in texts.split()}
_KINDS = {
    "EQUAL": "=",
    "COMPARE": " ".join(text for text in COMPARISONS if text != "="),
    "SIGN": "+ -",
    "OPLUS": r"⊕ \oplus",
    "OTIMES": r"⊗ \otimes",
    "TIMES": r"/ · × \cdot \times",
    "BIG": r"\prod \bigoplus \sum",
    "BIG_OTIMES": r"\bigotimes",
    "MARK": r"* \ast \dagger \top \intercal",
    "OPEN": r"( [ \{",
    "_CLOSE": r") ] \} \rfloor \rceil",
    "ROUNDING": r"\lfloor \lceil",
    "FUNCTION": r"\cos \sin \tan \exp \log \ln \min \max \gcd \diag",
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
_CLOSERS |= {r"\lfloor": r"\rfloor", r"\lceil": r"\rceil"}
_MATRICES = r"[pbB]?(?:small)?matrix"
_BEFORE_CELL = ("BEGIN", "_CELL", "_ROW")
_AFTER_CELL = ("_CELL", "_ROW", "_END")
_LINES = "align|aligned|equation|eqnarray|gather|gathered|multline|split"
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
    "|ell|Gamma|Delta|Theta|Lambda|Pi|Sigma|Phi|Psi|Omega"
)
_UPRIGHT = r"mathrm|mathit|operatorname\*?|text|textrm"
_LOOKS = (
    f"{_UPRIGHT}|math(?:bf|sf|tt|cal|bb|frak|scr|normal)|text(?:bf|it|sf|style)|boldsymbol|bm|bf|rm|it|sf|cal"
    "|left|right|[bB]igg?[lr]?|q?quad|thinspace|enspace|displaystyle|(?:no)?limits|nonumber|notag"
    "|mathop|mbox|hline|hdashline"
)
# One piece of LaTeX. `look` and `font` are dropped. `aside` is a word such as \text{where}, which acts as a
# comma. `name` is an upright word, such as \mathrm{WHT}. The last line takes any other command or character.
_PIECE = re.compile(
    rf"""(?P<look>[\s~]+ | %.* | \\[\s,;:!] | \\(?:left|right)\.
        | \\(?:tag\*?|label|hspace|[hv]?phantom|cline)\s*\{{[^{{}}]*\}}
        | (?<=\\\\)\[\s*-?[0-9.]+\s*(?:pt|em|ex|mm|cm)\s*\] | \\(?:begin|end)\{{(?:{_LINES})\*?\}})
    | (?P<BEGIN>\\begin)\{{(?:{_MATRICES}\}} | {_MATRICES}\*\}}(?:\[[lcr]\])?
        | array\}}\s*\{{(?:[lcr|: ]|@\{{\}})*\}})
    | (?P<_END>\\end)\{{(?:{_MATRICES}\*?|array)\}}
    | (?P<aside>\\(?:text|mbox)\s*\{{\s*(?:for|where|with|and|if)\s*\}})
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
    words = list(_matched(_pieces(text, place_at)))
    words = _with_condition_unwrapped(_without_punctuation(words))
    return list(_with_zeros(_without_punctuation(words)))


def _without_punctuation(words: list[Word]) -> list[Word]:
    """A comma or a full stop may close each line of an equation. Before a condition, one comma is kept."""
    following = [*(each.kind for each in words[1:]), "EQUAL"]
    kept: list[Word] = []
    for each, after in zip(words, following, strict=False):
        if each.kind in ("_COMMA", "STOP") and after == "EQUAL":
            continue
        if each.kind == "_COMMA" and each.text != "," and kept and kept[-1].kind == "_COMMA":
            continue
        kept.append(each._replace(kind="_COMMA") if each.text == ";" else each)
    return kept


def _with_condition_unwrapped(words: list[Word]) -> list[Word]:
    """A condition in brackets at the end loses them: `F_n (n = pq)` becomes `F_n, n = pq`."""
    if not words or words[-1].text != ")":
        return words
    depth, inside, is_condition = 0, [], False
    for each in reversed(words):
        if each.text in _CLOSERS.values():
            depth += 1
        elif each.text in _CLOSERS:
            depth -= 1
        if depth == 0:
            break
        if depth == 1 and each.kind in ("_EQUAL_SIGN", "COMPARE"):
            is_condition = True
            each = each._replace(kind=_KIND_OF[each.text])
        inside.append(each)
    if not is_condition:
        return words
    # `each` is now the opening bracket, and `inside` runs back from the closing one.
    before, condition = words[: -len(inside) - 1], reversed(inside[1:])
    return [*before, each._replace(kind="_COMMA"), *condition]


def _with_zeros(words: list[Word]) -> Iterator[Word]:
    """A cell that is empty, or holds only a dot, is 0. An empty line is only space."""
    kinds = ["", *(each.kind for each in words), ""]
    for before, each, after in zip(kinds, words, kinds[2:], strict=False):
        zero = Word("NUMBER", "0", each.place)
        if before not in _BEFORE_CELL:
            yield each
        elif each.text in (".", "·", r"\cdot") and after in _AFTER_CELL:
            yield zero
        elif each.kind in _AFTER_CELL and "_CELL" in (before, each.kind):
            yield from (zero, each)
        elif each.kind != "_ROW":
            yield each


def _pieces(text: str, place_at: Callable[[int], Place]) -> Iterator[Word]:
    after_fraction = False
    for match in _PIECE.finditer(text):
        if match.lastgroup in ("look", "font"):
            continue
        piece, place = match[match.lastgroup or 0], place_at(match.start())
        # \frac12 is \frac{1}{2}.
        if match.lastgroup == "number" and after_fraction and re.fullmatch(r"\d\d", piece):
            yield from (Word("NUMBER", digit, place) for digit in piece)
        elif match.lastgroup in ("BEGIN", "_END"):
            yield Word(match.lastgroup, piece, place)
        elif match.lastgroup == "aside":
            yield Word("_COMMA", piece, place)
        elif _KIND_OF.get(piece) == "FUNCTION":
            yield Word("FUNCTION", piece[1:], place)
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
        hint = "a transpose is written ^T" if piece == "'" else ""
        return Error(stray_character(piece, place).cause, place, hint)
    return Error(f"unknown command {piece[:QUOTED_CHARACTERS]}", place, did_you_mean(piece, _KIND_OF))


def _matched(stream: Iterator[Word]) -> Iterator[Word]:
    """Checks the brackets, and marks an = inside them, which can only be a big operator's.

    Outside a matrix, & and line breaks only align the lines.
    """
    opened: list[Word] = []
    previous_kind = ""
    for found in stream:
        if found.text in _CLOSERS:
            # The braces of \cos{x} say where its argument ends, as brackets do.
            if found.kind == "_BRACE" and previous_kind == "FUNCTION":
                found = found._replace(kind="OPEN")
            opened.append(found)
            if len(opened) > limits.BRACKETS:
                raise Error(f"brackets nest deeper than the limit of {limits.BRACKETS:,}", found.place)
        elif found.text in _CLOSERS.values():
            if not opened:
                raise Error(f"this {found.text} closes nothing", found.place)
            opener = opened.pop()
            if _CLOSERS[opener.text] != found.text:
                where = f"line {opener.place.line}, column {opener.place.column}"
                raise Error(f"this {found.text} does not close the {opener.text} at {where}", found.place)
            if opener.kind == "OPEN":
                found = found._replace(kind="_CLOSE")
        elif found.kind in ("_CELL", "_ROW") and not any(each.kind == "BEGIN" for each in opened):
            continue
        previous_kind = found.kind
        yield found._replace(kind="_EQUAL_SIGN") if found.kind == "EQUAL" and opened else found
    if opened:
        raise Error(f"this {opened[-1].text} is never closed", opened[-1].place)
