"""Sound files, through soundfile, or for WAV through SciPy.

Integer samples are scaled to [−1, 1), unless the kernel takes integers.
"""

from __future__ import annotations

import io
import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tpcc.data.contents import Contents, FileVariable
from tpcc.data.file import DataFile, optional_module
from tpcc.data.sound_headers import CUT_SHORT, FLOATS, PCM, UNCOMPRESSED, Header, WaveFormat, read_header
from tpcc.data.sound_streams import flac_doubt, mp3_doubt, ogg_doubt, starts_with_mp3_frames
from tpcc.errors import Error

_WAV, _MP3 = "a WAV file", "an MP3 file"
_MARKS = {
    _WAV: rb"(?:RIFF|RIFX|RF64)....WAVE",
    "a Wave64 file": rb"riff\x2e\x91\xcf\x11",
    "an AIFF file": rb"FORM....AIF[FC]",
    "an AU file": rb"\.snd\0|dns\..\0",
    "a CAF file": rb"caff\0\x01",
    "a FLAC file": rb"fLaC[\0\x80]",
    "an Ogg file": rb"OggS\0",
    # An ID3 tag, or the 4-byte header of a frame with zeros after it.
    _MP3: rb"ID3[\x02-\x04]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]..\0\0\0\0",
    "a NIST SPHERE file": rb"NIST_1A\n",
}
# In samples, for a codec whose header does not give the length of its blocks.
_LONGEST_UNSTATED_BLOCK = 160
# What libsndfile reports for a stream of unknown length.
_UNKNOWN_FRAMES = 2**63 - 1
_BLOCK_FRAMES = 2**14
_PLAIN_BITS = {PCM: (8, 16, 24, 32), FLOATS: (32, 64)}


class _Sound(NamedTuple):
    frames: NDArray[np.float64]
    """A row for each instant, and a column for each channel."""
    bits: int
    """The width of a stored sample. 0 for floats, and for codecs that give floats."""
    is_unsigned: bool = False


def _kind(file: DataFile) -> str:
    """The format in words, such as "a WAV file". It is empty if the file is not a sound file."""
    for kind, mark in _MARKS.items():
        if re.match(mark, file.start, re.DOTALL):
            return kind
    return _MP3 if starts_with_mp3_frames(file.start) else ""


def recognizes(file: DataFile) -> bool:
    return bool(_kind(file))


def read(file: DataFile) -> Contents:
    sound = _decoded(file)
    file.check_size(sound.frames.shape)
    frames = _as_stored(sound) if file.wants_integers and sound.bits else sound.frames
    channels = frames.T
    names = channel_names(len(channels)).items()
    variables = [FileVariable(name, partial(channels.__getitem__, i)) for name, i in names]
    whole = channels if len(channels) > 1 else channels[0]
    return Contents(variables, whole=lambda: whole, layout="channels")


def channel_names(count: int) -> dict[str, int]:
    return {f"ch{i + 1}": i for i in range(count)} | ({"left": 0, "right": 1} if count == 2 else {})


def plain_wav_header(file: DataFile) -> Header | None:
    """None unless it is a WAV file of little-endian integers or floats that fill their slots."""
    if _kind(file) != _WAV:
        return None
    with file.reading(f"{_WAV} that cannot be read"):
        header = read_header(file)
    if not (header and header.wave) or header.unread or header.order != "<":
        return None
    wave = header.wave
    fills_slots = wave.valid_bits == wave.bits and 8 * wave.block_bytes == wave.bits * wave.channels
    return header if fills_slots and wave.bits in _PLAIN_BITS.get(wave.tag, ()) else None


def plain_samples(wave: WaveFormat, wants_integers: bool, data: NDArray[np.uint8]) -> NDArray[Any]:
    """What `read` would give for these bytes of such a file."""
    slot = wave.bits // 8
    if wave.tag == FLOATS:
        return data.view(f"<f{slot}").astype(np.float64)
    if slot == 1:
        return data if wants_integers else data / 128 - 1
    integers = _at_top_of_words(data.reshape(-1, slot)) >> 8 if slot == 3 else data.view(f"<i{slot}")
    return integers if wants_integers else integers / 2.0 ** (wave.bits - 1)


def _at_top_of_words(slots: NDArray[np.uint8]) -> NDArray[np.int32]:
    """Each row of little-endian bytes goes to the top of 32 bits."""
    words = np.zeros((len(slots), 4), np.uint8)
    words[:, 4 - slots.shape[1] :] = slots
    return words.view("<i4").ravel()


