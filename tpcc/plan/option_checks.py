"""Refuses options that are unknown, that do not suit a kernel, or that end up with no effect."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc import limits
from tpcc.backends.isa.targets import target_named
from tpcc.errors import Error, choose_from
from tpcc.formula.inspection import walk
from tpcc.formula.operators import Operator
from tpcc.formula.transforms import DFT
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import OPTIMIZE_CHOICES, SAMPLE_NAMES, SHORT_FLOAT_NAMES, Options
from tpcc.kernel.written_rules import Bindings
from tpcc.plan.derivation import Derivation
from tpcc.rules.choices import numbers_in
from tpcc.rules.pins import Pins, check_algorithm
from tpcc.rules.registry import rules_by_name


def check_options(options: Options) -> None:
    target_named(options.target)
    choices = {
        "tables": ["auto", "const"],
        "layout": ["interleaved", "split"],
        "optimize": [*OPTIMIZE_CHOICES],
    }
    for setting, known in choices.items():
        if (value := getattr(options, setting)) not in known:
            raise Error(f"{value!r} is not a choice for {setting}", hint=choose_from(value, known))
    for flag, samples in (("x_type", options.x_type), ("y_type", options.y_type)):
        if samples is not None and samples not in SAMPLE_NAMES:
            raise Error(f"{samples!r} is not a choice for {flag}", hint=choose_from(samples, SAMPLE_NAMES))
    if options.in_place and options.x_type != options.y_type:
        raise Error(
            "y cannot be x when they hold different types",
            hint="leave out --in-place, or give both the same type",
        )
    if options.threads < 1:
        raise Error(f"threads must be at least 1, not {options.threads}")
    if options.ranks is not None and not 1 <= options.ranks <= limits.RANKS:
        raise Error(f"ranks must be from 1 to {limits.RANKS:,}, not {options.ranks}")
    if options.radix is not None and options.radix < 2:
        raise Error(f"a radix must be at least 2, not {options.radix}")
    check_algorithm(options.algorithm)


def _check_operator(definition: KernelDefinition, options: Options) -> None:
    refused = {
        f"fixed point ({definition.dtype.name})": definition.dtype.arithmetic.follows_ranges,
        "--layout split": options.layout == "split",
        "--ranks": bool(options.ranks),
    }
    for what, is_asked_for in refused.items():
        if is_asked_for:
            cause = f"{definition.name} is an operator, which does not combine with {what}"
            raise Error(cause, definition.place)


def refused_over_a_range(options: Options) -> str | None:
    """The first of these options that a family over a range does not combine with."""
    refused = {
        "--layout split": options.layout == "split",
        "--x-type": options.x_type,
        "--y-type": options.y_type,
        "--ranks": options.ranks,
        "--threads": options.threads > 1,
        "--tables const": options.tables == "const",
        "--algorithm": options.algorithm,
        "--radix": options.radix,
        "--as-written": options.as_written,
    }
    return next((what for what, is_asked_for in refused.items() if is_asked_for), None)


def _check_range_family(definition: KernelDefinition, options: Options) -> None:
    if what := refused_over_a_range(options):
        cause = f"{definition.name} is a family over a range, which does not combine with {what}"
        hint = f"list up to {limits.FAMILY_MEMBERS} sizes, or pick another kernel with --kernel"
        raise Error(cause, definition.place, hint)


def check_interface(definitions: Sequence[KernelDefinition], options: Options) -> None:
    for definition in definitions:
        arithmetic = definition.dtype.arithmetic
        if isinstance(definition.formula, Operator):
            _check_operator(definition, options)
        if definition.any_size:
            _check_range_family(definition, options)
        if options.layout == "split" and not definition.dtype.is_complex:
            cause = (
                f"the split layout needs a complex dtype, and {definition.name} is {definition.dtype.name}"
            )
            raise Error(cause, definition.place, "to separate pairs of real numbers, multiply by L(2*n, 2)")
        if options.batch and definition.stream:
            cause = f"{definition.name} is a stream, whose calls follow one another, so it has no batch"
            raise Error(
                cause,
                definition.place,
                "for c interleaved channels, stream A ⊗ I(c); or pick other kernels with --kernel",
            )
        if options.push and options.in_place and definition.stream:
            cause = f"{definition.name}_push may write more than it has read, so its y cannot be x"
            raise Error(cause, definition.place, "leave out --in-place or --push")
        if options.ranks and definition.stream:
            cause = f"{definition.name} is a stream, whose sliding window ranks cannot share"
            raise Error(cause, definition.place, "give each rank a signal of its own, and leave out --ranks")
        if options.ranks and target_named(options.target).members and arithmetic.follows_ranges:
            cause = "ranks that chose different targets would scale fixed point differently"
            raise Error(cause, definition.place, f"name one target in place of {options.target}")
        for samples in filter(None, (options.x_type, options.y_type)):
            if samples in SHORT_FLOAT_NAMES and not definition.dtype.scalar.is_floating:
                cause = f"{samples} needs floating point, and {definition.name} is {definition.dtype.name}"
                hint = "take an integer type for x and y, or a dtype such as float32"
                raise Error(cause, definition.place, hint)
            if unfit := arithmetic.why_unfit(samples):
                raise Error(unfit, definition.place, "take a wider type")


def check_push(definitions: Sequence[KernelDefinition], options: Options) -> None:
    """Of all the kernels of a file. Beside a stream, the other kernels ignore the option."""
    if options.push and not any(definition.stream for definition in definitions):
        first = definitions[0]
        cause = f"--push is for streams, and {first.name} is not one"
        raise Error(cause, first.place, "write stream(A, takes, gives), or leave out --push")


def _where_it_applies(name: str, definition: KernelDefinition) -> str:
    if name in rules_by_name() and rules_by_name()[name].applies_to:
        return f"it applies to {rules_by_name()[name].applies_to}"
    hint = "a rule applies where its left side matches and its condition holds"
    if definition.dtype.arithmetic.has_complex_numbers and not definition.dtype.is_complex:
        hint += f"; under {definition.dtype.name} its factors must be real, or stand inside RC(...)"
    return hint


def check_pins(
    definitions: Sequence[KernelDefinition], derivations: Sequence[Derivation], options: Options
) -> None:
    place = definitions[0].place
    steps = [step for derivation in derivations for step in derivation.steps]
    algorithm, allowed = Pins.of(options.algorithm)
    used = {step.rule for step in steps}
    if allowed:  # The rules of an `--algorithm a+b` also count inside codelets, and anywhere in the tree.
        used |= {step.rule for derivation in derivations for step in derivation.codelet_steps}
        used |= {each.decision.rule for d in derivations for each in d.visits.values() if each.decision}
    if options.algorithm and used.isdisjoint(allowed or [algorithm]):
        with_radix = f" with radix {options.radix}" if options.radix else ""
        cause = f"the algorithm {options.algorithm}{with_radix} applies nowhere in the formula"
        raise Error(cause, place, _where_it_applies(options.algorithm, definitions[0]))
    # A radix that was used shows as an F of that size, in a final formula or in a step towards one.
    formulas = [program.formula for derivation in derivations for program in derivation.chain]
    formulas += [step.after for step in steps]
    terms = (term for formula in formulas for term in walk(formula))
    sizes = (term.n for term in terms if isinstance(term, DFT))
    # A written rule may have it among the values of its `for` variables.
    written_choices = [dict(step.choice) for step in steps if isinstance(step.choice, Bindings)]
    is_in_written_rule = any(options.radix in numbers_in(choice) for choice in written_choices)
    if options.radix and not is_in_written_rule and options.radix not in sizes:
        cause = f"the radix {options.radix} applies nowhere in the formula"
        raise Error(cause, place, "it must divide the size of an F, and suit the algorithm")
