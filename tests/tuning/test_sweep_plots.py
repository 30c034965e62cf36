"""A sweep's plots, from rows whose times are made up."""

import io
from itertools import combinations, cycle, product
from pathlib import Path
from random import Random

import numpy as np
import pytest

import tpcc
from tpcc.search import sweeper
from tpcc.search.columns import COLUMNS, LAST_COLUMNS
from tpcc.search.plot.chart import chart_of
from tpcc.search.plot.options import PlotOptions, parsed_baseline
from tpcc.search.plot.samples import settings_among

SIZES = ["64", "256", "1024"]
LONG = "(F(4) ⊗ I(16)) * T(64, 16) * (I(4) ⊗ F(16)) * L(64, 4) * "
AWKWARD = ["$a$", "_b_c", r"\$ $\frac{", LONG * 3 + "I(64) * " + LONG, LONG * 3 + "J(64) * " + LONG]


def usual_seconds(row):
    """Stockham takes twice as long, and radix 4 is the best up to 256 points."""
    best_radix = 4 if row["rows"] <= 256 else 8
    return (
        row["rows"]
        * 1e-9
        * (2 if row["algorithm"] == "stockham" else 1)
        * (1 if row["radix"] in (None, best_radix) else 1.25)
    )


def made_rows(seconds=usual_seconds, **lists):
    """N is the size. A point fails where `seconds` gives None."""
    rows = []
    for values in product(*lists.values()):
        row = dict.fromkeys([*COLUMNS, *LAST_COLUMNS]) | {"target": "avx2", "cpu": "Some CPU"}
        row |= dict(zip(lists, values, strict=True))
        size = int(row.get("N", 64))
        compiled = {"kernel": "k", "dtype": "complex128"} | {k: v for k, v in row.items() if v}
        compiled = row | compiled | {"rows": size, "cols": size}
        time = seconds(compiled)
        rows.append(compiled | {"status": "ok", "seconds": time} if time else row | {"status": "failed"})
    return rows


def charted(rows, **options):
    defines = [name for name in rows[0] if name not in (*COLUMNS, *LAST_COLUMNS)]
    settings = settings_among(list(rows[0]), defines)
    return chart_of(rows, settings, defines, PlotOptions(**options).checked(settings, rows))


def values(chart, **wanted):
    marks = [m for m in chart.marks if all(getattr(m, name) == (value,) for name, value in wanted.items())]
    return [mark.value and round(mark.value, 6) for mark in marks]


def test_each_channel_follows_one_setting():
    rows = made_rows(N=SIZES, target=["avx2", "sse2"], algorithm=[None, "stockham"], radix=[4, 8])
    assert charted(rows).channels == (("N",), ("algorithm",), ("radix",), ("target",))
    chosen = charted(rows, color="target", panel="algorithm")
    assert chosen.channels == (("N",), ("target",), ("radix",), ("algorithm",))
    assert values(chosen, color="avx2", marker="4", panel="stockham") == [500, 500, 400]
    assert not chosen.has_bars and chosen.y_label == "Speed (elements/µs)"
    assert charted(rows, panel="N").has_bars


def test_no_two_marks_look_the_same():
    rows = made_rows(N=SIZES, **{name: ["p", "q", "r"] for name in "ABCDE"})
    for options in ({}, {"panel": "A"}, {"x": "B"}, {"color": "N", "marker": "N"}):
        assert len({mark[:4] for mark in charted(rows, **options).marks}) == len(rows)


def test_one_size_draws_bars_unless_the_axis_has_numbers():
    rows = made_rows(algorithm=[None, "stockham"], threads=[1, 2, 4])
    assert charted(rows).has_bars and charted(rows).channels[:2] == (("algorithm",), ("threads",))
    assert {mark.position for mark in charted(rows, x="threads").marks} == {1, 2, 4}


def test_a_family_is_one_line():
    rows = [row | {"kernel": f"fft[{row.pop('N')}]"} for row in made_rows(N=SIZES)]
    rows = [{name: cell for name, cell in row.items() if name != "N"} for row in rows]
    assert [(mark.color, mark.position) for mark in charted(rows).marks] == [((), int(n)) for n in SIZES]


