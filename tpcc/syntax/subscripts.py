"""The meaning of subscripts and superscripts: arguments, an index, part of a name, a power or a transpose."""

from __future__ import annotations

from tpcc.errors import Error
from tpcc.formula.scalars import IMAGINARY_UNIT
from tpcc.syntax import notation_functions as functions
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.surroundings import Surroundings, call, spelling
from tpcc.syntax.tree import Expression
from tpcc.syntax.values import NUMERIC, Builtin, Matrix, Value

# A symbol with a stride is written as in L^n_s, and one with a size as in F_n.
_WITH_STRIDE = ("L", "S", "T")
_WITH_SIZE = ("F", "DFT", "I", "J", "R")
_RECTANGLES = ("I", "O", "Ones")
_WITH_TYPE = ("DCT", "DST")
_ROMAN_TYPES = {"I": 1, "II": 2, "III": 3, "IV": 4}


def scripted(scripts: tree.Scripts, around: Surroundings) -> Expression:
    base, below, above = scripts.base, scripts.below, _as_mark(scripts.above, around)
    if isinstance(base, tree.FunctionName):
        raise Error(f"\\{base.name} needs an argument")
    if not below:
        return _raised(base, above, around)
    if isinstance(base, tree.Constant) and base.value == 0:
        # 0_{r×c} is a zero matrix.
        return _raised(call(base.place, BUILTINS["O"], *_sides(below)), above, around)
    # A font puts braces around the letters of a name, as in \mathbf{WHT}_4.
    name = spelling(base)
    if name is None or not name[0].isalpha():
        raise Error("only a letter takes a subscript", below[0].place)
    return _subscripted(tree.Letter(base.place, name), below, above, around)


def _as_mark(above: Expression | None, around: Surroundings) -> Expression | None:
    """^T, ^t and ^H transpose, unless the file's value of that letter could be an exponent."""
    inverts = isinstance(above, tree.Negation)
    letter = above.operand if isinstance(above, tree.Negation) else above
    if isinstance(letter, tree.Letter) and letter.name in ("T", "t", "H"):
        value = around.own(letter.name)
        if value is None or isinstance(value, tree.FunctionDefinition | Matrix):
            return tree.Mark(letter.place, conjugates=letter.name == "H", inverts=inverts)
    return above


def _is_number(above: Expression | None) -> bool:
    """Whether the superscript is a value, and not a mark such as ^T or a repetition such as ^{⊗3}."""
    return not (above is None or isinstance(above, tree.Mark | tree.Repetition))


def _is_size(above: Expression | None) -> bool:
    """Whether the superscript could be a size, as the 8 in L^8_2 could. A −1 could not."""
    return _is_number(above) and not isinstance(above, tree.Negation)


def _sides(below: list[Expression]) -> list[Expression]:
    """r × c as two arguments."""
    first = below[0]
    if isinstance(first, tree.Shape) and len(first.sides) == 2:
        return [*first.sides, *below[1:]]
    return below


def _subscripted(
    letter: tree.Letter, below: list[Expression], above: Expression | None, around: Surroundings
) -> Expression:
    """Tries in turn: a name such as n_1, a function of the file, an element of a list, and a built-in."""
    name, place = letter.name, letter.place
    if whole := _own_whole_name(letter, below, above, around):
        return _raised(tree.Name(place, whole), above, around)
    value = around.own(name)
    if isinstance(value, tree.FunctionDefinition) and name in BUILTINS and _wraps_built_in(value, around):
        return _called(letter, BUILTINS[name], below, above, around)
    if isinstance(value, tree.FunctionDefinition | Builtin):
        return _called(letter, value, below, above, around)
    if isinstance(value, tuple | range) and len(below) == 1:
        # A list of numbers named F does not hide the built-in F_n, but a list of matrices does.
        holds_matrices = bool(value) and isinstance(value[0], Matrix)
        looks_built_in = name in _WITH_SIZE or (name in _WITH_STRIDE and _is_size(above))
        if holds_matrices or not looks_built_in:
            element = tree.OperatorChain(place, [letter, below[0]], [("[", below[0].place)])
            return _raised(element, above, around)
        if name in _WITH_SIZE:
            cause = f"this {name} is read as the built-in matrix; for an element, give the list another name"
            around.warn(cause, place)
    if name in _WITH_SIZE or name in _WITH_STRIDE:
        return _called(letter, BUILTINS[name], below, above, around)
    if value is not None:
        hint = "a function takes its arguments there, and a list its index"
        raise Error(f"{name} takes no subscript", hint=hint)
    if name in ("omega", "ω"):
        if isinstance(around.own("w"), tree.FunctionDefinition):
            around.warn(r"\omega is read as the built-in w; for the file's function, write w_n", place)
        return _raised(call(place, BUILTINS["w"], *below), above, around)
    return _called(letter, None, below, above, around)


