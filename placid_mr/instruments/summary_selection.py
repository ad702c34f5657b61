"""Stepwise selection in one window of summary statistics, as in GCTA-COJO (Yang et al. 2012).

Given the picks P, variant j has χ² = (r_j − R_jP R_PP⁻¹ r_P)² / ((1 − R²_jP) ((1 − h²) / n + h² / m)). Here r are the
correlations with the phenotype, h² is what P explains, and R is the LD in a reference of m people.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.summaries.linkage import LD_NOISE, Linkage
from placid_mr.data.summaries.slopes import Slopes
from placid_mr.stats.linkage import PROXY_R2
from placid_mr.stats.tails import log_t_tail

# The share of a further pick's variance that the earlier ones must leave. SLALOM takes what stands out at an r² above
# 0.6 for an artefact.
_LEAST_UNTAGGED_TO_PICK = 0.4
_LEAST_UNTAGGED = 0.05  # A floor on that share. Variants in full LD in the reference need not be so in the study.
_MOST_EXPLAINED = 0.95  # A ceiling on h². LD that does not fit can make the picks seem to explain more than all.
_LOOSE_PROXY_R2 = 0.5  # A proxy looser than PROXY_R2 is better than no test at all,
_WHOLE_TARGET = 2  # so it is taken if it adds so much coverage: that of one trait, or of most genes.

# The reference's LD is judged at the variants that have, or should have, half the lead's correlation.
JUDGED_Z = 7  # The lead must be at least this strong.
_FEWEST_JUDGED = 2  # With fewer such variants there is no verdict.
_OUTLIER_CHI2 = 15  # A variant with a larger χ², given the picks, is an outlier.
_MOST_OUTLIERS = 0.2  # With a larger share of outliers, the LD does not fit.


@dataclass(frozen=True)
class Pick:
    """One step of the selection. The statistics are those of the instrument, given the earlier picks."""

    lead: int  # an index in the window
    instrument: int  # the lead, or a proxy that more targets have a row for
    effect: float
    log_p: float
    f_statistic: float


@dataclass(frozen=True)
class StepwiseSelection:
    picks: list[Pick]
    ld: NDArray  # (variants, picks) correlations with the leads
    fits_reference: bool | None  # None if the window cannot tell

    @property
    def leads(self) -> list[int]:
        return [pick.lead for pick in self.picks]


@dataclass(frozen=True)
class _Conditional:
    """Each variant's association with the phenotype, given the leads so far. Each array is (variants,)."""

    residual: NDArray  # the part of its correlation that LD with the leads does not explain
    untagged: NDArray  # the share of its variance that the leads do not explain
    chi2: NDArray


def _ld_function(linkage: Linkage, variants: NDArray, correlations: NDArray) -> Callable[[int], NDArray]:
    """Return a function from an index in the window to that variant's (variants,) correlations with all of them."""
    reference = linkage.reference
    if reference is None:  # With one causal variant, an association falls off as LD does.
        return lambda lead: np.clip(correlations / correlations[lead], -1, 1)

    columns = reference.window(variants)
    return lambda lead: columns(np.array([lead]))[:, 0]


def _given_leads(
    correlations: NDArray, n: NDArray, *, leads: list[int], ld: NDArray, reference_size: float
) -> _Conditional:
    """`correlations` and `n` are (variants,), and `ld` is (variants, leads)."""
    on_leads = ld @ np.linalg.inv(ld[leads])  # (variants, leads) each variant's regression on the leads
    residual = correlations - on_leads @ correlations[leads]
    untagged = 1 - np.sum(on_leads * ld, axis=1)

    explained = float(correlations[leads] @ np.linalg.solve(ld[leads], correlations[leads]))
    explained = min(explained, _MOST_EXPLAINED)
    noise = (1 - explained) / n.max() + LD_NOISE * explained / reference_size
    # A row of fewer people than the largest has further noise, which LD does not share out. So has such a lead.
    own_noise = 1 / n - 1 / n.max()
    variance = np.maximum(untagged, _LEAST_UNTAGGED) * noise + own_noise + on_leads**2 @ own_noise[leads]
    return _Conditional(residual=residual, untagged=untagged, chi2=residual**2 / variance)