def _as_stored(sound: _Sound) -> NDArray[np.int64]:
    """Undoes the scaling to [−1, 1), which gives the integers that the file holds."""
    frames = sound.frames + 1 if sound.is_unsigned else sound.frames
    return (frames * 2.0 ** (sound.bits - 1)).astype(np.int64)


def _decoded(file: DataFile) -> _Sound:
    kind = _kind(file)
    with file.reading(f"{kind} that cannot be read"):
        header = read_header(file)
    if header and header.unread:
        cause = (
            f"{header.unread:,} bytes follow the {header.length:,} bytes of samples that its header states"
        )
        if not header.length:
            raise Error(
                f"{file.label} is {kind} that was not finished: {cause}",
                hint="repair it, as with sox --ignore-length",
            )
        file.warn(f"{cause}, and are not read")
    if header and header.wave and _has_spare_bits(header.wave):
        sound = _from_wide_slots(file, header, header.wave)
        if sound:
            return sound
    if kind == _WAV and not optional_module("soundfile") and (wavfile := optional_module("scipy.io.wavfile")):
        return _with_scipy(file, wavfile, header)
    sound = _with_soundfile(file, file.library("soundfile", kind), header.unread if header else 0)
    if header and header.wave and header.wave.tag not in UNCOMPRESSED:
        return sound._replace(frames=_without_padding(file, sound.frames, header, header.wave))
    # In some formats, libsndfile reads the bytes after the samples as more samples. Those are cut off.
    return sound._replace(frames=sound.frames[: header.frames]) if header else sound


def _slot_bytes(wave: WaveFormat) -> int:
    """A slot is the room for one sample. It may be wider than the sample, as with 24 bits in 4 bytes."""
    return wave.block_bytes // max(wave.channels, 1)


def _has_spare_bits(wave: WaveFormat) -> bool:
    slot_bits = 8 * _slot_bytes(wave)
    return wave.tag == PCM and 8 <= wave.valid_bits < slot_bits <= 32


def _from_wide_slots(file: DataFile, header: Header, wave: WaveFormat) -> _Sound | None:
    """Reads samples that are narrower than their slots, and finds out at which end of the slots they lie.

    They belong at the high end, but some recorders use the low end.
    Returns None if the header is standard. The libraries then read the file.
    """
    slot, valid_bits = _slot_bytes(wave), wave.valid_bits
    count = header.length // (slot * wave.channels)
    file.check_size([count, wave.channels])
    data = np.fromfile(file.path, np.uint8, count * wave.channels * slot, offset=header.start)
    data = data.reshape(-1, slot)
    words = _at_top_of_words(data if header.order == "<" else data[:, ::-1])
    spare = 8 * slot - valid_bits
    # Two readings of the samples: if they lie at the high end of their slots, and if at the low end.
    if_high = words.reshape(count, wave.channels)
    if_low = if_high << spare
    # The spare bits below a sample are 0.
    fits_high = not (if_high << valid_bits).any()
    # The spare bits above a sample repeat its sign, or are 0.
    repeats_sign = bool(((if_low >> spare) == if_high).all())
    fits_low = repeats_sign or not (if_high >> (32 - spare)).any()
    layout = f"samples of {valid_bits} bits in slots of {slot} bytes"
    # For 24 valid bits in 4 bytes, a standard header has `wave.bits` = 32, and promises the high end.
    # A header with `wave.bits` = 24 does not say which end is used.
    stated_bytes = (wave.bits + 7) // 8  # Rounded up.
    if slot == stated_bytes:
        if fits_low and not fits_high:
            file.warn(f"its {layout} seem to lie at the low end, and are then {2**spare} times too small")
        return None
    fits_one_end_only = fits_high != fits_low
    is_silent = not if_high.any()
    is_signed = valid_bits > 8  # In WAV, samples of 8 bits are unsigned. Both readings assume a sign.
    if is_signed and (fits_one_end_only or is_silent):
        return _Sound((if_high if fits_high else if_low) / 2.0**31, valid_bits)
    hint = f'convert it, or cut off its {header.start} bytes of header and read it with type="int{8 * slot}"'
    raise Error(f"{file.label} has {layout}, and does not show at which end they lie", hint=hint)


