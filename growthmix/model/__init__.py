"""The model class, its checks, and its likelihood methods."""
