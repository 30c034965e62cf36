"""tpcc list"""

from __future__ import annotations

import click

from tpcc.cli.table import echo_table


@click.command("list", short_help="List the targets, algorithms or rules.")
@click.argument("subject", type=click.Choice(["targets", "algorithms", "rules"]))
def list_command(subject: str) -> None:
    """List the targets and which of them this machine runs, the choices for --algorithm, or every rule."""
    {"targets": _targets, "algorithms": _algorithms, "rules": _rules}[subject]()


def _targets() -> None:
    from tpcc.backends.isa.targets import TARGETS, resolve_target, runs_here
    from tpcc.runtime.toolchains import TOOLCHAINS

    def runs(name: str) -> bool:
        toolchain = TOOLCHAINS.get(name)
        return runs_here(name) or bool(toolchain and not toolchain.is_emulated and toolchain.is_installed)

    rows = [["target", "runs here", "summary"]]
    rows.append(["native", "yes", f"The best that this machine runs: {resolve_target('native')}"])
    rows += [[name, "yes" if runs(name) else "no", target.summary] for name, target in TARGETS.items()]
    echo_table(rows)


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
