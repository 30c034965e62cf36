"""tpcc list"""

from __future__ import annotations

import click

from tpcc.cli.shared_options import origin_of
from tpcc.cli.table import echo_table
from tpcc.kernel.options import GENERIC_CPU
from tpcc.kernel.written_rules import WrittenRule


@click.command("list", short_help="List the targets, CPUs, algorithms or rules.")
@click.argument("subject", type=click.Choice(["targets", "cpus", "algorithms", "rules"]))
@click.argument("file", required=False)
def list_command(subject: str, file: str | None) -> None:
    """List the choices for --target, --cpu or --algorithm, or every rule.

    The algorithms and the rules include those that FILE defines.
    """
    if subject == "algorithms":
        _algorithms(_written_rules(file))
    elif subject == "rules":
        _rules(_written_rules(file))
    elif file:
        raise click.UsageError("only algorithms and rules are listed for a file")
    elif subject == "targets":
        _targets()
    else:
        _cpus()


def _written_rules(file: str | None) -> list[WrittenRule]:
    """The prelude's rules, and then the file's. They are not checked, so a wrong rule is listed too."""
    from tpcc.syntax.includes import parse_with_includes
    from tpcc.syntax.rulebook.book import prelude_heads
    from tpcc.syntax.rulebook.uses import read_heads
    from tpcc.syntax.script import definitions_of
    from tpcc.syntax.source import Source

    heads = list(prelude_heads())
    if file:
        script, _ = parse_with_includes(Source.of_origin(origin_of(file, None)), defined=())
        heads += read_heads(script.statements, definitions_of(script))
    return [head.written for head in heads]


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


def _algorithms(written: list[WrittenRule]) -> None:
    from tpcc.rules.registry import algorithms

    for algorithm in algorithms():
        _echo_entry(f"{algorithm.name}, for {algorithm.applies_to}", algorithm.source, algorithm.equation)
    for rule in written:
        _echo_entry(f"{rule.name}, for {rule.symbol}", rule.source, rule.equation)


def _rules(written: list[WrittenRule]) -> None:
    from tpcc.rules.registry import all_rules

    for built_in in all_rules():
        _echo_entry(built_in.name, built_in.source, built_in.equation)
    for rule in written:
        _echo_entry(rule.name, rule.source, rule.equation)


def _echo_entry(title: str, source: str, equation: str) -> None:
    click.echo(f"{title} ({source})" if source else title)
    for line in equation.splitlines():
        click.echo(f"    {line.strip()}")
