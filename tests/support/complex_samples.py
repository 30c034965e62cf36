"""Complex inputs for the element-wise functions, and the error of a complex result."""

import numpy as np


def joined(re, im, dtype):
    """re + 1j * im would turn an infinite part into NaN, and lose the sign of a zero."""
    with np.errstate(over="ignore"):
        return (
            np.stack(np.broadcast_arrays(re, im), axis=-1).astype(np.finfo(dtype).dtype).view(dtype).ravel()
        )


def special_reals(dtype):
    limits = np.finfo(dtype)
    sizes = [0, limits.smallest_subnormal, limits.smallest_normal, 1, limits.max, np.inf]
    return np.array([*sizes, *np.negative(sizes), np.nan], limits.dtype)


def grid(dtype):
    """Each special number as the real part, with each as the imaginary part."""
    parts = special_reals(dtype)
    return joined(parts[:, None], parts, dtype)


def finite_runs(dtype, count, seed=0):
    """A row of finite numbers for each region that is hard for some function."""
    generator, limits = np.random.default_rng(seed), np.finfo(dtype)
    overflow = np.log(float(limits.max))

    def uniform(limit):
        return generator.uniform(-limit, limit, count)

    def signs():
        return generator.choice([-1, 1], count)

    def small():
        return signs() * 2 ** -abs(uniform(limits.nmant + 8))

    def any_size():
        return signs() * 2 ** generator.uniform(limits.minexp - limits.nmant, limits.maxexp - 0.01, count)

    size, turn = any_size(), np.exp(1j * uniform(np.pi))
    near_circle, edge = (1 + small() / 2) * turn, signs() * (overflow + uniform(1.5))
    runs = [
        (uniform(1), uniform(1)),
        (uniform(4), uniform(4)),
        (uniform(30), uniform(30)),
        (small(), small()),
        (1 + small(), small()),
        (near_circle.real, near_circle.imag),
        (small(), np.rint(uniform(9)) * (np.pi / 2) + small()),
        (uniform(1.2 * overflow), uniform(9)),
        (uniform(9), uniform(1.2 * overflow)),
        (edge, uniform(9)),
        (uniform(9), edge),
        (any_size(), any_size()),
        (size * turn.real, size * turn.imag),
        (uniform(1) * limits.max, uniform(1) * limits.max),
        (uniform(1) ** 9 * limits.smallest_normal, uniform(1) ** 9 * limits.smallest_normal),
        (uniform(9), signs() * 0.0),
    ]
    return np.array([joined(re, im, dtype) for re, im in runs])


def errors_in_ulp(results, true):
    """The distance from the true value, in ulp of that one's modulus. A part may overflow on its own."""
    limits = np.finfo(results.dtype)
    # An infinity counts as the number after the largest, so either is right at the edge of overflow.
    beyond = np.ldexp(np.longdouble(1), limits.maxexp)
    with np.errstate(all="ignore"):
        re, im = (
            np.clip(part(results).astype(np.longdouble), -beyond, beyond)
            - np.clip(part(true), -beyond, beyond)
            for part in (np.real, np.imag)
        )
        _, exponents = np.frexp(np.clip(abs(true), limits.smallest_normal, beyond * beyond))
        errors = np.ldexp(np.hypot(re, im), limits.nmant + 1 - exponents).astype(float)
    return np.where(np.isnan(errors), np.inf, errors)


def differs_in_kind(results, true):
    """For real numbers: whether they differ in their signs, or in being 0, infinite or NaN."""
    with np.errstate(all="ignore"):
        rounded = true.astype(results.dtype)
    differs = (np.signbit(results) != np.signbit(rounded)) & ~np.isnan(rounded)
    differs |= (np.isnan(results) != np.isnan(rounded)) | (np.isinf(results) != np.isinf(rounded))
    return differs | ((true == 0) & (results != 0))
