"""The check that summary statistics follow the LD of the reference."""

from dataclasses import dataclass

import numpy as np

from placid_mr.core.compute import thinned
from placid_mr.core.errors import some
from placid_mr.core.journal import Finding
from placid_mr.data.nearby import Neighbourhoods
from placid_mr.data.summaries.linkage import ONE_LOCUS
from placid_mr.data.summaries.statistics import comparable
from placid_mr.data.summaries.store import variants_of
from placid_mr.instruments.summary_scan import JUDGED_Z, SummaryScanner

LD = "LD reference"
_MOST_JUDGED, _MOST_PEAKS, _SIGNALS_AT_A_PEAK = 200, 20, 5  # enough for a share, in seconds
_MOST_UNLIKE = 0.2  # of the loci judged. A reference of the same people's population fails at a few in a hundred.


@dataclass(frozen=True)
class LdCheck:
    finding: Finding
    separates_signals: bool  # whether a gene's further signals can be told from LD with its first


def _at_peaks(scanner: SummaryScanner, trait: int) -> list[bool | None]:
    statistics, genome, strong = scanner.statistics, scanner.statistics.genome, [np.empty(0, int)]
    for records in statistics.store.rows_of(statistics.used[trait]):
        strong.append(variants_of(records[np.abs(records["beta"] / records["se"]) > JUDGED_Z]))
    variants, verdicts = np.concatenate(strong), list[bool | None]()
    variants = variants[np.argsort(-np.abs(statistics.slopes(np.array([trait]), variants).z[0]))]
    variants, around = variants[genome.variant_chrom[variants] >= 0], Neighbourhoods(genome).around
    while len(variants) and len(verdicts) < _MOST_PEAKS:
        slopes = statistics.slopes(np.array([trait]), nearby := around(variants[:1]))[0]
        usable = np.isfinite(comparable(slopes))
        verdicts.append(scanner.picks(nearby[usable], slopes[usable], _SIGNALS_AT_A_PEAK).fits_reference)
        variants = variants[np.abs(genome.along(variants) - genome.along(variants[:1])) > ONE_LOCUS]
    return verdicts


def check_ld(scanner: SummaryScanner, labels: list[str]) -> LdCheck:
    statistics = scanner.statistics
    if scanner.linkage.reference is None:
        finding = Finding.failed(
            LD,
            f"There is no LD reference, so one variant a locus is used: a gene's strongest, and none within "
            f"{ONE_LOCUS // 10**6} Mb of another gene's. No instrument can then check another. Give genotypes of the "
            "studies' ancestry, with --bfile or the like.",
        )
        return LdCheck(finding=finding, separates_signals=False)
    genes = np.flatnonzero(~statistics.is_trait)
    windows = map(scanner.window, thinned(genes, _MOST_JUDGED) if len(genes) else [])
    verdicts = {"the genes": [scanner.picks(*w, _SIGNALS_AT_A_PEAK).fits_reference for w in windows if len(w[0])]}
    verdicts |= {
        f"the trait {labels[trait]}": _at_peaks(scanner, trait)
        for trait in np.flatnonzero(statistics.is_trait).tolist()
    }
    tallies = {name: (each.count(False), each.count(False) + each.count(True)) for name, each in verdicts.items()}
    unlike = {
        name: f"{bad} of {judged} loci of {name}"
        for name, (bad, judged) in tallies.items()
        if bad > _MOST_UNLIKE * judged
    }
    bad, judged = map(sum, zip(*tallies.values(), strict=True))
    if unlike:
        finding = Finding.failed(
            LD,
            f"LD mismatch: the statistics do not follow the LD of {scanner.linkage.reference.source.where} at "
            f"{some(unlike.values(), 3)}. The reference may be of another ancestry, or alleles may be mislabelled. "
            + (
                "So each gene keeps one signal only."
                if "the genes" in unlike
                else "Probabilities there may be too low."
            ),
        )
    elif judged:
        finding = Finding.passed(
            LD, f"The statistics follow the reference's LD at {judged - bad:,} of {judged:,} strong loci."
        )
    else:
        finding = Finding.unchecked(LD, "No locus is strong and dense enough to compare its LD with the reference's.")
    return LdCheck(finding=finding, separates_signals="the genes" not in unlike)
