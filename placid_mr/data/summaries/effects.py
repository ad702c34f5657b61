"""From whatever a file gives to an effect, its standard error, a sample size and a frequency."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.io.sumstats.rows import numbers_of
from placid_mr.stats.tails import Z_95

_FEWEST_COMPARED, _CLEAR_Z = 5, 1.0  # Below that z, rounding of p hides its size.


def _first_positive(*options: NDArray) -> NDArray:
    found = np.full(len(options[0]), np.nan)
    for values in options:
        np.copyto(found, values, where=np.isnan(found) & np.isfinite(values) & (values > 0))
    return found


@dataclass(frozen=True)
class Effects:
    """NaN where unknown."""

    beta: NDArray
    se: NDArray
    standardised: bool  # whether only z and n were given: an effect is then for one SD of the genotype
    n: NDArray
    eaf: NDArray
    maf: NDArray
    from_ratios: bool
    z_over_p: float  # the median |z| over that which the p-values imply; NaN if that cannot be told

    @classmethod
    def of(cls, chunk: pd.DataFrame) -> "Effects":
        def given(role: str) -> NDArray:
            return numbers_of(chunk, role)

        with np.errstate(all="ignore"):
            eaf = given("eaf") if "eaf" in chunk else given("alt_count") / given("alleles")
            eaf, maf = (np.where((each >= 0) & (each <= 1), each, np.nan) for each in (eaf, given("maf")))
            maf = np.where(np.isnan(eaf), np.minimum(maf, 1 - maf), np.minimum(eaf, 1 - eaf))
            sizes = given("cases") + given("controls"), given("alleles") / 2, given("minor_count") / maf / 2
            n, is_ratio = _first_positive(given("n"), *sizes), np.isnan(given("beta")) & (given("ratio") > 0)
            beta, z = np.where(is_ratio, np.log(given("ratio")), given("beta")), given("z")
            se, z_of_p = _first_positive(given("se")), np.full(len(chunk), np.nan)
            if "log10_p" in chunk:  # Programs give it with either sign.
                z_of_p = -special.ndtri_exp(-np.abs(given("log10_p")) * np.log(10) - np.log(2))
            ratios = np.abs(beta / se / z_of_p)[z_of_p > _CLEAR_Z]
            ratios = ratios[ratios > 0]
            if np.isnan(se).any():
                low, high = (np.where(is_ratio, np.log(given(end)), given(end)) for end in ("low", "high"))
                width = np.where((low <= beta) & (beta <= high), high - low, np.nan)
                # An interval is rounded more coarsely than a small p-value.
                from_p = np.abs(beta) / z_of_p
                se = _first_positive(se, beta / z, from_p * (z_of_p > _CLEAR_Z), width / 2 / Z_95, from_p)
            # All rows of a file must be on one scale, so only one with no effects at all is read by its z-scores.
            standardised = not np.isfinite(beta).any() and bool(np.isfinite(z).any())
            if standardised:  # Zhu et al. 2016: for one SD of the genotype and of the phenotype, se = 1 / √(n + z²).
                se = (n + z**2) ** -0.5
            beta = np.where(np.isnan(beta), z * se, beta)
        z_over_p = float(np.median(ratios)) if len(ratios) >= _FEWEST_COMPARED else np.nan
        return cls(beta, se, standardised, n, eaf, maf, bool(is_ratio.any()), z_over_p)

    @property
    def usable(self) -> NDArray:
        return np.isfinite(self.beta) & np.isfinite(self.se)
