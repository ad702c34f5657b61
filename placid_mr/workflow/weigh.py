"""The weighing of loci, between the screen and the clumping across genes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.instruments.calls import AdjustedGenotypes
from placid_mr.instruments.genome import UNKNOWN
from placid_mr.instruments.nearby import Neighbourhoods
from placid_mr.loci.attribution import Attribution, LocusProblem
from placid_mr.loci.finemap import Signal
from placid_mr.loci.markers import Markers
from placid_mr.method.robust.fit import screen_level
from placid_mr.method.robust.screen import Screen
from placid_mr.stats.dependence import normal_scores
from placid_mr.stats.panel import Panel
from placid_mr.workflow.clump import Chosen
from placid_mr.workflow.fitting import Fitting
from placid_mr.workflow.screen import nearby_pairs
from placid_mr.workflow.study import Study

_CREDITED = 0.5  # A gene that is likelier than all other explanations together goes first in the clumping.


def _markers(study: Study, chosen: Chosen, screening: Fitting, genotypes: AdjustedGenotypes) -> Markers:
    rows, genes = np.array([(i, gene) for gene, own in sorted(screening.instruments_of.items()) for i in own]).T
    variants, genome = chosen.instruments.selection.table["variant"].to_numpy()[rows], study.genome
    adjusted = np.empty((len(variants), genotypes.panel.n))
    for part in genotypes.parts(len(variants)):
        adjusted[part] = genotypes.read(variants[part])
    placed = genome.variant_chrom[variants] != UNKNOWN  # Any other is taken to lie at its gene.
    chrom = np.where(placed, genome.variant_chrom[variants], genome.gene_chrom[genes])
    pos = np.where(placed, genome.variant_pos[variants], genome.gene_start[genes])
    return Markers(adjusted, variants, genes, chrom, pos, genotypes.panel.df, genotypes.panel.mixed is not None)


def attribute(study: Study, chosen: Chosen, screening: Fitting, screen: Screen, members: NDArray) -> Attribution | None:
    """Weigh the loci in some of the cohort's samples, on which `screening` was fitted. None if there are none."""
    journal, panel, settings = screening.journal, screening.problem.panel, study.settings
    if not study.weighs_loci:
        if settings.method == "robust":
            journal.note("With no positions no gene is local to a variant: loci were not weighed.")
        return None
    if not screen.pairs_tested:
        return None
    if settings.transform != "rank-normal":  # The Bayes factors take the noise to be normal.
        panel = replace(Panel.adjust(normal_scores(panel.genes), panel.covariates[1:]), mixed=panel.mixed)
    genotypes = AdjustedGenotypes(study.source, study.cohort.samples[members], panel, settings)
    markers, signals = _markers(study, chosen, screening, genotypes), chosen.scan.signals
    if study.listed is not None:
        signals = {gene: [Signal.at(v) for v in markers.variants[own]] for gene, own in markers.of_gene.items()}
        journal.note("The listed instruments were not fine-mapped, and only their genes are candidates at a locus.")
    # In its own cis window, a target's eQTL cannot be told from a neighbour's effect on it.
    local = nearby_pairs(study, chosen.instruments, settings.cis_window)
    problem = LocusProblem(
        panel,
        Neighbourhoods(genotypes, study.genome),
        signals,
        markers,
        sparse.csr_array(screening.problem.untested + local),
        sparse.csr_array((-screen.log_p, (screen.sources, screen.targets)), shape=local.shape),
        screen.pairs_tested,
        study.genome.gene_chrom,
        study.genome.gene_start,
    )
    attribution = Attribution(problem, screen_level(settings), journal, screening.threads)
    if attribution.confounding is None:
        journal.note(
            "There are too few genes to tell how much residuals correlate by confounding. Only the genetic evidence "
            "was weighed, and only where a locus has several candidates; elsewhere probability is missing."
        )
    return attribution


def credit_of(attribution: Attribution) -> dict[int, float]:
    """For each gene that probably acts on another, the number of targets that it is expected to have among those."""
    credit: dict[int, float] = defaultdict(float)
    for (source, _), probability in attribution.latest.probability.above(_CREDITED).items():
        credit[source] += probability
    return credit
