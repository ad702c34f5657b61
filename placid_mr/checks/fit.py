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

_INFLATED = 1.1  # This is the usual bar for genomic inflation.
_MAX_REAL_SHARE = 0.15  # Past this share of the pairs, signal and structure look alike, so the run warns.
_INFLATION_SPREAD = 2.33  # This is the standard error of λ, times the root of the number of independent tests.
_CHANCE_SDS = 3  # Chance may lift λ by this many standard errors.
_CALIBRATED_FROM = 100  # The p-values have been checked from this many samples up.
_LOOP_P = 0.001  # A pair that would close a loop draws a warning if its p-value is below this.
_EXAMPLES = 3  # A warning names this many of the genes or pairs that it is about.
_INFLATION_TOPIC = "Inflation"  # the check's name in the report's table of the data's health


def _example_pairs(edges: pd.DataFrame) -> str:
    return some(edges["source_label"] + " → " + edges["target_label"], _EXAMPLES)


def check_winners_curse(
    instruments: pd.DataFrame, edges: pd.DataFrame, symbols: Mapping[str, str]
) -> Iterator[Finding]:
    """Warn if listed instruments are so weak that they may have been picked by chance from these same data.

    A variant that is picked for its chance fit to a gene fits the gene's confounders too, and so their other genes.
    """
    best_p_of_gene = instruments.groupby("gene_id")["p_value"].min()
    weak_genes = best_p_of_gene.index[best_p_of_gene > GENOME_WIDE_P]
    affected = edges[edges["significant"] & edges["source"].isin(weak_genes)]
    most_are_weak = len(weak_genes) > len(best_p_of_gene) / 2
    if len(affected) == 0 and not most_are_weak:
        return
    weak_labels = [symbols[gene] for gene in weak_genes]
    concerns = ""
    if len(affected):
        concerns = f" This concerns {counted(len(affected), 'edge')} ({_example_pairs(affected)})."
    yield Finding.warning(
        f"Winner's curse: for {counted(len(weak_genes), 'gene')} ({some(weak_labels, _EXAMPLES)}), no variant of "
        f"--instruments reaches p = {GENOME_WIDE_P:g} here. If they were picked on the same data, as each gene's best, "
        f"they may be chance, and confounding then looks like regulation.{concerns} Pick instruments in another "
        "cohort, or leave out --instruments."
    )


def check_other_peaks(peaks: Mapping[Pair, int], labels: Sequence[str], variants: pd.DataFrame) -> Iterator[Finding]:
    """Warn of the pairs whose trait peaks at another variant than the gene's eQTL.

    `peaks` gives that variant for each such pair, as an index into `variants`.
    """
    if not peaks:
        return
    variant_ids = variants["variant_id"]
    examples = [
        f"{labels[source]} → {labels[target]}, at {variant_ids.iat[peak]}"
        for (source, target), peak in islice(peaks.items(), _EXAMPLES)
    ]
    yield Finding.warning(
        f"For {counted(len(peaks), 'pair')}, the trait peaks at another variant than the gene's eQTL "
        f"({'; '.join(examples)}). The two do not colocalise, so the effect may be LD with another cause. They are "
        "flagged not_colocalised."
    )


def _tolerable_inflation(fit: Fit) -> float:
    """Return the largest inflation factor that draws no warning.

    Chance lifts the median test a little, and so do the pairs that have a real signal.
    """
    real_pairs = fit.pairs_with_evidence or len(fit.pairs)
    real_share = min(real_pairs / fit.pairs_screened, _MAX_REAL_SHARE)
    # If the real pairs all lie above the median test, then only this share of the null pairs do.
    nulls_above_median = (0.5 - real_share) / (1 - real_share)
    from_real_pairs = special.chdtri(1, nulls_above_median) / special.chdtri(1, 0.5)
    from_chance = _CHANCE_SDS * _INFLATION_SPREAD / fit.pairs_screened**0.5
    return float(from_real_pairs * (_INFLATED + from_chance))


