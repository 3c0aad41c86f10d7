"""How much the starts of a search say for its best maximum being the highest."""

from dataclasses import dataclass

from growthmix.estimation.run import SAME_MAXIMUM, Fate, Run, distinct_best

RIVALRY = 4.0  # in log-likelihood; a maximum this close to the best is its rival
HANDFUL = 10  # subjects
_FOR_A_HANDFUL = 5  # replications, and one more for each rival
_FIRM = (6, 10)  # replications, without a handful and with one


@dataclass(frozen=True)
class Replication:
    """The support for a maximum.

    Attributes
    ----------
    count : int
        The independent starts that reached it. Those made from the maximum itself do not
        count, and those made from one other maximum count once.
    rivals : int
        The other maxima found within `RIVALRY`; the more, the likelier one was missed.
    handful : bool
        Whether one of its classes is a handful of subjects. Many other handfuls make
        maxima too, and few starts lead to any one of them.
    usual : bool
        Whether `count` is over half of all the starts.
    """

    count: int = 1
    rivals: int = 0
    handful: bool = False
    usual: bool = False

    @property
    def doubtful(self) -> bool:
        """Whether it was found once, or too seldom for its rivals."""
        if self.handful and not self.usual:
            return self.count < _FOR_A_HANDFUL + self.rivals
        return self.count == 1 or self.rivals >= 2 * self.count

    @property
    def firm(self) -> bool:
        """Whether it was found so often that more of the same starts seldom beat it."""
        return self.count >= _FIRM[self.handful] and not self.doubtful


def replication(runs: list[Run], llf: float) -> Replication:
    """Weigh the support among `runs` for the maximum whose value is `llf`."""
    arrived = [
        run
        for run in runs
        if run.reached(llf) and all(abs(each - llf) > SAME_MAXIMUM for each in run.sources)
    ]
    fresh = sum(not run.sources for run in arrived)
    families = {run.sources[0] for run in arrived if run.sources}
    close = [
        run
        for run in runs
        if run.fate is Fate.CONVERGED and 5 * SAME_MAXIMUM < llf - run.llf < RIVALRY
    ]
    handful = any(run.shares.min() * run.n_subjects < HANDFUL for run in arrived[:1])
    rivals = len(distinct_best(close, len(close)))
    count = max(fresh + len(families), 1)
    return Replication(count, rivals, handful, count > len(runs) / 2)
