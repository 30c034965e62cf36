"""Fuzzes the reader of data files. See harness.py."""

import io
import tempfile
from pathlib import Path

import numpy as np

from tests.fuzz.harness import Error, data, fuzz

WORDS = ["sep=", "nan", "inf", "e-", "+2j", " + 3i", "#N/A", "\r\n", "−", '","', "'<c16'", "'|O'", "True"]


def seeds():
    yield from ("title\na,b\n1.5,-2\n3,4e2\n", "1,5;2\n3;4", "(1+2j) 3\n4 -5i", '"0,5"\t1\n', "0,05\n1\n")
    yield "1\t2\n".encode("utf-16")
    for array in (np.eye(2), np.arange(3), np.array([1j], ">c8"), np.array(True), np.ones(1, np.longdouble)):
        file = io.BytesIO()
        np.save(file, array)
        yield file.getvalue()


def check(path, content):
    path.write_bytes(content)
    for reader in (data.read_array, data.read_numbers):
        try:
            reader(path)
        except Error as error:
            str(error)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        fuzz("data", lambda content: check(Path(folder, "data"), content), seeds(), WORDS)
