"""Pairs whose trait does not colocalise with the gene's eQTL, because it peaks at another variant."""

from collections.abc import Iterable
from math import log

from placid_mr.loci.pairs import Pair
from placid_mr.loci.weighing import Weighing

_OTHER_PEAK = log(10)  # The Bayes factor of any one variant over a gene's signals: strong, on Jeffreys's scale.


def other_peaks(pairs: Iterable[Pair], weighing: Weighing) -> dict[Pair, int]:
    """Return the pairs whose target follows some variant far better than the gene's signals, with that variant."""
    found = {}
    for source, target in pairs:
        place = weighing.locus_of.get((source, target))
        if place is not None and source in (evidence := weighing.loci[place].evidence).locus.genes:
            at = evidence.locus.targets.index(target), evidence.locus.genes.index(source)
            if (
                evidence.one_variant_log_bf[at[0]]
                > max(evidence.gene_log_bf[at], evidence.signal_log_bf[at]) + _OTHER_PEAK
            ):
                found[source, target] = int(evidence.lead_variants[at[0]])
    return found
