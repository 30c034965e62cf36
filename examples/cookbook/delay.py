"""python delay.py left.npy right.npy lags.npy, for two arrays with a frame in each row."""

import sys
from pathlib import Path

import numpy as np

import tpcc

left, right = np.load(sys.argv[1]), np.load(sys.argv[2])
n = left.shape[-1]
lag = tpcc.compile(Path(__file__).with_suffix(".tp"), dtype="float32", defines={"n": n})
lags = lag(left, right)[..., 0].astype(int)
# A lag in the upper half means that the left channel is ahead.
np.save(sys.argv[3], np.where(lags > n // 2, lags - n, lags))
