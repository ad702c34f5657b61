"""The screen stage: every regulator against one block of genes."""

import numpy as np
from scipy import sparse

from placid_mr.journal import Journal
from placid_mr.method.results import Problem
from placid_mr.method.robust.screen import Screen
from placid_mr.workflow.clump import Chosen, Instruments
from placid_mr.workflow.fitting import Fitting
from placid_mr.workflow.study import Study


def nearby_pairs(study: Study, instruments: Instruments, distance: int) -> sparse.coo_array:
    """(genes, genes), true where an instrument of the first is nearer than a distance to the second."""
    table = instruments.selection.table
    owned = [(index, gene) for gene, own in instruments.of_gene.items() for index in own]
    rows, owners = np.array(owned or list(enumerate(table["gene"])), int).reshape(-1, 2).T
    return study.genome.nearby_pairs(table["variant"].to_numpy()[rows], owners, distance)


def fitting_of(study: Study, instruments: Instruments, journal: Journal, threads: int) -> Fitting:
    genes = len(study.cohort.used)
    first, second = np.vstack([study.excluded, study.excluded[:, ::-1]]).T
    listed = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(genes, genes))
    untested = sparse.csc_array(nearby_pairs(study, instruments, study.settings.min_distance) + listed)
    skipped = untested[np.unique(np.array(list(instruments.of_gene) or instruments.selection.table["gene"], int))]
    journal.count(pairs_near_or_excluded=skipped.nnz - untested.diagonal().sum())
    problem = Problem(study.panel, instruments.selection.genotypes, untested)
    return Fitting(problem, instruments.of_gene, study.settings, journal, threads)


def screen(study: Study, chosen: Chosen, shard: int, shards: int, journal: Journal, threads: int) -> Screen:
    """Screen one block of genes. Shards count from 1."""
    genes = len(study.cohort.used)
    fitting = fitting_of(chosen.applied_to(study), chosen.instruments, journal, threads)
    return fitting.screen(slice(genes * (shard - 1) // shards, genes * shard // shards))
