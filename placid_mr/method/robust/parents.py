"""Which of a target's many ancestors act on it directly, from one two-stage fit of them all.

Holding the parents fixed blocks every indirect path. So only they need the full tests, and only they are mediators.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import Estimate, Problem
from placid_mr.method.robust.first_stages import FirstStages, Regulators
from placid_mr.method.strength import STRONG_F
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.panel import NEGLIGIBLE, orthonormal, standardised, without

_PARENT_Z = 1.96  # Two-sided 5%, far short of any edge. A missed mediator does more harm than a spare one.
# Leaving a gene out shifts another's z by its own z times the correlation of their estimates. Past this correlation
# the shift could be a whole standard error, as when a weakly instrumented gene lies below a strong one.
_ENTANGLED = 0.5


@dataclass(frozen=True)
class JointFit:
    parents: set[int]  # those that may act directly, and those that the fit cannot tell from them
    ruled_out: dict[int, Estimate]  # the others with a strong first stage, for genes of length 1


def _controls(
    regulators: Regulators, factors: HiddenFactors, target: int, genes: list[int], scores: NDArray
) -> NDArray:
    """The target's own instruments, and the factors that none of the scores moves."""
    rebuilt = factors.rebuilt_without([target, *genes])
    unmoved = np.abs(rebuilt @ scores.T).max(axis=1) * scores.shape[1] ** 0.5 < BEYOND_CHANCE_Z
    return orthonormal(np.vstack([rebuilt[unmoved], *([regulators[target].design] if target in regulators else [])]))


def _has_a_stray_instrument(problem: Problem, regulators: Regulators, genes: list[int], residual: NDArray) -> NDArray:
    """Instruments that disagree about the target can cancel in a gene's score, and hide a true parent."""
    own = [regulators.instruments_of[gene] for gene in genes]
    calls = standardised(problem.instruments[np.concatenate(own)].astype(np.float32))
    whitened = problem.panel.whitened(residual)
    z = np.abs(calls @ (whitened / np.linalg.norm(whitened)).astype(np.float32)) * problem.panel.df**0.5
    return np.maximum.reduceat(z, np.cumsum([0, *map(len, own[:-1])])) > BEYOND_CHANCE_Z


def fit_jointly(
    problem: Problem, regulators: Regulators, stages: FirstStages, factors: HiddenFactors, target: int, genes: list[int]
) -> JointFit:
    """Each gene has its first-stage fitted value Z as instrument: b = (ZXᵀ)⁻¹ Zy, with White's variance."""
    panel, rows = problem.panel, stages.rows_of(genes)
    controls = _controls(regulators, factors, target, genes, scores := stages.fitted[rows])
    scores, sources, outcome = (without(each, controls) for each in (scores, panel.genes[genes], panel.genes[target]))
    left, singular, right = np.linalg.svd(scores @ sources.T)
    # Genes that cannot be told apart at all get a huge variance, and so the tests of single pairs.
    solver = (right.T / np.maximum(singular, NEGLIGIBLE**0.5)) @ left.T @ scores
    effects = solver @ outcome
    residual, df = outcome - effects @ sources, panel.df - len(controls) - len(genes)
    if residual @ residual < NEGLIGIBLE:
        return JointFit(set(genes), {})
    covariance = solver @ solver.T
    spread = np.sqrt(np.maximum(np.diag(covariance), NEGLIGIBLE))
    se = np.maximum(np.sqrt(solver**2 @ residual**2 * (panel.n / df)), NEGLIGIBLE)
    f_statistics = df / spread**2 / np.maximum(1 - stages.explained[rows], NEGLIGIBLE) / stages.columns[rows]
    strong = (f_statistics >= STRONG_F) & (np.abs(np.einsum("ij,ij->i", solver, sources) - 1) < 0.01)

    acts = (np.abs(effects) > _PARENT_Z * se) | _has_a_stray_instrument(problem, regulators, genes, residual)
    acts |= (np.abs(covariance[acts | ~strong]) > _ENTANGLED * np.outer(spread[acts | ~strong], spread)).any(axis=0)
    margins, p_values = special.stdtrit(df, 0.975) * se, 2 * special.stdtr(df, -np.abs(effects) / se)
    table = np.column_stack([effects, se, effects - margins, effects + margins, p_values, f_statistics]).tolist()
    return JointFit(
        {gene for gene, held in zip(genes, acts, strict=True) if held},
        {gene: Estimate(*row) for gene, row, out in zip(genes, table, strong & ~acts, strict=True) if out},
    )
