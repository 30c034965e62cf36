"""Saves a data file in the current folder, and reads it back with `load`."""

import io
import sys
from pathlib import Path

import pytest

from tpcc.errors import Error
from tpcc.formula.scalars import Gaussian
from tpcc.limits import Budget
from tpcc.syntax.evaluator import Evaluator
from tpcc.syntax.infix import parse_infix
from tpcc.syntax.source import Source
from tpcc.syntax.values import Context


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def hide(monkeypatch, *packages):
    for name in [*packages, *(name for name in sys.modules if name.partition(".")[0] in packages)]:
        monkeypatch.setitem(sys.modules, name, None)


def loaded(content, name=None, file="data", convert=float, type=None):
    def plain(value):
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        return complex(value.re, value.im) if isinstance(value, Gaussian) else convert(value)

    Path(file).write_bytes(content.encode() if isinstance(content, str) else content)
    arguments = [f'"{file}"']
    if name is not None:
        arguments.append(f'"{name}"')
    if type is not None:
        arguments.append(f'type="{type}"')
    call = f"load({', '.join(arguments)})"
    (statement,) = parse_infix(Source.from_text(call)).statements
    return plain(Evaluator(Context(Budget(), None, Path()), {}).evaluate(statement.value))


def refusal(content, name=None, file="data"):
    with pytest.raises(Error) as caught:
        loaded(content, name, file)
    return f"{caught.value.cause}\n{caught.value.hint}"
