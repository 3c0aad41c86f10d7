"""From a problem to its maximum: search on a sample, finish on everything."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from growthmix._typing import FloatArray, IntArray
from growthmix.core.basis import in_basis
from growthmix.core.mixture import evaluate
from growthmix.core.problem import Problem
from growthmix.core.spec import Spec
from growthmix.estimation.lattice import Lattice
from growthmix.estimation.newton import ascent_inverse, finish, hessian_at, verify
from growthmix.estimation.quasi_newton import ascend
from growthmix.estimation.run import SAME_MAXIMUM, Fate, Run, Settings, distinct_best
from growthmix.estimation.search import Progress
from growthmix.estimation.starts import Start
from growthmix.exceptions import FitError

SEARCH_SUBJECTS = 5000
_GROWTH = 12  # each sample is at most this many times the one before
_CANDIDATES = 4
_OF_EACH_KIND = 100  # subjects of a rare category that a sample should hold


@dataclass(frozen=True)
class Maximum:
    """The outcome of a search.

    Attributes
    ----------
    best : Run
        Finished on all subjects.
    runs : list of Run
        Every start, in the order run.
    reached_best : list of bool
        For each, whether it ended at the same maximum as `best`.
    """

    best: Run
    runs: list[Run]
    reached_best: list[bool]


def maximise(
    problem: Problem,
    settings: Settings,
    start: FloatArray | None = None,
    progress: Progress | None = None,
) -> Maximum:
    """Maximise one model's likelihood; `start` is a scaled vector to try first."""
    if start is not None and settings.n_starts is None:
        settings = replace(settings, n_starts=1)
    whole = start is not None and settings.n_starts == 1
    if start is not None and settings.maxiter == 0:
        return _standing_at(problem, settings, problem.to_free(start))
    return Maximiser(problem, settings, progress, whole).maximise(problem, start)


def _standing_at(problem: Problem, settings: Settings, free: FloatArray) -> Maximum:
    """Report on given parameters, however poor."""
    run = Run("start_params", free, n_subjects=problem.data.n_subjects)
    run.advance(free, evaluate(problem, free[None]), 0)
    if run.fate is Fate.FAILED:
        raise FitError(_why_none(problem, [run], settings))
    verify(problem, run)
    return Maximum(run, [run], [True])


