"""The measures of a locus from individuals. Each target is seen with its own eQTLs and its other loci held fixed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.coexpression import CoexpressionRanks, LocalGenes, TargetResiduals
from placid_mr.causes.factor_shifts import FactorShifts
from placid_mr.causes.genes import GeneMap
from placid_mr.causes.measures import Measures, Mediation, Proxies, Region, most_in_any_layer
from placid_mr.causes.target_fits import padded, partial_correlations, slopes_given, slopes_of
from placid_mr.core.rows import row_blocks
from placid_mr.loci.edges import LocusEdges
from placid_mr.loci.linear import FactorTests
from placid_mr.loci.markers import RIVAL_R2
from placid_mr.loci.peaks import NO_LEAD
from placid_mr.loci.problem import Genotypes, LocusProblem
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, each_without, orthonormal, unit_length, without
from placid_mr.stats.subsets import Subset

_ROWS_PER_TARGET = 8  # A target's fit holds about this many rows of samples at once.
# In a cross, LD outlasts a variant's neighbourhood. So the region grows, up to this many times, while a variant at
# either end has this r² with a lead variant.
_MOST_WIDENINGS = 3
_END_R2 = 0.3
_LEAST_SEEN_SHARE = 0.9  # A mediator that more of the people lack would leave more than its noise does.


@dataclass(frozen=True, kw_only=True)
class _TargetSet:
    """Some of a locus's targets that have the same samples."""

    rows: list[int]  # among the locus's targets
    genotypes: Genotypes
    factors: NDArray  # (factors, samples) orthonormal. They are held fixed.
    df: int
    subset: Subset | None = None  # It is None for genes.


class _Fit(NamedTuple):
    correlations: NDArray  # (variants, targets) with the region's variants
    residuals: NDArray  # (targets, samples) at unit length, apart from the lead variant too
    slopes: NDArray  # (2, targets) the lead variant's effect, and its standard error


def _best_variant(chi2: NDArray) -> int:
    """Return the variant with the most χ², (variants, targets). Single precision keeps rounding from settling a tie."""
    return int(np.argmax(chi2.sum(axis=1).astype(np.float32)))


def _in_own_units(phenotypes: Phenotypes, nodes: NDArray) -> NDArray:
    return phenotypes.rows[nodes] * (phenotypes.scale[nodes, None] * phenotypes.n**0.5)


