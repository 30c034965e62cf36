"""Walsh and Hadamard matrices, from their definitions."""

import numpy as np
import scipy.linalg


def walsh(n, order):
    natural = scipy.linalg.hadamard(n)
    if order == "sequency":
        sign_changes = (np.diff(natural) != 0).sum(axis=1)
        return natural[np.argsort(sign_changes)]
    return natural[bit_reversed(n)] if order == "dyadic" else natural


def bit_reversed(n):
    return np.arange(n).reshape([2] * (n.bit_length() - 1)).T.ravel()


def _is_prime(q):
    return q > 1 and all(q % d for d in range(2, q))


def _bordered(q, sign):
    # Euler's criterion gives 0, 1 or q − 1.
    symbols = np.array([(pow(k, (q - 1) // 2, q) + 1) % q - 1 for k in range(q)])
    core = symbols[np.subtract.outer(range(q), range(q)).T % q]
    return np.block([[np.zeros((1, 1), int), np.ones((1, q), int)], [np.full((q, 1), sign), core]])


def paley(m):
    if m == 1:
        return np.ones((1, 1), int)
    if m % 4 == 0 and _is_prime(m - 1):
        return np.eye(m, dtype=int) + _bordered(m - 1, -1)
    if m % 8 == 4 and _is_prime(m // 2 - 1):
        diagonal = np.kron(np.eye(m // 2, dtype=int), [[1, -1], [-1, -1]])
        return np.kron(_bordered(m // 2 - 1, 1), [[1, 1], [1, -1]]) + diagonal
    return None


def hadamard(n):
    """None if no Paley matrix serves."""
    for m in range(1, n + 1):
        if n % m == 0 and (n // m).bit_count() == 1 and (small := paley(m)) is not None:
            return np.kron(small, scipy.linalg.hadamard(n // m))
    return None
