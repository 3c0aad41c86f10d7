"""Saving a fit to a file and loading it again."""

import os
from pathlib import Path
from typing import Any

from growthmix.data import environment
from growthmix.distributions import Distribution
from growthmix.placements import SkewnessPlacement
from growthmix.results.results import GrowthMixtureResults
from growthmix.saving import archive
from growthmix.saving.atomic import Target, binary_file, write_atomically
from growthmix.saving.parts import PartError
from growthmix.saving.reader import read_document
from growthmix.saving.writer import write_document


def save(res: GrowthMixtureResults, path: Target) -> None:
    """Write all that `res` holds."""
    write_atomically(path, archive.to_bytes(write_document(res)))


def load(
    path: Target,
    *,
    distribution: Distribution | None = None,
    skewness: SkewnessPlacement | None = None,
    eval_env: Any = None,
) -> GrowthMixtureResults:
    """Open a fit that `GrowthMixtureResults.save` wrote, without refitting it.

    The file holds no pickle, but it holds formulas, which are Python code and run
    when the fit predicts or plots. Load only files that you trust.

    Parameters
    ----------
    path : str, path or binary file
    distribution : Distribution, optional
    skewness : SkewnessPlacement, optional
        The instance of your own subclass that the model used. By default the class
        is looked for among those already imported, and gets its saved settings.
    eval_env : int, dict or patsy.EvalEnvironment, optional
        Where formulas find what the file could only name, such as a function defined
        in a script or notebook; by default the caller.

    Returns
    -------
    GrowthMixtureResults

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or needs a newer growthmix.

    Examples
    --------
    >>> res.save("wages.gmx")  # doctest: +SKIP
    >>> gm.load("wages.gmx").summary()  # doctest: +SKIP
    """
    env = environment(eval_env)
    if isinstance(path, str | os.PathLike):
        source, content = repr(os.fspath(path)), Path(path).expanduser().read_bytes()
    else:
        source, content = "The file", binary_file(path, "read").read()
    document = archive.from_bytes(content, source)
    try:
        return read_document(document, distribution, skewness, env)
    except PartError as error:
        raise ValueError(str(error)) from None
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise archive.damaged(source, error) from error
