"""The likelihood, on arrays alone: no pandas, patsy or statsmodels."""
