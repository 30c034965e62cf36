"""Fuzzes the reader of data files. See harness.py."""

import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
import soundfile

from tests.fuzz.harness import Error, data, fuzz
from tpcc import limits

WORDS = ["sep=", "nan", "inf", "e-", "+2j", " + 3i", "#N/A", "\r\n", "−", '","', "'<c16'", "'|O'", "True"]
WORDS += [
    "radix=",
    "coefficient_width=",
    "#define ",
    "#if ",
    "#else",
    "#endif",
    "(short)",
    "0x",
    "<<",
    "/*",
    "*/",
]
WORDS += [
    "# name: ",
    "# type: ",
    "# ndims: ",
    "# length: ",
    "struct",
    "sparse ",
    "diagonal ",
    "complex ",
    "Binary",
]
WORDS += ["skew-symmetric", "hermitian", "pattern", "array", "SOS Matrix:"]
TEXTS = [
    "* Export\n3 // Length\n* Data start\n* f a\n1 2\n",
    "Freq.\tV\nHz\tV\n1.0\t0.5,0.25\n",
    "typedef struct f { int n; float a[2], b[1]; } t; t s = {2, {1, 2}, .b = {3}};",
    "%%MatrixMarket matrix coordinate real general\n1 1 2\n1 1 0.5\n1 1 2\n",
    "rate,8000\ntaps,1,2.5\n",
    "; a\nradix=16;\ncoefficient_width=8;\ncoefdata=7f,\nf0;\n",
    "% Coefficient Format: Hexadecimal\n% Numerator : s8,7\nNumerator:\n7f\nGain:\n3ff0000000000000\n",
    "#ifndef N\n#define N 2\n#endif\n#define Q(x) (int)(x*8)\nfloat a[N][2]={{1.f,Q(.3)},{0x1p2,N?1:2}};",
    "typedef short t; const int n = 1; std::array<t, 2> a{{n, 0xffff}};",
    "# name: a\n# type: range\n# base, limit, increment\n1 5 2\n",
    "# name: a\n# type: cell\n# rows: 1\n# columns: 1\n# name: b\n# type: matrix\n# ndims: 2\n1 1\n(1,2)",
    "# name: a\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 3\n",
    "# name: a\n# type: permutation matrix\n# size: 2\n# orient: c\n2\n1\n",
    "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 0.5\n",
    "%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 1\n3 0\n",
]
limits.DATA_NUMBERS = limits.LIST_LENGTH = 2**12


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def seeds():
    yield from ("title\na,b\n1.5,-2\n3,4e2\n", "1,5;2\n3;4", "(1+2j) 3\n4 -5i", '"0,5"\t1\n', "0,05\n1\n")
    yield "1\t2\n".encode("utf-16")
    for array in (np.eye(2), np.arange(3), np.array([1j], ">c8"), np.array(True), np.ones(1, np.longdouble)):
        yield written(np.save, array)
    yield from TEXTS
    yield written(np.savez, a=np.eye(2))
    for value in (
        np.eye(2) * 1j,
        {"b": 1, "c": "x"},
        np.array([1, [2]], object),
        scipy.sparse.eye(2).tocsc(),
    ):
        yield written(scipy.io.savemat, {"a": value})
    yield written(scipy.io.savemat, {"a": 1.5}, format="4")
    yield written(scipy.io.savemat, {"a": 1.5}, do_compression=True)
    yield written(np.save, ["0.5", "2j"])
    for kind in ("WAV", "RF64", "W64", "AIFF", "CAF", "AU", "NIST", "FLAC", "OGG", "MP3"):
        yield written(soundfile.write, np.eye(2) / 2, 8000, format=kind)
    yield written(soundfile.write, np.eye(2) / 2, 8000, "MS_ADPCM", format="WAV")


def check(path, content):
    path.write_bytes(content)
    for reader in (data.read_array, data.read_numbers):
        try:
            reader(path, "" if len(content) % 4 else "a")
        except Error as error:
            str(error)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        fuzz("data", lambda content: check(Path(folder, "data"), content), seeds(), WORDS)
