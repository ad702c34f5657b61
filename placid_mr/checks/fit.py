"""The warnings that a finished fit can call for."""

from collections.abc import Mapping, Sequence
from itertools import islice
from math import isnan, log

import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_SUBSETS
from placid_mr.core.settings import MethodSettings
from placid_mr.loci.pairs import Pair
from placid_mr.loci.weighing import Weighing
from placid_mr.method.results import Fit
from placid_mr.method.strength import GENOME_WIDE_P

_INFLATED = 1.1  # the usual bar for genomic inflation
_MOST_REAL = 0.15  # Past this share of pairs, signal and structure look alike, so the run warns.
_INFLATION_SPREAD = 2.33  # The standard error of λ, times the root of the number of independent tests.
_CALIBRATED_FROM = 100  # samples
_OTHER_PEAK = log(10)  # The Bayes factor of any one variant over a gene's signals: strong, on Jeffreys's scale.


def _tolerable_inflation(fit: Fit) -> float:
    """Chance lifts the median test a little, and so do the pairs that have a real signal."""
    real = min((fit.pairs_with_evidence or len(fit.pairs)) / fit.pairs_tested, _MOST_REAL)
    expected = special.chdtri(1, (0.5 - real) / (1 - real)) / special.chdtri(1, 0.5)
    return float(expected * (_INFLATED + 3 * _INFLATION_SPREAD / fit.pairs_tested**0.5))


def _first_pairs(edges: pd.DataFrame) -> str:
    return some(edges["source_label"] + " → " + edges["target_label"], 3)


def _warn_of_winners_curse(instruments: pd.DataFrame, edges: pd.DataFrame, journal: Journal) -> None:
    """A variant picked for its chance fit to a gene fits the gene's confounders too, and so their other genes."""
    best = instruments.groupby("gene_id")["p_value"].min()
    doubtful = best.index[best > GENOME_WIDE_P]
    resting = edges[edges["significant"] & edges["source"].isin(doubtful)]
    if len(resting) or len(doubtful) > len(best) / 2:
        affected = f" This concerns {counted(len(resting), 'edge')} ({_first_pairs(resting)})." if len(resting) else ""
        journal.warn(
            f"Winner's curse: for {counted(len(doubtful), 'gene')} ({some(doubtful, 3)}), no variant of --instruments "
            f"reaches p = {GENOME_WIDE_P:g} here. If they were picked on the same data, as each gene's best, they may "
            f"be chance, and confounding then looks like regulation.{affected} Pick instruments in another cohort, "
            "or leave out --instruments."
        )


def other_peaks(fit: Fit, weighing: Weighing, traits: NDArray) -> dict[Pair, int]:
    """The pairs whose trait follows another variant far better than any of the gene's signals, with that variant."""
    found, is_trait = {}, set(traits.tolist())
    for pair in sorted((pair for pair in fit.pairs if pair.target in is_trait), key=lambda pair: pair.estimate.p_value):
        place = weighing.locus_of.get(key := (pair.source, pair.target))
        if place is not None and pair.source in (evidence := weighing.loci[place].evidence).locus.genes:
            at = evidence.locus.targets.index(pair.target), evidence.locus.genes.index(pair.source)
            if (
                evidence.one_variant_log_bf[at[0]]
                > max(evidence.gene_log_bf[at], evidence.signal_log_bf[at]) + _OTHER_PEAK
            ):
                found[key] = int(evidence.lead_variants[at[0]])
    return found


def warn_of_other_peaks(
    peaks: Mapping[Pair, int], labels: Sequence[str], variants: pd.DataFrame, journal: Journal
) -> None:
    if peaks:
        ids = variants["variant_id"]
        first = [
            f"{labels[source]} → {labels[target]}, at {ids.iat[peak]}"
            for (source, target), peak in islice(peaks.items(), 3)
        ]
        journal.warn(
            f"For {counted(len(peaks), 'pair')}, the trait peaks at another variant than the gene's eQTL "
            f"({'; '.join(first)}). The two do not colocalise, so the effect may be LD with another cause. They are "
            "flagged not_colocalised."
        )


def check_inflation(fit: Fit, journal: Journal, *, from_summaries: bool) -> None:
    if isnan(fit.inflation):
        return
    said = f"inflation factor is {fit.inflation:.2f}, where 1 is expected."
    if fit.inflation <= _tolerable_inflation(fit):
        journal.passed("Inflation", f"The {said}")
        return
    if from_summaries:
        remedy = "use statistics that were adjusted for those, as by genotype PCs or a mixed model"
    else:
        remedy = "give genotype PCs and batches as covariates"
    journal.failed(
        "Inflation",
        f"The tests are inflated: the {said} Population structure or batches do this, and make false edges; {remedy}. "
        "It also happens when the instruments truly move many of the genes, as in a cross or in one pathway.",
    )


def warn_of_fit(
    fit: Fit, settings: MethodSettings, journal: Journal, edges: pd.DataFrame, listed: pd.DataFrame | None
) -> None:
    """listed: the table of instruments, if the user chose them."""
    gamma = settings.gamma
    if listed is not None and len(listed) and settings.method == "robust":
        _warn_of_winners_curse(listed, edges, journal)
    if len(unchecked := edges[edges["flags"].str.contains("unchecked_mediators")]):
        journal.warn(
            f"For {counted(len(unchecked), 'pair')} ({_first_pairs(unchecked)}), the mediators' instruments could be "
            f"valid in over {MAX_SUBSETS} combinations. The likeliest {MAX_SUBSETS} were tried and the rest skipped, "
            "so the p-values may be too small. They are flagged unchecked_mediators."
        )
    if len(held := edges[edges["flags"].str.contains("cycle") & (edges["p_value"] < 0.001)]):
        journal.warn(
            f"{counted(len(held), 'pair')} with p below 0.001 would close a loop ({_first_pairs(held)}). "
            "The model allows no feedback, so the edges round such a loop are in doubt."
        )
    if len(distant := edges[edges["significant"] & edges["flags"].str.contains("distant_instrument")]):
        journal.warn(
            f"For {counted(len(distant), 'edge')} ({_first_pairs(distant)}), peeling gave the regulator another gene's "
            "eQTL, so the edge may run the other way. They are flagged distant_instrument. The default method keeps "
            "each eQTL with its own gene."
        )
    if len(unknown := edges[edges["effect"].isna() & (edges["n_instruments"] > 0)]):
        journal.warn(
            f"{counted(len(unknown), 'pair')} could not be estimated ({_first_pairs(unknown)}). One gene may be a copy "
            "of another, two may share an instrument, or there may be too many mediators for the samples."
        )
    if (samples := journal.counts.get("samples_used", _CALIBRATED_FROM)) < _CALIBRATED_FROM:
        journal.warn(
            f"{samples} samples is a small cohort. The p-values have been checked only from {_CALIBRATED_FROM} up, "
            "and there is little power."
        )
    if gamma > 1 and (few := sum(len(own) < gamma for own in fit.instruments_of.values())):
        journal.note(f"{counted(few, 'regulator')} with fewer than gamma = {gamma} instruments: all are trusted.")
