"""What the steps of a random operator compute, in NumPy. It shares no code with tpcc.

A value is an array whose axes are the run, the call and the element. The first run is the true value, and
the others get noise at each step that rounds. Their scatter gives the tolerance. A step whose operand is so
near a jump that rounding might cross it raises `Unfit`, and the generator draws another.
"""

import numpy as np

RUNS = 9
# The tolerance, and the distance that a value must keep from a jump, in units of the runs' scatter.
REACH, _CLEARANCE = 16, 64
# Squares of values within these bounds fit single precision.
_SMALLEST, _LARGEST = 1e-15, 1e15

EXACT = {"-": np.negative, "conj": np.conj, "real": np.real, "imag": np.imag}
SMOOTH = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "tanh": np.tanh}
STEPS = {"floor": np.floor, "ceil": np.ceil, "round": np.rint}
WITH_A_CUT = {"sqrt": np.sqrt, "log": np.log, "log2": np.log2, "log10": np.log10}
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Unfit(Exception):
    pass


def require(condition):
    if not np.all(condition):
        raise Unfit


def scatter(value):
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(value[1:] - value[0]), nan=0)
    return np.sqrt(np.square(gaps).mean(axis=0))


def _is_clear(distance):
    """Of 0. An exact 0 is not."""
    return ~np.isfinite(distance[0]) | (np.abs(distance[0]) > _CLEARANCE * scatter(distance))


def _is_settled(distance):
    return _is_clear(distance) | (scatter(distance) == 0)


def _require_off_the_cut(z):
    require(_is_clear(z.imag) | ((z[0].real > 0) & _is_clear(z.real)))


