"""What to suggest for a name that the language lacks."""

from __future__ import annotations

from collections.abc import Collection

from tpcc.errors import did_you_mean

_FAMILIAR = {
    "fft": "F",
    "ifft": "IF",
    "idft": "IF",
    "rfft": "RDFT",
    "irfft": "IRDFT",
    "fft2": "F([r, c])",
    "fftn": "F([r, c, ...])",
    "ifftshift": "inverse(FFTShift(n))",
    "idct": "inverse(DCT(n))",
    "idst": "inverse(DST(n))",
    "imdct": "transpose(MDCT(n)) * 2/n, with windows and overlap",
    "convolve": "Conv",
    "eye": "I",
    "zeros": "O",
    "inv": "inverse",
    "hadamard": "WHT or Hadamard",
    "direct_sum": "dsum",
    "ln": "log",
    "arctan2": "atan2",
    "maximum": "max",
    "minimum": "min",
    "i": "1j",
    "j": "1j",
    "π": "pi",
    **{name: f'window("{name}", n)' for name in ("hann", "hamming", "blackman")},
}
_SPIRAL = {
    "Tw1": "Diag(Tw1(n, s, k)) is what tpcc writes as T(n, s, k)",
    "RR": "RR is Rader's permutation, which is a Perm of the powers of a root; F(p) finds it by itself",
    "Z": "Z(n, k) is what tpcc writes as Shift(n, -k)",
    "E": "E(n) is what tpcc writes as w(n, -1)",
    **{
        f"{name}{kind}": f"{name}{kind}(n) is what tpcc writes as {name}(n, {kind}) / 2"
        for name in ("DCT", "DST")
        for kind in (2, 4)
    },
}
_OTHER_FUNCTIONS = {
    "range": "range(m) is written 0..m-1, and range(a, b) is a..b-1",
    "arange": "arange(m) is written 0..m-1, and arange(a, b) is a..b-1",
    "linspace": "linspace(a, b, n) is written [a + (b - a) * k / (n - 1) for k in 0..n-1]",
    "re": "did you mean real?",
    "im": "did you mean imag?",
    "complex": "complex(a, b) is written a + b * 1j",
    "pow": "pow(a, b) is written a^b",
    "mod": "mod(a, b) is written a % b",
    "int": "round with floor, ceil or round",
    "tan": "tan(x) is written sin(x) / cos(x)",
    "matmul": "the matrix product is *",
    "dot": "the matrix product is *; the dot product of two vectors is sum(u * v)",
    "sign": "sign(x) is written where(x > 0, 1, where(x < 0, -1, 0))",
    "clip": "clip(x, a, b) is written min(max(x, a), b)",
    "mean": "mean(v) is written sum(v) / len(v)",
    "norm": "in an operator, norm(v) is written sqrt(sum(abs(v)^2))",
    "argmin": "in an operator, argmin(v) is written argmax(-v)",
    "include": 'write it without brackets: include "file.tp"',
}
# A slip seldom changes the first letter, so a name that starts with another must be this much alike.
_CLOSE_LIKENESS = 0.82


def name_hint(name: str, known: Collection[str], is_called: bool) -> str:
    if is_called and name in _SPIRAL:
        return f"in SPIRAL, {_SPIRAL[name]}"
    if is_called and name.lower() in _OTHER_FUNCTIONS:
        return _OTHER_FUNCTIONS[name.lower()]
    if familiar := _FAMILIAR.get(name.lower()):
        return f"did you mean {familiar}?"
    is_symbol_with_subscript = name[0] in "FIJLRST" and name[1:2] == "_"
    if is_symbol_with_subscript:
        return f"the papers' notation goes between $ signs, as in ${name[0]}_{{{name[2:]}}}$"
    # All names of one letter are equally near to each other, so a suggestion would be arbitrary.
    if (len(name) > 1 or is_called) and (near := _near_name(name, known)):
        return near
    return f"define it, as in {name}(n) = ..." if is_called else f"define it, or pass -D {name}=VALUE"


def _near_name(name: str, known: Collection[str]) -> str | None:
    with_same_start = [other for other in known if other[0].lower() == name[0].lower()]
    letters = sorted(name.lower())
    with_same_letters = [other for other in with_same_start if sorted(other.lower()) == letters]
    return (
        did_you_mean(name, with_same_letters)
        or did_you_mean(name, known, _CLOSE_LIKENESS)
        or did_you_mean(name, with_same_start)
    )