def test_rows_from_another_compiler_are_another_line():
    rows = made_rows(N=SIZES)
    rows[2]["c-compiler"] = "clang"
    assert [mark.color for mark in charted(rows).marks] == [("unknown",), ("unknown",), ("clang",)]


def test_a_baseline_has_the_other_settings_of_its_point():
    rows = made_rows(N=SIZES, algorithm=[None, "stockham"], radix=[4, 8])
    chart = charted(rows, baseline={"algorithm": "default"})
    assert values(chart, color="stockham") == [0.5] * 6 and values(chart, color="default") == [1] * 6
    chart = charted(rows, baseline={"algorithm": "default", "radix": "8"}, y="time")
    assert values(chart, color="stockham", marker="4") == [1.6, 1.6, 2.5]


def test_a_baseline_may_be_a_kernel_of_another_dtype():
    rows = made_rows(kernel=["a"]) + made_rows(lambda _: 16e-9, kernel=["b"], dtype=["float64"])
    assert values(charted(rows, baseline={"kernel": "a"})) == [1, 4]
    assert charted(rows).channels == (("kernel",), (), (), ())
    with pytest.raises(tpcc.Error, match="no point with kernel=c"):
        charted(rows, baseline={"kernel": "c"})


def test_the_best_over_a_setting():
    rows = made_rows(N=SIZES, algorithm=[None, "stockham"], radix=[4, 8])
    assert values(charted(rows, best=("radix",))) == [1000, 500] * 3
    assert [m.marker for m in charted(rows, best=("radix",), marker="radix").marks[::2]] == [
        ("4",),
        ("4",),
        ("8",),
    ]
    beside = charted(rows, best=("radix",), color="radix")
    assert values(beside, color="best", marker="default") == [1000] * 3
    assert values(beside, color="4", marker="default") == [1000, 1000, 800]
    assert values(charted(rows, best=("radix",), baseline={"radix": "8"}), color="default") == [1.25, 1.25, 1]
    assert values(charted(rows, best=("radix",), baseline={"algorithm": "stockham"})) == [2, 1] * 3


def with_failures(**lists):
    def seconds(row):
        fails = row["algorithm"] == "rader" or (row["algorithm"] is None and row["rows"] == 256)
        return None if fails else usual_seconds(row)

    return made_rows(seconds, **lists, algorithm=[None, "stockham", "rader"])


def test_a_failed_point_is_a_gap():
    rows = with_failures(N=SIZES)
    chart = charted(rows)
    assert chart.channels == (("N",), ("algorithm",), (), ())
    assert [(m.position, m.value) for m in chart.marks if m.color == ("default",)][1] == (256, None)
    relative = charted(rows, baseline={"algorithm": "default"})
    assert values(relative, color="stockham") == [0.5, None, 0.5]
    assert {mark.remark for mark in relative.marks} == {"", "failed", "no baseline"}


def noisy(rows):
    return [row | {"spread": spread} for row, spread in zip(rows, cycle([0.5, 0.01, 30, None]))]


CASES = {
    "noisy lines": (noisy(with_failures(N=SIZES)), {"y": "time", "width": 2}),
    "noisy bars": (noisy(with_failures(N=SIZES)), {"panel": "N", "baseline": {"algorithm": "default"}}),
    "one point": (made_rows(N=["8"]), {}),
    "one point by size": (made_rows(N=["8"]), {"x": "size", "y": "time"}),
    "30 lines": (
        made_rows(lambda row: 1e-7 + row["rows"] * 1e-9 / row["radix"], N=SIZES, radix=range(2, 32)),
        {},
    ),
    "30 bars": (made_rows(algorithm=[None, "stockham", "pease"], radix=range(2, 12)), {}),
    "awkward lines": (made_rows(N=SIZES, _A_=AWKWARD), {"width": 2.5}),
    "awkward bars": (made_rows(A=AWKWARD, B=AWKWARD[:2]), {"baseline": {"B": "$a$"}}),
    "awkward panels": (made_rows(N=SIZES, A=AWKWARD), {"panel": "A", "baseline": {"A": AWKWARD[3]}}),
    "failed lines": (with_failures(N=SIZES), {"y": "time"}),
    "failed bars": (with_failures(N=SIZES, radix=[4, 8]), {"panel": "N", "best": ("radix",)}),
    "winners": (with_failures(N=SIZES, radix=[4, 8]), {"marker": "radix", "best": ("radix",)}),
    "hatched bars": (with_failures(radix=[4, 8], threads=[1, 2]), {"marker": "threads"}),
    "many sizes": (
        made_rows(N=[str(2**k) for k in range(1, 23)], radix=[4, 8], target=["avx2", "sse2"]),
        {"y": "time"},
    ),
}


