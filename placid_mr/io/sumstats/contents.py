"""What the columns hold, set against what they are called. A table's first rows stand for it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.limits import MIN_SAMPLES
from placid_mr.core.scales import LOG_HAZARD, LOG_ODDS
from placid_mr.io.sumstats.columns import Layout, require_enough
from placid_mr.io.sumstats.rows import log10_of, numbers_of

_FEWEST_ROWS = 5  # Fewer show no pattern.
_FEWEST_FOR_PLAIN_P = 100  # Among so many values of −log₁₀ p, all are below 1 by chance once in 40,000 times.
_LEAST_GWAS, _MOST_PEOPLE = 100, 50_000_000  # A number outside these may count studies, calls or alleles.
_TYPICAL_HETEROZYGOSITY, _LEAST_TRAIT_SD = 0.3, 0.1  # Few traits are in units in which they vary less than that.
_STRAY_SHARE = 0.02  # So few impossible p-values are slips, and say nothing of the scale.
_MISSING_CODES = (-1, -9, -99, -999)
_NEAR_ONE = (0.8, 1.5)  # The median of a GWAS's odds ratios, even of those of risk alleles alone.
_TYPICAL_LOG_RATIO, _EACH_SIDE = 0.2, 0.2  # Most ratios lie within 20% of 1, and many on either side of it.


def _known(sample: pd.DataFrame, role: str) -> NDArray:
    values = numbers_of(sample, role)
    return values[np.isfinite(values)]


def _check_p_values(layout: Layout, sample: pd.DataFrame) -> None:
    values = _known(sample, "p")
    values = values[~np.isin(values, _MISSING_CODES)]
    if not len(values) or np.mean((values < 0) | (values > 1)) <= _STRAY_SHARE:
        return
    name = layout.name_of("p")
    said = f"{layout.where}: its column {name} runs from {values.min():.3g} to {values.max():.3g}, so it is no p-value."
    option = layout.option(f"neg_log10_p={name}")
    advice = f"If it is −log10 p, give {option}; otherwise write the p-values themselves."
    if "p" in layout.chosen:
        raise InputError(f"{said} {advice}")
    if values.min() >= 0 and "log10_p" not in layout:
        layout.move("p", "log10_p")
        layout.doubts.append(f"{said} It was read as −log10 p. To confirm that: {option}.")
    else:
        del layout.columns["p"]
        layout.doubts.append(f"{said} It was left out. {advice}")


def _check_log_p_values(layout: Layout, sample: pd.DataFrame) -> None:
    values = _known(sample, "log10_p")
    if len(values) < _FEWEST_FOR_PLAIN_P or values.min() < 0 or values.max() > 1:
        return
    if "log10_p" not in layout.chosen and "p" not in layout:
        name = layout.name_of("log10_p")
        layout.move("log10_p", "p")
        layout.doubts.append(
            f"{layout.where}: its column {name} lies between 0 and 1, so it was read as p and not as a logarithm. "
            f"To confirm that: {layout.option(f'p_value={name}')}."
        )


def _misfits(layout: Layout, sample: pd.DataFrame) -> tuple[float, float] | None:
    """How badly the other columns fit the effects as they are, and their logarithms. None if there are no others."""
    effect, se, low, high = (numbers_of(sample, role) for role in ("beta", "se", "low", "high"))
    chi2 = numbers_of(sample, "z") ** 2
    with np.errstate(all="ignore"):
        if np.isnan(chi2).all() and ("p" in layout or "log10_p" in layout):
            written = "p" if "p" in sample else "log10_p"  # The checks of p may have changed that column's role.
            log10_p = log10_of(sample[written]) if "p" in layout else numbers_of(sample, written)
            chi2 = 2 * np.log(10) * np.abs(log10_p)  # This is z² to within a few units, which is near enough.
        gaps = [np.abs(np.log1p((scaled / se) ** 2) - np.log1p(chi2)) for scaled in (effect, np.log(effect))]
        if not np.isfinite(gaps[0]).any():  # An interval is symmetric on the scale that the model was fitted on.
            gaps = [np.abs((low + high) / 2 - effect), np.abs(np.sqrt(np.abs(low * high)) - effect)]
    compared = np.isfinite(gaps).all(axis=0)
    return (float(gaps[0][compared].mean()), float(gaps[1][compared].mean())) if compared.any() else None


def _check_betas(layout: Layout, sample: pd.DataFrame) -> None:
    """Betas scatter around 0, and ratios around 1."""
    values = _known(sample, "beta")
    if "beta" in layout.chosen or not len(values) or values.min() <= 0 or len(_known(sample, "ratio")):
        return
    misfits = _misfits(layout, sample)
    near_one = _NEAR_ONE[0] < np.median(values) < _NEAR_ONE[1]
    if not near_one or (misfits and misfits[0] <= misfits[1]):
        return
    on_both_sides = _EACH_SIDE < np.mean(values > 1) < 1 - _EACH_SIDE
    centred_on_one = on_both_sides and np.median(np.abs(np.log(values))) < _TYPICAL_LOG_RATIO
    name = layout.name_of("beta")
    said = f"{layout.where}: the values of {name} are all positive and near 1, as odds ratios are."
    advice = f"Say which they are with {layout.option(f'odds_ratio={name}')} or {layout.option(f'beta={name}')}."
    if misfits or (centred_on_one and len(values) >= 2 * _FEWEST_ROWS):
        layout.move("beta", "ratio")
        layout.scales["ratio"] = LOG_ODDS
        layout.doubts.append(f"{said} They were read as such. {advice}")
    elif len(values) >= _FEWEST_ROWS:
        layout.doubts.append(f"{said} They were read as betas, which would then be wrong in size and sign. {advice}")


def _check_ratios(layout: Layout, sample: pd.DataFrame) -> None:
    values = _known(sample, "ratio")
    values = values[~np.isin(values, _MISSING_CODES)]
    if not len(values) or np.mean(values < 0) <= _STRAY_SHARE:
        return
    name = layout.name_of("ratio")
    said = f"{layout.where}: its column {name} has negative values, which no ratio can have."
    option = layout.option(f"log_odds={name}")
    if "ratio" in layout.chosen:
        raise InputError(f"{said} If they are logarithms, give {option}.")
    if not len(_known(sample, "beta")):
        layout.move("ratio", "beta")
        layout.scales["beta"] = layout.scales["ratio"]
        layout.doubts.append(f"{said} They were read as logarithms. To confirm that: {option}.")


def _could_count_people(n: float, layout: Layout, sample: pd.DataFrame) -> bool:
    """A small number is right for a cross, but in a meta-analysis it counts studies. The standard errors tell which."""
    if not MIN_SAMPLES <= n <= _MOST_PEOPLE:
        return False
    errors = _known(sample, "se")
    if n >= _LEAST_GWAS or "gene" in layout or not len(errors):
        return True
    implied_sd = np.median(errors) * (n * _TYPICAL_HETEROZYGOSITY) ** 0.5
    return bool(implied_sd > _LEAST_TRAIT_SD)


def _check_sample_sizes(layout: Layout, sample: pd.DataFrame) -> None:
    values = _known(sample, "n")
    values = values[values >= 0]
    if "n" in layout.chosen or not len(values) or _could_count_people(float(np.median(values)), layout, sample):
        return
    name = layout.name_of("n")
    del layout.columns["n"]
    layout.doubts.append(
        f"{layout.where}: its column {name} is typically {np.median(values):,.0f}, which is no plausible sample size. "
        f"It was left out. If it does count people, give {layout.option(f'n={name}')}."
    )


def _check_frequencies(layout: Layout, sample: pd.DataFrame) -> None:
    for role in ("eaf", "other_frequency", "maf"):
        values = _known(sample, role)
        if len(values) and np.mean(values > 1) > _STRAY_SHARE:
            layout.doubts.append(
                f"{layout.where}: its column {layout.name_of(role)} runs up to {values.max():.3g}, so it is no "
                "frequency, and was left out. If it holds percentages, divide it by 100."
            )
            del layout.columns[role]


def _follow_regenie_htp(layout: Layout, sample: pd.DataFrame) -> None:
    """Its Effect is an odds ratio if there are controls. For any other trait, Num_Cases counts everyone."""
    if layout.key_of("low") != "lcieffect" or "controls" not in layout:
        return
    if not (_known(sample, "controls") > 0).any():
        if "cases" in layout and "n" not in layout:
            layout.move("cases", "n")
    elif "beta" in layout and "beta" not in layout.chosen and (_known(sample, "beta") >= 0).all():
        layout.move("beta", "ratio")


def _fall_back_on_hazard_ratios(layout: Layout, sample: pd.DataFrame) -> None:
    """The GWAS Catalog's older files have columns for beta and the odds ratio, however empty."""
    place = layout.find("hazardratio hr")
    is_empty = not len(_known(sample, "beta")) and not len(_known(sample, "ratio"))
    if place is not None and is_empty and not layout.chosen & {"beta", "ratio"}:
        layout.columns["ratio"] = place
        layout.scales["ratio"] = LOG_HAZARD


def check_contents(layout: Layout, sample: pd.DataFrame) -> None:
    """Mend the layout in place. sample: the first rows, with a column for each role that the layout had."""
    _fall_back_on_hazard_ratios(layout, sample)
    _follow_regenie_htp(layout, sample)
    _check_log_p_values(layout, sample)
    _check_p_values(layout, sample)
    if "beta" in layout:
        _check_betas(layout, sample)
    _check_ratios(layout, sample)
    _check_sample_sizes(layout, sample)
    _check_frequencies(layout, sample)
    require_enough(layout)
