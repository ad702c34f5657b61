"""Covariates that an instrument moves. Adjusting for one hands that instrument to every gene that follows it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Finding
from placid_mr.core.rows import row_blocks
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.stats.projections import NEGLIGIBLE, standardised, unit_length

_WARNING_LEVEL = 0.001  # This is for all the tests together. It is strict, since a false alarm costs the user's time.
# Ancestry follows variants all over the genome, and must stay adjusted for. A covariate is taken for ancestry if its
# median χ² with the instruments is inflated by more than this.
_ANCESTRY_INFLATION = 3
_MIN_INSTRUMENTS_FOR_INFLATION = 30  # That median is not taken from fewer instruments than this.
# The genes follow a covariate if it explains over this many times what chance would. One that they do not follow is
# harmless.
_FOLLOWED_CHI2 = 2


def _partial_chi2(covariates: NDArray, rows: NDArray) -> NDArray:
    """Return the t² of each covariate in each row's regression on all of them, (rows, covariates).

    `covariates` is (covariates, samples), and `rows` is (rows, samples).
    """
    scaled = standardised(covariates)
    basis, _ = np.linalg.qr(scaled.T)  # (samples, covariates)
    # Each of these rows is the part of one covariate that the others do not explain.
    unique_parts = unit_length(np.linalg.pinv(scaled).T, floor=0)
    df = rows.shape[1] - len(scaled) - 1
    chi2 = np.empty((len(rows), len(scaled)))
    for block in row_blocks(*rows.shape):
        values = standardised(rows[block].astype(float))
        explained = np.sum((values @ basis) ** 2, axis=1, keepdims=True)
        unexplained = np.maximum(1 - explained, NEGLIGIBLE)
        chi2[block] = (values @ unique_parts.T) ** 2 / unexplained * df
    return chi2


def _p_values(cohort: Cohort, chi2: NDArray) -> NDArray:
    df = len(cohort.samples) - len(cohort.covariates) - 1
    return special.fdtrc(1, df, chi2)


def moves_a_pc(cohort: Cohort, variants: NDArray, level: float) -> NDArray:
    """Return a mask of the variants that are associated with an expression PC at a p-value of `level` or less.

    `variants` holds their genotypes, (variants, samples).
    """
    first_pc = len(cohort.covariate_names)
    chi2 = _partial_chi2(cohort.covariates, variants)[:, first_pc:]
    return _p_values(cohort, chi2.max(axis=1)) <= level


def _moved_covariates(cohort: Cohort, chi2: NDArray) -> NDArray:
    """Return the indices of the covariates that an instrument moves, leaving out any that look like ancestry.

    `chi2` is (instruments, covariates).
    """
    bonferroni_p = _p_values(cohort, chi2.max(axis=0)) * chi2.size
    is_moved = bonferroni_p < _WARNING_LEVEL
    if len(chi2) >= _MIN_INSTRUMENTS_FOR_INFLATION:
        null_median = special.chdtri(1, 0.5)
        is_ancestry = np.median(chi2, axis=0) > _ANCESTRY_INFLATION * null_median
        is_moved &= ~is_ancestry
    return np.flatnonzero(is_moved)


def check_covariates(cohort: Cohort, instruments: NDArray, names: list[str]) -> Iterator[Finding]:
    """Warn of the covariates that an instrument moves and the genes follow.

    `instruments` holds genotypes, (instruments, samples), and `names` their IDs. The user's covariates are always kept,
    so the most that a run can do is to name them.
    """
    if len(cohort.covariates) == 0 or len(instruments) == 0:
        return
    chi2 = _partial_chi2(cohort.covariates, instruments)
    moved = _moved_covariates(cohort, chi2)
    if len(moved) == 0:
        return
    is_followed = _partial_chi2(cohort.covariates, cohort.expression).mean(axis=0) > _FOLLOWED_CHI2
    colliders = []
    for covariate in moved[is_followed[moved]]:
        strongest_instrument = np.argmax(chi2[:, covariate])
        colliders.append(f"{cohort.covariate_names[covariate]} by {names[strongest_instrument]}")
    if colliders:
        yield Finding.warning(
            f"An instrument moves {counted(len(colliders), 'covariate')} ({some(colliders)}). If such a covariate was "
            "computed from the expression, as PEER factors and expression PCs are, adjusting for it makes false "
            "edges and hides true ones: leave it out. The run allows for hidden factors by itself."
        )
