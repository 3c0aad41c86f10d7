"""Finding the maximum of the likelihood, on arrays alone."""
