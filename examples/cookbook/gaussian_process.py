"""python gaussian_process.py readings.npy mean.npy, for a table of readings on the unit square."""

import sys
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import cg

import tpcc

LENGTH_SCALE, NOISE_VARIANCE = 0.2, 0.1


def squared_exponential(n: int) -> np.ndarray:
    points = np.linspace(0, 1, n)
    return np.exp(-(np.subtract.outer(points, points) ** 2) / (2 * LENGTH_SCALE**2))


readings = np.load(sys.argv[1])
r, c = readings.shape
covariance = tpcc.compile(Path(__file__).with_suffix(".tp"), defines={"r": r, "c": c})
down, across = squared_exponential(r), squared_exponential(c)

noisy = covariance.prepare(down=down, across=across, noise=NOISE_VARIANCE)
weights, status = cg(noisy.as_linear_operator(), readings.ravel())
if status != 0:
    sys.exit("conjugate gradients did not converge")
# The posterior mean is the covariance without the noise, times the weights.
np.save(sys.argv[2], covariance(weights.reshape(r, c), down=down, across=across, noise=0))
