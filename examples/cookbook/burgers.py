"""python burgers.py start.npy end.npy, which takes u from t = 0 to t = 1/2."""

import sys
from pathlib import Path

import numpy as np

import tpcc

u = np.load(sys.argv[1])
kernel = tpcc.compile(Path(__file__).with_suffix(".tp"), defines={"n": len(u)})
step = kernel.prepare(dt=1e-3, nu=0.05)
for _ in range(500):
    u = step(u)
np.save(sys.argv[2], u)
