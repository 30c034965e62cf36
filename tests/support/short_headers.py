"""Copies of gcc's x86 headers without the intrinsics that no target prints.

Reading all of <immintrin.h> is most of the time that gcc takes to build a small kernel. A kernel that calls
an intrinsic which `intrinsics_of` has missed does not build with these copies.
"""

import re
import shutil
import subprocess
from pathlib import Path

from tests.support.intrinsics import intrinsics_of
from tpcc.backends.isa.targets import TARGETS

_FUNCTION = re.compile(r"(?m)^extern __inline .*\n(?:__attribute__.*\n)?(_\w+) ?\((?:.*\n)+?\}\n")
_NAME = re.compile(r"\b_\w+")
_SAME_COMPILER = """\
#if __GNUC__ == {major} && __GNUC_MINOR__ == {minor} && !__clang__ && __x86_64__ && __linux__
{text}
#elif __has_include_next(<{name}>)
#include_next <{name}>
#endif
"""


def write_short_headers(folder):
    """Writes none unless cc is gcc for x86."""
    if not shutil.which("cc"):
        return
    version = re.fullmatch(r"(\d+)\.(\d+)\.\d+", _answer("-dumpfullversion"))
    texts = {
        p.name: p.read_text("utf-8") for p in Path(_answer("-print-file-name=include")).glob("*intrin.h")
    }
    if not version or "immintrin.h" not in texts:
        return
    needed = _needed("\n".join(texts.values()))
    for name, text in texts.items():
        short = _FUNCTION.sub(lambda function: function[0] if function[1] in needed else "", text)
        if short != text:
            copy = _SAME_COMPILER.format(major=version[1], minor=version[2], text=short, name=name)
            (folder / name).write_text(copy, encoding="utf-8")


def _needed(text):
    """The intrinsics that a target prints, and all that they call."""
    uses = {}
    for function in _FUNCTION.finditer(text):
        uses[function[1]] = uses.get(function[1], "") + function[0]
    rest = _FUNCTION.sub("", text).replace("\\\n", "")
    for name, body in re.findall(r"(?m)^# *define (\w+)(.*)", rest):
        uses[name] = uses.get(name, "") + body
    # Functions that are written in another way stay, so what they call must stay too.
    pending = set(_NAME.findall(re.sub(r"(?m)^#.*", "", rest)))
    for name, target in TARGETS.items():
        if target.architecture == "x86":
            pending |= intrinsics_of(name)
    needed = set()
    while pending:
        needed |= pending
        pending = {used for name in pending for used in _NAME.findall(uses.get(name, ""))} - needed
    return needed


def _answer(question):
    return subprocess.run(["cc", question], capture_output=True, text=True).stdout.strip()
