"""First stages: how each regulator depends on its own instruments."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, compress
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method import surrogates
from placid_mr.method.strength import STRONG_F
from placid_mr.stats.linkage import linked
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without

# Dominance and epistasis join a first stage only on clear evidence. Fitted noise would lean towards
# the confounded correlation, and it costs power.
_NONLINEAR_P = 1e-4
_SAMPLES_PER_COLUMN = 5  # With fewer, a first stage fits the confounders too.
# An instrument votes in the union test if it explains this share of what the gene's strongest does. A weaker one
# would veto true effects for want of power. Where the union test is the only guard against pleiotropy the bar is
# low: a third of the strongest's effect. Where loci were weighed too, a voter has z near 2.7 if the edge has z = 5.
_VOTING_SHARE, _VOTING_SHARE_IF_WEIGHED = 0.1, 0.4


@dataclass(frozen=True)
class Regulator:
    """All rows are free of the covariates."""

    instruments: list[int]
    columns: list[NDArray]  # per instrument: its linear trend, and the rest of its basis if that matters
    design: NDArray  # orthonormal span of the columns, and of their pairwise products if those matter
    parts: NDArray  # (m, n) each instrument's own share of the fitted value
    voters: tuple[tuple[int, ...], ...] = ((0,),)  # each is one or more places in `instruments`
    confirmable: bool = False  # whether two voters are independent enough to confirm each other

    def valid_voters(self, gamma: int) -> int:
        """How many voters are taken to be valid: γ, less one for each further instrument, and at least one."""
        return max(min(gamma, len(self.columns)) - (len(self.columns) - len(self.voters)), 1)

    def subsets(self, gamma: int) -> list[tuple[int, ...]]:
        """The sets of instruments of which one is taken to be valid."""
        return [tuple(sorted(chain(*voters))) for voters in combinations(self.voters, self.valid_voters(gamma))]

    def voter_parts(self) -> NDArray:
        return np.array([self.parts[list(voter)].sum(axis=0) for voter in self.voters])

    def fitted(self, gene: NDArray) -> NDArray:
        return self.design @ gene @ self.design

    def score(self, valid: Collection[int]) -> tuple[NDArray, list[NDArray]]:
        """The fitted value from some of `instruments`, and the columns of the others, which must then be controls."""
        chosen = np.isin(self.instruments, list(valid))
        return self.parts[chosen].sum(axis=0), list(compress(self.columns, ~chosen))


@dataclass(frozen=True)
class Surrogates:
    columns: NDArray
    lower_orders: NDArray  # Products that could hold only invalid instruments, to be projected out.


def _adds_to_fit(phenotypes: Phenotypes, gene: int, new: NDArray, base: NDArray) -> bool:
    """A partial F test of new columns. base: an orthonormal basis of what is fitted already."""
    if not len(new):
        return False
    extra = orthonormal(without(new, base))
    df = phenotypes.df - len(base) - len(extra)
    if not len(extra) or (len(base) + len(extra)) * _SAMPLES_PER_COLUMN > phenotypes.df:
        return False
    residual = without(phenotypes.rows[gene], base)
    gain = float(np.sum((extra @ residual) ** 2))
    f_statistic = gain / len(extra) / (max(residual @ residual - gain, NEGLIGIBLE) / df)
    return bool(special.fdtrc(len(extra), df, f_statistic) < _NONLINEAR_P)


def _products(phenotypes: Phenotypes, bases: Sequence[NDArray], orders: Sequence[int]) -> NDArray:
    rows = surrogates.evaluate(bases, surrogates.terms(bases, orders))
    return phenotypes.adjusted(rows / phenotypes.n**0.5)


def _voters(parts: NDArray, in_ld: NDArray, weighed: bool) -> list[list[int]]:
    """Chosen by the first stage alone, so that no target plays a part. Each lists its strongest instrument first.

    Where loci were weighed, each signal has been tried as the only cause already. Instruments in LD then vote as one.
    """
    groups: list[list[int]] = []
    for place in np.argsort(-np.sum(parts**2, axis=1), kind="stable").tolist():
        if home := next((group for group in groups if weighed and in_ld[place, group[0]]), None):
            home.append(place)
        else:
            groups.append([place])
    shares = [np.sum(parts[group].sum(axis=0) ** 2) for group in groups]
    least = max(shares) * (_VOTING_SHARE_IF_WEIGHED if weighed else _VOTING_SHARE)
    return sorted(group for group, share in zip(groups, shares, strict=True) if share >= least)


def fit_regulator(
    phenotypes: Phenotypes, instruments: NDArray, gene: int, own: list[int], degree: int, weighed: bool
) -> Regulator:
    """Least squares of a gene on its instruments, with dominance and pairwise products where an F test wants them."""
    bases = [surrogates.instrument_basis(instruments[index], degree) for index in own]
    adjusted = [phenotypes.adjusted(basis) for basis in bases]
    linear = np.vstack([basis[:1] for basis in adjusted])
    span = orthonormal(linear)
    columns = [basis if _adds_to_fit(phenotypes, gene, basis[1:], span) else basis[:1].copy() for basis in adjusted]
    design = np.vstack(columns)
    span = span if len(design) == len(linear) else orthonormal(design)
    if len(own) == 1:
        return Regulator(own, columns, span, (span @ phenotypes.rows[gene] @ span)[None])
    pairs = _products(phenotypes, [b[: len(c)] for b, c in zip(bases, columns, strict=True)], [2])
    if _adds_to_fit(phenotypes, gene, pairs, span):
        span = orthonormal(np.vstack([design, pairs]))
    return regulator_of(phenotypes.rows[gene], own, columns, span, phenotypes.df, weighed)


def regulator_of(
    gene: NDArray, own: list[int], columns: list[NDArray], span: NDArray, ld_df: float, weighed: bool
) -> Regulator:
    """Each instrument's share of the gene's fitted value, and its vote. ld_df: of the sample that LD is read from."""
    design, ends = np.vstack(columns), np.cumsum([len(block) for block in columns])
    weights = np.linalg.pinv(design @ design.T, NEGLIGIBLE, hermitian=True) @ (design @ gene)
    parts = np.array([w @ block for w, block in zip(np.split(weights, ends[:-1]), columns, strict=True)])
    in_ld = linked((trends := unit_length(np.array([block[0] for block in columns]))) @ trends.T, ld_df)
    voters = _voters(parts, in_ld, weighed)
    leads = [voter[0] for voter in voters]
    confirmable = not in_ld[np.ix_(leads, leads)].all()
    return Regulator(own, columns, span, parts, tuple(map(tuple, map(sorted, voters))), confirmable)


def surrogates_of(phenotypes: Phenotypes, values: NDArray, gene: int, gamma: int, degree: int) -> Surrogates | None:
    """The dummy-coded surrogates of one regulator; None if the cohort is too small to hold them.

    The lowest valid order is always used, and each higher one while it adds to the first stage.
    """
    bases = [surrogates.instrument_basis(row, degree) for row in values]
    lowest = surrogates.lowest_valid_order(len(bases), gamma)
    if lowest > 2 and prod(len(basis) + 1 for basis in bases) > 1000:
        return None
    lower, columns = _products(phenotypes, bases, range(1, lowest)), _products(phenotypes, bases, [lowest])
    if (len(lower) + len(columns)) * _SAMPLES_PER_COLUMN > phenotypes.df:
        return None
    for order in range(lowest + 1, min(len(bases), lowest + 2) + 1):
        higher = _products(phenotypes, bases, [order])
        if not _adds_to_fit(phenotypes, gene, higher, orthonormal(np.vstack([lower, columns]))):
            break
        columns = np.vstack([columns, higher])
    lower = orthonormal(lower)
    strength = float(np.sum((orthonormal(without(columns, lower)) @ phenotypes.rows[gene]) ** 2))
    # Later controls can shrink the residual, but never tenfold: these could not reach STRONG_F.
    hopeless = strength * phenotypes.df < len(columns) * STRONG_F / 10
    return None if hopeless else Surrogates(columns, lower)


def action_on(phenotypes: Phenotypes, regulator: Regulator, gene: int, own: Regulator | None) -> NDArray:
    """Rows for how a regulator's instruments may act on a gene: alone, or with the gene's own instruments."""
    if own is None:
        return regulator.design
    products = np.array([a[0] * b[0] for a in regulator.columns for b in own.columns]) * phenotypes.n**0.5
    products = without(products, phenotypes.covariates)
    if _adds_to_fit(phenotypes, gene, products, orthonormal(np.vstack([regulator.design, own.design]))):
        return np.vstack([regulator.design, products])
    return regulator.design


def own_residuals(phenotypes: Phenotypes, regulators: Mapping[int, Regulator], genes: Sequence[int]) -> NDArray:
    """The genes after their own instruments, at unit length."""
    rows = phenotypes.rows[np.asarray(genes, int)]
    for row, gene in enumerate(genes):
        if gene in regulators:
            rows[row] = unit_length(without(rows[row], regulators[gene].design))
    return rows
