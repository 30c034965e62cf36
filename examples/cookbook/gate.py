"""python gate.py sound.npy noise.npy out.npy, where noise.npy has a magnitude for each of 513 bins."""

import sys
from pathlib import Path

import numpy as np

import tpcc

gate = tpcc.compile(Path(__file__).with_suffix(".tp"), dtype="float32")
sound, noise = np.load(sys.argv[1]), np.load(sys.argv[2])
stream, delay = gate.open(noise=noise), 3 * gate.shape[1]
gated = np.concatenate([stream.push(sound), stream.flush()])
np.save(sys.argv[3], gated[delay : delay + len(sound)])
