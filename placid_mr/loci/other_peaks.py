"""Pairs whose trait does not colocalise with the gene's eQTL, because it peaks at another variant."""

from collections.abc import Iterable
from math import log

from placid_mr.loci.pairs import Pair
from placid_mr.loci.weighing import Weighing

# The log Bayes factor of any one variant over a gene's signals that counts. Ten is strong, on Jeffreys's scale.
_OTHER_PEAK_LOG_BF = log(10)


def other_peaks(pairs: Iterable[Pair], weighing: Weighing) -> dict[Pair, int]:
    """Return the pairs whose target follows some variant far better than the gene's signals, with that variant."""
    variant_of = {}
    for source, target in pairs:
        index = weighing.locus_of.get((source, target))
        locus = None if index is None else weighing.weighed_at(index)
        if locus is None:
            continue
        evidence = locus.evidence
        if source not in evidence.locus.genes:
            continue
        row = evidence.locus.targets.index(target)
        column = evidence.locus.genes.index(source)
        genetic = evidence.genetic
        own_log_bf = max(genetic.gene_log_bf[row, column], genetic.signal_log_bf[row, column])
        if genetic.one_variant_log_bf[row] > own_log_bf + _OTHER_PEAK_LOG_BF:
            variant_of[source, target] = int(genetic.lead_variants[row])
    return variant_of
