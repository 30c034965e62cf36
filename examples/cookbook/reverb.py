"""python reverb.py dry.npy response.npy wet.npy"""

import sys
from pathlib import Path

import numpy as np

import tpcc

dry, response = np.load(sys.argv[1]), np.load(sys.argv[2])
kernel = tpcc.compile(Path(__file__).with_suffix(".tp"), dtype="float32", defines={"taps": len(response)})
length = len(dry) + len(response) - 1

# An open stream keeps its state, so it can be called from a sound card's callback.
reverb = kernel.open(response=response)
pieces = [reverb.push(dry[start : start + 441]) for start in range(0, len(dry), 441)]
np.save(sys.argv[3], np.concatenate([*pieces, reverb.flush()])[:length])