def assert_tidy(rows, options):
    matplotlib = pytest.importorskip("matplotlib")
    from tpcc.search.plot import page

    with matplotlib.style.context(["default", page._STYLE]):
        figure = page.laid_out(
            charted(rows, **options), page.heading_of(rows, LONG + "$_$", []), options.get("width")
        )
        figure.savefig(io.BytesIO(), format="raw", dpi="figure")
        boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        for axes in figure.axes:
            assert axes.bbox.width > figure.dpi
            assert all(text.get_window_extent().x1 <= axes.bbox.x1 + 6 for text in axes.texts)
    for legend in figure.legends:
        assert len({text.get_text() for text in legend.get_texts()}) == len(legend.legend_handles)
    return figure


@pytest.mark.parametrize("case", CASES)
def test_nothing_is_covered_or_cut_off(case):
    figure = assert_tidy(*CASES[case])
    if case == "awkward lines":
        assert [text.get_text() for text in figure.legends[0].get_texts()[:2]] == [r"\$a\$", "_b_c"]


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=pytest.mark.full if n > 2 else ()) for n in range(60)]
)
def test_any_options_give_a_plot(seed):
    pytest.importorskip("matplotlib")
    random = Random(seed)
    lists = {
        "N": SIZES,
        "A": AWKWARD,
        "algorithm": [None, "stockham"],
        "radix": [4, 8, 16],
        "budget": [0.0, 2.5],
    }
    lists = {name: lists[name][: random.randint(1, 3)] for name in random.sample(list(lists), 3)}
    failures = iter([False, *(random.random() < 0.25 for _ in range(27))])
    rows = made_rows(lambda _: None if next(failures) else random.uniform(1e-8, 1e-6), **lists)
    options = {key: random.choice([None, None, None, *lists]) for key in ("x", "color", "marker", "panel")}
    options["y"] = random.choice(["speed", "time"])
    options["best"] = tuple(random.sample(list(lists), random.choice([0, 0, 1, 2])))
    baseline = random.sample(list(lists), random.choice([0, 0, 1, 2]))
    options["baseline"] = {
        name: str(lists[name][0] if lists[name][0] is not None else "default") for name in baseline
    }
    assert_tidy(noisy(rows) if seed % 2 else rows, options)


@pytest.mark.parametrize("has_bars", [False, True])
@pytest.mark.parametrize(
    ("options", "value"),
    [({}, 1000), ({"y": "time"}, 64), ({"baseline": {"radix": "4"}}, 1)],
)
def test_whiskers_show_the_spread(has_bars, options, value):
    rows = noisy(made_rows(lambda _: 64e-9, radix=[4, 8, 16, 32]))
    (axes,) = assert_tidy(rows, options | ({} if has_bars else {"x": "radix"})).axes
    halves = [line for line in axes.lines if line.get_markevery()]
    ends = [line.get_xydata()[1, 0 if has_bars else 1] for line in halves]
    assert ends == pytest.approx([value / 1.5, value * 1.5, value / 2, value * 2])
    assert "".join(line.get_marker() for line in halves) == ("||<>" if has_bars else "__v^")
    assert (axes.get_xlim() if has_bars else axes.get_ylim())[1] > 2 * value


