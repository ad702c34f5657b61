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

NO_GENE = -1


def _distinct_and_capped(
    phenotypes: Phenotypes,
    instruments: NDArray,
    instruments_of: dict[int, list[int]],
    settings: MethodSettings,
    journal: Journal,
) -> dict[int, list[int]]:
    chosen, proxies, crowded = {gene: sorted(own) for gene, own in instruments_of.items()}, 0, 0
    for gene, own in instruments_of.items():
        if len(own) > settings.max_instruments or (len(own) > 1 and not are_distinct(instruments[own])):
            ranked = sorted(own, key=lambda i: -first_stage(phenotypes, instruments[i], gene, settings.degree)[1])
            distinct = without_proxies(instruments, ranked)
            proxies += len(own) - len(distinct)
            crowded += len(distinct) > settings.max_instruments
            chosen[gene] = sorted(distinct[: settings.max_instruments])
    if proxies:
        journal.warn(f"{counted(proxies, 'instrument')} left out as near copies of the same gene's stronger ones.")
    if crowded:
        journal.warn(
            f"{counted(crowded, 'gene')} had more instruments than the cap, max_instruments = "
            f"{settings.max_instruments}. The strongest are used, and gamma counts among those."
        )
    return chosen


def assign_genes(
    phenotypes: Phenotypes,
    instruments: NDArray,
    anchors: NDArray,
    settings: MethodSettings,
    journal: Journal,
    threads: int,
    traits: Collection[int] = (),
) -> dict[int, list[int]]:
    """Gene → its instruments. `anchors` has a gene for each instrument, or NO_GENE to let the data say."""
    owners, usable = anchors.copy(), informative(phenotypes, instruments)
    if constant := int((~usable).sum()):
        journal.warn(f"{counted(constant, 'instrument')} left out as constant, or wholly explained by the covariates.")
    if len(free := np.flatnonzero(usable & (anchors == NO_GENE))):
        owners[free] = assign_instruments(phenotypes, instruments[free], settings.alpha, threads, traits)
        if unused := int((owners[free] == NO_GENE).sum()):
            journal.note(f"{counted(unused, 'instrument')} left out because no gene depends on them.")
    instruments_of = defaultdict(list)
    for index in np.flatnonzero(usable & (owners != NO_GENE)).tolist():
        instruments_of[int(owners[index])].append(index)
    return _distinct_and_capped(phenotypes, instruments, instruments_of, settings, journal)
