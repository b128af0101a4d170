"""What the batches so far say about the finalists."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_simopt.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Standings:
    """What an allocation rule sees: one entry per finalist still running. Lower is better.

    Attributes
    ----------
    means : ndarray
        Estimated costs; negated profits for a maximisation.
    variances : ndarray
        Of one batch. If `paired`, of one batch's difference from the best, which has 0.
    batches : ndarray
        How many batches each has had.
    paired : bool
        Whether the k-th batch is the same scenarios for every finalist.
    """

    means: Floats
    variances: Floats
    batches: Ints
    paired: bool

    @classmethod
    def of(cls, observed: Sequence[Sequence[float]], paired: bool) -> "Standings":
        rows = [np.asarray(row) for row in observed]
        batches = np.array([len(row) for row in rows])
        if paired:
            # Means over different numbers of batches would lose what pairing gains.
            longest = rows[int(batches.argmax())]
            means = longest.mean() + np.array([np.mean(r - longest[: len(r)]) for r in rows])
            best = rows[int(means.argmin())]
            rows = [row[: len(best)] - best[: len(row)] for row in rows]
        else:
            means = np.array([row.mean() for row in rows])
        variances = np.array([row.var(ddof=1) if len(row) > 1 else np.nan for row in rows])
        return cls(means, variances, batches, paired)

    @property
    def best(self) -> int:
        return int(self.means.argmin())

    @property
    def gaps(self) -> Floats:
        return self.means - self.means.min()

    def gap_variances(self, more_for_best: int = 0, more_for_rival: int = 0) -> Floats:
        """The variance of each gap, as it is or after further batches."""
        own, best = self.batches + more_for_rival, self.batches[self.best] + more_for_best
        if self.paired:
            return self.variances / np.minimum(own, best)
        variances = self.variances / own + self.variances[self.best] / best
        variances[self.best] = 0
        return variances
