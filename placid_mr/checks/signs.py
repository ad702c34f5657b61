"""The check that eQTLs have the same sign in all sets of samples. They do not if studies were pooled wrongly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import SIGNS
from placid_mr.core.journal import Finding
from placid_mr.core.limits import MIN_SAMPLES
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import AdjustedGenotypes, Block
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.layers import Layers
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import unit_length
from placid_mr.stats.tails import Z_95

_SIGN_TEST_LEVEL = 0.01  # The opposite eQTLs must outnumber the agreeing ones at this level.
_MIN_OPPOSITE = 0.15  # They must also be over this share of all the eQTLs. Among mixed-up samples, chance makes 2.5%.
_MOST_COMPARED = 300  # So many of the strongest eQTLs are compared between layers.


def _run_the_other_way(agreement: NDArray) -> tuple[int, int] | None:
    """Return how many eQTLs are clear in a second set of data and how many of those are opposite, if too many are.

    `agreement` holds their z-scores there, each times its sign in the first set.
    """
    clear = int(np.sum(np.abs(agreement) > Z_95))
    opposite = int(np.sum(agreement < -Z_95))
    if opposite <= _MIN_OPPOSITE * len(agreement) or special.bdtrc(opposite - 1, clear, 0.5) >= _SIGN_TEST_LEVEL:
        return None
    return clear, opposite


def check_layer_signs(candidates: pd.DataFrame, layers: Layers, genotypes: AdjustedGenotypes) -> Iterator[Finding]:
    """Warn of each layer in which the first layer's eQTLs run the other way. `candidates` are those of the scan."""
    phenotypes = genotypes.phenotypes
    leads = candidates.drop_duplicates("gene")
    leads = leads[layers.of_node[leads["gene"]] == 0].nsmallest(_MOST_COMPARED, "log_p")
    for layer in range(1, len(layers)):
        nodes = np.flatnonzero(layers.of_node == layer)
        node_of_gene = dict(zip(layers.gene_of_node[nodes].tolist(), nodes.tolist(), strict=True))
        shared = leads[np.isin(layers.gene_of_node[leads["gene"]], layers.gene_of_node[nodes])]
        if shared.empty:
            continue
        rows = phenotypes.rows[[node_of_gene[gene] for gene in layers.gene_of_node[shared["gene"]].tolist()]]
        z = np.einsum("ij,ij->i", rows, genotypes.read(shared["variant"].to_numpy())) * phenotypes.df**0.5
        if counts := _run_the_other_way(z * np.sign(shared["effect"].to_numpy())):
            yield Finding.failed(
                SIGNS,
                f"Of {counts[0]:,} eQTLs seen both in layer {layers.names[0]} and in {layers.names[layer]}, "
                f"{counts[1]:,} have opposite signs. One's expression may be a ratio taken the other way round. Then "
                "every effect between the two, and every difference of a locus edge, is wrong. Put both on one sign.",
            )


@dataclass(frozen=True)
class SignCheck:
    """Compares the signs of the eQTLs between sets of a cohort's samples."""

    source: GenotypeSource
    genome: Genome
    cohort: Cohort
    settings: Settings
    threads: int

    def _find_eqtls(self, members: NDArray) -> tuple[NDArray, NDArray]:
        """Return the genes and the lead variants, each (eQTLs,), that a survey of some of the samples finds."""
        survey = Survey.of(
            self.source,
            self.genome,
            samples=self.cohort.samples,
            expression=self.cohort.expression,
            covariates=self.cohort.covariates,
            labellings={},
            settings=self.settings,
            threads=self.threads,
            members=members,
        )
        genes, variants = survey.found()[["gene", "variant"]].to_numpy().T
        return genes, variants

    def _z_scores(self, genes: NDArray, variants: NDArray, members: NDArray) -> NDArray:
        """Return the z-score of each gene with its own variant in some of the samples, (eQTLs,)."""
        cohort = self.cohort
        phenotypes = Phenotypes.adjust(cohort.expression[genes][:, members], cohort.covariates[:, members])
        calls = Block.read(self.source, variants, samples=cohort.samples[members], settings=self.settings).centred
        genotypes = unit_length(phenotypes.adjusted(calls))
        correlations = np.einsum("ij,ij->i", genotypes, phenotypes.rows[:])
        return correlations * max(phenotypes.df, 0) ** 0.5

    def compare(self, masks: dict[str, NDArray]) -> Iterator[Finding]:
        """Warn of each set of samples whose eQTLs run the other way from those of the largest set.

        `masks` holds a mask, (samples,), for each set, under its description. The eQTLs are sought in the largest set
        alone, since in all samples together those of opposite signs would cancel.
        """
        sets = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.sum() >= MIN_SAMPLES}
        if len(sets) < 2:
            return
        largest_name = max(sets, key=lambda name: len(sets[name]))
        largest = sets.pop(largest_name)
        genes, variants = self._find_eqtls(largest)
        if len(genes) == 0:
            return

        signs = np.sign(self._z_scores(genes, variants, largest))
        for name, members in sets.items():
            agreement = self._z_scores(genes, variants, members) * signs
            if counts := _run_the_other_way(agreement):
                clear, opposite = counts
                yield Finding.failed(
                    SIGNS,
                    f"Of {clear:,} eQTLs seen both in {largest_name} and in {name}, {opposite:,} have opposite signs. "
                    "One set's expression may be a ratio taken the other way round, or its genotypes may count the "
                    "other allele. Together the eQTLs cancel, so instruments are lost and pooled effects are wrong. "
                    "Put all samples on one sign, or run the sets apart.",
                )

    def in_groups(self) -> Iterator[Finding]:
        """Compare the groups of --groups, if there are any."""
        groups = self.cohort.groups
        if groups is not None:
            yield from self.compare({f"group {name}": groups == name for name in np.unique(groups)})
