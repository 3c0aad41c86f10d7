"""The choices that define a model, apart from its data."""

from dataclasses import dataclass

from growthmix.distributions import Distribution
from growthmix.placements import SkewnessPlacement

BLOCKS = (
    "levels",
    "effects",
    "direct",
    "cov_re",
    "resid_var",
    "resid_corr",
    "skew",
    "shape",
)
CORRELATION_TERMS = {None: (), "ar1": ("rho",), "ar1+noise": ("rho", "noise_share")}


@dataclass(frozen=True)
class Spec:
    """A model's structure.

    Attributes
    ----------
    k_classes : int
    law : Distribution
    placement : SkewnessPlacement
    varying : frozenset of str
        The blocks that differ between classes.
    residuals : {"constant", "occasion"}
    correlation : {None, "ar1", "ar1+noise"}
    """

    k_classes: int
    law: Distribution
    placement: SkewnessPlacement
    varying: frozenset[str]
    residuals: str = "constant"
    correlation: str | None = None

    @property
    def per_occasion(self) -> bool:
        """Whether any parameter belongs to an occasion."""
        return self.residuals == "occasion" or self.placement.per_occasion
