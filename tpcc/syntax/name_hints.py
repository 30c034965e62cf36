"""What to suggest for a name that the language lacks."""

from __future__ import annotations

from collections.abc import Iterable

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


def name_hint(name: str, known: Iterable[str], is_called: bool) -> str:
    if is_called and name in _SPIRAL:
        return f"in SPIRAL, {_SPIRAL[name]}"
    if familiar := _FAMILIAR.get(name.lower()):
        return f"did you mean {familiar}?"
    is_symbol_with_subscript = name[0] in "FIJLRST" and name[1:2] == "_"
    if is_symbol_with_subscript:
        return f"the papers' notation goes between $ signs, as in ${name[0]}_{{{name[2:]}}}$"
    # All names of one letter are equally near to each other, so a suggestion would be arbitrary.
    near = did_you_mean(name, known) if len(name) > 1 or is_called else None
    return near or f"define it, or pass -D {name}=VALUE"
