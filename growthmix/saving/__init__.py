"""Saved fits: a versioned zip of JSON and arrays, defined in docs/files.md."""

from growthmix.saving.files import load

__all__ = ["load"]