class IndividualMeasurer:
    """`phenotypes` are the nodes in their own units, whereas those of `problem` may be normal scores."""

    def __init__(self, problem: LocusProblem, phenotypes: Phenotypes, gene_map: GeneMap) -> None:
        self._problem = problem
        self._phenotypes = phenotypes
        self._gene_map = gene_map
        self._marker_of_lead = problem.markers.of_leads(problem.leads.variants).tolist()
        self._ranks = CoexpressionRanks(problem)
        self._shifts = FactorShifts(problem)

    def measure(self, edges: LocusEdges) -> Measures:
        problem = self._problem
        region = self._region(edges)
        factors = self._unmoved_factors(edges)
        genotypes = unit_length(without(problem.genotypes.read(region.variants), factors))

        targets = np.array(edges.locus.targets)
        chi2 = np.zeros((len(region.variants), len(targets)))
        slopes = np.zeros((2, len(targets)))
        residuals = []
        for target_set in self._target_sets(edges, range(len(targets)), factors=factors):
            rows = target_set.rows
            fit = self._fit(
                edges, target_set, target_set.genotypes.read(region.variants) if target_set.subset else genotypes
            )
            chi2[:, rows] = -target_set.df * np.log1p(-np.minimum(fit.correlations**2, 1 - NEGLIGIBLE))
            slopes[:, rows] = fit.slopes
            best = _best_variant(chi2[:, rows])
            z = np.sign(fit.correlations[best]) * np.sqrt(chi2[best, rows] * edges.probability_real[rows])
            residuals.append(
                TargetResiduals(rows=rows, nodes=targets[rows], residuals=fit.residuals, z=z, subset=target_set.subset)
            )

        nodes, places = self._gene_map.nodes_of(region.genes)
        with_nodes = genotypes @ unit_length(without(problem.cis.phenotypes.rows[nodes], factors)).T

        best = _best_variant(chi2)
        df = problem.markers.df - len(factors)
        leads = np.unique(edges.lead_variants)
        lead_rows = unit_length(without(problem.genotypes.read(leads), factors))
        return Measures(
            region=region,
            proxies=Proxies.of(leads, region.variants, genotypes @ lead_rows.T),
            chi2=chi2,
            independent_share=TargetResiduals.independent_share(residuals),
            eqtl_r2=most_in_any_layer(np.maximum(with_nodes**2 - 1 / df, 0), places, len(region.genes)),
            coexpression=self._ranks.at_locus(
                residuals,
                LocalGenes(count=len(region.genes), nodes=nodes, places=places, eqtl_z=with_nodes[best] * df**0.5),
                factors=factors,
            ),
            shifted_factor=self._shifts.at(region.variants[best], edges.locus.targets),
            may_be_echo=self._may_be_echo(edges),
            effects=slopes[0],
            standard_errors=slopes[1],
        )

    def _region(self, edges: LocusEdges) -> Region:
        genotypes = self._problem.genotypes
        peaks = self._problem.markers.variants[list(edges.locus.peaks)]
        anchors = np.union1d(peaks, edges.lead_variants)
        anchor_rows = genotypes.read(anchors)

        nearby = np.empty(0, int)
        r2 = np.empty(0)
        centres = anchors
        for _ in range(1 + _MOST_WIDENINGS):
            new = np.setdiff1d(genotypes.around(centres), nearby)
            if not len(new):
                break
            nearby = np.append(nearby, new)
            r2 = np.append(r2, np.max(genotypes.correlations(new, anchor_rows) ** 2, axis=1))
            pos = self._problem.variant_pos[nearby]
            ends = np.array([pos.argmin(), pos.argmax()])
            centres = nearby[ends[r2[ends] > _END_R2]]

        r2[np.isin(nearby, anchors)] = 1  # In a group, a lead variant may fail the filters that it passed in all.
        passing = np.flatnonzero(np.isfinite(r2))
        passing = passing[np.argsort(nearby[passing])]
        return Region.of(edges, nearby[passing], r2[passing], self._gene_map)

    def _unmoved_factors(self, edges: LocusEdges) -> NDArray:
        """Return an orthonormal basis of the hidden factors that the locus does not move, and no target may drive."""
        problem = self._problem
        hidden = problem.cis.factors
        genes = [target for target in edges.locus.targets if problem.is_gene[target]]
        factors = hidden.rebuilt_without({*genes, *edges.locus.genes})[hidden.not_driven_by(genes)]
        peaks = problem.markers.genotypes[list(edges.locus.peaks)]
        return orthonormal(factors[FactorTests.unmoved(peaks @ factors.T, problem.markers.df).all(axis=0)])

    def _target_sets(self, edges: LocusEdges, rows: Sequence[int], *, factors: NDArray) -> Iterator[_TargetSet]:
        """Yield the genes among some rows of a locus's targets, with `factors` held fixed, and then the traits."""
        problem = self._problem
        targets = edges.locus.targets
        of_genes = [row for row in rows if problem.is_gene[targets[row]]]
        if of_genes:
            df = problem.markers.df - len(factors)
            yield _TargetSet(rows=of_genes, genotypes=problem.genotypes, factors=factors, df=df)
        if problem.traits is None:
            return
        for subset, traits in problem.traits.samples.for_tests([targets[row] for row in rows if row not in of_genes]):
            yield _TargetSet(
                rows=[targets.index(trait) for trait in traits],
                genotypes=problem.traits.genotypes_in(subset),
                factors=np.empty((0, subset.phenotypes.n)),
                df=subset.phenotypes.df,
                subset=subset,
            )

    def _held_markers(self, edges: LocusEdges, row: int) -> list[int]:
        """Return the markers of a target's own eQTLs, and those of its leads at other loci."""
        target = edges.locus.targets[row]
        own = self._problem.markers.of_gene.get(target, np.empty(0, int)).tolist()
        leads = self._problem.leads.of_target(target).tolist()
        return own + [self._marker_of_lead[lead] for lead in leads if lead != edges.locus.leads[row]]

    def _may_be_echo(self, edges: LocusEdges) -> NDArray:
        """The trans scan allows for the echo of a stronger association, and the tests of pairs do not."""
        is_linked = np.any([self._problem.markers.r2_with(peak) > RIVAL_R2 for peak in edges.locus.peaks], axis=0)
        leads = enumerate(edges.locus.leads)
        return np.array([lead == NO_LEAD and is_linked[self._held_markers(edges, row)].any() for row, lead in leads])

    def _held_rows(self, markers: Sequence[list[int]], genotypes: Genotypes, factors: NDArray) -> NDArray:
        """Return the genotypes of each target's held markers, free of the factors, as (targets, most held, samples)."""
        all_markers = np.array([marker for of_target in markers for marker in of_target], int)
        if genotypes is self._problem.genotypes:
            rows = self._problem.markers.genotypes[all_markers]
        else:
            rows = genotypes.read(self._problem.markers.variants[all_markers])
        return padded(without(rows, factors), [len(of_target) for of_target in markers])

    def _target_rows(self, nodes: NDArray, subset: Subset | None) -> NDArray:
        return self._problem.cis.factors.residuals[nodes] if subset is None else subset.phenotypes.normal_scores(nodes)

    def _fit_block(self, edges: LocusEdges, targets: _TargetSet, rows: list[int], genotypes: NDArray) -> _Fit:
        """Fit the targets in some rows of a locus. `genotypes` are the region's, adjusted and at unit length."""
        nodes = np.array(edges.locus.targets)[rows]
        held_markers = [self._held_markers(edges, row) for row in rows]
        held = self._held_rows(held_markers, targets.genotypes, targets.factors)
        lead_variants, lead_of_target = np.unique(edges.lead_variants[rows], return_inverse=True)
        alleles = without(targets.genotypes.read_per_allele(lead_variants), targets.factors)[lead_of_target]

        scores = without(self._target_rows(nodes, targets.subset), targets.factors)
        in_units = scores if targets.subset else without(_in_own_units(self._phenotypes, nodes), targets.factors)
        scores, alleles, in_units = each_without(np.stack([scores, alleles, in_units], axis=1), held).transpose(1, 0, 2)
        if targets.subset is None:
            df = targets.df - 1 - np.array(list(map(len, held_markers)))
            slopes = np.array(slopes_of(in_units, alleles, df, is_weighted=self._phenotypes.weights is not None))
        else:
            slopes = np.hstack([self._trait_slope(edges, row) for row in rows])

        leads = unit_length(alleles)
        residuals = unit_length(scores - np.einsum("ij,ij->i", scores, leads)[:, None] * leads)
        return _Fit(correlations=partial_correlations(scores, genotypes, held), residuals=residuals, slopes=slopes)

    def _fit(self, edges: LocusEdges, targets: _TargetSet, genotypes: NDArray) -> _Fit:
        parts = row_blocks(len(targets.rows), _ROWS_PER_TARGET * genotypes.shape[1])
        fits = [self._fit_block(edges, targets, targets.rows[part], genotypes) for part in parts]
        return _Fit(
            correlations=np.hstack([fit.correlations for fit in fits]),
            residuals=np.vstack([fit.residuals for fit in fits]),
            slopes=np.hstack([fit.slopes for fit in fits]),
        )

    def _trait_slope(self, edges: LocusEdges, row: int) -> NDArray:
        """Return an effect and its error, (2, 1). That on a disease needs the weights that its tests do without."""
        traits = self._problem.traits
        trait = edges.locus.targets[row]
        subset = traits.samples.having(trait) if traits else None
        if traits is None or subset is None:
            return np.full((2, 1), np.nan)
        genotypes = traits.genotypes_in(subset)
        held = self._held_rows([self._held_markers(edges, row)], genotypes, np.empty((0, subset.phenotypes.n)))
        alleles = genotypes.read_per_allele(edges.lead_variants[row : row + 1])
        df = np.array([subset.phenotypes.residual_df - held.shape[1] - 1])
        in_units = _in_own_units(subset.phenotypes, np.array([trait]))
        return np.array(slopes_given(in_units, alleles, held, df, is_weighted=subset.phenotypes.weights is not None))

    def _are_seen_with(self, mediators: Sequence[int], target: int) -> bool:
        """Return whether some nodes were measured in enough of a target's people to be held fixed."""
        phenotypes = self._problem.cis.phenotypes
        of_target = phenotypes.layer_of(target)
        people = slice(None) if of_target is None else of_target.is_member
        layers = map(phenotypes.layer_of, mediators)
        return all(layer is None or layer.is_member[people].mean() >= _LEAST_SEEN_SHARE for layer in layers)

    def mediation(self, edges: LocusEdges, mediators: Mapping[int, Sequence[int]]) -> dict[int, Mediation]:
        found = {}
        mediators = {row: own for row, own in mediators.items() if self._are_seen_with(own, edges.locus.targets[row])}
        for targets in self._target_sets(edges, list(mediators), factors=self._problem.cis.factors.basis[:0]):
            phenotypes = targets.subset.phenotypes if targets.subset else self._problem.cis.phenotypes
            for part in row_blocks(len(targets.rows), _ROWS_PER_TARGET * phenotypes.n):
                rows = targets.rows[part]
                scores = self._target_rows(np.array(edges.locus.targets)[rows], targets.subset)
                leads = targets.genotypes.read(edges.lead_variants[rows])
                held = self._held_rows(
                    [self._held_markers(edges, row) for row in rows], targets.genotypes, targets.factors
                )
                counts = [len(mediators[row]) for row in rows]
                levels = padded(phenotypes.rows[[node for row in rows for node in mediators[row]]], counts)

                df = targets.df - 1 - 2 * np.array(counts)  # Each mediator's lead is held too.
                is_weighted = phenotypes.weights is not None
                before = slopes_given(scores, leads, held, df, is_weighted=is_weighted)
                left = slopes_given(scores, leads, np.concatenate([held, levels], axis=1), df, is_weighted=is_weighted)
                z = np.nan_to_num(np.array([before.effects, left.effects]) / left.standard_errors)
                for row, (z_before, z_left) in zip(rows, z.T.tolist(), strict=True):
                    found[row] = Mediation(z_before=z_before, z_left=z_left)
        return found
