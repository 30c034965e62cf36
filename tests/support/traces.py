"""Runs kernels under qemu, and records the blocks of instructions that each call goes through."""

import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support.toolchains import require, run_tool
from tpcc.runtime.toolchains import TOOLCHAINS

_DRIVER = Path(__file__).with_name("traced_driver.c")
_BLOCK = re.compile(r"^Trace \d+: \S+ \[\w+/(\w+)/.*\] ?(.*)$", re.MULTILINE)


class Core(NamedTuple):
    gcc: str
    """It also builds the driver, and links."""
    triple: str
    flags: tuple
    emulator: tuple
    clang_flags: tuple = ()
    linking: tuple = ("-lgcc",)


def _cortex_m(cpu, *flags):
    for_newlib = ("-fshort-enums", "-isystem", "/usr/lib/arm-none-eabi/include")
    flags = (f"-mcpu={cpu}", "-mthumb", *flags)
    # The board's Cortex-M55 runs the smaller cores' instructions too.
    linking = ("-lgcc", "-Wl,-Ttext-segment=0x60000000,--section-start=.vectors=0")
    return Core(
        "arm-none-eabi-gcc", "arm-none-eabi", flags, TOOLCHAINS["helium"].launcher, for_newlib, linking
    )


def _risc_v(bits, extensions, abi, cpu):
    # Debian has no libgcc for 32 bits, so there a call of it fails to link.
    flags = (f"-march=rv{bits}{extensions}", f"-mabi={abi}", "-mno-relax", "-ffreestanding", "-fno-pie")
    emulator = (f"qemu-riscv{bits}", "-cpu", cpu)
    linking = ("-lgcc",) if bits == 64 else ()
    return Core("riscv64-linux-gnu-gcc", f"riscv{bits}-linux-gnu", flags, emulator, linking=linking)


CORES = {
    "cortex-m0": _cortex_m("cortex-m0"),
    "cortex-m4": _cortex_m("cortex-m4"),
    "cortex-m55": _cortex_m("cortex-m55", "-mfloat-abi=hard"),
    "aarch64": Core("aarch64-linux-gnu-gcc", "aarch64-linux-gnu", (), ("qemu-aarch64",)),
    "rv32imc": _risc_v(32, "imc", "ilp32", "rv32"),
    "rv64gc": _risc_v(64, "gc", "lp64d", "rv64"),
    "rv64gcv": _risc_v(64, "gcv", "lp64d", "rv64,v=true,vext_spec=v1.0,vlen=256"),
}


class Call(NamedTuple):
    y: list
    addresses: list
    """Of each block of instructions that ran, in order. A block ends at a branch."""
    functions: set


def traced_calls(source, signatures, inputs, core, compiler, level, folder):
    """`inputs` has the same number of pairs (x, h) for each kernel. Each pair gets a `Call`."""
    require(core.emulator[0])
    program = _build(source + _table(signatures, len(inputs[0])), core, compiler, level, folder)
    data = b"".join(
        np.array([*x, *h], signature.x.scalar.numpy_name).tobytes()
        for signature, pairs in zip(signatures, inputs, strict=True)
        for x, h in pairs
    )
    output = _run(program, core, data, folder)
    traces = _between_marks((folder / "trace").read_text())
    (folder / "trace").unlink()
    calls, place = [], 0
    for signature, pairs in zip(signatures, inputs, strict=True):
        calls.append([])
        for _ in pairs:
            y = np.frombuffer(output[place : place + signature.y.bytes], signature.y.scalar.numpy_name)
            place += signature.y.bytes
            addresses, functions = zip(*next(traces), strict=True)
            calls[-1].append(Call(y.tolist(), list(addresses), set(functions)))
    return calls


def _run(program, core, data, folder):
    emulator, *options = core.emulator
    command = [emulator, "-d", "exec,nochain", "-D", "trace", *options, program]
    (folder / "input").write_bytes(data)
    with (folder / "input").open("rb") as given, (folder / "output").open("wb") as results:
        subprocess.run(command, stdin=given, stdout=results, cwd=folder, check=True)
    return (folder / "output").read_bytes()


def _build(source, core, compiler, level, folder):
    (folder / "kernels.c").write_text(source, encoding="utf-8")
    command = [core.gcc] if compiler == "gcc" else [compiler, f"--target={core.triple}", *core.clang_flags]
    run_tool(*command, *core.flags, level, "-c", "kernels.c", cwd=folder)
    driver = ("-O1", "-ffreestanding", "-nostdlib", "-static", _DRIVER)
    run_tool(core.gcc, *core.flags, *driver, "kernels.o", *core.linking, "-o", "program", cwd=folder)
    return folder / "program"


def _table(signatures, input_count):
    """The driver's list of kernels. Each has at most one param or second argument, which is h."""
    wrappers, rows = [], []
    for signature in signatures:
        name = signature.name
        others = (*signature.params, *signature.other_arguments)
        arguments = "y, x, h, work" if others else "y, x, work"
        head = f"static void {name}_call(void *y, const void *x, const void *h, void *work)"
        wrappers.append(f"{head} {{ {name}({arguments}); }}")
        h_bytes = sum(other.bytes for other in others)
        rows.append(f"{{{name}_init, {name}_call, {signature.y.bytes}, {signature.x.bytes}, {h_bytes}}},")
    return "\n".join(
        [
            *wrappers,
            "const struct { void (*init)(void *), (*call)(void *, const void *, const void *, void *);",
            "size_t y_bytes, x_bytes, h_bytes; } kernels[] = {",
            *rows,
            f"}};\nconst int kernel_count = {len(rows)}, input_count = {input_count};\n",
        ]
    )


def _between_marks(log):
    blocks = []
    for address, function in _BLOCK.findall(log):
        if function == "trace_begins":
            blocks = []
        elif function == "trace_ends":
            yield blocks
        else:
            blocks.append((address, function))
