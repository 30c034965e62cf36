"""The warning for a stream whose counts do not fit its matrix."""

import random
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from tests.language.language_support import kernel, warnings_of
from tpcc.formula.interpreter import dense

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TAPS = [1, 2, 3, 4, 5]


def resampler(up, down, takes, gives):
    filtered = f"A = Conv({TAPS}, {takes * up}) * Up({takes}, {up})"
    return f"{filtered}; stream(Down(rows(A), {down}) * A, {takes}, {gives})"


def test_the_warning_names_counts_that_fit():
    (warning,) = warnings_of(resampler(3, 5, 8, 5))
    assert "8 in and 5 out is not the rate 3/5" in warning and "10 in and 6 out" in warning
    assert not warnings_of(resampler(3, 5, 10, 6))


def test_a_resampler_warns_exactly_when_it_is_not_scipys():
    rng, quiet = random.Random(0), 0
    for _ in range(80):
        up, down, takes = rng.randint(1, 4), rng.randint(1, 4), rng.randint(6, 12)
        gives = takes * up // down - rng.choice([0, 0, 0, 1]) or 1
        text, x = resampler(up, down, takes, gives), np.array([rng.random() for _ in range(4 * takes)])
        a = dense(kernel(text).formula).real
        y = np.zeros(4 * gives + len(a))
        for call, block in enumerate(x.reshape(4, takes)):
            y[call * gives :][: len(a)] += a @ block
        is_right = np.allclose(y[: 3 * gives], scipy.signal.upfirdn(TAPS, x, up, down)[: 3 * gives])
        assert is_right == (not warnings_of(text)), text
        quiet += is_right
    assert 20 < quiet < 60


@pytest.mark.parametrize(
    ("arguments", "fitting"),
    [
        ("Conv(h, 8), 8, 4", "8 in and 8 out"),
        ("2 * Down(10, 3) * Conv(h, 8) ⊗ I(2), 16, 6", "18 in and 6 out"),
        ("RC(1j * Conv(h, 12) * Up(4, 3)), 8, 8", "8 in and 24 out"),
        ("Pick(10, [1, 3, 5, 7, 9]) * Conv(h, 8), 8, 5", "8 in and 4 out"),
        ("Down(8, 3), 8, 3", "9 in and 3 out"),
        ("Up(3, 2) * Down(5, 2), 5, 5", "6 in and 6 out"),
        ('Conv(h, 10, "valid"), 6, 8', "6 in and 6 out"),
        ("Down(8, 2) * Conv(h, 6) * Down(11, 2) * Conv(h, 9), 9, 2", "12 in and 3 out"),
    ],
)
def test_other_filters_that_are_out_of_step(arguments, fitting):
    (warning,) = warnings_of(f"param h[3]; stream({arguments})")
    assert fitting in warning


@pytest.mark.parametrize(
    "arguments",
    [
        "Conv(h, 8) ⊗ I(2), 16, 16",
        "Conv(h, 8) + I(10, 8), 8, 8",
        'Conv(h, 10, "valid"), 8, 8',
        'Conv(h, 3, "valid"), 2, 1',
        "Conv(h, 1), 1, 2",
        "RDFT(400), 160, 402",
        "Down(16, 2), 4, 8",
        "I(8) ⊗ I(2), 4, 16",
        "Diag(h), 3, 1",
    ],
)
def test_right_streams_are_quiet(arguments):
    assert not warnings_of(f"param h[3]; stream({arguments})")


@pytest.mark.parametrize("name", ["mdct", "resample"])
def test_the_cookbooks_streams_are_quiet(name):
    assert not warnings_of((Path(__file__).parents[2] / f"examples/cookbook/{name}.tp").read_text("utf-8"))
