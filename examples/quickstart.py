"""Fit two skew-t classes to young men's hourly wages, and print the summary."""

import growthmix as gm

data = gm.datasets.load_wages()
model = gm.GrowthMixture.from_formula(
    "wage ~ t", data, groups="id", k_classes=2, distribution="skewt",
    growth_formula="~ educ", class_formula="~ black + hisp", varying="all",
)  # fmt: skip
res = model.fit()
print(res.summary())
