"""Numbers as short text."""

import math

NUMBER_WIDTH = 10


def number(value: float, digits: int = 4) -> str:
    """Format a number in at most ten characters.

    Parameters
    ----------
    value : float
        The number.
    digits : int
        The decimals shown, as far as they fit. Very small and very large numbers
        show this many significant digits instead.

    Returns
    -------
    str
    """
    value = float(value) + 0.0  # adding zero turns -0.0 into 0.0
    if not math.isfinite(value):
        return str(value)
    significant = range(max(digits, 2), 0, -1)
    if value == 0 or abs(value) >= 10.0 ** (min(digits, 3) - 1 - digits):
        forms = [f".{d}f" for d in range(digits, -1, -1)]
        forms += [f".{d - 1}e" for d in significant]
    else:
        forms = [f"#.{d}g" for d in significant]
    texts = (format(value, form) for form in forms)
    return next(text for text in texts if len(text) <= NUMBER_WIDTH)
