"""Sound files whose headers, lengths or layouts could lose samples or add some."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.support.data_files import hide, loaded, refusal, written
from tpcc.syntax.data import read_integers

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [0.5, -0.25, 0.125] * 100
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 6000)
EITHER_LIBRARY = pytest.mark.parametrize("missing", ["scipy", "soundfile"])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sound(samples, kind="WAV", subtype=None, rate=8000):
    return written(soundfile.write, samples, rate, subtype, format=kind)


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


def wav(words, bits=16, channels=1, before=b"", after=b"", valid_bits=None):
    block = channels * words.itemsize
    fields = struct.pack("<HHIIHH", 0xFFFE if valid_bits else 1, channels, 8000, 8000 * block, block, bits)
    if valid_bits:
        fields += struct.pack("<HHI", 22, valid_bits, 0) + bytes.fromhex("0100000000001000800000aa00389b71")
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fields) + before + chunk(b"data", words.tobytes()) + after)


def replaced(content, after, data):
    """Overwrites the bytes that follow a mark."""
    start = content.index(after) + len(after)
    return content[:start] + data + content[start + len(data) :]


def words(bits, dtype="<i4"):
    return (np.array(VALUES) * 2 ** (bits - 1)).astype(dtype)


@EITHER_LIBRARY
@pytest.mark.parametrize("channels", [1, 2])
def test_24_bits_in_slots_of_4_bytes(channels, missing, monkeypatch):
    hide(monkeypatch, missing)
    assert loaded(wav(words(32), 24, channels), "ch1") == VALUES[::channels]
    low, expected = words(24) + 1, [value + 2**-23 for value in VALUES[::channels]]
    assert loaded(wav(low, 24, channels), "ch1") == expected
    assert loaded(wav(low & 0xFFFFFF, 24, channels), "ch1") == expected
    assert loaded(wav(0 * low, 24, channels), "ch1") == [0] * len(expected)
    # The first fits both ends, and the second neither.
    for unclear in (words(24), words(32) + 1):
        assert "24 bits in slots of 4 bytes" in refusal(wav(unclear, 24, channels))


def test_a_header_that_gives_the_slot_promises_the_high_end():
    assert loaded(wav(words(24), 32, valid_bits=24)) == [value / 256 for value in VALUES]
    assert loaded(wav(words(16, "<i2"), 12)) == VALUES
    with pytest.warns(UserWarning, match="256 times too small"):
        loaded(wav(words(24) + 1, 32, valid_bits=24))


TAGS = chunk(b"LIST", b"INFO" + 40 * chunk(b"ICMT", 60 * b"x"))


@EITHER_LIBRARY
@pytest.mark.parametrize("kind", ["WAV", "RF64"])
def test_long_tags_do_not_hide_a_cut(kind, missing, monkeypatch):
    content = sound(VALUES, kind).replace(b"data", TAGS + b"data")
    size = len(content) - 8
    content = replaced(content, b"ds64\x1c\0\0\0" if kind == "RF64" else b"RIFF", struct.pack("<I", size))
    hide(monkeypatch, missing)
    assert "ends before its last sample" in refusal(content[:-100])
    if (kind, missing) != ("RF64", "soundfile"):  # Only the later versions of SciPy read RF64.
        assert loaded(content) == VALUES


@pytest.mark.parametrize("kind", ["WAV", "RF64", "W64", "AIFF", "AU", "CAF", "NIST"])
def test_lengths_are_checked_to_the_byte(kind):
    content = sound(VALUES, kind, "PCM_16")
    for cut in (1, 2, 4):
        assert "ends before its last sample" in refusal(content[:-cut])
    with pytest.warns(UserWarning, match="40 bytes follow"):
        assert loaded(content + content[-40:]) == VALUES


@pytest.mark.parametrize("kind", ["WAV", "RF64", "W64", "AIFF", "AU", "CAF", "NIST"])
def test_joined_files_give_the_first_with_a_warning(kind):
    content = sound(VALUES, kind, "PCM_16")
    with pytest.warns(UserWarning, match=f"{len(content):,} bytes follow"):
        assert loaded(content * 2) == VALUES


@EITHER_LIBRARY
def test_a_wav_header_that_states_too_little(missing, monkeypatch):
    content = wav(words(16, "<i2"))
    hide(monkeypatch, missing)
    with pytest.warns(UserWarning, match="400 bytes follow the 200 bytes"):
        assert loaded(replaced(content, b"data", struct.pack("<I", 200))) == VALUES[:100]
    assert "not finished" in refusal(replaced(content, b"data", bytes(4)))


def test_what_may_follow_the_samples():
    assert loaded(wav(words(16, "<i2"), after=TAGS)) == VALUES
    assert loaded(wav(words(16, "<i2")) + b"TAG".ljust(128)) == VALUES
    assert (
        loaded(sound(VALUES[:3], "CAF", "PCM_S8")) == loaded(sound(VALUES[:3], "WAV", "PCM_U8")) == VALUES[:3]
    )


def test_lengths_that_were_never_filled_in():
    content = wav(words(16, "<i2"))
    assert loaded(replaced(content, b"data", b"\xff" * 4)) == VALUES
    assert loaded(replaced(replaced(content, b"data", bytes(4)), b"RIFF", b"\x08\0\0\0")) == VALUES
    # The count of samples is the last 36 bits of these 8 bytes.
    flac = bytearray(sound(VALUES * 60, "FLAC"))
    flac[18:26] = (int.from_bytes(flac[18:26], "big") >> 36 << 36).to_bytes(8, "big")
    assert loaded(bytes(flac)) == VALUES * 60


@pytest.mark.parametrize("subtype", ["IMA_ADPCM", "MS_ADPCM", "GSM610", "G721_32"])
@pytest.mark.parametrize("count", [100, 1100])
def test_the_fact_chunk_ends_the_last_block(subtype, count):
    content = sound(NOISE[:count], "WAV", subtype)
    decoded = soundfile.read(io.BytesIO(content), 2000)[0].tolist()
    assert loaded(replaced(content, b"fact\4\0\0\0", struct.pack("<I", count))) == decoded[:count]
    for wrong in (0, 5000):
        with pytest.warns(UserWarning, match=f"fact chunk states {wrong:,}"):
            assert (
                loaded(replaced(content, b"fact\4\0\0\0", struct.pack("<I", wrong)))[:count]
                == decoded[:count]
            )


@pytest.mark.parametrize("kind", ["OGG", "MP3", "FLAC"])
def test_joined_streams_are_reported(kind):
    content = sound(NOISE, kind)
    assert len(loaded(content)) == len(NOISE)
    with pytest.warns(UserWarning, match="6,000 samples of each channel are read"):
        loaded(content + sound(NOISE[:10], kind))


@pytest.mark.parametrize("kind", ["OGG", "MP3"])
def test_a_stream_that_is_cut_is_reported(kind):
    with pytest.warns(UserWarning, match="cut short"):
        loaded(sound(np.tile(NOISE, 4), kind)[:-4])


def mp3_frame(rate_index, kilobits):
    """1,152 samples of silence, in mono at 48 kHz."""
    return bytes([0xFF, 0xFB, rate_index << 4 | 4, 0xC0]).ljust(3 * kilobits, b"\0")


@pytest.mark.parametrize("tag", [b"", b"ID3\3\0\0\0\0\0\x10" + bytes(16)], ids=["bare", "tagged"])
def test_mp3_of_variable_rate_without_a_count(tag):
    small, large = mp3_frame(1, 32), mp3_frame(14, 320)
    assert len(loaded(tag + 10 * small + 10 * large)) == len(loaded(tag + 20 * large)) == 20 * 1152
    with pytest.warns(UserWarning, match="hold about 23,040 samples"):
        loaded(tag + large + 19 * small)


@pytest.mark.parametrize(
    ("kind", "subtype", "missing", "scale", "offset"),
    [
        *(("WAV", "PCM_U8", missing, 2**7, 128) for missing in ("scipy", "soundfile")),
        *(
            ("WAV", f"PCM_{n}", missing, 2 ** (n - 1), 0)
            for n in (16, 24, 32)
            for missing in ("scipy", "soundfile")
        ),
        ("FLAC", "PCM_16", "scipy", 2**15, 0),
        ("AIFF", "PCM_S8", "scipy", 2**7, 0),
    ],
)
def test_samples_as_they_are_stored(kind, subtype, missing, scale, offset, monkeypatch):
    Path("x").write_bytes(sound([*VALUES, -1, 0], kind, subtype))
    hide(monkeypatch, missing)
    samples, _ = read_integers(Path("x"), "", "", is_complex=False)
    assert samples.tolist() == [value * scale + offset for value in [*VALUES, -1, 0]]
