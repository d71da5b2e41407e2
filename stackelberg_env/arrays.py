"""The names of the array types in annotations."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Record: TypeAlias = Any
"""One element of a structured array, or a named tuple in its place. Compiled code reads its fields as attributes."""
