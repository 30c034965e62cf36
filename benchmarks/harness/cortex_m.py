"""Builds a program for a Cortex-M core, and counts its instructions in the emulator Unicorn.

The program defines `setup(void)` and `run(y, x)`. Only `run` is counted.
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile

from harness.counted import CALLER
from tpcc.pipeline import Translation

COMPILER = "arm-none-eabi-gcc"
CORES = {
    "M0": ["-mcpu=cortex-m0", "-mthumb"],
    "M4F": ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"],
}
_SECTIONS = ["-ffunction-sections", "-fdata-sections"]
_LINK = ["-nostartfiles", "-Wl,--gc-sections,--entry=run,--undefined=setup"]
_RETURN, _X, _Y, _STACK = 0x100, 0x200000, 0x300000, 0x400000


class Figures(NamedTuple):
    instructions: int
    flash: int
    stack: int
    x: bytes
    y: bytes
    """The memory at x and y after the run."""
    by_function: Mapping[str, int]


def version() -> str:
    if not shutil.which(COMPILER):
        raise SystemExit("This benchmark needs Debian's gcc-arm-none-eabi, or its like.")
    return subprocess.check_output([COMPILER, "-dumpfullversion"], text=True).strip()


def compiled(core: str, source: Path, flags: Sequence[str], output: Path) -> Path:
    if not output.exists():
        output.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run([COMPILER, *CORES[core], *_SECTIONS, *flags, "-c", source, "-o", output], check=True)
    return output


def of_kernel(core: str, translation: Translation, x: bytes, flags: Sequence[str] = ("-O2",)) -> Figures:
    return of_program(core, f"{translation.source}\n#include <stdint.h>{CALLER}", flags, x)


def of_program(
    core: str, source: str, flags: Sequence[str], x: bytes, objects: Sequence[Path] = ()
) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "main.c").write_text(source, encoding="utf-8")
        command = [COMPILER, *CORES[core], *_SECTIONS, *flags, *_LINK, "main.c", *map(str, objects), "-lm"]
        subprocess.run([*command, "-o", "main.elf"], cwd=folder, check=True)
        with Path(folder, "main.elf").open("rb") as file:
            return _emulated(ELFFile(file), x)


def _emulated(program: Any, x: bytes) -> Figures:
    # Its own annotations are those of its first release.
    unicorn = import_module("unicorn")
    machine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    # The M4 runs the M0's instructions too.
    machine.ctl_set_cpu_model(unicorn.arm_const.UC_CPU_ARM_CORTEX_M4)
    machine.mem_map(0, _STACK)
    stored = [s for s in program.iter_sections() if s["sh_addr"] and s["sh_type"] == "SHT_PROGBITS"]
    for section in stored:
        machine.mem_write(section["sh_addr"], section.data())
    symbols = program.get_section_by_name(".symtab").iter_symbols()
    functions = {s.name: s["st_value"] for s in symbols if s["st_info"]["type"] == "STT_FUNC"}

    def call(name: str) -> None:
        for register, value in (("R0", _Y), ("R1", _X), ("SP", _STACK), ("LR", _RETURN | 1)):
            machine.reg_write(getattr(unicorn.arm_const, f"UC_ARM_REG_{register}"), value)
        machine.emu_start(functions[name], _RETURN)

    call("setup")
    room = 1 << 14
    machine.mem_write(_X, x)
    machine.mem_write(_STACK - room, b"\xa5" * room)
    blocks: Counter[tuple[int, int]] = Counter()
    machine.ctl_flush_tb()
    machine.hook_add(unicorn.UC_HOOK_BLOCK, lambda _, start, size, __: blocks.update([(start, size)]))
    call("run")
    by_function: Counter[str] = Counter()
    for (start, size), times in blocks.items():
        owner = max((address, name) for name, address in functions.items() if address <= start + 1)[1]
        by_function[owner] += times * _instructions(machine.mem_read(start, size))
    stack = len(bytes(machine.mem_read(_STACK - room, room)).lstrip(b"\xa5"))
    x_after, y = (bytes(machine.mem_read(start, 4 * len(x))) for start in (_X, _Y))
    return Figures(by_function.total(), sum(s["sh_size"] for s in stored), stack, x_after, y, by_function)


def _instructions(code: bytearray) -> int:
    """A Thumb instruction has a second half if its top five bits are 0b11101 or more."""
    count = place = 0
    while place < len(code):
        count, place = count + 1, place + (4 if code[place + 1] >> 3 >= 0b11101 else 2)
    return count
