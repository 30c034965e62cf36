"""A family over a range: one of a few transforms, whose size `init` is given at run time."""

from __future__ import annotations

from typing import Literal, NamedTuple

Transform = Literal["F", "RDFT", "IRDFT", "DCT", "DST", "DHT"]
Norm = Literal["none", "ortho", "full"]

LARGEST_SIZE = 1 << 30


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

    def shape(self, n: int) -> tuple[int, int]:
        """The elements of y and of x."""
        spectrum = 2 * (n // 2 + 1)
        if self.transform == "RDFT":
            return spectrum, n
        if self.transform == "IRDFT":
            return n, spectrum
        return n, n
