"""The processor, and the cores and instructions that this process may use, found without a C compiler.

The instructions are not read from /proc/cpuinfo, which under an emulator describes the real machine.
"""

from __future__ import annotations

import ctypes
import os
import platform
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module

# Each feature's place in glibc's copy of CPUID: the leaf (0 for leaf 1, 1 for leaf 7), the register
# (0 to 3 for EAX to EDX) and the bit.
_GLIBC_PLACES = {
    "sse2": (0, 3, 26),
    "avx": (0, 2, 28),
    "fma": (0, 2, 12),
    "avx2": (1, 1, 5),
    "avx512f": (1, 1, 16),
    "avx512dq": (1, 1, 17),
    "avx512bw": (1, 1, 30),
    "avx512vl": (1, 1, 31),
}
# Linux's key for the CPU's extensions, in `getauxval`.
_AT_HWCAP = 16
_NUMPY_CORE = "numpy._core._multiarray_umath"
_NUMPY_MASKS = {"NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"}
# The families with one design of core. Family 25 has both Zen 3 and Zen 4, and Intel's family 6 has dozens.
_UNIFORM_FAMILIES = {"AuthenticAMD 26"}
_LONGEST_SYSCTL = 256


def architecture() -> str:
    """The architecture of this process, which may not be the operating system's."""
    name = platform.machine().lower()
    if sys.platform == "win32":
        # An x86 Python also runs on ARM machines.
        return "aarch64" if "(arm64)" in sys.version.lower() else "x86"
    if name in ("x86_64", "amd64", "x86", "i386", "i486", "i586", "i686"):
        return "x86"
    if name in ("aarch64", "arm64"):
        is_64_bit_process = sys.maxsize > 2**32
        return "aarch64" if is_64_bit_process else "arm"
    if name == "riscv64" and sys.platform == "linux":
        # Bit 0 stands for the extension A, bit 1 for B, and so on. V is the vector extension.
        extensions = ctypes.CDLL(None).getauxval(_AT_HWCAP)
        vector_bit = 1 << (ord("v") - ord("a"))
        return "rvv" if extensions & vector_bit else name
    return name


@cache
def processor() -> str:
    """This machine's processor, as a profile's `models` name it. Empty if the system does not say.

    On x86 it is the vendor and the family, and the model where a family has several designs of core:
    "AuthenticAMD 26" or "GenuineIntel 6 143". On Arm it is the implementer and the part: "Arm 0x41 0xd4f".
    """
    if sys.platform == "win32":
        return processor_in_identifier(os.environ.get("PROCESSOR_IDENTIFIER", ""))
    if sys.platform == "darwin":
        return _processor_of_mac()
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
            return processor_in_cpuinfo(file)
    except OSError:
        return ""


def processor_in_cpuinfo(lines: Iterable[str]) -> str:
    found: dict[str, str] = {}
    for line in lines:
        key, _, value = line.partition(":")
        found[key.strip()] = value.strip()
        # One core is enough, and Linux takes a while to describe each.
        if {"vendor_id", "cpu family", "model"} <= found.keys():
            return _x86_processor(found["vendor_id"], found["cpu family"], found["model"])
    # Where the cores differ, the last is usually a large one.
    if {"CPU implementer", "CPU part"} <= found.keys():
        return f"Arm {found['CPU implementer']} {found['CPU part']}"
    # RISC-V names its core under this key.
    return found.get("uarch", "")


def processor_in_identifier(text: str) -> str:
    """Windows writes "AMD64 Family 26 Model 2 Stepping 1, AuthenticAMD"."""
    found = re.fullmatch(r"(?:x86|AMD64|Intel64) Family (\d+) Model (\d+) .*, (\w+)", text)
    return _x86_processor(found[3], found[1], found[2]) if found else ""


def _x86_processor(vendor: str, family: str, model: str) -> str:
    name = f"{vendor} {family}"
    return name if name in _UNIFORM_FAMILIES else f"{name} {model}"


def _processor_of_mac() -> str:
    if architecture() != "x86":
        # An "Apple M2 Pro" has the cores of an "Apple M2".
        return " ".join(_sysctl_text("machdep.cpu.brand_string").split()[:2])
    family, model = (sysctl_number(f"machdep.cpu.{key}") for key in ("family", "model"))
    return _x86_processor(_sysctl_text("machdep.cpu.vendor"), str(family), str(model))


def sysctl_number(name: str) -> int:
    """On macOS. 0 if there is no such value."""
    return int.from_bytes(_sysctl(name), "little")


def _sysctl_text(name: str) -> str:
    return _sysctl(name).rstrip(b"\0").decode("ascii", "replace")


def _sysctl(name: str) -> bytes:
    """All zeros if there is no such value."""
    value = ctypes.create_string_buffer(_LONGEST_SYSCTL)
    size = ctypes.c_size_t(len(value))
    ctypes.CDLL(None).sysctlbyname(name.encode(), value, ctypes.byref(size), None, ctypes.c_size_t(0))
    return value.raw


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def x86_features() -> frozenset[str]:
    """The features that the CPU has, and whose registers the operating system saves."""
    features = _from_glibc() or _from_numpy()
    # This lets a machine that has AVX-512 test what most machines do.
    if os.environ.get("TPCC_HIDE_AVX512"):
        return frozenset(name for name in features if not name.startswith("avx512"))
    return features


def _from_glibc() -> frozenset[str]:
    """Empty without glibc 2.33 or later. <sys/platform/x86.h> declares the function."""
    if sys.platform != "linux":
        return frozenset()
    try:
        leaf = ctypes.CDLL(None)["__x86_get_cpuid_feature_leaf"]
    except (AttributeError, OSError):
        return frozenset()
    # The result has eight words: EAX to EDX as the CPU gave them, then again with only the usable features.
    leaf.restype = ctypes.POINTER(ctypes.c_uint * 8)

    def is_usable(index: int, register: int, bit: int) -> bool:
        usable = leaf(index).contents[4:]
        return bool(usable[register] & (1 << bit))

    return frozenset(name for name, place in _GLIBC_PLACES.items() if is_usable(*place))


def _from_numpy() -> frozenset[str]:
    names = [name for name, usable in import_module(_NUMPY_CORE).__cpu_features__.items() if usable]
    if _NUMPY_MASKS & os.environ.keys():
        # These settings are for NumPy's own loops, but also hide features. So ask a Python without them.
        import subprocess

        script = f"from {_NUMPY_CORE} import __cpu_features__ as found; print(*filter(found.get, found))"
        unmasked = {name: value for name, value in os.environ.items() if name not in _NUMPY_MASKS}
        # The child takes our sys.path from its arguments, so that it finds the same NumPy.
        command = [sys.executable, "-c", f"import sys; sys.path[:] = sys.argv[1:]; {script}", *sys.path]
        names += subprocess.run(command, env=unmasked, capture_output=True, text=True).stdout.split()
    return frozenset(name.lower().replace("fma3", "fma") for name in names)
