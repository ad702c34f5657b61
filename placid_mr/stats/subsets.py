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
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import covariate_basis, standardised, unit_length, without

# The cached mixed models hold at most this many values of eigenvectors. Each model holds two such square matrices.
_CACHED_VALUES = 2**26
_MIN_CACHED_SUBSETS = 2  # This many are cached however large the mixed model is.
_CACHED_SUBSETS_WITHOUT_KINSHIP = 64


@dataclass(frozen=True, eq=False)
class Subset:
    """Some of the samples, with the phenotypes adjusted among them alone."""

    members: NDArray  # (members,) indices among all the samples
    phenotypes: Phenotypes  # of the members
    whole: Phenotypes  # of all the samples

    def genotypes(self, calls: NDArray) -> NDArray:
        """Return raw genotypes, (variants, all samples), as adjusted rows of the members at unit length."""
        rows = standardised(calls[:, self.members].astype(float))
        rows = self.phenotypes.adjusted(rows)
        return unit_length(rows)

    def carried(self, rows: NDArray) -> NDArray:
        """Return adjusted rows, (rows, all samples), as adjusted rows of the members at unit length."""
        unweighted = (rows / self.whole.root_weights)[:, self.members]
        residuals = without(unweighted * self.phenotypes.root_weights, self.phenotypes.covariates)
        return unit_length(residuals)


@dataclass(frozen=True)
class _SubsetKey:
    """What sets one subset apart from another. Traits with the same key share a subset."""

    packed_mask: bytes  # of the members
    heritability: float | None  # of a trait that is the target, if that differs from the genes'
    weighted: bool


def _pack(mask: NDArray) -> bytes:
    """Return a mask of the samples as bytes, which can be the key of a cache."""
    return np.packbits(mask).tobytes()


def _members_of(packed_mask: bytes) -> NDArray:
    mask = np.unpackbits(np.frombuffer(packed_mask, np.uint8))
    return np.flatnonzero(mask)


