"""The last stage: estimate the effects, and label them."""

from dataclasses import replace

from placid_mr.journal import Journal
from placid_mr.method.robust.screen import Screen
from placid_mr.network import Network
from placid_mr.workflow.clump import Chosen
from placid_mr.workflow.groups import fit_groups
from placid_mr.workflow.labelling import Labeller, Labels
from placid_mr.workflow.prepare import Study
from placid_mr.workflow.screen import fitting_of


def conclude(study: Study, chosen: Chosen, screened: Screen | None, journal: Journal, threads: int) -> Network:
    """Estimate the effects and label them. The screen is done here unless it is given."""
    cohort, selection, fitting = study.cohort, chosen.selection, fitting_of(study, chosen, journal, threads)
    labels = Labels(cohort.genes, cohort.used, selection.table, selection.locus_genes, selection.notes, study.inputs)
    groups = {} if cohort.groups is None else fit_groups(fitting, cohort, labels, study.fingerprint())
    network = Labeller(fitting, fitting.fit(screened), labels).network(cohort.expression, cohort.covariates)
    return replace(network, groups=groups)