@pytest.mark.parametrize("sizes", [SIZES, ["64"]])
def test_a_small_spread_leaves_the_picture_as_it_is(sizes):
    pytest.importorskip("matplotlib")
    from tpcc.search.plot.page import picture

    def drawn(spread):
        rows = [row | {"spread": spread} for row in made_rows(N=sizes, radix=[4, 8])]
        return picture(charted(rows), [], PlotOptions(), "svg")

    assert drawn(None) == drawn(0.04) != drawn(0.06)


def test_a_bar_says_if_it_used_only_some_of_its_rules():
    rows = made_rows(algorithm=["a+b", "a+c", "a+d", "a", None])
    for row, used in zip(rows, ["b rader", "c a", None, "a", "a"], strict=True):
        row["rules-used"] = used
    chart = chart_of(rows, settings_among(rows[0], []), [], PlotOptions())
    assert [mark.remark for mark in chart.marks] == ["only b", "", "", "", ""]


def test_the_heading_has_what_the_rows_share():
    pytest.importorskip("matplotlib")
    from tpcc.search.plot.page import heading_of

    heading = heading_of(with_failures(N=["64"], radix=[4]), "F(N)", ["N"])
    assert heading == ["F(N), N = 64, radix = 4", "avx2; complex128 on Some CPU; 1 of 3 failed"]


def test_the_colours_differ_in_grey():
    colors = pytest.importorskip("matplotlib.colors")
    from tpcc.search.plot.looks import PALETTE

    luminance = colors.to_rgba_array(PALETTE)[:, :3] ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert np.diff(np.sort(116 * np.cbrt(luminance))).min() > 8


def test_a_baseline_may_have_several_settings():
    found = parsed_baseline(["A=F(8, k=1), x-type = int8", "h=[1,2]"])
    assert found == {"A": "F(8, k=1)", "x-type": "int8", "h": "[1,2]"}
    assert parsed_baseline(["A=G(8, k=f(2)),N=4"]) == {"A": "G(8, k=f(2))", "N": "4"}


def test_drawing_again_times_nothing(cli, monkeypatch):
    pytest.importorskip("matplotlib")
    command = "sweep", "-e", "F(N)", "-D", "N=0,2,4", "--budget", 0, "--seconds", 0, "-o", "r.csv", "--plot"
    cli(*command, "a.png")
    before = Path("r.csv").read_bytes()
    monkeypatch.setattr(sweeper, "Workers", None)
    options = "--colour", "N", "--baseline", "N=2,target=native,budget=0", "--title", "", "--width", 3
    cli(*command, "a.pdf", *options)
    cli(*command, "a.svg", *options)
    baseline = {"N": 2, "target": "native", "budget": 0.0}
    same = {"color": "N", "baseline": baseline, "title": "", "width": 3}
    tpcc.sweep("F(N)", defines={"N": [0, 2, 4]}, output="r.csv", plot="b.svg", **same)
    assert Path("r.csv").read_bytes() == before
    assert Path("a.svg").read_bytes() == Path("b.svg").read_bytes()
    assert b"/FontFile2" in Path("a.pdf").read_bytes() and b"/Type3" not in Path("a.pdf").read_bytes()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--color", "algoritm"], "did you mean algorithm"),
        (["--best", "radix,M"], "no setting 'M'"),
        (["--baseline", "algorithm=pease"], "not a point of the sweep"),
        (["--baseline", "default"], "SETTING=VALUE"),
        (["--width", "nan"], "inches"),
    ],
)
def test_a_wrong_option_is_refused_before_the_sweep(options, complaint, cli):
    pytest.importorskip("matplotlib")
    assert complaint in cli("sweep", "-e", "F(2)", "--plot", "a.png", *options, status=2).err
    cli("sweep", "-e", "F(2)", *options, status=2)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "option", [{"color": 1}, {"best": [2]}, {"width": "3"}, {"baseline": 1}, {"y": "size"}]
)
def test_python_refuses_wrong_options(option, tmp_path):
    pytest.importorskip("matplotlib")
    with pytest.raises(tpcc.Error, match=r"must|cannot show"):
        tpcc.sweep("F(2)", plot=tmp_path / "a.png", **option)
