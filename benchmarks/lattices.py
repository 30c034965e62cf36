"""The kernels of examples/lattices against the AVX2 assembly of mlkem-native and mldsa-native.

The assembly's transforms work in place. Its results are signed, not fully reduced, at times multiplied by
Montgomery's factor, and in an order of its own. tpcc's are the least residues, in the standards' order.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from harness import lattice_assembly
from harness.peers import ROOT
from harness.report import Report, SpeedTable
from tpcc.backends.isa.targets import resolve_target, runs_here
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array
from tpcc.runtime.library import load
from tpcc.runtime.timing import Loop, aligned_copy, best_times, kernel_loop

_POINTS = 256
# ML-KEM's assembly has only sums of products. That of three is the one of ML-KEM-768.
_SUMMED = 3


class Standard(NamedTuple):
    name: str
    modulus: int
    bits: int

    def theirs(self, values: Array) -> Array:
        return aligned_copy(values.astype(f"int{self.bits}"))

    def loop(self, routine: str, *arrays: Array) -> Loop:
        return lattice_assembly.loop(f"ml{self.name}_{routine}", *arrays)

    @property
    def constants(self) -> Array:
        return lattice_assembly.constants(self.name, f"int{self.bits}")

    @property
    def order(self) -> Array:
        """For each place in the assembly's transform, the place in the standard's."""
        places = self.theirs(np.arange(_POINTS))
        self.loop("nttunpack", places)(1)
        return places


STANDARDS = (Standard("kem", 3329, 16), Standard("dsa", 8380417, 32))


class Peer(NamedTuple):
    loop: Loop
    result: Array
    """After one call."""
    order: Array
    factor: int = 1
    """Its result is the true one times this."""
    results: int = 1
    """How many of the kernel's results one call is worth."""


def forward(standard: Standard, x: Array, _: Array) -> Peer:
    data = standard.theirs(x)
    return Peer(standard.loop("ntt", data, standard.constants), data, standard.order)


def inverse(standard: Standard, x: Array, _: Array) -> Peer:
    data = standard.theirs(x[standard.order])
    return Peer(standard.loop("invntt", data, standard.constants), data, np.arange(_POINTS), 2**standard.bits)


def product(standard: Standard, x: Array, g: Array) -> Peer:
    """What depends on g alone is worked out before the timing, here as in tpcc's prepared call."""
    order, factor = standard.order, pow(2, -standard.bits, standard.modulus)
    left, right = standard.theirs(x[order]), standard.theirs(g[order])
    if standard.name == "dsa":
        return Peer(standard.loop("pointwise", left, right, standard.constants), left, order, factor)
    cached, result = standard.theirs(np.zeros(_POINTS // 2)), standard.theirs(np.zeros(_POINTS))
    standard.loop("poly_mulcache_compute", cached, right, standard.constants)(1)
    operands = [standard.theirs(np.tile(operand, _SUMMED)) for operand in (left, right, cached)]
    loop = standard.loop("polyvec_basemul_acc_montgomery_cached_k3", result, *operands)
    return Peer(loop, result, order, _SUMMED * factor, _SUMMED)


PEERS: dict[str, Callable[[Standard, Array, Array], Peer]] = {
    "ntt": forward,
    "inverse": inverse,
    "base_product": product,
}


def times(standard: Standard, kernel: str, target: str, seconds: float) -> tuple[float, float]:
    samples = "uint16" if standard.bits == 16 else None
    options, name = Options(target, x_type=samples, y_type=samples), f"{standard.name}_{kernel}"
    path = ROOT / f"examples/lattices/ml_{standard.name}.tp"
    translation = translate(Request(path, options, f"mod:{standard.modulus}", kernel=name))
    (loaded,) = load(translation.signatures, translation.source, translation.header)

    x, g = np.random.default_rng(0).integers(standard.modulus, size=(2, _POINTS))
    our_x, y = (aligned_copy(x.astype(f"uint{standard.bits}")) for _ in range(2))
    params = [aligned_copy(g.astype("uint32")) for _ in loaded.signature.params]
    ours = kernel_loop(loaded, y, our_x, params, prepared=loaded.signature.can_prepare)
    peer = PEERS[kernel](standard, x, g)
    ours(1)
    peer.loop(1)
    differences = y[peer.order].astype(object) * peer.factor - peer.result
    if (differences % standard.modulus).any():
        raise SystemExit(f"the results of {name} differ")
    our_time, their_time = best_times([ours, peer.loop], seconds)
    return our_time, their_time / peer.results


def main() -> None:
    report = Report(__doc__)
    if not runs_here("avx2"):
        report.note("This CPU has no AVX2.")
        return
    releases = " and ".join(lattice_assembly.release(standard.name) for standard in STANDARDS)
    report.note(f"{releases}, from awscrt {lattice_assembly.AWSCRT}")
    table = SpeedTable("tpcc", "assembly")
    for target in dict.fromkeys(["avx2", resolve_target("native")]):
        for standard in STANDARDS:
            for kernel in PEERS:
                if report.wants(case := f"ML-{standard.name.upper()} {kernel}, {target}"):
                    found = times(standard, kernel, target, report.seconds)
                    table.row(case, f"mod:{standard.modulus}", *found)
    print()


if __name__ == "__main__":
    main()
