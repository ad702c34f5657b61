"""Which of a gene's RNAs makes its protein, where the RNAs of several layers share their eQTLs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.limits import MIN_RESIDUAL_DF
from placid_mr.method.results import PairResult
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, covariate_basis, unit_length, without

_CLEAR_ODDS = 100  # Jeffreys's bar for decisive evidence. Layers also differ in their assays' noise, so it is high.


def followed_transcript(results: Sequence[PairResult], phenotypes: Phenotypes, eqtls: NDArray) -> int | None:
    """Return the source whose residual predicts the protein's far better than any other's does, or None.

    `results` are those of each RNA on one protein, and `eqtls`, (variants, samples), are the RNAs'. The likelihoods are
    compared in the people who have all these layers.
    """
    nodes = [results[0].target, *(result.source for result in results)]
    has_all = np.all([layer.is_member for layer in map(phenotypes.layer_of, nodes) if layer is not None], axis=0)
    if has_all.sum() <= len(eqtls) + MIN_RESIDUAL_DF:
        return None
    held, _ = covariate_basis(phenotypes.adjusted(eqtls.astype(float))[:, has_all])
    protein, *transcripts = unit_length(without(phenotypes.rows[nodes][:, has_all], held))

    # A correlation against the sign of the effect is no support for it.
    signs = np.sign([result.estimate.effect for result in results])
    correlations = np.clip(signs * (np.array(transcripts) @ protein), 0, 1 - NEGLIGIBLE)
    log_likelihoods = -(has_all.sum() - len(held)) / 2 * np.log1p(-(correlations**2))
    second, best = np.argsort(log_likelihoods)[-2:]
    return results[best].source if log_likelihoods[best] - log_likelihoods[second] > np.log(_CLEAR_ODDS) else None
