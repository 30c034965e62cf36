"""python log_mel.py speech.wav out.npy, for 16-bit mono sound at 16 kHz."""

import sys
import wave
from pathlib import Path

import numpy as np

import tpcc

log_mel = tpcc.compile(Path(__file__).with_suffix(".tp"), dtype="float32", x_type="int16")
bands = log_mel.shape[0]

with wave.open(sys.argv[1]) as sound:
    if (sound.getnchannels(), sound.getsampwidth(), sound.getframerate()) != (1, 2, 16000):
        sys.exit("this takes 16-bit mono sound at 16 kHz")
    samples = np.frombuffer(sound.readframes(sound.getnframes()), "<i2")

np.save(sys.argv[2], log_mel.open().push(samples).reshape(-1, bands))
