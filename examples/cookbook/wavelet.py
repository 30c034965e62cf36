"""python wavelet.py signal.npy coefficients.npy back.npy, for a length that is a multiple of 16."""

import sys
from pathlib import Path

import numpy as np

import tpcc

signal = np.load(sys.argv[1])
formulas = Path(__file__).with_suffix(".tp")
analyze, synthesize = (
    tpcc.compile(formulas, kernel=name, defines={"n": len(signal)}) for name in ("analyze", "synthesize")
)

coefficients = analyze(signal)
np.save(sys.argv[2], coefficients)
np.save(sys.argv[3], synthesize(coefficients))
