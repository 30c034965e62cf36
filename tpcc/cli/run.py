"""tpcc run"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tpcc.cli.shared_options import assignments, takes_request
from tpcc.errors import Error
from tpcc.request import Request
from tpcc.suggestions import choose_from

if TYPE_CHECKING:
    from tpcc.runtime.arrays import Array
    from tpcc.signature import Operand, Signature


@click.command(short_help="Apply a kernel to data in files.")
@takes_request
@click.option("-i", "--input", "input_file", metavar="X", required=True, help="x, as .npy, .csv or .txt.")
@click.option("-o", "--output", metavar="Y", default="-", help="y, likewise. By default it is printed.")
@click.option(
    "--param",
    "param_files",
    metavar="NAME=FILE",
    multiple=True,
    callback=assignments,
    help="A param's values.",
)
def run(request: Request, input_file: str, output: str, param_files: dict[str, str]) -> None:
    """Apply the kernel of FILE to a vector, or to each row of a table."""
    from tpcc.data_output import encoded
    from tpcc.output_files import write_together
    from tpcc.runtime.kernel import Kernel
    from tpcc.translation import translate

    suffix = ".txt" if output == "-" else Path(output).suffix.lower()
    if suffix not in (".npy", ".csv", ".txt"):
        raise click.UsageError("-o takes a file name that ends in .npy, .csv or .txt")
    translation = translate(request, single=True)
    (code,), (signature,) = translation.codes, translation.signatures
    _check_param_names(signature, param_files)
    x = _read(Path(input_file), signature.x, is_batch=True)
    values = [_read(Path(param_files[param.name]), param, is_batch=False) for param in signature.params]

    kernel = Kernel(signature, translation.source, translation.header, code.definition.formula)
    y = encoded(kernel(x, None, **dict(zip(kernel.params, values, strict=True))), suffix)
    if output == "-":
        click.echo(y, nl=False)
    else:
        inputs = [*translation.inputs, Path(input_file), *map(Path, param_files.values())]
        write_together([(Path(output), y)], inputs)


def _check_param_names(signature: Signature, given: dict[str, str]) -> None:
    names = [param.name for param in signature.params]
    for name in given:
        if name not in names:
            mend = choose_from(name, names) if names else "it takes no params"
            raise Error(f"{signature.name} has no param named {name}", mend=mend)
    for name in names:
        if name not in given:
            raise Error(f"{signature.name} needs the param {name}", mend=f"add --param {name}={name}.npy")


def _read(path: Path, operand: Operand, is_batch: bool) -> Array:
    from tpcc.runtime.arrays import converted
    from tpcc.syntax.data import read_array

    array = read_array(path)
    if operand.dtype.modulus is not None and array.dtype.kind == "f":
        whole = (array == array.round()) & (abs(array) < 2**53)
        array = array.astype("int64") if whole.all() else array
    fits = array.shape[-1:] == operand.shape if is_batch else array.shape == operand.shape
    if not fits and array.squeeze().shape == tuple(n for n in operand.shape if n > 1):
        array = array.reshape(operand.shape)  # A single row or column stands for a list, and the reverse.
    elif not fits and is_batch and operand.elements == 1 and array.ndim == 1:
        array = array[:, None]
    elif not fits:
        wanted = f"rows of {operand.elements} values" if is_batch else f"the shape {operand.shape}"
        raise Error(f"{path} holds data of shape {array.shape}, but {operand.name} needs {wanted}")
    return converted(array, operand)
