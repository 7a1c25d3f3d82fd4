"""Short names for the types of arrays and seeds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Amount = float | str  # a number in the unit of the data, or text with a unit, as "400um"
Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Values = Mapping[str, Floats]  # parameters by name, each with one value for each row
Seed = int | np.random.Generator
