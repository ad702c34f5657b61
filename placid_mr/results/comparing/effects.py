"""What is done with any two estimates of one effect: is it replicated, what is its pooled value, and do they differ."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import SMALLEST_P
from placid_mr.stats.multiplicity import benjamini_hochberg
from placid_mr.stats.projections import NEGLIGIBLE
from placid_mr.stats.tails import Z_95


def is_true(column: pd.Series) -> NDArray:
    """Return a mask from a boolean column of an outer join, in which a missing value is false."""
    return column.isin([True]).to_numpy()


def found_in(paired: pd.DataFrame) -> NDArray:
    """Return "a", "b", "both" or "" for each row, from the columns significant_a and significant_b."""
    in_a = is_true(paired["significant_a"])
    in_b = is_true(paired["significant_b"])
    return np.select([in_a & in_b, in_a, in_b], ["both", "a", "b"], default="")


def first_reason(*reasons: tuple[object, object]) -> NDArray:
    """Return for each row the first text whose mask is true there, or empty text. Each reason is a mask and a text."""
    masks = [np.asarray(mask, bool) for mask, _ in reasons]
    return np.select(masks, [np.asarray(text, object) for _, text in reasons], default=np.array("", object))


def is_replicated(paired: pd.DataFrame, agrees: NDArray, fdr: float) -> NDArray:
    """Return a mask of the findings of one study that the other bears out. `agrees` marks those whose signs allow it.

    The other study's p-value must pass Benjamini–Hochberg among all the findings of the first.
    """
    replicated = paired["found_in"].to_numpy() == "both"
    for finder, other in ("ab", "ba"):
        is_finding = paired["found_in"].isin([finder, "both"]).to_numpy()
        p_values = np.where(agrees, paired[f"p_value_{other}"].fillna(1), 1.0)[is_finding]
        replicated[is_finding] |= benjamini_hochberg(p_values, len(p_values)) <= fdr
    return replicated & agrees


def _two_sided_p(z: pd.Series) -> pd.Series:
    return np.maximum(2 * special.ndtr(-np.abs(z)), SMALLEST_P)


def _pooled_z(paired: pd.DataFrame, se_a: pd.Series, se_b: pd.Series, correlation: pd.Series | float) -> pd.Series:
    """Combine the two studies' z-scores with the weights of the pooled effect.

    A study's own test may be more cautious than its effect over its standard error, as when its instruments disagree.
    The z-score is then that of its p-value, so that pooling does not make a finding of what neither study would.
    """
    z_scores = []
    for side, se in (("a", se_a), ("b", se_b)):
        wald = paired[f"effect_{side}"] / se
        z_scores.append(np.sign(wald) * np.fmin(wald.abs(), -special.ndtri(paired[f"p_value_{side}"] / 2)))
    z_a, z_b = z_scores
    return (z_a * se_b + z_b * se_a) / np.sqrt(se_a**2 + se_b**2 + 2 * correlation * se_a * se_b)


def with_tests(paired: pd.DataFrame, *, n_tests: int, fdr: float) -> pd.DataFrame:
    """Add the pooled effect and the test of the difference, for each row whose `reason` is empty, and sort by that.

    The rows were chosen on these data, so both corrections count all the `n_tests` that could have been. Effects from
    the same people come with the columns `correlation`, of their errors, and `df`.
    """
    is_testable = paired["reason"] == ""
    n_tests = max(n_tests, int(is_testable.sum()))
    se_a = paired["se_a"].where(is_testable)
    se_b = paired["se_b"].where(is_testable)

    def q_values_of(p_values: pd.Series) -> NDArray:
        """A row that was not tested must not count as a discovery when the others are ranked."""
        return benjamini_hochberg(p_values.fillna(np.inf).to_numpy(), n_tests)

    difference = (paired["effect_a"] - paired["effect_b"]).where(is_testable)
    correlation = paired.get("correlation", 0.0)
    variances = se_a**2 + se_b**2
    covariance = correlation * se_a * se_b
    se = np.sqrt(np.maximum(variances - 2 * covariance, NEGLIGIBLE * variances))
    if "df" in paired:
        p_values = np.maximum(2 * special.stdtr(paired["df"], -np.abs(difference / se)), SMALLEST_P)
        margin = special.stdtrit(paired["df"], special.ndtr(Z_95)) * se
    else:
        p_values = _two_sided_p(difference / se)
        margin = Z_95 * se
    q_values = q_values_of(p_values)

    pooled_se = se_a * se_b * np.sqrt(variances + 2 * covariance) / variances
    pooled_effect = (paired["effect_a"] * se_b**2 + paired["effect_b"] * se_a**2) / variances
    pooled_p = _two_sided_p(_pooled_z(paired, se_a, se_b, correlation))

    table = paired.assign(
        difference=difference,
        se=se,
        ci_low=(difference - margin).fillna(-np.inf),
        ci_high=(difference + margin).fillna(np.inf),
        p_value=p_values.fillna(1),
        q_value=q_values,
        significant=is_testable & (q_values <= fdr),
        pooled_effect=pooled_effect,
        pooled_se=pooled_se,
        pooled_p_value=pooled_p,
        pooled_q_value=np.where(is_testable, q_values_of(pooled_p), np.nan),
    )
    return table.sort_values(["q_value", "p_value"], kind="stable")
