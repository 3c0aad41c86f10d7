"""The options of `fit`, and the warnings that it raises."""

from numbers import Real
from typing import Any

from growthmix._options import check_count
from growthmix._parallel import check_n_jobs, root_seed
from growthmix._warn import warn
from growthmix.estimation.diagnosis import WARNINGS
from growthmix.estimation.run import Settings
from growthmix.results.record import Record


def make_settings(
    n_starts: Any, maxiter: Any, tol: Any, rng: Any, n_jobs: Any, min_class_share: Any
) -> Settings:
    """Check the options of a search; None means the default."""
    default = Settings()
    tol = default.tol if tol is None else tol
    if not isinstance(tol, Real) or not float(tol) > 0:
        raise ValueError(f"tol must be a positive number, not {tol!r}.")
    share = min_class_share or 0.0
    if not isinstance(share, Real) or not 0 <= float(share) < 1:
        raise ValueError(
            f"min_class_share must be a share below 1, such as 0.05, not {share!r}."
        )
    check_n_jobs(n_jobs)
    return Settings(
        n_starts=None if n_starts is None else check_count("n_starts", n_starts),
        maxiter=default.maxiter if maxiter is None else check_count("maxiter", maxiter, 0),
        tol=float(tol),
        seed=root_seed(rng),
        n_jobs=n_jobs,
        min_class_share=float(share),
    )


def recorded_options(settings: Settings, method: str = "em") -> dict[str, Any]:
    """Return the arguments of `fit` that reproduce a search."""
    return {
        "method": method,
        "n_starts": settings.n_starts,
        "maxiter": settings.maxiter,
        "tol": settings.tol,
        "rng": settings.seed,
        "min_class_share": settings.min_class_share,
    }


def warn_about(record: Record) -> None:
    """Raise a warning for each finding that calls for one."""
    for finding in record.findings:
        if finding.kind in WARNINGS:
            warn(str(finding), WARNINGS[finding.kind])
