"""The samples that have a trait, with their own adjustment for covariates, kinship and oversampling."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.limits import MIN_RESIDUAL_DF
from placid_mr.stats.heritability import own_heritability
from placid_mr.stats.mixed import MixedModel
from placid_mr.stats.phenotypes import Phenotypes, covariate_basis, standardised, unit_length, without

_CACHED_VALUES = 2**26  # of the subsets' mixed models, each of which holds two square matrices


@dataclass(frozen=True, eq=False)
class Subset:
    members: NDArray  # places among the samples of the whole panel
    phenotypes: Phenotypes
    whole: Phenotypes

    def genotypes(self, calls: NDArray) -> NDArray:
        """(variants, all samples) as adjusted rows of the members, at unit length."""
        return unit_length(self.phenotypes.adjusted(standardised(calls[:, self.members].astype(float))))

    def carried(self, rows: NDArray) -> NDArray:
        """Adjusted rows of the whole panel, as rows of the members, at unit length."""
        unweighted = (rows / self.whole.root_weights)[:, self.members]
        return unit_length(without(unweighted * self.phenotypes.root_weights, self.phenotypes.covariates))


@dataclass(frozen=True)
class _Recipe:
    """Traits with the same recipe share a subset."""

    members: bytes  # a packed mask
    heritability: float | None  # of a trait that is the target, if that differs from the genes'
    weighted: bool


class TraitSamples:
    """Makes the subset for any traits when it is asked for, and remembers the latest."""

    def __init__(
        self,
        phenotypes: Phenotypes,
        read: Callable[[NDArray], NDArray],
        covariates: NDArray,
        known: Mapping[int, NDArray],
        oversampled: Collection[int] = (),
    ) -> None:
        """read: gives rows of the panel as they were before any adjustment.

        known: from each trait's row to a mask of the samples that have it.
        oversampled: the diseases whose cases the panel's weights correct for.
        """
        self._phenotypes, self._read, self._covariates = phenotypes, read, covariates
        self._known, self._oversampled = known, oversampled
        self._everyone = np.packbits(np.ones(phenotypes.n, bool)).tobytes()
        most_kept = max(_CACHED_VALUES // (phenotypes.mixed.spectrum.vectors.size if phenotypes.mixed else 2**20), 2)
        self._subset = lru_cache(most_kept)(self._build_subset)
        self._mixed = lru_cache(most_kept)(self._build_mixed_model)
        self._heritability = lru_cache(None)(self._fit_heritability)

    def _places(self, members: bytes) -> NDArray:
        return np.flatnonzero(np.unpackbits(np.frombuffer(members, np.uint8)))

    def _build_mixed_model(self, members: bytes) -> MixedModel | None:
        mixed = self._phenotypes.mixed
        return mixed if mixed is None or members == self._everyone else mixed.of_samples(self._places(members))

    def _fit_heritability(self, trait: int) -> float | None:
        members = self._members([trait])
        if members is None or (mixed := self._mixed(members)) is None:
            return None
        places = self._places(members)
        own = own_heritability(mixed, self._read(np.array([trait]))[0, places], self._covariates[:, places])
        return None if own == mixed.common == mixed.heritabilities[trait] else own

    def _members(self, traits: Sequence[int]) -> bytes | None:
        """None if they are too few to fit anything."""
        mask = np.all([self._known[trait] for trait in traits], axis=0)
        # A covariate that is constant among them, as a site can be, costs nothing.
        enough = mask.sum() > len(self._covariates) + MIN_RESIDUAL_DF or (
            mask.sum() > MIN_RESIDUAL_DF
            and mask.sum() >= len(covariate_basis(self._covariates[:, mask])[0]) + MIN_RESIDUAL_DF
        )
        return np.packbits(mask).tobytes() if enough else None

    def _recipe(self, target: int, others: Iterable[int], for_tests: bool) -> _Recipe | None:
        traits = [node for node in (target, *others) if node in self._known]
        members = self._members(traits) if traits else self._everyone
        if members is None:
            return None
        heritability = self._heritability(target) if target in self._known else None
        # Choosing people by a disease makes no variant seem to move that disease, so its own tests need no weights.
        weighted = self._phenotypes.weights is not None and not (for_tests and target in self._oversampled)
        return _Recipe(members, heritability, weighted)

    def _build_subset(self, recipe: _Recipe) -> Subset:
        whole, members = self._phenotypes, self._places(recipe.members)
        if recipe == _Recipe(self._everyone, None, whole.weights is not None):
            return Subset(members, whole, whole)
        mixed = self._mixed(recipe.members)
        if mixed and recipe.heritability is not None:
            # Everything is whitened at the target's own h², which makes its tests generalised least squares.
            everywhere = np.full(len(mixed.heritabilities), recipe.heritability)
            mixed = replace(mixed, common=recipe.heritability, heritabilities=everywhere)
        weights = whole.weights[members] if recipe.weighted and whole.weights is not None else None
        phenotypes = Phenotypes.on_demand(
            lambda rows: self._read(rows)[:, members], len(whole.rows), self._covariates[:, members], mixed, weights
        )
        return Subset(members, phenotypes, whole)

    def having(self, target: int, others: Iterable[int] = (), *, for_tests: bool = False) -> Subset | None:
        """The samples that have a target and some other nodes. None if they are too few, or the target is constant.

        for_tests: whether the subset need only test the target against variants, and not estimate effects on it.
        """
        recipe = self._recipe(target, others, for_tests)
        subset = recipe and self._subset(recipe)
        return subset if subset and subset.phenotypes.scale[target] > 0 else None

    def for_tests(self, traits: Iterable[int]) -> Iterator[tuple[Subset, list[int]]]:
        """Each subset with its traits, leaving out any that cannot be tested."""
        return self._grouped(traits, for_tests=True)

    def for_estimates(self, traits: Iterable[int]) -> Iterator[tuple[Subset, list[int]]]:
        return self._grouped(traits, for_tests=False)

    def _grouped(self, traits: Iterable[int], *, for_tests: bool) -> Iterator[tuple[Subset, list[int]]]:
        sharing = defaultdict(list)
        for trait in traits:
            sharing[self._recipe(trait, (), for_tests)].append(trait)
        for recipe, own in sharing.items():
            subset = recipe and self._subset(recipe)
            if subset and (varying := [trait for trait in own if subset.phenotypes.scale[trait] > 0]):
                yield subset, varying

    def variance(self, trait: int) -> float:
        """After the covariates, and weighted. For a yes/no trait that is the mean of p(1 − p), for risks p."""
        members = np.flatnonzero(self._known[trait])
        weights = None if self._phenotypes.weights is None else self._phenotypes.weights[members]
        values = self._read(np.array([trait]))[:, members]
        return float(Phenotypes.adjust(values, self._covariates[:, members], weights=weights).scale[0] ** 2)
