"""tpcc list"""

from __future__ import annotations

import click

from tpcc.cli.table import echo_table
from tpcc.kernel.options import GENERIC_CPU


@click.command("list", short_help="List the targets, CPUs, algorithms or rules.")
@click.argument("subject", type=click.Choice(["targets", "cpus", "algorithms", "rules"]))
def list_command(subject: str) -> None:
    """List the choices for --target, --cpu or --algorithm, or every rule."""
    {"targets": _targets, "cpus": _cpus, "algorithms": _algorithms, "rules": _rules}[subject]()


def _targets() -> None:
    from tpcc.backends.isa.targets import TARGETS, resolve_target, runs_here
    from tpcc.runtime.toolchains import TOOLCHAINS

    def runs(name: str) -> bool:
        if runs_here(name):
            return True
        # wasm runs at full speed under Node. An emulator does not count.
        toolchain = TOOLCHAINS.get(name)
        return toolchain is not None and not toolchain.is_emulated and toolchain.is_installed

    rows = [["target", "runs here", "summary"]]
    rows.append(["native", "yes", f"The best that this machine runs: {resolve_target('native')}"])
    rows += [[name, "yes" if runs(name) else "no", target.summary] for name, target in TARGETS.items()]
    echo_table(rows)


def _cpus() -> None:
    from tpcc.backends.isa.host import processor
    from tpcc.machine.profiles import best_fit, shipped, shipped_names

    here = processor()
    rows = [["cpu", "default for", "how it was made"]]
    for name in shipped_names():
        profile = shipped(name)
        models = "any other" if name == GENERIC_CPU else ", ".join(profile.models)
        rows.append([name, models, profile.made])
    echo_table(rows)
    click.echo(f"\nThis machine's processor is {here or 'unknown'}, so native takes {best_fit(here)}.")


def _algorithms() -> None:
    from tpcc.rules.registry import algorithms

    for algorithm in algorithms():
        _echo_entry(f"{algorithm.name}, for {algorithm.applies_to}", algorithm.source, algorithm.equation)


def _rules() -> None:
    from tpcc.rules.registry import all_rules

    for rule in all_rules():
        _echo_entry(rule.name, rule.source, rule.equation)


def _echo_entry(title: str, source: str, equation: str) -> None:
    click.echo(f"{title} ({source})" if source else title)
    for line in equation.splitlines():
        click.echo(f"    {line.strip()}")