def _without_padding(file: DataFile, frames: NDArray[Any], header: Header, wave: WaveFormat) -> NDArray[Any]:
    """A codec pads its last block. The `fact` chunk tells how many samples come before that padding."""
    block = wave.block_samples or _LONGEST_UNSTATED_BLOCK
    # One byte may follow the blocks, to make their length even. libsndfile decodes it as one more block.
    holds_whole_blocks = wave.block_bytes > 0 and header.length % wave.block_bytes <= 1
    if wave.block_samples and holds_whole_blocks:
        frames = frames[: header.length // wave.block_bytes * block]
    if header.fact is None or header.fact == len(frames):
        return frames
    # libsndfile writes a `fact` that is too small, divided by the number of channels. Cutting there would
    # lose samples.
    is_miscounted = header.fact == len(frames) // wave.channels
    ends_in_last_block = max(len(frames) - block, 0) < header.fact < len(frames)
    if ends_in_last_block and not is_miscounted:
        return frames[: header.fact]
    file.warn(
        f"its fact chunk states {header.fact:,} samples, but its blocks hold {len(frames):,}, which are read"
    )
    return frames


def _with_soundfile(file: DataFile, soundfile: Any, unread: int) -> _Sound:
    """Hides the file's last `unread` bytes, which follow the samples, from libsndfile.

    They may be a second sound file, joined on as by `cat`, and libsndfile would then refuse the whole.
    """

    class Unseekable(soundfile.SoundFile):  # type: ignore[misc]
        """soundfile seeks after each read, which fails at the end of a stream of unknown length."""

        def seekable(self) -> bool:
            return False

    # Given a name, soundfile would choose some formats by its suffix.
    with file.reading(f"{_kind(file)} that cannot be read"), file.path.open("rb", buffering=0) as stream:
        source = io.BytesIO(stream.read(file.path.stat().st_size - unread)) if unread else stream.fileno()
        try:
            with Unseekable(source, closefd=False) as sound:
                frames = _all_frames(file, sound)
                doubt = _doubt(file, sound, len(frames))
                bits = _stored_bits(sound.subtype)
        except soundfile.LibsndfileError as error:
            # Its full message calls the file by its descriptor.
            raise ValueError(error.error_string) from None
    if doubt:
        file.warn(f"{doubt}; {len(frames):,} samples of each channel are read")
    return _Sound(frames, bits, sound.subtype == "PCM_U8")


def _all_frames(file: DataFile, sound: Any) -> NDArray[Any]:
    if sound.frames != _UNKNOWN_FRAMES:
        file.check_size([sound.frames, sound.channels])
        return np.asarray(sound.read(sound.frames, dtype="float64", always_2d=True))
    blocks = [np.empty((0, sound.channels))]
    count = 0
    while len(block := sound.read(_BLOCK_FRAMES, dtype="float64", always_2d=True)):
        count += len(block)
        file.check_size([count, sound.channels])
        blocks.append(block)
    return np.concatenate(blocks)


def _doubt(file: DataFile, sound: Any, count: int) -> str:
    """Says why the file may hold more than the `count` samples that were read. Empty if nothing is amiss."""
    if sound.format == "MP3":
        return mp3_doubt(file.path.read_bytes(), count)
    if sound.format == "OGG" and (doubt := ogg_doubt(file.path.read_bytes())):
        return doubt
    if count < sound.frames < _UNKNOWN_FRAMES:
        raise ValueError(CUT_SHORT)
    return flac_doubt(file.path.read_bytes()) if sound.format == "FLAC" else ""


def _stored_bits(subtype: str) -> int:
    """The value of `_Sound.bits` for one of soundfile's subtypes, such as 24 for "PCM_24"."""
    if found := re.fullmatch(r"(?:PCM|ALAC|DWVW)_[SU]?(\d+)", subtype):
        return int(found[1])
    # The telephone codecs and ADPCM unpack to 16 bits.
    return 0 if subtype.startswith(("FLOAT", "DOUBLE", "VORBIS", "OPUS", "MPEG")) else 16


def _with_scipy(file: DataFile, wavfile: Any, header: Header | None) -> _Sound:
    try:
        with file.reading("a WAV file that SciPy cannot read"):
            samples: NDArray[Any] = wavfile.read(file.path)[1]
    except Error as error:
        error.hint = "soundfile reads more kinds of WAV: pip install soundfile"
        raise
    file.check_size(samples.shape)
    samples = samples.reshape(len(samples), -1)
    if samples.dtype.kind == "f":
        return _Sound(samples.astype(np.float64), 0)
    # Samples fill their integers from the top. Those of 8 bits are unsigned.
    scaled = samples / 2.0 ** (8 * samples.itemsize - 1)
    if samples.dtype.kind == "u":
        return _Sound(scaled - 1, 8, is_unsigned=True)
    sample_bytes = _slot_bytes(header.wave) if header and header.wave else samples.itemsize
    return _Sound(scaled, 8 * sample_bytes)
