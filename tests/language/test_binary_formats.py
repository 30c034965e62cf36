"""Sound, MATLAB, NumPy and raw files, through `load`."""

import gzip
import io
import struct
import sys
import wave
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import soundfile

from tests.support.data_files import hide, loaded, refusal, written
from tpcc import limits
from tpcc.errors import Error
from tpcc.syntax.data import read_numbers
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

pytestmark = pytest.mark.filterwarnings("error")

STEREO = np.array([[-1, 0.5, 0.25], [0, -0.5, 127 / 128]])
MATRIX = np.array([[1, 0, 2.5], [0, -4j, 0]])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sound(channels, kind="WAV", subtype="PCM_16"):
    return written(soundfile.write, channels.T, 8000, subtype, format=kind)


def mat(variables, **options):
    return written(scipy.io.savemat, variables, **options)


@pytest.mark.parametrize("missing", ["scipy", "soundfile"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_with_either_library(subtype, missing, monkeypatch):
    stereo, mono = sound(STEREO, "WAVEX", subtype), sound(STEREO[0], "WAV", subtype)
    hide(monkeypatch, missing)
    assert loaded(stereo) == STEREO.tolist()
    assert loaded(stereo, "right") == loaded(stereo, "ch2") == STEREO[1].tolist()
    assert loaded(mono) == STEREO[0].tolist()
    assert "ends before its last sample" in refusal(stereo[:-2])


@pytest.mark.parametrize("missing", ["scipy", "soundfile"])
@pytest.mark.parametrize("size", [2, 3, 4])
def test_wav_keeps_every_bit(size, missing, monkeypatch):
    scale, file = 2 ** (8 * size - 1), io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, size, 8000, 0, "NONE", ""))
        writer.writeframes(b"".join(n.to_bytes(size, sys.byteorder, signed=True) for n in (scale - 1, -1)))
    hide(monkeypatch, missing)
    assert loaded(file.getvalue()) == [1 - 1 / scale, -1 / scale]


@pytest.mark.parametrize("kind", ["FLAC", "AIFF", "AU", "CAF", "W64", "RF64", "NIST"])
def test_other_sound_files(kind):
    content = sound(np.tile(STEREO, 100), kind)
    assert loaded(content) == np.tile(STEREO, 100).tolist()
    assert "cannot be read" in refusal(content[:-8])


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=["4", "6", "7"])
def test_matlab(options):
    content = mat({"m": MATRIX, "s": scipy.sparse.csc_matrix(MATRIX), "h": [1.0, 2], "note": "3"}, **options)
    assert loaded(content, "m") == loaded(content, "s") == MATRIX.tolist()
    assert "variables: 'm', 's', 'h'\n" in refusal(content)
    assert loaded(mat({"h": [1.0, 2], "note": "3", "empty": []}, **options)) == [1, 2]
    assert "damaged" in refusal(content[:-9], "h")


def test_matlab_structs_cells_and_integers():
    content = mat({"s": {"h": np.array([2**62 + 1]), "t": "x"}, "c": np.array([[1, 2], "x", 3], object)})
    assert loaded(content, "s.h", convert=int) == [2**62 + 1]
    assert loaded(content, "c{3}") == [3]
    assert "'s.h', 'c{1}', 'c{3}'" in refusal(content)


def test_matlab_4_keeps_variables_of_one_name():
    content = mat({"b": [1.0, 2j]}, format="4") + mat({"b": np.array([3, 4], np.int16)}, format="4")
    assert "'b#1', 'b#2'" in refusal(content)
    assert (loaded(content, "b#1"), loaded(content, "b#2")) == ([1, 2j], [3, 4])


def in_matlab_4(*names):
    """Each variable holds its place among the names."""
    return b"".join(mat({name: [float(place)]}, format="4") for place, name in enumerate(names))


def test_a_repeated_name_does_not_give_one_in_another_case():
    content = in_matlab_4("h", "h", "H")
    assert "several variables named 'h'" in refusal(content, "h")
    assert loaded(content, "H") == [2]


def test_numbered_names_skip_those_of_the_file():
    content = in_matlab_4("h", "h", "h#1")
    assert [loaded(content, name) for name in ("h#2", "h#3", "h#1")] == [[0], [1], [2]]


