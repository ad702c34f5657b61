"""The tests of the direct effect of one regulator on one target, given its mediators and controls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from math import nan

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import Estimate
from placid_mr.method.robust.anderson_rubin import AndersonRubinTest, SummaryCovariances, anderson_rubin_test
from placid_mr.method.robust.regulators import Members, Regulator, Score, Surrogates
from placid_mr.stats.projections import orthonormal, unit_length, without

HETEROGENEITY_LEVEL = 0.01  # This is below the usual 5%, as each rejection drops an instrument and multiplies the fits.


def _most_cautious(centre: Estimate, estimates: Sequence[Estimate]) -> Estimate:
    """Return `centre` with the estimates' largest p-value and least F, and an interval that spans it and theirs."""
    return replace(
        centre,
        ci_low=min(*(estimate.ci_low for estimate in estimates), centre.effect),
        ci_high=max(*(estimate.ci_high for estimate in estimates), centre.effect),
        p_value=max(estimate.p_value for estimate in estimates),
        f_statistic=min(estimate.f_statistic for estimate in estimates),
    )


def across_models(centre: Estimate, estimates: Sequence[Estimate]) -> Estimate:
    """Combine the estimates of several models, of which one is right. An effect must show in each, with one sign.

    The effect and its standard error are those of `centre`.
    """
    combined = _most_cautious(centre, estimates)
    effect_signs = {np.sign(estimate.effect) for estimate in estimates}
    if len(effect_signs) > 1:
        return replace(combined, p_value=1.0)
    return combined


