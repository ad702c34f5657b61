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

_WARNING_LEVEL = 0.001  # for all instruments together, as a false alarm costs the user's time
# Ancestry follows variants all over the genome, and must stay adjusted for. It shows as an inflated median χ².
_ANCESTRY_INFLATION, _FEWEST_FOR_INFLATION = 3, 30
_LEAST_EXPLAINED = 2  # times what chance would explain of the genes. A covariate that they do not follow is harmless.


def _partial_chi2(covariates: NDArray, rows: NDArray) -> NDArray:
    """(rows, covariates): t² of each covariate, where each row is regressed on them all."""
    scaled = standardised(covariates)
    basis, own = np.linalg.qr(scaled.T)[0], unit_length(np.linalg.pinv(scaled).T, floor=0)
    chi2, df = np.empty((len(rows), len(scaled))), rows.shape[1] - len(scaled) - 1
    for part in row_blocks(*rows.shape):
        block = standardised(rows[part].astype(float))
        left = np.maximum(1 - np.sum((block @ basis) ** 2, axis=1, keepdims=True), NEGLIGIBLE)
        chi2[part] = (block @ own.T) ** 2 / left * df
    return chi2


def _p_values(cohort: Cohort, chi2: NDArray) -> NDArray:
    return special.fdtrc(1, len(cohort.samples) - len(cohort.covariates) - 1, chi2)


def moves_a_pc(cohort: Cohort, variants: NDArray, level: float) -> NDArray:
    """For each row of genotypes, whether it is associated with an expression PC at a p-value."""
    chi2 = _partial_chi2(cohort.covariates, variants)[:, len(cohort.covariate_names) :]
    return _p_values(cohort, chi2.max(axis=1)) <= level


def check_covariates(cohort: Cohort, instruments: NDArray, names: list[str]) -> Iterator[Finding]:
    """A covariate of the user's is always kept, so the most that a run can do is to name it."""
    if not len(cohort.covariates) or not len(instruments):
        return
    chi2 = _partial_chi2(cohort.covariates, instruments)
    p_values = _p_values(cohort, chi2.max(axis=0)) * chi2.size
    if len(chi2) >= _FEWEST_FOR_INFLATION:
        p_values[np.median(chi2, axis=0) > _ANCESTRY_INFLATION * special.chdtri(1, 0.5)] = 1
    if len(suspects := np.flatnonzero(p_values < _WARNING_LEVEL)):
        followed = _partial_chi2(cohort.covariates, cohort.expression).mean(axis=0) > _LEAST_EXPLAINED
        if moved := [f"{cohort.covariate_names[k]} by {names[np.argmax(chi2[:, k])]}" for k in suspects if followed[k]]:
            yield Finding.warning(
                f"An instrument moves {counted(len(moved), 'covariate')} ({some(moved)}). If such a covariate was "
                "computed from the expression, as PEER factors and expression PCs are, adjusting for it makes false "
                "edges and hides true ones: leave it out. The run allows for hidden factors by itself."
            )