def check_inflation(fit: Fit, *, from_summaries: bool) -> Iterator[Finding]:
    """Say whether the screen's tests are inflated, if they were enough to tell."""
    if isnan(fit.inflation):
        return
    observed = f"inflation factor is {fit.inflation:.2f}, where 1 is expected."
    if fit.inflation <= _tolerable_inflation(fit):
        yield Finding.passed(_INFLATION_TOPIC, f"The {observed}")
        return
    if from_summaries:
        remedy = "use statistics that were adjusted for those, as by genotype PCs or a mixed model"
    else:
        remedy = "give genotype PCs and batches as covariates"
    yield Finding.failed(
        _INFLATION_TOPIC,
        f"The tests are inflated: the {observed} Population structure or batches do this, and make false edges; "
        f"{remedy}. It also happens when the instruments truly move many of the genes, as in a cross or in one "
        "pathway.",
    )


def check_flags(edges: pd.DataFrame) -> Iterator[Finding]:
    """Warn of the pairs whose flags put them in doubt, and of those that could not be estimated."""
    flags = edges["flags"]
    unchecked = edges[flags.str.contains("unchecked_mediators")]
    if len(unchecked):
        yield Finding.warning(
            f"For {counted(len(unchecked), 'pair')} ({_example_pairs(unchecked)}), the mediators' instruments could be "
            f"valid in over {MAX_SUBSETS} combinations. The likeliest {MAX_SUBSETS} were tried and the rest skipped, "
            "so the p-values may be too small. They are flagged unchecked_mediators."
        )

    in_loops = edges[flags.str.contains("cycle") & (edges["p_value"] < _LOOP_P)]
    if len(in_loops):
        yield Finding.warning(
            f"{counted(len(in_loops), 'pair')} with p below {_LOOP_P:g} would close a loop "
            f"({_example_pairs(in_loops)}). The model allows no feedback, so the edges round such a loop are in doubt."
        )

    distant = edges[edges["significant"] & flags.str.contains("distant_instrument")]
    if len(distant):
        yield Finding.warning(
            f"For {counted(len(distant), 'edge')} ({_example_pairs(distant)}), peeling gave the regulator another "
            "gene's eQTL, so the edge may run the other way. They are flagged distant_instrument. The default method "
            "keeps each eQTL with its own gene."
        )

    unestimated = edges[edges["effect"].isna() & (edges["n_instruments"] > 0)]
    if len(unestimated):
        yield Finding.warning(
            f"{counted(len(unestimated), 'pair')} could not be estimated ({_example_pairs(unestimated)}). One gene may "
            "be a copy of another, two may share an instrument, or there may be too many mediators for the samples."
        )


def check_sample_size(samples: int) -> Iterator[Finding]:
    """Warn of a cohort that is smaller than any in which the p-values have been checked."""
    if samples < _CALIBRATED_FROM:
        yield Finding.warning(
            f"{samples} samples is a small cohort. The p-values have been checked only from {_CALIBRATED_FROM} up, "
            "and there is little power."
        )


def check_gamma(fit: Fit, gamma: int) -> Iterator[Finding]:
    """Note the regulators that have fewer instruments than gamma takes to be valid."""
    if gamma <= 1:
        return
    regulators = sum(len(instruments) < gamma for instruments in fit.instruments_of.values())
    if regulators:
        yield Finding.note(
            f"{counted(regulators, 'regulator')} with fewer than gamma = {gamma} instruments: all are trusted."
        )


def check_testable_traits(problem: Problem, nodes: Nodes) -> Iterator[Finding]:
    """Warn of the traits that no pair could be tested into, from any gene or from those of some layer."""
    tested = set()
    names = nodes.layers.names if nodes.layers else []
    for subset, traits in problem.subsets_for_tests(problem.traits):
        tested.update(traits)
        layers = zip(names, problem.phenotypes.layers, strict=True)
        lacking = [name for name, layer in layers if not subset.phenotypes.scale[layer.start : layer.stop].any()]
        if lacking:
            yield Finding.warning(
                f"Too few people have both {some(nodes.ids[trait] for trait in traits)} and the layer {some(lacking)}, "
                "so no effect between the two is estimated. Another layer that shares an eQTL may be named in its "
                "place. For two-sample MR, run each study with --write-sumstats, and give both files to --sumstats."
            )
    untested = [nodes.ids[trait] for trait in problem.traits if trait not in tested]
    if untested:
        yield Finding.warning(
            f"No pair into {some(untested)} was tested: too few samples have it, or it is constant given the "
            "covariates."
        )
