"""Counts and strides that are known only at run time: through the stages, past the checkers, and into C."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from tests.support.c_jobs import Job, run_jobs
from tests.support.differential import TARGETS
from tests.support.lowering import checked_stages, start
from tests.support.toolchains import sampled, toolchain_for
from tpcc.ir.check_loops import check_loops
from tpcc.ir.check_passes import Unsound, check_passes
from tpcc.ir.ports import Ports, Rows
from tpcc.ir.printing import sections
from tpcc.ir.routines import Single
from tpcc.ir.symbols import Distance, RunTimeLoop, Symbol
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.lower.stages import schedule
from tpcc.machine.lowering import Lowering
from tpcc.pipeline import translate
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner

WIDTH = 8
IMAGES = Symbol("images", typical=1, least=0)
VECTORS = Symbol("vectors", typical=WIDTH, multiple_of=WIDTH, least=0)
SCRAMBLE = [5, 0, 9, 3, 11, 1, 7, 10, 2, 8, 4, 6]
TAPS = np.array([0.5, -1, 2, 0.25, 3])
MATRICES = {
    f"F(12) * Pick(12, {SCRAMBLE})": np.fft.fft(np.eye(12)[SCRAMBLE], axis=0),
    "F(64)": np.fft.fft(np.eye(64)),
    "J(12)": np.eye(12)[::-1],
    "Conv(h, 20)": scipy.linalg.convolution_matrix(TAPS, 20),
}


def in_images(program, along):
    """Makes a program for WIDTH complex vectors take all the rows, or all the columns, of several images."""

    def port(side, given, elements):
        pitch = Symbol(f"{side}_pitch", typical=256)
        next_image = Distance(1, Symbol(f"{side}_image", typical=1 << 15))
        if along == "rows":
            rows, next_tile = Rows(elements // WIDTH, pitch), Distance(WIDTH, pitch)
        else:
            rows, next_tile = Rows(WIDTH, pitch), Distance(2 * WIDTH)
        return given._replace(rows=rows, steps=(next_image, next_tile))

    x = port("x", program.ports.x, program.formula.cols)
    y = port("y", program.ports.y, program.formula.rows)
    loops = RunTimeLoop(IMAGES), RunTimeLoop(VECTORS, step=WIDTH)
    return replace(program.restarted(), ports=Ports(x, y, loops=loops))


def tile_text(matrix, along):
    tile = f"I({WIDTH}) ⊗ ({matrix})" if along == "rows" else f"({matrix}) ⊗ I({WIDTH})"
    return f"param real h[{len(TAPS)}]; kernel k = {tile}" if "h" in matrix else f"kernel k = {tile}"


def translated_for_images(matrix, along, options):
    """The C takes the run-time values from global variables of their names."""

    def derived(definition, target, options):
        derivation = derive(definition, target, options, Planner(20).decide, Lowering())
        program = in_images(derivation.program, along)
        list(checked_stages(program))
        return replace(derivation, routine=Single(schedule(program)))

    translation = translate(Request(tile_text(matrix, along), options, "complex64"), derived=derived)
    names = "images, vectors, x_pitch, y_pitch, x_image, y_image"
    return replace(
        translation,
        header=f"{translation.header}\nextern long {names};\n",
        source=f"long {names};\n{translation.source}",
    )


def embedded(images, gap):
    """The images, with NaNs after each row and a row of them after each image."""
    count, height, width = images.shape
    whole = np.full((count, height + 1, width + gap), np.nan, np.complex64)
    whole[:, :height, :width] = images
    return whole


def check_against_numpy(matrix, along, options):
    dense = MATRICES[matrix]
    rng = np.random.default_rng(1)
    jobs, expected = [], []
    for images, vectors, gap in (1, WIDTH, 0), (3, 5 * WIDTH, 3), (0, WIDTH, 1), (2, 0, 1):
        shape = max(images, 1), dense.shape[1], max(vectors, 1)
        x = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        y = dense @ x
        if along == "rows":
            x, y = x.swapaxes(1, 2), y.swapaxes(1, 2)
        x, y = embedded(x, gap), embedded(y, gap if options.in_place else 2 * gap)
        before = x.copy() if options.in_place else np.full_like(y, np.nan)
        expected.append(y if images and vectors else before)
        arrays = {"x": x.view("float32"), "y": before.view("float32"), "h": TAPS.astype("float32")}
        lines = [f"images = {images}, vectors = {vectors};", "k_init(work);"]
        for side in "xy":
            _, height, pitch = arrays[side].shape
            lines.append(f"{side}_pitch = {pitch}, {side}_image = {height * pitch};")
        source = "y" if options.in_place else "x"
        lines.append(f"k(y, {source}, h, work);" if "h" in matrix else f"k(y, {source}, work);")
        jobs.append(Job(arrays, lines, "K_WORK_BYTES"))
    translation = translated_for_images(matrix, along, options)
    for arrays, y in zip(run_jobs(translation, toolchain_for(options.target), jobs), expected, strict=True):
        # NaNs must match too: nothing between the rows is written, and none of it reaches a result.
        np.testing.assert_allclose(arrays["y"].view("complex64"), y.ravel(), atol=2e-5, equal_nan=True)


@pytest.mark.parametrize("along", ["rows", "columns"])
@pytest.mark.parametrize("target", sampled([t for t in TARGETS if t != "portable"], "sse2", "xmp"))
def test_the_c_takes_any_count_and_any_stride(target, along, few):
    for matrix in few(MATRICES, 1):
        check_against_numpy(matrix, along, Options(target))


@pytest.mark.parametrize("matrix", sampled(["J(12)", "F(64)"], "J(12)"))
@pytest.mark.parametrize("along", sampled(["rows", "columns"], "columns"))
def test_y_may_be_x(matrix, along):
    check_against_numpy(matrix, along, Options("sse2", in_place=True))


def test_a_param_is_prepared_outside_the_run_time_loops():
    text = f"param h[16]; Diag(apply(F(16), h)) ⊗ I({WIDTH})"
    *_, (_, program) = checked_stages(in_images(start(text, "complex64", "sse2"), "columns"))
    assert {(pass_.phase, len(pass_.run_time_loops)) for pass_ in program.passes} == {
        ("prepare", 0),
        ("call", 2),
    }
    assert [parameter.name for parameter in program.module.entries["prepare"].parameters] == ["param_h", "w"]


def test_a_step_must_divide_what_is_known_of_the_count():
    with pytest.raises(ValueError, match="vectors is not known to be a multiple of 16"):
        RunTimeLoop(VECTORS, step=16)


@pytest.fixture(scope="module")
def program():
    *_, (_, last) = checked_stages(
        in_images(start(tile_text("F(2)", "columns"), "complex64", "sse2"), "columns")
    )
    return last


def test_the_printer_shows_the_symbols(program):
    lines = sections(program)["passes"]
    assert lines[2:4] == ["  for r0 < images", "  for r1 < vectors / 8"]
    assert "  load x[x_pitch + 2 * i0 + i1]" in lines


def with_only_pass(program, pass_):
    (old,) = program.passes
    return replace(program, passes=[pass_], segments={pass_: program.segments[old]}, bodies={})


def test_the_checker_refuses_a_pass_outside_the_loops_that_move_its_data(program):
    with pytest.raises(Unsound, match="lacks the loops that move its buffer"):
        check_passes(with_only_pass(program, replace(program.passes[0], run_time_loops=())))


def test_the_checker_refuses_a_number_in_place_of_a_pitch(program):
    numbered = program.passes[0].redirected(lambda access: access._replace(position=access.position.typical))
    with pytest.raises(Unsound, match="leaves its row"):
        check_passes(with_only_pass(program, numbered))


def test_the_checker_of_loops_refuses_one_pitch_in_place_of_the_other(program):
    module = program.module
    swapped = {"x_pitch": "y_pitch", "y_pitch": "x_pitch"}
    views = {
        pointer: view._replace(pitch=view.pitch._replace(name=swapped[view.pitch.name]))
        for pointer, view in module.views.items()
    }
    with pytest.raises(Unsound):
        check_loops(replace(module, views=views))
