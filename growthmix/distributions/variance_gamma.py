"""The variance gamma law."""

import numpy as np

from growthmix._typing import FloatArray
from growthmix.distributions.gig_law import GigLaw

_GUARD = 1e-12


class VarianceGamma(GigLaw):
    """The variance gamma law: W is gamma with shape lambda and mean one.

    The density is unbounded at its centre when lambda is at most half the number of
    rows. Taking chi = 1e-12 rather than zero keeps it finite, and a start that
    climbs onto such a spike is set aside as collapsed.
    """

    name = "vg"
    shape_names = ("lambda",)
    bounds = ((0.0, np.inf),)

    def starts(self) -> FloatArray:
        """Return moderate, heavy and light tails."""
        return np.array([[5.0], [2.0], [25.0]])

    def gig(self, shape: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return (lambda, almost 0, 2 lambda)."""
        (order,) = shape
        return order, np.full_like(order, _GUARD), 2 * order