def _best_covered_proxy(lead_ld: NDArray, chi2: NDArray, coverage: NDArray) -> int:
    """Return the lead or a proxy for it: the one that the targets cover best, and among equals the strongest."""
    # Without LD, a proxy must have about PROXY_R2 of the lead's χ².
    is_close = (lead_ld**2 >= PROXY_R2) & (chi2 > 0)
    adds_a_target = (
        (lead_ld**2 >= _LOOSE_PROXY_R2) & (chi2 > 0) & (coverage >= coverage[is_close].max() + _WHOLE_TARGET)
    )
    proxies = np.flatnonzero(is_close | adds_a_target)
    worst_to_best = np.lexsort([chi2[proxies], coverage[proxies]])
    return int(proxies[worst_to_best[-1]])


def _pick(slopes: Slopes, conditional: _Conditional, *, lead: int, instrument: int, earlier_picks: int) -> Pick:
    own = slopes[instrument]
    chi2 = conditional.chi2[instrument]
    standardised_effect = conditional.residual[instrument] / conditional.untagged[instrument]
    # A slope is its correlation times se √(z² + n − 2).
    effect = standardised_effect * own.se * (own.z**2 + own.n - 2) ** 0.5
    log_p = log_t_tail(chi2**0.5, own.n - 2 - earlier_picks)
    return Pick(lead=lead, instrument=instrument, effect=float(effect), log_p=float(log_p), f_statistic=float(chi2))


def _fits_reference(slopes: Slopes, conditional: _Conditional, leads: list[int]) -> bool | None:
    """Return whether the leads and the LD predict the other strong variants, or None if the window cannot tell."""
    if np.abs(slopes.z).max() < JUDGED_Z:
        return None
    observed = slopes.correlations
    predicted = observed - conditional.residual
    is_judged = np.maximum(np.abs(observed), np.abs(predicted)) > np.abs(observed).max() / 2
    is_judged[leads] = False
    if is_judged.sum() < _FEWEST_JUDGED:
        return None
    is_outlier = conditional.chi2[is_judged] > _OUTLIER_CHI2
    return bool(is_outlier.mean() <= _MOST_OUTLIERS)


def select_stepwise(
    linkage: Linkage, variants: NDArray, slopes: Slopes, *, coverage: NDArray, most_picks: int, level: float
) -> StepwiseSelection:
    """Pick the strongest variant given the earlier picks, for as long as its p-value reaches `level`.

    `variants`, `slopes` and `coverage` are (variants,). The coverage is that of Statistics.
    """
    correlations = slopes.correlations
    ld_with = _ld_function(linkage, variants, correlations)
    picks: list[Pick] = []
    leads: list[int] = []
    ld = np.empty((len(variants), 0))
    conditional = _Conditional(residual=correlations, untagged=np.ones(len(variants)), chi2=slopes.z**2)
    has_known_ld = np.ones(len(variants), bool)
    while len(picks) < most_picks and level > 0:
        eligible_chi2 = np.where((conditional.untagged > _LEAST_UNTAGGED_TO_PICK) & has_known_ld, conditional.chi2, 0)
        if not eligible_chi2.any():
            break
        df = slopes.n.max() - 2 - len(picks)
        if log_t_tail(eligible_chi2.max() ** 0.5, df) > np.log(level):
            break

        lead = int(eligible_chi2.argmax())
        lead_ld = ld_with(lead)
        instrument = _best_covered_proxy(lead_ld, eligible_chi2, coverage)
        picks.append(_pick(slopes, conditional, lead=lead, instrument=instrument, earlier_picks=len(picks)))
        leads.append(lead)
        ld = np.column_stack([ld, lead_ld])
        if linkage.reference is not None:  # A variant of unknown LD may be only the same signal again.
            has_known_ld &= ~linkage.reference.lacks_ld(variants, int(variants[lead]))
        conditional = _given_leads(correlations, slopes.n, leads=leads, ld=ld, reference_size=linkage.size)

    fits_reference = None
    if linkage.reference is not None and picks:
        fits_reference = _fits_reference(slopes, conditional, leads)
    return StepwiseSelection(picks=picks, ld=ld, fits_reference=fits_reference)
