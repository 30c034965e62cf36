"""A family over a range: one of a few transforms, whose size `init` is given at run time."""

from __future__ import annotations

from typing import Literal, NamedTuple

Transform = Literal["F", "RDFT", "IRDFT", "DCT", "DST", "DHT"]
Norm = Literal["none", "ortho", "full"]

LARGEST_SIZE = 1 << 30
INVERSE_TYPES = {2: 3, 3: 2}
"""Of a DCT or DST. Types 1 and 4 invert themselves."""


class AnySize(NamedTuple):
    """For each n in `sizes`, the matrix constant · √n^root_power · (the transform with its norm)."""

    sizes: range
    transform: Transform
    type: int = 0
    """For F, the sign of the exponent: −1 or 1. For DCT and DST, 1 to 4. Otherwise 0."""
    norm: Norm = "none"
    """With "none" the transform is a plain sum. So IRDFT(n) is "full", and n * IRDFT(n) may be "none".

    "full" divides it by the period N, and "ortho" by √N. N is n, but for a DCT or DST it is 2n, or for type 1
    2(n − 1) and 2(n + 1). There "ortho" also weighs the first or last elements, as SciPy does.
    """
    constant: complex = 1
    root_power: int = 0
    listed: tuple[int, ...] = ()
    """If set, the family has only these of the `sizes`: it is a long list under `--optimize size`."""

    def shape(self, n: int) -> tuple[int, int]:
        """The elements of y and of x."""
        spectrum = 2 * (n // 2 + 1)
        if self.transform == "RDFT":
            return spectrum, n
        if self.transform == "IRDFT":
            return n, spectrum
        return n, n

    def sizes_that_take(self, elements: int) -> list[int]:
        """Each n whose x has that length. For IRDFT there may be two."""
        return [
            n for n in range(elements - 2, elements + 1) if n in self.sizes and self.shape(n)[1] == elements
        ]

    def transposed(self) -> AnySize | None:
        """None if the transpose has weights that no norm gives."""
        has_end_weights = self.norm != "ortho" and ortho_has_weights(self.transform, self.type)
        if has_end_weights or self.transform in ("RDFT", "IRDFT"):
            return None
        return self._replace(type=INVERSE_TYPES.get(self.type, self.type))

    def conjugated(self) -> AnySize:
        sign = -1 if self.transform == "F" else 1
        return self._replace(type=sign * self.type, constant=self.constant.conjugate())


def ortho_has_weights(transform: Transform, type: int) -> bool:
    """Whether the norm "ortho" weighs the first or last elements."""
    return type in {"DCT": (1, 2, 3), "DST": (2, 3)}.get(transform, ())
