"""The direct effect of one regulator on one target, given its mediators and controls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from math import nan

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import Estimate
from placid_mr.method.robust.anderson_rubin import Sampling, ScoreTest, score_test
from placid_mr.method.robust.regulators import Regulator, Surrogates
from placid_mr.stats.projections import orthonormal, without

HETEROGENEITY_LEVEL = 0.01  # Below the usual 5%, as each alarm drops an instrument and multiplies the fits.


def estimate_of(test: ScoreTest | None) -> Estimate:
    return test.estimate() if test else Estimate()


def most_cautious(centre: Estimate, estimates: Sequence[Estimate]) -> Estimate:
    """One estimate, with the largest p-value, the hull of the intervals and the weakest first stage."""
    return replace(
        centre,
        ci_low=min(*(estimate.ci_low for estimate in estimates), centre.effect),
        ci_high=max(*(estimate.ci_high for estimate in estimates), centre.effect),
        p_value=max(estimate.p_value for estimate in estimates),
        f_statistic=min(estimate.f_statistic for estimate in estimates),
    )


def in_all_of(centre: Estimate, estimates: Sequence[Estimate]) -> Estimate:
    """For models of which one is right: an effect must show in each, with one sign."""
    estimate = most_cautious(centre, estimates)
    return replace(estimate, p_value=1.0) if len({np.sign(each.effect) for each in estimates}) > 1 else estimate


class PairTests:
    """Tests with any subset of the regulator's instruments, the others standing as controls."""

    def __init__(
        self,
        genes: NDArray,
        scores: NDArray,
        regulator: Regulator,
        controls: NDArray,
        df: int,
        sampling: Callable[[NDArray], Sampling] | None = None,
        shares: NDArray | None = None,
    ) -> None:
        """genes: target, regulator, mediators. scores: one instrument for each mediator.

        sampling: for summary statistics. It takes what is left of the genes after the controls.
        shares: for individuals, each one's share of the weight.
        """
        self._sampling, self._shares = sampling, shares
        self._controls = orthonormal(controls)
        self._rows = without(np.vstack([genes, scores]), self._controls)
        self._genes, self._df = len(genes), df - len(self._controls)
        self._regulator = regulator
        self._all = tuple(range(len(regulator.columns)))
        self._consensus: dict[int, Estimate] = {}
        self._tests: dict[tuple[int, ...], ScoreTest | None] = {}

    def _test(self, instruments: NDArray, controls: NDArray | None = None) -> ScoreTest | None:
        rows, instruments, df = self._rows, without(instruments, self._controls), self._df
        if controls is not None and len(controls):
            basis = orthonormal(without(controls, self._controls))
            rows, instruments, df = without(rows, basis), without(instruments, basis), df - len(basis)
        genes, scores = rows[: self._genes], rows[self._genes :]
        sampling = self._sampling(genes) if self._sampling else None
        return score_test(genes, scores, instruments, df, sampling, self._shares)

    def subset(self, members: tuple[int, ...]) -> ScoreTest | None:
        """The Anderson–Rubin test on some instruments, with the others as controls."""
        if members not in self._tests:
            columns = self._regulator.columns
            if members == self._all:
                self._tests[members] = self._test(self._regulator.design)
            else:
                others = [columns[i] for i in self._all if i not in members]
                self._tests[members] = self._test(np.vstack([columns[i] for i in members]), np.vstack(others))
        return self._tests[members]

    def pooled(self) -> Estimate:
        return estimate_of(self.subset(self._all))

    def heterogeneity(self, members: tuple[int, ...] | None = None) -> float:
        """p-value of Cochran's Q = Σ t_j(b)², over single instruments at their pooled effect b, on m − 1 df."""
        members = members or self._all
        singles = [test for index in members if (test := self.subset((index,)))]
        together = self.subset(members)
        if len(singles) < 2 or not together:
            return nan
        q = sum(test.t_statistic(together.effect) ** 2 for test in singles)
        return float(special.chdtrc(len(singles) - 1, q))

    def surrogate(self, surrogates: Surrogates | None) -> Estimate | None:
        """None if the surrogates are too weak to use."""
        if surrogates is None:
            return None
        if len(self._all) == 1 and len(surrogates.columns) == 1:
            test = self.subset(self._all)
        else:
            test = self._test(surrogates.columns, surrogates.lower_orders)
        return test.estimate() if test and test.is_strong else None

    def agreeing(self, valid: int) -> tuple[int, ...]:
        """Drop outlying instruments until the rest agree. If only single ones are left, the one nearer zero."""
        members = self._all
        while len(members) > valid and self.heterogeneity(members) < HETEROGENEITY_LEVEL:
            smaller = list(combinations(members, len(members) - 1))
            if len(members) == 2:
                members = min(smaller, key=lambda one: abs(estimate_of(self.subset(one)).effect))
            else:
                members = max(smaller, key=lambda rest: np.nan_to_num(self.heterogeneity(rest)))
        return members

    def consensus(self, gamma: int) -> Estimate:
        """All instruments together, less any outliers."""
        if gamma not in self._consensus:
            self._consensus[gamma] = estimate_of(self.subset(self.agreeing(min(gamma, len(self._all)))))
        return self._consensus[gamma]

    def union(self, gamma: int) -> Estimate:
        """Some subset of γ voters is valid, so an effect must show in every subset: p is the largest of theirs.

        The interval is the hull of theirs, after Kang, Cai and Small (arXiv 1504.03718). With several subsets each test
        takes one tail: the truth is missed only if all subsets lie on one side of it, and the others can favour but
        one side of the valid subset. A weak subset's own sign is in doubt, so it keeps both tails.
        """
        subsets = self._regulator.subsets(gamma)
        tests = [test for members in subsets if (test := self.subset(members))]
        if len(tests) < len(subsets):
            return Estimate()
        estimates = [test.estimate(one_sided=len(tests) > 1 and test.is_strong) for test in tests]
        estimate = most_cautious(self.consensus(gamma), estimates)
        return replace(estimate, p_value=1.0) if len({test.sign for test in tests}) > 1 else estimate
