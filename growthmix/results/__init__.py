"""A fitted model: its record, its tables and its summary."""