MATLAB_TYPES = {"i1": 1, "u1": 2, "i2": 3, "i4": 5, "u4": 6, "f4": 7, "f8": 9, "i8": 12, "u8": 13}


def complex_mat(re, im, form, order):
    """A complex column named z. As MATLAB does, it stores each part in a type of its own."""

    def element(kind, data):
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def numbers(array):
        return element(
            MATLAB_TYPES[array.dtype.str[1:]], array.astype(array.dtype.newbyteorder(order)).tobytes()
        )

    def matrix(flags, height, name, body):
        head = numbers(np.uint32([flags, height])) + numbers(np.int32([height, 1])) + element(1, name)
        return element(14, head + body)

    values, height = numbers(re) + numbers(im), len(re)
    if form == "sparse":
        indices = numbers(np.arange(height, dtype=np.int32)) + numbers(np.int32([0, height]))
        variable = matrix(0x805, height, b"z", indices + values)
    elif form == "cell":
        variable = matrix(1, 1, b"z", matrix(0x806, height, b"", values))
    else:
        variable = matrix(0x806, height, b"z", values)
    return b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + variable


@pytest.mark.parametrize(("form", "order"), [("dense", "<"), ("dense", ">"), ("sparse", "<"), ("cell", "<")])
def test_complex_matlab_numbers_are_exact(form, order):
    parts = [
        np.int32([1518500249, -7]),
        np.uint32([2**32 - 1, 1]),
        np.int64([-(2**62) - 1, 3]),
        np.uint64([2**64 - 1, 5]),
        np.float32([0.1, 2]),
        np.float64([0.1, 1e300]),
        np.int8([-3, 4]),
    ]
    for re in parts:
        for im in parts:
            Path("z.mat").write_bytes(complex_mat(re, im, form, order))
            expected = [(Fraction(a), Fraction(b)) for a, b in zip(re.tolist(), im.tolist(), strict=True)]
            assert [(z.re, z.im) for z in read_numbers(Path("z.mat"))] == expected


@pytest.mark.parametrize(("order", "code"), [("<", 20), (">", 1020)])
def test_complex_integers_in_matlab_4(order, code):
    content = struct.pack(f"{order}5i2s2i", code, 1, 1, 1, 2, b"z", 1518500249, -1518500249)
    assert loaded(content) == [1518500249 - 1518500249j]


def test_numbers_that_numpy_saved_as_strings():
    rows = np.array([["0.1", " 1"], ["-2e3", "(1+2j)"]], order="F")
    assert loaded(written(np.save, rows)) == loaded(written(np.savez, ba=rows)) == [[0.1, 1], [-2000, 1 + 2j]]
    assert loaded(written(np.save, [b"0.1", b"3"]), convert=Fraction) == [Fraction(1, 10), 3]
    for text in ("1,5", "1 2", "", "0x10"):
        assert "not numbers" in refusal(written(np.save, ["1", text]))
    assert "finite" in refusal(written(np.save, ["nan"]))
    with pytest.warns(UserWarning, match="read as decimal"):
        assert loaded(written(np.save, ["0020", "0030"])) == [20, 30]


def test_a_wrong_type_code_does_not_reach_scipy():
    content = bytearray(mat({"h": [1.0, 2]}))
    content[-24] = 99
    assert "damaged" in refusal(bytes(content))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(save):
    content = written(save, m=np.asfortranarray(MATRIX), rate=8000, note="3", things=np.array([{}]))
    assert loaded(content, "m") == MATRIX.tolist()
    assert loaded(content, "rate") == [8000]
    assert "'m', 'rate', 'things'" in refusal(content)
    assert "not numbers" in refusal(content, "things")
    assert loaded(written(save, [1, 2])) == [1, 2]


def test_a_sparse_npz_is_its_matrix():
    matrix = scipy.sparse.csr_matrix(MATRIX)
    assert loaded(written(scipy.sparse.save_npz, matrix)) == MATRIX.tolist()
    matrix.indices[0] = 10**9
    assert "damaged" in refusal(written(scipy.sparse.save_npz, matrix))


def test_a_second_array_in_an_npy_file_is_reported():
    with pytest.warns(UserWarning, match="after the first array"):
        assert loaded(written(np.save, [1, 2]) + written(np.save, [3])) == [1, 2]


