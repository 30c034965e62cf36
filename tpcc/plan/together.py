"""Plans many kernels at once, in other processes where that is safe.

A process sends back only its decisions, which are quick to follow. Which kernels share a planner is fixed by
the kernels alone, so the result is the same on any number of cores.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from tpcc.backends.isa.host import usable_cores
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.machine.target import Target
from tpcc.plan.by_site import Follower
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner, Weighing
from tpcc.plan.short_kernels import default_lowering
from tpcc.plan.tiles import Tiler
from tpcc.rules.registry import Decision

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

# Fewer groups of kernels do not repay the start of other processes.
_FEWEST_GROUPS = 4
_MOST_PROCESSES = 8


class _Decisions(NamedTuple):
    single: Mapping[str, Decision] = {}
    tiles: Mapping[str, Decision] = {}
    weighed: Sequence[Weighing] = ()


class _Planners(NamedTuple):
    """One planner for a single vector, and one for a batch's tiles."""

    single: Planner
    tiles: Planner


class Job(NamedTuple):
    definition: KernelDefinition
    target: Target


def planned_together(jobs: Sequence[Job], options: Options) -> Iterator[tuple[int, Derivation]]:
    """Each job's number with its default derivation."""
    groups: defaultdict[object, list[int]] = defaultdict(list)
    for number, (definition, target) in enumerate(jobs):
        # Members of the same size share a planner across families. A transform and its inverse then get the
        # same plan, and can share their tables. Any other kernel is a group of its own.
        key = number if definition.member is None else (definition.member, target)
        groups[key].append(number)
    with _helpers(list(groups.values()), jobs, options) as helpers:
        for turn, group in enumerate(groups.values()):
            planners = _Planners(Planner(), Planner())
            decided = _received(helpers[turn % len(helpers)]) if helpers else None
            if decided is None:
                decided = [_Decisions()] * len(group)  # The planners here then decide everything.
            for number, decisions in zip(group, decided, strict=True):
                derivation, _ = _followed(jobs[number], options, decisions, planners)
                yield number, derivation


def _followed(
    job: Job, options: Options, decisions: _Decisions, planners: _Planners
) -> tuple[Derivation, _Decisions]:
    """Derives the job by `decisions`, and the planners make the missing ones. Returns those it used."""
    single = Follower(decisions.single, planners.single.decide)
    tiles = Follower(decisions.tiles, planners.tiles.decide)
    derivation = derive(job.definition, job.target, options, single.decide, default_lowering(*job, options))
    weighed = decisions.weighed or planners.single.weighings(derivation.visits.values())
    derivation = replace(derivation, weighed=weighed)
    if options.batch:
        derivation = Tiler(derivation, job.definition, options).default_batch(tiles.decide)
    return derivation, _Decisions(single.taken, tiles.taken, derivation.weighed)


def _received(helper: Connection) -> list[_Decisions] | None:
    """None if the helper has failed. This process then plans the group itself, and reports any error."""
    try:
        decided: list[_Decisions] = helper.recv()
    except (EOFError, OSError):
        return None
    return decided


@contextmanager
def _helpers(
    groups: Sequence[list[int]], jobs: Sequence[Job], options: Options
) -> Iterator[list[Connection]]:
    """Forks helper processes, which take the groups in turn, and yields a pipe from each.

    The list is empty if a fork would be unsafe, or would save no time.
    """
    count = min(usable_cores(), _MOST_PROCESSES, len(groups))
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    # A family over a range has no decisions to send back.
    to_plan = [group for group in groups if not jobs[group[0]].definition.any_size]
    is_gain = len(to_plan) >= _FEWEST_GROUPS and count > 1
    if not (is_safe and is_gain):
        yield []
        return
    from multiprocessing import Pipe

    processes, readers = [], []
    try:
        for first in range(count):
            reader, writer = Pipe(duplex=False)
            readers.append(reader)
            if process := _forked():
                processes.append(process)
            elif process == 0:
                _help(groups[first::count], jobs, options, writer, readers)
            # If the fork has failed, the reader now meets the end of the pipe, and `_received` gives None.
            writer.close()
        yield list(readers)
    finally:
        for reader in readers:
            reader.close()
        for process in processes:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


def _forked() -> int | None:
    """The child's process id in the parent, 0 in the child, and None if the fork fails."""
    try:
        with warnings.catch_warnings():
            # The threads that it warns of are those of NumPy's BLAS, which survives a fork.
            warnings.simplefilter("ignore", DeprecationWarning)
            return os.fork()
    except OSError:
        return None


def _help(
    groups: Sequence[list[int]],
    jobs: Sequence[Job],
    options: Options,
    writer: Connection,
    readers: Sequence[Connection],
) -> None:
    """Runs in the child. It exits even on an error, or the child would go on in the parent's code."""
    try:
        for reader in readers:
            reader.close()
        for group in groups:
            planners = _Planners(Planner(), Planner())
            writer.send([_followed(jobs[number], options, _Decisions(), planners)[1] for number in group])
    finally:
        os._exit(0)
