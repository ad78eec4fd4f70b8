"""Names for array types. They stand apart from the kernels so that workers need no Numba."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
