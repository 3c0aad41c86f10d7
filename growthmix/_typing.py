"""Array aliases shared by all layers."""

from typing import Any

from numpy.typing import NDArray

# The names document intent: NumPy's stubs lose the dtype in ordinary arithmetic.
FloatArray = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[Any]
