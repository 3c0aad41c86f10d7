"""The normal inverse Gaussian law."""

import numpy as np

from growthmix._typing import FloatArray
from growthmix.distributions.gig_law import GigLaw


class NormalInverseGaussian(GigLaw):
    """The generalized hyperbolic law with lambda = -1/2, so that E[W] = 1."""

    name = "nig"
    shape_names = ("omega",)
    bounds = ((0.0, np.inf),)

    def starts(self) -> FloatArray:
        """Return moderate, heavy and light tails."""
        return np.array([[3.0], [0.7], [20.0]])

    def gig(self, shape: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return (-1/2, omega, omega)."""
        (omega,) = shape
        return np.full_like(omega, -0.5), omega, omega

    def typical_weight(self, shape: FloatArray) -> FloatArray:
        """Return W at the mode of log W."""
        return np.exp(np.arcsinh(-0.5 / shape[0]))
