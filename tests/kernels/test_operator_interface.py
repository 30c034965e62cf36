"""The C interface of operators: the order of the arguments, their names, and calls in place."""

import re

import numpy as np
import pytest

import tpcc
from tests.support.catalog import translated
from tests.support.checked_kernels import check_kernels
from tests.support.toolchains import run_tool, sampled

STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror")
MIX = "param real h[4]; kernel k(real a[4], complex b[4], real c[1]) = (a - h) * b + c"
COUNT = 37


def output_of(source, body, folder):
    """The numbers that `body` shows, as the main function of a program with the kernels' source."""
    show = '#define SHOW(a, n) for (int k_ = 0; k_ < (n); k_++) printf("%.17g\\n", (a)[k_])'
    program = f"{source}\n#include <stdio.h>\n{show}\nint main(void)\n{{\n{body}\nreturn 0;\n}}\n"
    (folder / "main.c").write_text(program, encoding="utf-8")
    run_tool("cc", *STRICT, "main.c", "-lm", cwd=folder)
    return np.array(run_tool(folder / "a.out").split(), float)


def c_array(name, values):
    scalars = np.ascontiguousarray(values).view(float).ravel().tolist()
    return f"static double {name}[] = {{{', '.join(map(repr, scalars))}}};"


@pytest.mark.parametrize("target", sampled(["scalar", "native", "portable"], "native"))
def test_c_calls_follow_the_documented_order(target, tmp_path):
    generator = np.random.default_rng(0)
    a, c, h = (generator.standard_normal(shape) for shape in [(COUNT, 4), (COUNT, 1), 4])
    b = generator.standard_normal((COUNT, 8)).view(complex)
    arrays = {"a": a, "b": b, "c": c, "h": h, "at": a.T, "bt": b.T}
    calls = {
        "k(y, a, b, c, h, work)": ((a - h) * b + c)[0],
        "k_prepare(h, work); k_prepared(y, a + 4, b, c, work)": (a[1] - h) * b[0] + c[0],
        "k_prepared_batch(y, a, b, c, N, 4, 4, 4, 1, 1, 1, 1, 1, work)": (a - h) * b + c,
        "k_batch(y, a, b, c, h, N, 4, 4, 0, 1, 1, 1, 1, 1, work)": (a - h) * b[0] + c,
        "k_batch(y, a, b, c + N - 1, h, N, 4, 0, 4, -1, 1, 1, 1, 1, work)": (a[0] - h) * b + c[::-1],
        "k_batch(y, at, bt, c, h, N, 1, 1, 1, 1, N, N, N, N, work)": ((a - h) * b + c).T,
        "k_batch(y, a, bt, c, h, N, 4, 4, 1, 0, 1, 1, N, 1, work)": (a - h) * b + c[0],
    }
    body = [f"enum {{ N = {COUNT} }};", "static double y[N * K_Y_SCALARS], work[K_WORK_BYTES / 8 + 1];"]
    body += [*(c_array(name, values) for name, values in arrays.items()), "k_init(work);"]
    body += [f"{call}; SHOW(y, {2 * y.size});" for call, y in calls.items()]
    source = translated(MIX, "float64", target=target, batch=True).source
    expected = np.concatenate([y.ravel() for y in calls.values()])
    np.testing.assert_allclose(
        output_of(source, "\n".join(body), tmp_path).view(complex), expected, atol=1e-13
    )


