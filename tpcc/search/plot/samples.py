"""A sweep's rows in the form that a plot needs, and the comparisons between them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from tpcc.backends.isa.targets import resolve_target
from tpcc.errors import Error
from tpcc.search.columns import (
    COMPILER,
    OPTIONAL_COLUMNS,
    RELEASE,
    RULES_USED,
    SETTINGS,
    Cell,
    Row,
    cell_text,
    size_of,
    unguarded,
)

MEMBER = "family-member"
"""A setting without a column: the 64 of the kernel fft[64]."""
CONDITIONS = ("cpu", COMPILER, RELEASE)
"""Nobody chooses these, but rows that differ in one do not belong on one line."""
BEST = "best"
_LONGEST_LABEL = 120

Key = tuple[str, ...]


@dataclass(frozen=True)
class Sample:
    settings: Mapping[str, str]
    size: int = 0
    seconds: float = 0
    """0 if the point failed."""
    speed: float = 0
    spread: float = 0
    only_rules: Key = ()
    """If its algorithm names several rules, as in a+b, and it used only some of them: those it used."""
    baseline_seconds: float = 0
    winner: Key = ()
    """If it is the best over some settings, its own values of them."""

    def key(self, names: Iterable[str]) -> Key:
        return tuple(self.settings[name] for name in names)


def settings_among(columns: Collection[str], defines: Sequence[str]) -> list[str]:
    """The settings that a plot can follow. Those that a reader most likely wants to compare come first."""
    names = [
        "algorithm",
        *defines,
        "kernel",
        MEMBER,
        "radix",
        *SETTINGS,
        *OPTIONAL_COLUMNS.values(),
        *CONDITIONS,
    ]
    # "tuned" follows from "budget".
    return [name for name in dict.fromkeys(names) if name in (*columns, MEMBER) and name != "tuned"]


def setting_text(cell: Cell) -> str:
    if cell is None:
        return "default"
    return str(cell).removesuffix(".0") if isinstance(cell, float) else unguarded(cell_text(cell))


def shortened(text: str, longest: int = _LONGEST_LABEL) -> str:
    """On one line, without its middle if it is long."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= longest else f"{text[: longest // 2]} … {text[-longest // 3 :]}"


def target_text(target: str) -> str:
    with suppress(Error):
        return resolve_target(target)
    return target


def counts_flops(rows: Sequence[Row]) -> bool:
    """Whether the speed is `fft_gflops`. Otherwise it is elements in a microsecond.

    Counting the emitted operations would reward a formula for doing more of them.
    """
    return all(row["fft_gflops"] for row in rows if row["status"] == "ok")


def samples_of(rows: Sequence[Row], names: Sequence[str]) -> list[Sample]:
    is_fft = counts_flops(rows)
    measured = [_settings_of(row, names) for row in rows if row["status"] == "ok"]
    if not measured:
        raise Error("no point succeeded, so there is nothing to plot")
    samples: list[Sample] = []
    for row in rows:
        if row["status"] != "ok":
            samples += map(Sample, _completed(row, names, measured))
            continue
        size, seconds = size_of(row), float(row["seconds"] or 0)
        speed = float(row["fft_gflops"] or 0) if is_fft else size / seconds / 1e6
        spread = float(row.get("spread") or 0)
        samples.append(Sample(_settings_of(row, names), size, seconds, speed, spread, _only_rules(row)))
    return samples


def _only_rules(row: Row) -> Key:
    allowed = str(row.get("algorithm") or "").split("+")
    used = tuple(name for name in allowed if name in str(row.get(RULES_USED) or "").split())
    return used if len(used) < len(allowed) else ()


def _settings_of(row: Row, names: Sequence[str]) -> dict[str, str]:
    settings = {name: setting_text(row.get(name)) for name in names}
    if member := re.fullmatch(r"(.*)\[(-?\d+)\]", settings["kernel"]):
        settings["kernel"], settings[MEMBER] = member.groups()
    else:
        settings[MEMBER] = "none"
    if row.get(COMPILER) is None:
        settings[COMPILER] = "unknown"
    if row["target"] == "native":
        settings["target"] = target_text("native")
    return {name: settings[name] for name in names}


def _completed(row: Row, names: Sequence[str], measured: Sequence[dict[str, str]]) -> list[dict[str, str]]:
    """The settings of a failed row, which lacks those that only compiling shows, such as the kernel's name.

    They are taken from the measured rows that are most like it. If those differ, each gives one result.
    """
    own = _settings_of(row, names)
    unknown = [name for name in names if name in CONDITIONS]
    if not row["rows"]:
        unknown += ["kernel", MEMBER] if row["dtype"] else ["kernel", MEMBER, "dtype"]

    def likeness(other: dict[str, str]) -> int:
        return sum(own[name] == other[name] for name in names if name not in unknown)

    most = max(map(likeness, measured))
    found = dict.fromkeys(
        tuple(each[name] for name in unknown) for each in measured if likeness(each) == most
    )
    return [own | dict(zip(unknown, values, strict=True)) for values in found]


def grouped(samples: Iterable[Sample], names: Sequence[str]) -> dict[Key, list[Sample]]:
    """In the order of the sweep."""
    groups = defaultdict(list)
    for sample in samples:
        groups[sample.key(names)].append(sample)
    return dict(groups)


def fastest(samples: Iterable[Sample]) -> Sample:
    return max(samples, key=lambda sample: sample.speed)


def followers(samples: Sequence[Sample], leaders: Sequence[str]) -> list[str]:
    """The settings that vary only with `leaders`, as a default dtype does with the kernel."""
    groups = grouped(samples, leaders).values()
    names = [name for name in ("dtype", MEMBER, *CONDITIONS) if name in samples[0].settings]
    return [name for name in names if all(len(grouped(group, [name])) == 1 for group in groups)]


def _others(samples: Sequence[Sample], names: Sequence[str]) -> list[str]:
    left_out = {*names, *followers(samples, names)}
    return [name for name in samples[0].settings if name not in left_out]


def with_baseline(
    samples: Sequence[Sample], baseline: Mapping[str, str], best: Sequence[str]
) -> list[Sample]:
    """The samples, each with the time of its baseline.

    That is the sample with the values in `baseline`, and otherwise the same settings. The settings in `best`
    may differ too, and the fastest of their values counts.
    """
    others = _others(samples, [*baseline, *best])
    matching = [each for each in samples if each.seconds and each.key(baseline) == tuple(baseline.values())]
    if not matching:
        wanted = " and ".join(f"{name}={value}" for name, value in baseline.items())
        found = "; ".join(
            ", ".join(key) for key in grouped([s for s in samples if s.seconds], list(baseline))
        )
        raise Error(
            f"no point with {wanted} has a time, so it cannot be the baseline", hint=f"these have: {found}"
        )
    seconds = {key: fastest(group).seconds for key, group in grouped(matching, others).items()}
    return [replace(each, baseline_seconds=seconds.get(each.key(others), 0)) for each in samples]


def best_over(samples: Sequence[Sample], names: Sequence[str]) -> list[Sample]:
    """The fastest sample for each combination of the other settings, with `names` set to the word "best"."""
    found = []
    for group in grouped(samples, _others(samples, names)).values():
        winner = fastest(group)
        settings = {**winner.settings, **dict.fromkeys(names, BEST)}
        found.append(replace(winner, settings=settings, winner=winner.key(names)))
    return found
