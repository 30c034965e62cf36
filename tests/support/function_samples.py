"""Inputs for the floating-point functions, their true values, and the error of a result in ulp."""

import numpy as np

MEANINGS = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "floor", "copysign", "exp", "hypot")},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh", "sinh", "cosh")},
    **{"div": np.divide, "round": np.rint, "atan2": np.arctan2, "pow": np.power},
    **{"max": np.maximum, "min": np.minimum, "at_least": np.maximum, "at_most": np.minimum},
    "max_size": np.maximum,
    "if_less": lambda a, b, c, d: np.where(a < b, c, d),
    "if_at_most": lambda a, b, c, d: np.where(a <= b, c, d),
    "if_equal": lambda a, b, c, d: np.where(a == b, c, d),
}
EXACT = {"abs", "floor", "round", "copysign", "max", "min", "at_least", "at_most"}
EXACT |= {"max_size", "if_less", "if_at_most", "if_equal"}
# How an operator writes those that the language has.
TEXTS = {
    **{name: f"{name}(a)" for name in ("sqrt", "abs", "floor", "round", "exp", "log", "log2", "log10")},
    **{name: f"{name}(a)" for name in ("sin", "cos", "tanh")},
    **{name: f"{name}(a, b)" for name in ("atan2", "max", "min")},
    **{"div": "a / b", "pow": "a ^ b", "hypot": "abs(as_complex(L(2 * len(a), len(a)) * [a, b]))"},
}
# NumPy's sign of max(0, -0) depends on the machine.
_EITHER_ZERO = ("max", "min", "at_least", "at_most")
# Among the floats and the doubles, these lie nearest to a multiple of π/2.
_NEARLY_QUARTER_TURNS = {"float32": 16367173 * 2.0**72, "float64": 6381956970095103 * 2.0**797}


def allowed_ulp(name):
    return 0 if name in EXACT else 0.501 if name in ("div", "sqrt") else 4


def _special(dtype):
    limits = np.finfo(dtype)
    whole = 2.0**limits.nmant
    sizes = [0, limits.smallest_subnormal, limits.smallest_normal, 0.5, 1, 1.5, 2, 2.5, 3, whole - 0.5]
    sizes += [whole + 1, _NEARLY_QUARTER_TURNS[limits.dtype.name], limits.max, np.inf]
    return np.array([*sizes, *np.negative(sizes), np.nan], dtype)


def inputs(dtype, count, seed=0):
    """Four rows of operands. Each kind comes in a run, so that whole registers take the short way."""
    generator, limits = np.random.default_rng(seed), np.finfo(dtype)

    def uniform(limit):
        return generator.uniform(-limit, limit, count)

    def any_bits():
        return np.frombuffer(generator.bytes(count * limits.dtype.itemsize), dtype)

    def signs():
        return generator.choice([-1, 1], count)

    def to_the_ends(base):
        """The bases, and exponents that spread the powers from underflow to overflow."""
        base = base.astype(dtype)
        return base, uniform(1.05 * np.log(limits.max) + limits.nmant) / np.log(base.astype(float))

    special = _special(dtype)
    with np.errstate(all="ignore"):
        same_scale = any_bits()
        runs = [
            (np.repeat(special, special.size), np.tile(special, special.size)),
            (uniform(1), uniform(1)),
            (abs(uniform(4)), uniform(30)),
            (uniform(10), np.rint(uniform(20))),
            (uniform(np.log(limits.max) + limits.nmant), uniform(100)),
            (signs() * 2 ** uniform(45), 2 ** uniform(45)),
            (np.rint(2 ** abs(uniform(45))) * (np.pi / 2), uniform(2)),
            (any_bits(), any_bits()),
            (same_scale, same_scale * uniform(2)),
            (uniform(3) * limits.smallest_normal, uniform(1) ** 9 * limits.smallest_normal),
            to_the_ends(2 ** uniform(1)),
            to_the_ends(1 + signs() * 2 ** -abs(uniform(limits.nmant))),
            to_the_ends(abs(any_bits())),
        ]
        pairs = np.hstack(runs).astype(dtype)
    # The shuffled copy gives each number neighbours of other kinds.
    pairs = np.hstack([pairs, generator.permutation(pairs, axis=1)])
    # The count suits every register, and quiet NaNs replace the signalling ones.
    pairs = np.where(np.isnan(pairs), np.nan, pairs)[:, : pairs.shape[1] // 64 * 64]
    return np.vstack([pairs, generator.permutation(pairs, axis=1)])


def errors_in_ulp(name, operands, results, flushes=False, true=None):
    """Infinite where a zero, an infinity or a NaN is not NumPy's.

    `flushes` passes over subnormal numbers. `true` has the true values, if they are known already.
    """
    limits = np.finfo(results.dtype)
    with np.errstate(all="ignore"):
        if true is None:
            true = MEANINGS[name](*(row.astype(np.longdouble) for row in operands))
        rounded = true.astype(results.dtype)
        _, exponents = np.frexp(np.clip(abs(true), limits.smallest_normal, limits.max))
        # An infinity counts as the number after the largest, so either is right at the edge of overflow.
        beyond = np.ldexp(true.dtype.type(1), limits.maxexp)
        distances = abs(np.clip(results.astype(true.dtype), -beyond, beyond) - np.clip(true, -beyond, beyond))
        errors = np.ldexp(distances, limits.nmant + 1 - exponents).astype(float)
    errors[results == true] = 0
    is_special = (true == 0) | ~np.isfinite(true)
    errors[np.isnan(errors) | (is_special & (results != rounded))] = np.inf
    if name not in _EITHER_ZERO:
        errors[np.signbit(results) != np.signbit(true)] = np.inf
    errors[np.isnan(results) & np.isnan(true)] = 0
    if name in ("at_least", "at_most"):
        errors[np.isnan(operands[1])] = 0
    if name == "max_size":
        errors[np.signbit(operands[0]) | np.signbit(operands[1])] = 0  # It takes only results of abs.
    if name == "copysign":
        errors[np.isnan(operands[1]) & (abs(results) == abs(rounded))] = 0
    if flushes:
        for row in (*operands, true):
            errors[(row != 0) & (abs(row) < limits.smallest_normal)] = 0
    return errors