class Floats:
    runs = RUNS

    def __init__(self, level, generator):
        self.level, self.generator = level, generator

    def noisy(self, value, size=None):
        noise = self.generator.standard_normal((2, *value.shape))
        noise = noise[0] + 1j * noise[1] if np.iscomplexobj(value) else noise[0]
        noise[0] = 0
        return value + noise * self.level * np.nan_to_num(np.abs(value) if size is None else size, posinf=0)

    def given(self, numbers):
        """`numbers` has a row for each call, or only one row."""
        value = np.broadcast_to(np.atleast_2d(numbers), (RUNS, *np.atleast_2d(numbers).shape))
        is_short = (value * 2**16 == np.rint(value * 2**16)) & (np.abs(value) < 256)
        return self.noisy(value, np.where(is_short, 0, np.abs(value) + 1))

    def checked(self, value):
        """It must be in range, and well enough conditioned to show a fault."""
        is_finite = np.isfinite(value)
        require(is_finite == is_finite[0])
        require(is_finite.mean() > 0.3 and (is_finite.all() or not np.iscomplexobj(value)))
        sizes = np.abs(value[0][is_finite[0]])
        require((sizes == 0) | ((sizes > _SMALLEST) & (sizes < _LARGEST)))
        require(scatter(value).max() <= 1000 * self.level * sizes.max(initial=0))
        return value

    def function(self, name, a):
        is_complex = np.iscomplexobj(a)
        if name in EXACT:
            return EXACT[name](a)
        if name == "abs":
            return self.noisy(np.abs(a)) if is_complex else np.abs(a)
        if name in SMOOTH:
            require(np.nan_to_num(np.abs(a), posinf=0) < (30 if name == "exp" or is_complex else 1e4))
            return self.noisy(SMOOTH[name](a))
        if name in STEPS:
            require(name == "round" or not is_complex)
            for part in (a.real, a.imag):
                shifted = part - 0.5 * (name == "round")
                require(_is_settled(shifted - np.rint(shifted[0])))
            return STEPS[name](a)
        if is_complex:
            _require_off_the_cut(a)
        else:
            require(_is_clear(a) if name == "angle" else _is_settled(a))
        value = np.angle(a) if name == "angle" else WITH_A_CUT[name](a)
        return self.noisy(value, np.abs(value) + (is_complex and name.startswith("log")))

    def pair(self, name, a, b):
        a, b = np.broadcast_arrays(a, b)
        is_complex = np.iscomplexobj(a) or np.iscomplexobj(b)
        if is_complex:
            require(name in ("+", "-", "*", "/", "^", "==", "!="))
            require(np.isfinite(a) & np.isfinite(b))
        if name in ("+", "-"):
            return self.noisy(a + b if name == "+" else a - b, np.abs(a) + np.abs(b))
        if name == "*":
            # A zero that the compiler knows of gives zero, even beside an infinity or a NaN.
            require(((a != 0) & (b != 0)) | np.isfinite(a * b))
            return self.noisy(a * b)
        if name == "/":
            require(_is_clear(b))
            return self.noisy(a / b)
        if name == "^":
            return self._power(a, b, is_complex)
        if name in ("min", "max"):
            return np.minimum(a, b) if name == "min" else np.maximum(a, b)
        if name == "atan2":
            require(_is_clear(a) | ((b[0] > 0) & _is_clear(b)))
            return self.noisy(np.arctan2(a, b))
        require(_is_clear(a - b) | (scatter(a) + scatter(b) == 0))
        return COMPARISONS[name](a, b).astype(float)

    def _power(self, a, b, is_complex):
        require((np.abs(b) < 12) & ~np.isinf(a))
        is_whole = (b == np.rint(b[0].real)).all(axis=0)
        if not (is_whole.all() and (b[0].real > 0).all()):
            require(_is_clear(a))
        if is_complex and not is_whole.all():
            _require_off_the_cut(a + 0j)
        elif not is_complex:
            require(is_whole | (a[0] > 0) | _is_clear(b - np.rint(b[0])))
        value = a**b
        logarithm = np.nan_to_num(np.abs(np.log(a + 0j)), posinf=0) if is_complex else 0
        return self.noisy(value, np.abs(value) * (1 + np.abs(b) * (1 + logarithm) / 4))

    def where(self, condition, a, b):
        require(_is_settled(condition))
        return np.where(condition != 0, a, b)

    def reduction(self, name, a):
        if name == "sum":
            growth = np.sqrt(1 + a.shape[-1] / 64)
            return self.noisy(
                a.sum(axis=-1, keepdims=True), growth * np.abs(a).sum(axis=-1, keepdims=True) / 2
            )
        require(not np.iscomplexobj(a))
        if name != "argmax":
            return getattr(a, name)(axis=-1, keepdims=True)
        winner = a[0].argmax(axis=-1)[None, :, None]
        greatest = np.take_along_axis(a, winner, axis=-1)
        is_exact = scatter(a) + scatter(greatest) == 0
        require(_is_clear(a - greatest) | is_exact | (np.arange(a.shape[-1]) == winner[0]))
        return np.broadcast_to(winner.astype(float), greatest.shape)

    def product(self, sample, a):
        require(np.isfinite(a))
        value = a @ sample.matrix.T
        return self.noisy(value, np.maximum(np.sqrt(np.abs(a) ** 2 @ sample.power.T), np.abs(value)))

    def transform(self, function, a):
        """A fast transform, whose errors spread over all its outputs."""
        require(np.isfinite(a))
        value = function(a)
        sizes = np.abs(value)
        return self.noisy(value, sizes + (sizes.mean(axis=-1) + sizes.max(axis=-1) / 8)[..., None])

    def convolution(self, taps, a, length):
        require(np.isfinite(taps).all() and np.isfinite(a).all())
        norms = np.linalg.norm(taps, axis=-1, keepdims=True) * np.linalg.norm(a, axis=-1, keepdims=True)
        return self.noisy(_cyclic(taps, a, length), norms)


def _cyclic(taps, a, length):
    total = 0
    padded = np.concatenate([a, np.zeros((*a.shape[:-1], length - a.shape[-1]), a.dtype)], axis=-1)
    for i in range(taps.shape[-1]):
        total = total + taps[..., i : i + 1] * np.roll(padded, i, axis=-1)
    return total


class Residues:
    """The same steps modulo M, on Python's integers. One run is enough."""

    runs = 1

    def __init__(self, system):
        self.system = system

    def given(self, numbers):
        return np.atleast_2d(self.system.array(numbers)).astype(object)[None]

    def checked(self, value):
        return value % self.system.modulus

    def function(self, name, a):
        require(name == "-")
        return self.checked(-a)

    def pair(self, name, a, b):
        require(name in ("+", "-", "*"))
        return self.checked(a + b if name == "+" else a - b if name == "-" else a * b)

    def where(self, condition, a, b):
        raise Unfit

    def reduction(self, name, a):
        require(name == "sum")
        return self.checked(a.sum(axis=-1, keepdims=True))

    def product(self, sample, a):
        return self.system.product(sample.matrix, a[0].T).T.astype(object)[None]

    def transform(self, function, a):
        raise Unfit

    def convolution(self, taps, a, length):
        return self.checked(_cyclic(taps, a, length))
