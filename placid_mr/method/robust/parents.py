"""Which of a target's many ancestors act on it directly, from one two-stage fit of them all.

Holding the true parents fixed blocks every indirect path. So only the genes that may be parents need the full tests,
and few others are needed as mediators.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import Estimate, PairResult, Problem
from placid_mr.method.robust.first_stages import FirstStages, Regulators
from placid_mr.method.strength import STRONG_F
from placid_mr.stats.factors import HiddenFactors
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, standardised, without

_PARENT_Z = 1.96  # Two-sided 5%, far short of any edge. A missed mediator does more harm than a spare one.
# Leaving a gene out shifts another's z by its own z times the correlation of their estimates. Past this correlation
# the shift could be a whole standard error, as when a weakly instrumented gene lies below a strong one.
_ENTANGLED = 0.5
# Many genes that each matter little can add up to a false direct effect. Together, those left out may shift an
# estimate by this share of its standard error, in fact or by chance.
_MOST_SHIFT = 0.5


@dataclass(frozen=True)
class JointFit:
    parents: set[int]  # those that may act directly, and those that the fit cannot tell from them
    mediators: set[int]  # the parents, and any others that their estimates depend on
    ruled_out: dict[
        int, Callable[[], PairResult]
    ]  # all but the parents, if their first stage is strong. Few are asked for.


def _controls(
    regulators: Regulators, factors: HiddenFactors, target: int, genes: list[int], scores: NDArray
) -> NDArray:
    """The target's own instruments, and the factors that it does not drive and that no instrument moves."""
    own = [regulators[target].design] if target in regulators else []
    rebuilt = factors.rebuilt_without([target, *genes])[factors.not_driven_by([target])]
    z = rebuilt @ np.vstack([scores, *own]).T * regulators.problem.phenotypes.df**0.5
    return orthonormal(np.vstack([rebuilt[np.abs(z).max(axis=1) < BEYOND_CHANCE_Z], *own]))


def _has_a_stray_instrument(problem: Problem, regulators: Regulators, genes: list[int], residual: NDArray) -> NDArray:
    """Instruments that disagree about the target can cancel in a gene's score, and hide a true parent."""
    own = [regulators.instruments_of[gene] for gene in genes]
    calls = standardised(problem.instruments[np.concatenate(own)].astype(np.float32))
    whitened = problem.phenotypes.for_raw_rows(residual)
    z = np.abs(calls @ (whitened / np.linalg.norm(whitened)).astype(np.float32)) * problem.phenotypes.residual_df**0.5
    return np.maximum.reduceat(z, np.cumsum([0, *map(len, own[:-1])])) > BEYOND_CHANCE_Z


def _needed(first_stages: NDArray, covariance: NDArray, effects: NDArray, se: NDArray, tested: NDArray) -> NDArray:
    """The tested genes, and the others without which their estimates would shift.

    Leaving out the genes D adds Π b_D to the others' estimates, where Π is the effect of those others on D.
    """
    kept, spread = tested.copy(), np.sqrt(np.maximum(np.diag(covariance), NEGLIGIBLE))
    while tested.any() and len(out := np.flatnonzero(~kept)):
        through = np.linalg.lstsq(first_stages[kept][:, kept], first_stages[kept][:, out], rcond=None)[0][tested[kept]]
        shifts = through * effects[out] / se[tested, None]
        by_chance = np.sum(through @ covariance[out][:, out] * through, axis=1) / spread[tested] ** 2
        shifted, loose = np.abs(shifts.sum(axis=1)) > _MOST_SHIFT, by_chance > _MOST_SHIFT**2
        if not (shifted | loose).any():
            break
        kept[out[np.argmax(np.abs(through) * spread[out], axis=1)[loose]]] = True
        kept[out[np.argmax(shifts * np.sign(shifts.sum(axis=1))[:, None], axis=1)[shifted & ~loose]]] = True
    return kept


def fit_jointly(
    regulators: Regulators, stages: FirstStages, factors: HiddenFactors, target: int, genes: list[int]
) -> JointFit:
    """Each gene has its first-stage fitted value Z as instrument: b = (ZXᵀ)⁻¹ Zy, with White's variance."""
    problem = regulators.problem
    phenotypes, rows = problem.phenotypes, stages.rows_of(genes)
    controls = _controls(regulators, factors, target, genes, scores := stages.fitted[rows])
    scores, sources, outcome = (
        without(each, controls) for each in (scores, phenotypes.rows[genes], phenotypes.rows[target])
    )
    left, singular, right = np.linalg.svd(first_stages := scores @ sources.T)
    # Genes that cannot be told apart at all get a huge variance, and so the tests of single pairs.
    solver = (right.T / np.maximum(singular, NEGLIGIBLE**0.5)) @ left.T @ scores
    effects = solver @ outcome
    residual, df = outcome - effects @ sources, phenotypes.df - len(controls) - len(genes)
    if residual @ residual < NEGLIGIBLE:
        return JointFit(set(genes), set(genes), {})
    covariance = solver @ solver.T
    spread = np.sqrt(np.maximum(np.diag(covariance), NEGLIGIBLE))
    residual_df = phenotypes.residual_df - len(controls) - len(genes)
    se = np.maximum(np.sqrt(solver**2 @ residual**2 * (phenotypes.n / residual_df)), NEGLIGIBLE)
    f_statistics = df / spread**2 / np.maximum(1 - stages.explained[rows], NEGLIGIBLE) / stages.columns[rows]
    strong = (f_statistics >= STRONG_F) & (np.abs(np.einsum("ij,ij->i", solver, sources) - 1) < 0.01)

    acts = (np.abs(effects) > _PARENT_Z * se) | _has_a_stray_instrument(problem, regulators, genes, residual)
    acts |= (np.abs(covariance[acts | ~strong]) > _ENTANGLED * np.outer(spread[acts | ~strong], spread)).any(axis=0)
    margins, p_values = special.stdtrit(df, 0.975) * se, 2 * special.stdtr(df, -np.abs(effects) / se)
    table = np.column_stack([effects, se, effects - margins, effects + margins, p_values, f_statistics]).tolist()

    def result(gene: int, row: list[float]) -> PairResult:
        estimate = Estimate(*row).rescaled(float(phenotypes.scale[target] / phenotypes.scale[gene]))
        flags = set() if regulators[gene].confirmable else {"single_instrument"}
        return PairResult(gene, target, "joint", estimate, estimate, [], joint_p=estimate.p_value, flags=flags)

    return JointFit(
        set(compress(genes, acts)),
        set(compress(genes, _needed(first_stages, covariance, effects, se, acts))),
        {gene: partial(result, gene, row) for gene, row, out in zip(genes, table, strong & ~acts, strict=True) if out},
    )
