"""The attributes that users know from statsmodels' GenericLikelihoodModelResults."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from growthmix._typing import FloatArray
from growthmix.results.estimates import Estimates

if TYPE_CHECKING:
    from growthmix.results.results import GrowthMixtureResults


class LikelihoodMethods(Estimates):
    """Attributes of `GrowthMixtureResults` that hold for any `cov_type`, as arrays."""

    def _covariance(self, cov_type: str) -> FloatArray:
        res = cast("GrowthMixtureResults", self)
        return res.get_robustcov_results(cov_type).normalized_cov_params

    @cached_property
    def score_obsv(self) -> FloatArray:
        """Each subject's score at the estimates, shape (n_subjects, k_params)."""
        return self.model.score_obs(self.params)

    @cached_property
    def hessv(self) -> FloatArray:
        """The Hessian of the log-likelihood at the estimates."""
        return self.model.hessian(self.params)

    @cached_property
    def covjac(self) -> FloatArray:
        """The covariance that ``cov_type="opg"`` gives."""
        return self._covariance("opg")

    @cached_property
    def covjhj(self) -> FloatArray:
        """The covariance that ``cov_type="robust"`` gives."""
        return self._covariance("robust")

    @property
    def bsejac(self) -> FloatArray:
        """The standard errors from `covjac`."""
        return np.sqrt(np.maximum(np.diag(self.covjac), 0))

    @property
    def bsejhj(self) -> FloatArray:
        """The standard errors from `covjhj`."""
        return np.sqrt(np.maximum(np.diag(self.covjhj), 0))
