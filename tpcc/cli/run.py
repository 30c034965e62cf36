"""tpcc run"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from tpcc.cli.progress import progress_line, translated
from tpcc.cli.shared_options import assignments, takes_request
from tpcc.errors import Error, choose_from
from tpcc.kernel.request import Request

if TYPE_CHECKING:
    from tpcc.kernel.definition import KernelDefinition
    from tpcc.kernel.signature import Operand, Signature
    from tpcc.runtime.arrays import Array
    from tpcc.runtime.signals import Signals

# Up to 8 sizes of up to 9 digits, as in 480,640 or 480x640.
_SHAPE = re.compile(r"[0-9]{1,9}(?:[,x×] ?[0-9]{1,9}){0,7}")
_RAW_OUTPUTS = {".f16": "float16", ".bf16": "bfloat16"}


class _DataSource(NamedTuple):
    path: Path
    name: str = ""
    """The variable to take from the file."""
    raw_type: str = ""
    """The type of the samples, in a file that has no header."""


def _sizes(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, ...]:
    if text is None:
        return ()
    if not _SHAPE.fullmatch(text):
        raise click.BadParameter(f"{text!r} is not a shape such as 480,640")
    return tuple(map(int, re.findall("[0-9]+", text)))


@click.command(short_help="Apply a kernel to data in files.")
@takes_request
@click.option(
    "-i",
    "--input",
    "input_files",
    metavar="X",
    required=True,
    multiple=True,
    help="x: a data file, FILE:NAME for a variable in one, or FILE:type=float32 for raw samples. "
    "Give one for each argument of an operator, in order or as ARGUMENT=FILE.",
)
@click.option(
    "-o",
    "--output",
    metavar="Y",
    default="-",
    help="y, as .npy, .csv or .txt, or as raw .f16 or .bf16. By default it is printed.",
)
@click.option("--shape", metavar="R,C", callback=_sizes, help="Write each y with this shape, row by row.")
@click.option(
    "--param",
    "param_files",
    metavar="NAME=FILE",
    multiple=True,
    callback=assignments,
    help="A param's values, from a file as for -i. A param that is one number also takes that, as in t=0.5.",
)
@click.option(
    "--flush", is_flag=True, help="For a stream: go on with zeros until the signal has had all its effect."
)
def run(
    request: Request,
    input_files: tuple[str, ...],
    output: str,
    shape: tuple[int, ...],
    param_files: dict[str, str],
    flush: bool,
) -> None:
    """Apply the kernel of FILE to a vector, or to each row of a table.

    A stream takes a signal of any length. A family over a range takes its size from the data.
    """
    from tpcc.data.output import encoded, encoded_in_pieces
    from tpcc.runtime.arrays import array_dtype, array_shape
    from tpcc.runtime.kernel import Kernel
    from tpcc.runtime.records import as_record, loaded_members
    from tpcc.runtime.signals import y_pieces, y_shape

    suffix = ".txt" if output == "-" else Path(output).suffix.lower()
    if raw_type := _RAW_OUTPUTS.get(suffix):
        if request.options.y_type != raw_type:
            raise click.UsageError(f"a {suffix} file holds {raw_type}, so it needs --y-type {raw_type}")
    elif suffix not in (".npy", ".csv", ".txt"):
        raise click.UsageError("-o takes a file name that ends in .npy, .csv or .txt")
    translation = translated(request, single=True, no_list=True)
    code, signature = translation.codes[0], translation.signatures[0]
    x_sources = _argument_sources(code.definition, input_files)
    x = None
    if signature.name in translation.ranges:
        signature, x = _member_for(x_sources[0], signature)
    if flush and not signature.is_stream:
        raise Error(f"--flush is for streams, and {signature.label} is not one", hint="leave out --flush")
    _check_param_names(signature, param_files)
    (length,) = array_shape(signature.y)
    if shape and prod(shape) != length:
        raise Error(f"--shape holds {prod(shape)} values, but y has {length}")
    numbers = {p.name: _typed_number(param_files[p.name], p) for p in signature.params}
    sources = {name: _source(text) for name, text in param_files.items() if numbers[name] is None}
    pairs = zip(x_sources, signature.arguments, strict=True)
    signals = _signals(x_sources[0], code.definition, signature.x) if signature.is_stream else None
    if x is not None:
        arguments = [x]
    else:
        arguments = [] if signals else [_read(source, each, code.definition) for source, each in pairs]
    values = [_read(sources[p.name], p) if p.name in sources else numbers[p.name] for p in signature.params]

    record = as_record(translation)
    if signature.any_size and signature.member:
        from tpcc.runtime.any_size_family import AnySizeFamily

        kernel: Kernel = AnySizeFamily(record)[signature.member]
    else:
        kernel = Kernel(*loaded_members(record))
    params = dict(zip(kernel.params, values, strict=True))
    inputs = [*translation.inputs, *(source.path for source in (*x_sources, *sources.values()))]
    if signals is None:
        result = kernel(*arguments, out=None, **params)
        if shape:
            result = result.reshape(result.shape[:-1] + shape)
        _write([encoded(result, suffix, signature.y.scalar)], output, inputs)
        return
    *others, total = y_shape(signals, signature, flush)
    # A stream gives one y for each block of its signal.
    whole = (*others, total // length, *shape) if shape else (*others, total)
    # Progress would break into results that are printed on the same terminal.
    with progress_line(is_wanted=output != "-" or not sys.stdout.isatty()) as show:
        stream = kernel.open(**params)
        pieces = y_pieces(stream, signals, signature, flush, lambda part: show(f"running: {part:.0%} done"))
        y = encoded_in_pieces(pieces, whole, array_dtype(signature.y), suffix, signature.y.scalar)
        _write(y, output, inputs)


def _member_for(source: _DataSource, family: Signature) -> tuple[Signature, Array]:
    """Reads x, and finds the member of a family over a range that takes vectors of its length."""
    from tpcc.kernel.range_text import sizes_text
    from tpcc.runtime.arrays import converted
    from tpcc.runtime.data_shapes import as_signals
    from tpcc.runtime.range_members import signature_at
    from tpcc.syntax.data import read_with_layout

    assert family.any_size
    x = converted(as_signals(*read_with_layout(*source)), family.x)
    length = x.shape[-1]
    sizes = family.any_size.sizes_that_take(length)
    if len(sizes) == 1:
        return signature_at(family, sizes[0]), x
    cause = f"{source.path} has vectors of {length}, which"
    if not sizes:
        hint = f"its sizes are {sizes_text(family.any_size)}"
        raise Error(f"{cause} no member of {family.name} takes", hint=hint)
    choices = " or ".join(f"--kernel '{family.name}[{n}]'" for n in sizes)
    raise Error(f"{cause} two members of {family.name} take", hint=f"pick one: {choices}")


def _write(pieces: Iterable[bytes], output: str, inputs: Sequence[Path]) -> None:
    from tpcc.report.output_files import write_together

    if output == "-":
        for piece in pieces:
            click.echo(piece, nl=False)
    else:
        write_together([(Path(output), pieces)], inputs)


def _argument_sources(definition: KernelDefinition, texts: Sequence[str]) -> list[_DataSource]:
    """A source for each argument. Those that are not named go to the other arguments, in order."""
    if not definition.is_operator:
        return [_source(texts[-1])]  # As for any option, the last one counts.
    names = [argument.name for argument in definition.arguments]
    named: dict[str, _DataSource] = {}
    unnamed = []
    for text in texts:
        name, sign, file = text.partition("=")
        source = _source(text)
        if os.path.exists(source.path) or not (sign and name.isidentifier()):
            unnamed.append(source)
        elif name not in names:
            raise Error(f"{definition.name} has no argument named {name}", hint=choose_from(name, names))
        elif name in named:
            raise Error(f"the argument {name} is given twice")
        else:
            named[name] = _source(file)
    if len(texts) != len(names):
        wanted = "1 argument" if len(names) == 1 else f"{len(names)} arguments"
        example = " ".join(f"-i {name}={name}.npy" for name in names)
        cause = f"{definition.name} takes {wanted}, not {len(texts)}"
        raise Error(cause, hint=f"give a file for each, as in {example}")
    return [named[name] if name in named else unnamed.pop(0) for name in names]


def _check_param_names(signature: Signature, given: dict[str, str]) -> None:
    names = [param.name for param in signature.params]
    for name in given:
        if name not in names:
            hint = choose_from(name, names) if names else "it takes no params"
            raise Error(f"{signature.name} has no param named {name}", hint=hint)
    for param in signature.params:
        if param.name not in given:
            example = f"{param.name}={param.name}.npy" if param.shape else f"{param.name}=1"
            raise Error(f"{signature.name} needs the param {param.name}", hint=f"add --param {example}")


def _typed_number(text: str, param: Operand) -> Any:
    """The 0.5 of --param t=0.5. None if the param is no single number, or the text names a file."""
    if param.shape:
        return None
    for kind in (int, float, complex):
        try:
            number = kind(text)
        except ValueError:
            continue
        is_pair_of_integers = param.samples and param.dtype.is_complex
        if is_pair_of_integers and number.real % 1 == 0 and number.imag % 1 == 0:
            return [int(number.real), int(number.imag)]
        return number
    return None


def _source(text: str) -> _DataSource:
    """FILE, FILE:NAME or FILE:type=TYPE. A file's name may have colons too, so the longest match wins."""
    if os.path.exists(text):
        return _DataSource(Path(text))
    colons = [i for i, character in enumerate(text) if character == ":"]
    for colon in reversed(colons):
        file, name = text[:colon], text[colon + 1 :]
        if not os.path.isfile(file):
            continue
        if name.startswith("type="):
            return _DataSource(Path(file), raw_type=name.removeprefix("type="))
        return _DataSource(Path(file), name)
    return _DataSource(Path(text))


