"""What the first stage hands to all the others."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from numpy.typing import NDArray

from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.survey import Survey
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.individuals.identity import Identity
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes


@dataclass
class Study:
    settings: Settings
    source: GenotypeSource
    cohort: Cohort
    genome: Genome  # of the genes in use
    listed: pd.DataFrame | None  # the user's instruments of genes: gene, variant_id, and variant or −1
    listed_for_traits: pd.DataFrame | None  # the same. These add to the cis scan, and do not replace it.
    excluded: NDArray  # (pairs, 2) genes in use
    journal: Journal
    inputs: dict[str, list[dict[str, str]]]
    similar: SimilarGenes | None
    survey: Survey
    shifted: Identity | None  # where all the labels slipped

    @cached_property
    def phenotypes(self) -> Phenotypes:
        return self.cohort.phenotypes()

    @property
    def anchored(self) -> bool:
        return self.listed is not None or bool((self.cohort.genes["chrom"] != "").any())

    @property
    def weighs_loci(self) -> bool:
        """Without anchors no gene is local to a variant, so there is nothing to weigh."""
        return self.settings.method == "robust" and self.anchored

    def without_pcs(self) -> "Study":
        return replace(self, cohort=self.cohort.without_pcs()) if self.settings.expression_pcs else self
