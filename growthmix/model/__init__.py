"""The model class, and the checks and names that it needs."""
