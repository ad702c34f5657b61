"""The last stage: weigh the loci, clump across genes, estimate the effects, and label them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.journal import Journal
from placid_mr.loci.attribution import Attribution
from placid_mr.method.robust.screen import Screen
from placid_mr.network import Network
from placid_mr.results.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP
from placid_mr.stats.panel import Panel
from placid_mr.workflow.clump import Chosen, clump
from placid_mr.workflow.fitting import Fitting
from placid_mr.workflow.groups import labels_within, with_comparable
from placid_mr.workflow.labelling import Labeller, Labels
from placid_mr.workflow.locus_tables import LocusLabels
from placid_mr.workflow.screen import fitting_of
from placid_mr.workflow.study import Study
from placid_mr.workflow.weigh import attribute, credit_of


def _fit(fitting: Fitting, screen: Screen, attribution: Attribution | None, labels: Labels) -> Labeller:
    if attribution is None:
        return Labeller(fitting, fitting.fit(screen), labels)
    if attribution.confounding:
        fitting = replace(fitting, weighed=True)
    fit = fitting.fit(screen, attribution.weigh)
    return Labeller(fitting, fit, labels, attribution.latest)


def conclude(study: Study, chosen: Chosen, screened: Screen | None, journal: Journal, threads: int) -> Network:
    """The screen is done here unless it is given."""
    fingerprint, study = study.fingerprint(), chosen.applied_to(study)
    cohort, instruments = study.cohort, chosen.instruments
    fitting = screening = fitting_of(study, instruments, journal, threads)
    screen = screened or screening.screen()
    attribution = attribute(study, chosen, screening, screen, np.arange(len(cohort.samples)))
    if study.weighs_loci:
        instruments = clump(study, chosen.scan, credit_of(attribution) if attribution else {}, journal, threads)
        problem = replace(screening.problem, instruments=instruments.selection.genotypes)
        fitting = replace(screening, problem=problem, instruments_of=instruments.of_gene)
    selection = instruments.selection
    labels = Labels(
        cohort.genes, cohort.used, selection.table, selection.locus_genes, selection.notes, study.inputs,
        LocusLabels(study.source.variants, study.genome, chosen.scan.signals), listed=study.listed is not None,
        similar=study.similar,
    )  # fmt: skip

    def fit_group(members: NDArray) -> tuple[Labeller, Network]:
        expression, covariates, notebook = cohort.expression[:, members], cohort.covariates[:, members], journal.fork()
        panel = Panel.adjust(expression, covariates, cohort.mixed and cohort.mixed.of_samples(members))
        own_screening, own = (each.within(panel, members, notebook) for each in (screening, fitting))
        own_screen = own_screening.screen()
        weighed = attribute(study, chosen, own_screening, own_screen, members)
        labeller = _fit(own, own_screen, weighed, labels_within(labels, own, fitting))
        return labeller, labeller.network(expression, covariates)

    groups = {}
    if cohort.groups is not None:
        fitted = {name: fit_group(np.flatnonzero(cohort.groups == name)) for name in np.unique(cohort.groups).tolist()}
        groups = with_comparable(fitted, fitting, fingerprint)
    network = _fit(fitting, screen, attribution, labels).network(cohort.expression, cohort.covariates)
    roster, identity = cohort.roster, chosen.identity
    mended = SUGGESTED_SAMPLE_MAP.frame(roster.mended_map(identity)) if identity and identity.mismatch.any() else None
    return replace(network, groups=groups, samples=SAMPLES.frame(roster.table(identity)), suggested_sample_map=mended)
