"""The methods of the results for saving, loading and reports.

Saving and reports build on the results class, so each method imports them when called.
"""

import os
from typing import IO, TYPE_CHECKING, Any, cast

from growthmix.data import environment
from growthmix.distributions import Distribution
from growthmix.placements import SkewnessPlacement
from growthmix.results.estimates import Estimates

if TYPE_CHECKING:
    from growthmix.results.results import GrowthMixtureResults


class FileMethods(Estimates):
    """Methods of `GrowthMixtureResults`: saving, loading and reports."""

    # The versions that made a loaded fit; None for a fit made by the running ones.
    _software: dict[str, str] | None = None

    def save(self, path: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the fit to a file that every later release of growthmix can `load`.

        The file is a zip of JSON and NumPy arrays, without pickle. If writing fails,
        an existing file is left as it was.

        Parameters
        ----------
        path : str, path or binary file
            Any name will do; the manual uses the suffix ``.gmx``.
        remove_data : bool
            Leave out the subjects, as `remove_data` does, but without changing these
            results. By default the file holds the used rows of the model's columns,
            with their ids and index labels.
        """
        from growthmix.saving.files import save
        from growthmix.saving.removal import without_data

        res = cast("GrowthMixtureResults", self)
        save(without_data(res) if remove_data else res, path)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str] | IO[bytes],
        *,
        distribution: Distribution | None = None,
        skewness: SkewnessPlacement | None = None,
        eval_env: Any = None,
    ) -> "GrowthMixtureResults":
        """Open a saved fit that you trust; the same as `growthmix.load`.

        Parameters
        ----------
        path : str, path or binary file
        distribution, skewness : optional
            The instances of your own subclasses that the model used.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where formulas find your own functions; by default the caller.

        Returns
        -------
        GrowthMixtureResults
        """
        from growthmix.saving.files import load

        env = environment(eval_env)
        return load(path, distribution=distribution, skewness=skewness, eval_env=env)

    def remove_data(self) -> None:
        """Drop the subjects' data, and every value computed for a subject, in place.

        Summaries, tests and predictions for new data still work. `model` becomes a
        copy without data, so other results of the original model are unaffected.
        Warnings lose their example ids. Unless parameters or lags depend on them,
        occasions that fewer than five subjects share are dropped, and continuous time
        is replaced by a grid of round values.
        """
        from growthmix.saving.removal import without_data

        bare = without_data(cast("GrowthMixtureResults", self))
        # All at once, so that no cached value can be overlooked.
        self.__dict__ = dict(vars(bare))

    def report(self, path: str | os.PathLike[str] | IO[Any]) -> None:
        """Write one self-contained HTML file with what a paper should say of the fit.

        It follows the GRoLTS checklist: time coding, the data by wave, missing data,
        the model in words, the starts, criteria, classification, estimates, warnings,
        plots, software, and the call that reproduces the fit. Without matplotlib, or
        without the subjects' data, it says what it lacks.

        Parameters
        ----------
        path : str, path or open file
            If writing fails, an existing file is left as it was.
        """
        from growthmix.report.write import write_report

        write_report(cast("GrowthMixtureResults", self), path)
