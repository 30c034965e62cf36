"""The hints for a newcomer's slips: in the language, in --algorithm, and in calls from Python."""

import numpy as np
import pytest

import tpcc

RULES = "rule one: WHT(n) = F(2) ⊗ WHT(n/2) if n > 2; rule two: WHT(n) = WHT(n/2) ⊗ F(2) if n > 2; WHT(8)"


def refusal(call, *arguments, **keywords):
    with pytest.raises(tpcc.Error) as caught:
        call(*arguments, **keywords)
    return caught.value


@pytest.mark.parametrize(
    "name", ["rules.tp", "../rules.tp", "./a/rules.tp", "/a/my-rules.tp", "<rules.tp>", "~/rules.tp", "rules"]
)
def test_an_include_without_quotes(name):
    assert 'in quotes: include "file.tp"' in refusal(tpcc.compile, f"n = 4; include {name}\nF(n)").hint


@pytest.mark.parametrize("name", ["taps.csv", "../taps.csv", "2024.csv", "taps.mat, 'b'"])
def test_a_load_without_quotes(name):
    assert 'in quotes: load("file.csv")' in refusal(tpcc.compile, f"h = load({name}); Diag(h)").hint


@pytest.mark.parametrize("text", ["F(4).T", "np.pi * F(4)", 'h = load("a.csv").T', "include = np.pi"])
def test_a_dot_elsewhere(text):
    assert "a name has no dots" in refusal(tpcc.compile, f"{text}; F(2)").hint


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        ("range(4)", "0..m-1"),
        ("arange(4)", "0..m-1"),
        ("tan(1)", "sin(x) / cos(x)"),
        ("reel(1)", "did you mean real?"),
        ("dream(1)", "define it, as in dream(n) = ..."),
        ("G(4)", "define it, as in G(n) = ..."),
        ("DTC(4)", "did you mean DCT?"),
        ("Kirculant([1])", "did you mean Circulant?"),
        ("range", "pass -D range=VALUE"),
    ],
)
def test_an_unknown_name(call, hint):
    assert hint in refusal(tpcc.compile, f"a = {call}; a * F(2)").hint


@pytest.mark.parametrize("option", ["one,two", "one, two", "one two"])
def test_a_list_of_algorithms(cli, option):
    assert "as in one+two;" in cli("explain", "-e", RULES, "--algorithm", option, status=2).err
    assert "as in one+two;" in refusal(tpcc.compile, RULES, algorithm=option).hint


@pytest.mark.parametrize("option", ["xyz", "x-y-z", "one,xyz", "one+xyz"])
def test_the_choice_of_algorithms_starts_with_the_files_rules(cli, option):
    assert "choose from one, two, " in cli("explain", "-e", RULES, "--algorithm", option, status=2).err


@pytest.fixture(scope="module")
def rot():
    return tpcc.compile("param signs[4]; param scale; kernel rot = scale * WHT(4) * Diag(signs)")


def test_a_product_with_an_unprepared_kernel(rot):
    x = np.ones((4, 4))
    for label, product in [("rot", lambda: rot @ x), ("rot", lambda: x @ rot), ("rot.T", lambda: x @ rot.T)]:
        error = refusal(product)
        assert error.cause == f"{label} needs the param signs, of shape (4,)"
        assert "prepare" in error.hint and "signs=..., scale=..." in error.hint


def test_errors_name_the_kernel_that_another_came_from(rot):
    assert refusal(rot.T, np.ones(4), sign=1).cause == "rot.T has no param named sign"
    prepared = rot.prepare(signs=np.ones(4), scale=1)
    assert "but rot.T takes" in refusal(prepared.T, np.ones(3)).cause
    flip = tpcc.compile("kernel flip = J(4)")
    assert "but (flip @ flip) takes" in refusal(flip @ flip, np.ones(3)).cause


def test_params_by_position(rot):
    x = signs = np.ones(4)
    calls = [
        lambda: rot(x, signs, 0.5),
        lambda: rot.prepare(signs, 0.5),
        lambda: rot.as_linear_operator(signs),
    ]
    for call in calls:
        with pytest.raises(TypeError, match=r"^rot takes .* keywords: signs=\.\.\., scale=\.\.\."):
            call()
    # This is a legal call, which gives signs as out.
    assert "keywords: signs=" in refusal(rot, x, signs).hint
    with pytest.raises(TypeError, match="keywords: h="):
        tpcc.compile("param h[2]; stream(Conv(h, 4), 4, 4)").open([1, 2])