def _own_whole_name(
    letter: tree.Letter, below: list[Expression], above: Expression | None, around: Surroundings
) -> str | None:
    """The letter and its subscript as one name, such as n_1, if the file defines that and means it here."""
    name = letter.name
    label = spelling(below[0]) if len(below) == 1 else None
    if label is None:
        return None
    whole = f"{name}_{label}"
    value = around.own(whole)
    if value is None:
        return None
    if name not in _WITH_SIZE and name not in _WITH_STRIDE:
        return whole
    # From here on there are two readings: the file's F_4, say, and the built-in F(4).
    if isinstance(value, tree.FunctionDefinition):
        return None  # A function without its arguments is no operand.
    if name in _WITH_STRIDE and _is_size(above):
        if not isinstance(value, Matrix):
            cause = (
                f"this is read as {name}(n, {label}); for a power of the file's {whole}, write ({whole})^n"
            )
            around.warn(cause, letter.place)
            return None
        cause = f"this is read as a power of the file's {whole}; for the symbol, write {name}(n, {label})"
        around.warn(f"{cause} outside the $ signs", letter.place)
    elif name in _WITH_SIZE and isinstance(value, NUMERIC) and around.own(label) is not None:
        cause = f"this is read as the file's number {whole}; for the matrix, write {name}_{{({label})}}"
        around.warn(cause, letter.place)
    return whole


def _wraps_built_in(function: tree.FunctionDefinition, around: Surroundings) -> bool:
    """Whether the function's name, in its own body, means the built-in, as in F(n) = $F_n$ / sqrt(n).

    It does if the body has no `if`, since a recursion would then never end.
    """
    if function is not around.function:
        return False
    return not any(isinstance(part, tree.Conditional) for part in tree.parts(function.body))


def _required(function: Value | None) -> int:
    """How many arguments a function of the file must be given."""
    if not isinstance(function, tree.FunctionDefinition):
        return 0
    return len(function.parameters) - len(function.defaults)


def _called(
    letter: tree.Letter,
    function: tree.FunctionDefinition | Builtin | None,
    below: list[Expression],
    above: Expression | None,
    around: Surroundings,
) -> Expression:
    """The call that a letter and its scripts stand for, such as L(8, 2) for L^8_2.

    If the file defines its own L, the scripts are read as for the built-in L.
    `function` is None if the name is still to be looked up.
    """
    name, place = letter.name, letter.place
    head = letter if function is None else tree.Constant(place, function)
    # A subscript r × c is two arguments for a rectangle, or for a function that would otherwise lack one.
    lacks_an_argument = _required(function) > len(below) and not _is_number(above)
    if name in _RECTANGLES or lacks_an_argument:
        below = _sides(below)
    elif isinstance(below[0], tree.Shape) and name not in _WITH_STRIDE:
        cause = f"the × in this subscript is read as a product, so {name} has one axis"
        symbol_text = rf"\mathrm{{{name}}}" if len(name) > 1 else name
        other = rf"for two, write {symbol_text}_r \otimes {symbol_text}_c"
        around.warn(rf"{cause}; {other}, and for one, r \cdot c", place)
    takes_a_list = name == "CRT" or (name == "R" and len(below) > 1)
    if takes_a_list and _required(function) <= 1:
        below = [tree.Display(below[0].place, below)]
    if name == "F" and len(below) > 1 and function is BUILTINS["F"]:
        head = tree.Constant(place, functions.FOURIER)
    if name in _WITH_TYPE and (kind := _type_above(above, around)):
        return tree.FunctionCall(place, head, [*below, kind])
    if above and _is_number(above) and _takes_size_above(letter, function, len(below), around):
        return tree.FunctionCall(place, head, [above, *below])
    if name in _WITH_STRIDE and function is BUILTINS[name]:
        raise Error(f"{name} needs its size as a superscript", hint=f"as in {name}^8_2")
    symbol = tree.FunctionCall(place, head, below)
    # The powers that a reader could take for a type or a size get a warning. A ^T is neither.
    if above is None or not _is_size(above) or spelling(above) == "T":
        return _raised(symbol, above, around)
    if name in _WITH_TYPE:
        cause = f"this superscript is read as a power of {name}; a type goes in brackets"
        around.warn(
            rf"{cause}, as in \mathrm{{{name}}}^{{(3)}}_n, and a power after brackets around the symbol",
            place,
        )
    if function is BUILTINS["R"] and not isinstance(below[0], tree.Display):
        return call(place, functions.POWER_OF_REVERSAL, symbol, above)
    return _raised(symbol, above, around)


