"""Stepwise regression of one target on some variants, which finds its leads."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import compiled
from placid_mr.stats.projections import NEGLIGIBLE

_MOST_LEADS = 12  # Few targets have more associations that can be told apart.
_DF_PER_LEAD = 4
_LEAST_NEW_VARIANCE = 0.1  # A variant that keeps less of its variance apart from the held ones is a copy of them.
# Genotyping errors, untyped causes and curvature leave an echo of a strong association on the variants in LD with it.
# So this share of its χ², times their r², adds to the variance of their z-scores. A variant that tags a cause with an
# r² of 0.9 leaves that much unexplained.
_ECHO = 0.1
_TIE = 1 + 1e-6  # Variants in perfect LD tie up to rounding. The earlier one wins.


class Lead(NamedTuple):
    row: int
    chi2: float  # its t² given the other leads, over 1 + `echo`
    echo: float  # what the stronger associations add to the variance of its z-score


@compiled
def _best_given(
    with_held: NDArray,  # (held, rows) correlations
    held: NDArray,  # (held,) rows
    echoing_chi2: NDArray,  # (held,)
    with_target: NDArray,  # (rows,) correlations
    df: int,
) -> tuple[int, float, float]:
    """Return the fields of the best further `Lead`. The held rows are swept out of the correlations one at a time."""
    rows = len(with_target)
    left = with_held.copy()
    covariances = with_target.copy()
    variances = np.ones(rows)
    echoes = np.zeros(rows)
    unexplained = 1.0
    for step in range(len(held)):
        pivot = left[step, held[step]]
        if pivot < NEGLIGIBLE:
            continue
        target_slope = covariances[held[step]] / pivot
        unexplained -= target_slope**2 * pivot
        for later in range(step + 1, len(held)):
            slope = left[step, held[later]] / pivot
            for row in range(rows):
                left[later, row] -= slope * left[step, row]
        for row in range(rows):
            covariances[row] -= target_slope * left[step, row]
            variances[row] -= left[step, row] ** 2 / pivot
            echoes[row] += _ECHO * echoing_chi2[step] * with_held[step, row] ** 2

    best = 0
    best_chi2 = 0.0
    for row in range(rows):
        if variances[row] > _LEAST_NEW_VARIANCE:
            gain = covariances[row] ** 2 / variances[row]
            chi2 = (df - len(held) - 1) * gain / max(unexplained - gain, NEGLIGIBLE) / (1 + echoes[row])
            if chi2 > best_chi2 * _TIE:
                best = row
                best_chi2 = chi2
    return best, best_chi2, echoes[best]


class LeadSelection:
    """`rows` is (rows, samples) and `target` is (samples,), all at unit length.

    The first rows are the target's own eQTLs, which are always held fixed. `own_chi2` holds their χ² with it, from
    before they were taken out of it. `factors`, (factors, samples), are orthonormal and held fixed too.
    """

    def __init__(self, rows: NDArray, target: NDArray, *, factors: NDArray, own_chi2: NDArray, df: int) -> None:
        self._rows = rows
        self._df = df - len(factors)
        self._own = list(range(len(own_chi2)))
        self._on_factors = rows @ factors.T
        self._lengths = np.sqrt(np.maximum(1 - np.square(self._on_factors).sum(axis=1), NEGLIGIBLE))
        self._with_target = self._correlations_with(target, factors @ target)
        r2 = np.minimum(self._with_target**2, 1 - NEGLIGIBLE)
        self._marginal_chi2 = self._df * r2 / (1 - r2)
        self._marginal_chi2[: len(own_chi2)] = own_chi2
        self._ld_of: dict[int, NDArray] = {}

    def _correlations_with(self, row: NDArray, on_factors: NDArray) -> NDArray:
        """Return the correlations of all rows with one more, (rows,), apart from the factors."""
        length = max(1 - on_factors @ on_factors, NEGLIGIBLE) ** 0.5
        return (self._rows @ row - self._on_factors @ on_factors) / (self._lengths * length)

    def best(self, *, earlier: list[Lead], later: list[Lead]) -> Lead:
        """Return the best variant given some leads. Only the earlier ones, being stronger, leave an echo."""
        held = self._own + [lead.row for lead in earlier + later]
        with_held = np.empty((len(held), len(self._rows)))
        for step, row in enumerate(held):
            if row not in self._ld_of:
                self._ld_of[row] = self._correlations_with(self._rows[row], self._on_factors[row])
            with_held[step] = self._ld_of[row]
        held_rows = np.array(held, np.int64)
        echoing_chi2 = self._marginal_chi2[held_rows]
        echoing_chi2[len(held) - len(later) :] = 0
        return Lead(*_best_given(with_held, held_rows, echoing_chi2, self._with_target, self._df))

    def select(self, least_chi2: float) -> list[Lead]:
        leads: list[Lead] = []
        while len(leads) < min(_MOST_LEADS, self._df // _DF_PER_LEAD):
            lead = self.best(earlier=leads, later=[])
            if lead.chi2 < least_chi2:
                break
            leads.append(lead)
        if len(leads) <= 1:
            return leads

        # A variant between two causes can come first, so each lead may move, or go, once the others are known.
        settled: list[Lead] = []
        for place in range(len(leads)):
            lead = self.best(earlier=settled, later=leads[place + 1 :])
            if lead.chi2 >= least_chi2:
                settled.append(lead)
        return settled
