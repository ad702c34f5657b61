"""The least effect of each regulator that a run could have detected."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import Fit
from placid_mr.method.robust.search import Search
from placid_mr.stats import multiplicity
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE

_POWER_Z = float(special.ndtri(0.8))  # This gives the conventional 80% power.
_SMALLEST_DIVISOR = 1e-300


def _noise_sd(phenotypes: Phenotypes, search: Search) -> NDArray:
    """Return each node's standard deviation after its own instruments and the hidden factors, (nodes,)."""
    stages = search.stages
    factors = search.factors.basis
    unexplained = np.ones(len(phenotypes.rows))
    unexplained[stages.genes] -= stages.r2
    # These are the loadings, (nodes, factors), of what each node's instruments leave of it.
    loadings = phenotypes.rows.dot(factors)
    loadings[stages.genes] -= stages.fitted.dot(factors) * np.sqrt(stages.r2)[:, None]
    unexplained -= np.sum(loadings**2, axis=1)
    return phenotypes.scale * np.sqrt(np.maximum(unexplained, 0))


def _critical_z(fit: Fit, *, fdr: float, df: int) -> tuple[float, float]:
    """Return the z that one more edge would need in the joint test of its instruments, and in its weakest subset.

    They come from the two step-up rules of `q_values`. The first test is two-sided, and the second is one-sided.
    """
    discoveries = sum(result.q_value <= fdr for result in fit.pairs)
    false_discoveries_allowed = fdr * (discoveries + 1)
    joint_p = false_discoveries_allowed * multiplicity.SCREEN_SHARE / fit.pairs_tested
    subset_p = false_discoveries_allowed / multiplicity.yekutieli_factor(fit.pairs_with_evidence + 1)
    joint_z = -special.stdtrit(df, min(joint_p, 1) / 2)
    subset_z = -special.stdtrit(df, min(subset_p, 0.5))
    return joint_z, subset_z


def detectable_effects(phenotypes: Phenotypes, search: Search, fit: Fit, *, fdr: float) -> dict[int, float]:
    """Return each regulator's effect at which one more edge, into a gene of median noise, would have 80% power.

    With layers, that gene is in the regulator's own.

    Let the regulator have the standard deviation s, the noise σ_x and the first stage R², and the target the noise σ_y.
    An effect b brings the regulator's noise with it, and so gives

        z = b s √(R² df / (σ_y² + b² σ_x²)).

    Hence b = σ_y / √(df s² R² / z² − σ_x²). It is infinite where no effect would reach the z that is needed.
    """
    stages = search.stages
    joint_z, subset_z = _critical_z(fit, fdr=fdr, df=phenotypes.df)
    z2_over_r2 = np.maximum(
        (joint_z + _POWER_Z) ** 2 / np.maximum(stages.r2, NEGLIGIBLE),
        (subset_z + _POWER_Z) ** 2 / np.maximum(stages.weakest_r2, NEGLIGIBLE),
    )
    noise_sd = _noise_sd(phenotypes, search)
    target_noise_sd = np.full(len(noise_sd), np.median(noise_sd[phenotypes.scale > 0]))
    for layer in phenotypes.layers:
        own = slice(layer.start, layer.stop)
        if phenotypes.scale[own].any():
            target_noise_sd[own] = np.median(noise_sd[own][phenotypes.scale[own] > 0])
    under_root = phenotypes.df * phenotypes.scale[stages.genes] ** 2 / z2_over_r2 - noise_sd[stages.genes] ** 2
    effects = target_noise_sd[stages.genes] / np.sqrt(np.maximum(under_root, _SMALLEST_DIVISOR))
    effects = np.where(under_root > 0, effects, np.inf)
    return dict(zip(stages.genes.tolist(), effects.tolist(), strict=True))
