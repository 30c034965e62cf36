"""The functions that only the papers' notation calls."""

from __future__ import annotations

from tpcc.errors import Error
from tpcc.syntax import algebra, arithmetic, operators
from tpcc.syntax.block_matrices import block_matrix
from tpcc.syntax.builtins import BUILTINS, Functions, builtin
from tpcc.syntax.values import NUMERIC, Items, Matrix, Value, as_integer, as_matrix, as_number


class _PaperFunctions(Functions):
    def fourier(self, n: Value, k: Value) -> Value:
        """F_{n,k} is F(n, k). The exception is F_{2,t}, which in papers is F(2) ⊗ … ⊗ F(2), t times."""
        if n == 2 and isinstance(k, int) and k > 1:
            return self.WHT(arithmetic.power(self._context, 2, k))
        return self.F(n, k)

    def _raised(self, A: Value, n: Value) -> Value:
        return operators.apply_chain(self._context, [A, n], [("^", self._place)])

    def transposed_or_raised(self, A: Value, T: Value) -> Value:
        """A^T where the file defines T: a matrix is transposed, and a number is raised to the power T."""
        return self.transpose(A) if isinstance(A, Matrix) else self._raised(A, T)

    def adjoint(self, A: Value) -> Value:
        return self.conj(self.transpose(A) if isinstance(A, Matrix) else A)

    def power_of_reversal(self, A: Value, n: Value) -> Value:
        """R^n_r is read as R(r) to the power n. `A` is R(r).

        The writer may have meant the digit reversal of n points in radix r, as L^n_r has n points. So there
        is a warning if n could be such a size.
        """
        r = self._operand(A).formula.rows
        if isinstance(n, int) and n > r and n % r == 0:
            other = f"R_{{{n}}}" if r == 2 else f"R_{{{r}, {r}, ...}}, with one radix for each digit"
            cause = (
                f"R^{n}_{r} is read as the power R({r})^{n}; for the reversal of {n} points, write {other}"
            )
            self._context.warn(cause, self._place)
        return self._raised(A, n)

    def power_in_brackets(self, A: Value, n: Value) -> Value:
        if isinstance(A, Matrix):
            self._context.warn(
                "this superscript is read as a power, and needs no brackets as one; if it is a label, "
                "define a function and call it, as in A(k)",
                self._place,
            )
        return self._raised(A, n)

    def repetition(self, operator: str, A: Value, count: Value) -> Value:
        A, count = as_matrix(A, f"what {operator} repeats"), as_integer(count, f"the count after {operator}")
        if count == 0 and operator == "⊗":
            return self.I(1)
        if count < 1:
            raise Error(f"the count after {operator} must be positive")
        algebra.check_tree(count, depth=0)  # Before the tuple of copies is built.
        return operators.repeated(self._context, operator, (A,) * count, self._place)

    def table(self, rows: tuple[tuple[Value, ...], ...], identities: Items) -> Value:
        """A matrix that is written out cell by cell. The cells are numbers or blocks.

        A cell such as 2I is a multiple of an identity whose size is not given. `identities` lists the
        (row, column) of each such cell, and `rows` holds only its factor, here 2.
        """
        has_blocks = any(isinstance(cell, Matrix) for row in rows for cell in row)
        if identities or has_blocks:
            return block_matrix(self._context, self._place, rows, identities)
        return self.Mat(rows)

    def diag(self, *items: Value) -> Value:
        # diag(A) could mean A itself, or only the entries on its diagonal.
        return self._diagonal(items, allows_one_block=False)

    def blkdiag(self, *items: Value) -> Value:
        return self._diagonal(items, allows_one_block=True)

    def _diagonal(self, items: tuple[Value, ...], allows_one_block: bool) -> Value:
        """The items are numbers and blocks, as in diag(1, A), or one list of those."""
        if len(items) == 1 and isinstance(items[0], tuple | range):
            items = tuple(self._items(items[0], "the argument"))
        elif len(items) == 1 and not isinstance(items[0], (Matrix, *NUMERIC)):
            # A vector that is not a list, such as a param or a long window(...). Diag checks that it is one.
            return self.Diag(items[0])
        if not any(isinstance(item, Matrix) for item in items):
            return self.Diag(items)
        if len(items) == 1 and not allows_one_block:
            raise Error("diag takes numbers, a list or several blocks, not one matrix")
        return self.dsum(*(item if isinstance(item, Matrix) else self.Diag((item,)) for item in items))

    def tan(self, x: Value) -> Value:
        sine, cosine = as_number(self.sin(x), "a sine"), as_number(self.cos(x), "a cosine")
        return arithmetic.combine(self._context, "/", sine, cosine)


FOURIER = builtin("F", _PaperFunctions.fourier, _PaperFunctions)
TRANSPOSED_OR_RAISED = builtin("transpose", _PaperFunctions.transposed_or_raised, _PaperFunctions)
ADJOINT = builtin("the adjoint", _PaperFunctions.adjoint, _PaperFunctions)
POWER_OF_REVERSAL = builtin("R", _PaperFunctions.power_of_reversal, _PaperFunctions)
POWER_IN_BRACKETS = builtin("the power", _PaperFunctions.power_in_brackets, _PaperFunctions)
REPETITION = builtin("the power", _PaperFunctions.repetition, _PaperFunctions)
TABLE = builtin("Mat", _PaperFunctions.table, _PaperFunctions)
PAPER_NAMES = {
    "diag": builtin("diag", _PaperFunctions.diag, _PaperFunctions),
    "blkdiag": builtin("blkdiag", _PaperFunctions.blkdiag, _PaperFunctions),
    "tan": builtin("tan", _PaperFunctions.tan, _PaperFunctions),
    "gcd": BUILTINS["gcd"],
    "ln": builtin("ln", Functions.log),
}
"""The functions that papers call by a name which the infix notation lacks."""
