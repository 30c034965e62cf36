"""`tpcc run` gives a kernel that takes integers the very integers of the file."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MODULAR = ["run", "-e", "param h[2]; Diag(h)", "--dtype", "mod:17", "--target", "scalar"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (f"{10**23}\n1\n", [10**23, 1]),
        (f"-1,{2**64 - 1}", [-1, 2**64 - 1]),
        (f"1e23 {2**53 + 1}.0", [10**23, 2**53 + 1]),
    ],
)
def test_integers_of_any_size_are_reduced(cli, text, values):
    Path("x.txt").write_text(text)
    y = cli(*MODULAR, "-i", "x.txt", "--param", "h=x.txt").out.split()
    assert y == [str(value**2 % 17) for value in values]


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs names for pipes")
def test_integers_from_a_pipe(cli):
    Path("h.txt").write_text("1 1")
    reader, writer = os.pipe()
    os.write(writer, f"{10**23} -1".encode())
    os.close(writer)
    y = cli(*MODULAR, "-i", f"/dev/fd/{reader}", "--param", "h=h.txt").out.split()
    os.close(reader)
    assert y == [str(10**23 % 17), "16"]


def test_a_number_near_an_integer_is_not_rounded(cli):
    Path("x.txt").write_text("1.00000000000000000001 2")
    assert "must hold integers" in cli(*MODULAR, "-i", "x.txt", "--param", "h=x.txt", status=1).err


def test_sound_and_raw_samples_as_they_are_stored(cli):
    samples = np.array([-32768, 12345], "<i2")
    scipy.io.wavfile.write("x.wav", 8000, samples)
    samples.tofile("x.raw")
    arguments = ["run", "-e", "J(2)", "--x-type", "int16", "--target", "scalar", "-i"]
    assert cli(*arguments, "x.wav").out.split() == ["12345.0", "-32768.0"]
    assert cli(*arguments, "x.raw:type=int16").out.split() == ["12345.0", "-32768.0"]
    scipy.io.wavfile.write("wide.wav", 8000, samples.astype(np.int32) << 16)
    assert "do not fit int16" in cli(*arguments, "wide.wav", status=1).err


def test_captures_are_pairs_of_integers(cli):
    arguments = ["run", "-e", "J(2)", "--dtype", "complex64", "--x-type", "int16", "--target", "scalar", "-i"]
    for name, dtype in (("x.cu8", "u1"), ("x.cs8", "i1"), ("x.cs16", "<i2")):
        np.array([127, 120, 1, 2], dtype).tofile(name)
        assert cli(*arguments, name).out.split() == ["1.0+2.0j", "127.0+120.0j"]
    Path("x.txt").write_text("127+120j\n1+2j")
    assert cli(*arguments, "x.txt").out.split() == ["1.0+2.0j", "127.0+120.0j"]
    scipy.io.wavfile.write("x.wav", 8000, np.array([127, 120, 1, 2], np.int16))
    with pytest.warns(UserWarning, match="in pairs"):
        assert cli(*arguments, "x.wav").out.split() == ["1.0+2.0j", "127.0+120.0j"]
