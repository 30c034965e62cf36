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
# The spellings of each terminal of the grammar. Lark leaves one that starts with _ out of the tree.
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
# The environments that only lay out the lines of an equation.
_LINES = "align|aligned|equation|eqnarray|gather|gathered|multline|split"
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
    "|ell|Gamma|Delta|Theta|Lambda|Pi|Sigma|Phi|Psi|Omega"
)
# The commands that make a word one name, as in \mathrm{WHT}, and all those that change only the look.
_UPRIGHT = r"mathrm|mathit|operatorname\*?|text|textrm"
_LOOKS = (
    f"{_UPRIGHT}|math(?:bf|sf|tt|cal|bb|frak|scr|normal)|text(?:bf|it|sf|style)|boldsymbol|bm|bf|rm|it|sf|cal"
    "|left|right|[bB]igg?[lr]?|q?quad|thinspace|enspace|displaystyle|(?:no)?limits|nonumber|notag"
    "|mathop|mbox|hline|hdashline"
)
_LAYOUT = rf"""[\s~]+ | \\[\s,;:!]                              # spaces
    | %.*                                                       # a comment
    | \\(?:left|right)\.                                        # an invisible bracket
    | \\(?:tag\*?|label|hspace|[hv]?phantom|cline)\s*\{{[^{{}}]*\}}  # a command and its argument
    | (?<=\\\\)\[\s*-?[0-9.]+\s*(?:pt|em|ex|mm|cm)\s*\]         # the [2pt] after a line break
    | \\(?:begin|end)\{{(?:{_LINES})\*?\}}                      # the start or end of an equation
"""
_MATRIX_START = rf"""\{{{_MATRICES}\}}
    | \{{{_MATRICES}\*\}}(?:\[[lcr]\])?                         # with an alignment, such as [r]
    | \{{array\}}\s*\{{(?:[lcr|: ]|@\{{\}})*\}}                 # with its columns, such as cc|c
"""
# One piece of LaTeX. The name of the group that matches says what kind of piece it is.
_PIECE = re.compile(
    rf"""(?P<layout>{_LAYOUT})
    | (?P<BEGIN>\\begin)(?:{_MATRIX_START})
    | (?P<_END>\\end)\{{(?:{_MATRICES}\*?|array)\}}
    | (?P<connective>\\(?:text|mbox)\s*\{{\s*(?:for|where|with|and|if)\s*\}})     # acts as a comma
    | \\(?:{_UPRIGHT})\s*\{{\s*(?P<name>[A-Za-z](?:[A-Za-z0-9]|\\_)+)\s*\}}       # an upright word
    | (?P<font>\\(?:{_LOOKS})(?![A-Za-z]))
    | \\(?P<greek>{_GREEK})(?![A-Za-z])
    | (?P<letter>DFT|[^\W\d_])                                                    # of any alphabet
    | (?P<number>[0-9]+(?:\.[0-9]+)?)
    | \\[A-Za-z]+ | \\?.                                          # any other command or character
    """,
    re.VERBOSE,
)


def latex_words(text: str, place_at: Callable[[int], Place]) -> list[Word]:
    """`place_at` takes an offset into the text."""
    words = list(_matched(_pieces(text, place_at)))
    words = _without_punctuation(words)
    words = _with_condition_unwrapped(words)
    # Once more, since unwrapping `F_n, (n = pq)` leaves two commas.
    words = _without_punctuation(words)
    return list(_with_zeros(words))


def _without_punctuation(words: list[Word]) -> list[Word]:
    """Drops the comma or full stop that ends a side of an equation. Before a condition, one comma is kept."""
    kept: list[Word] = []
    for i, word in enumerate(words):
        ends_side = i == len(words) - 1 or words[i + 1].kind == "EQUAL"
        if word.kind in ("_COMMA", "STOP") and ends_side:
            continue
        # \text{where} and the ( of an unwrapped condition act as commas. After a comma, they are not needed.
        acts_as_comma = word.kind == "_COMMA" and word.text != ","
        follows_comma = bool(kept) and kept[-1].kind == "_COMMA"
        if acts_as_comma and follows_comma:
            continue
        kept.append(word._replace(kind="_COMMA") if word.text == ";" else word)
    return kept