@pytest.mark.parametrize("target", sampled(["scalar", "native"], "native"))
@pytest.mark.parametrize("step", sampled([4, 5], 4))
def test_a_batch_in_place_may_change_its_kind(target, step, tmp_path):
    text = """
        kernel widen(real a[8], real g[1]) = as_complex(a) * g
        kernel grow(real a[4], real g[1]) = F(4) * a * g
        kernel shrink(complex a[4], real g[1]) = real(a) * imag(F(4) * a) * g
    """
    data = np.random.default_rng(0).standard_normal((COUNT, 2 * step))
    z = data.view(complex)[:, :4]
    cases = [
        ("widen", step, 2 * step, (3 * z).view(float)),
        ("grow", step, 2 * step, (3 * np.fft.fft(data[:, :4])).view(float)),
        ("shrink", 2 * step, step, 3 * z.real * np.fft.fft(z).imag),
    ]
    body = ["const double g = 3;"]
    for name, y_step, a_step, _ in cases:
        body += [
            f"{{ {c_array('v', data)} static double work[{name.upper()}_WORK_BYTES / 8 + 1];",
            f"{name}_init(work); {name}_batch(v, v, &g, {COUNT}, {y_step}, {a_step}, 0, 1, 1, 1, work);",
            f"SHOW(v, {data.size}); }}",
        ]
    source = translated(text, "float64", target=target, batch=True, in_place=True).source
    found = output_of(source, "\n".join(body), tmp_path).reshape(len(cases), *data.shape)
    for (*_, expected), rows in zip(cases, found, strict=True):
        np.testing.assert_allclose(rows[:, : expected.shape[1]], expected, atol=1e-13)


@pytest.mark.parametrize(
    ("first", "second", "pointers", "macros"),
    [
        ("a", "b", "arg_a arg_b", "A B"),
        ("x", "y", "arg_x arg_y", "ARG_Y"),
        ("work", "x", "arg_work arg_x", "WORK ARG_X"),
        ("int", "count", "arg_int arg_count", "INT COUNT"),
        ("a", "A", "arg_a arg_A", "ARG0 ARG1"),
        ("a", "a_step", "arg0 arg1", "A A_STEP"),
        ("a", "a_copy", "arg0 arg1", "A A_COPY"),
        ("y", "arg_y", "arg_y arg_arg_y", "ARG0 ARG1"),
        ("a_", "b", "arg0 arg1", "ARG0 ARG1"),
        ("α", "b", "arg0 arg1", "ARG0 ARG1"),
    ],
)
def test_any_names_of_arguments_give_sound_c(first, second, pointers, macros, tmp_path):
    text = f"kernel k({first}[2], {second}[3]) = sum({first}) * {second}"
    translation = translated(text, "float64", target="scalar", batch=True)
    one, other = pointers.split()
    assert f"void k(double *y, const double *{one}, const double *{other}, void *work);" in translation.header
    sizes = dict(re.findall(r"#define K_(\w+)_SCALARS (\d+)", translation.header))
    assert list(sizes) == ["Y", "X", *macros.split()]
    assert (sizes["X"], sizes[macros.split()[-1]]) == ("2", "3")
    if second.isascii():
        assert f"{second} ({other}): 3 values" in translation.header
    call = re.search(r"(?s) \*     static .*?(?= \*/)", translation.source)[0].replace(" *   ", "")
    output_of(translation.source, call, tmp_path)


def test_a_macro_of_an_argument_may_clash_with_another_kernel():
    with pytest.raises(tpcc.Error, match="k and k_a both need the C name K_A_X_SCALARS"):
        translated("kernel k(a_x[2], b[2]) = a_x * b; kernel k_a = F(2)", target="scalar")


def test_the_macros_of_a_family_are_the_largest():
    text = "kernel k(a[n], real b[8 - n]) = sum(a) * b for n in [2, 5]"
    header = translated(text, "complex64", target="scalar").header
    for line in ["K_COLS 5", "K_A_SCALARS 10", "K_B_SCALARS 6", "K_Y_SCALARS 12", "b (arg_b): 6, 3 values"]:
        assert line in header


@pytest.mark.parametrize("target", sampled(["scalar", "sse2", "avx2", "avx512", "neon"], "sse2"))
@pytest.mark.parametrize(
    "text",
    sampled([MIX, "kernel k(complex a[3], real b[5]) = [real(a), b * b]", "kernel k(z[4]) = z * z"], MIX),
)
def test_the_entry_points_stay_inside_their_arrays(text, target):
    check_kernels(translated(text, "float64", target=target, batch=True, in_place=True).codes)
