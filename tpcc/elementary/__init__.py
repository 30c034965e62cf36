"""Our own exp, log, sin and the other functions of floating-point registers, written once for all targets.

Each algorithm is Python on the symbolic values of `values.py`, and uses only a register's `Primitives`.
`backends/c/functions.py` prints it as an inline C function. Most algorithms have a short way for ordinary
numbers. If any lane holds another kind, such as a NaN, the whole register goes to a careful function that is
out of line.

The algorithms hold whether or not the C compiler fuses a product with a sum.
"""