def _with_condition_unwrapped(words: list[Word]) -> list[Word]:
    """Removes the brackets around a final condition: `F_n (n = pq)` becomes `F_n, n = pq`."""
    if not words or words[-1].text != ")":
        return words
    # Walk back from the last bracket to the one that opens it, and note the comparisons at that level.
    start, depth, comparisons = len(words) - 1, 1, set()
    while depth > 0:
        start -= 1
        if words[start].text in _CLOSERS.values():
            depth += 1
        elif words[start].text in _CLOSERS:
            depth -= 1
        elif depth == 1 and words[start].kind in ("_EQUAL_SIGN", "COMPARE"):
            comparisons.add(start)
    if not comparisons:
        return words
    unwrapped = words[:-1]
    unwrapped[start] = words[start]._replace(kind="_COMMA")
    for i in comparisons:
        # An = that is no longer in brackets is an ordinary EQUAL again.
        unwrapped[i] = words[i]._replace(kind=_KIND_OF[words[i].text])
    return unwrapped


def _with_zeros(words: list[Word]) -> Iterator[Word]:
    """In a matrix, a cell that is empty or holds only a dot is 0. An empty row is dropped."""
    kinds = [word.kind for word in words]
    kinds_before, kinds_after = ["", *kinds[:-1]], [*kinds[1:], ""]
    for before, word, after in zip(kinds_before, words, kinds_after, strict=False):
        if before not in _BEFORE_CELL:
            yield word
            continue
        # A cell starts here. It is empty if `word` already ends it.
        is_lone_dot = word.text in (".", "·", r"\cdot") and after in _AFTER_CELL
        is_empty = word.kind in _AFTER_CELL
        # With no & on either side, an empty cell is the whole of its row.
        touches_ampersand = before == "_CELL" or word.kind == "_CELL"
        zero = Word("NUMBER", "0", word.place)
        if is_lone_dot:
            yield zero
        elif is_empty and touches_ampersand:
            yield from (zero, word)
        elif word.kind == "_ROW":
            continue  # It ends an empty row.
        else:
            yield word


def _pieces(text: str, place_at: Callable[[int], Place]) -> Iterator[Word]:
    after_fraction = False
    for match in _PIECE.finditer(text):
        if match.lastgroup in ("layout", "font"):
            continue
        piece = match[match.lastgroup] if match.lastgroup else match.group()
        place = place_at(match.start())
        # \frac12 is \frac{1}{2}.
        if match.lastgroup == "number" and after_fraction and re.fullmatch(r"\d\d", piece):
            yield from (Word("NUMBER", digit, place) for digit in piece)
        elif match.lastgroup in ("BEGIN", "_END"):
            yield Word(match.lastgroup, piece, place)
        elif match.lastgroup == "connective":
            yield Word("_COMMA", piece, place)
        elif _KIND_OF.get(piece) == "FUNCTION":
            yield Word("FUNCTION", piece[1:], place)
        elif match.lastgroup:
            kind = "NUMBER" if match.lastgroup == "number" else "LETTER"
            yield Word(kind, piece.replace(r"\_", "_"), place)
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
    """Checks the brackets. An = inside them, as in a big operator's {i=0}, gets the kind _EQUAL_SIGN.

    Outside a matrix, & and line breaks only align the lines, so they are dropped.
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
            if opener.kind == "OPEN":  # So the } of \cos{x} becomes a bracket too.
                found = found._replace(kind="_CLOSE")
        elif found.kind in ("_CELL", "_ROW") and not any(each.kind == "BEGIN" for each in opened):
            continue
        previous_kind = found.kind
        yield found._replace(kind="_EQUAL_SIGN") if found.kind == "EQUAL" and opened else found
    if opened:
        raise Error(f"this {opened[-1].text} is never closed", opened[-1].place)