def _signals(source: _DataSource, definition: KernelDefinition, x: Operand) -> Signals:
    from tpcc.runtime.signals import Signals
    from tpcc.syntax.data import read_in_pieces

    if in_pieces := read_in_pieces(*source, x.scalar, x.dtype.is_complex):
        return Signals(str(source.path), *in_pieces)
    return Signals.of_array(str(source.path), _read(source, x, definition))


def _read(source: _DataSource, operand: Operand, definition: KernelDefinition | None = None) -> Array:
    """Reads an argument if the kernel's `definition` is given, and otherwise a param."""
    from tpcc.runtime.arrays import converted
    from tpcc.runtime.data_shapes import as_param, as_signals, as_vectors, check_orientation
    from tpcc.syntax.data import read_integers, read_short_floats, read_with_layout

    path, name, raw_type = source
    if operand.scalar.is_floating:
        array, layout = read_with_layout(path, name, raw_type)
    elif operand.scalar.is_short_float:
        is_bfloat16 = operand.scalar.numpy_name == "bfloat16"
        array, layout = read_short_floats(path, name, raw_type, operand.dtype.is_complex, is_bfloat16)
    else:
        array, layout = read_integers(path, name, raw_type, operand.dtype.is_complex)
    if definition is None:
        return converted(as_param(array, layout, operand, str(source.path)), operand)
    if definition.stream:
        return converted(as_signals(array, layout), operand)
    vectors = as_vectors(array, layout, operand, str(source.path))
    if len(definition.arguments) == 1:
        check_orientation(array.shape, definition.formula, str(source.path))
    return converted(vectors, operand)
