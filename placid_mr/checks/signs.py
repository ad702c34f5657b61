"""The check that the eQTLs have the same sign in all sets of samples, as they do not if studies were pooled wrongly."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import SIGNS
from placid_mr.core.journal import Finding
from placid_mr.core.limits import MIN_SAMPLES
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import Block
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import unit_length
from placid_mr.stats.tails import Z_95

_LEVEL = 0.01  # of the sign test
_LEAST_OPPOSITE = 0.15  # of all the eQTLs. Among mixed-up samples, chance makes 2.5% clearly opposite.


@dataclass(frozen=True)
class SignCheck:
    source: GenotypeSource
    genome: Genome
    cohort: Cohort
    settings: Settings
    threads: int

    def _z_scores(self, genes: NDArray, variants: NDArray, members: NDArray) -> NDArray:
        cohort = self.cohort
        phenotypes = Phenotypes.adjust(cohort.expression[genes][:, members], cohort.covariates[:, members])
        calls = Block.read(self.source, variants, cohort.samples[members], self.settings).centred
        return (
            np.einsum("ij,ij->i", unit_length(phenotypes.adjusted(calls)), phenotypes.rows[:])
            * max(phenotypes.df, 0) ** 0.5
        )

    def compare(self, masks: dict[str, NDArray]) -> Iterator[Finding]:
        """masks: sets of the samples, under their descriptions.

        The eQTLs are sought in the largest set alone. In all samples together, those of opposite signs would cancel.
        """
        sets = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.sum() >= MIN_SAMPLES}
        if len(sets) < 2:
            return
        cohort, largest = self.cohort, max(sets, key=lambda name: len(sets[name]))
        members = sets.pop(largest)
        inputs = self.source, self.genome, cohort.samples, cohort.expression, cohort.covariates
        survey = Survey.of(*inputs, {}, self.settings, self.threads, members)
        genes, variants = survey.found()[["gene", "variant"]].to_numpy().T
        if not len(genes):
            return
        signs = np.sign(self._z_scores(genes, variants, members))
        for name, others in sets.items():
            aligned = self._z_scores(genes, variants, others) * signs
            opposite, clear = int(np.sum(aligned < -Z_95)), int(np.sum(np.abs(aligned) > Z_95))
            if opposite > _LEAST_OPPOSITE * len(genes) and special.bdtrc(opposite - 1, clear, 0.5) < _LEVEL:
                yield Finding.failed(
                    SIGNS,
                    f"Of {clear:,} eQTLs seen both in {largest} and in {name}, {opposite:,} have opposite signs. One "
                    "set's expression may be a ratio taken the other way round, or its genotypes may count the other "
                    "allele. Together the eQTLs cancel, so instruments are lost and pooled effects are wrong. Put all "
                    "samples on one sign, or run the sets apart.",
                )

    def in_groups(self) -> Iterator[Finding]:
        groups = self.cohort.groups
        if groups is not None:
            yield from self.compare({f"group {name}": groups == name for name in np.unique(groups)})