def test_raw_samples_are_known_by_their_suffix():
    samples = np.array([0.5, -1, 0, 2], "<f4").tobytes()
    assert loaded(samples, file="x.f32") == [0.5, -1, 0, 2]
    assert loaded(samples, file="x.CFILE") == [0.5 - 1j, 2j]
    assert loaded("1.5\n2.5\n", file="x.f32") == [1.5, 2.5]
    assert "each complex64 sample takes 8" in refusal(samples[:12], file="x.cf32")
    assert ".cfile" in refusal(samples, file="x.bin")
    assert loaded(bytes([127, 128, 255, 200]), file="x.cu8") == [127 + 128j, 255 + 200j]
    assert loaded(bytes([127, 128, 255, 200]), file="x.cs8") == [127 - 128j, -1 - 56j]
    assert loaded(struct.pack("<2h", -32768, 32767), file="x.cs16") == [-32768 + 32767j]
    assert "each cs16 sample takes 4" in refusal(bytes(6), file="x.cs16")


def test_raw_samples_of_a_given_type():
    taps = struct.pack("<3f", 0.25, 0.5, 0.25)
    assert "type=" in refusal(taps, file="taps.raw")
    assert loaded(taps, file="taps.raw", type="float32") == [0.25, 0.5, 0.25]
    assert loaded(taps, file="taps.f32", type="int16") == list(struct.unpack("<6h", taps))
    for name, words in (("float64", "takes 8"), ("flaot32", "did you mean float32")):
        with pytest.raises(Error, match=words):
            loaded(taps, type=name)
    assert "type=" in refusal(bytes([127, 128, 129, 130]), file="capture.iq")
    with pytest.warns(UserWarning, match="have a header"):
        loaded(sound(STEREO), type="int16")


PACKED = {
    "mat": lambda zeros: mat({"a": zeros}, do_compression=True),
    "struct": lambda zeros: mat({"s": {"a": zeros}}, do_compression=True),
    "sparse mat": lambda zeros: mat({"a": scipy.sparse.csc_matrix(zeros)}),
    "npz": lambda zeros: written(np.savez_compressed, zeros),
    "sparse npz": lambda zeros: written(scipy.sparse.save_npz, scipy.sparse.coo_matrix(zeros)),
    "flac": lambda zeros: sound(zeros.ravel(), "FLAC"),
}


@pytest.mark.parametrize("pack", PACKED.values(), ids=PACKED)
def test_the_limit_counts_what_a_file_unpacks_to(pack, monkeypatch):
    monkeypatch.setattr(limits, "LIST_LENGTH", 400)
    assert np.size(loaded(pack(np.zeros((20, 20))))) == 400
    assert "limit of 400" in refusal(pack(np.zeros((100, 100))))


@pytest.mark.parametrize(
    ("content", "command"),
    [
        (sound(STEREO), "pip install soundfile"),
        (sound(STEREO, "FLAC"), "pip install soundfile"),
        (mat({"h": 1}), "pip install scipy"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", "pip install scipy"),
    ],
    ids=["wav", "flac", "mat", "mtx"],
)
def test_a_missing_library_is_named(content, command, monkeypatch):
    hide(monkeypatch, "scipy", "soundfile")
    assert command in refusal(content)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "MATLAB 7.3"),
        (b"MATLAB 7.0 MAT-file, HDF5 schema 0.05".ljust(124) + b"\0\x02IM", "-v7"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"Octave-1-L\0", "Octave binary"),
        (gzip.compress(b"1 2"), "gzip"),
        (b"\x89PNG\r\n\x1a\n\0", "PNG"),
    ],
    ids=range(6),
)
def test_other_formats_are_refused_by_name(content, name):
    assert name in refusal(content)


def test_a_file_is_one_dependency_however_many_variables_it_gives(tmp_path):
    np.savez("filter.npz", b=[1, 2], a=[3, 4])
    (tmp_path / "f.tp").write_text('assert load("filter.npz", "a") != load("filter.npz", "b")')
    assert read_script(Source.from_path(tmp_path / "f.tp")).loaded == (tmp_path / "filter.npz",)
