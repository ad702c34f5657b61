"""The screen stage: every regulator against one block of genes."""

import numpy as np
from scipy import sparse

from placid_mr.journal import Journal
from placid_mr.method.results import Problem
from placid_mr.method.robust.screen import Screen
from placid_mr.workflow.clump import Chosen
from placid_mr.workflow.fitting import Fitting
from placid_mr.workflow.prepare import Study


def fitting_of(study: Study, chosen: Chosen, journal: Journal, threads: int) -> Fitting:
    table, genes = chosen.selection.table, len(study.cohort.used)
    owned = [(index, gene) for gene, own in chosen.instruments_of.items() for index in own]
    rows, owners = np.array(owned or list(enumerate(table["gene"])), int).reshape(-1, 2).T
    near = study.genome.nearby_pairs(table["variant"].to_numpy()[rows], owners, study.settings.min_distance)
    first, second = np.vstack([study.excluded, study.excluded[:, ::-1]]).T
    listed = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(genes, genes))
    untested = sparse.csc_array(near + listed)
    skipped = untested[np.unique(owners)]
    journal.count(pairs_near_or_excluded=skipped.nnz - untested.diagonal().sum())
    problem = Problem(study.panel, chosen.selection.genotypes, untested)
    return Fitting(problem, chosen.instruments_of, study.settings, journal, threads)


def screen(study: Study, chosen: Chosen, shard: int, shards: int, journal: Journal, threads: int) -> Screen:
    """Screen one block of genes. Shards count from 1."""
    genes = len(study.cohort.used)
    return fitting_of(study, chosen, journal, threads).screen(
        slice(genes * (shard - 1) // shards, genes * shard // shards)
    )
