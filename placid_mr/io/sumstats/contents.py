"""Checking what a table's columns hold against what they are called. The first rows stand for the whole table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.limits import MIN_SAMPLES
from placid_mr.core.scales import LOG_HAZARD, LOG_ODDS
from placid_mr.io.sumstats.columns import HAZARD_RATIO_NAMES
from placid_mr.io.sumstats.layout import Layout, require_enough
from placid_mr.io.sumstats.rows import log10_of, numbers_of

_MISSING_CODES = (-1, -9, -99, -999)  # These stand for a missing value, and so do not count as impossible ones.
_MAX_STRAY_SHARE = 0.02  # So few impossible values are slips, and say nothing of the column's scale.
_MIN_ROWS_FOR_PLAIN_P = 100  # Among so many values of −log₁₀ p, all are below 1 by chance once in 40,000 times.

_MIN_ROWS_TO_WARN = 5  # Fewer effects show no pattern.
_MIN_ROWS_TO_READ_AS_RATIOS = 2 * _MIN_ROWS_TO_WARN  # So many are needed if no other column supports that reading.
_MIN_MEDIAN_RATIO = 0.8  # The median of a GWAS's odds ratios lies above this.
_MAX_MEDIAN_RATIO = 1.5  # It lies below this, even if they are those of risk alleles alone.
_TYPICAL_LOG_RATIO = 0.2  # Most ratios lie within 20% of 1.
_MIN_SHARE_ON_EACH_SIDE = 0.2  # Many ratios lie on either side of 1.

_MIN_GWAS_SIZE = 100  # A smaller n may count studies.
_MAX_GWAS_SIZE = 50_000_000  # A larger n may count calls or alleles.
_TYPICAL_HETEROZYGOSITY = 0.3  # This stands for 2f(1 − f), the variance of a genotype.
_MIN_TRAIT_SD = 0.1  # Few traits are in units in which they vary less than this.


def _finite_values(rows: pd.DataFrame, role: str) -> NDArray:
    values = numbers_of(rows, role)
    return values[np.isfinite(values)]


def _has_values(rows: pd.DataFrame, role: str) -> bool:
    return len(_finite_values(rows, role)) > 0


def _without_missing_codes(values: NDArray) -> NDArray:
    return values[~np.isin(values, _MISSING_CODES)]


def _check_p_values(layout: Layout, rows: pd.DataFrame) -> None:
    """If p lies outside 0 to 1, read it as −log₁₀ p or leave it out."""
    values = _without_missing_codes(_finite_values(rows, "p"))
    impossible = (values < 0) | (values > 1)
    if not len(values) or np.mean(impossible) <= _MAX_STRAY_SHARE:
        return
    name = layout.name_of("p")
    finding = (
        f"{layout.where}: its column {name} runs from {values.min():.3g} to {values.max():.3g}, so it is no p-value."
    )
    option = layout.option("neg_log10_p", name)
    advice = f"If it is −log10 p, give {option}; otherwise write the p-values themselves."
    if "p" in layout.chosen:
        raise InputError(f"{finding} {advice}")
    if values.min() >= 0 and "log10_p" not in layout:
        layout.change_role("p", "log10_p")
        layout.doubts.append(f"{finding} It was read as −log10 p. To confirm that: {option}.")
    else:
        del layout.columns["p"]
        layout.doubts.append(f"{finding} It was left out. {advice}")


def _check_log_p_values(layout: Layout, rows: pd.DataFrame) -> None:
    """If log p lies between 0 and 1 throughout, read it as p."""
    values = _finite_values(rows, "log10_p")
    if len(values) < _MIN_ROWS_FOR_PLAIN_P or values.min() < 0 or values.max() > 1:
        return
    if "log10_p" in layout.chosen or "p" in layout:
        return
    name = layout.name_of("log10_p")
    layout.change_role("log10_p", "p")
    layout.doubts.append(
        f"{layout.where}: its column {name} lies between 0 and 1, so it was read as p and not as a logarithm. "
        f"To confirm that: {layout.option('p_value', name)}."
    )


@dataclass(frozen=True)
class _Misfit:
    """How badly the other columns fit the effects, under each way of reading those."""

    as_betas: float
    as_ratios: float


def _reported_chi2(layout: Layout, rows: pd.DataFrame) -> NDArray:
    """Return the (rows,) χ² statistics that the z-scores give, or else the p-values. They are NaN without either."""
    chi2 = numbers_of(rows, "z") ** 2
    has_p_values = "p" in layout or "log10_p" in layout
    if not np.isnan(chi2).all() or not has_p_values:
        return chi2
    # The checks of p may have changed that column's role in the layout. In `rows` it has the role that it had first.
    first_role = "p" if "p" in rows else "log10_p"
    log10_p = log10_of(rows[first_role]) if "p" in layout else numbers_of(rows, first_role)
    return 2 * np.log(10) * np.abs(log10_p)  # This is z² to within a few units, which is near enough.


def _chi2_gap(z: NDArray, chi2: NDArray) -> NDArray:
    """Return how far each z² lies from the reported χ², on a log scale. All three arrays are (rows,)."""
    return np.abs(np.log1p(z**2) - np.log1p(chi2))


def _misfit_of_effects(layout: Layout, rows: pd.DataFrame) -> _Misfit | None:
    """Compare the effects with the test statistics, or else with the intervals. Return None if there are neither."""
    effect = numbers_of(rows, "beta")
    se = numbers_of(rows, "se")
    with np.errstate(all="ignore"):
        chi2 = _reported_chi2(layout, rows)
        gap_as_beta = _chi2_gap(effect / se, chi2)
        gap_as_ratio = _chi2_gap(np.log(effect) / se, chi2)
        if not np.isfinite(gap_as_beta).any():
            # An interval is symmetric on the scale that the model was fitted on.
            low = numbers_of(rows, "low")
            high = numbers_of(rows, "high")
            gap_as_beta = np.abs((low + high) / 2 - effect)
            gap_as_ratio = np.abs(np.sqrt(np.abs(low * high)) - effect)
    compared = np.isfinite(gap_as_beta) & np.isfinite(gap_as_ratio)
    if not compared.any():
        return None
    return _Misfit(as_betas=float(gap_as_beta[compared].mean()), as_ratios=float(gap_as_ratio[compared].mean()))


def _scatter_around_one(values: NDArray) -> bool:
    """Say whether (rows,) positive values lie close to 1, and on both sides of it."""
    share_above_one = np.mean(values > 1)
    on_both_sides = _MIN_SHARE_ON_EACH_SIDE < share_above_one < 1 - _MIN_SHARE_ON_EACH_SIDE
    return bool(on_both_sides and np.median(np.abs(np.log(values))) < _TYPICAL_LOG_RATIO)


def _check_betas(layout: Layout, rows: pd.DataFrame) -> None:
    """Read betas as odds ratios, or warn, if they look like them. Betas scatter around 0, and ratios around 1."""
    if "beta" not in layout or "beta" in layout.chosen:
        return
    values = _finite_values(rows, "beta")
    if not len(values) or values.min() <= 0 or _has_values(rows, "ratio"):
        return
    if not _MIN_MEDIAN_RATIO < np.median(values) < _MAX_MEDIAN_RATIO:
        return
    misfit = _misfit_of_effects(layout, rows)
    if misfit is None:
        are_ratios = len(values) >= _MIN_ROWS_TO_READ_AS_RATIOS and _scatter_around_one(values)
    elif misfit.as_betas <= misfit.as_ratios:
        return
    else:
        are_ratios = True

    name = layout.name_of("beta")
    finding = f"{layout.where}: the values of {name} are all positive and near 1, as odds ratios are."
    advice = f"Say which they are with {layout.option('odds_ratio', name)} or {layout.option('beta', name)}."
    if are_ratios:
        layout.change_role("beta", "ratio")
        layout.scales["ratio"] = LOG_ODDS
        layout.doubts.append(f"{finding} They were read as such. {advice}")
    elif len(values) >= _MIN_ROWS_TO_WARN:
        layout.doubts.append(f"{finding} They were read as betas, which would then be wrong in size and sign. {advice}")


def _check_ratios(layout: Layout, rows: pd.DataFrame) -> None:
    """If ratios are negative, and there are no betas, read them as logarithms."""
    values = _without_missing_codes(_finite_values(rows, "ratio"))
    if not len(values) or np.mean(values < 0) <= _MAX_STRAY_SHARE:
        return
    name = layout.name_of("ratio")
    finding = f"{layout.where}: its column {name} has negative values, which no ratio can have."
    option = layout.option("log_odds", name)
    if "ratio" in layout.chosen:
        raise InputError(f"{finding} If they are logarithms, give {option}.")
    if not _has_values(rows, "beta"):
        layout.change_role("ratio", "beta")
        layout.scales["beta"] = layout.scales["ratio"]
        layout.doubts.append(f"{finding} They were read as logarithms. To confirm that: {option}.")


def _could_count_people(n: float, layout: Layout, rows: pd.DataFrame) -> bool:
    """Say whether n is a plausible sample size.

    A small number is right for a cross, but in a meta-analysis it counts studies. The standard errors tell which.
    """
    if not MIN_SAMPLES <= n <= _MAX_GWAS_SIZE:
        return False
    standard_errors = _finite_values(rows, "se")
    if n >= _MIN_GWAS_SIZE or "gene" in layout or not len(standard_errors):
        return True
    implied_trait_sd = np.median(standard_errors) * (n * _TYPICAL_HETEROZYGOSITY) ** 0.5
    return bool(implied_trait_sd > _MIN_TRAIT_SD)


def _check_sample_sizes(layout: Layout, rows: pd.DataFrame) -> None:
    """Leave out a column of n that cannot be counting people."""
    values = _finite_values(rows, "n")
    values = values[values >= 0]
    if "n" in layout.chosen or not len(values):
        return
    median_n = float(np.median(values))
    if _could_count_people(median_n, layout, rows):
        return
    name = layout.name_of("n")
    del layout.columns["n"]
    layout.doubts.append(
        f"{layout.where}: its column {name} is typically {median_n:,.0f}, which is no plausible sample size. "
        f"It was left out. If it does count people, give {layout.option('n', name)}."
    )


def _check_frequencies(layout: Layout, rows: pd.DataFrame) -> None:
    """Leave out any column of frequencies that runs above 1."""
    for role in ("eaf", "other_frequency", "maf"):
        values = _finite_values(rows, role)
        if len(values) and np.mean(values > 1) > _MAX_STRAY_SHARE:
            layout.doubts.append(
                f"{layout.where}: its column {layout.name_of(role)} runs up to {values.max():.3g}, so it is no "
                "frequency, and was left out. If it holds percentages, divide it by 100."
            )
            del layout.columns[role]


def _follow_regenie_htp(layout: Layout, rows: pd.DataFrame) -> None:
    """In regenie's --htp output, Effect is an odds ratio if there are controls. If not, Num_Cases counts everyone."""
    if layout.key_of("low") != "lcieffect" or "controls" not in layout:
        return
    has_controls = (_finite_values(rows, "controls") > 0).any()
    if not has_controls:
        if "cases" in layout and "n" not in layout:
            layout.change_role("cases", "n")
    elif "beta" in layout and "beta" not in layout.chosen and (_finite_values(rows, "beta") >= 0).all():
        layout.change_role("beta", "ratio")


def _fall_back_on_hazard_ratios(layout: Layout, rows: pd.DataFrame) -> None:
    """Use hazard ratios if no other effect is filled in.

    The GWAS Catalog's older files have columns for beta and for the odds ratio, even if those are empty.
    """
    index = layout.find_column(HAZARD_RATIO_NAMES)
    has_effects = _has_values(rows, "beta") or _has_values(rows, "ratio")
    user_chose_effect = "beta" in layout.chosen or "ratio" in layout.chosen
    if index is not None and not has_effects and not user_chose_effect:
        layout.columns["ratio"] = index
        layout.scales["ratio"] = LOG_HAZARD


def check_contents(layout: Layout, rows: pd.DataFrame) -> None:
    """Correct the layout in place. `rows` are the table's first, with a column for each role that the layout had."""
    _fall_back_on_hazard_ratios(layout, rows)
    _follow_regenie_htp(layout, rows)
    _check_log_p_values(layout, rows)
    _check_p_values(layout, rows)
    _check_betas(layout, rows)
    _check_ratios(layout, rows)
    _check_sample_sizes(layout, rows)
    _check_frequencies(layout, rows)
    require_enough(layout)
