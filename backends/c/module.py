"""Prints the functions of a module, each only once."""

from __future__ import annotations

from tpcc.backends.c.control import declaration
from tpcc.backends.c.instructions import define_instructions
from tpcc.backends.c.roots import define_root_function
from tpcc.backends.c.spelling import Speller
from tpcc.backends.c.statements import StatementPrinter
from tpcc.backends.c.statics import Statics
from tpcc.backends.c.text import comment, function
from tpcc.ir.loops import Comment, Fill, Function, Module, walk
from tpcc.machine.lowering import Machine


def print_module(module: Module, machine: Machine, prefix: str, statics: Statics) -> str:
    """The functions that the file lacks so far, with their helpers. The functions' names take `prefix`."""
    speller = Speller(statics, machine)
    if _fills_tables(module):
        define_root_function(speller)
    define_instructions(module, speller)
    for each in module.functions:
        statics.function_names[each] = _define(each, f"{prefix}_{each.name}", speller)
    return speller.text()


def _fills_tables(module: Module) -> bool:
    return any(isinstance(statement, Fill) for each in module.functions for statement in walk(each.body))


def _define(own: Function, name: str, speller: Speller) -> str:
    """Defines the function as `name`, unless an earlier one has the same code. Returns the name to call."""
    statics, printer = speller.statics, StatementPrinter(own, speller)
    parameters = [*map(declaration, own.parameters)]
    lines: list[str] = []
    code: list[str] = []
    for statement in own.body:
        printed = printer.statement(statement)
        lines += printed
        if not isinstance(statement, Comment):
            code += printed
    # Functions that differ only in their comments are equal.
    key = speller.target, *parameters, *code
    if key not in statics.by_contents:
        statics.by_contents[key] = name
        statics.names[name] = None
        heading = f"{comment(*own.heading)}\n" if own.heading else ""
        attributes = {"NOINLINE": "noinline"} if own.noinline else {}
        if own.is_rare:
            attributes["COLD"] = "cold"
        start = speller.static_head(f"void {name}", attributes)
        speller.define(heading + function(start, parameters, lines))
    return statics.by_contents[key]