def _cache_size(mixed: MixedModel | None) -> int:
    if mixed is None:
        return _CACHED_SUBSETS_WITHOUT_KINSHIP
    return max(_CACHED_VALUES // mixed.spectrum.vectors.size, _MIN_CACHED_SUBSETS)


def _layer_reweighting(whole: Phenotypes, members: NDArray) -> NDArray:
    """Return the factor, (nodes,), that weights each layer by its share of some samples, and not of them all.

    It is 0 for a layer that too few of them have.
    """
    factors = np.ones(len(whole.rows))
    for layer in whole.layers:
        in_both = np.count_nonzero(layer.is_member[members])
        is_enough = in_both > MIN_RESIDUAL_DF
        factors[layer.start : layer.stop] = layer.share * len(members) / in_both if is_enough else 0
    return factors


class TraitSamples:
    """Makes the subset for any traits when it is asked for, and remembers the latest subsets.

    `read` takes the indices of some nodes and returns their values before any adjustment, (nodes, samples). `known`
    maps each trait to a mask of the samples that have it. `oversampled` lists the diseases whose excess of cases the
    phenotypes' weights correct for.
    """

    def __init__(
        self,
        phenotypes: Phenotypes,
        read: Callable[[NDArray], NDArray],
        covariates: NDArray,  # (covariates, samples)
        known: Mapping[int, NDArray],
        oversampled: Collection[int] = (),
    ) -> None:
        self._phenotypes = phenotypes
        self._read = read
        self._covariates = covariates
        self._known = known
        self._oversampled = oversampled
        self._everyone = _pack(np.ones(phenotypes.n, bool))

        cache_size = _cache_size(phenotypes.mixed)
        self._subset = lru_cache(maxsize=cache_size)(self._build_subset)
        self._mixed_model = lru_cache(maxsize=cache_size)(self._build_mixed_model)
        self._heritability = lru_cache(maxsize=None)(self._fit_heritability)

    def having(self, target: int, others: Iterable[int] = (), *, for_tests: bool = False) -> Subset | None:
        """Return the samples that have a target and some other nodes.

        The result is None if they are too few, or the target is constant among them. `for_tests` says that the subset
        need only test the target against variants, and not estimate effects on it.
        """
        key = self._key(target, others, for_tests=for_tests)
        if key is None:
            return None
        subset = self._subset(key)
        target_varies = subset.phenotypes.scale[target] > 0
        return subset if target_varies else None

    def for_tests(self, traits: Iterable[int]) -> Iterator[tuple[Subset, list[int]]]:
        """Yield each subset for testing against variants, with its traits. One that cannot be tested is left out."""
        return self._grouped(traits, for_tests=True)

    def for_estimates(self, traits: Iterable[int]) -> Iterator[tuple[Subset, list[int]]]:
        """Do as `for_tests` does, with the subsets for estimating effects on the traits."""
        return self._grouped(traits, for_tests=False)

    def variance(self, trait: int) -> float:
        """Return a trait's weighted variance after the covariates.

        For a yes/no trait that is the mean of p(1 − p) over the risks p.
        """
        members = np.flatnonzero(self._known[trait])
        all_weights = self._phenotypes.weights
        weights = None if all_weights is None else all_weights[members]
        values = self._read(np.array([trait]))[:, members]
        [sd] = Phenotypes.adjust(values, self._covariates[:, members], weights=weights).scale
        return float(sd**2)

    def _grouped(self, traits: Iterable[int], *, for_tests: bool) -> Iterator[tuple[Subset, list[int]]]:
        traits_by_key = defaultdict(list)
        for trait in traits:
            key = self._key(trait, others=(), for_tests=for_tests)
            if key is not None:
                traits_by_key[key].append(trait)
        for key, own_traits in traits_by_key.items():
            subset = self._subset(key)
            varying = [trait for trait in own_traits if subset.phenotypes.scale[trait] > 0]
            if varying:
                yield subset, varying

    def _key(self, target: int, others: Iterable[int], *, for_tests: bool) -> _SubsetKey | None:
        """Return the key of the subset that has all these nodes, or None if it would be too small."""
        traits = [node for node in (target, *others) if node in self._known]
        packed_mask = self._packed_mask(traits) if traits else self._everyone
        if packed_mask is None:
            return None
        # Choosing people by a disease makes no variant seem to move that disease, so its own tests need no weights.
        tests_own_disease = for_tests and target in self._oversampled
        return _SubsetKey(
            packed_mask=packed_mask,
            heritability=self._heritability(target) if target in self._known else None,
            weighted=self._phenotypes.weights is not None and not tests_own_disease,
        )

    def _packed_mask(self, traits: Sequence[int]) -> bytes | None:
        """Return the samples that have all these traits, or None if they are too few to fit anything."""
        mask = np.all([self._known[trait] for trait in traits], axis=0)
        return _pack(mask) if self._has_enough_samples(mask) else None

    def _has_enough_samples(self, mask: NDArray) -> bool:
        samples = int(mask.sum())
        if samples > len(self._covariates) + MIN_RESIDUAL_DF:
            return True
        if samples <= MIN_RESIDUAL_DF:
            return False
        # A covariate that is constant among these samples, as a site can be, takes no degree of freedom.
        basis, _ = covariate_basis(self._covariates[:, mask])
        return samples >= len(basis) + MIN_RESIDUAL_DF

    def _build_mixed_model(self, packed_mask: bytes) -> MixedModel | None:
        mixed = self._phenotypes.mixed
        if mixed is None or packed_mask == self._everyone:
            return mixed
        return mixed.of_samples(_members_of(packed_mask))

    def _fit_heritability(self, trait: int) -> float | None:
        """Return a trait's own h². It is None if there is no mixed model, or the common h² already serves the trait."""
        packed_mask = self._packed_mask([trait])
        if packed_mask is None:
            return None
        mixed = self._mixed_model(packed_mask)
        if mixed is None:
            return None
        members = _members_of(packed_mask)
        values = self._read(np.array([trait]))[0, members]
        heritability = own_heritability(mixed, values, self._covariates[:, members])
        if heritability == mixed.common == mixed.heritabilities[trait]:
            return None
        return heritability

    def _build_subset(self, key: _SubsetKey) -> Subset:
        whole = self._phenotypes
        members = _members_of(key.packed_mask)
        key_of_whole = _SubsetKey(packed_mask=self._everyone, heritability=None, weighted=whole.weights is not None)
        if key == key_of_whole:
            return Subset(members=members, phenotypes=whole, whole=whole)

        mixed = self._mixed_model(key.packed_mask)
        if mixed is not None and key.heritability is not None:
            # Everything is whitened at the target's own h², which makes its tests generalised least squares.
            heritabilities = np.full(len(mixed.heritabilities), key.heritability)
            mixed = replace(mixed, common=key.heritability, heritabilities=heritabilities)
        weights = None
        if key.weighted and whole.weights is not None:
            weights = whole.weights[members]
        reweighting = _layer_reweighting(whole, members)

        def read(nodes: NDArray) -> NDArray:
            values = self._read(nodes)[:, members]
            return values * reweighting[nodes, None] if whole.layers else values

        phenotypes = Phenotypes.on_demand(
            read=read,
            count=len(whole.rows),
            covariates=self._covariates[:, members],
            mixed=mixed,
            weights=weights,
        )
        return Subset(members=members, phenotypes=phenotypes, whole=whole)
