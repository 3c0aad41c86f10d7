"""Growth mixture models for skewed and heavy-tailed longitudinal data."""
