import re

import pytest

import tpcc
from tests.support.catalog import check_against_interpreter, translated
from tests.support.toolchains import run_tool, sampled

STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror")


def assert_builds(source):
    for language in (["gcc", "-xc", "-std=c99"], ["g++", "-xc++"]):
        run_tool(*language, *STRICT, "-fsyntax-only", "-", input=source, encoding="utf-8")


def test_params_come_in_the_order_of_declaration():
    text = "param b[4]; param unused[2]; param real a[4]; kernel k = Diag(a) * F(4) * Diag(b)"
    assert (
        "void k(float *y, const float *x, const float *param_b, const float *param_a, void *work);"
        in translated(text, "complex64").header
    )
    assert (
        "void k(double *y_re, double *y_im, const double *x_re, const double *x_im, "
        "const double *param_b_re, const double *param_b_im, const double *param_a, void *work);"
    ) in translated(text, layout="split").header


def test_every_name_in_the_header_starts_with_the_kernels():
    header = re.sub(
        r"(?s)/\*.*?\*/", "", translated("param h[16]; kernel fir = Circulant(h)", algorithm="fft").header
    )
    assert all(name.startswith("FIR_") for name in re.findall(r"#define (\w+)", header))
    functions = re.findall(r"(\w+)\(", header)
    assert functions == ["fir_work_bytes", "fir_init", "fir", "fir_prepare", "fir_prepared"]
    assert "restrict" not in header


def test_the_comment_gives_the_definition():
    header = translated("RDFT(10)", "float32").header
    for fact in (
        "12 x 10",
        "A = RDFT(10)",
        "sign -1, no scale",
        "x: 10 values of type float",
        "1 byte of work",
    ):
        assert fact in header


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("kernel k = F(8)", {}),
        ("param h[8]; param real g[8]; kernel x = Diag(h) * F(8) * Diag(g)", {"layout": "split"}),
        ("param A[2, 3]; kernel work = A", {"dtype": "mod:7"}),
    ],
)
def test_the_call_in_the_comment_can_be_copied(text, options, tmp_path):
    source = translated(text, **options).source
    call = re.search(r"(?s) \*     static .*?(?= \*/)", source)[0].replace(" *   ", "")
    (tmp_path / "main.c").write_text(f"{source}\nint main(void)\n{{\n{call}}}\n", encoding="utf-8")
    run_tool("cc", *STRICT, "main.c", "-lm", cwd=tmp_path)
    run_tool(tmp_path / "a.out")


@pytest.mark.parametrize(
    ("dtype", "scalar"),
    [
        pytest.param("complex128", "double", marks=pytest.mark.full),
        ("float32", "float"),
        pytest.param("mod:65537", "uint32_t", marks=pytest.mark.full),
    ],
)
def test_the_work_area_is_declared_with_the_type_that_the_kernel_reads(dtype, scalar):
    translation = translated("param h[16]; Circulant(h)", dtype, target="portable", algorithm="fft")
    length = f"KERNEL_WORK_BYTES / sizeof ({scalar}) + 1"
    assert f"static {scalar} work[{length}];" in translation.header
    # A character type may read any object.
    casts = re.findall(r"\(([\w ]+) \*\)(?:\(void \*\)\(\(char \*\))?work\b", translation.source)
    assert set(casts) == {scalar, "unsigned char"}
    enough = f"typedef char enough[sizeof({scalar}[{length}]) >= KERNEL_WORK_BYTES ? 1 : -1];"
    assert_builds(translation.header + enough)


@pytest.mark.parametrize(
    ("text", "options", "spreads"),
    [
        ("Conv(h, 1000)", {}, True),
        pytest.param("Conv(h, 1000)", {"algorithm": "overlap-save"}, True, marks=pytest.mark.full),
        ("Circulant([1, 2, 3, 4, 5, 6]) ⊗ I(2)", {"algorithm": "winograd"}, True),
        ("Conv(h, 1000)", {"algorithm": "direct"}, False),
        pytest.param("Conv(h, 1000)", {"dtype": "mod:998244353"}, False, marks=pytest.mark.full),
        ("Conv([1, 2], 97) * F(97)", {}, False),
    ],
)
def test_the_comment_says_where_a_nan_spreads(text, options, spreads):
    header = translated(f"param h[64]; {text}", target="scalar", **options).header
    comment = " ".join(header.split("computes y")[1].replace(" * ", " ").split())
    assert ("NaN" in comment, "--algorithm direct" in comment) == (spreads, spreads)


@pytest.mark.parametrize(
    "name",
    [
        "int",
        "class",
        "restrict",
        "main",
        "sin",
        "y1",
        "cosf",
        "j0",
        "index",
        "free",
        "size_t",
        "linux",
        "NULL",
        "_fft",
        "vaddq_f32",
        "atomic",
    ],
)
def test_a_name_that_c_or_cpp_cannot_take_is_refused(name):
    with pytest.raises(tpcc.Error, match=f"cannot be named {name}"):
        translated(f"kernel {name} = F(4)")


@pytest.mark.parametrize("prefix", ["2", "a-", "a b", "é", "*/"])
def test_a_prefix_must_make_a_c_name(prefix):
    with pytest.raises(tpcc.Error, match="cannot name a C function"):
        translated("F(4)", prefix=prefix)


def test_a_prefix_mends_a_reserved_name():
    assert "void my_sin(" in translated("kernel sin = F(4)", prefix="my_").header


@pytest.mark.parametrize("stem", ["main", "sin", "2d", "_x", "größe", "a*b??"])
def test_any_file_stem_becomes_a_c_name(stem, tmp_path):
    (tmp_path / f"{stem}.tp").write_text("F(4)")
    assert_builds(translated(tmp_path / f"{stem}.tp", target="scalar").source)


@pytest.mark.parametrize("other", ["a_init", "a_work_bytes", "A", "A_ROWS"])
def test_names_that_clash_are_refused(other):
    with pytest.raises(tpcc.Error, match=f"kernels a and {other} both need"):
        translated(f"kernel a = F(4); kernel {other} = F(4)")


def test_a_name_that_clashes_with_a_static_is_refused():
    static = re.search(r"\ba_\w+", translated("kernel a = F(256)").codes[0].definitions)[0]
    with pytest.raises(tpcc.Error, match="both need"):
        translated(f"kernel a = F(256); kernel {static} = F(4)")


@pytest.mark.parametrize("target", sampled(["scalar", "native"], "scalar"))
def test_names_that_the_c_uses_inside_can_name_kernels(target):
    names = ["x", "y", "work", "param0", "i", "t0", "step", "count", "params", "entry", "filter", "fft"]
    translation = translated(
        "param h[8]\n" + "\n".join(f"kernel {name} = F(8) * Diag(h)" for name in names), target=target
    )
    assert_builds(translation.source)
    check_against_interpreter(translation)


@pytest.mark.parametrize("names", [["int", "x", "work", "NULL"], ["h", "h_re", "_", "a__b"]])
def test_a_params_name_never_breaks_the_c(names):
    kinds = ["complex", "real", "complex", "complex"]
    text = "".join(f"param {kind} {name}[2]\n" for kind, name in zip(kinds, names, strict=True))
    translation = translated(
        text + " * ".join(f"Diag({name})" for name in names), layout="split", target="scalar"
    )
    assert_builds(translation.source)
    check_against_interpreter(translation)


def test_a_file_name_stays_text(tmp_path):
    path = tmp_path / "a\n#error \u202e??\\.tp"
    path.write_text("kernel k = F(4)")
    assert_builds(translated(path, target="scalar").source)
