"""The search for the highest proper maximum, in waves of varied starts."""

import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from growthmix._parallel import run_tasks
from growthmix.core.problem import Problem
from growthmix.core.spec import Spec
from growthmix.estimation import nesting
from growthmix.estimation.em import fit_to_posterior, run_em
from growthmix.estimation.newton import finish
from growthmix.estimation.quasi_newton import ascend
from growthmix.estimation.run import SAME_MAXIMUM, Fate, Run, Settings, distinct_best
from growthmix.estimation.starts import (
    Start,
    StartMaker,
    solution_at,
    subject_features,
)

_EM_STEPS = 5
_EM_TOL = 0.1
_SEARCH_TOL = 1e-5
_BATCH_CELLS = 40_000  # classes by subjects; n_jobs must not change the batches
_WAVE = 12


def climb(
    problem: Problem, starts: list[Start], settings: Settings, best: float = -np.inf
) -> list[Run]:
    """Take a batch of starts uphill: EM first, then quasi-Newton steps."""
    free = np.array([start.free for start in starts])
    divided = [j for j, start in enumerate(starts) if start.posterior is not None]
    if divided:
        posterior = np.array([starts[j].posterior for j in divided])
        free[divided] = fit_to_posterior(problem, free[divided], posterior)
    runs = [
        Run(start.origin, point, n_subjects=problem.data.n_subjects)
        for start, point in zip(starts, free, strict=True)
    ]
    run_em(problem, runs, min(_EM_STEPS, settings.maxiter), max(_EM_TOL, settings.tol))
    ascend(
        problem,
        [run for run in runs if run.fate is Fate.UNFINISHED],
        settings.maxiter,
        max(_SEARCH_TOL, settings.tol),
        best=best,
        min_share=settings.min_class_share,
    )
    return runs


def finish_best(problem: Problem, runs: list[Run], settings: Settings) -> Run | None:
    """Finish the leading run until one stays in the lead, and return it."""
    while leaders := distinct_best(runs, 1):
        if leaders[0].hessian is not None:
            return leaders[0]
        finish(problem, leaders[0], settings)
    return None


def replications(runs: list[Run], llf: float) -> int:
    """Count the runs that reached the maximum `llf`."""
    return sum(run.eligible and abs(run.llf - llf) <= SAME_MAXIMUM for run in runs)