class Maximiser:
    """Maximises models on one data set, sharing the searches of nested models.

    Parameters
    ----------
    problem : Problem
        Any model on the data.
    settings : Settings
    progress : callable, optional
        Called with the number of starts just run.
    whole : bool
        Search on all subjects, however many.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Progress | None = None,
        whole: bool = False,
    ) -> None:
        self._settings = settings
        self._order = _shuffled_subjects(problem, settings.seed)
        self._sample = problem.data.take(self._order[: None if whole else SEARCH_SUBJECTS])
        self._lattice = Lattice(problem.on(self._sample), settings, progress)

    def prepare(self, problems: list[Problem]) -> None:
        """Search all of `problems` now, which spreads better over workers."""
        for problem in problems:
            self._lattice.add(problem.on(self._sample))
        self._lattice.prepare([problem.spec for problem in problems])

    def maximise(self, problem: Problem, start: FloatArray | None = None) -> Maximum:
        """Return the maximum of `problem`, or raise a FitError that says why not."""
        self._lattice.add(problem.on(self._sample))
        first = None if start is None else Start("start_params", problem.to_free(start))
        runs = list(self._lattice.runs(problem.spec, first))
        leaders = distinct_best(runs, _CANDIDATES)
        if not leaders:
            raise FitError(_why_none(problem, runs, self._settings))
        source = best = leaders[0]
        if self._sample.n_subjects < problem.data.n_subjects:
            source, best = self._extend(problem, leaders)
        reached = [run.reached(source.llf) for run in runs]
        return Maximum(best, [best if run is source else run for run in runs], reached)

    def _extend(self, problem: Problem, leaders: list[Run]) -> tuple[Run, Run]:
        """Carry the leaders through growing samples: the winner, before and after."""
        n, settings = problem.data.n_subjects, self._settings
        current = self._lattice.problem(problem.spec)
        pairs = [(run, run) for run in leaders]
        while True:
            size = current.data.n_subjects
            # Sampling noise in a difference of maxima stays within this margin.
            margin = 10 + 0.5 * np.sqrt(size)
            pairs = [pair for pair in pairs if pair[1].llf > pairs[0][1].llf - margin]
            larger = min(size * _GROWTH, n)
            inverse = np.array(
                [
                    ascent_inverse(current, run.free, hessian_at(current, run.free))
                    for _, run in pairs
                ]
            )
            inverse *= size / larger
            current = (
                problem if larger == n else problem.on(problem.data.take(self._order[:larger]))
            )
            moved = [Run(run.origin, run.free, n_subjects=larger) for _, run in pairs]
            ascend(
                current,
                moved,
                settings.maxiter,
                max(settings.tol, SAME_MAXIMUM / 10),
                inverse=inverse,
                best=-np.inf,
                min_share=settings.min_class_share,
            )
            sources = [source for source, _ in pairs]
            kept = [moved.index(run) for run in distinct_best(moved, _CANDIDATES)]
            pairs = [(sources[j], moved[j]) for j in kept]
            if larger == n:
                for j in kept:
                    finish(problem, moved[j], settings, inverse[j])
                    if moved[j].eligible:
                        return sources[j], moved[j]
            if larger == n or not pairs:
                raise FitError(_why_none(problem, moved, settings))


def _shuffled_subjects(problem: Problem, seed: int) -> IntArray:
    """Order the subjects at random, in a way that ids and units cannot change."""
    data = problem.data
    y, design = problem.scaling.apply(data)
    mixed = np.cos(y + design @ np.sqrt(np.arange(design.shape[1]) + 2.0) + 1)
    signature = np.add.reduceat(mixed * (1 + y), data.first_row).astype(np.float32)
    order = np.lexsort([data.weights, data.known_class, *data.class_design.T, signature])
    order = order[np.random.default_rng(seed).permutation(len(order))]
    if len(order) <= SEARCH_SUBJECTS:
        return order
    # A parameter that the sample cannot estimate would drift onto a plateau and stay
    # there. Favouring subjects by their design alone does not bias the likelihood.
    favour = np.maximum(_rarity(problem, design) * _OF_EACH_KIND / SEARCH_SUBJECTS, 1)
    return order[np.argsort(np.arange(1, len(order) + 1) / favour[order], kind="stable")]


def _rarity(problem: Problem, design: FloatArray) -> FloatArray:
    """Return about n / m for a subject whose category, occasion or known class has m."""
    data, n = problem.data, problem.data.n_subjects
    by_row = np.einsum("rp,rp->r", design, design) / data.lengths.mean()
    if problem.spec.residuals == "occasion" or data.n_occasions <= _OF_EACH_KIND:
        by_row = np.maximum(by_row, n / np.bincount(data.occasion)[data.occasion])
    by_class = np.sum(in_basis(data.class_design, problem.scaling.class_factor) ** 2, axis=1)
    by_known = n / np.bincount(data.known_class + 1)[data.known_class + 1]
    return np.max([np.maximum.reduceat(by_row, data.first_row), by_class, by_known], axis=0)


def _why_none(problem: Problem, runs: list[Run], settings: Settings) -> str:
    fates = Counter(run.fate for run in runs)
    tally = ", ".join(f"{count} {fate}" for fate, count in fates.most_common())
    reasons = []
    if fates[Fate.COLLAPSED]:
        _, counts = np.unique(problem.data.y, return_counts=True)
        reasons.append(
            "In a collapsed start a class sits on tied values, or on a few subjects "
            "whom it fits exactly, where the likelihood is unbounded "
            f"({counts.max() / counts.sum():.0%} of the rows share the most common "
            f"outcome). Try {_against_collapse(problem.spec)}analysing the subjects whose "
            "outcome never changes as a group of their own."
        )
    if fates[Fate.SMALL]:
        reasons.append(
            f"A small class is one below min_class_share={settings.min_class_share}: "
            "lower it, or fit fewer classes."
        )
    if fates[Fate.EMPTIED]:
        reasons.append("A class lost all its subjects: fit fewer classes.")
    if fates[Fate.FAILED]:
        reasons.append(
            "The likelihood could not be computed at a failed start: check "
            "start_params, and look for extreme values of the outcome."
        )
    return f"No start ended in a proper solution ({tally}). {' '.join(reasons)}"


def _against_collapse(spec: Spec) -> str:
    remedies = {
        "sharing the variances between classes (varying='levels')": "resid_var" in spec.varying,
        "residuals='constant'": spec.residuals == "occasion",
        "distribution='gaussian'": bool(spec.law.shape_names),
        "fewer classes": spec.k_classes > 1,
    }
    return "".join(f"{remedy}, or " for remedy, applies in remedies.items() if applies)
