"""The warnings that a finished fit can call for."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import isnan

import pandas as pd
from scipy import special

from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Finding
from placid_mr.core.limits import MAX_SUBSETS
from placid_mr.data.nodes import Nodes
from placid_mr.loci.pairs import Pair
from placid_mr.method.results import Fit, Problem
from placid_mr.method.strength import GENOME_WIDE_P

_INFLATED = 1.1  # the usual bar for genomic inflation
_MOST_REAL = 0.15  # Past this share of pairs, signal and structure look alike, so the run warns.
_INFLATION_SPREAD = 2.33  # The standard error of λ, times the root of the number of independent tests.
_CALIBRATED_FROM = 100  # samples


def _tolerable_inflation(fit: Fit) -> float:
    """Chance lifts the median test a little, and so do the pairs that have a real signal."""
    real = min((fit.pairs_with_evidence or len(fit.pairs)) / fit.pairs_tested, _MOST_REAL)
    expected = special.chdtri(1, (0.5 - real) / (1 - real)) / special.chdtri(1, 0.5)
    return float(expected * (_INFLATED + 3 * _INFLATION_SPREAD / fit.pairs_tested**0.5))


def _first_pairs(edges: pd.DataFrame) -> str:
    return some(edges["source_label"] + " → " + edges["target_label"], 3)


def check_winners_curse(instruments: pd.DataFrame, edges: pd.DataFrame) -> Iterator[Finding]:
    """A variant picked for its chance fit to a gene fits the gene's confounders too, and so their other genes."""
    best = instruments.groupby("gene_id")["p_value"].min()
    doubtful = best.index[best > GENOME_WIDE_P]
    resting = edges[edges["significant"] & edges["source"].isin(doubtful)]
    if len(resting) or len(doubtful) > len(best) / 2:
        affected = f" This concerns {counted(len(resting), 'edge')} ({_first_pairs(resting)})." if len(resting) else ""
        yield Finding.warning(
            f"Winner's curse: for {counted(len(doubtful), 'gene')} ({some(doubtful, 3)}), no variant of --instruments "
            f"reaches p = {GENOME_WIDE_P:g} here. If they were picked on the same data, as each gene's best, they may "
            f"be chance, and confounding then looks like regulation.{affected} Pick instruments in another cohort, "
            "or leave out --instruments."
        )


def check_other_peaks(peaks: Mapping[Pair, int], labels: Sequence[str], variants: pd.DataFrame) -> Iterator[Finding]:
    if peaks:
        ids = variants["variant_id"]
        first = [
            f"{labels[source]} → {labels[target]}, at {ids.iat[peak]}"
            for (source, target), peak in islice(peaks.items(), 3)
        ]
        yield Finding.warning(
            f"For {counted(len(peaks), 'pair')}, the trait peaks at another variant than the gene's eQTL "
            f"({'; '.join(first)}). The two do not colocalise, so the effect may be LD with another cause. They are "
            "flagged not_colocalised."
        )


def check_inflation(fit: Fit, *, from_summaries: bool) -> Iterator[Finding]:
    if isnan(fit.inflation):
        return
    said = f"inflation factor is {fit.inflation:.2f}, where 1 is expected."
    if fit.inflation <= _tolerable_inflation(fit):
        yield Finding.passed("Inflation", f"The {said}")
        return
    if from_summaries:
        remedy = "use statistics that were adjusted for those, as by genotype PCs or a mixed model"
    else:
        remedy = "give genotype PCs and batches as covariates"
    yield Finding.failed(
        "Inflation",
        f"The tests are inflated: the {said} Population structure or batches do this, and make false edges; {remedy}. "
        "It also happens when the instruments truly move many of the genes, as in a cross or in one pathway.",
    )


def check_flags(edges: pd.DataFrame) -> Iterator[Finding]:
    if len(unchecked := edges[edges["flags"].str.contains("unchecked_mediators")]):
        yield Finding.warning(
            f"For {counted(len(unchecked), 'pair')} ({_first_pairs(unchecked)}), the mediators' instruments could be "
            f"valid in over {MAX_SUBSETS} combinations. The likeliest {MAX_SUBSETS} were tried and the rest skipped, "
            "so the p-values may be too small. They are flagged unchecked_mediators."
        )
    if len(held := edges[edges["flags"].str.contains("cycle") & (edges["p_value"] < 0.001)]):
        yield Finding.warning(
            f"{counted(len(held), 'pair')} with p below 0.001 would close a loop ({_first_pairs(held)}). "
            "The model allows no feedback, so the edges round such a loop are in doubt."
        )
    if len(distant := edges[edges["significant"] & edges["flags"].str.contains("distant_instrument")]):
        yield Finding.warning(
            f"For {counted(len(distant), 'edge')} ({_first_pairs(distant)}), peeling gave the regulator another gene's "
            "eQTL, so the edge may run the other way. They are flagged distant_instrument. The default method keeps "
            "each eQTL with its own gene."
        )
    if len(unknown := edges[edges["effect"].isna() & (edges["n_instruments"] > 0)]):
        yield Finding.warning(
            f"{counted(len(unknown), 'pair')} could not be estimated ({_first_pairs(unknown)}). One gene may be a copy "
            "of another, two may share an instrument, or there may be too many mediators for the samples."
        )


def check_sample_size(samples: int) -> Iterator[Finding]:
    if samples < _CALIBRATED_FROM:
        yield Finding.warning(
            f"{samples} samples is a small cohort. The p-values have been checked only from {_CALIBRATED_FROM} up, "
            "and there is little power."
        )


def check_gamma(fit: Fit, gamma: int) -> Iterator[Finding]:
    if gamma > 1 and (few := sum(len(own) < gamma for own in fit.instruments_of.values())):
        yield Finding.note(f"{counted(few, 'regulator')} with fewer than gamma = {gamma} instruments: all are trusted.")


def check_testable_traits(problem: Problem, nodes: Nodes) -> Iterator[Finding]:
    tested = set()
    for _, traits in problem.subsets_for_tests(problem.traits):
        tested.update(traits)
    names = [nodes.ids[trait] for trait in problem.traits if trait not in tested]
    if names:
        yield Finding.warning(
            f"No pair into {some(names)} was tested: too few samples have it, or it is constant given the covariates."
        )
