"""The planner's C stays narrow whatever the kernel is called."""

import pytest

from tpcc.backends.c.any_size.long_lines import with_short_lines

A, B, C = "a" * 50, "b" * 50, "c" * 50


@pytest.mark.parametrize(
    "lines",
    [
        [f"    f({A}, {B},", f"        {C});"],
        [f"    if ({A} && b)", f"        f({B}, c);"],
        [f"    f({A},", f"        g(1, 2, {B}, 3));"],
        [f"    return {A} +", f"        {B}{B} +", f"        {C};"],
    ],
)
def test_a_long_line_breaks_inside_the_fewest_brackets(lines):
    one_line = " ".join([lines[0], *map(str.strip, lines[1:])])
    assert with_short_lines(one_line).split("\n") == lines


def test_parameters_keep_their_indent():
    assert with_short_lines(f"void f(\n    {A}, {B}, {C})") == f"void f(\n    {A}, {B},\n    {C})"


@pytest.mark.parametrize("line", [f"#define {A} f({B}, {C})", f"/* {A}, {B}, {C} */", f"{A}{B}{C};"])
def test_directives_comments_and_long_names_stay_whole(line):
    assert with_short_lines(line) == line
