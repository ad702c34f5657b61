"""The evidence at a locus from individuals: the genotypes, the residuals, and at a hotspot its activity.

For targets that are genes, the hidden factors are held fixed that the locus does not move and no target drives. For
traits no factor is held fixed.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Basis, Evidence, Profile, join_targets
from placid_mr.loci.genetic import variants_to_weigh
from placid_mr.loci.linear import Scores, correlation_log_p
from placid_mr.loci.locus_fit import LocusFit, LocusVariants, TargetSet
from placid_mr.loci.pairs import Pair
from placid_mr.loci.peaks import NO_LEAD, Locus
from placid_mr.loci.problem import LocusProblem
from placid_mr.loci.residual_examiner import ResidualExaminer, fit_confounding, residual_correlations
from placid_mr.stats.linkage import BEYOND_CHANCE_Z
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import orthonormal, unit_length, without
from placid_mr.stats.score import score_log_p


def _unmoved(factors: NDArray, genotypes: NDArray, df: int) -> NDArray:
    """Return an orthonormal basis of the factors that none of some variants moves. All rows have length 1."""
    z = factors @ genotypes.T * df**0.5  # (factors, variants)
    largest_z = np.abs(z).max(axis=1, initial=0)
    return orthonormal(factors[largest_z < BEYOND_CHANCE_Z])


def _profile(fits: Sequence[LocusFit], order: NDArray, whole: LocusFit) -> Profile:
    """Return the profile of the targets of all the fits, which `order` sorts, and of the candidates."""
    of_targets = np.vstack([fit.products.with_targets.T for fit in fits])[order]
    target_df = np.concatenate([np.full(len(fit.targets), fit.df) for fit in fits])[order]
    candidate_df = np.full(len(whole.candidates), whole.df)
    return Profile.of(
        variants=whole.products.variants,
        correlations=np.vstack([of_targets, whole.with_candidates.T]),
        df=np.append(target_df, candidate_df),
    )


class Examiner:
    """Gathers the evidence at each locus. `screened` holds all the pairs that passed the screen."""

    def __init__(self, problem: LocusProblem, screened: Collection[Pair]) -> None:
        self._problem = problem
        self._markers = problem.markers
        self._factors = problem.cis.factors
        confounding = fit_confounding(problem, screened)
        self._residual_examiner = None if confounding is None else ResidualExaminer(problem, confounding, screened)
        self.basis = Basis(residuals=confounding is not None)

    def examine(self, locus: Locus) -> Evidence:
        target_genes = [target for target in locus.targets if self._problem.is_gene[target]]
        target_sets = [*self._sets_of_genes(locus, target_genes), *self._sets_of_traits(locus, target_genes)]
        variants = self._variants(locus, target_sets)

        # Each set of targets has its own fit. The candidates are taken from the fit of all the targets that are genes.
        factors = self._factors.rebuilt_without({*locus.genes, *target_genes})
        whole = self._fit_genes(locus, variants, target_genes, factors)
        fits = []
        for targets in target_sets:
            if targets.subset is not None:
                fits.append(self._fit_traits(locus, variants, targets, targets.subset.phenotypes))
                continue
            may_hold = self._factors.not_driven_by(targets.nodes)
            if may_hold.all() and targets.nodes == target_genes:
                fits.append(whole)
            else:
                fits.append(self._fit_genes(locus, variants, targets.nodes, factors[may_hold]))

        fitted_sets = list(zip(target_sets, fits, strict=True))
        order = np.argsort([node for targets in target_sets for node in targets.nodes])
        genetic = [fit.genetic_evidence(variants.possible) for fit in fits]
        linear_log_p = [self._linear_log_p(locus, targets, fit) for targets, fit in fitted_sets]
        correlations = [residual_correlations(targets, fit, whole) for targets, fit in fitted_sets]

        residual = None
        hotspot = None
        if self._residual_examiner is not None:
            parts = [
                self._residual_examiner.residual_evidence(locus, targets, fit=fit, whole=whole, correlations=of_set)
                for targets, fit, of_set in zip(target_sets, fits, correlations, strict=True)
            ]
            residual = join_targets(parts, order, axis=1)
            hotspot = self._residual_examiner.hotspot_evidence(locus, target_genes, whole, factors)

        return Evidence(
            locus=locus,
            genetic=join_targets(genetic, order, axis=0),
            residual=residual,
            hotspot=hotspot,
            linear_log_p=np.concatenate(linear_log_p)[order],
            residual_correlations=np.concatenate(correlations)[order],
            profile=_profile(fits, order, whole),
        )

    def _sets_of_genes(self, locus: Locus, target_genes: list[int]) -> Iterator[TargetSet]:
        """Yield, layer by layer, the targets that drive no hidden factor, and then those that may drive one."""
        markers = self._markers.of_genes(locus.genes)
        drives_a_factor = np.asarray(self._factors.driven[:, target_genes].any(axis=0))
        for of_layer, drives in product(self._problem.cis.phenotypes.by_layer(target_genes), (False, True)):
            nodes = np.array(target_genes, int)[of_layer[drives_a_factor[of_layer] == drives]].tolist()
            if nodes:
                yield TargetSet(
                    nodes=nodes,
                    rows=self._factors.residuals[nodes],
                    markers=self._markers.genotypes[markers],
                    genotypes=self._problem.genotypes,
                )

    def _sets_of_traits(self, locus: Locus, target_genes: list[int]) -> Iterator[TargetSet]:
        """Yield the other targets, grouped by the samples that have them."""
        trait_data = self._problem.traits
        if trait_data is None:
            return
        markers = self._markers.of_genes(locus.genes)
        traits = sorted(set(locus.targets) - set(target_genes))
        for subset, nodes in trait_data.samples.for_tests(traits):
            yield TargetSet(
                nodes=nodes,
                rows=subset.phenotypes.normal_scores(np.array(nodes)),
                markers=subset.genotypes(trait_data.calls(markers)),
                genotypes=trait_data.genotypes_in(subset),
                subset=subset,
            )

    def _variants(self, locus: Locus, target_sets: Sequence[TargetSet]) -> LocusVariants:
        """Return the variants of the candidates' signals, and the most associated of those in LD with them."""
        signals = [[signal.likeliest() for signal in self._problem.signals[gene]] for gene in locus.genes]
        marker_variants = self._markers.variants[self._markers.of_genes(locus.genes)]
        nearby = self._problem.genotypes.around(marker_variants)

        marker_r2 = np.zeros(len(nearby))
        target_r2 = np.zeros(len(nearby))
        for targets in target_sets:
            correlations = targets.genotypes.correlations(nearby, np.vstack([targets.markers, targets.rows]))
            with_markers, with_targets = np.hsplit(np.nan_to_num(correlations) ** 2, [len(marker_variants)])
            marker_r2 = np.maximum(marker_r2, with_markers.max(axis=1))
            target_r2 = np.maximum(target_r2, with_targets.max(axis=1))

        signal_variants = [signal.variants for of_gene in signals for signal in of_gene]
        lead_variants = self._problem.leads.variants[[lead for lead in locus.leads if lead != NO_LEAD]]
        variants, possible = variants_to_weigh(
            nearby,
            marker_r2=marker_r2,
            strengths=target_r2,
            required=[marker_variants, lead_variants, *signal_variants],
        )
        return LocusVariants(variants=variants, possible=possible, signals=signals)

    def _fit_genes(self, locus: Locus, variants: LocusVariants, targets: list[int], factors: NDArray) -> LocusFit:
        """Return the fit that holds fixed those of some factors that the locus does not move."""
        peaks = self._markers.genotypes[list(locus.peaks)]
        return LocusFit.of(
            variants,
            factors=_unmoved(factors, peaks, self._markers.df),
            df=self._markers.df,
            genotypes=self._problem.genotypes.read(variants.variants),
            candidates=self._problem.cis.phenotypes.rows[list(locus.genes)],
            targets=self._factors.residuals[np.array(targets, int)],
        )

    def _fit_traits(self, locus: Locus, variants: LocusVariants, traits: TargetSet, phenotypes: Phenotypes) -> LocusFit:
        """Return the fit in the samples that have some traits, whose `phenotypes` are given."""
        return LocusFit.of(
            variants,
            factors=np.empty((0, phenotypes.n)),
            df=phenotypes.df,
            genotypes=traits.genotypes.read(variants.variants),
            candidates=phenotypes.normal_scores(np.array(locus.genes)),
            targets=traits.rows,
        )

    def _linear_log_p(self, locus: Locus, targets: TargetSet, fit: LocusFit) -> NDArray:
        """Return Bonferroni's log p, (targets, candidates), over each candidate's markers and its whole prediction."""
        scores = Scores.of(self._problem.cis, self._markers.of_genes(locus.genes))
        tests = unit_length(without(scores.from_markers(targets.markers), fit.factors))
        log_p = correlation_log_p(fit.targets @ tests.T, fit.df)

        # The t-test needs one variance for all samples, which ties, weights and traits do not promise.
        phenotypes = self._problem.cis.phenotypes if targets.subset is None else targets.subset.phenotypes
        all_uneven = phenotypes.weights is not None or targets.subset is not None
        uneven = phenotypes.split_ties[targets.nodes] | all_uneven
        if uneven.any():
            log_p[uneven] = score_log_p(phenotypes, fit.targets[uneven], tests, len(fit.factors))
        return scores.best(log_p)
