"""python poisson.py f.npy u.npy, for a square array."""

import sys
from pathlib import Path

import numpy as np

import tpcc

f = np.load(sys.argv[1])
solve = tpcc.compile(Path(__file__).with_suffix(".tp"), defines={"n": len(f)})
np.save(sys.argv[2], solve(f))
