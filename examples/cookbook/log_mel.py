"""python log_mel.py speech.wav out.npy, for 16-bit mono sound at 16 kHz."""

import sys
import wave
from pathlib import Path

import numpy as np

import tpcc

formulas = Path(__file__).with_suffix(".tp")
spectra = tpcc.compile(formulas, kernel="spectra", dtype="float32", x_type="int16")
mel = tpcc.compile(formulas, kernel="mel", dtype="float32")
gives, hop = spectra.shape

with wave.open(sys.argv[1]) as sound:
    if (sound.getnchannels(), sound.getsampwidth(), sound.getframerate()) != (1, 2, 16000):
        sys.exit("this takes 16-bit mono sound at 16 kHz")
    samples = np.frombuffer(sound.readframes(sound.getnframes() // hop * hop), "<i2")

# Squares and logarithms are not linear, so they stay outside the formulas.
power = np.abs(spectra(samples).reshape(-1, gives).view(np.complex64)) ** 2
np.save(sys.argv[2], np.log(mel(power) + 1e-10))
