"""A family over a range as .tp text, in one standard form. It needs nothing of the compiler."""

from __future__ import annotations

from tpcc.kernel.any_size import AnySize

_FORWARD_NORMS = {"ortho": "ortho", "full": "forward"}
_INVERSE_NORMS = {"ortho": "ortho", "none": "forward"}
_ROOT_POWERS = {"none": 0, "ortho": -1, "full": -2}
# Every integer below this is a float.
_EXACT_INTEGERS = 2**53


def sizes_text(any_size: AnySize) -> str:
    if any_size.listed:
        return str(list(any_size.listed))
    return f"{any_size.sizes[0]}..{any_size.sizes[-1]}"


def family_text(any_size: AnySize) -> str:
    return f"{formula_text(any_size)} for n in {sizes_text(any_size)}"


def formula_text(any_size: AnySize, n: int | str = "n") -> str:
    """Such as 2 * sqrt(n) * DCT(n, 4)."""
    transform, norm, root_power = any_size.transform, any_size.norm, any_size.root_power
    name, arguments, norms = str(transform), [str(n)], _FORWARD_NORMS
    if transform == "IRDFT":
        norms = _INVERSE_NORMS
    elif (transform, any_size.type) == ("F", 1) and norm != "none":
        name, norms = "IF", _INVERSE_NORMS
    elif transform == "DHT":  # It takes no norm, so the norm joins the scale.
        norms, root_power = {}, root_power + _ROOT_POWERS[norm]
    elif any_size.type > 0:
        arguments.append(str(any_size.type))
    if norm in norms:
        arguments.append(f'norm="{norms[norm]}"')
    text = f"{name}({', '.join(arguments)})"
    if root_power:
        base, exponent = (f"sqrt({n})", abs(root_power)) if root_power % 2 else (n, abs(root_power) // 2)
        power = f"{base}^{exponent}" if exponent > 1 else base
        text = f"{power} * {text}" if root_power > 0 else f"{text} / {power}"
    return text if any_size.constant == 1 else f"{_constant_text(any_size.constant)} * {text}"


def _constant_text(constant: complex) -> str:
    if constant.imag:
        return repr(constant)
    real = constant.real
    return str(int(real)) if real % 1 == 0 and abs(real) < _EXACT_INTEGERS else repr(real)
