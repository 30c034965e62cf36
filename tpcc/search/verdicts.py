"""What a sweep says of its rows: a line for each, the fastest at each size, and how far to trust that."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from tpcc.runtime.timing import duration_text
from tpcc.search.columns import (
    BATCH_COLUMNS,
    C_FILE,
    OPTIONAL_COLUMNS,
    ROWS_SECONDS,
    RULES_USED,
    Cell,
    Row,
    unguarded,
)
from tpcc.search.plot.samples import CONDITIONS

_LARGE_SPREAD = 0.2
# Rows that differ in one of these columns do different work, so they do not compete.
_CONTEST = ("kernel", "rows", "cols", "dtype", OPTIONAL_COLUMNS["x_type"], OPTIONAL_COLUMNS["y_type"])
_MOST_RIVALS_NAMED = 3


def row_summary(row: Row, names: Sequence[str]) -> str:
    """`names` are the columns of the settings that tell the points apart."""
    label = row_label(row, names)
    if row["status"] != "ok":
        return f"{label}: failed: {row['cause']}"
    figures = [duration_text(_seconds(row)), f"spread {_spread(row):.0%}"]
    if row["fft_gflops"]:
        figures.append(f"{row['fft_gflops']} GFLOP/s")
    if row.get(ROWS_SECONDS):
        in_rows, in_columns = (duration_text(float(row[column] or 0)) for column in BATCH_COLUMNS)
        figures.append(f"{in_rows} in rows, {in_columns} in columns")
    return f"{label}: {', '.join(figures)}{_rules_note(row)}"


def winner_lines(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    """The fastest row of each kernel at each size. There are no lines if no row has a rival."""
    measured = [row for row in rows if row["status"] == "ok"]
    conditions = _varying(measured, CONDITIONS)
    contests: dict[tuple[Cell, ...], list[Row]] = defaultdict(list)
    for row in measured:
        contests[tuple(map(row.get, (*_CONTEST, *conditions)))].append(row)
    if len(contests) == len(measured):
        return []
    return [line for rivals in contests.values() for line in _verdict(rivals, [*names, *conditions])]


def noise_warning(rows: Sequence[Row]) -> str | None:
    spreads = [_spread(row) for row in rows if row["status"] == "ok"]
    large = [spread for spread in spreads if spread > _LARGE_SPREAD]
    if not large:
        return None
    return (
        f"the spread is over {_LARGE_SPREAD:.0%} for {len(large)} of {len(spreads)} times, and up to "
        f"{max(large):.0%}, so smaller differences may be noise; to measure them again, delete their rows "
        "and run the sweep on a quiet machine"
    )


def _verdict(rivals: Sequence[Row], names: Sequence[str]) -> list[str]:
    winner, *others = sorted(rivals, key=_seconds)
    contested = _varying(rivals, names)
    label = row_label(winner, [name for name in names if name not in contested])
    if contested:
        claim = f"{_settings_text(winner, contested)} is the fastest"
    else:
        # Two rows have the same settings if, for instance, both native and avx2 were listed.
        claim = "the only setting that was timed"
    lines = [f"{label}: {claim}, at {duration_text(_seconds(winner))}{_rules_note(winner)}"]
    # A rival is close if, within the spreads, its best time could match the winner's worst.
    winners_worst = _seconds(winner) * (1 + _spread(winner))
    close = [row for row in others if contested and _seconds(row) / (1 + _spread(row)) <= winners_worst]
    if len(close) > _MOST_RIVALS_NAMED:
        lines.append(f"  too close to call against {len(close)} of the others")
    elif close:
        lines.append(f"  too close to call against {', '.join(_settings_text(r, contested) for r in close)}")
    if winner.get(C_FILE):
        lines.append(f"  its C is {unguarded(winner[C_FILE])}")
    return lines


def _rules_note(row: Row) -> str:
    """Names the rules of a point whose algorithm leaves them to the planner."""
    names_several_rules = "+" in str(row["algorithm"])
    is_open = not row["algorithm"] or names_several_rules
    return f"; uses {str(row[RULES_USED]).replace(' ', ', ')}" if is_open and row.get(RULES_USED) else ""


def _varying(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    return [name for name in names if len({row.get(name) for row in rows}) > 1]


def row_label(row: Row, names: Sequence[str]) -> str:
    return " ".join(filter(None, [str(row["kernel"] or ""), _settings_text(row, names)]))


def _settings_text(row: Row, names: Sequence[str]) -> str:
    return " ".join(f"{name}={'default' if row.get(name) is None else row[name]}" for name in names)


def _seconds(row: Row) -> float:
    return float(row["seconds"] or 0)


def _spread(row: Row) -> float:
    return float(row["spread"] or 0)
