"""What becomes of an operator's maps and reductions. The checker runs after every stage."""

import pytest

from tests.support.lowering import around, lowered, start
from tpcc.cost.model import estimated_cycles
from tpcc.formula.dataflow import Elementwise
from tpcc.formula.inspection import walk
from tpcc.formula.transforms import DFT
from tpcc.ir.passes import Reduced
from tpcc.lower.fuse.maps import fuse_maps
from tpcc.lower.fuse.reductions import fold_reductions
from tpcc.lower.stages import schedule


def evaluations(program, name, phase="call"):
    """How many elements go through the operation in that phase."""
    total = 0
    for pass_ in (pass_ for pass_ in program.passes if pass_.phase == phase):
        operations = (operation for step in pass_.maps for operation in step.function.operations)
        total += pass_.iterations * sum(operation.name == name for operation in operations)
    return total


def test_neighbouring_maps_are_one_function():
    dataflow = start("kernel f(a[32], b[32]) = tanh(a * b + 1) / max(abs(a), b)").formula
    (formula,) = dataflow.children
    assert isinstance(formula, Elementwise) and formula.function.inputs == 2


def test_fuse_maps_joins_a_map_to_the_pass_before_it():
    before, after = around(fuse_maps, "kernel f(x[256]) = floor(WHT(256) * x)", "float32", "avx2")
    assert len(after.passes) == len(before.passes) - 1
    assert after.passes[-1].blocks and after.passes[-1].maps


def test_fuse_maps_joins_a_map_to_the_pass_after_it():
    before, after = around(fuse_maps, "kernel f(a[256], b[256]) = WHT(256) * (a * b)", "float32", "avx2")
    assert len(after.passes) == len(before.passes) - 1
    assert after.passes[0].blocks and after.passes[0].maps


@pytest.mark.parametrize("settings", [{"lowering": {"maps": "never"}}, {"as_written": True}])
def test_a_map_can_keep_its_pass(settings):
    program = lowered("kernel f(x[256]) = floor(WHT(256) * x)", "float32", "avx2", **settings)
    assert [bool(pass_.blocks) for pass_ in program.passes if pass_.maps] == [False]


@pytest.mark.parametrize("maps", ["cheapest", "before", "after"])
@pytest.mark.parametrize("uses", ["exp(x) / sum(exp(x))", "[WHT(64) * exp(x), DCT(64) * exp(x)]"])
def test_a_value_with_two_users_is_computed_once(uses, maps):
    program = lowered(f"kernel f(x[64]) = {uses}", "float64", "sse2", {"maps": maps})
    assert evaluations(program, "exp") == 64


def test_a_map_of_params_runs_in_prepare_and_outside_the_loops():
    program = lowered("param h[8]; g(x[8]) = exp(h) * tanh(x); kernel f = I(5) ⊗ g", "float64")
    assert (evaluations(program, "exp", "prepare"), evaluations(program, "exp")) == (8, 0)
    assert evaluations(program, "tanh") == 40


def test_only_the_elements_that_are_used_are_mapped():
    assert evaluations(lowered("kernel f(x[64]) = exp(x)[0..9]"), "exp") == 10


def test_a_map_of_padding_is_not_taken_for_zero():
    program = lowered("g(x[64]) = cos(x); kernel f = g * I(64, 8)")
    assert evaluations(program, "cos") == 64


def test_the_square_of_a_magnitude_takes_no_root():
    assert evaluations(lowered("kernel f(complex z[8]) = abs(z)^2"), "hypot") == 0


@pytest.mark.parametrize("function", ["sum", "max", "argmax"])
@pytest.mark.parametrize("n", [2, 7, 100, 4099])
def test_fold_reductions_leaves_a_few_folds(function, n):
    before, after = around(fold_reductions, f"kernel f(x[{n}]) = {function}(x)", "float32", "avx2")
    assert isinstance(before.passes[-1].steps[-1], Reduced)
    assert not any(pass_.reduces for pass_ in after.passes)
    assert sum(pass_.iterations * len(pass_.loads) for pass_ in after.passes) < 1.4 * n + 40


def test_a_reduction_starts_in_the_pass_that_makes_its_elements():
    program = lowered("kernel f(x[4096]) = max(abs(WHT(4096) * x))", "float32", "avx2")
    last_layer = [pass_ for pass_ in program.passes if pass_.blocks][-1]
    assert len(last_layer.stores) == 1 and evaluations(program, "max_size") == 4095


def test_a_symmetric_spectrum_is_computed_by_halves():
    text = "kernel f({0} a[64], {0} b[64]) = real(IF(64) * tanh((F(64) * a) * conj(F(64) * b)))"
    real, whole = (lowered(text.format(kind)) for kind in ("real", "complex"))
    # Each complex tanh takes one real sinh.
    assert evaluations(real, "sinh") * 64 == evaluations(whole, "sinh") * 33 > 0
    assert not any(isinstance(term, DFT) and term.n == 64 for term in walk(real.formula))


def test_an_operator_on_short_rows_is_one_pass():
    program = lowered("g(x[4]) = x / sqrt(sum(x^2)); kernel f = I(200) ⊗ g", "float32", "avx2")
    assert len(program.passes) == 1 and evaluations(program, "sqrt") == 200


def test_long_rows_go_through_all_the_passes_a_few_at_a_time():
    program = lowered("g(x[768]) = x / max(abs(x)); kernel f = I(32) ⊗ g", "float32", "avx2")
    assert {pass_.extents[0] for pass_ in program.passes if pass_.shared} == {8}
    assert all(pass_.shared for pass_ in program.passes)


def test_a_row_is_scaled_in_y_although_its_scale_is_stored_first():
    text = "g(z) = [z / max(abs(z)), max(abs(z))]; kernel f(x[1024]) = g(WHT(1024) * x)"
    assert lowered(text, "float32", "avx2").scratch_scalars < 1024


def test_steps_on_a_short_list_are_one_function():
    slope = "slope(s) = [s[1], -sin(s[0]) / sum([s[0], s[1]]^2)]"
    text = f"{slope}; step(s) = s + slope(s + slope(s) / 20) / 10; kernel f(s[2]) = step(step(s))"
    program = lowered(text)
    assert len(program.passes) == 1 and evaluations(program, "sin") == 4


def test_real_factors_before_a_dft_stay_one_product():
    text = "param h[5]; kernel f(x[60]) = abs(F(16) * {})"
    forms = "Down(64, 4) * Conv(h, 60) * x", "(Down(64, 4) * Conv(h, 60) * x)"
    joined, apart = (start(text.format(form), "float64").formula for form in forms)
    assert joined == apart


def test_the_planner_counts_the_transform_of_taps_that_change_in_each_call():
    text = "kernel f(a[48], b[48]) = Circulant(b) * a"
    planned, direct = (schedule(start(text, "float64", "avx2", algorithm=pin)) for pin in (None, "direct"))
    assert estimated_cycles(planned) <= estimated_cycles(direct)


def test_a_fold_does_not_cut_the_rows_of_a_transform_into_thin_strips():
    program = lowered("kernel f(x[2^14]) = x / max(abs(WHT(2^14) * x))", "float32", "avx512")
    assert all(
        program.segments[pass_].steps[-1] == 16 for pass_ in program.passes if pass_.blocks and pass_.maps
    )