class Search:
    """Searches models on one data set, remembering each so that they seed each other.

    A model's result depends on the data, the settings and that model alone. Because
    a default search runs the default searches of the models nested in it, and starts
    from their solutions, it cannot end below them.

    Parameters
    ----------
    problem : Problem
        Any model on the data.
    settings : Settings
    progress : callable, optional
        Called with the number of starts just run.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Callable[[int], object] | None = None,
    ) -> None:
        self._base, self._settings, self._progress = problem, settings, progress
        self._features = subject_features(problem)
        self._done: dict[tuple[Spec, int | None], tuple[Problem, list[Run]]] = {}

    def runs(self, problem: Problem, first: Start | None = None) -> list[Run]:
        """Return all runs for `problem`, the best of them finished."""
        if first is not None:
            return self._search(problem, self._settings.n_starts, first)
        return self._solved(problem.spec, self._settings.n_starts, problem)[1]

    def _solved(
        self, spec: Spec, n_starts: int | None, problem: Problem | None = None
    ) -> tuple[Problem, list[Run]]:
        if (spec, n_starts) not in self._done:
            problem = problem or self._base.with_spec(spec)
            self._done[spec, n_starts] = problem, self._search(problem, n_starts)
        return self._done[spec, n_starts]

    def _search(
        self, problem: Problem, n_starts: int | None, first: Start | None = None
    ) -> list[Run]:
        spec = problem.spec
        key = f"{spec.law.name} {spec.placement.name} {sorted(spec.varying)}".encode()
        rng = np.random.default_rng(
            [self._settings.seed, spec.k_classes, zlib.crc32(key)]
        )
        maker = StartMaker(problem, self._features, rng)
        runs: list[Run] = []
        starts, smaller, floors = self._seeds(problem, maker, n_starts)
        starts = ([] if first is None else [first]) + starts
        if spec.k_classes == 1:
            count = n_starts or len(starts) + len(spec.law.starts()) + 1
            starts += [maker.single() for _ in range(count - len(starts))]
            self._run(problem, starts[:count], runs)
        else:
            self._explore(problem, maker, starts, smaller, n_starts, runs)
        if any(run.fate is not Fate.COLLAPSED for run in runs):
            self._keep_nesting(problem, floors, runs, n_starts)
        finish_best(problem, runs, self._settings)
        return runs

    def _seeds(
        self, problem: Problem, maker: StartMaker, n_starts: int | None
    ) -> tuple[list[Start], list, list[Run]]:
        """Fit the nested models: starts from them, K-1 solutions, and exact copies."""
        starts: list[Start] = []
        smaller, floors = [], []
        if n_starts is not None and n_starts < 3:
            return starts, smaller, floors
        budget = None if n_starts is None else max(n_starts // 3, 3)
        fewer = nesting.one_class_fewer(problem)
        nested = nesting.nested_models(problem, thorough=n_starts is None)
        for spec in nested + ([] if fewer is None else [fewer]):
            inner, runs = self._solved(
                spec, budget if spec.k_classes > 1 or not budget else 2
            )
            for rank, run in enumerate(distinct_best(runs, 2 if budget else 3)):
                free = nesting.embed(inner, run.free, problem)
                if rank == 0:
                    floors.append(Run("nested fit", free, [run.llf]))
                if spec is fewer:
                    solution = solution_at(inner, inner.to_scaled(run.free))
                    turn = inner.units.rotation.T @ problem.units.rotation
                    solution.rows[:, inner.layout.mean] @= turn
                    smaller.append(solution)
                else:
                    starts.append(Start("nested fit", maker.off_boundary(free)))
        return starts, smaller, floors

    def _explore(
        self,
        problem: Problem,
        maker: StartMaker,
        starts: list[Start],
        smaller: list,
        n_starts: int | None,
        runs: list[Run],
    ) -> None:
        """Run a broad wave, then waves around the leaders until the best recurs."""
        k = problem.spec.k_classes
        broad = (
            len(starts) + 6 * k + 6 if n_starts is None else n_starts - n_starts // 4
        )
        starts.append(maker.clustered(plain=True))
        for j in range(broad - len(starts)):
            if smaller and j % 5 in (0, 2, 4):
                starts.append(
                    maker.split(smaller[max(j // 5 % 4 - 1, 0) % len(smaller)])
                )
            else:
                starts.append(maker.clustered() if j % 2 else maker.random())
        self._run(problem, starts[:broad], runs)
        most = n_starts or broad + _WAVE * (2 * k + 2)
        while len(runs) < most:
            leaders = distinct_best(runs, 3)
            solutions = [
                solution_at(problem, problem.to_scaled(r.free)) for r in leaders
            ]
            size = most - len(runs) if n_starts else _WAVE
            wave = []
            for j in range(size):
                if not solutions or j % 6 == 5:
                    wave.append(maker.random())
                elif j % 3 == 1 and problem.layout.sizes["shape"]:
                    wave.append(maker.reshaped(solutions[j // 3 % len(solutions)]))
                else:
                    wave.append(
                        maker.rearranged(solutions[max(j % 4 - 1, 0) % len(solutions)])
                    )
            self._run(problem, wave, runs)
            best = distinct_best(runs, 1)
            unchanged = leaders and best[0].llf <= leaders[0].llf + SAME_MAXIMUM
            if unchanged and replications(runs, best[0].llf) >= 4:
                return

    def _keep_nesting(
        self, problem: Problem, floors: list[Run], runs: list[Run], n_starts: int | None
    ) -> None:
        """Climb from any nested solution that no start has matched."""
        for floor in sorted(floors, key=lambda run: -run.llf):
            leaders = distinct_best(runs, 1)
            if leaders and leaders[0].llf > floor.llf - SAME_MAXIMUM / 10:
                return
            run = replace(floor, history=[], n_subjects=problem.data.n_subjects)
            finish(problem, run, self._settings)
            if n_starts is not None:
                runs.pop(int(np.argmin([each.llf for each in runs])))
            runs.append(run)

    def _run(self, problem: Problem, starts: list[Start], runs: list[Run]) -> None:
        """Climb from `starts`, adding to `runs`."""
        leaders = distinct_best([run for run in runs if run.fate is Fate.CONVERGED], 1)
        best = leaders[0].llf if leaders else -np.inf
        cells = problem.data.n_subjects * problem.spec.k_classes
        n_batches = -(-len(starts) // int(np.clip(_BATCH_CELLS // cells, 6, 32)))
        size = -(-len(starts) // n_batches)
        problem.blocks  # noqa: B018  (packed once here, not once in each worker)
        tasks = (
            (problem, starts[j : j + size], self._settings, best)
            for j in range(0, len(starts), size)
        )
        for batch in run_tasks(climb, tasks, self._settings.n_jobs):
            runs += batch
            if self._progress:
                self._progress(len(batch))
