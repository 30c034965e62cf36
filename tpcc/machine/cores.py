"""Finds the figures for a target in a CPU's profile. `generic` supplies those that the profile lacks."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.cpu import Caches, Core, Cpu, Pipes
from tpcc.machine.prices import prices_on
from tpcc.machine.profiles import shipped
from tpcc.machine.registers import Register
from tpcc.machine.target import Target


def core_for(target: Target, cpu: Cpu) -> Core:
    cores = (*cpu.cores, *shipped("generic").cores)
    if target.core_kind is None:
        # Such a target is plain C for any processor, so the first core with caches serves.
        return next(core for core in cores if core.caches)
    return next(core for core in cores if core.kind == target.core_kind)


def usual_caches() -> Caches:
    return next(core.caches for core in shipped("generic").cores if core.caches)


@lru_cache(maxsize=1 << 10)
def priced_registers(target: Target, scalar: ScalarType, cpu: Cpu) -> tuple[Register, ...]:
    core = core_for(target, cpu)
    pipes = (*core.pipes, *core_for(target, shipped("generic")).pipes)
    return tuple(
        replace(register, prices=prices_on(core, _nearest(pipes, register), register.effort))
        for register in target.registers[scalar]
    )


def _nearest(pipes: tuple[Pipes, ...], register: Register) -> Pipes:
    """The pipes whose width is nearest to the register's. Among equals the first wins."""
    # The registers of `xmp` are arrays, which scalar code works through.
    is_in_memory = register.strided and not register.scalable
    is_scalar = register.lanes == 1 or is_in_memory
    bits = 0 if is_scalar else register.lanes * register.scalar.register_bits
    return min(pipes, key=lambda each: abs(each.bits - bits))
