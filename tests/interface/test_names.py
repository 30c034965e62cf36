"""Names that C23's headers declare. They work with older C libraries, so they only get a warning."""

import re
import warnings
from pathlib import Path

import pytest

import tpcc
from tests.support.toolchains import require, run_tool
from tpcc.kernel.reserved_names import is_in_later_headers, owner_of

IN_C23 = """
    sinpi cospif atan2pil tanpif16 rsqrtf64x exp10m1 logp1f rootn pownd32 powrd128x compoundnf128 sind64
    fmaximumd32 quantized64 llquantexpd128 encodedecd32 d32addd64 f32encf64 strtod64 strfromencf128 wcstod32
    stdc_bit_width stdc_count_ones_ull ckd_mul memset_explicit free_sized timegm fegetmode mbrtoc8
    BITINT_MAXWIDTH DEC64_MAX FLT32_EPSILON HUGE_VAL_D32 FE_DEC_UPWARD PRIb32
"""
FREE = "fft sinpi2 my_sinpi rootnode power quantizer stdc atomic mtx_mul dec32 DEC32_ROWS FE_ROWS d32 encode"


def test_the_names():
    assert [name for name in IN_C23.split() if not is_in_later_headers(name)] == []
    assert [name for name in FREE.split() if is_in_later_headers(name) or owner_of(name)] == []


def test_every_function_in_this_machines_standard_headers_is_known(tmp_path):
    require("gcc")
    headers = """complex ctype fenv inttypes locale math setjmp signal stdatomic stdbit stdio stdlib string
        threads time uchar wchar wctype"""
    lines = [f"#if __has_include(<{name}.h>)\n#include <{name}.h>\n#endif\n" for name in headers.split()]
    (tmp_path / "all.c").write_text("#define __STDC_WANT_IEC_60559_TYPES_EXT__\n" + "".join(lines))
    declared = set(
        re.findall(r"extern [^;(]*?(\w+) \(", run_tool("gcc", "-std=c2x", "-E", tmp_path / "all.c"))
    )
    assert sorted(name for name in declared if not (owner_of(name) or is_in_later_headers(name))) == []


@pytest.mark.parametrize(
    "arguments",
    [
        ["compile", "-e", "I(2)", "--name", "sinpi"],
        ["compile", "-e", "kernel pi = I(n) for n in [1, 2]", "--prefix", "sin"],
        ["compile", "sinpi.tp"],
        ["check", "sinpi.tp"],
    ],
)
def test_a_name_warns_once_wherever_it_comes_from(arguments, cli):
    Path("sinpi.tp").write_text("I(2)")
    with pytest.warns(UserWarning, match="declare sinpi in C23") as caught:
        cli(*arguments)
    assert len(caught) == 1


def test_the_kernel_keeps_its_name_and_warns_from_the_cache_too():
    for _ in range(2):
        with pytest.warns(UserWarning, match="ckd_add"):
            assert tpcc.compile("I(2)", name="ckd_add", target="scalar").name == "ckd_add"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tpcc.compile("I(2)", name="sinpi", prefix="my_", target="scalar")
