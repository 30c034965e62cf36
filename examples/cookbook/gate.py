"""python gate.py sound.npy noise.npy out.npy, where noise.npy has a magnitude for each of 513 bins."""

import sys
from pathlib import Path

import numpy as np

import tpcc

gate = tpcc.compile(Path(__file__).with_suffix(".tp"), dtype="float32")
sound, noise = np.load(sys.argv[1]), np.load(sys.argv[2])
hop = gate.shape[1]
delay = 3 * hop
padded = np.pad(sound, (0, delay + -len(sound) % hop))
np.save(sys.argv[3], gate(padded, noise=noise)[delay : delay + len(sound)])
