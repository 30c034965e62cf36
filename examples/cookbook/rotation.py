"""python rotation.py weights.npy integers.npy scales.npy, for rows of bfloat16 that are stored as uint16."""

import sys
from pathlib import Path

import numpy as np

import tpcc

weights = np.load(sys.argv[1])
formula = Path(__file__).with_suffix(".tp")
rotate = tpcc.compile(formula, dtype="float32", x_type="bfloat16", defines={"n": weights.shape[-1]})
rows = rotate(weights)
np.save(sys.argv[2], rows[..., :-1].astype(np.int8))
np.save(sys.argv[3], rows[..., -1])