def _takes_size_above(
    letter: tree.Letter,
    function: tree.FunctionDefinition | Builtin | None,
    subscripts: int,
    around: Surroundings,
) -> bool:
    """Whether a superscript is the first argument, as in L^n_s, and not a power."""
    name = letter.name
    if not isinstance(function, tree.FunctionDefinition):
        return function is not None and function.name in _WITH_STRIDE
    if name in _WITH_STRIDE:
        return len(function.parameters) > subscripts
    if _required(function) > subscripts:
        return True
    # The file's own F, say, reads its scripts as the built-in F does. So F^2_n stays a power.
    if name in BUILTINS or len(function.parameters) != subscripts + 1:
        return False
    # The function has just one more parameter, with a default, so a power would make sense too.
    cause = f"this superscript is read as the first argument of {name}; for a power, write ({name}_n)^k"
    around.warn(cause, letter.place)
    return True


def _type_above(above: Expression | None, around: Surroundings) -> Expression | None:
    """The type of a DCT, which is written (3), III or (III)."""
    if above is None:
        return None
    inside = above.items[0] if isinstance(above, tree.Bracketed) and len(above.items) == 1 else above
    numeral = spelling(inside)
    if numeral in _ROMAN_TYPES:
        # If the file has a number I, then II is the product I·I.
        is_the_files_number = any(isinstance(around.own(name), NUMERIC) for name in (numeral, "I"))
        if not is_the_files_number:
            return tree.Constant(above.place, _ROMAN_TYPES[numeral])
    return above if isinstance(above, tree.Bracketed) else None


def _raised(base: Expression, above: Expression | None, around: Surroundings) -> Expression:
    if above is None:
        return base
    place = above.place
    match above:
        case tree.Mark():
            result = call(place, functions.ADJOINT if above.conjugates else BUILTINS["transpose"], base)
            return call(place, BUILTINS["inverse"], result) if above.inverts else result
        case tree.Repetition():
            return call(place, functions.REPETITION, tree.Constant(place, above.operator), base, above.count)
        case _ if isinstance(base, tree.Letter) and base.name == "e" and around.own("e") is None:
            return _exponential(above, around)
        case tree.Letter(name="T"):  # The file gives T a value, or `_as_mark` would have made it a mark.
            return call(place, functions.TRANSPOSED_OR_RAISED, base, above)
        case tree.Bracketed(items=[tree.Letter() | tree.Constant()]):
            return call(place, functions.POWER_IN_BRACKETS, base, above)
    return tree.OperatorChain(base.place, [base, above], [("^", place)])


def _exponential(exponent: Expression, around: Surroundings) -> Expression:
    """exp(x) for e^x. Inside x, an undefined j is the imaginary unit.

    Outside such an exponent, an undefined j stays an error, since it is more likely a forgotten index.
    """
    place = exponent.place
    result = call(place, BUILTINS["exp"], exponent)
    # If i is the imaginary unit here, a j beside it is not.
    has_imaginary_i = around.own("i") is None and "i" in tree.letters(exponent)
    if has_imaginary_i or around.own("j") is not None:
        return result
    unit = tree.Relation(place, [tree.Letter(place, "j"), tree.Constant(place, IMAGINARY_UNIT)], ["=="])
    return tree.Where(place, result, [unit])
