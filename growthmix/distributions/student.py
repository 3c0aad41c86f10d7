"""Student's t law."""

from growthmix.distributions.skewt import SkewT


class StudentT(SkewT):
    """The symmetric multivariate t law with nu degrees of freedom."""

    name = "t"
    skewable = False
