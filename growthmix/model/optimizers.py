"""statsmodels' optimisers on the same likelihood, in the free coordinates."""

import warnings
from dataclasses import replace

import numpy as np
from statsmodels.base.model import LikelihoodModel

from growthmix._typing import FloatArray
from growthmix.core.mixture import evaluate
from growthmix.core.problem import Problem
from growthmix.estimation.maximise import Maximum, maximise
from growthmix.estimation.newton import hessian_at, verify
from growthmix.estimation.run import Fate, Run, Settings
from growthmix.exceptions import FitError

# Each optimiser's own stopping options, tight enough to end near a zero score.
METHODS: dict[str, dict[str, float]] = {
    "bfgs": {"gtol": 1e-7},
    "lbfgs": {"pgtol": 1e-8, "factr": 10},
    "newton": {},
    "ncg": {"avextol": 1e-9},
    "cg": {"gtol": 1e-7},
    "powell": {"xtol": 1e-8, "ftol": 1e-12},
    "nm": {"xtol": 1e-7, "ftol": 1e-11},
    "basinhopping": {"niter": 10},
    "minimize": {},
}
_HANDOVER_TOL = 1e-4  # tight enough to tell which starts reached one maximum


class _FreeLikelihood(LikelihoodModel):
    def __init__(self, problem: Problem) -> None:
        super().__init__(np.zeros(problem.data.n_subjects))
        self._problem = problem

    def loglike(self, params: FloatArray) -> float:
        return float(evaluate(self._problem, params[None]).llf[0])

    def score(self, params: FloatArray) -> FloatArray:
        return evaluate(self._problem, params[None]).gradient[0]

    def hessian(self, params: FloatArray) -> FloatArray:
        return hessian_at(self._problem, params)


def maximise_with(
    method: str, problem: Problem, settings: Settings, start: FloatArray | None
) -> Maximum:
    """Run the optimiser from `start`, or else from the leader of the usual search."""
    if start is None or (settings.n_starts or 1) > 1:
        rough = maximise(problem, replace(settings, tol=_HANDOVER_TOL), start)
    else:
        given = Run("start_params", problem.to_free(start))
        rough = Maximum(given, [given], [True])
    run = Run(rough.best.origin, rough.best.free, n_subjects=problem.data.n_subjects)
    run.advance(run.free, evaluate(problem, run.free[None]), 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # convergence is judged below, by the score
        found = _FreeLikelihood(problem).fit(
            run.free,
            method=method,
            maxiter=settings.maxiter,
            disp=False,
            skip_hessian=True,
            **METHODS[method],
        )
    at = evaluate(problem, found.params[None])
    if at.llf[0] >= run.llf:
        run.advance(found.params, at, 0)
    if run.shares.min() < settings.min_class_share:
        run.fate = Fate.SMALL
    if not run.eligible:
        raise FitError(f"method={method!r} ended with the fate '{run.fate}'. Use method='em'.")
    verify(problem, run)
    runs = [run if each is rough.best else each for each in rough.runs]
    return Maximum(run, runs, rough.reached_best)
