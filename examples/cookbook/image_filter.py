"""python image_filter.py image.npy sharp.npy blurred.npy, for a grey image of bytes."""

import sys
from pathlib import Path

import numpy as np

import tpcc

image = np.load(sys.argv[1])
sizes = {"height": image.shape[0], "width": image.shape[1]}
options = {"dtype": "float32", "x_type": "uint8", "y_type": "uint8", "defines": sizes}
formulas = Path(__file__).with_suffix(".tp")

# The results are rounded, and saturate at 0 and 255.
np.save(sys.argv[2], tpcc.compile(formulas, kernel="sharpen", **options)(image))
np.save(sys.argv[3], tpcc.compile(formulas, kernel="any_filter", **options)(image, K=np.ones((5, 5)) / 25))