class PairTests:
    """The tests of one pair, on any subset of the regulator's instruments, with its other instruments as controls."""

    def __init__(
        self,
        phenotypes: NDArray,  # (2 + mediators, samples) the target, the regulator, and then the mediators
        *,
        regulator: Regulator,
        mediator_scores: Sequence[Score],
        controls: Sequence[NDArray],  # each (rows, samples)
        df: int,
        summary_covariances: Callable[[NDArray], SummaryCovariances] | None = None,
        weight_shares: NDArray | None = None,  # (samples,)
    ) -> None:
        """The last two are as in `anderson_rubin_test`, but the function takes the phenotypes after the controls."""
        all_controls = list(controls)
        for score in mediator_scores:
            all_controls.extend(score.controls)
        self._controls = orthonormal(np.vstack(all_controls))
        self._df = df - len(self._controls)

        samples = phenotypes.shape[1]
        scores = unit_length(np.array([score.fitted for score in mediator_scores]).reshape(-1, samples))
        self._phenotypes_and_scores = without(np.vstack([phenotypes, scores]), self._controls)
        self._phenotype_count = len(phenotypes)

        self._regulator = regulator
        self._all_members = tuple(range(len(regulator.columns)))
        self._summary_covariances = summary_covariances
        self._weight_shares = weight_shares
        self._cached_tests: dict[Members, AndersonRubinTest | None] = {}
        self._cached_consensus: dict[int, Estimate] = {}

    def _test(self, instruments: NDArray, further_controls: NDArray | None = None) -> AndersonRubinTest | None:
        """Test on some rows as instruments. Both arrays are (rows, samples)."""
        rows = self._phenotypes_and_scores
        instruments = without(instruments, self._controls)
        df = self._df
        if further_controls is not None and len(further_controls):
            basis = orthonormal(without(further_controls, self._controls))
            rows = without(rows, basis)
            instruments = without(instruments, basis)
            df -= len(basis)

        phenotypes = rows[: self._phenotype_count]
        summary_covariances = None
        if self._summary_covariances is not None:
            summary_covariances = self._summary_covariances(phenotypes)
        return anderson_rubin_test(
            phenotypes,
            instruments=instruments,
            mediator_scores=rows[self._phenotype_count :],
            df=df,
            summary_covariances=summary_covariances,
            weight_shares=self._weight_shares,
        )

    def _test_subset(self, members: Members) -> AndersonRubinTest | None:
        if members not in self._cached_tests:
            if members == self._all_members:
                test = self._test(self._regulator.design)
            else:
                columns = self._regulator.columns
                chosen = np.vstack([columns[index] for index in members])
                others = np.vstack([columns[index] for index in self._all_members if index not in members])
                test = self._test(chosen, further_controls=others)
            self._cached_tests[members] = test
        return self._cached_tests[members]

    def estimate_from(self, members: Members) -> Estimate:
        """Return the estimate from some of the instruments, with the others as controls."""
        test = self._test_subset(members)
        return Estimate() if test is None else test.estimate()

    def pooled(self) -> Estimate:
        """Return the estimate from all the instruments together."""
        return self.estimate_from(self._all_members)

    def pooled_influence(self) -> NDArray | None:
        test = self._test_subset(self._all_members)
        return None if test is None else test.influence

    def heterogeneity_p(self, members: Members | None = None) -> float:
        """Return the p-value of Cochran's Q among some of the instruments, or all. It is NaN for fewer than two.

        Q = Σ t_j(b)² on m − 1 df, where t_j tests instrument j alone, and b is the pooled effect of all m.
        """
        members = members or self._all_members
        single_tests = [self._test_subset((index,)) for index in members]
        identified = [test for test in single_tests if test is not None]
        pooled = self._test_subset(members)
        if len(identified) < 2 or pooled is None:
            return nan
        cochran_q = sum(test.t_statistic(pooled.effect) ** 2 for test in identified)
        return float(special.chdtrc(len(identified) - 1, cochran_q))

    def surrogate(self, surrogates: Surrogates | None) -> Estimate | None:
        """Return the estimate from the surrogates, or None if there are none or they are too weak to use."""
        if surrogates is None:
            return None
        if len(self._all_members) == 1 and len(surrogates.columns) == 1:
            test = self._test_subset(self._all_members)  # The one surrogate is the instrument itself.
        else:
            test = self._test(surrogates.columns, further_controls=surrogates.lower_orders)
        if test is None or not test.is_strong:
            return None
        return test.estimate()

    def agreeing(self, gamma: int) -> Members:
        """Return the instruments that are left when outliers are dropped until the rest agree, or only γ remain.

        Of two that disagree, the one whose estimate is nearer zero stays.
        """
        members = self._all_members
        while len(members) > gamma and self.heterogeneity_p(members) < HETEROGENEITY_LEVEL:
            without_each = list(combinations(members, len(members) - 1))
            if len(members) == 2:
                members = min(without_each, key=lambda rest: abs(self.estimate_from(rest).effect))
            else:
                members = max(without_each, key=lambda rest: np.nan_to_num(self.heterogeneity_p(rest)))
        return members

    def consensus(self, gamma: int) -> Estimate:
        """Return the estimate from all the instruments together, less any outliers."""
        if gamma not in self._cached_consensus:
            self._cached_consensus[gamma] = self.estimate_from(self.agreeing(gamma))
        return self._cached_consensus[gamma]

    def union(self, gamma: int) -> Estimate:
        """Return the union test. Some subset of γ voters is valid, so an effect must show in every subset.

        The p-value is the largest of the subsets', and the interval spans all of theirs, after Kang, Cai and Small
        (arXiv 1504.03718). With several subsets each test is one-sided: the truth is missed only if all the subsets
        lie on one side of it, and the others can favour only one side of the valid subset. A weak subset's own sign is
        in doubt, so its test stays two-sided.
        """
        subset_tests = [self._test_subset(members) for members in self._regulator.subsets(gamma)]
        tests = [test for test in subset_tests if test is not None]
        if len(tests) < len(subset_tests):
            return Estimate()
        estimates = [test.estimate(one_sided=len(tests) > 1 and test.is_strong) for test in tests]
        combined = _most_cautious(self.consensus(gamma), estimates)
        subset_signs = {test.sign for test in tests}
        if len(subset_signs) > 1:
            return replace(combined, p_value=1.0)
        return combined
