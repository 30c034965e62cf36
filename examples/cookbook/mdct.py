"""python mdct.py signal.npy coefficients.npy back.npy, for a whole number of blocks."""

import sys
from pathlib import Path

import numpy as np

import tpcc

formulas = Path(__file__).with_suffix(".tp")
analysis, synthesis = (tpcc.compile(formulas, kernel=name) for name in ("analysis", "synthesis"))
n = analysis.shape[1]

# The round trip delays the signal by one block, so one more block flushes it.
coefficients = analysis(np.pad(np.load(sys.argv[1]), (0, n)))
np.save(sys.argv[2], coefficients.reshape(-1, n))
np.save(sys.argv[3], synthesis(coefficients)[n:])
