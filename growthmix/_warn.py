"""Warnings that point at the user's line, however deep they are raised."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line that made the outermost call into the package."""
    # The outermost call, because functools or joblib may sit between two of ours.
    frame: FrameType | None = sys._getframe()
    level = stacklevel = 1
    while frame is not None:
        level += 1
        if frame.f_code.co_filename.startswith(_PACKAGE):
            stacklevel = level
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=stacklevel)
