"""Give each instrument its gene: its anchor if it has one, and otherwise the gene that the data point to."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.settings import MethodSettings
from placid_mr.method.robust.assignment import assign_instruments
from placid_mr.method.strength import are_distinct, first_stage, informative, without_proxies
from placid_mr.stats.phenotypes import Phenotypes

NO_GENE = -1  # in place of a gene's index, for an instrument without an anchor


def _strongest_first(phenotypes: Phenotypes, instruments: NDArray, gene: int, own: list[int], degree: int) -> list[int]:
    f_statistics = {index: first_stage(phenotypes, instruments[index], gene, degree).f_statistic for index in own}
    return sorted(own, key=lambda index: -f_statistics[index])


def _distinct_and_capped(
    phenotypes: Phenotypes,
    instruments: NDArray,  # (instruments, samples)
    instruments_of: dict[int, list[int]],
    *,
    settings: MethodSettings,
    journal: Journal,
) -> dict[int, list[int]]:
    """Return each gene's instruments, less the proxies of its stronger ones and any past `max_instruments`."""
    most = settings.max_instruments
    kept_of = {}
    proxies = 0
    capped_genes = 0
    for gene, own in instruments_of.items():
        kept = own
        if len(own) > most or (len(own) > 1 and not are_distinct(instruments[own])):
            ranked = _strongest_first(phenotypes, instruments, gene=gene, own=own, degree=settings.degree)
            distinct = without_proxies(instruments, ranked)
            proxies += len(own) - len(distinct)
            if len(distinct) > most:
                capped_genes += 1
            kept = distinct[:most]
        kept_of[gene] = sorted(kept)

    if proxies:
        journal.warn(f"{counted(proxies, 'instrument')} left out as near copies of the same gene's stronger ones.")
    if capped_genes:
        journal.warn(
            f"{counted(capped_genes, 'gene')} had more instruments than the cap, max_instruments = "
            f"{most}. The strongest are used, and gamma counts among those."
        )
    return kept_of


def assign_genes(
    phenotypes: Phenotypes,
    instruments: NDArray,  # (instruments, samples)
    anchors: NDArray,  # (instruments,) the gene of each, or NO_GENE to let the data say
    settings: MethodSettings,
    journal: Journal,
    threads: int,
    traits: Collection[int] = (),
) -> dict[int, list[int]]:
    """Return the indices of each gene's instruments, for the genes that have any."""
    varies = informative(phenotypes, instruments)
    constant = int((~varies).sum())
    if constant:
        journal.warn(f"{counted(constant, 'instrument')} left out as constant, or wholly explained by the covariates.")

    gene_of = anchors.copy()
    unanchored = np.flatnonzero(varies & (anchors == NO_GENE))
    if len(unanchored):
        assigned = assign_instruments(
            phenotypes, instruments[unanchored], alpha=settings.alpha, threads=threads, traits=traits
        )
        for index, gene in assigned.items():
            gene_of[unanchored[index]] = gene
        unused = len(unanchored) - len(assigned)
        if unused:
            journal.note(f"{counted(unused, 'instrument')} left out because no gene depends on them.")

    instruments_of = defaultdict(list)
    for index in np.flatnonzero(varies & (gene_of != NO_GENE)).tolist():
        instruments_of[int(gene_of[index])].append(index)
    return _distinct_and_capped(phenotypes, instruments, instruments_of, settings=settings, journal=journal)
